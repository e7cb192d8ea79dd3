"""The user's word that the start is safe: when a sheet's own rows overrule it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ..describing.quantities import Function
from ..reading.cells import shortest
from ..reading.experiments import Experiment, Sheet
from ..text import in_rows
from .replay import tells
from .verdicts import its_limit

BESIDE = 0.01  # of each input's range


@dataclass(frozen=True)
class Standing:
    """How far the start can be relied on.

    Attributes:
        doubt: What its readings say against it, if anything. It then counts as any other row.
        accused: The limit that they are past.
        unread: Whether its first readings leave out a constraint, as one that was added later.
    """

    doubt: str = ""
    accused: Function | None = None
    unread: bool = False

    @property
    def trusted(self) -> bool:
        return not (self.doubt or self.unread)


def standing(sheet: Sheet) -> Standing:
    plant = sheet.plant
    told = [
        e
        for e in filter(tells, sheet.history)
        if (plant.values(e.readings)[1:] > 0).any() or not e.failed
    ]
    exact = [e for e in told if plant.is_start(e.input)]
    rows = exact or _beside(sheet, told)
    if not rows:
        return Standing()
    values = np.array([plant.values(e.readings) for e in rows])
    signs = np.array([f.sign for f in plant.functions])
    sides = np.array([plant.of_functions(e.sides) for e in rows]) * signs
    for j, f in enumerate(plant.functions[1:], 1):
        # "At most x" speaks against no limit. Under drift, a later reading is of another plant.
        read = np.flatnonzero(~np.isnan(values[:, j]) & (sides[:, j] >= 0))
        read = read[: 1 if f.output.drift or plant.conditions else None]
        if len(read) and max(values[read[0], j], values[read, j].mean()) >= 0:
            read = read if values[read, j].mean() >= 0 else read[:1]
            return Standing(_doubt(f, [rows[k] for k in read], values[read, j]), f)
    if not exact:
        return Standing()
    first = np.where(sides[0] > 0, np.nan, values[0])
    return Standing(unread=bool(np.isnan(first[1:]).any()))


def _beside(sheet: Sheet, rows: list[Experiment]) -> list[Experiment]:
    """Return the rows so near the start that they speak for it, while it has none of its own."""
    space, start = sheet.plant.space, sheet.plant.start
    if start is None:
        return []
    reach = BESIDE * space.stretch(start) + [u.setting_error for u in sheet.plant.inputs]
    return [e for e in rows if (np.abs(e.input - start) <= reach).all()]


def _doubt(f: Function, rows: list[Experiment], values: Array) -> str:
    mean = shortest(float(f"{f.reading(values.mean()):.6g}"))
    if rows[1:]:
        mean += " on average"
    return (
        f"in {in_rows([e.row for e in rows])}, {f.output.name} reads {mean} against {its_limit(f)}"
    )
