"""The values-only shield's plans, by cutting planes. Nothing here is a proof.

The worst case over a polytope is a maximum of linear functions, so the region stays convex. Each
round adds the vertices that are worst at the last solution. A *cut* is a row with a function's
index and one z that it might have. The first cuts are the guesses, one for each function.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from .belief import BY_SLOPES, QUESTION, VERTEX, Sites, carry, in_doubt, most
from .jit import inlined, inner, kernel, truth, whole
from .qcqp import FINE, HIGH, LOW, Program, X, solve

LEAST, GREATEST, STEP, AIM, _INPUT = range(5)  # rows of Plan.vectors


class Plan(NamedTuple):
    """What one plan keeps to. Offsets are from the anchor, in the unit box."""

    limits: Array  # (2, n), in plant units
    free: NDArray[np.bool_]
    edge: float  # the clearance from the limits
    reach: float  # the longest move along an input
    rules: Array  # rows (b, A) with A·d + b ≤ 0
    convex: Array  # (rungs, functions, n, n)
    ceilings: Array  # what each constraint must stay under
    floor: Array  # each function's numerical noise
    by_slopes: bool  # aim by the constraints' guesses, and then shorten by Lemma 1
    vectors: Array  # (5, n)


@inner
def _room(sites: Sites, plan: Plan, rung: int, i: int) -> tuple[float, float]:
    """Return how far input ``i`` may move on a rung, down and up."""
    u, width, box = sites.inputs[0, i], sites.width[i], sites.boxes[rung]
    least, greatest = (plan.limits[0, i] - u) / width, (plan.limits[1, i] - u) / width
    clear_low = max(min(least + plan.edge, 0.0), -plan.reach)
    clear_high = min(max(greatest - plan.edge, 0.0), plan.reach)
    low = min(max((box[0, i] - u) / width, clear_low), clear_high)
    high = min(max((box[1, i] - u) / width, clear_low), clear_high)
    return min(max(low, least), greatest), min(max(high, least), greatest)


@inner
def _bent(curvature: Array, d: Array) -> float:
    total = 0.0
    for i in range(len(d)):
        for k in range(len(d)):
            total += d[i] * curvature[i, k] * d[k]
    return 0.5 * total


@inlined
def _pose(plan: Plan, cuts: Array, rung: int, guessed: bool, program: Program) -> tuple[int, float]:
    """Fill the rows of a program in (d, t), where t · unit bounds the objective's linear part.

    Returns the number of rows, and that unit.
    """
    P, A, b = program.P, program.A, program.b
    n, curvature, r = len(plan.free), plan.convex[rung], 1
    unit = plan.floor[0]
    for i in range(n):
        unit += abs(cuts[0, 2 + i]) + curvature[0, i, i]
    for c in range(len(cuts)):
        f = int(cuts[c, 0])
        if c >= len(plan.floor) and (plan.by_slopes if f else guessed):
            continue
        b[r], A[r, n] = (cuts[c, 1] - plan.ceilings[f - 1], 0.0) if f else (0.0, -unit)
        size = abs(b[r]) + abs(A[r, n]) + plan.floor[f]
        for i in range(n):
            size += abs(cuts[c, 2 + i]) * plan.free[i]
        b[r] /= size
        A[r, n] /= size
        for i in range(n):
            A[r, i] = cuts[c, 2 + i] * plan.free[i] / size
            for k in range(n):
                P[r, i, k] = curvature[f, i, k] * (plan.free[i] and plan.free[k]) / size
        r += 1
    for rule in range(len(plan.rules)):
        b[r], A[r, n] = plan.rules[rule, 0], 0.0
        for i in range(n):
            A[r, i] = plan.rules[rule, 1 + i]
            for k in range(n):
                P[r, i, k] = 0.0
        r += 1
    return r, unit


@inlined
def _shorten(sites: Sites, d: Array) -> None:
    """Keep the step to most of what each constraint's slopes allow."""
    share = 1.0
    for f in range(1, sites.slopes.shape[2]):
        growth = 0.0
        for i in range(len(d)):
            growth += max(sites.slopes[0, i, f] * d[i], sites.slopes[1, i, f] * d[i])
        if growth > 0.0:
            share = min(share, max(-0.7 * sites.ends[f, 1, 0] / growth, 0.0))
    for i in range(len(d)):
        d[i] *= share


@inlined
def _step(
    sites: Sites, plan: Plan, cuts: Array, rung: int, guessed: bool, level: float, program: Program
) -> float:
    """Solve one program, write its STEP, and return the objective's change by its cuts."""
    P, A, b, V, pairs, G, H = program
    W, n = plan.vectors, len(plan.free)
    rows, unit = _pose(plan, cuts, rung, guessed, program)
    aimed, b[0] = level == level, 0.0
    for i in range(n):
        W[LEAST, i], W[GREATEST, i] = low, high = _room(sites, plan, rung, i)
        V[LOW, i], V[HIGH, i] = (low, high) if high > low else (-1.0, 1.0)
        V[X, i], P[0, i, i], A[0, i] = 0.0, aimed, -W[AIM, i] * aimed
        b[0] += 0.5 * A[0, i] ** 2
    V[X, n], V[LOW, n], A[0, n] = 0.0, -2.0, not aimed
    V[HIGH, n] = min(max(level / unit, -1.9), 2.0) if aimed else 2.0
    solve(
        Program(P[:rows], A[:rows], b[:rows], V, pairs, G[:rows], H),
        whole(0),
        0.1,
        0.01,
        1e-12,
        FINE,
    )
    for i in range(n):
        W[STEP, i] = min(max(V[X, i] if V[X, i] == V[X, i] else 0.0, W[LEAST, i]), W[GREATEST, i])
    if plan.by_slopes:
        _shorten(sites, W[STEP])
    change = -np.inf
    for c in range(1 if guessed else len(cuts)):
        if cuts[c, 0] == 0:
            slope = 0.0
            for i in range(n):
                slope += cuts[c, 2 + i] * W[STEP, i]
            change = max(change, slope)
    return change + _bent(plan.convex[rung, 0], W[STEP])


@inlined
def _cut(
    sites: Sites, plan: Plan, cuts: Array, count: int, rung: int, guessed: bool, level: float
) -> tuple[int, float]:
    """Add a cut for each function whose worst case at STEP is too high.

    Returns the new count of cuts, and the objective's worst change unless it is ``guessed``.
    """
    d, u, functions = plan.vectors[STEP], plan.vectors[_INPUT], len(plan.floor)
    question, z, change = sites.vectors[QUESTION], sites.vectors[VERTEX], level
    for i in range(len(d)):
        u[i], question[1 + i] = sites.inputs[0, i] + d[i] * sites.width[i], d[i]
    if sites.large:
        carry(sites, u, sites.pairs[BY_SLOPES])
    for f in range(whole(guessed), functions):
        if not in_doubt(sites, f, sites.pairs[BY_SLOPES, functions + f]):
            continue
        question[0] = 1.0 if f else 0.0
        worst = most(sites, f, truth(False)) + _bent(plan.convex[rung, f], d)
        if f == 0:
            change = worst
        allowed = 0.9 * plan.ceilings[f - 1] if f else level + 0.02 * abs(level) + plan.floor[0]
        fresh = worst > allowed
        for c in range(count if fresh else 0):
            same = cuts[c, 0] == f
            for i in range(len(z)):
                same &= cuts[c, 1 + i] == z[i]
            fresh &= not same
        if fresh:
            cuts[count, 0] = f
            for i in range(len(z)):
                cuts[count, 1 + i] = z[i]
            count += 1
    return count, change


@inlined
def _stopped(sites: Sites, plan: Plan) -> bool:
    """Return whether STEP ends at an edge of its rung that the whole box does not have."""
    W, stopped = plan.vectors, False
    for i in range(W.shape[1]):
        least, greatest = _room(sites, plan, whole(-1), i)
        low, high = W[LEAST, i], W[GREATEST, i]
        stopped |= low > least and W[STEP, i] < low + 1e-3 * (high - low)
        stopped |= high < greatest and W[STEP, i] > high - 1e-3 * (high - low)
    return stopped


@kernel
def plan_step(
    sites: Sites,
    plan: Plan,
    cuts: Array,
    count: int,
    task: tuple[int, int, bool, float],
    program: Program,
) -> tuple[float, int, bool]:
    """Write a STEP from the first ``count`` cuts, and those that it adds after them.

    ``task`` is the rung; the most rounds of cutting, which is 0 to go by the guesses; whether the
    objective is taken at its guess; and the change that a step near AIM must reach, or NaN for the
    best step. Returns the objective's change, the count of cuts, and whether the rung stopped it.
    """
    rung, rounds, guessed, level = task
    change = 0.0
    for _ in range(max(rounds, 1)):
        change = _step(sites, plan, cuts[:count], rung, guessed, level, program)
        if not rounds:
            break
        before, aim = count, level if level == level else change
        count, worst = _cut(sites, plan, cuts, count, rung, guessed, aim)
        change = change if guessed else worst
        if count == before:
            break
    return change, count, _stopped(sites, plan)
