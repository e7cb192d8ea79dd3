"""Steps from a belief: the best by its guess, the best in its worst case, and projections.

The worst case over a polytope is a maximum of linear functions, so the region stays convex. It is
solved by cutting planes: each round adds the vertices that are worst at the last solution.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...kernels.jit import kernel
from ...kernels.qcqp import HIGH, LOW, Program, X, empty_program, solve
from ..room import Room
from .belief import Belief

ROUNDS, MOST_ROUNDS = 12, 32  # of cutting planes, plus two for each input, up to the second
GIVE = 1e-7  # in a known rule, since the solver needs an interior; the room takes it out again
Cut = tuple[int, Array]  # a function, and one z that it might have


@kernel
def _minimise(program: Program) -> None:
    solve(program, 0, 0.1, 0.01, 1e-12)


class Step(NamedTuple):
    offset: Array
    change: float  # of the objective, by the model that chose it
    rung: int


class Planner:
    """Chooses offsets that keep each constraint under its limit. Nothing here is a proof.

    Steps stay in the ``room`` and the record's reach, and no nearer than ``edge`` to a limit.
    The guess of each constraint stays ``depth`` below zero.
    """

    def __init__(
        self, belief: Belief, limits: Array, room: Room, edge: float = 0.0, depth: Any = 0.0
    ) -> None:
        self.belief, self.limits, self.room, self.edge = belief, limits, room, edge
        guesses = belief.fit[0].copy()
        guesses[1:, 0] += np.maximum(depth + limits, 0.0)
        self._guesses: list[Cut] = list(enumerate(guesses))
        self._cuts = list(self._guesses)

    def likely(self) -> Step:
        """Return the best step if the guess were right, on the rung that serves it best."""
        best = self._solve(self._guesses, 0)
        for rung in range(1, len(self.belief.ladder.boxes)):
            low, high = self._room(rung - 1)
            whole = self._room(-1)
            near = 1e-3 * (high - low)
            stopped = (low > whole[0]) & (best.offset < low + near)
            if not (stopped | ((high < whole[1]) & (best.offset > high - near))).any():
                break
            if (step := self._solve(self._guesses, rung)).change >= best.change:
                break
            best = step
        return best

    def certain(self, rung: int, aim: tuple[Array, float] | None = None, first: int = 0) -> Step:
        """Return the best step in the worst case, or the one nearest to a target.

        ``aim`` is that target's offset, and the level that the objective's change must reach.
        With ``first=1`` the objective is taken at its guess.
        """
        belief = self.belief
        cuts = self._cuts if first == 0 else [self._guesses[0], *(c for c in self._cuts if c[0])]
        for _ in range(min(ROUNDS + 2 * len(belief.u), MOST_ROUNDS)):
            step = self._solve(cuts, rung, aim)
            d = step.offset
            needed = belief.in_doubt(belief.u + d[None] * belief.knowledge.width)
            linear, vertices = (part[0] for part in belief.tangents(d[None], needed))
            worst = linear + 0.5 * belief.ladder.convex[rung] @ d @ d
            worst = worst if needed is None else np.where(needed[0], worst, -np.inf)
            level = step.change if aim is None else aim[1]
            allowed = np.append(level + 0.02 * abs(level) + belief.floor[0], 0.9 * self.limits)
            fresh = [
                (f, vertices[f])
                for f in (first + np.flatnonzero(worst[first:] > allowed[first:])).tolist()
                if not any(g == f and (z == vertices[f]).all() for g, z in cuts)
            ]
            if not fresh:
                break
            cuts += fresh
        return Step(d, float(worst[0]) if first == 0 else step.change, rung)

    def _room(self, rung: int) -> Array:
        whole, reach = self.belief.offset(self.room.limits), self.belief.evidence.reach
        clear = np.minimum(whole[0] + self.edge, 0.0), np.maximum(whole[1] - self.edge, 0.0)
        room = np.clip(self.belief.offset(self.belief.ladder.boxes[rung]), *clear)
        return np.clip(np.clip(room, -reach, reach), *whole)

    def _rules(self) -> tuple[Array, Array]:
        """Return the known rules as rows A·d + b ≤ 0, of unit length."""
        space = self.room.space
        rows = np.vstack([space.rules, -space.rules]) * self.belief.knowledge.width * self.room.free
        sums, length = space.rules @ self.belief.u, np.linalg.norm(rows, axis=1)
        slack = np.append(space.ends[1] - sums, sums - space.ends[0])
        kept = np.isfinite(slack) & (length > 0)
        slack = slack[kept] / length[kept]
        slack = np.minimum(slack, np.maximum(slack - self.edge, 0.0))
        return rows[kept] / length[kept, None], -slack - GIVE

    def _solve(self, cuts: list[Cut], rung: int, aim: tuple[Array, float] | None = None) -> Step:
        """Solve one program in (d, t), where t bounds the objective's linear part."""
        belief, n = self.belief, len(self.belief.u)
        which, z = np.array([f for f, _ in cuts]), np.array([z for _, z in cuts])
        curvature = belief.ladder.convex[rung]
        unit = np.abs(z[0, 1:]).sum() + np.trace(curvature[0]) + belief.floor[0]
        rules, last = self._rules(), 1 + len(cuts)
        program = empty_program(last + len(rules[1]), n + 1, dense=True)
        program.A[last:, :n], program.b[last:] = rules
        P, A, b, V = program.P[:last], program.A[:last], program.b[:last], program.vectors
        objective = which == 0
        free = self.room.free
        P[1:, :n, :n], A[1:, :n] = curvature[which] * np.outer(free, free), z[:, 1:] * free
        A[1:, n] = -unit * objective
        b[1:] = np.where(objective, 0.0, z[:, 0] - np.append(0.0, self.limits)[which])
        size = np.abs(A[1:]).sum(axis=1) + np.abs(b[1:]) + belief.floor[which]
        P[1:], A[1:], b[1:] = P[1:] / size[:, None, None], A[1:] / size[:, None], b[1:] / size
        room = self._room(rung)
        V[[LOW, HIGH], :n] = np.where(room[1] > room[0], room, [[-1.0], [1.0]])
        V[[LOW, HIGH], n] = -2.0, 2.0
        if aim is None:
            A[0, n] = 1.0
        else:
            P[0, :n, :n], A[0, :n], b[0] = np.eye(n), -aim[0], 0.5 * aim[0] @ aim[0]
            V[HIGH, n] = np.clip(aim[1] / unit, -1.9, 2.0)
        _minimise(program)
        d = np.clip(np.nan_to_num(V[X, :n]), *room)
        return Step(d, float((z[objective, 1:] @ d).max() + 0.5 * d @ curvature[0] @ d), rung)


class SlopePlanner(Planner):
    """For constraints with no curvature bound: aim by their guess, then shorten by Lemma 1."""

    def _solve(self, cuts: list[Cut], rung: int, aim: tuple[Array, float] | None = None) -> Step:
        belief = self.belief
        cuts = [cut for cut in cuts if cut[0] == 0] + self._guesses[1:]
        d = super()._solve(cuts, rung, aim).offset
        growth = np.maximum(belief.slopes[0, 1:] * d, belief.slopes[1, 1:] * d).sum(axis=1)
        slack = -belief.intervals[1:, 1, 0]
        d = d * np.clip(0.7 * slack[growth > 0] / growth[growth > 0], 0.0, 1.0).min(initial=1.0)
        slope = max(z[1:] @ d for f, z in cuts if f == 0)
        return Step(d, float(slope + 0.5 * d @ belief.ladder.convex[rung, 0] @ d), rung)
