"""Tell a new optimizer a sheet's experiments. The sheet is the whole state of a campaign."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...problems.measurement import AtLeast, AtMost
from ...shields.core.contradictions import Surprise, unwarned
from ...shields.optimizer import Optimizer
from ..describing.plant import Plant
from ..describing.quantities import Output
from ..reading.experiments import Experiment, Sheet
from .verdicts import reworded

STILL = 3  # experiments for each input, plus one, without a move before the ranges are looked at


class SuspectRow(NamedTuple):
    """A reading that the learned shield doubts; ``why`` is a key of ``SUSPICIONS``."""

    row: int
    output: Output
    why: str


@dataclass
class Replay:
    """An optimizer that knows a sheet, and what it met on the way.

    Attributes:
        told: The rows behind its ``history``.
        contradictions: Of the stated ranges, each with its row.
        surprises: Readings that a learned model did not foresee, by their rows.
        still: Under ranges, whether the operating point has long been where it is.
        foreseen: For a row, the mean and bounds ``(3, functions)`` just before it was told.
    """

    plant: Plant
    optimizer: Optimizer
    told: list[Experiment]
    contradictions: list[str] = field(default_factory=list)
    surprises: list[tuple[int, str]] = field(default_factory=list)
    still: bool = False
    foreseen: dict[int, Array] = field(default_factory=dict)

    @cached_property
    def suspects(self) -> list[SuspectRow]:
        plant = self.plant
        outputs = dict(zip(plant.function_names, (f.output for f in plant.functions), strict=True))
        found = (
            SuspectRow(self.told[x.experiment].row, outputs[x.function], x.why)
            for x in self.optimizer.suspects
        )
        return list(dict.fromkeys(found))  # a quantity with two limits is two functions


def tells(e: Experiment) -> bool:
    """Say whether anything is learned from a row."""
    return not (e.left_out or e.pending or e.lost)


def replay(sheet: Sheet, trust_start: bool, digits: int | None = None, foresee: int = 0) -> Replay:
    """Tell the rows up to the last that tells anything. Keep the last ``foresee`` predictions."""
    plant, rows = sheet.plant, list(filter(tells, sheet.history))
    points = np.array([[*e.input, *e.conditions] for e in rows])
    optimizer = plant.optimizer(digits, seen=points, trust_start=trust_start)
    found, earlier = Replay(plant, optimizer, rows), None
    long_ago = len(rows) - STILL * (1 + len(plant.inputs))
    foreseen, waited = {e.row for e in rows[max(len(rows) - foresee, 0) :]}, 0
    with unwarned():
        for e in sheet.history:
            waited += e.unlisted + (not tells(e))
            if not tells(e):
                continue
            if waited:
                optimizer.wait(waited)
            waited = 0
            if not plant.learns and long_ago >= 0 and e is rows[long_ago]:
                earlier = optimizer.operating_point
            if e.row in foreseen:
                u = e.input if plant.learns else np.clip(e.input, *optimizer.box)
                found.foreseen[e.row] = optimizer.predict(u, conditions=e.conditions)[:, 0]
            _tell(found, sheet, e)
    found.still = earlier is not None and bool((optimizer.operating_point == earlier).all())
    return found


def _tell(found: Replay, sheet: Sheet, e: Experiment) -> None:
    optimizer, plant = found.optimizer, sheet.plant
    at, before = f"{sheet.label}, row {e.row}", len(optimizer.contradictions)
    objective, *constraints = _readings(plant, e)
    try:
        optimizer.tell(
            e.input,
            objective,
            constraints,
            conditions=e.conditions,
            read_back=plant.sheet.read_back,
            sigma=None if np.isnan(e.sigma).all() else plant.of_functions(e.sigma),
        )
    except ValueError as error:
        new = optimizer.contradictions[before:]
        raise ValueError(f"{at}: {reworded(new[0], plant) if new else error}") from None
    for finding in optimizer.contradictions[before:]:
        if isinstance(finding, Surprise):
            found.surprises.append((e.row, reworded(finding, plant)))
        else:
            found.contradictions.append(f"{at}: {reworded(finding, plant)}")


def _readings(plant: Plant, e: Experiment) -> list[Any]:
    """Return what to tell of each function. Of a failed run, only a broken limit is believed."""
    readings: list[Any] = []
    values, sides = plant.values(e.readings), plant.of_functions(e.sides)
    broken = plant.broken(e.readings, e.sides)
    for f, value, side, past in zip(plant.functions, values, sides, broken, strict=True):
        if np.isnan(value) or (e.failed and not past):
            readings.append(None)
        else:
            readings.append((AtLeast if side * f.sign > 0 else AtMost)(value) if side else value)
    return readings
