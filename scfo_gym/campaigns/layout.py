"""Find the table in a CSV file: its encoding, delimiter, header and columns."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from .keys import hint
from .plant import FAILED, Column
from .text import folded, readings, trimmed

DELIMITERS = ",;\t|"
HEADER_WITHIN = 100  # rows
MAX_TITLE = 100_000  # characters above the header; it keeps a wrong file quick to refuse
MAX_COLUMNS = 16_384  # a spreadsheet's own limit


@dataclass(frozen=True)
class Layout:
    """Where a file keeps what. Rows count from 1, as a spreadsheet shows them.

    Attributes:
        places: For each column wanted, the indices of the header's cells that name it.
    """

    path: Path
    encoding: str
    text: str
    delimiter: str
    header_row: int
    header: list[str]
    places: dict[Column, list[int]]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the rows below the header that are not empty, with their numbers."""
        number = 0
        try:
            for number, cells in enumerate(_records(self.text, self.delimiter), 1):
                if number > self.header_row and any(cells := [trimmed(c) for c in cells]):
                    yield number, cells
        except csv.Error as error:
            raise ValueError(f"{self.path}, row {number + 1}: {error}") from None

    def where(self, row: int, index: int) -> str:
        return f"{self.path}, row {row}, column {letters(index)} ({trimmed(self.header[index])})"


def find_layout(path: Path, data: bytes, columns: list[Column]) -> Layout:
    """Return the reading of the file under which a row names each of ``columns`` once."""
    wanted, best, most = [*columns, Column(FAILED, "")], None, 0
    for layout in _candidates(path, data, wanted):
        named = sum(bool(layout.places[column]) for column in columns)
        score = 2 * named - bool(named and _wrong_unit(layout))
        if score > most:
            best, most = layout, score
        if most == 2 * len(columns):
            break
    if best is None:
        raise ValueError(
            f"{path} has no header in its first {HEADER_WITHIN} rows; it needs a row with the "
            f"names {', '.join(c.name for c in columns)}, set off by commas, semicolons or tabs"
        )
    for column, places in best.places.items():
        at = f"{path}, row {best.header_row}"
        if len(places) > 1:
            both = " and ".join(map(letters, places))
            raise ValueError(f"{at}: columns {both} are each named {column.name!r}; rename one")
        if not places and column in columns:
            advice = hint(column.name, [trimmed(cell) for cell in best.header if trimmed(cell)])
            raise ValueError(
                f"{at}: no column is named {column.name!r}, as the plant file asks; add or rename "
                f"one ({advice})"
            )
    if fault := _wrong_unit(best):
        raise ValueError(fault)
    return best


def _candidates(path: Path, data: bytes, columns: list[Column]) -> Iterator[Layout]:
    """Yield each row near the top as the header, under each encoding and delimiter."""
    by_name = {folded(column.name): column for column in columns}
    for encoding, text in readings(path, data):
        for delimiter in DELIMITERS:
            try:
                rows, above = islice(_records(text, delimiter), HEADER_WITHIN), 0
                for number, cells in enumerate(rows, 1):
                    if above > MAX_TITLE:
                        break
                    line = "".join(cells[:MAX_COLUMNS])
                    above += len(line) + len(cells)
                    plain = folded(line)
                    if not any(name in plain for name in by_name):
                        continue
                    places: dict[Column, list[int]] = {column: [] for column in columns}
                    for index, cell in enumerate(cells[:MAX_COLUMNS]):
                        if name := _heading(cell, by_name)[0]:
                            places[by_name[name]].append(index)
                    yield Layout(path, encoding, text, delimiter, number, cells, places)
            except csv.Error:
                continue


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _heading(cell: str, names: Container[str]) -> tuple[str, str]:
    """Return which folded name a heading such as ``feed (kg/h)`` has, if any, and its unit.

    Names and units may hold brackets themselves, so the longest name that fits wins.
    """
    text = trimmed(cell)
    if folded(cell) in names:
        return folded(cell), ""
    if text.endswith(tuple(")]）］")) and len(text) < 500:
        for bracket in reversed(list(re.finditer(r"[(\[（［]", text))):
            if (name := folded(text[: bracket.start()])) in names:
                return name, text[bracket.end() : -1]
    return "", ""


def _wrong_unit(layout: Layout) -> str:
    for column, places in layout.places.items():
        for index in places:
            unit = _heading(layout.header[index], [folded(column.name)])[1]
            if unit and column.unit and not same_unit(unit, column.unit):
                return (
                    f"{layout.where(layout.header_row, index)}: the plant file gives {column.name} "
                    f"in {column.unit!r}, not {unit!r}; convert the column, or correct the unit"
                )
    return ""


def same_unit(written: str, unit: str) -> bool:
    """Compare units. Case counts (mW is not MW), unless all is written in one case."""
    a, b = ("".join(unicodedata.normalize("NFKC", text).split()) for text in (written, unit))
    return a == b or (a in (b.upper(), b.lower(), b.title()) and not re.match("[mMpP][A-Z]", b))


def letters(index: int) -> str:
    """Return a spreadsheet's name for a column."""
    return (letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)
