"""The best step by a model, as a smooth program for SciPy's SLSQP. Nothing here is a check."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ...arrays import Array
from .check import Check

DIFFERENCE = 1e-4  # the step for slopes, as a share of the expected length
ITERATIONS = 12  # plus two for each input
ACCURACY = 1e-4  # as a share of what the objective changes over that length


def descend(
    check: Check, rows: Callable[[Array], Array], begin: Array, length: float, far: bool = False
) -> Array:
    """Return the offset that minimises the first column of ``rows``, with the others below zero.

    ``rows`` takes rows of inputs. The search begins at the offset ``begin``, expects to move
    about ``length``, and stays within the check's reach unless it may go ``far``.
    """
    room, chart, free = check.room, check.chart, check.room.free
    space, moves = room.space, length * np.eye(len(begin))[free]
    low, high = (check.limits[:, free] - begin[free]) / length
    ends = np.where(np.isfinite(space.ends), space.ends, np.nan)
    rules = np.vstack([space.rules, -space.rules]), np.append(-ends[1], ends[0])
    kept = np.isfinite(rules[1]) & np.append(space.equalities | True, ~space.equalities)
    kept &= rules[0][:, free].any(axis=1)
    equal = np.append(space.equalities, space.equalities & False)[kept]
    seen: dict[bytes, Array] = {}

    def table(x: Array) -> Array:
        """Return each function's value at ``x``, and then its slopes."""
        if (key := x.tobytes()) not in seen:
            steps = np.where(x + DIFFERENCE > high, -DIFFERENCE, DIFFERENCE)
            offsets = begin + np.vstack([x, x + np.diag(steps)]) @ moves
            inputs = chart.inputs(offsets)
            reach = np.full(len(inputs), -1.0) if far else check.stretched(offsets) - 1.0
            sums = inputs @ rules[0][kept].T + rules[1][kept]
            values = np.clip(np.column_stack([rows(inputs), reach, sums]), -1e150, 1e150)
            values[1:] = (values[1:] - values[0]) / steps[:, None]
            seen[key] = np.nan_to_num(values)
        return seen[key]

    origin = np.zeros(len(moves))
    first = table(origin)
    sizes = np.linalg.norm(first[1:], axis=0) + 1e-300
    sizes[1:] += 0.1 * np.abs(first[0, 1:])
    sizes[0] += 1e-12 * abs(first[0, 0])
    equal = np.append(np.zeros(len(sizes) - len(equal), bool), equal)
    unequal = np.append(False, ~equal[1:])
    found = minimize(
        lambda x: ((table(x)[0, 0] - first[0, 0]) / sizes[0], table(x)[1:, 0] / sizes[0]),
        origin,
        jac=True,
        method="SLSQP",
        bounds=list(zip(low, high, strict=True)),
        constraints=[
            {
                "type": kind,
                "fun": lambda x, some=some: -table(x)[0, some] / sizes[some],
                "jac": lambda x, some=some: -(table(x)[1:, some] / sizes[some]).T,
            }
            for kind, some in (("ineq", unequal), ("eq", equal))
            if some.any()
        ],
        options={"maxiter": ITERATIONS + 2 * len(moves), "ftol": ACCURACY},
    )
    return begin + np.clip(np.nan_to_num(found.x), low, high) @ moves
