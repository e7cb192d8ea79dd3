"""The experiments file: a CSV with a row for each experiment, oldest first."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..files import as_text_cell, write_atomically
from .cells import Notation, meanings, shortest
from .layout import Layout, find_layout, same_unit
from .plant import FAILED, Column, Input, Plant
from .text import folded, read_bytes

MAX_ROWS = 10_000
_YES = {FAILED, "yes", "y", "x", "1", "true", "wahr", "vrai", "verdadero", "vero", "waar"}
_NO = {"", "no", "n", "0", "false", "falsch", "faux", "falso", "onwaar"}
_SUMMARIES = {"total", "totals", "grandtotal", "subtotal", "sum", "average", "mean", "median"}


@dataclass(frozen=True, eq=False)
class Experiment:
    """One row, with a reading for each output. A failed or pending one has NaN for any missing."""

    row: int
    input: Array
    readings: Array
    failed: bool = False

    @property
    def pending(self) -> bool:
        return not self.failed and bool(np.isnan(self.readings).all())

    @property
    def results(self) -> Array | None:
        """The readings, if they can be learned from."""
        return None if self.failed or self.pending else self.readings


class Sheet:
    """A checked experiments file. Reading raises a ``ValueError`` that names the cell at fault.

    Attributes:
        experiments: Oldest first.
        skipped: The numbers of rows that hold a remark and no experiment.
    """

    def __init__(self, path: str | Path, plant: Plant) -> None:
        self.path, self.plant = Path(path), plant
        self._data = read_bytes(self.path)
        self._layout = layout = find_layout(self.path, self._data, plant.columns)
        self._places = {column: layout.places[column][0] for column in plant.columns}
        rows = list(islice(layout.rows(), MAX_ROWS + 1))
        if len(rows) > MAX_ROWS:
            raise ValueError(
                f"{path} is past the limit of {MAX_ROWS:,} rows; move the oldest to another file"
            )
        self.skipped: list[int] = []
        rows = [(row, cells) for row, cells in rows if self._is_experiment(row, cells)]
        numbers = ((_at(cells, i), c.unit) for _, cells in rows for c, i in self._places.items())
        self._notation = Notation.of(numbers, layout.delimiter, plant.decimal)
        self.experiments = [self._experiment(row, cells) for row, cells in rows]

    def _is_experiment(self, row: int, cells: list[str]) -> bool:
        """Tell experiments from remarks and headings, and refuse a row that may be either."""
        layout, ours = self._layout, {c: _at(cells, i) for c, i in self._places.items()}
        at = f"{self.path}, row {row}"
        _require_closed_quotes(at, cells, layout, len(self.plant.inputs))
        if all(folded(_at(cells, i)) == folded(layout.header[i]) for i in self._places.values()):
            return False
        if not any(meanings(cell, column.unit) for column, cell in ours.items()):
            if any(len(re.findall(r"[,;\t|] *[-+]?\d", cell)) >= len(ours) - 1 for cell in cells):
                raise ValueError(
                    f"{at}: its cells must be set off by {layout.delimiter!r}, as above"
                )
            written = {column: cell.strip("()[]-–") for column, cell in ours.items()}
            units = all(same_unit(cell, column.unit) for column, cell in written.items() if cell)
            if units or (cells[0].startswith("#") and not cells[0][1:2].isupper()):
                self.skipped.append(row)
                return False
        if len(cells) > len(layout.header) and _is_shifted(cells, layout):
            raise ValueError(
                f"{at} has {len(cells)} cells, but the header has {len(layout.header)}; name every "
                f"column, and put quotes round a cell that holds {layout.delimiter!r}"
            )
        label = next(cell for cell in cells if cell)
        if folded(label).rstrip(":") in _SUMMARIES:
            raise ValueError(f"{at} ({label}) is a summary and no experiment; remove it")
        return True

    def _experiment(self, row: int, cells: list[str]) -> Experiment:
        u = np.array([self._number(row, cells, column) for column in self.plant.inputs])
        results = [_at(cells, self._places[column]) for column in self.plant.outputs]
        failed = FAILED in map(folded, results)
        for index in self._layout.places[Column(FAILED, "")]:
            if (mark := folded(_at(cells, index))) not in _YES | _NO:
                where = self._layout.where(row, index)
                raise ValueError(f"{where}: write yes, no or nothing here, not {cells[index]!r}")
            failed |= mark in _YES
        partial = failed or not any(results)
        readings = [
            np.nan if partial and not meanings(cell, y.unit) else self._number(row, cells, y)
            for y, cell in zip(self.plant.outputs, results, strict=True)
        ]
        return Experiment(row, u, np.array(readings), failed)

    def _number(self, row: int, cells: list[str], column: Column) -> float:
        cell = _at(cells, self._places[column])
        try:
            if not cell:
                raise ValueError("the cell is empty")
            value = self._notation.read(cell, column.unit)
            if isinstance(column, Input) and not column.lower <= value <= column.upper:
                raise ValueError(
                    f"{cell} is outside the limits, {shortest(column.lower)} to "
                    f"{shortest(column.upper)}, within which the bounds hold; correct or remove "
                    "the row, or widen the limits"
                )
        except ValueError as error:
            advice = ""
            if not meanings(cell, column.unit):
                advice = "; write the input that was applied, or remove the row"
                if not isinstance(column, Input):
                    advice = f"; write the reading, or the word {FAILED} if there is none"
            where = self._layout.where(row, self._places[column])
            raise ValueError(f"{where}: {error}{advice}") from None
        return value

    def append(self, u: Any) -> None:
        """Add a pending row in the file's own notation, after every byte that it has."""
        layout = self._layout
        cells = [""] * len(layout.header)
        for column, value in zip(self.plant.inputs, u, strict=True):
            cells[self._places[column]] = self._notation.write(value)
        found = re.findall(r"\r\n|\n|\r", layout.text)
        line_end = found[-1] if found else "\r\n"
        lead = "" if layout.text.endswith(("\n", "\r")) else line_end
        added = (lead + _line(cells, layout.delimiter, line_end)).encode(layout.encoding)
        if read_bytes(self.path) != self._data:
            raise ValueError(f"{self.path} changed while it was being read; run the command again")
        write_atomically(self.path, self._data + added)


def empty_sheet(plant: Plant) -> bytes:
    """Return a new file's header. A byte-order mark tells spreadsheets that it is UTF-8."""
    names = [f"{c.name} ({c.unit})" if c.unit else c.name for c in plant.columns]
    cells = [*map(as_text_cell, names), FAILED]
    # A spreadsheet set to another delimiter would split a bare name, and might run its tail.
    risky = any(re.search(r"[,;|]", cell) for cell in cells)
    line = _line(cells, ";" if plant.decimal == "," else ",", "\r\n", quote_all=risky)
    return line.encode("utf-8" if line.isascii() else "utf-8-sig")


def _line(cells: list[str], delimiter: str, line_end: str, quote_all: bool = False) -> str:
    out = io.StringIO()
    quoting: Any = csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
    csv.writer(out, delimiter=delimiter, lineterminator=line_end, quoting=quoting).writerow(cells)
    return out.getvalue()


def _at(cells: list[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def _is_shifted(cells: list[str], layout: Layout) -> bool:
    """Say whether a row longer than the header may have a cell that its delimiter split."""
    if any(cells[len(layout.header) :]):
        return True
    halves = any(re.fullmatch(r"-?\d+ \d+", f"{a} {b}") for a, b in pairwise(cells))
    return layout.delimiter == "," and halves and not any("." in cell for cell in cells)


def _require_closed_quotes(at: str, cells: list[str], layout: Layout, inputs: int) -> None:
    """Refuse a cell whose stray quote has swallowed the rows below it."""
    for cell in cells:
        for line in cell.splitlines()[1:]:
            parts = [part.strip() for part in line.split(layout.delimiter)]
            if len(parts) > inputs and sum(bool(meanings(part)) for part in parts) >= inputs:
                raise ValueError(f"{at}: a quote is not closed, and hides the rows below; close it")
