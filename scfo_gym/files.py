"""Users' files: tell them from libraries', lose nothing in writing, and keep text as text."""

from __future__ import annotations

import contextlib
import errno
import importlib.util
import os
import re
import secrets
import stat
import sys
import sysconfig
import time
from pathlib import Path

# Packages that an error may pass through. They may be installed anywhere, as by PYTHONPATH.
_PACKAGES = ["casadi", "click", "gymnasium", "matplotlib", "numba", "numpy", "pypower", "rich"]
_PACKAGES += ["scipy", "stable_baselines3", "torch", "typer"]
ABANDONED = 3600.0  # seconds, after which a draft is a dead writer's where no lock can tell


def _folders(package: str) -> list[str]:
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return []
    return list(spec.submodule_search_locations or ()) if spec and spec.origin else []


# The folders whose files are not a user's own.
LIBRARIES = (
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")),
    *(entry + os.sep for entry in sys.path if entry.endswith(("site-packages", "dist-packages"))),
    *(folder + os.sep for package in _PACKAGES for folder in _folders(package)),
    str(Path(__file__).parent) + os.sep,
)
# What spreadsheets take for the start of a formula, with the full-width forms of East Asia.
_FORMULA_SIGNS = tuple("=+-@＝＋－＠")
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def write_atomically(path: str | os.PathLike[str], data: bytes | str, sweep: bool = True) -> None:
    """Replace a file's content, so that even a crash leaves all of the old or all of the new.

    Text is written as UTF-8, with its line ends as they are. A symbolic link is followed, an
    existing file keeps its permissions, and a read-only one is refused. A device or a pipe,
    such as ``/dev/stdout``, is simply written to. The folder must exist. With ``sweep``, drafts
    of this file that a killed writer left are removed, which costs a listing of the folder.
    """
    content = data.encode() if isinstance(data, str) else data
    try:
        old = os.stat(path) if os.path.exists(path) else None
        if old is not None and not stat.S_ISREG(old.st_mode):
            Path(path).write_bytes(content)
        elif old is not None and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        else:
            target = Path(os.path.realpath(path))
            if sweep:
                _sweep(target)
            _replace(target, content, old)
    except OSError as error:  # name the user's file, not the temporary one
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def replace_unchanged(path: Path, old: bytes, new: bytes) -> bool:
    """Replace a file if it still holds ``old``, and say whether. Of two at once, one fails."""
    with open(path, "r+b") as file:
        if (locked := _lock(file.fileno())) is not None:
            return locked and _swap(path, old, new)
    from filelock import FileLock, Timeout  # Windows cannot replace a file that is held open

    with contextlib.suppress(Timeout), FileLock(path.with_name(f".{path.name}.lock"), timeout=0):
        return _swap(path, old, new)
    return False


def _swap(path: Path, old: bytes, new: bytes) -> bool:
    if unchanged := path.read_bytes() == old:
        write_atomically(path, new)
    return unchanged


def _replace(target: Path, content: bytes, old: os.stat_result | None) -> None:
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    mode = 0o666 if old is None else 0o600
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            locked = _lock(file.fileno())  # it ends with the writer, however that ends
            if locked is False or not draft.exists():  # a sweep came between the last two lines
                return _replace(target, content, old)
            file.write(content)
            file.flush()
            if old is not None:
                with contextlib.suppress(AttributeError, OSError):  # not everyone may, or can
                    os.chown(draft, -1, old.st_gid)
                    os.chown(draft, old.st_uid, -1)
                os.chmod(draft, stat.S_IMODE(old.st_mode))
            os.fsync(file.fileno())
            if locked:
                os.replace(draft, target)
        if not locked:  # Windows cannot rename an open file
            os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # Windows and some shares cannot sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _lock(descriptor: int) -> bool | None:
    """Try to lock an open file. Return whether that worked, or None where there are no locks."""
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):
        return None
    return True


def _sweep(target: Path) -> None:
    """Remove the drafts of ``target`` that no living writer holds."""
    pattern = re.compile(rf"\.{re.escape(target.name[:40])}\.[0-9a-f]{{12}}\.tmp")
    with contextlib.suppress(OSError), os.scandir(target.parent) as entries:
        for entry in entries:
            if pattern.fullmatch(entry.name) and entry.is_file(follow_symlinks=False):
                with contextlib.suppress(OSError):
                    with open(entry, "r+b") as file:
                        if free := _lock(file.fileno()):
                            os.unlink(entry)
                    if free is None and time.time() - entry.stat().st_mtime > ABANDONED:
                        os.unlink(entry)


def printable(text: str) -> str:
    """Return text with its control characters spelt out, so that no terminal obeys them."""
    return _CONTROLS.sub(lambda match: ascii(match.group())[1:-1], text)


def as_text_cell(name: str) -> str:
    """Return a CSV cell that no spreadsheet runs as a formula. Quoting is left to ``csv``.

    Example:
        >>> as_text_cell("flow"), as_text_cell("=1+1")
        ('flow', "'=1+1")
    """
    risky = name.startswith(("\t", "\r", "\n")) or name.lstrip().startswith(_FORMULA_SIGNS)
    return f"'{name}" if risky else name
