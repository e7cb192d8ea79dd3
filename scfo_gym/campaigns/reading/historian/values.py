"""Millions of values, read quickly, and the marks of their quality."""

from __future__ import annotations

import re
from collections.abc import Container, Sequence

import numpy as np
from numpy.typing import NDArray

from ....arrays import Array, Mask
from ...describing.quantities import Column
from ...text import folded, trimmed
from ..cells import AT_LEAST, AT_MOST, Notation, Stored, is_blank, meanings, sided

EMPTY = -np.inf  # no sample at all, where NaN is a sample that is bad
HUGE = 1e30  # and above: a control system's code for no value
REMEMBERED = 20_000  # cells of one tag that are not plain numbers
_PAST_RANGE = re.compile(r"(over|under)(.?range|.?flow|$)")
_STATE = re.compile(r"\[-?\d+\].*|\D+")  # a historian has hundreds of words for "no value"
_GOOD = r"good|ok|gut|bon|valid|normal|final|approved|released|authori[sz]ed|complete|pass|$"
_JUDGED = r"(in|on|off|outof)-?spec|oos"  # a laboratory's verdict on a result that is true
_UA_DOUBTED = 2**30  # and above: uncertain or bad in OPC UA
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
        return np.where((np.abs(values) >= HUGE) & (values != EMPTY), np.nan, values), sides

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


def _code(cell: str) -> float | None:
    if re.fullmatch(r"0x[\da-f]+", mark := folded(cell)):
        return int(mark, 16)
    return {"true": 1, "false": 0}.get(mark, min(meanings(mark).values(), default=None))


class Quality(dict[str, bool]):
    """Whether each mark in a column of qualities says that its sample is good."""

    def __init__(self, heading: str, top: Sequence[str]) -> None:
        codes = [code for cell in top if (code := _code(cell)) is not None and code < _UA_DOUBTED]
        # 0 is good in OPC UA and bad in classic OPC. Unless something tells, the usual is good.
        self._good: Container[float] = [max(set(codes), key=codes.count, default=0)]
        if any(code in _OPC_GOOD for code in codes):
            self._good = _OPC_GOOD
        elif set(codes) <= {0, 1} and (asks := re.search("good|valid|(question)", folded(heading))):
            self._good = [not asks[1]]

    def __missing__(self, cell: str) -> bool:
        if (code := _code(cell)) is None:
            self[cell] = bool(re.match(f"{_GOOD}|{_JUDGED}", folded(cell)))
        else:
            self[cell] = code in self._good
        return self[cell]

    def good(self, cells: Sequence[str]) -> Mask:
        return np.fromiter(map(self.__getitem__, cells), bool, len(cells))
