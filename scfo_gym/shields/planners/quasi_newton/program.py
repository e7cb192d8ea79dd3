"""Plan a step on the guess, as the certified method does: the best step, then the projection."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....arrays import Array
from ....kernels.qcqp import HIGH, LOW, X, empty_program, solve_program
from ...core.threads import on_one_thread
from .guess import Guess

KEEP = 0.02  # the share of each constraint's slack that a plan leaves
ADDED = 8  # constraints that join a program at once, and as many as there are inputs
ROUNDS = 4  # of the convex-concave procedure, which stops once a round gains less than GAIN
GAIN = 1.15
DENSE = 2e7  # entries of curvature in one program; past that, plans use its diagonal


@dataclass(frozen=True, eq=False)
class StepLimits:
    """The steps d of the unit box that a plan may take: low ≤ d ≤ high and rows·d ≤ ends."""

    low: Array
    high: Array
    rows: Array
    ends: Array


class StepProgram:
    """Solves programs on the constraints that matter. The rehearsal sees all of them anyway.

    Attributes:
        near: Which functions are in the programs. One joins when a plan would break it.
    """

    def __init__(self, margins: Array) -> None:
        self.margins = margins
        self.near = np.arange(len(margins)) == 0

    def slack(self, guess: Guess) -> Array:
        """Return how far each constraint may rise in a plan; the objective's entry is unused."""
        room = -guess.values
        return np.maximum(np.minimum((1 - KEEP) * room, room - 2 * self.margins), 0.0)

    def trim(self, guess: Guess, step: Array) -> None:
        """Leave out the constraints that ``step`` comes nowhere near."""
        self.near[1:] &= (guess.rise(step) > 0.3 * self.slack(guess))[1:]

    @on_one_thread
    def best(self, guess: Guess, room: StepLimits) -> Array:
        """Return the step with the largest fall of the objective's guess.

        A program must be convex, so each concave part is replaced by its tangent at the last
        answer, which lies above it. Each round of that can only do better than the last.
        """
        step, fall = np.zeros(len(room.low)), 0.0
        for _ in range(ROUNDS):
            further = self._solve(guess, room, None, 0.0, step)
            before, fall = fall, -guess.rise(further)[0]
            step = further if fall > before else step
            if not (fall > GAIN * before and (guess.weights < 0)[self.near].any()):
                break
        return step

    @on_one_thread
    def project(
        self, guess: Guess, room: StepLimits, aim: Array, level: float, best: Array
    ) -> Array:
        """Return the step nearest ``aim`` with a change of at most ``level``, as ``best`` has."""
        return self._solve(guess, room, aim, level, best)

    def _solve(
        self, guess: Guess, room: StepLimits, aim: Array | None, level: float, start: Array
    ) -> Array:
        slack = self.slack(guess)
        slack[0] = level
        while True:
            step = _program(guess, room, np.flatnonzero(self.near), slack, aim, start)
            rise = guess.rise(step)
            broken = np.flatnonzero((rise > slack) & ~self.near)
            if not len(broken):
                return step
            soonest = np.argsort(slack[broken] / rise[broken])
            self.near[broken[soonest[: ADDED + len(step)]]] = True


def _program(
    guess: Guess,
    room: StepLimits,
    functions: np.ndarray,
    slack: Array,
    aim: Array | None,
    start: Array,
) -> Array:
    """Solve one program. Row 0 is the distance to ``aim``, then come the functions and the room."""
    n, last = len(start), 1 + len(functions)
    dense = n > 1 and last * n * n <= DENSE
    program = empty_program(last + len(room.rows), n, dense)
    P, A, b, V = program.P, program.A, program.b, program.vectors
    (weights, terms), identity = guess.parts(functions), np.eye(n) if dense else np.ones((n, 1))
    factors = np.sqrt(weights.clip(0))[..., None] * terms
    P[1:last] = factors.transpose(0, 2, 1) @ factors if dense else (factors**2).sum(1)[..., None]
    P[1:last] += guess.ridge[functions, None, None] * identity
    tilt = ((weights.clip(None, 0) * (terms @ start))[:, None] @ terms)[:, 0]
    A[1:last], b[1:last] = guess.slopes[functions] + tilt, -slack[functions] - 0.5 * tilt @ start
    sizes = np.abs(A[1:last]).sum(axis=1) + np.abs(b[1:last]) + np.finfo(float).tiny ** 0.25
    P[1:last] /= sizes[:, None, None]
    A[1:last] /= sizes[:, None]
    b[1:last] /= sizes
    A[last:], b[last:] = room.rows, -room.ends
    V[LOW], V[HIGH], V[X] = room.low, room.high, 0.0 if aim is None else 0.7 * start
    if aim is None:
        solved = solve_program(program, 1, 0.1, 0.01, 1e-13)
    else:
        P[0], A[0], b[0] = identity, -aim, 0.5 * aim @ aim
        length = float(np.linalg.norm(start))
        fall = length * (float(np.linalg.norm(aim)) + length)
        solved = solve_program(program, 0, min(length, abs(b[1]) ** 0.5), 0.2 * fall, 1e-7 * fall)
    usable = solved or (aim is None and np.isfinite(V[X]).all())
    return np.clip(V[X], room.low, room.high) if usable else start
