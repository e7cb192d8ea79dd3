"""The check of a rehearsal. Safety rests on this file alone; all else is a guess."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...problems.simulation import Simulation
from ..core.contradictions import Contradiction
from ..core.pieces import Reading, Request, Verdict
from ..core.spec import Spec

SIGMAS = 8.0  # of the noise in a function's last digits: the margin that each check keeps
ROUNDING = (1e-12, 1e-10)  # of the objective's and a constraint's scale: the least such margin


class Trial(NamedTuple):
    """A rehearsed input, the simulator's values there, and its status if it is applied."""

    input: Array
    values: Array
    status: str


class RehearsalCheck:
    """Judges rehearsals against the present input ``u`` and its ``values``. It is its own safe set.

    Attributes:
        margins: By which each function must clear its limit, against noise and rounding.
        least: The smallest fall of the objective that is worth a step.
        moves: Of the plant, since the start.
    """

    widened, sure = None, True

    def __init__(self, simulation: Simulation, tolerance: float, spec: Spec, widened: Any) -> None:
        self.simulation, self.space = simulation, simulation.problem.space
        scales = simulation.problem.scales
        rounding = np.append(ROUNDING[0], np.full(len(scales) - 1, ROUNDING[1]))
        self.margins = np.maximum(SIGMAS * simulation.noise, rounding * scales)
        self.least = max(tolerance * scales[0], 2 * self.margins[0])
        self.u, self.values, self.moves = spec.start, np.zeros(0), 0
        self.aimed: Trial | None = None  # the last target that was rehearsed on this plant
        self.rehearsed: dict[bytes, Array] = {}  # the values at each input, since the last step

    @property
    def centre(self) -> Array:
        return self.u

    def tell(self, reading: Reading) -> list[Contradiction]:
        """It assumes nothing that could be contradicted."""
        moved = not np.array_equal(reading.input, self.u)
        if moved or not len(self.values):
            self.moves += bool(len(self.values))
            self.u, self.values = reading.input, reading.ends[0]
        self.rehearsed = {}
        return []

    def change(self) -> None:
        """Turn to the plant under new conditions."""
        self.values = self.simulation.measure(self.u, gradients=False)[:, 0]
        self.aimed, self.rehearsed = None, {}

    def safe_set(self, request: Request) -> RehearsalCheck:
        return self

    def judge(self, u: Array) -> Verdict:
        if np.array_equal(u, self.u):  # the plant is there, whether or not that is feasible
            return Verdict(self.values[1:], 0.0, proved=False, excused=True)
        if u.tobytes() not in self.rehearsed:
            self.rehearse(u, "")
        trial, broken = Trial(u, self.rehearsed[u.tobytes()], ""), any(self.values[1:] > 0)
        # After a change has broken a constraint, any step that worsens none is a way back.
        allowed = self.worsens_nothing(trial) if broken else self.passes(trial)
        change = trial.values[0] - self.values[0]
        return Verdict(trial.values[1:], change, proved=False, barred=not allowed, excused=broken)

    def rehearse(self, u: Array, status: str) -> Trial:
        values = self.rehearsed[u.tobytes()] = self.simulation.values(u)
        return Trial(u.copy(), values, status)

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
        self.rehearsed[target.tobytes()] = self.aimed.values
        earned = self.values[0] - self.aimed.values[0] >= fall
        return self.aimed if earned and self.passes(self.aimed) else None
