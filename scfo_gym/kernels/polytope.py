"""Bound a linear function over a small polytope, with a certificate.

A dual simplex method finds weights for the polytope's rows. The bound is then worked out from the
weights in closed form, so it holds whatever the simplex method did.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .jit import inner, whole

# Rows of the work array below the basis inverse: for each row of the basis its index, side (±1),
# right-hand side and weight; then scratch.
_INDEX, _SIDE, _RIGHT, _WEIGHT, _ALPHA, _ZERO = range(-6, 0)


@inner
def _certify(rows: Array, ends: Array, c: Array, W: Array, extra: int, side: float) -> float:
    """Return Σ weight·right + max of (c − Σ weight·row)ᵀz over the box: a bound on cᵀz.

    Row ``extra``, on its ``side``, joins the basis with weight 1; a side of 0 leaves it out.
    """
    size = len(c)
    bound = side * ends[int(side > 0), extra] if side else 0.0
    scale = abs(bound)
    for k in range(size):
        bound += W[_WEIGHT, k] * W[_RIGHT, k]
        scale += abs(W[_WEIGHT, k] * W[_RIGHT, k])
    for i in range(size):
        residual = c[i] - side * rows[extra, i]
        terms = abs(residual)
        for k in range(size):
            term = W[_WEIGHT, k] * W[_SIDE, k] * rows[int(W[_INDEX, k]), i]
            residual -= term
            terms += abs(term)
        bound += max(residual * ends[0, i], residual * ends[1, i])
        scale += terms * max(abs(ends[0, i]), abs(ends[1, i]))
    return bound + 2.3e-16 * (size + 2) * scale


@inner
def support(rows: Array, ends: Array, c: Array, z: Array, W: Array) -> float:
    """Return a bound on cᵀz and write a z that attains it; NaN if the polytope proves empty.

    It is the z with ``ends[0] ≤ rows @ z ≤ ends[1]``, whose first rows are I. ``W`` is room to work
    in, ``(size + 6, size)``.
    """
    size = len(c)
    for k in range(size):  # the box's best corner is a dual feasible start
        side = 1.0 if c[k] >= 0.0 else -1.0
        for i in range(size):
            W[k, i] = side if i == k else 0.0
        W[_INDEX, k], W[_SIDE, k], W[_WEIGHT, k] = k, side, abs(c[k])
        W[_RIGHT, k] = side * ends[int(side > 0), k]
    worst = whole(0)
    for _ in range(20 * size):
        for i in range(size):
            z[i] = 0.0
            for k in range(size):
                z[i] += W[k, i] * W[_RIGHT, k]
        violation, side = 0.0, 0.0
        for r in range(len(rows)):
            value = terms = 0.0
            for i in range(size):
                value += rows[r, i] * z[i]
                terms += abs(rows[r, i] * z[i])
            excess = max(value - ends[1, r], ends[0, r] - value) - 1e-13 * terms
            if excess > violation:
                violation, worst, side = excess, r, 1.0 if value > ends[1, r] else -1.0
        if violation <= 1e-12:
            break
        largest = 0.0
        for k in range(size):
            W[_ALPHA, k] = 0.0
            for i in range(size):
                W[_ALPHA, k] += side * rows[worst, i] * W[k, i]
            largest = max(largest, abs(W[_ALPHA, k]))
        leaving, ratio = -1, np.inf
        for k in range(size):
            if W[_ALPHA, k] > 1e-11 * largest and W[_WEIGHT, k] < ratio * W[_ALPHA, k]:
                leaving, ratio = k, W[_WEIGHT, k] / W[_ALPHA, k]
        if leaving < 0:  # by Farkas's lemma, weights that bound 0ᵀz below zero prove it empty
            bound = _certify(rows, ends, c, W, worst, 0.0)
            for k in range(size):
                W[_WEIGHT, k] = max(-W[_ALPHA, k], 0.0)
            return np.nan if _certify(rows, ends, W[_ZERO], W, worst, side) < 0.0 else bound
        for i in range(size):
            W[leaving, i] /= W[_ALPHA, leaving]
        for k in range(size):
            if k != leaving:
                W[_WEIGHT, k] = max(W[_WEIGHT, k] - ratio * W[_ALPHA, k], 0.0)
                for i in range(size):
                    W[k, i] -= W[_ALPHA, k] * W[leaving, i]
        W[_INDEX, leaving], W[_SIDE, leaving], W[_WEIGHT, leaving] = worst, side, ratio
        W[_RIGHT, leaving] = side * ends[int(side > 0), worst]
    return _certify(rows, ends, c, W, worst, 0.0)
