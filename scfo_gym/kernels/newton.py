"""The interior-point method's linear system: diag(d) + Σ z P + Σ (z/s) ∇f ∇fᵀ, over the rows.

It is eliminated as a dense matrix, in O(n³). With diagonal P and few rows k it is a diagonal plus
k outer products, and a product of k special triangular factors solves it in O(n k²). Unlike the
Woodbury identity, that form stays stable as z/s runs to zero and infinity.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .jit import inner, vectorised

SIZES = 2**24 - 1  # a mask far above any size that Bounds allows, which shows an index not negative


def empty_factors(rows: int, n: int, dense: bool) -> Array:
    """Return room for the factors.

    A leading axis of length 1 marks the low-rank form. That is part of the array's type, so Numba
    compiles only the form in use.
    """
    return np.zeros((n, n) if dense or n <= 3 * rows else (1, n + rows, 2 * rows + 1))


@vectorised
def _add_products(H: Array, i: int, M: Array, weights: Array, first: int) -> None:
    """Add row i of Σ weight · m mᵀ, over M's rows from ``first`` on, to H's lower triangle.

    Four rows go at once, since it is reading and writing H that takes the time.
    """
    r, i = first & SIZES, i & SIZES
    while r + 4 <= len(M):
        a, b = weights[r] * M[r, i], weights[r + 1] * M[r + 1, i]
        c, d = weights[r + 2] * M[r + 2, i], weights[r + 3] * M[r + 3, i]
        for k in range(i + 1):
            H[i, k] += (a * M[r, k] + b * M[r + 1, k]) + (c * M[r + 2, k] + d * M[r + 3, k])
        r += 4
    while r < len(M):
        a = weights[r] * M[r, i]
        for k in range(i + 1):
            H[i, k] += a * M[r, k]
        r += 1


@vectorised
def factorise(P: Array, G: Array, z: Array, weights: Array, first: int, H: Array, d: Array) -> None:
    """Fill H's lower triangle, and eliminate from the last variable on. This overwrites ``d``.

    ``weights`` are z/s. The diagonal keeps each pivot's inverse. One that rounding has eaten
    freezes its variable.
    """
    if H.ndim == 3:
        _factorise_low_rank(P, G, z, weights, first, H[0], d)
        return
    n, dense, first = len(H) & SIZES, P.shape[2] > 1, first & SIZES
    for done in range(n):
        i = (n - 1 - done) & SIZES
        for k in range(i):
            H[i, k] = 0.0
        H[i, i] = d[i]
        for r in range(first, len(G)):
            price = z[r]
            if not dense:
                H[i, i] += price * P[r, i, 0]
            elif P[r, i, i]:  # else P is zero across that row, being convex
                for k in range(i + 1):
                    H[i, k] += price * P[r, i, k]
        _add_products(H, i, G, weights, first + 1)
        least = 1e-15 * H[i, i]
        _add_products(H, i, H, d, i + 1)  # past i, d holds minus the pivots' inverses
        H[i, i] = 1.0 / H[i, i] if H[i, i] > least else 0.0
        d[i] = -H[i, i]


@inner
def substitute(H: Array, first: int, x: Array) -> None:
    """Solve for ``x`` in place, after :func:`factorise`."""
    if H.ndim == 3:
        _substitute_low_rank(H[0], first, x)
        return
    for p in range(len(x) - 1, 0, -1):
        share = x[p] * H[p, p]
        for i in range(p):
            x[i] -= share * H[p, i]
    for p in range(len(x)):
        value = x[p]
        for i in range(p):
            value -= H[p, i] * x[i]
        x[p] = value * H[p, p]


@vectorised
def _factorise_low_rank(
    P: Array, G: Array, z: Array, weights: Array, first: int, H: Array, d: Array
) -> None:
    """Add one outer product after another: D + w ppᵀ = L D' Lᵀ, with L[i, j] = p_i β_j for i > j.

    Row i of H keeps each factor's p_i, then each β_i, then the pivot. The last rows are scratch:
    for each factor, its running sums against the later gradients, and what is left of its w.
    """
    rows, n = G.shape
    first, last = max(first, 0), 2 * rows
    for r in range(rows):
        for s in range(rows):
            H[n + r, s] = 0.0
        H[n + r, last] = weights[r]
    for i in range(n):
        pivot, here = d[i], H[i]
        for r in range(first, rows):
            pivot += z[r] * P[r, i, 0]
            here[r] = G[r, i]
        for r in range(first + 1, rows):
            sums, p = H[n + r], here[r]
            grown = pivot + sums[last] * p * p
            here[rows + r] = beta = sums[last] * p / grown
            sums[last] *= pivot / grown
            pivot = grown
            for s in range(r + 1, rows):
                here[s] -= p * sums[s]
                sums[s] += beta * here[s]
        here[last] = pivot


@inner
def _substitute_low_rank(H: Array, first: int, x: Array) -> None:
    """Solve for ``x`` in place, after :func:`_factorise_low_rank`."""
    n, rows = len(x), len(H) - len(x)
    for r in range(first + 1, rows):
        total = 0.0
        for i in range(n):
            x[i] -= H[i, r] * total
            total += H[i, rows + r] * x[i]
    for i in range(n):
        x[i] /= H[i, 2 * rows]
    for r in range(rows - 1, first, -1):
        total = 0.0
        for i in range(n - 1, -1, -1):
            x[i] -= H[i, rows + r] * total
            total += H[i, r] * x[i]
