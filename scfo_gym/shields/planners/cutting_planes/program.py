"""Steps from a belief: the best by its guess, the best in its worst case, and projections."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array
from ....kernels.cuts import AIM, STEP, Plan, plan_step
from ....kernels.qcqp import Program, empty_program
from ...checks.ranges.belief import Belief
from ...checks.ranges.safe_set import ProvedSafeSet
from ...core.domain import Domain

ROUNDS, MOST_ROUNDS = 12, 32  # of cutting planes, plus two for each input, up to the second
GIVE = 1e-7  # in a known rule, since the solver needs an interior; the domain takes it out again
SHORTER = np.array([1.0, 0.99, 0.9, 0.75, 0.5, 0.25, 0.1])  # the shares of a step that are tried


class Move(NamedTuple):
    offset: Array
    change: float  # of the objective, by the model that chose it
    rung: int
    cuts: Array | None = None  # that it was planned by; see kernels/cuts.py


def along(safe: ProvedSafeSet, step: Move) -> Array:
    """Return the settings at each share of a step in ``SHORTER``."""
    belief = safe.belief
    inputs = belief.u + SHORTER[:, None] * step.offset * belief.knowledge.width
    low, high = belief.ladder.boxes[step.rung]
    return safe.settable(np.minimum(np.maximum(inputs, low), high))


class CuttingPlanes:
    """Chooses offsets that keep each constraint under its limit. Nothing here is a proof.

    Steps stay in the ``domain`` and the record's reach, and no nearer than ``edge`` to a limit.
    The guess of each constraint stays ``depth`` below zero. For constraints with no curvature
    bound, ``by_slopes`` aims by their guess, and then shortens the step by Lemma 1.
    """

    def __init__(
        self,
        belief: Belief,
        limits: Array,
        domain: Domain,
        edge: float = 0.0,
        depth: Any = 0.0,
        by_slopes: bool = False,
    ) -> None:
        self.belief, self.limits, self.domain, self.edge = belief, limits, domain, edge
        functions, size = belief.fit[0].shape
        self._guesses = np.empty((functions, 1 + size))
        self._guesses[:, 0], self._guesses[:, 1:] = range(functions), belief.fit[0]
        self._guesses[1:, 1] += np.maximum(depth + limits, 0.0)
        self._plan = Plan(
            limits=domain.limits,
            free=domain.free,
            edge=edge,
            reach=belief.evidence.reach,
            rules=self._rules(),
            convex=belief.ladder.convex,
            ceilings=limits,
            floor=belief.floor,
            by_slopes=by_slopes,
            vectors=np.zeros((5, size - 1)),
        )

    def likely(self) -> Move:
        """Return the best step if the guess were right, on the rung that serves it best."""
        cuts, program = self._guesses, self._program(len(self._guesses))
        best, stopped = self._solve(cuts, len(cuts), (0, 0, True, np.nan), program)
        for rung in range(1, len(self.belief.ladder.boxes) if stopped else 0):
            step, stopped = self._solve(cuts, len(cuts), (rung, 0, True, np.nan), program)
            if step.change >= best.change:
                break
            best = step
            if not stopped:
                break
        return best

    def certain(
        self,
        after: Move | None = None,
        aim: tuple[Array, float] | None = None,
        guessed: bool = False,
    ) -> Move:
        """Return the best step in the worst case, or the one nearest to a target.

        It starts from the rung and the cuts of the step that it comes ``after``, and else takes the
        whole box. ``aim`` is that target's offset, and the level that the objective's change must
        reach. If ``guessed``, the objective is taken at its guess.
        """
        belief, level = self.belief, np.nan
        known = self._guesses if after is None or after.cuts is None else after.cuts
        rung = len(belief.ladder.boxes) - 1 if after is None else after.rung
        rounds = min(ROUNDS + 2 * len(belief.u), MOST_ROUNDS)
        cuts = np.empty((len(known) + rounds * len(belief.floor), known.shape[1]))
        cuts[: len(known)] = known
        if aim is not None:
            self._plan.vectors[AIM], level = aim
        task = rung, rounds, guessed, float(level)
        return self._solve(cuts, len(known), task, self._program(len(cuts)))[0]

    def _program(self, cuts: int) -> Program:
        return empty_program(1 + cuts + len(self._plan.rules), 1 + len(self.belief.u), dense=True)

    def _solve(
        self, cuts: Array, count: int, task: tuple[int, int, bool, float], program: Program
    ) -> tuple[Move, bool]:
        change, count, stopped = plan_step(
            self.belief.arrays, self._plan, cuts, count, task, program
        )
        return Move(self._plan.vectors[STEP].copy(), change, task[0], cuts[:count]), stopped

    def _rules(self) -> Array:
        """Return the known rules as rows (b, A) with A·d + b ≤ 0, and A of unit length."""
        space, curved, u = self.domain.space, self.domain.curved, self.belief.u
        if not self.domain.ruled:
            return np.zeros((0, 1 + len(u)))
        rows, sums = np.vstack([space.rules, -space.rules]), space.rules @ u
        slack = np.append(space.ends[1] - sums, sums - space.ends[0])
        if curved is not None:  # by their tangents; the domain pulls a step back onto them
            rows, slack = np.vstack([rows, curved.slopes(u)]), np.append(slack, -curved(u[None]))
        rows = rows * self.belief.knowledge.width * self.domain.free
        length = np.linalg.norm(rows, axis=1)
        kept = np.isfinite(slack) & (length > 0)
        slack = slack[kept] / length[kept]
        slack = np.minimum(slack, np.maximum(slack - self.edge, 0.0))
        return np.column_stack([-slack - GIVE, rows[kept] / length[kept, None]])
