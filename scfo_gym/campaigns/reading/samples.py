"""Tell a historian's samples from experiments, since a plant that is on its way proves nothing."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ..describing.plant import Plant
from ..text import IF_SAMPLES, lasting
from .experiment import Experiment

HELD = 8  # rows at one input, which is more than a campaign repeats as a rule
STILL = 0.01  # of its range: the most that an input's own noise moves it from row to row
SLOWEST = 3600.0  # seconds between samples
CREEPING = 0.7  # the correlation of neighbouring rows at one input, past which they are no repeats


def refuse_samples(label: str, rows: list[Experiment], times: Array, plant: Plant) -> None:
    """Stop if the rows mostly hold their inputs, and tick like a clock or creep like a lag."""
    rows = [e for e in rows if not (e.pending or np.isnan(e.input).any())]
    if plant.sheet.settle == 0 or len(rows) < 2 * HELD or any((e.sigma > 0).any() for e in rows):
        return
    low, high = plant.space.box
    moves = (np.abs(np.diff([e.input for e in rows], axis=0)) > STILL * (high - low)).any(axis=1)
    spells = np.split(np.array([e.readings for e in rows]), 1 + np.flatnonzero(moves))
    spells = [x for x in spells if len(x) >= HELD]
    # A campaign that has converged ends in one such spell, too.
    if sum(map(len, spells)) < (0.6 if spells[1:] else 0.95) * len(rows):
        return
    steps = np.diff(np.unique(times))
    usual = np.median(steps) if len(steps) >= HELD else np.inf
    if usual <= 1.01 * SLOWEST and np.isclose(steps, usual, rtol=0.2).mean() > 0.7:
        sign = f"there is a row every {lasting(usual)}"
    elif _creeps(rows, plant):
        sign = "the results creep from row to row"
    else:
        return
    raise ValueError(
        f"{label} seems to hold samples, and not experiments: the inputs mostly stay as they are, "
        f"and {sign}. {IF_SAMPLES}. If each row is of a settled plant, write settle = 0 there"
    )


def _creeps(rows: list[Experiment], plant: Plant) -> bool:
    if plant.drifts or plant.conditions:  # which move the results of true repeats
        return False
    moves = np.diff([e.input for e in rows], axis=0).any(axis=1)
    spells = np.split(np.array([e.readings for e in rows]), 1 + np.flatnonzero(moves))
    rests = [np.nan_to_num(x - x.mean(axis=0)) for x in spells if len(x) >= HELD]
    shared, whole = sum((x[1:] * x[:-1]).sum(0) for x in rests), sum((x * x).sum(0) for x in rests)
    return len(rests) > 1 and bool(np.any(shared > CREEPING * whole + 1e-20))
