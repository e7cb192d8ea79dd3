"""Several sheets of a workbook that have the same header, read as one."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import islice

from .cells import Notation
from .tables import NewRow
from .workbook import Worksheet


class Joined:
    """The sheets one below the other. Row 2005 is row 5 of the third, so no number is used twice.

    Args:
        sheets: Each with the row of its header.
    """

    delimiter = ""

    def __init__(self, sheets: dict[Worksheet, int]) -> None:
        self.sheets = list(sheets)
        self._rows = [list(sheet.records()) for sheet in sheets]
        for rows, header in islice(zip(self._rows, sheets.values(), strict=True), 1, None):
            rows[:header] = [[]] * header
        self._size = 10 ** max(len(str(2 * max(map(len, self._rows)))), 3)
        self.label = f"{self.sheets[0].path}, {len(sheets)} sheets joined"
        self.note = (
            f"The sheets from {self.sheets[0].title!r} to {self.sheets[-1].title!r} are read as "
            f"one, and each adds {self._size} to the rows' numbers: row {self._size + 5} is row 5 "
            f"of {self.sheets[1].title!r}."
        )

    def records(self) -> Iterator[list[str]]:
        for rows in self._rows:
            yield from rows
            yield from [[]] * (self._size - len(rows))

    def _within(self, k: int, rows: Collection[int]) -> list[int]:
        return [row % self._size for row in rows if row // self._size == k]

    def require_calculated(self, columns: Collection[int], rows: Collection[int]) -> None:
        for k, sheet in enumerate(self.sheets):
            if own := self._within(k, rows):
                sheet.require_calculated(columns, own)

    def extended(self, rows: list[NewRow], notation: Notation, free: list[int]) -> bytes:
        return self.sheets[-1].extended(rows, notation, self._within(len(self.sheets) - 1, free))
