import tempfile

import numba
import pytest

from scfo_gym.kernels import cache, jit


def doubled(x):
    return 2 * x


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:2000] + bytes(64) + content[2064:],
        lambda content: content[:-1] + bytes([content[-1] ^ 1]),
    ],
)
def test_a_damaged_file_is_compiled_and_saved_again(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_CACHE", str(tmp_path))

    def hits():
        kernel = jit.kernel(doubled)
        assert kernel(1.5) == 3.0
        return sum(kernel.stats.cache_hits.values())

    assert (hits(), hits()) == (0, 1)
    (file,) = (path for path in tmp_path.rglob("*") if path.is_file())
    file.write_bytes(damage(file.read_bytes()))
    assert (hits(), hits()) == (0, 1)


def test_a_cache_that_cannot_be_written_stops_nothing(tmp_path):
    (tmp_path / "file").touch()
    files = cache.SealedFiles(str(tmp_path / "file" / "below"), doubled)
    files.save(numba.float64, "code")
    assert files.load(numba.float64) is None


def test_no_temporary_folder_is_needed(tmp_path, monkeypatch):
    def none():
        raise FileNotFoundError("No usable temporary directory found")

    monkeypatch.setattr(tempfile, "gettempdir", none)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert cache.find_folder().startswith(str(tmp_path))
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda _: tmp_path / "file" / "x")
    assert cache.find_folder() is None
