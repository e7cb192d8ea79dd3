"""Numbers as spreadsheets save them, in any country."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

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


def meanings(cell: str, unit: str = "") -> dict[str, float]:
    """Return the cell's number under each decimal mark that gives it one.

    The cell may carry its own column's unit, and no other.
    """
    if len(cell) > LONGEST:
        return {}
    if unit and not unit[0].isdigit():
        cell = (cell.removesuffix(unit) if cell.endswith(unit) else cell.removeprefix(unit)).strip()
    if not cell.isascii():
        cell = "".join(str(unicodedata.decimal(sign, sign)) for sign in cell.translate(_SIGNS))
    found = {
        mark: float(re.sub(f"[ '{_OTHER[mark]}]", "", cell).replace(mark, "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(cell)
    }
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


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
                grouped |= _OTHER[marks[-1]] in cell.replace(unit, "")
        if not marks:
            return cls("," if delimiter == ";" else ".", known=delimiter == ",", grouped=False)
        known = len(set(marks)) == 1
        return cls(marks[-1], known, known and grouped)

    def read(self, cell: str, unit: str = "") -> float:
        """Return a cell's number, or raise a ``ValueError`` that says why it has none."""
        found = meanings(cell, unit)
        if not found:
            raise ValueError(f"{cell[:LONGEST]!r} is not a number{f' in {unit}' if unit else ''}")
        if len(set(found.values())) == 1:
            if self.grouped and self.mark not in found:
                raise ValueError(f"{cell!r} does not use the file's decimal mark, {self.mark!r}")
            return next(iter(found.values()))
        if self.grouped or (self.known and self.mark in cell.replace(unit, "")):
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
