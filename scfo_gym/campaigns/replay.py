"""Tell a new optimizer a sheet's experiments. The sheet is the whole state of a campaign."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..problems.measurement import AtLeast, AtMost
from ..shields.contradictions import Surprise, unwarned
from ..shields.optimizer import Optimizer
from .experiments import Experiment, Sheet
from .plant import Plant
from .verdicts import reworded


@dataclass
class Replay:
    """An optimizer that knows a sheet, and what it met on the way.

    Attributes:
        contradictions: Of the stated ranges, each with its row.
        surprises: Readings that a learned model did not foresee, by their rows.
        still: The last experiments that did not move the operating point.
        foreseen: For a row, the mean and bounds ``(3, functions)`` just before it was told.
    """

    optimizer: Optimizer
    contradictions: list[str] = field(default_factory=list)
    surprises: list[tuple[int, str]] = field(default_factory=list)
    still: int = 0
    foreseen: dict[int, Array] = field(default_factory=dict)


def tells(e: Experiment) -> bool:
    """Say whether anything is learned from a row."""
    return not (e.left_out or e.pending or e.lost)


def unseen_after(history: list[Experiment], ahead: int) -> dict[int, int]:
    """Return for each row that tells, how many of the runs after it tell nothing.

    Each may have run, so each is a step of drift. ``ahead`` more come after the last row.
    """
    counts = {}
    for e in reversed(history):
        if tells(e):
            counts[e.row] = ahead
        ahead += e.unlisted + (not tells(e))
    return counts


def replay(
    sheet: Sheet,
    unseen: dict[int, int],
    trust_start: bool,
    digits: int | None = None,
    foresee: int = 0,
) -> Replay:
    """Tell every row that tells anything, and keep the predictions for the last ``foresee``."""
    plant, rows = sheet.plant, list(filter(tells, sheet.history))
    points = np.array([[*e.input, *e.conditions] for e in rows])
    found = Replay(optimizer := plant.optimizer(digits, seen=points, trust_start=trust_start))
    with unwarned():
        for k, e in enumerate(rows):
            before = optimizer.operating_point
            if k >= len(rows) - foresee:
                u = e.input if plant.learns else np.clip(e.input, *optimizer.box)
                found.foreseen[e.row] = optimizer.predict(u, conditions=e.conditions)[:, 0]
            _tell(found, sheet, e, unseen[e.row] if plant.drifts else 0)
            found.still = found.still + 1 if (optimizer.operating_point == before).all() else 0
    return found


def _tell(found: Replay, sheet: Sheet, e: Experiment, unseen: int) -> None:
    optimizer, plant = found.optimizer, sheet.plant
    at, before = f"{sheet.label}, row {e.row}", len(optimizer.contradictions)
    objective, *constraints = _readings(plant, e)
    try:
        # A reading that is older than the optimizer's own count has had more time to drift.
        facts = {"conditions": e.conditions, "late": unseen, "read_back": plant.sheet.read_back}
        if not e.failed or any(x is not None for x in constraints):
            optimizer.tell(e.input, objective, constraints, **facts)  # type: ignore[arg-type]
        else:
            optimizer.tell(e.input, None, conditions=e.conditions)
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
