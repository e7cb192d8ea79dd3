"""Users' files: tell them from libraries', lose nothing in writing, and keep text as text."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import secrets
import stat
import sys
import sysconfig
from pathlib import Path

# The folders whose files are not a user's own.
LIBRARIES = (
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")),
    *(entry + os.sep for entry in sys.path if entry.endswith(("site-packages", "dist-packages"))),
    str(Path(__file__).parent) + os.sep,
)
# What spreadsheets take for the start of a formula, with the full-width forms of East Asia.
_FORMULA_SIGNS = tuple("=+-@＝＋－＠")
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def write_atomically(path: str | os.PathLike[str], data: bytes | str) -> None:
    """Replace a file's content, so that even a crash leaves all of the old or all of the new.

    Text is written as UTF-8, with its line ends as they are. A symbolic link is followed, an
    existing file keeps its permissions, and a read-only one is refused. A device or a pipe,
    such as ``/dev/stdout``, is simply written to. The folder must exist.
    """
    content = data.encode() if isinstance(data, str) else data
    try:
        old = os.stat(path) if os.path.exists(path) else None
        if old is not None and not stat.S_ISREG(old.st_mode):
            Path(path).write_bytes(content)
        elif old is not None and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        else:
            _replace(Path(os.path.realpath(path)), content, old)
    except OSError as error:  # name the user's file, not the temporary one
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def _replace(target: Path, content: bytes, old: os.stat_result | None) -> None:
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    mode = 0o666 if old is None else 0o600
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            if old is not None:
                with contextlib.suppress(AttributeError, OSError):  # not everyone may, or can
                    os.chown(draft, -1, old.st_gid)
                    os.chown(draft, old.st_uid, -1)
                os.chmod(draft, stat.S_IMODE(old.st_mode))
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # Windows and some shares cannot sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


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
