"""A file as rows of text, and the same file with more rows. Here are the CSV's."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any, Protocol

from ...files import as_text_cell
from ..text import readings
from .cells import Notation

DELIMITERS = ",;\t|"
MAX_CELLS = 2_000_000  # of one table, empty ones between its used ones included
NewRow = list[float | str]  # the empty text for a cell that stays empty


class Percent(float):
    """A number in per cent, which a workbook may store as a share of 1."""


class Untouched(ValueError):
    """Rows cannot be added to a file with a promise that nothing else changes."""


class Table(Protocol):
    """One way to read a file as rows of cells.

    Attributes:
        label: How messages name it.
        delimiter: What sets off its cells; nothing in a workbook.
    """

    @property
    def label(self) -> str: ...

    @property
    def delimiter(self) -> str: ...

    def records(self) -> Iterator[list[str]]:
        """Yield every row from the first, empty ones included."""

    def extended(self, rows: list[NewRow], notation: Notation, free: list[int]) -> bytes:
        """Return the file with more rows, or raise :class:`Untouched`.

        They fill the rows ``free``, whose own cells stay, and then go below the last.
        """


@dataclass(frozen=True)
class TextTable:
    label: str
    data: bytes
    encoding: str
    text: str
    delimiter: str

    def records(self) -> Iterator[list[str]]:
        lines = io.StringIO(self.text, newline="")
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)

    def extended(self, rows: list[NewRow], notation: Notation, free: list[int]) -> bytes:
        """Keep every byte of the other rows, and write in the file's own encoding and notation."""
        found = re.findall(r"\r\n|\n|\r", self.text)
        line_end = found[-1] if found else "\r\n"
        new, lines = [written(row, notation) for row in rows], self._lines()
        first = min(free, default=len(lines) + 1) - 1
        old = "".join(lines[first:])
        for number, cells in zip(free, new, strict=False):
            there = next(csv.reader([lines[number - 1]], delimiter=self.delimiter))
            both = [a or b for a, b in zip_longest(cells, there, fillvalue="")]
            lines[number - 1] = line(both, self.delimiter, line_end)
        if new[len(free) :] and not "".join(lines[-1:]).endswith(("\n", "\r")):
            lines.append(line_end)
        lines += [line(cells, self.delimiter, line_end) for cells in new[len(free) :]]
        try:
            before, after = (x.encode(self.encoding) for x in (old, "".join(lines[first:])))
        except UnicodeEncodeError:
            raise Untouched(f"its encoding, {self.encoding}, cannot hold the row") from None
        if not self.data.endswith(before):
            raise Untouched("its last rows are not all in one encoding")
        return self.data.removesuffix(before) + after

    def _lines(self) -> list[str]:
        """Return the text of each row, which may hold line breaks of its own."""
        lines = io.StringIO(self.text, newline="").readlines()
        rows = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        return ["".join(lines[a:b]) for a, b in pairwise([0, *(rows.line_num for _ in rows)])]


def text_tables(path: Path, data: bytes) -> Iterator[TextTable]:
    """Yield the file under each encoding and delimiter that it may have, likeliest first."""
    for encoding, text in readings(path, data):
        for delimiter in DELIMITERS:
            yield TextTable(str(path), data, encoding, text, delimiter)


def written(row: NewRow, notation: Notation) -> list[str]:
    """Return a new row's cells as text that no spreadsheet runs."""
    return [as_text_cell(x) if isinstance(x, str) else notation.write(x) for x in row]


def line(cells: list[str], delimiter: str, line_end: str) -> str:
    # A spreadsheet set to another delimiter would split a bare name, and might run its tail.
    risky = any(re.search(r"[,;|\t]\s*[^\d\s]", cell) for cell in cells)
    out = io.StringIO()
    quoting: Any = csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL
    csv.writer(out, delimiter=delimiter, lineterminator=line_end, quoting=quoting).writerow(cells)
    return out.getvalue()


def letters(index: int) -> str:
    """Return a spreadsheet's name for a column."""
    return (letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)
