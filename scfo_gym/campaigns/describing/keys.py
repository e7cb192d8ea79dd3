"""Read a TOML file's tables strictly, with errors that name the key."""

from __future__ import annotations

import contextlib
import difflib
import math
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NoReturn

from ..text import SECONDS, folded, lasting, read_bytes, readings

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

REQUIRED: Any = object()
MAX_DOTS = 30  # in one key; the memory that TOML's reader needs grows with their square
_PART = r"""[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*"""
_DEEP_KEY = re.compile(rf"(?m)(?:^[ \t]*\[*|[{{,])(?:{_PART}\.){{{MAX_DOTS + 1}}}")
_FLAGS = {"true": True, "yes": True, "false": False, "no": False}
# What chats, web pages, word processors and habit do to a file, and has one meaning all the same.
_REPAIRS = {
    r"(?m)^[ \t]*```.*$": "",
    r"[\xa0\u2009\u202f\u3000]": " ",
    r"[\ufeff\u200b]": "",
    r"[“”„]": '"',
    r"[‘’]": "'",
    r"[−–](?=\d)": "-",
    r"(?m)^([^#=\n]+= *-?(?:\d+(?=,(?!\d{3}\b))|0)),(\d+ *(?:#.*)?)$": r"\1.\2",
    r"(?m)^([^#=\n]+= *)(True|TRUE|False|FALSE|yes|no)\b(?= *(?:#.*)?$)": r'\1"\2"',
}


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
        """Refuse any other key, since a misspelt bound must not go unused. Case does not count."""
        known = list(known)
        by_fold, entries = {folded(key): key for key in known}, {}
        for key, value in _undotted(self.entries, by_fold):
            if folded(key) not in by_fold:
                if folded(key) in ("bounds", "format"):
                    self.refuse(f"{key} belongs at the top of the file, above every table")
                self.refuse(f"unknown key {key!r}; {hint(key, known)}")
            if (key := by_fold[folded(key)]) in entries:
                self.refuse(f"the key {key!r} is given twice")
            entries[key] = value
        self.entries = entries
        return self

    def flattened(self) -> Keys:
        """Join again the names that TOML split at their dots, where no table can be meant."""
        while nested := {k: x for k, x in self.entries.items() if isinstance(x, dict)}:
            self.entries = {k: x for k, x in self.entries.items() if k not in nested}
            self.entries |= {f"{k}.{j}": y for k, x in nested.items() for j, y in x.items()}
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
        if key not in self:
            return self.get(key, default)
        if not (_is_number(value := _unquoted(self.get(key))) and math.isfinite(value)):
            self.refuse(f"{key} must be a finite number such as 2.5; got {value!r}")
        if value < least:
            self.refuse(f"{key} must be at least {least:g}, got {value!r}")
        return float(value)

    def duration(self, key: str, least: float = -math.inf) -> float:
        """Return the seconds in a time such as ``"45 min"`` or ``"1 h 30 min"``."""
        text = str(self.get(key)).strip().lower().replace(",", ".")
        part = rf"(\d+(?:\.\d*)?|\.\d+) *({'|'.join(SECONDS)})(?![a-z]) *"
        if text != "0" and not re.fullmatch(rf"[-+]?(?:{part})+", text):
            self.refuse(f'{key} must be a time with its unit, such as "45 min"; got {text!r}')
        seconds = sum(float(number) * SECONDS[unit] for number, unit in re.findall(part, text))
        seconds = -seconds if text.startswith("-") else seconds
        if not least <= seconds < math.inf:
            self.refuse(f"{key} must be finite, and at least {lasting(least)}; got {text!r}")
        return float(seconds)

    def interval(self, key: str) -> tuple[float, float]:
        """Return ``[lowest, highest]``, which a single number c gives as ``[-c, c]``."""
        value = _unquoted(self.get(key))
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
        if not among:
            return value.strip()
        for word in among:
            if folded(word) in (folded(value), folded(value).rstrip(".")):
                return word
        self.refuse(f"{key} must be {' or '.join(map(repr, among))}, got {value!r}")

    def words(self, key: str) -> list[str]:
        """Return a list of words or numbers as text. A single one needs no brackets."""
        value = self.get(key, [])
        items = value if isinstance(value, list) else [value]
        if not all(isinstance(item, str) or _is_number(item) for item in items):
            self.refuse(f'{key} must be a word or a list of them, as in ["a", "b"]; got {value!r}')
        return [str(item).strip() for item in items]

    def flag(self, key: str) -> bool:
        if (value := str(self.get(key, False)).strip().lower()) not in _FLAGS:
            self.refuse(f"{key} must be true or false, got {self.get(key)!r}")
        return _FLAGS[value]


def read_keys(path: Path) -> tuple[Keys, str]:
    """Return a TOML file's top table, and the encoding in which it was read."""
    encoding, text = readings(path, read_bytes(path))[0]
    text = unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text).rstrip("\x1a"))
    where = str(path)
    if found := _DEEP_KEY.search(text):
        number = 1 + text.count("\n", 0, found.start())
        raise ValueError(
            f"{path}, line {number}: a key has over {MAX_DOTS} dots; is it the right file?"
        )
    if not encoding.startswith("utf"):
        where += f" (read as {encoding}, since it is not saved as UTF-8)"
    with contextlib.suppress(ValueError, RecursionError):
        return Keys(where, tomllib.loads(text)), encoding
    for pattern, repair in _REPAIRS.items():
        text = re.sub(pattern, repair, text)
    try:
        return Keys(where, tomllib.loads(text)), encoding
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:100] if found else ""
        advice = ""
        if re.search(r"=\s*-?\d+,\d", line):
            advice = "; write numbers with a decimal point, and no mark for thousands"
        elif re.search(r"=\s*[^\s\d\"'\[{+-]|%\s*(#.*)?$", line):
            advice = "; put text and percentages in quotes"
        elif re.match(r"[^=\"']*([^\x00-\x7f]|\w \w)[^=\"']*=", line):
            advice = '; put a name with spaces or accents in quotes, as in slope."feed rate"'
        shown = f" in {line!r}" if line else ""
        raise ValueError(f"{where} is not valid TOML: {error}{shown}{advice}") from None


def hint(word: str, known: list[str]) -> str:
    """Say which of ``known`` was probably meant, or else list them."""
    lowered = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), lowered, n=1, cutoff=0.7)
    return f"did you mean {lowered[close[0]]!r}?" if close else f"choose from {', '.join(known)}"


def _undotted(
    entries: dict[str, Any], known: dict[str, str], head: str = ""
) -> Iterator[tuple[str, Any]]:
    """Yield the entries, joining again a name such as ``TI-101.PV`` that TOML split at its dot."""
    for key, value in entries.items():
        name = folded(head + key)
        longer = name not in known and any(other.startswith(f"{name}.") for other in known)
        if longer and isinstance(value, dict):
            yield from _undotted(value, known, f"{head}{key}.")
        else:
            yield head + key, value


def _unquoted(value: Any) -> Any:
    """Return the number that text such as ``"2.5"`` holds, or else the value as it is."""
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            return float(unicodedata.normalize("NFKC", value))
    return value


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 2**63)
