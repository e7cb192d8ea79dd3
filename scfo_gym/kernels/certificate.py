"""The closed-form check. No input leaves the shield, but a repeat, without passing it here."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .jit import inner, kernel, truth, whole
from .newton import SIZES
from .state import (
    CORRECTION,
    CURRENT,
    EXTRA,
    GAIN,
    HELD,
    NEXT,
    PROJECTION,
    REFUGE,
    RETREAT,
    ROUNDING,
    STATUS,
    TARGET,
    Known,
    State,
)

KEEP = 0.01  # the share of each constraint's slack that a certified step leaves


@inner
def bend(curvature: Array, extra: float, box: Array, u: Array, v: Array) -> float:
    """Return ½ dᵀQd for d = v − u, with the watchdog's ``extra`` on Q's unit-box diagonal."""
    n, columns = curvature.shape
    total, blocked = 0.0, n - n % 4 if columns > 1 else 0
    for i in range(0, blocked & SIZES, 4):  # four sums side by side take a third of the time
        a = b = c = d = 0.0
        for k in range(n):
            move = v[k] - u[k]
            a, b = a + curvature[i, k] * move, b + curvature[i + 1, k] * move
            c, d = c + curvature[i + 2, k] * move, d + curvature[i + 3, k] * move
        total += a * (v[i] - u[i]) + b * (v[i + 1] - u[i + 1])
        total += c * (v[i + 2] - u[i + 2]) + d * (v[i + 3] - u[i + 3])
    for j in range(n):
        move = v[j] - u[j]
        if move != 0.0:
            row = extra * move / (box[1, j] - box[0, j]) ** 2
            for k in range(columns if j >= blocked else 0):
                row += curvature[j, k] * (v[k] - u[k] if columns > 1 else move)
            total += row * move
    return 0.5 * total


@inner
def shorten(
    known: Known, state: State, plant: int, curvature: Array, gain: float, rules: tuple[bool, float]
) -> float:
    """Write u + K·(projection − u) to NEXT for a K ≤ ``gain`` that passes, and return K, or 0.

    ``rules`` says whether curvature bounds the constraints (else slopes do), and the most that
    the objective may change. The check is made on the rounded input that will really be applied.
    """
    quadratic, most = rules
    U, table, functions = state.inputs[plant], state.table[plant], state.functions[plant]
    u, v = U[CURRENT], U[NEXT]
    cut = 1e-12
    for _ in range(24):
        moved = False
        for i in range(len(u)):
            x = U[PROJECTION, i] if gain == 1.0 else u[i] + gain * (U[PROJECTION, i] - u[i])
            x = min(max(x, known.box[0, i]), known.box[1, i])
            v[i] = np.float32(x) if known.single else x
            moved |= v[i] != u[i]
        passed = moved
        for f in range(len(table)):
            if not passed or (f == 0 and most == np.inf):
                continue
            rise = size = 0.0
            if f == 0 or quadratic:  # Lemma 2, with the gradient's error at its worst
                for i in range(len(u)):
                    d = v[i] - u[i]
                    rise += table[f, 1 + i] * d + known.errors[f, 1 + i] * abs(d)
                    size += abs(table[f, 1 + i] * d)
                rise += max(bend(curvature[f], functions[EXTRA, f], known.box, u, v), 0.0)
            else:  # Lemma 1
                for i in range(len(u)):
                    rise += state.lipschitz[plant, f - 1, i] * abs(v[i] - u[i])
            # Either measurement, this one or the next, may be off by the allowance.
            margin = 2.0 * functions[ROUNDING, f] + 1e-14 * size
            if f == 0:
                passed = rise <= min(most, -margin)
            else:
                kept = KEEP * table[f, 0] if quadratic else 0.0
                passed = table[f, 0] + rise <= min(kept, -margin)
        if passed:
            return gain
        gain *= 1.0 - cut
        cut = min(10.0 * cut, 0.5)
    return 0.0


@kernel
def conclude(known: Known, state: State, plant: int, status: int, gain: float) -> int:
    """Record a decision. With no gain it repeats a feasible input, the current one if it can."""
    U = state.inputs[plant]
    distance = 0.0
    for i in range(U.shape[1]):
        if gain == 0.0:
            U[NEXT, i] = U[PROJECTION, i] = U[REFUGE if status == RETREAT else CURRENT, i]
        if known.box[1, i] > known.box[0, i]:
            distance += ((U[NEXT, i] - U[TARGET, i]) / (known.box[1, i] - known.box[0, i])) ** 2
    state.outcome[plant, GAIN] = gain
    state.outcome[plant, CORRECTION] = np.sqrt(distance)
    state.flags[plant, STATUS] = status
    return status


@kernel
def check_again(known: Known, state: State, curvature: Array, status: int) -> int:
    """Put a PROJECTION that was moved after a certified decision through the check."""
    gain = shorten(known, state, whole(0), curvature, 1.0, (truth(True), 0.0))
    return conclude(known, state, whole(0), status if gain > 0.0 else HELD, gain)
