"""Between plant units and what an agent sees: actions and observations."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from .jit import inner, kernel

CEILING = 20.0  # of an observation's entries; the inverse hyperbolic sine of 2.4e8


@kernel
def to_input(box: Array, action: Array, u: Array) -> bool:
    """Map an action onto the box, clipping it, and return whether it was finite."""
    for i in range(len(u)):
        if not abs(action[i]) < np.inf:
            return False
    for i in range(len(u)):
        x = box[0, i] + 0.5 * (action[i] + 1.0) * (box[1, i] - box[0, i])
        u[i] = box[1, i] if action[i] >= 1.0 else min(max(x, box[0, i]), box[1, i])
    return True


@kernel
def to_action(middle: Array, half: Array, u: Array, action: NDArray[np.float32]) -> None:
    for i in range(len(u)):
        action[i] = (u[i] - middle[i]) / half[i]


@inner
def _squash(x: float) -> float:
    size = abs(x)  # asinh, by a formula that is quicker and exact to float32
    size = math.log(size + math.sqrt(size * size + 1.0)) if size > 1e-4 else size
    return math.copysign(min(size, CEILING), x)


@kernel
def observe(
    box: Array,
    scales: Array,
    reference: float,
    u: Array,
    table: Array,
    slopes: int,
    out: NDArray[np.float32],
) -> float:
    """Write the observation of ``table``, with so many ``slopes`` a row; return the violation."""
    n, functions = len(u), len(table)
    for i in range(n):
        width = box[1, i] - box[0, i]
        out[i] = 2.0 * (u[i] - box[0, i]) / width - 1.0 if width > 0.0 else 0.0
    cost = 0.0
    for f in range(functions):
        unit = 1.0 / scales[f]
        out[n + f] = _squash((table[f, 0] - (reference if f == 0 else 0.0)) * unit)
        if f > 0 and table[f, 0] > 0.0:
            cost += table[f, 0] * unit
        for i in range(slopes):
            slope = table[f, 1 + i] * 0.5 * (box[1, i] - box[0, i]) * unit
            out[n + functions + f * n + i] = _squash(slope)
    return cost


@kernel
def admit(box: Array, u: Array, target: Array, table: Array) -> bool:
    """Clip ``target`` to the box, and return whether ``u`` lies in it and all is finite."""
    sound = True
    for i in range(len(u)):
        sound &= box[0, i] <= u[i] <= box[1, i] and abs(target[i]) < np.inf
        target[i] = min(max(target[i], box[0, i]), box[1, i])
        for f in range(len(table)):
            sound &= abs(table[f, 0]) < np.inf and abs(table[f, 1 + i]) < np.inf
    return sound
