"""Plan on a simulator: what to apply, when to hold, and how to recover."""

from __future__ import annotations

import numpy as np

from ....arrays import Array
from ....problems.feasible import approach
from ....problems.simulator import require_repeatable
from ...checks.rehearsal import RehearsalCheck, Trial
from ...core.pieces import Choice
from .search import Search


class QuasiNewtonPlanner:
    """Plans one step with a ``search`` that lasts the episode.

    A plan mends the search's guess, so it is kept: asking again gives the same input.
    """

    def __init__(self, search: Search, check: RehearsalCheck) -> None:
        self._search, self._check, self.simulation = search, check, check.simulation
        self.problem = check.simulation.problem
        self._plans: dict[bytes | None, Choice] = {}

    def plan(self, target: Array | None, progress: float) -> Choice:
        check, aim = self._check, None if progress == 1.0 else target
        if (key := None if aim is None else aim.tobytes()) not in self._plans:
            with np.errstate(all="ignore"):  # a guess may overflow, and its plan then fails
                trial = self._recover(aim) if (check.values[1:] > 0).any() else self._improve(aim)
            held = Choice(check.u, self._search.settled or "held")
            self._plans[key] = held if trial is None else Choice(trial.input, trial.status, 1.0)
        return self._plans[key]

    def nearest(self) -> None:
        """The present input always passes."""

    def gain_left(self) -> tuple[float, float]:
        """A guess bounds nothing."""
        return 0.0, np.inf

    def _improve(self, target: Array | None) -> Trial | None:
        check, problem = self._check, self.problem
        trial = None if self._search.settled else self._search.find(target)
        if trial is None and not self._search.interrupted:
            self._search.settled = "converged" if self._search.nothing_left else "held"
            if target is not None:  # it may lie off a plateau, or in a better basin
                trial = check.target(target, check.least)
        if trial is not None and check.moves & (check.moves + 1) == 0:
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
        self._search.settled = "stranded"
        lessened = u is not check.u and check.worsens_nothing(trial)
        return trial._replace(status="stranded") if lessened else None
