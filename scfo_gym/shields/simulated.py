"""The shield for a simulator with no bounds: it plans on a guess, and rehearses each step."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from ..arrays import Array, checked_number
from ..problems.simulation import Simulation
from .checks.rehearsal import RehearsalCheck
from .core.pieces import Method, Region
from .core.spec import Spec
from .driver import Driver
from .interface import Proposal, Setting
from .planners.quasi_newton.planner import QuasiNewtonPlanner
from .planners.quasi_newton.search import Search
from .stepping import Stepwise


class Rehearsed(Stepwise):
    """Apply only inputs at which the simulator kept every constraint and lowered the objective.

    It plans on a guessed curvature, runs the plan on the simulator, and mends the guess where the
    run surprises it. Kinks, jumps and failures therefore cost calls, and nothing else.
    """

    may_give_up = False

    def __init__(
        self, simulation: Simulation, progress: float = 0.25, tolerance: float = 1e-9
    ) -> None:
        self.simulation, self.problem = simulation, simulation.problem
        problem, space = self.problem, self.problem.space
        options = {"function_names": problem.function_names, **space.options()}
        spec = Spec(problem.lower, problem.upper, problem.start, None, progress=progress, **options)
        check: Any = partial(RehearsalCheck, simulation, checked_number("tolerance", tolerance))
        self._driver = Driver(spec, Method(check, self._planner, replays=False))

    @classmethod
    def serve(cls, setting: Setting) -> Rehearsed | None:
        unbounded = setting.method == "auto" and setting.bounds is None
        if not (setting.method == "rehearsed" or unbounded):
            return None
        noisy = "noise" in setting.facts or "drift" in setting.facts
        if setting.simulation is None or noisy or not setting.problem.has_gradients:
            raise ValueError(
                f"a step can be rehearsed only on a simulator with no noise or drift, which "
                f"{setting.problem.name} is not here; pass bounds='learn', or give it Bounds"
            )
        options = setting.used(("progress", "tolerance"), "the rehearsed shield")
        return cls(setting.simulation(), **options)

    @property
    def _check(self) -> RehearsalCheck:
        return cast(RehearsalCheck, self._driver.check)

    def _planner(self, check: RehearsalCheck, safe: RehearsalCheck) -> QuasiNewtonPlanner:
        return QuasiNewtonPlanner(self._search, check)

    def begin(
        self, u: Array, table: Array, conditions: Array | None = None, **details: Any
    ) -> None:
        super().begin(u, table)
        self._search = Search(self._check, self._driver.spec.progress)

    def change(self, conditions: Array, read_again: Callable[[], Array]) -> None:
        self._check.change()
        self._search.settled, self._search.changed = "", True
        self._driver.reconsider()

    def propose(self, target: Array | None, hold: Any = None) -> Proposal:
        proposal, check, space = super().propose(target), self._check, self.problem.space
        if np.array_equal(u := proposal.input, check.u):
            self.simulation.recall(u, check.values)
        else:  # the rehearsal is the experiment
            self.simulation.keep(u, check.rehearsed[u.tobytes()])
        away = 0.0 if target is None else space.to_unit(u) - space.to_unit(target)
        fall = check.values[0] - check.rehearsed.get(u.tobytes(), check.values)[0]
        return proposal._replace(correction=float(np.linalg.norm(away)), fall=float(fall))

    def operating(self) -> None:
        """It always improves on the last input."""

    def lose(self, u: Array) -> None:
        """Nothing is lost: the plant is where it was."""

    def region(self) -> Region:
        return self._search.region
