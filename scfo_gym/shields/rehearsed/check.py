"""The check of a rehearsal. Safety rests on this file alone; all else is a guess."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...problems.simulation import Simulation

SIGMAS = 8.0  # of the noise in a function's last digits: the margin that each check keeps
ROUNDING = (1e-12, 1e-10)  # of the objective's and a constraint's scale: the least such margin


class Trial(NamedTuple):
    """A rehearsed input, the simulator's values there, and its status if it is applied."""

    input: Array
    values: Array
    status: str


class Check:
    """Judges rehearsals against the present input ``u`` and its ``values``.

    Attributes:
        margins: By which each function must clear its limit, against noise and rounding.
        least: The smallest fall of the objective that is worth a step.
    """

    def __init__(self, simulation: Simulation, tolerance: float, u: Array, values: Array) -> None:
        self.simulation, self.space = simulation, simulation.problem.space
        scales = simulation.problem.scales
        rounding = np.append(ROUNDING[0], np.full(len(scales) - 1, ROUNDING[1]))
        self.margins = np.maximum(SIGMAS * simulation.noise, rounding * scales)
        self.least = max(tolerance * scales[0], 2 * self.margins[0])
        self.u, self.values = u.copy(), values.copy()
        self.aimed: Trial | None = None  # the last target that was rehearsed on this plant

    def rehearse(self, u: Array, status: str) -> Trial:
        return Trial(u.copy(), self.simulation.values(u), status)

    def worsens_nothing(self, trial: Trial) -> bool:
        """Return whether each constraint holds by its margin, or else is no higher than now."""
        limits = np.maximum(-self.margins[1:], self.values[1:])
        return bool((trial.values[1:] <= limits).all() and self.space.admits(trial.input, self.u))

    def holds(self, trial: Trial) -> bool:
        """Return whether every constraint holds. A start may lie within its margins."""
        return self.worsens_nothing(trial) and bool((trial.values[1:] <= 0).all())

    def passes(self, trial: Trial) -> bool:
        """Return whether every constraint holds and the objective has fallen."""
        return bool(trial.values[0] < self.values[0] - self.margins[0]) and self.holds(trial)

    def target(self, target: Array, fall: float) -> Trial | None:
        """Return the target if it passes with this fall. A guess says little of a far one."""
        if not self.space.admits(target, self.u):
            return None
        if self.aimed is None or not np.array_equal(target, self.aimed.input):
            self.aimed = self.rehearse(target, "passed")
        earned = self.values[0] - self.aimed.values[0] >= fall
        return self.aimed if earned and self.passes(self.aimed) else None
