"""A primal-dual interior-point solver for small dense convex QCQPs. Its answer is never trusted.

With f_r(x) = b_r + A_rᵀx + ½ xᵀP_r x, it minimises f_first over a box, subject to f_r ≤ 0 for
every later row r.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import inner, kernel, vectorised
from .newton import SIZES, empty_factors, factorise, substitute

MAX_ITERATIONS = 60
FINE = 1e-8  # of the objective: the gap for an answer that is used as it stands
RESOLUTION = 1e-13  # of a row of order 1; asking for more only ruins the Newton system

# Rows of Program.vectors. The caller fills the first three; X is the start, then the answer.
LOW, HIGH, X, _STEP, _DUAL, BEST = range(6)
# Rows of Program.pairs, which has a column for each row of the program and each limit.
_SLACK, _PRICE, _RESIDUAL, _D_SLACK, _D_PRICE, _AIM, _INVERSE = range(7)


class Program(NamedTuple):
    """A QCQP, and the room to solve it in."""

    P: Array  # (rows, n, n), or diagonals as (rows, n, 1)
    A: Array  # (rows, n)
    b: Array  # (rows,)
    vectors: Array
    pairs: Array
    gradients: Array
    newton: Array


def empty_program(rows: int, n: int, dense: bool) -> Program:
    shapes = (rows, n, n if dense else 1), (rows, n), rows, (6, n), (7, rows + 2 * n), (rows, n)
    return Program._make([*[np.zeros(shape) for shape in shapes], empty_factors(rows, n, dense)])


@vectorised
def _gradients(P: Array, A: Array, x: Array, first: int, G: Array) -> None:
    dense = P.shape[2] > 1
    for r in range(max(first, 0), len(A)):
        for i in range(len(x)):
            G[r, i] = A[r, i] if dense else A[r, i] + P[r, i, 0] * x[i]
        for k in range(len(x) if dense else 0):
            share = x[k]
            if share and P[r, k, k]:  # else a convex P is zero across that row
                for i in range(len(x)):
                    G[r, i] += P[r, k, i] * share


@inner
def solve(
    program: Program, first: int, size: float, price: float, gap: float, share: float
) -> bool:
    """Solve from ``vectors[X]`` by Mehrotra's method, and return whether it converged.

    ``size`` and ``price`` guess the length of the step and the fall of the objective. The
    duality gap is closed to ``gap``, plus a ``share`` of the objective where that is negative.
    """
    P, A, b, V, S, G, H = program
    # Sizes that plainly are neither negative nor huge spare each index its test for wrapping round.
    first, rows, n = first & SIZES, A.shape[0] & SIZES, A.shape[1] & SIZES
    end = rows + 2 * n  # pairs first + 1 … rows − 1 are the rows, the rest the limits
    count, opening = end - first - 1, 0.0
    for iteration in range(MAX_ITERATIONS):
        # Values, gradients, and the residuals of the optimality conditions.
        objective = 0.0
        _gradients(P, A, V[X], first, G)
        for r in range(first, rows):
            value = b[r]
            for i in range(n):
                value += 0.5 * (A[r, i] + G[r, i]) * V[X, i]
            S[_RESIDUAL, r] = value
            if r == first:
                objective = value
        for i in range(n):
            S[_RESIDUAL, rows + i] = V[LOW, i] - V[X, i]
            S[_RESIDUAL, rows + n + i] = V[X, i] - V[HIGH, i]
        if iteration == 0:
            for r in range(first + 1, end):
                least = size * size if r < rows else size
                S[_SLACK, r] = max(-S[_RESIDUAL, r], 0.1 * least)
                S[_PRICE, r] = price / S[_SLACK, r]
        S[_PRICE, first] = 1.0
        total = prices = 0.0
        feasible = True
        for r in range(first + 1, end):
            feasible &= S[_RESIDUAL, r] <= 10 * RESOLUTION
            S[_RESIDUAL, r] += S[_SLACK, r]
            S[_INVERSE, r] = 1.0 / S[_SLACK, r]
            total += S[_SLACK, r] * S[_PRICE, r]
            prices += S[_PRICE, r]
        dual = 0.0
        for i in range(n):
            value = S[_PRICE, rows + n + i] - S[_PRICE, rows + i]
            for r in range(first, rows):
                value += S[_PRICE, r] * G[r, i]
            V[_DUAL, i] = value
            dual += abs(value)
        enough = gap + share * max(-objective, 0.0) + RESOLUTION * prices
        if not total + dual < np.inf:
            return False
        if feasible and total <= enough and dual * size <= 1e3 * enough:
            return True

        # The Newton matrix starts with the limits' terms.
        for i in range(n):
            low, high = rows + i, rows + n + i
            V[_STEP, i] = S[_PRICE, low] * S[_INVERSE, low] + S[_PRICE, high] * S[_INVERSE, high]
        for r in range(first + 1, rows):
            S[_AIM, r] = S[_PRICE, r] * S[_INVERSE, r]
        factorise(P, G, S[_PRICE], S[_AIM], first, H, V[_STEP])

        # The predictor aims at s·z = 0, the corrector at the centre that the predictor earns.
        for r in range(first + 1, end):
            S[_AIM, r] = 0.0
        # A step may go the nearer to the boundary the smaller the gap is, which saves an iteration.
        opening = max(opening, total)
        length, most = 1.0, 1.0 - min(max(total / opening, 1e-5), 0.005)
        for corrector in range(2):
            for r in range(first + 1, end):
                pull = (S[_AIM, r] + S[_PRICE, r] * S[_RESIDUAL, r]) * S[_INVERSE, r]
                S[_D_PRICE, r] = pull - S[_PRICE, r]
            for i in range(n):
                value = V[_DUAL, i] + S[_D_PRICE, rows + n + i] - S[_D_PRICE, rows + i]
                for r in range(first + 1, rows):
                    value += S[_D_PRICE, r] * G[r, i]
                V[_STEP, i] = -value
            substitute(H, first, V[_STEP])
            for i in range(n):
                S[_D_SLACK, rows + i] = -V[_STEP, i]
                S[_D_SLACK, rows + n + i] = V[_STEP, i]
            for r in range(first + 1, rows):
                value = 0.0
                for i in range(n):
                    value += G[r, i] * V[_STEP, i]
                S[_D_SLACK, r] = value
            steepest = 0.0
            for r in range(first + 1, end):
                rise = S[_D_SLACK, r]
                S[_D_PRICE, r] += S[_PRICE, r] * S[_INVERSE, r] * rise
                S[_D_SLACK, r] = -S[_RESIDUAL, r] - rise
                fall = max(-S[_D_SLACK, r] * S[_INVERSE, r], -S[_D_PRICE, r] / S[_PRICE, r])
                steepest = max(steepest, fall)
            length = most / max(steepest, most)
            if not corrector:
                centre = max((1.0 - length) ** 2 * total, 0.1 * enough) / count
                for r in range(first + 1, end):
                    S[_AIM, r] = centre - length * S[_D_SLACK, r] * S[_D_PRICE, r]
        for i in range(n):
            V[X, i] += length * V[_STEP, i]
        for r in range(first + 1, end):
            S[_SLACK, r] += length * S[_D_SLACK, r]
            S[_PRICE, r] += length * S[_D_PRICE, r]
    return False


@kernel
def solve_program(program: Program, first: int, size: float, price: float, gap: float) -> bool:
    """Do as :func:`solve` does, for a caller in Python."""
    return solve(program, first, size, price, gap, FINE)
