"""What holds a campaign back, and whether that is a reason to stop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...shields.optimizer import Suggestion
from ..describing.plant import Plant
from ..reading.experiments import Sheet
from ..text import listed
from .replay import Replay, tells

STILL = 3  # experiments for each input, plus one, without a move before the bounds are looked at
NEAR = 0.05  # of each input's range: how far around the operating point a gain must be ruled out
LARGE = 20.0, 0.1  # a gain is large past so many errors of a reading, and this share of all so far
_STOP = "If that is enough, you can stop, and run the plant at the operating point."
_WORDS = {
    "noise": "What is left to gain nearby is smaller than the noise{of}. {stop}",
    "limit": "The best input nearby lies on a limit{of}; only moving that would gain more. {stop}",
    "resolution": "What is left to gain lies between the settings that can be made. {stop}",
    "optimum": "No input nearby is likely to be better. {stop}",
    "bound": "A better input is likely, but the model{of} is too unsure to call it safe. More "
    "experiments or better readings would help.",
    "violations": "The limit{of} broke repeatedly, so the model cannot be trusted near it. Narrow "
    "the inputs' limits, or give max_step, before you go on.",
}


@dataclass(frozen=True)
class HeldBack:
    """``reason`` is as ``Suggestion.held_back`` has it, or ``"pooled"``."""

    reason: str
    culprits: list[str]
    text: str


def what_holds_back(
    sheet: Sheet, run: Replay, step: Suggestion, conditions: Array
) -> HeldBack | None:
    """Return what holds progress back, or None while the experiments pay."""
    plant, reason = sheet.plant, step.held_back
    names = dict(zip(plant.function_names, (f.output.name for f in plant.functions), strict=True))
    culprits = list(dict.fromkeys(names.get(name, name) for name in step.culprits))
    if sheet.pooled and reason:
        words = (
            f"Rows that differ in {listed(list(sheet.pooled))} are pooled, which may hide a gain."
        )
        return HeldBack("pooled", list(sheet.pooled), words)
    idle = step.status in ("probe", "held") and run.still >= STILL * (1 + len(plant.inputs))
    if not plant.learns and (reason or idle):
        if wide := _too_wide(sheet, run, conditions):
            return _about_ranges(plant, wide)
        if reason in ("", "bound"):  # the ranges leave little to gain, whatever holds it back
            reason, culprits = "noise", []
    if not reason:
        return None
    of = f" of {listed(culprits)}" if culprits else ""
    return HeldBack(reason, culprits, _WORDS[reason].format(of=of, stop=_STOP))


def _too_wide(sheet: Sheet, run: Replay, conditions: Array) -> list[int]:
    """Return the functions whose ranges hide a large gain nearby; none if they rule one out."""
    plant, optimizer = sheet.plant, run.optimizer
    here, space = optimizer.operating_point, plant.space
    ways = np.random.default_rng(0).normal(size=(32, len(here)))
    ways *= NEAR / np.linalg.norm(ways, axis=1, keepdims=True)
    near = (space.from_unit(space.to_unit(here) + way) for way in np.vstack([ways, -ways]))
    points = np.array([here, *(x for u in near if (x := space.nearest(u)) is not None)])
    mean, low, high = optimizer.predict(points, conditions=conditions)
    seen = np.array([plant.values(e.readings)[0] for e in sheet.history if tells(e)])
    seen, objective = seen[~np.isnan(seen)], plant.outputs[0]
    if not len(seen):
        return []
    error = objective.noise.at(seen[-1]) + objective.sigma.at(seen[-1])
    large = max(LARGE[0] * error, LARGE[1] * np.ptp(seen))
    possible = (low[:, 1:] <= 0).all(axis=1) & (low[:, 0] < mean[0, 0] - large)
    if not possible.any():
        return []
    blocked = ((high > 0) & (low <= 0))[possible].mean(axis=0) >= 0.5
    blocked[0] = np.median((high - low)[possible, 0]) > large or not blocked[1:].any()
    return [int(j) for j in np.flatnonzero(blocked)]


def _about_ranges(plant: Plant, functions: list[int]) -> HeldBack:
    outputs = dict.fromkeys(plant.functions[j].output for j in functions)
    parts = []
    for y in outputs:
        ranges = {"slope": y.derivatives.slopes, "curvature": y.derivatives.seconds}
        keys = [
            key for key, ends in ranges.items() if ends is not None and np.ptp(ends, axis=0).any()
        ]
        parts.append(f"the {' and '.join(keys or ['noise'])} of {y.name}")
    return HeldBack(
        "bound",
        [y.name for y in outputs],
        f"Wide ranges hold the steps back: {listed(parts, 5, 80)}. Much may be left to gain. "
        'Narrow them if you safely can, or remove them and choose bounds = "learn".',
    )
