"""The arithmetic of the paper's three methods; ``shields.paper.projection`` solves their QP."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .certificate import bend, conclude, shorten
from .jit import kernel, truth, whole
from .state import (
    CURRENT,
    EXTRA,
    FILTERED,
    HELD,
    PASSED,
    PROJECTED,
    PROJECTION,
    ROUNDING,
    TARGET,
    Known,
    State,
)

FREE = 1e30  # a limit that the QP solver reads as none

# Rows of a projection's ``vectors``, which have a column for each input, then each function.
LINEAR, UPPER, LOWER, METRIC, EPSILON, DELTA = range(6)


@kernel
def pose(known: Known, state: State, level: float, rows: Array, vectors: Array) -> int:
    """Pose the projection with ε and δ multiplied by ``level``, in steps divided by METRIC.

    Returns 1 if the target already satisfies it, -1 if one row alone makes it infeasible, else 0.
    """
    U, table = state.inputs[0], state.table[0]
    n = U.shape[1]
    for i in range(n):
        vectors[LINEAR, i] = (U[CURRENT, i] - U[TARGET, i]) / vectors[METRIC, i]
        vectors[LOWER, i] = (known.box[0, i] - U[CURRENT, i]) / vectors[METRIC, i]
        vectors[UPPER, i] = (known.box[1, i] - U[CURRENT, i]) / vectors[METRIC, i]
    verdict = 1
    for f in range(len(table)):
        delta = level * vectors[DELTA, n + f] * known.scales[f]
        active = f == 0 or table[f, 0] >= -level * vectors[EPSILON, n + f] * known.scales[f]
        norm = at_target = lowest = 0.0
        for i in range(n):
            slope = table[f, 1 + i] * vectors[METRIC, i]
            rows[f, i] = slope = slope if known.box[1, i] > known.box[0, i] else 0.0
            norm += slope * slope
            at_target -= slope * vectors[LINEAR, i]
            lowest += min(slope * vectors[LOWER, i], slope * vectors[UPPER, i])
        norm = np.sqrt(norm) if norm > 0.0 else 1.0
        for i in range(n):  # unit rows, so that the solver's tolerance means the same for all
            rows[f, i] /= norm
        vectors[LOWER, n + f], vectors[UPPER, n + f] = -FREE, FREE
        if active and delta > 0.0:
            vectors[UPPER, n + f] = -delta / norm
            if lowest > -delta:
                return -1
            if at_target > -delta:
                verdict = 0
    return verdict


@kernel
def accept(known: Known, state: State, rows: Array, vectors: Array, x: Array) -> bool:
    """Write the solver's answer to PROJECTION if its residuals are small beside δ."""
    U, n = state.inputs[0], len(x)
    for f in range(len(rows)):
        value = 0.0
        for i in range(n):
            value += rows[f, i] * min(max(x[i], vectors[LOWER, i]), vectors[UPPER, i])
        if not value <= 0.999 * vectors[UPPER, n + f]:
            return False
    for i in range(n):
        value = U[CURRENT, i] + x[i] * vectors[METRIC, i]
        U[PROJECTION, i] = min(max(value, known.box[0, i]), known.box[1, i])
    return True


@kernel
def filter_step(known: Known, state: State, curvature: Array, descend: bool) -> int:
    """Move towards PROJECTION by the paper's gain, then check the result."""
    U, table, functions = state.inputs[0], state.table[0], state.functions[0]
    u, aim = U[CURRENT], U[PROJECTION]
    gain = 1.0
    for j in range(len(table) - 1):
        # g(u + K·step) < g(u) + K·Σ κ|step|, so K ≤ slack / growth keeps g below zero. A sliver
        # of slack is left, since a gain of zero would be for ever.
        growth = 0.0
        for i in range(len(u)):
            growth += state.lipschitz[0, j, i] * abs(aim[i] - u[i])
        slack = (-table[1 + j, 0] - 2.0 * functions[ROUNDING, 1 + j]) * (1.0 - 1e-8)
        if growth > 0.0:
            gain = min(gain, slack / growth)
    slope, untouched = 0.0, True
    for i in range(len(u)):
        slope += table[0, 1 + i] * (aim[i] - u[i])
        untouched &= aim[i] == U[TARGET, i]
    if descend:
        quadratic = 2.0 * bend(curvature[0], functions[EXTRA, 0], known.box, u, aim)
        if quadratic > 0.0:
            gain = min(gain, -1.99 * slope / quadratic)
    plant, rules = whole(0), (truth(False), 0.0 if descend else np.inf)
    gain = shorten(known, state, plant, curvature, gain, rules) if gain > 0.0 else 0.0
    status = PROJECTED if not untouched else PASSED if gain == 1.0 else FILTERED
    return conclude(known, state, plant, status if gain > 0.0 else HELD, gain)
