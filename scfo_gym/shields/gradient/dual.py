"""Project onto a box and a few half-spaces by Newton's method on their multipliers.

With many inputs, an active-set solver spends its time adding limits one by one. Given multipliers
λ ≥ 0 the nearest point is x(λ) = clip(aim − Aᵀλ), so all limits are settled at once, and the
concave dual function has as few variables as there are half-spaces.
"""

from __future__ import annotations

import daqp
import numpy as np
from scipy.linalg.lapack import dposv

from ...arrays import Array

ITERATIONS, HALVINGS = 25, 30
TOLERANCE = 1e-11  # of a unit row's residual
_NO_LIMIT = 1e30


def _refutes(prices: Array, pull: Array, box: Array, b: Array) -> bool:
    """Return whether every x in ``box`` breaks the rows' combination ``pull = prices @ A``."""
    least = np.minimum(pull * box[0], pull * box[1]).sum()
    return bool(least > prices @ (b + TOLERANCE))


def project(aim: Array, box: Array, A: Array, b: Array) -> Array | bool:
    """Return the x in ``box`` with Ax ≤ b that is nearest to ``aim``.

    Returns False if there is provably none, and True if it could not tell.
    """

    def at(prices: Array) -> tuple[Array, Array, Array, float]:
        pull = prices @ A
        x = np.minimum(np.maximum(aim - pull, box[0]), box[1])
        residuals, away = A @ x - b, x - aim
        return pull, x, residuals, 0.5 * away @ away + prices @ residuals

    none, limitless, ridge = np.zeros((0, len(b))), np.full(len(b), _NO_LIMIT), np.eye(len(b))
    # Where there is no such x, the multipliers of the shortest solution of Ax = b mostly prove it.
    guess = np.maximum(dposv(A @ A.T + 1e-9 * ridge, -b)[1], 0.0)
    if _refutes(guess, guess @ A, box, b):
        return False
    prices = np.zeros(len(b))
    pull, x, residuals, value = at(prices)
    for _ in range(ITERATIONS):
        worst = np.where(prices > 0, np.abs(residuals), residuals).max()
        if worst <= TOLERANCE:
            return x
        if _refutes(prices, pull, box, b):
            return False
        inner = A[:, (x > box[0]) & (x < box[1])]
        hessian = inner @ inner.T + (min(1e-4 * worst, 1e-6) + 1e-12) * ridge
        step, _, flag, _ = daqp.solve(
            hessian, -residuals, none, limitless, -prices, primal_tol=1e-14
        )
        if flag <= 0:
            break
        for _ in range(HALVINGS):
            trial = np.where(prices + step > 1e-13, prices + step, 0.0)
            found = at(trial)
            if found[3] >= value + 0.1 * residuals @ step - 1e-14 * abs(value):
                break
            step = 0.25 * step
        else:
            break
        prices, (pull, x, residuals, value) = trial, found
    return True
