"""The rehearsed shield: what it applies, when it holds, and how it recovers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array, checked_number
from ...pickling import Versioned
from ...problems.feasible import approach
from ...problems.simulation import Simulation
from ...problems.simulator import require_repeatable
from ..contradictions import Contradiction, Watchdog
from ..interface import Proposal, Region, Setting
from .check import Check, Trial
from .search import Search


class Rehearsed(Versioned):
    """Apply only inputs at which the simulator kept every constraint and lowered the objective.

    It plans on a guessed curvature, runs the plan on the simulator, and mends the guess where the
    run surprises it. Kinks, jumps and failures therefore cost calls, and nothing else.
    """

    method = assurance = "rehearsed"
    compiled = may_give_up = False

    def __init__(self, simulation: Simulation, progress: float, tolerance: float) -> None:
        self.simulation, self.problem = simulation, simulation.problem
        self.progress = checked_number("progress", progress, 0.0, 1.0)
        self.tolerance = checked_number("tolerance", tolerance)
        self.watchdog = Watchdog(strict=False)  # it assumes nothing that could be contradicted

    @classmethod
    def serve(cls, setting: Setting) -> Rehearsed | None:
        unbounded = setting.method == "auto" and setting.bounds is None
        if not (setting.method == "rehearsed" or unbounded):
            return None
        noise = setting.noise
        noisy = noise.relative or np.any([noise.bound, noise.sigma, setting.drift])
        if setting.simulation is None or noisy or not setting.problem.has_gradients:
            raise ValueError(
                f"a step can be rehearsed only on a simulator with no noise or drift, which "
                f"{setting.problem.name} is not here; pass bounds='learn', or give it Bounds"
            )
        return cls(setting.simulation(), setting.progress, setting.tolerance)

    @property
    def contradictions(self) -> list[Contradiction]:
        return self.watchdog.contradictions

    def begin(self, u: Array, table: Array, conditions: Array | None = None) -> None:
        self._check = Check(self.simulation, self.tolerance, u, table[:, 0])
        self._search = Search(self._check, self.progress)
        self._moves, self._settled = 0, ""  # the status with which it holds, if it does

    def observe(self, u: Array, table: Array) -> None:
        if not np.array_equal(u, self._check.u):
            self._check.u, self._check.values = u.copy(), table[:, 0].copy()
            self._moves, self._settled = self._moves + 1, ""

    def change(self, conditions: Array, read_again: Callable[[], Array]) -> None:
        check = self._check
        check.values, check.aimed = self.simulation.measure(check.u, gradients=False)[:, 0], None
        self._settled, self._search.changed = "", True

    def operating(self) -> None:
        """It always improves on the last input."""

    def lose(self, u: Array) -> None:
        """Nothing is lost: the plant is where it was."""

    def notes(self, status: str) -> dict[str, Any]:
        return {}

    def region(self) -> Region:
        return self._search.region

    def propose(self, target: Array | None) -> Proposal:
        check, space = self._check, self.problem.space
        aim = None if self.progress == 1.0 else target
        with np.errstate(all="ignore"):  # a guess may overflow, and its plan then fails
            trial = self._recover(aim) if (check.values[1:] > 0).any() else self._improve(aim)
        if trial is None:
            u, status = check.u.copy(), self._settled or "held"
            self.simulation.recall(u, check.values)
        else:
            u, status = trial.input.copy(), trial.status
            self.simulation.keep(u, trial.values)
        away = 0.0 if target is None else space.to_unit(u) - space.to_unit(target)
        return Proposal(u, status, float(trial is not None), float(np.linalg.norm(away)))

    def _improve(self, target: Array | None) -> Trial | None:
        check, problem = self._check, self.problem
        trial = None if self._settled else self._search.find(target)
        if trial is None:
            self._settled = "converged" if self._search.nothing_left else "held"
            if target is not None:  # it may lie off a plateau, or in a better basin
                trial = check.target(target, check.least)
        if trial is not None and self._moves & (self._moves + 1) == 0:
            # After 0, 1, 3, 7, … moves, see that the simulator still repeats itself.
            first, trial = trial.values, check.rehearse(trial.input, trial.status)
            require_repeatable(
                trial.input, first, trial.values, problem.scales, problem.function_names
            )
        return trial if trial is not None and check.passes(trial) else None

    def _recover(self, target: Array | None) -> Trial | None:
        """Return a feasible input, whatever its objective, after a change broke a constraint.

        Failing that, it returns one that lessens the violation and worsens no constraint.
        """
        check, space = self._check, self.problem.space
        run = self.simulation.values, self.simulation.slopes
        aim = None if target is None else space.nearest(target, check.u)
        starts = [] if aim is None else [(aim, self.simulation.values(aim))]
        for start, seen in [*starts, (check.u, check.values)]:
            if not np.isnan(seen[0]):
                u, values = approach(space, *run, start, seen, check.u, check.margins[1:])
                if check.holds(trial := Trial(u, values, "recover")):
                    return trial
        self._settled = "stranded"
        lessened = u is not check.u and check.worsens_nothing(trial)
        return trial._replace(status="stranded") if lessened else None
