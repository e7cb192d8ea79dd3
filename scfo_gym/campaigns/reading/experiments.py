"""The experiments file: a CSV or a workbook with a row for each experiment."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...files import as_text_cell, write_atomically
from ..describing.keys import hint
from ..describing.plant import FAILED, Plant
from ..describing.quantities import Column
from ..text import folded, in_rows, listed, read_bytes
from . import labels, remarks
from .cells import Notation, is_blank, is_late, meanings, shortest, sided
from .chronology import Chronology, find_order
from .layout import FAILED_COLUMN, MAX_ROWS, at, find_layout, sigma_columns
from .tables import NewRow, Untouched, line, written
from .workbook import Worksheet, new_workbook

__all__ = ["MAX_ROWS", "Experiment", "Sheet", "empty_sheet"]

_YES = {FAILED, "yes", "y", "x", "1", "true", "wahr", "vrai", "verdadero", "vero", "waar", "ja"}
_NO = {"", "no", "n", "0", "false", "falsch", "faux", "falso", "onwaar", "nein", "non", "-"}
_SETTING = "the value that was applied, or remove the row"
_READING = f"the reading, n/a if there is none, or {FAILED} if the run failed"


@dataclass(frozen=True, eq=False)
class Experiment:
    """One row. What it does not give is NaN.

    Attributes:
        readings: One for each output.
        sides: For each reading, ``AT_MOST`` or ``AT_LEAST`` if it is only that, or else 0.
        sigma: For each reading, its own standard deviation, if the sheet gives one.
        late: Whether the row says that it ran, and that results are still to come.
        lost: Whether it says that it ran, and that there will be no results.
        left_out: Why nothing is learned from it, if so. It still took its time.
        unlisted: How many runs just before it are missing from the sheet's numbering.
    """

    row: int
    input: Array
    conditions: Array
    readings: Array
    sides: Array
    sigma: Array
    failed: bool = False
    late: bool = False
    lost: bool = False
    left_out: str = ""
    unlisted: int = 0

    @property
    def pending(self) -> bool:
        """Whether it waits for all its results."""
        return not (self.failed or self.lost) and bool(np.isnan(self.readings).all())

    @property
    def results(self) -> Array | None:
        """The readings, if they can be learned from."""
        return None if self.failed or np.isnan(self.readings).all() else self.readings


class Sheet:
    """A checked experiments file. Reading raises a ``ValueError`` that names the cell at fault.

    Args:
        tab: Which of a workbook's sheets to read.

    Attributes:
        history: Every experiment, oldest first.
        experiments: Those of them that are not left out.
        skipped: The numbers of rows that hold no experiment.
        handled: For each thing that was done with rows out of the ordinary, their numbers.
        pooled: The columns whose words differ between the rows used, with their counts.
        unused: The headings of all the columns that the plant file does not name.
    """

    def __init__(self, path: str | Path, plant: Plant, tab: str = "") -> None:
        self.path, self.plant = Path(path), plant
        self._data = read_bytes(self.path)
        self._layout = layout = find_layout(self.path, self._data, plant, tab)
        self._places = {column: found[0] for column, found in layout.places.items() if found}
        self._sigmas = {c: j for c, j in sigma_columns(plant).items() if c in self._places}
        self.label = layout.table.label
        self.skipped: list[int] = []
        self.handled: dict[str, list[int]] = defaultdict(list)
        self.notes: list[str] = []
        if isinstance(layout.table, Worksheet) and layout.table.unsolved:
            self.notes.append(
                f"The formulas in {listed(sorted(layout.table.unsolved), 5)} have no stored value; "
                "open the workbook in your spreadsheet, and save it."
            )
        rows: list[tuple[int, list[str]]] = []
        for row, cells in layout.rows():
            if kind := remarks.kind_of(row, cells, layout, plant, first=not rows):
                self.skipped.append(row)
                self.handled[f"Skipped as {kind}"].append(row)
            else:
                rows.append((row, cells))
        numeric = [*plant.columns, *self._sigmas]
        cells_of = ((self._cell(cells, c), c.unit) for _, cells in rows for c in numeric)
        numbers = ((sided(cell)[1], unit) for cell, unit in cells_of)
        self._notation = Notation.of(numbers, layout.table.delimiter, plant.decimal)
        self._require_chosen_words([cells for _, cells in rows])
        found = [self._experiment(row, cells) for row, cells in rows]

        ignored = set(map(folded, plant.sheet.ignore))
        spare = [index for index in layout.unused if folded(layout.name(index)) not in ignored]
        clocks = [self._places[column] for column in plant.sheet.time]
        waiting = [e.pending and not e.late for e in found]
        order = find_order(layout, rows, waiting, spare, clocks, plant.sheet.dates)
        self.history = self._in_order(found, order)
        self.experiments = [e for e in self.history if not e.left_out]
        used = {e.row for e in self.experiments if not e.pending}
        spare = [index for index in spare if index not in order.columns]
        words = labels.categories(layout, [cells for row, cells in rows if row in used], spare)
        self.pooled = {layout.name(index): counts for index, counts in words.items()}
        self.unused = [layout.name(i) for i in spare if any(at(cells, i) for _, cells in rows)]

    @property
    def measured(self) -> Any:
        """For each output, whether any row that is used has a reading of it."""
        rows = [e.results for e in self.experiments if e.results is not None]
        return np.isfinite(np.reshape(rows, (-1, len(self.plant.outputs)))).any(axis=0)

    def has_column(self, column: Column) -> bool:
        return column in self._places

    def _cell(self, cells: list[str], column: Column) -> str:
        return at(cells, self._places[column]) if column in self._places else ""

    def _require_chosen_words(self, rows: list[list[str]]) -> None:
        """Name the words that the plant file's choice leaves out, and refuse a likely slip."""
        for column, words in self.plant.sheet.only.items():
            counts = labels.tally(self._cell(cells, column) for cells in rows)
            others = {x: n for x, n in counts.items() if not labels.is_among(x, words)}
            if others:
                self.notes.append(
                    f"This advice is for {column.name} = {listed(words)}. The other words there, "
                    f"with their rows, are {labels.counted(others)}."
                )
            if others and len(others) == len(counts):
                self.notes.append(
                    f"No row has {column.name} = {listed(words)}, so the campaign begins anew; "
                    f"if that is a slip, {hint(words[0], list(others)[:50])}"
                )

    def _in_order(self, found: list[Experiment], order: Chronology) -> list[Experiment]:
        if order.doubt and self.plant.timed:
            raise ValueError(
                f"{self.label}: the order of the rows counts under {self.plant.timed}, but "
                f"{order.doubt}"
            )
        self.notes += [order.note] * bool(order.note)
        for k in order.repeats:
            self.handled["Skipped as a copy of another row, time and all"].append(found[k].row)
            self.skipped.append(found[k].row)
        if self.plant.drifts:
            for k, gap in order.gaps.items():
                found[k] = replace(found[k], unlisted=gap)
                action = "Counted the run numbers that are missing before it as steps of drift"
                self.handled[action].append(found[k].row)
        return [found[k] for k in order.order]

    def _experiment(self, row: int, cells: list[str]) -> Experiment:
        plant = self.plant
        for column, words in plant.sheet.only.items():
            if not labels.is_among(self._cell(cells, column), words):
                return self._unread(row, f"its {column.name} is not {listed(words)}")
        results = [self._cell(cells, y) for y in plant.outputs]
        failed = FAILED in map(folded, results)
        if (mark := folded(self._cell(cells, FAILED_COLUMN))) not in _YES | _NO:
            where = self._layout.where(row, self._places[FAILED_COLUMN])
            raise ValueError(f"{where}: write yes, no or nothing here, not {mark!r}")
        failed |= mark in _YES
        u = np.array([self._number(row, x, self._cell(cells, x)) for x in plant.inputs])
        c = np.array([self._number(row, x, self._cell(cells, x)) for x in plant.conditions])
        sides, readings = np.zeros((2, len(results)))
        for j, (y, cell) in enumerate(zip(plant.outputs, results, strict=True)):
            sides[j], number = sided(cell) if not is_blank(cell) else (0, cell)
            unread = failed and not meanings(number, y.unit)
            readings[j] = np.nan if unread else self._number(row, y, number, _READING)
        late = any(map(is_late, results))
        lost = bool(np.isnan(readings).all() and any(results)) and not (late or failed)
        found = Experiment(row, u, c, readings, sides, self._sigma(row, cells), failed, late, lost)
        if reason := self._unusable(found):
            self.handled[f"Left out, since {reason}"].append(row)
            return replace(found, left_out=reason)
        self._record(found)
        return found

    def _unread(self, row: int, reason: str) -> Experiment:
        self.handled[f"Left out, since {reason}"].append(row)
        groups = self.plant.inputs, self.plant.conditions, self.plant.outputs
        u, c, readings = (np.full(len(group), np.nan) for group in groups)
        sides = np.zeros(len(readings))
        return Experiment(row, u, c, readings, sides, readings, lost=True, left_out=reason)

    def _sigma(self, row: int, cells: list[str]) -> Array:
        """Return a row's own deviations. A 0 shows only a coarse display, and counts as none."""
        sigma = np.full(len(self.plant.outputs), np.nan)
        for column, j in self._sigmas.items():
            value = self._number(row, column, self._cell(cells, column), "its standard deviation")
            if value < 0:
                where = self._layout.where(row, self._places[column])
                raise ValueError(f"{where}: a standard deviation cannot be negative")
            if value > 0:
                sigma[j] = np.fmax(sigma[j], value)
        return sigma

    def _unusable(self, e: Experiment) -> str:
        plant = self.plant
        for x, value in zip(
            [*plant.inputs, *plant.conditions], [*e.input, *e.conditions], strict=True
        ):
            low, high = plant.usable(x)
            if np.isnan(value) and not (e.pending and x in plant.conditions):
                return f"it gives no {x.name}"
            if value < low or value > high:
                where = "far outside" if plant.learns else "outside"
                limits = (
                    f"{x.name} is {where} its limits, {shortest(x.lower)} to {shortest(x.upper)}"
                )
                return limits if plant.learns else f"{limits}, within which the bounds hold"
        return ""

    def _record(self, e: Experiment) -> None:
        """Say what is done with a row that is used, if it is out of the ordinary."""
        plant, actions = self.plant, []
        if e.lost:
            actions.append("Taken as a lost run, which says nothing of its input")
        elif not (e.pending or e.failed):
            for y, reading, side in zip(plant.outputs, e.readings, e.sides, strict=True):
                if np.isnan(reading):
                    actions.append(f"Used without {y.name}, which has no reading there")
                elif side:
                    limit = f"at {'most' if side < 0 else 'least'} {shortest(reading)}"
                    actions.append(f"Used with {y.name} as {limit}, give or take its noise")
            if any(not x.lower <= v <= x.upper for x, v in zip(plant.inputs, e.input, strict=True)):
                actions.append("Learned from, though just outside the inputs' limits")
        for action in actions:
            self.handled[action].append(e.row)

    def _number(self, row: int, column: Column, cell: str, wanted: str = _SETTING) -> float:
        if is_blank(cell):
            return np.nan
        try:
            return self._notation.read(cell, column.unit)
        except ValueError as error:
            advice = "" if meanings(cell, column.unit or "%") else f"; write {wanted}"
            where = self._layout.where(row, self._places[column])
            raise ValueError(f"{where}: {error}{advice}") from None

    def actions(self) -> list[str]:
        """Say in a sentence each what was done with the rows that are out of the ordinary."""
        return [f"{action}: {in_rows(rows)}." for action, rows in self.handled.items()]

    def _new_rows(self, inputs: Any, conditions: Any) -> list[NewRow]:
        plant, rows = self.plant, []
        for u in np.atleast_2d(inputs).tolist():
            cells: dict[Column, Any] = dict(zip(plant.inputs, u, strict=True))
            cells |= dict(zip(plant.conditions, map(float, conditions), strict=False))
            cells |= {column: words[0] for column, words in plant.sheet.only.items()}
            row: NewRow = [""] * len(self._layout.header)
            for column, value in cells.items():
                row[self._places[column]] = value
            rows.append(row)
        return rows

    def to_paste(self, inputs: Any, conditions: Any = ()) -> list[str]:
        """Return the rows that :meth:`append` would add, with tabs between their cells."""
        rows = self._new_rows(inputs, conditions)
        return ["\t".join(written(row, self._notation)).rstrip("\t") for row in rows]

    def append(self, u: Any, conditions: Any = ()) -> None:
        """Add a pending row for an input, or for each of several, and change nothing else.

        Raises:
            Untouched: If that cannot be promised.
        """
        for kind in (remarks.UNUSED, remarks.SUMMARY) if not self._layout.table.delimiter else ():
            if rows := self.handled.get(f"Skipped as {kind}"):
                raise Untouched(f"it has {kind} in {in_rows(rows)}")
        data = self._layout.table.extended(self._new_rows(u, conditions), self._notation)
        if read_bytes(self.path) != self._data:
            raise ValueError(f"{self.path} changed while it was being read; run the command again")
        write_atomically(self.path, data)


def empty_sheet(plant: Plant, workbook: bool = False) -> bytes:
    """Return a new file's header. A byte-order mark tells spreadsheets that a CSV is UTF-8."""
    columns = [*plant.sheet.time, *plant.sheet.only, *plant.columns, FAILED_COLUMN]
    names = plant.sheet.columns or [
        f"{c.heading} ({c.unit})" if c.unit and not c.column else c.heading for c in columns
    ]
    if workbook:
        return new_workbook(names)
    text = line([*map(as_text_cell, names)], ";" if plant.decimal == "," else ",", "\r\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
