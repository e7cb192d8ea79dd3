"""Cells as spreadsheets save them in any country: numbers, and the words that stand for none."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..text import folded
from .units import same_unit

_DIGITS = r"(?:[0-9]+(?:D[0-9]*)?|D[0-9]+)(?:[eE][+-]?[0-9]+)?"
_GROUPED = (
    r"[1-9][0-9]{0,2}(?:(?:G[0-9]{3})+|(?:G[0-9]{2})+G[0-9]{3}|(?:[ '][0-9]{3})+)(?:D[0-9]*)?"
)
_OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        f"[+-]?(?:{_DIGITS}|{_GROUPED})".replace("D", f"[{mark}]").replace("G", f"[{other}]")
    )
    for mark, other in _OTHER.items()
}
_SIGNS = str.maketrans("−–’\xa0\u202f\u2009＋－．，", "--'   +-.,")
LONGEST = 100
AT_MOST, AT_LEAST = -1, 1
_LATE = {"pending", "late", "waiting", "awaited", "running", "inprogress", "tbd", "tba", "?"}
_MISSING = {
    *("n/a", "na", "n.a.", "nan", "null", "none", "-", "--", "---", "–", "—", "missing", "lost"),
    *("notmeasured", "nodata", "n.d.", "nd", "n/d", "bdl", "<lod", "<loq", "<dl"),
    *("bad", "badinput", "i/otimeout", "commfail", "calcfailed", "scanoff"),  # from historians
    *("#n/a", "#nv", "#div/0!", "#value!", "#wert!", "#num!", "#ref!", "#name?", "#null!"),
    *("#spill!", "#calc!", "#field!", "#blocked!", "#connect!", "#busy!", "#unknown!", "#error!"),
}


class Stored(str):
    """A workbook's number, which no notation can make ambiguous. ``0.5`` shown as 50% is 50."""

    value: float
    percent: bool

    def __new__(cls, value: float, percent: bool = False) -> Stored:
        self = super().__new__(cls, shortest(value) + "%" * percent)
        self.value, self.percent = value, percent
        return self


def is_late(cell: str) -> bool:
    """Say whether a cell says that its result is still to come."""
    return folded(cell) in _LATE


def is_blank(cell: str) -> bool:
    """Say whether a cell is empty, or says that it has no number."""
    return not cell or (not cell[0].isdigit() and (folded(cell) in _MISSING or is_late(cell)))


def sided(cell: str) -> tuple[int, str]:
    """Split ``<0.01`` into ``AT_MOST`` and its number; the side of a plain cell is 0."""
    if found := re.match(r"(?:([<≤＜≦])|[>≥＞≧])=?\s*", cell):
        return AT_MOST if found[1] else AT_LEAST, cell[found.end() :]
    return 0, cell


def meanings(cell: str, unit: str = "") -> dict[str, float]:
    """Return the cell's number under each decimal mark that gives it one.

    The cell may carry its own column's unit, in any spelling, and no other.
    """
    if isinstance(cell, Stored):
        return {} if cell.percent and "%" not in unit else dict.fromkeys(_OTHER, cell.value)
    if len(cell) > LONGEST:
        return {}
    cell = _without(cell, unit)
    if not cell.isascii():
        cell = "".join(str(unicodedata.decimal(sign, sign)) for sign in cell.translate(_SIGNS))
    if cell.endswith("-"):  # as SAP writes a negative number
        cell = f"-{cell[:-1]}"
    found = {
        mark: float(re.sub(f"[ '{_OTHER[mark]}]", "", cell).replace(mark, "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(cell)
    }
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def _without(cell: str, unit: str) -> str:
    if not unit or unit[0].isdigit():
        return cell
    if cell.endswith(unit) or cell.startswith(unit):
        return (cell.removesuffix(unit) if cell.endswith(unit) else cell.removeprefix(unit)).strip()
    if (found := re.fullmatch(r"(.*?\d)\s*([^\d\s.,'].*)", cell)) and same_unit(found[2], unit):
        return found[1]
    found = re.fullmatch(r"([€$£])\s*(.*)", cell)
    return found[2] if found and same_unit(found[1], unit) else cell


@dataclass(frozen=True)
class Notation:
    """How one file writes numbers, which settles whether ``1,234`` is near one or a thousand.

    Attributes:
        mark: The decimal mark; a guess, which serves for writing only, unless ``known``.
        known: Whether the file shows that mark and no other, or the user stated it.
        grouped: Whether the other mark is likewise known to set off thousands.
    """

    mark: str
    known: bool
    grouped: bool

    @classmethod
    def of(cls, cells: Iterable[tuple[str, str]], delimiter: str, stated: str = "") -> Notation:
        """Infer it from the ``(cell, unit)`` pairs that have a single meaning."""
        if stated:
            return cls(stated, known=True, grouped=True)
        marks: list[str] = []
        grouped = False
        for cell, unit in cells:
            if len(found := meanings(cell, unit)) == 1:
                marks += found
                grouped |= _OTHER[marks[-1]] in _without(cell, unit)
        if not marks:
            return cls("," if delimiter == ";" else ".", known=delimiter == ",", grouped=False)
        known = len(set(marks)) == 1
        return cls(marks[-1], known, known and grouped)

    def read(self, cell: str, unit: str = "", limits: tuple[float, float] | None = None) -> float:
        """Return a cell's number, or raise a ``ValueError`` that says why it has none.

        A mark that the file does not use for decimals sets off thousands, if only that puts the
        number within its ``limits``.
        """
        found = meanings(cell, unit)
        if not found and cell.endswith("%") and not unit and meanings(cell, "%"):
            raise ValueError(
                f'{cell!r} may be a share of 1 or of 100; give unit = "%" in the plant file, with '
                "its limits and noise in per cent, or save the column as plain numbers"
            )
        if not found and meanings(cell.strip("()"), unit):
            raise ValueError(f"{cell!r} may be negative, or doubtful; write it without brackets")
        if not found:
            raise ValueError(f"{cell[:LONGEST]!r} is not a number{f' in {unit}' if unit else ''}")
        if len(set(found.values())) == 1:
            if self.grouped and self.mark not in found:
                raise ValueError(f"{cell!r} does not use the file's decimal mark, {self.mark!r}")
            return next(iter(found.values()))
        if self.grouped or (self.known and self.mark in _without(cell, unit)):
            return found[self.mark]
        fits = [mark for mark, x in found.items() if limits and limits[0] <= x <= limits[1]]
        if self.known and fits == [self.mark]:
            return found[self.mark]
        small, large = sorted(found.values(), key=abs)
        raise ValueError(
            f"{cell!r} may mean {shortest(small)} or {shortest(large)}; write it as "
            f"{self.write(small)} or {self.write(large)}, or state the decimal mark under "
            '[options] in the plant file, as decimal = "." or decimal = ","'
        )

    def write(self, value: float) -> str:
        """Return text that reads back as exactly ``value``, whatever else the file holds."""
        text = shortest(value).replace(".", self.mark)
        return f"{text}0" if len(set(meanings(text).values())) > 1 else text


def shortest(value: float) -> str:
    """Return the shortest decimal text that parses to exactly ``value``."""
    if value and not 1e-9 <= abs(value) < 1e15:
        return repr(float(value))
    return np.format_float_positional(value + 0.0, trim="-")
