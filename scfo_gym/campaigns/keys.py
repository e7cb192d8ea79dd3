"""Read a TOML file's tables strictly, with errors that name the key."""

from __future__ import annotations

import difflib
import math
import re
import sys
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from .text import read_bytes, readings

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

REQUIRED: Any = object()


class Keys:
    """One table of the file; ``where`` is how errors refer to it."""

    def __init__(self, where: str, entries: Any) -> None:
        self.where, self.entries = where, entries
        if not isinstance(entries, dict):
            self.refuse(f"a table of keys is expected here, got {entries!r}")

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def refuse(self, fault: str) -> NoReturn:
        raise ValueError(f"{self.where}: {fault}")

    def only(self, known: Iterable[str]) -> Keys:
        """Refuse any other key, since a misspelt bound must not go unused."""
        known = list(known)
        for key in self.entries:
            if key not in known:
                self.refuse(f"unknown key {key!r}; {hint(key, known)}")
        return self

    def get(self, key: str, default: Any = REQUIRED) -> Any:
        if default is REQUIRED and key not in self:
            self.refuse(f"the key {key!r} is missing")
        return self.entries.get(key, default)

    def table(self, key: str, default: Any = REQUIRED) -> Keys:
        return Keys(f"{self.where}, {key}", self.get(key, default))

    def tables(self, key: str) -> list[Keys]:
        """Return the ``[[key]]`` tables, which errors call by their names."""
        items = self.get(key, [])
        if not isinstance(items, list):
            self.refuse(f"start each {key} with [[{key}]], in double brackets")
        tables = [Keys(f"{self.where}, {key} {i + 1}", item) for i, item in enumerate(items)]
        for table in tables:
            if isinstance(name := table.get("name", None), str):
                table.where = f"{self.where}, {key} {name!r}"
        return tables

    def number(self, key: str, default: Any = REQUIRED, least: float = -math.inf) -> Any:
        value = self.get(key, default)
        if key not in self:
            return value
        if not (_is_number(value) and math.isfinite(value)):
            self.refuse(f"{key} must be a finite number such as 2.5, without quotes; got {value!r}")
        if value < least:
            self.refuse(f"{key} must be at least {least:g}, got {value!r}")
        return float(value)

    def interval(self, key: str) -> tuple[float, float]:
        """Return ``[lowest, highest]``, which a single number c gives as ``[-c, c]``."""
        value = self.get(key)
        ends = [-value, value] if _is_number(value) else value
        if not (isinstance(ends, list) and len(ends) == 2 and all(map(_is_number, ends))):
            self.refuse(f"{key} must be a size such as 2.5, or [lowest, highest]; got {value!r}")
        if not ends[0] <= ends[1] or ends[0] == math.inf or ends[1] == -math.inf:
            self.refuse(
                f"{key} must be [lowest, highest], or a size that is not negative; got {value!r}"
            )
        return float(ends[0]), float(ends[1])

    def text(self, key: str, default: Any = REQUIRED, among: Iterable[str] = ()) -> str:
        value = self.get(key, default)
        if key not in self:
            return str(value)
        if not isinstance(value, str) or re.search(r"[\x00-\x1f\x7f-\x9f]", value):
            self.refuse(f"{key} must be one line of text in quotes, got {value!r}")
        if among and value.strip().lower() not in among:
            self.refuse(f"{key} must be {' or '.join(map(repr, among))}, got {value!r}")
        return value.strip().lower() if among else value.strip()

    def flag(self, key: str) -> bool:
        if not isinstance(value := self.get(key, False), bool):
            self.refuse(f"{key} must be true or false, without quotes; got {value!r}")
        return value


def read_keys(path: Path) -> tuple[Keys, str]:
    """Return a TOML file's top table, and the encoding in which it was read."""
    encoding, text = readings(path, read_bytes(path))[0]
    text = unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text).rstrip("\x1a"))
    where = str(path)
    if not encoding.startswith("utf"):
        where += f" (read as {encoding}, since it is not saved as UTF-8)"
    try:
        return Keys(where, tomllib.loads(text)), encoding
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:100] if found else ""
        advice = ""
        if re.search(r"=\s*-?\d+,\d", line):
            advice = "; write numbers with a decimal point"
        elif re.search("[“”„‘’\xa0]", line):
            advice = "; use straight quotes and plain spaces"
        shown = f" in {line!r}" if line else ""
        raise ValueError(f"{where} is not valid TOML: {error}{shown}{advice}") from None


def hint(word: str, known: list[str]) -> str:
    """Say which of ``known`` was probably meant, or else list them."""
    lowered = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), lowered, n=1, cutoff=0.7)
    return f"did you mean {lowered[close[0]]!r}?" if close else f"choose from {', '.join(known)}"


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 2**63)
