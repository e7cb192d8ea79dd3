import errno
import os
import stat

import pytest

from scfo_gym.files import replace_unchanged, write_atomically


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, call):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "data.csv").write_bytes(b"old")
    monkeypatch.setattr(os, call, full_disk)
    with pytest.raises(OSError, match=r"No space.*data\.csv'"):
        write_atomically(path, "new")
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_link_and_the_permissions_survive(tmp_path):
    (real := tmp_path / "real.csv").write_bytes(b"old")
    real.chmod(0o640)
    (link := tmp_path / "link.csv").symlink_to(real)
    write_atomically(link, "né\r\n")
    assert link.is_symlink() and real.read_bytes() == "né\r\n".encode()
    assert stat.S_IMODE(real.stat().st_mode) == 0o640


def test_a_read_only_file_is_refused(tmp_path, monkeypatch):
    (path := tmp_path / "data.csv").write_bytes(b"old")
    monkeypatch.setattr(os, "access", lambda *_: False)  # the superuser may write anything
    with pytest.raises(PermissionError):
        write_atomically(path, "new")
    assert path.read_bytes() == b"old"


def test_a_missing_folder_is_reported_under_the_user_s_path(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"data\.csv'"):
        write_atomically(tmp_path / "missing" / "data.csv", "new")


def test_without_locks_on_files_a_changed_one_is_still_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("scfo_gym.files._lock", lambda descriptor: None)
    (path := tmp_path / "log.csv").write_bytes(b"old")
    assert replace_unchanged(path, b"old", b"new") and not replace_unchanged(path, b"old", b"lost")
    assert path.read_bytes() == b"new"
