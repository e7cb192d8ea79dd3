"""Turn the bytes of a user's file into text."""

from __future__ import annotations

import codecs
import unicodedata
from pathlib import Path

MAX_BYTES = 5_000_000
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850", "cp437", "cp866", "latin-1"),
)
_MARKS = {  # UTF-32 comes first, since its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


def read_bytes(path: Path) -> bytes:
    """Return a file's content, refusing one past the size limit before it is all read."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise FileNotFoundError(f"there is no file {path}; `scfo-gym init` writes one") from None
    if len(data) > MAX_BYTES:
        raise ValueError(
            f"{path} is past the limit of {MAX_BYTES // 10**6} MB; is it the right file? If so, "
            "move old rows or unused columns out of it"
        )
    if data.startswith(_NOT_TEXT):
        raise ValueError(
            f"{path} is a workbook or an archive, not text; save it as plain text or CSV"
        )
    return data


def readings(path: Path, data: bytes) -> list[tuple[str, str]]:
    """Return each ``(encoding, text)`` that the bytes may mean, likeliest first.

    There is one, unless the file is in a legacy code page, which nothing in a file names.
    """
    marked = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    if not marked and b"\0" in data:  # UTF-16 without a mark has zeros on one side
        even, odd = data[::2].count(0), data[1::2].count(0)
        if abs(even - odd) < 0.1 * len(data):
            line = 1 + data.count(b"\n", 0, data.index(0))
            raise ValueError(
                f"{path} has a NUL byte in line {line}, so it is damaged or is not text; check "
                "that line, and save the file again as UTF-8"
            )
        marked = ["utf-16-be" if even > odd else "utf-16-le"]
    found = []
    for encoding in marked or ("utf-8", *CODE_PAGES):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            found.append((encoding, text.lstrip("\ufeff")))
            if encoding == "utf-8":
                break
    if len(found) > 1:  # or else UTF-8, into which an older program has written
        found.append(("utf-8", data.decode(errors="replace")))
    elif marked == ["utf-8"] and not found and b"\0" not in data:
        found.append(("utf-8", data.decode("utf-8-sig", errors="replace")))
    if not found:
        raise ValueError(f"{path} is damaged, or is not text; save it again as UTF-8")
    return found


def trimmed(text: str) -> str:
    """Return a cell without padding, invisible signs, or the apostrophe that marks it as text."""
    return text.translate(_INVISIBLE).strip().removeprefix("'").strip()


def folded(name: str) -> str:
    """Return what is left of a name when case, spacing and underscores do not count."""
    plain = unicodedata.normalize("NFKC", trimmed(name)).casefold()
    return "".join(plain.replace("_", " ").split())
