"""What holds a campaign back, and whether that is a reason to stop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...shields.core.suggestion import HELD_BACK, LITTLE_LEFT, Suggestion
from ..describing.plant import Plant
from ..reading.experiments import Sheet
from ..text import listed
from .replay import Replay, tells
from .summary import Summary

NEAR = 0.05  # of each input's range: how far around the operating point a gain must be ruled out
LARGE = 20.0, 0.1  # a gain is large past so many errors of a reading, and this share of all so far
LITTLE = 0.25  # of the gain so far: one can stop where at most this is left, or one reading's error
_WORDS = {**HELD_BACK, "noise": "The noise hides what is left to gain. Better readings would help."}


@dataclass(frozen=True)
class HeldBack:
    """``reason`` is as ``Suggestion.held_back`` has it, or ``"pooled"``."""

    reason: str
    culprits: list[str]
    text: str
    can_stop: bool = False


def what_holds_back(
    sheet: Sheet, run: Replay, step: Suggestion, summary: Summary, troubled: bool
) -> HeldBack | None:
    """Return what holds progress back, or None while the experiments pay.

    A ``troubled`` campaign has something to settle first, so it is never told to stop.
    """
    plant, reason = sheet.plant, step.held_back
    names = dict(zip(plant.function_names, (f.output.name for f in plant.functions), strict=True))
    culprits = list(dict.fromkeys(names.get(name, name) for name in step.culprits))
    if sheet.pooled and reason in (*LITTLE_LEFT, "bound", "doubt"):
        words = (
            f"Rows that differ in {listed(list(sheet.pooled))} are pooled, which may hide a gain."
        )
        return HeldBack("pooled", list(sheet.pooled), words)
    idle = not reason and step.status in ("probe", "held") and run.still
    if not plant.learns and (idle or reason in (*LITTLE_LEFT, "bound")):
        if wide := _too_wide(sheet, run, summary.conditions):
            return _about_ranges(plant, wide)
        if reason in ("", "bound"):  # the ranges leave little to gain nearby
            reason, culprits = "noise", []
    if reason in LITTLE_LEFT and (troubled or not summary.safe):
        return None
    if reason in LITTLE_LEFT and not _little_left(summary):
        if reason != "resolution":
            reason, culprits = "doubt", []
    elif reason in LITTLE_LEFT:
        stop = (
            f"Left to gain: {summary.left()} ({summary.left_is}). If that does not matter, you can "
            "stop, and run the plant at the operating point."
        )
        return HeldBack(reason, culprits, f"{_words(reason, culprits)} {stop}", can_stop=True)
    return HeldBack(reason, culprits, _words(reason, culprits)) if reason else None


def _words(reason: str, culprits: list[str]) -> str:
    first, stop, rest = _WORDS[reason].partition(".")
    return f"{first} ({listed(culprits)}){stop}{rest}" if culprits else _WORDS[reason]


def _little_left(summary: Summary) -> bool:
    gained = 0.0 if summary.gain is None else summary.gain.expected
    return summary.gain_left[1] <= max(LITTLE * gained, summary.best.errors[0])


def _too_wide(sheet: Sheet, run: Replay, conditions: Array) -> list[int]:
    """Return the functions whose ranges hide a large gain nearby; none if they rule one out."""
    plant, optimizer = sheet.plant, run.optimizer
    here, space = optimizer.operating_point, plant.space
    ways = np.random.default_rng(0).normal(size=(32, len(here)))
    ways *= NEAR / np.linalg.norm(ways, axis=1, keepdims=True)
    near = (space.from_unit(space.to_unit(here) + way) for way in np.vstack([ways, -ways]))
    points = np.array([here, *(x for u in near if (x := space.nearest(u)) is not None)])
    points = points[np.append(True, plant.meets_formulas(points[1:]))]
    mean, low, high = optimizer.predict(points, conditions=conditions)
    seen = np.array([plant.values(e.readings)[0] for e in sheet.history if tells(e)])
    seen, aim = seen[~np.isnan(seen)], plant.functions[0]
    if not len(seen):
        return []
    large = max(LARGE[0] * aim.output.error(seen[-1]), LARGE[1] * np.ptp(seen))
    hoped = low[:, 0] if aim.match is None else np.clip(aim.match, low[:, 0], high[:, 0])
    possible = (low[:, 1:] <= 0).all(axis=1) & (aim.cost(hoped) < aim.cost(mean[0, 0]) - large)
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
