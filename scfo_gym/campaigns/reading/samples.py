"""Tell a historian's samples from experiments, since a plant that is on its way proves nothing."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ..describing.plant import Plant
from ..text import IF_SAMPLES, lasting
from .experiment import Experiment

HELD = 8  # rows at one input, which is more than a campaign repeats as a rule
STILL = 0.01  # of its range: the most that a held input strays by its own noise
SLOWEST = 3600.0  # seconds between samples
CREEPING = 0.7  # the correlation of neighbouring rows at one input, past which they are no repeats


def refuse_samples(label: str, rows: list[Experiment], times: Array, plant: Plant) -> None:
    """Stop if the rows mostly hold their inputs, and tick like a clock or creep like a lag."""
    rows = [e for e in rows if not (e.pending or np.isnan(e.input).any())]
    if plant.sheet.settle == 0 or len(rows) < 2 * HELD or any((e.sigma > 0).any() for e in rows):
        return
    inputs = plant.space.to_unit(np.array([e.input for e in rows]))
    exact = _spells(inputs, 0.0)
    if not (_are_holds(exact, inputs) or _are_holds(_spells(inputs, STILL), inputs)):
        return
    steps = np.diff(np.unique(times))
    usual = np.median(steps) if len(steps) >= HELD else np.inf
    if usual <= 1.01 * SLOWEST and np.isclose(steps, usual, rtol=0.2).mean() > 0.7:
        sign = f"there is a row every {lasting(usual)}"
    elif _creeps(np.array([e.readings for e in rows]), exact, plant):
        sign = "the results creep from row to row"
    else:
        return
    raise ValueError(
        f"{label} seems to hold samples, and not experiments: the inputs mostly stay as they are, "
        f"and {sign}. {IF_SAMPLES}. If each row is of a settled plant, write settle = 0 there"
    )


def _spells(inputs: Array, still: float) -> list[slice]:
    """Return the runs of rows in which the inputs stay within ``still``."""
    windows = np.lib.stride_tricks.sliding_window_view(inputs, HELD, axis=0)
    held = np.r_[False, np.ptp(windows, axis=2).max(axis=1) <= still, False]
    edges = np.flatnonzero(held[1:] != held[:-1]).reshape(-1, 2)
    spells = [slice(first, last + HELD - 1) for first, last in edges]
    return [x for x in spells if np.ptp(inputs[x], axis=0).max() <= 3 * still]  # and do not crawl


def _are_holds(spells: list[slice], inputs: Array) -> bool:
    """A campaign that has converged stays at one place too, so it takes two, or all the rows."""
    places = np.array([inputs[x].mean(axis=0) for x in spells])
    several = len(spells) > 1 and np.ptp(places, axis=0).max() > STILL
    return sum(x.stop - x.start for x in spells) >= (0.4 if several else 0.95) * len(inputs)


def _creeps(readings: Array, spells: list[slice], plant: Plant) -> bool:
    if plant.drifts or plant.conditions or len(spells) < 2:  # the first two move true repeats
        return False
    rests = [np.nan_to_num(readings[x] - readings[x].mean(axis=0)) for x in spells]
    shared, whole = sum((x[1:] * x[:-1]).sum(0) for x in rests), sum((x * x).sum(0) for x in rests)
    return bool(np.any(shared > CREEPING * whole + 1e-20))
