"""Millions of values, read quickly, and the marks of their quality."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ....arrays import Array, Mask
from ...describing.quantities import Column
from ...text import folded, trimmed
from ..cells import AT_LEAST, AT_MOST, Notation, Stored, is_blank, meanings, sided

EMPTY = -np.inf  # no sample at all, where NaN is a sample that is bad
REMEMBERED = 20_000  # cells of one tag that are not plain numbers
_PAST_RANGE = re.compile(r"(over|under)(.?range|.?flow|$)")
_STATE = re.compile(r"\[-?\d+\].*|\D+")  # a historian has hundreds of words for "no value"
_GOOD = r"good|ok|gut|bon|valid|normal|final|approved|released|$"
_OPC_GOOD = range(192, 220)


class Unreadable(ValueError):
    """A cell holds digits, and no number that can be read."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(reason)
        self.index = index


class Values:
    """The cells of one tag.

    Attributes:
        words: Those that stood in place of a number.
    """

    def __init__(self, notation: Notation, column: Column, text: bool) -> None:
        self._notation, self._column = notation, column
        self._mark = notation.mark if text and notation.known else ""  # for Python's own reader
        self._sides: dict[str, int] = {}
        self._known: dict[str, float] = {"": EMPTY}
        self.words: dict[str, None] = {}

    def read(self, cells: Sequence[str]) -> tuple[Array, NDArray[np.int8]]:
        """Return each cell's number, and its side if it is only a bound."""
        if len(self._known) > REMEMBERED:
            self._known = {"": EMPTY}
        numbers: list[float] = []
        odd = []
        plain = map(float, self._with_points(cells))
        while len(numbers) < len(cells):
            try:
                numbers.extend(plain)  # which keeps the numbers before a cell that it cannot read
            except ValueError:
                odd.append(k := len(numbers))
                numbers.append(self._other(cells[k], k))
        values, sides = np.array(numbers), np.zeros(len(cells), np.int8)
        if self._sides:
            sides[odd] = [self._sides.get(cells[k], 0) for k in odd]
        return np.where(values == np.inf, np.nan, values), sides

    def _with_points(self, cells: Sequence[str]) -> Sequence[str]:
        """Return text that Python reads as the file means it, or not at all."""
        if self._mark == ",":
            plain = "\0".join(cells).replace(".", "?").replace(",", ".").split("\0")
            return plain if len(plain) == len(cells) else [""] * len(cells)
        return cells if self._mark else [""] * len(cells)

    def _other(self, cell: str, index: int) -> float:
        if cell not in self._known:
            try:
                self._known[cell] = self._read(cell)
            except ValueError as error:
                raise Unreadable(index, str(error)) from None
        return self._known[cell]

    def _read(self, cell: str) -> float:
        if not (text := cell if isinstance(cell, Stored) else trimmed(cell)):
            return EMPTY
        if is_blank(text) or _STATE.fullmatch(text):
            self.words[text] = None
            if found := _PAST_RANGE.search(folded(text)):
                self._sides[cell] = AT_LEAST if found[1] == "over" else AT_MOST
            return np.nan
        side, number = sided(text)
        if side:
            self._sides[cell] = side
        return self._notation.read(number, self._column.unit, self._column.limits)


class Quality(dict[str, bool]):
    """Whether each mark in a column of qualities says that its sample is good."""

    def __init__(self, top: Sequence[str]) -> None:
        marks = [folded(cell) for cell in top if cell]
        self._coded = any(mark.isdigit() and int(mark) in _OPC_GOOD for mark in marks)
        self._usual = max(set(marks), key=marks.count, default="")

    def __missing__(self, cell: str) -> bool:
        # 0 is good in OPC UA and bad in classic OPC, and "true" may answer either question.
        mark = folded(cell)
        if mark.isdigit() and self._coded:
            self[cell] = int(mark) in _OPC_GOOD
        elif meanings(mark) or mark in ("true", "false"):
            self[cell] = mark == self._usual
        else:
            self[cell] = bool(re.match(_GOOD, mark))
        return self[cell]

    def good(self, cells: Sequence[str]) -> Mask:
        return np.fromiter(map(self.__getitem__, cells), bool, len(cells))
