"""The values-only shield's best guess, by weighted least squares. It steers, and proves nothing."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Indices
from .belief import BENDS, QUESTION, STEEPEST, VERTEX, Sites, bend
from .jit import inlined, inner, kernel

WIDE = 20.0  # slopes that are known less well than to ± this many scales are guessed within it


@kernel
def pool(
    tables: tuple[Array, ...], sites: Indices, variance: Array, drift: Array, now: int, out: Array
) -> None:
    """Write a guess of each value at ``sites`` and its variance, which is infinite if unread.

    It is the mean of the readings, or the latest alone where drift makes that the better one.
    """
    counts, sums, doubts, times, latest, visits = tables
    for s in range(len(sites)):
        for f in range(len(drift)):
            k = sites[s]
            count = counts[k, f]
            single = variance[f] + (doubts[k, f] / count) ** 2 / 3
            pooled = single / count + (drift[f] * (now - times[k, f] / count)) ** 2 / 3
            fresh = single + (drift[f] * (now - visits[k, 1])) ** 2 / 3
            if fresh < pooled and not np.isnan(latest[k, f]):
                out[0, s, f], out[1, s, f] = latest[k, f], fresh
            else:
                out[0, s, f], out[1, s, f] = sums[k, f] / count, pooled if count else np.inf


@inner
def _likely_bend(sites: Sites, u: Array, out: Array) -> None:
    """Write a guess of each ½ dᵀH d and then of its error, filling in for unknown ends."""
    bend(sites, u, out)
    functions, usual = len(out) // 2, 0.0
    for i in range(len(u)):
        usual += 0.5 * sites.vectors[QUESTION, 1 + i] ** 2
    for f in range(functions):
        low, high = out[f], out[functions + f]
        high = high if high == high else usual
        low = low if low == low else min(high, 0.0) - usual
        out[f], out[functions + f] = 0.5 * (low + high), 0.5 * (high - low)


@kernel
def likely_bends(sites: Sites, inputs: Array, out: Array) -> None:
    for p in range(len(inputs)):
        _likely_bend(sites, inputs[p], out[p])


@inner
def _absorb(R: Array, right: Array, row: Array, value: float, spread: float, work: Array) -> None:
    """Rotate the equation row · z = value ± spread into the triangular system R z = right."""
    for i in range(len(row)):
        work[i] = row[i] / spread
    value /= spread
    for i in range(len(row)):
        if work[i]:
            length = np.sqrt(R[i, i] ** 2 + work[i] ** 2)
            cosine, sine = R[i, i] / length, work[i] / length
            for k in range(i, len(row)):
                a, b = R[i, k], work[k]
                R[i, k], work[k] = cosine * a + sine * b, cosine * b - sine * a
            right[i], value = cosine * right[i] + sine * value, cosine * value - sine * right[i]


@inlined
def _invert(R: Array, right: Array) -> None:
    """Solve R z = right, and invert R, both in place."""
    for i in range(len(R) - 1, -1, -1):
        pivot = 1.0 / R[i, i]
        for k in range(i + 1, len(R)):
            right[i] -= R[i, k] * right[k]
        right[i] *= pivot
        for k in range(len(R) - 1, i, -1):
            total = 0.0
            for j in range(i + 1, k + 1):
                total += R[i, j] * R[j, k]
            R[i, k] = -pivot * total
        R[i, i] = pivot


@inlined
def _draw_in(rows: Array, ends: Array, centre: Array, z: Array) -> None:
    """Where ``z`` breaks a site's row, draw it towards a ``centre`` that breaks none."""
    share = farthest = 0.0
    for r in range(len(z), len(rows)):
        at = to = 0.0
        for i in range(len(z)):
            at += rows[r, i] * z[i]
            to += rows[r, i] * centre[i]
        over = at - min(max(at, ends[0, r]), ends[1, r])
        if over and at != to:
            share = max(share, 1.5 * over / (at - to))
    for i in range(len(z)):
        farthest = max(farthest, abs(centre[i]))
    for i in range(len(z) if farthest <= 0.01 * STEEPEST else 0):
        z[i] += min(share, 1.0) * (centre[i] - z[i])


@kernel
def fit(sites: Sites, means: Array, variances: Array, middle: Array, z: Array, root: Array) -> None:
    """Write each function's likely ``z`` and a square root of its covariance, over zeros."""
    (functions, size), work, bends = z.shape, sites.vectors[VERTEX], sites.pairs[BENDS]
    for f in range(functions):
        for i in range(1, size):
            low, high = sites.slopes[0, i - 1, f], sites.slopes[1, i - 1, f]
            if high - low > 2.0 * WIDE:
                low, high = -WIDE, WIDE
            root[f, i, i] = 1.0 / (0.5 * (high - low) + 1e-9)
            z[f, i] = 0.5 * (low + high) * root[f, i, i]
    for s in range(len(means)):
        _likely_bend(sites, sites.inputs[s], bends)
        for f in range(functions):
            spread = np.sqrt(variances[s, f] + bends[functions + f] ** 2)
            _absorb(root[f], z[f], sites.rows[size + s], means[s, f] - bends[f], spread, work)
    for f in range(functions):
        _invert(root[f], z[f])
        _draw_in(sites.rows, sites.ends[f], middle[f], z[f])
