"""The experiments file: a CSV or a workbook with a row for each experiment."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...files import as_text_cell, replace_unchanged
from ..describing.keys import hint
from ..describing.plant import FAILED, Plant
from ..describing.quantities import Column
from ..text import HELD_OPEN, folded, in_rows, listed, read_bytes
from . import asides, labels, remarks
from .cells import Notation, is_blank, is_late, meanings, shortest, sided
from .chronology import Chronology, find_order
from .experiment import Experiment
from .historian.trend import Trend
from .layout import FAILED_COLUMN, IF_NEW, MAX_ROWS, at, find_layout, sigma_columns
from .percentages import match_percentages
from .rows import about_sheets, sort_rows
from .samples import refuse_samples
from .tables import NewRow, Percent, Untouched, line, written
from .workbook import new_workbook

__all__ = ["MAX_ROWS", "Experiment", "Sheet", "empty_sheet"]

_YES = {FAILED, *asides.YES}
_NO = {"", "-", *asides.NO}
HAIR = 0.005  # of its range: how far past a limit a valve may read back, and count as at it
_SETTING = "the value that was applied, or remove the row"
_READING = f"the reading, n/a if there is none, or {FAILED} if the run failed"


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
        trend: The samples, if the file is a historian's export.
    """

    def __init__(self, path: str | Path, plant: Plant, tab: str = "") -> None:
        self.path, self.plant = Path(path), plant
        self.skipped: list[int] = []
        self.handled: dict[str, list[int]] = defaultdict(list)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.trend = trend = Trend(self.path, plant, tab) if plant.sheet.settle else None
        if trend:
            self.label, self.notes, self.warnings = trend.label, trend.notes, trend.warnings
            self.pooled, self.unused = trend.pooled, trend.unused
            self.history = [self._admitted(e) for e in trend.experiments]
        else:
            self._read(tab)
        self.experiments = [e for e in self.history if not e.left_out]

    def _read(self, tab: str) -> None:
        plant = self.plant
        self._data = read_bytes(self.path)
        self._layout = layout = find_layout(self.path, self._data, plant, tab)
        self._places = {column: found[0] for column, found in layout.places.items() if found}
        self._sigmas = {c: j for c, j in sigma_columns(plant).items() if c in self._places}
        self.label = layout.table.label
        ignored = set(map(folded, plant.sheet.ignore))
        spare = [index for index in layout.unused if folded(layout.name(index)) not in ignored]
        clocks = [self._places[column] for column in plant.sheet.time]
        rows = self._rows()
        self._require_chosen_words([cells for _, cells in rows])
        found = [self._experiment(row, cells, spare) for row, cells in rows]

        waiting = [e.pending and not e.late for e in found]
        order = find_order(layout, rows, waiting, spare, clocks, plant.sheet.dates)
        read = [row for row, e in zip(rows, found, strict=True) if e.results is not None]
        asides.require_measured(layout, read, order.columns, spare)
        refuse_samples(self.label, [found[k] for k in order.order], np.array(order.times), plant)
        self.history = self._in_order(found, order)
        self._name_new_columns()
        used = {e.row for e in self.history if not (e.pending or e.left_out)}
        spare = [index for index in spare if index not in order.columns]
        words = labels.categories(layout, [cells for row, cells in rows if row in used], spare)
        self.pooled = {layout.name(index): counts for index, counts in words.items()}
        self.unused = [layout.name(i) for i in spare if any(at(cells, i) for _, cells in rows)]

    def _rows(self) -> list[tuple[int, list[str]]]:
        """Return the rows that hold experiments, and keep account of the others."""
        layout, found = self._layout, sort_rows(self._layout, self.plant)
        rows, self._free = found.experiments, found.free
        self.notes += about_sheets(layout)
        self.skipped += found.others
        for row, kind in found.others.items():
            if row not in found.free:
                self.handled[f"Skipped as {kind}"].append(row)
        numeric = [*self.plant.columns, *self._sigmas]
        numbers = ((sided(self._cell(x, c))[1], c.unit) for _, x in rows for c in numeric)
        self._notation = Notation.of(numbers, layout.table.delimiter, self.plant.decimal)
        for column in filter(self.has_column, self.plant.columns):
            for row in match_percentages(layout, column, rows, self._notation.mark):
                words = f"Read a percentage of {column.name} on the scale of the other rows"
                self.handled[words].append(row)
        return rows

    def _name_new_columns(self) -> None:
        """Say what to do about an input or a condition that the oldest rows lack."""
        for x in [*self.plant.inputs, *self.plant.conditions]:
            lacks = [e.left_out == f"it gives no {x.name}" for e in self.history]
            older = self.history[: [*lacks, False].index(False)]
            if not any(e.results is not None for e in older):
                continue
            words = f"{x.name} is empty in {in_rows([e.row for e in older])}. {IF_NEW}"
            if all(e.left_out or e.pending for e in self.history):
                raise ValueError(f"{self.label}: the column {words}")
            self.warnings.append(f"The oldest rows are left out, since {words}.")

    @property
    def measured(self) -> Any:
        """For each output, whether any row that is used has a reading of it."""
        rows = [e.results for e in self.experiments if e.results is not None]
        return np.isfinite(np.reshape(rows, (-1, len(self.plant.outputs)))).any(axis=0)

    def has_column(self, column: Column) -> bool:
        return column in (self.trend.series if self.trend else self._places)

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
        if order.note:
            self.notes.append(order.note)
        for k in order.repeats:
            self.handled["Skipped as a copy of another row, time and all"].append(found[k].row)
            self.skipped.append(found[k].row)
        if self.plant.drifts:
            for k, gap in order.gaps.items():
                found[k] = replace(found[k], unlisted=gap)
                action = "Counted the run numbers that are missing before it as steps of drift"
                self.handled[action].append(found[k].row)
        return [found[k] for k in order.order]

    def _experiment(self, row: int, cells: list[str], spare: list[int]) -> Experiment:
        plant = self.plant
        if asides.is_excluded(self._layout, cells, spare):
            return self._unread(row, "it is marked as excluded")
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
        sigma = self._sigma(row, cells)
        return self._admitted(Experiment(row, u, c, readings, sides, sigma, failed, late, lost))

    def _admitted(self, e: Experiment) -> Experiment:
        """Return an experiment as it is used, and record what was done with it."""
        if self.plant.sheet.read_back and not e.left_out:
            e = self._at_its_limits(e)
        if reason := e.left_out or self._unusable(e):
            self.handled[f"Left out, since {reason}"].append(e.row)
            return replace(e, left_out=reason)
        self._record(e)
        return e

    def _at_its_limits(self, e: Experiment) -> Experiment:
        """Move an input that reads back a hair too far. What that may change counts as noise."""
        plant = self.plant
        low, high = np.array([plant.usable(x) for x in plant.inputs]).T
        off = np.abs(e.input - np.clip(e.input, low, high))
        if not (off.any() and (off <= HAIR * (high - low)).all()):
            return e
        sigma = e.sigma.copy()
        for j, y in enumerate(plant.outputs):
            if y.derivatives.slopes is not None:
                change = np.abs(y.derivatives.slopes).max(axis=0)[: len(off)] @ off
                sigma[j] = np.hypot(np.fmax(sigma[j], y.sigma.at(e.readings[j])), change)
        self.handled["Taken as at its limit, though an input reads back just past it"].append(e.row)
        return replace(e, input=np.clip(e.input, low, high), sigma=sigma)

    def _unread(self, row: int, reason: str) -> Experiment:
        groups = self.plant.inputs, self.plant.conditions, self.plant.outputs
        u, c, readings = (np.full(len(group), np.nan) for group in groups)
        sides = np.zeros(len(readings))
        unread = Experiment(row, u, c, readings, sides, readings, lost=True, left_out=reason)
        return self._admitted(unread)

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
            return self._notation.read(cell, column.unit, column.limits)
        except ValueError as error:
            advice = "" if meanings(cell.strip("()"), column.unit or "%") else f"; write {wanted}"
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
                row[self._places[column]] = Percent(value) if "%" in column.unit else value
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
        self.require_appendable()
        table = self._layout.table
        for kind in (remarks.UNUSED, remarks.SUMMARY):
            rows = self.handled.get(f"Skipped as {kind}", [])
            rows = [row for row in rows if row > max((e.row for e in self.history), default=0)]
            if rows and not table.delimiter and len(self._free) < len(np.atleast_2d(u)):
                raise Untouched(f"it has {kind} in {in_rows(rows)}")
        data = table.extended(self._new_rows(u, conditions), self._notation, self._free)
        try:
            added = replace_unchanged(self.path, self._data, data)
        except PermissionError:
            raise Untouched(f"it cannot be written: {HELD_OPEN}") from None
        if not added:
            raise ValueError(f"{self.path} changed while it was being read; run the command again")

    def require_appendable(self) -> None:
        if self.trend:
            raise ValueError(
                f"{self.path} holds a historian's samples, so no row is added to it. Leave out "
                "--append, set the inputs on the plant, and export again once it has settled"
            )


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
