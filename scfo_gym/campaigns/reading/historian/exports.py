"""Read a historian's exports into a series for each tag, a few thousand rows at a time."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....arrays import Array
from ...describing.plant import Plant
from ...describing.quantities import Column
from ...text import folded, trimmed
from .. import labels, remarks
from ..cells import Notation, sided
from ..layout import at, heading, tidy
from ..tables import letters
from ..units import same_unit
from ..workbook import Worksheet
from .chunks import Cells, chunks
from .header import TAG, UNIT, VALUE, Export
from .stamps import Stamps
from .values import EMPTY, Quality, Unreadable, Values

GLIMPSES = 2000  # rows; after so many, only one is kept of each chunk


@dataclass(frozen=True)
class Series:
    """The samples of one tag. A bad one is NaN, and times are in seconds."""

    times: Array
    values: Array
    sides: NDArray[np.int8]
    rows: NDArray[np.int32]

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, which: Any) -> Series:
        return Series(self.times[which], self.values[which], self.sides[which], self.rows[which])

    @classmethod
    def joined(cls, parts: Sequence[Series]) -> Series:
        return cls(*(np.concatenate([getattr(x, f.name) for x in parts]) for f in fields(cls)))

    @property
    def good(self) -> Series:
        bad = np.isnan(self.values)
        return self[~bad] if bad.any() else self

    def between(self, start: float, end: float) -> Series:
        return self[self.times.searchsorted(start) : self.times.searchsorted(end, "right")]


class Reader:
    """One pass over one export.

    Attributes:
        parts: For each tag that is found, its samples, whose stamps are still to be resolved.
        clocks: For each of them, its column of times.
        quality: The marks in each column of qualities.
        others: The file's other tags.
        timeless: Rows that have values and no time.
        glimpses: A few rows from all over the file.
    """

    def __init__(self, export: Export, plant: Plant) -> None:
        self.export, self.plant, self.layout = export, plant, export.layout
        self.parts: dict[Column, list[Series]] = defaultdict(list)
        self.clocks: dict[Column, Stamps] = {}
        self.others: dict[str, None] = {}
        self.timeless: list[int] = []
        self.glimpses: list[list[str]] = []
        self._wanted = [*plant.columns, *plant.sheet.only]
        self._codes: dict[str, int] = {}
        places = [export.places[VALUE]] if export.long else list(export.places.values())
        self._stamps = {x: self._new_stamps(x) for x in set(map(export.clock_of, places))}
        self._marks = {i: k for i in places if (k := export.quality_of(i)) is not None}
        self.quality = {
            k: Quality(self.layout.name(k), [at(x, k) for x in export.top])
            for k in set(self._marks.values())
        }
        self.used = {*export.places.values(), *self.quality, *(k for x in self._stamps for k in x)}
        delimiter = self.layout.table.delimiter
        numbers = ((sided(at(cells, k))[1], "") for cells in export.top for k in places)
        notation = Notation.of(numbers, delimiter, plant.decimal)
        self.values = {x: Values(notation, x, bool(delimiter)) for x in plant.columns}
        if isinstance(self.layout.table, Worksheet):
            self.layout.table.require_calculated(places)
        for first, cells in chunks(export):
            self._read(first, cells)
            if not export.long:
                step = 40 if len(self.glimpses) < GLIMPSES else len(cells[0])
                self.glimpses += (tidy([*x]) for x in zip(*(x[::step] for x in cells), strict=True))

    def _new_stamps(self, clock: tuple[int, ...]) -> Stamps:
        name = self.layout.name(clock[0])
        where = f"{self.layout.table.label}, column {letters(clock[0])} ({name})"
        return Stamps(where, name, [" ".join(at(x, k) for k in clock) for x in self.export.top])

    def _read(self, first: int, cells: Cells) -> None:
        stamps = {}
        for clock, reader in self._stamps.items():
            texts = cells[clock[0]]
            if clock[1:]:  # a workbook may store a midnight with the date
                days = (day.removesuffix(" 00:00:00") for day in texts)
                texts = list(map(" ".join, zip(days, cells[clock[1]], strict=True)))
            stamps[clock] = reader.read(texts)
            for k in np.flatnonzero(np.isnan(stamps[clock])).tolist():
                self._without_time(first + k, tidy([x[k] for x in cells]), clock)
        good = {k: quality.good(cells[k]) for k, quality in self.quality.items()}
        for column, index, which, texts in self._tags(cells, stamps):
            if column in self.values:
                try:
                    values, sides = self.values[column].read(texts)
                except Unreadable as error:
                    where = self.layout.where(first + which[error.index], index)
                    raise ValueError(f"{where}: {error}") from None
            else:
                values, sides = self._chosen(column, texts), np.zeros(len(texts), np.int8)
            if index in self._marks:
                values[~good[self._marks[index]][which] & (values != EMPTY)] = np.nan
            clock = self.export.clock_of(index)
            part = Series(stamps[clock][which], values, sides, (first + which).astype(np.int32))
            self.parts[column].append(part[values != EMPTY])
            self.clocks[column] = self._stamps[clock]

    def _tags(
        self, cells: Cells, stamps: dict[tuple[int, ...], Array]
    ) -> Iterator[tuple[Column, int, Any, list[str]]]:
        """Yield each tag with its column's index, and its rows of the chunk with their cells."""
        places = self.export.places
        if not self.export.long:
            for column, index in places.items():
                which = np.flatnonzero(~np.isnan(stamps[self.export.clock_of(index)]))
                texts = cells[index]
                whole = len(which) == len(texts)
                yield column, index, which, texts if whole else [texts[k] for k in which.tolist()]
            return
        tags, (times,) = cells[places[TAG]], stamps.values()
        self._codes |= {tag: self._code(tag) for tag in sorted(set(tags) - set(self._codes))}
        codes = np.fromiter(map(self._codes.__getitem__, tags), int, len(tags))
        codes[np.isnan(times)] = -1
        values = np.array(cells[places[VALUE]], object)
        units = np.array(cells[places[UNIT]], object) if UNIT in places else None
        for code, column in enumerate(self._wanted):
            if len(which := np.flatnonzero(codes == code)):
                if units is not None:
                    self._require_units(column, set(units[which]))
                yield column, places[VALUE], which, values[which].tolist()

    def _code(self, tag: str) -> int:
        column, unit = heading(tag, {folded(x.heading): x for x in self._wanted})
        if column is None:
            self.others[trimmed(tag)] = None
            return -1
        self._require_units(column, {unit})
        return self._wanted.index(column)

    def _require_units(self, column: Column, units: set[str]) -> None:
        for unit in map(trimmed, units):
            if unit and column.unit and not same_unit(unit, column.unit):
                raise ValueError(
                    f"{self.layout.table.label}: the plant file gives {column.name} in "
                    f"{column.unit!r}, not {unit!r}; convert its values, or correct the unit"
                )

    def _chosen(self, column: Column, cells: list[str]) -> Array:
        """Return 1 where a column of words has one of those that the plant file chooses."""
        words = self.plant.sheet.only[column]
        among = {x: labels.is_among(trimmed(x), words) if trimmed(x) else EMPTY for x in set(cells)}
        return np.array([among[cell] for cell in cells], float)

    def _without_time(self, row: int, found: list[str], clock: tuple[int, ...]) -> None:
        """Skip a row of units, headings or totals, and refuse one whose time cannot be read."""
        time = " ".join(found[k] for k in clock).strip()
        ours = (k for k in self.export.places.values() if self.export.clock_of(k) == clock)
        if not (written := [found[k] for k in ours if found[k]]):
            return
        if any(map(labels.is_number, written)):
            if re.search(r"\d", time):
                raise ValueError(
                    f"{self.layout.where(row, clock[0])}: {time[:60]!r} is not a time that can be "
                    "read; write it as 2026-03-14 08:30"
                )
            self.timeless.append(row)
        elif not self.export.long:
            remarks.kind_of(row, found, self.layout, self.plant, first=False)
