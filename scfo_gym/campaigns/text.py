"""Turn the bytes of a user's file into text, and its rows and words into messages."""

from __future__ import annotations

import codecs
import re
import unicodedata
from functools import lru_cache
from pathlib import Path

MAX_BYTES = 5_000_000
IF_SAMPLES = (
    "If its rows are a historian's samples, say how long the plant needs after a move, as "
    'settle = "45 min" under [sheet] in the plant file'
)
HELD_OPEN = "if it is open in Excel or another program, close it there; or check its permissions"
LISTED = 5  # runs of rows that one note names
SECONDS = {
    word: size
    for size, words in {
        1: "s sec secs second seconds",
        60: "min mins minute minutes",
        3600: "h hr hrs hour hours",
        86_400: "d day days",
    }.items()
    for word in words.split()
}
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
_PADDING = re.compile(rb'(?<=[A-Za-z])\0+(?=[",;\t|\r\n])')  # of words, in fixed-width exports
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


def read_bytes(path: Path) -> bytes:
    """Return a file's content, refusing one past the size limit before it is all read."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise FileNotFoundError(f"there is no file {path}; `scfo-gym init` writes one") from None
    except PermissionError:
        raise PermissionError(f"{path} cannot be read: {HELD_OPEN}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(
            f"{path} is past the limit of {MAX_BYTES // 10**6} MB; is it the right file? If so, "
            f"move old rows or unused columns out of it. {IF_SAMPLES}"
        )
    return data


def readings(path: Path, data: bytes) -> list[tuple[str, str]]:
    """Return each ``(encoding, text)`` that the bytes may mean, likeliest first.

    There is one, unless the file is in a legacy code page, which nothing in a file names.
    """
    if data.startswith(_NOT_TEXT):
        raise ValueError(
            f"{path} is not text; of workbooks, only .xlsx without a password is read, and only as "
            "the experiments file. Save it in that form, or as text"
        )
    marked = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    if not marked and b"\0" in data:  # UTF-16 without a mark has zeros on one side
        even, odd = data[::2].count(0), data[1::2].count(0)
        if abs(even - odd) >= 0.1 * len(data):
            marked = ["utf-16-be" if even > odd else "utf-16-le"]
        elif b"\0" in (data := _PADDING.sub(b"", data)):
            line = 1 + data.count(b"\n", 0, data.index(0))
            raise ValueError(
                f"{path} has a NUL byte in line {line}, so it is damaged or is not text; check "
                "that line, and save the file again as UTF-8"
            )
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


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """Return what is left of a name when case, spacing and underscores do not count."""
    plain = unicodedata.normalize("NFKC", trimmed(name)).casefold()
    return "".join(plain.replace("_", " ").split())


def in_rows(rows: list[int]) -> str:
    """Name rows for a note, as in ``rows 2, 5 to 9 and 3 more``."""
    runs: list[list[int]] = []
    for row in sorted(set(rows)):
        if runs and row == runs[-1][-1] + 1:
            runs[-1].append(row)
        else:
            runs.append([row])
    parts = (f"{x[0]} to {x[-1]}" if x[2:] else ", ".join(map(str, x)) for x in runs[:LISTED])
    more = f" and {sum(map(len, runs[LISTED:]))} more" if runs[LISTED:] else ""
    return f"row{'s' * (len(set(rows)) > 1)} {', '.join(parts)}{more}"


def lasting(seconds: float) -> str:
    """Return a span of time for a message, such as ``45 min``."""
    unit = next((x for x in ("d", "h", "min") if abs(seconds) >= 2 * SECONDS[x]), "s")
    return f"{seconds / SECONDS[unit]:.3g} {unit}"


def listed(words: list[str], most: int = 12, longest: int = 40) -> str:
    """Return the first few of a user's words, for a message."""
    shown = ", ".join(x if len(x) <= longest else f"{x[: longest - 1]}…" for x in words[:most])
    return f"{shown} and {len(words) - most} more" if words[most:] else shown
