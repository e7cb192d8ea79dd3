"""Put another tool's parameters and limits into the terms of ``Optimizer``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import checked
from ..problems.measurement import AtLeast, AtMost
from ..problems.noise import Noise
from ..shields.core.spec import ESTIMATE, OPTIONS

ON_GRID = 1e-9  # of a step: how far from a multiple of it a parameter's lowest value may be


class Axis(NamedTuple):
    """One input as a tool states it. A ``step`` of zero allows every value."""

    low: float
    high: float
    step: float = 0.0
    log: bool = False

    def joined(self, later: Axis) -> Axis:
        """Return the later statement, with limits that cover both."""
        return later._replace(low=min(self.low, later.low), high=max(self.high, later.high))

    def checked(self, name: str) -> Axis:
        count = self.low / self.step if self.step and self.low < self.high else 0.0
        if abs(count - round(count)) > ON_GRID:
            raise ValueError(
                f"{name} goes from {self.low:g} in steps of {self.step:g}, but the shield sets "
                "whole multiples of a step; begin at one, or tune the number of steps"
            )
        return self


class Limit(NamedTuple):
    """One end of what a reading may be: ``sign`` is 1 for at most ``value``, −1 for at least."""

    sign: float
    value: float

    def excess(self, reading: Any) -> Any:
        """Return how far a reading lies past the limit, which is the constraint that is told."""
        if isinstance(reading, AtMost | AtLeast):
            kind = AtMost if isinstance(reading, AtMost) == (self.sign > 0) else AtLeast
            return kind(self.excess(reading.value))
        return None if reading is None else self.sign * (reading - self.value)


def infinite(reading: Any) -> bool:
    """Return whether a reading is an infinity, by which a tuner's user marks a failed run."""
    return reading in (np.inf, -np.inf)


def refuse_options(options: Iterable[str], supplied: Mapping[str, str]) -> None:
    """Refuse what ``Optimizer`` does not take, and what the tool says in the ``supplied`` way."""
    for name in options:
        if name in supplied:
            raise ValueError(f"leave out the option {name}: {supplied[name]}")
        if name not in OPTIONS:
            known = ", ".join(x for x in OPTIONS if x not in supplied)
            raise TypeError(f"there is no option {name}; those of Optimizer are {known}")


def of_axes(axes: Mapping[str, Axis], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with the inputs added. A tool's own step or log scale comes first."""
    lower, upper, steps, log = map(list, zip(*axes.values(), strict=True))
    found = {**options, "lower": lower, "upper": upper, "names": list(axes)}
    if any(steps):
        given = options.get("resolution")
        given = checked("resolution", 0 if given is None else given, (len(axes),), ())
        found["resolution"] = np.where(steps, steps, given).tolist()
    if any(log):
        found["log"] = np.logical_or(log, options.get("log") or False).tolist()
    return found


def of_limits(limits: Sequence[Limit], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with a relative noise counted from each reading's own zero."""
    noise, zeros = options.get("noise"), [0.0, *(limit.excess(0.0) for limit in limits)]
    if noise is None or (isinstance(noise, str) and noise == ESTIMATE) or not any(zeros):
        return dict(options)
    noise = noise if isinstance(noise, Noise) else Noise(noise)
    return {**options, "noise": noise if np.any(noise.zero) else replace(noise, zero=zeros)}
