"""A file as rows of text, and the same file with more rows. Here are the CSV's."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from ...files import as_text_cell
from ..text import readings
from .cells import Notation

DELIMITERS = ",;\t|"
MAX_CELLS = 2_000_000  # of one table, empty ones between its used ones included
NewRow = list[float | str]  # the empty text for a cell that stays empty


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

    def extended(self, rows: list[NewRow], notation: Notation) -> bytes:
        """Return the file with ``rows`` below its last, or raise :class:`Untouched`."""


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

    def extended(self, rows: list[NewRow], notation: Notation) -> bytes:
        """Return every byte of the file, then the rows in its own encoding and notation."""
        found = re.findall(r"\r\n|\n|\r", self.text)
        line_end = found[-1] if found else "\r\n"
        lead = "" if self.text.endswith(("\n", "\r")) else line_end
        lines = (line(written(row, notation), self.delimiter, line_end) for row in rows)
        try:
            return self.data + (lead + "".join(lines)).encode(self.encoding)
        except UnicodeEncodeError:
            raise Untouched(f"its encoding, {self.encoding}, cannot hold the row") from None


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
