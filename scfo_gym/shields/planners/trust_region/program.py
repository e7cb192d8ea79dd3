"""The best step by a model, as a smooth program for SciPy's SLSQP. Nothing here is a check."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ....arrays import Array, filled
from ...checks.learned.safe_set import LearnedSafeSet
from ...core.domain import Domain

DIFFERENCE = 1e-4  # the step for slopes, as a share of the expected length
ITERATIONS = 12  # plus two for each input
ACCURACY = 1e-4, 5e-3  # as a share of the objective's change over that length: exact, and noisy


def descend(
    safe: LearnedSafeSet,
    rows: Callable[[Array], Array],
    begin: Array,
    length: float,
    far: bool = False,
) -> Array:
    """Return the offset that minimises the first column of ``rows``, with the others below zero.

    ``rows`` takes rows of inputs. The search begins at the offset ``begin``, expects to move
    about ``length``, and stays within the check's reach unless it may go ``far``.
    """
    domain, chart, free = safe.domain, safe.chart, safe.domain.free
    moves = length * np.eye(len(begin))[free]
    low, high = (safe.limits[:, free] - begin[free]) / length
    rules, constants, equal = _rules(domain)
    seen: dict[bytes, Array] = {}

    def table(x: Array) -> Array:
        """Return each function's value at ``x``, and then its slopes."""
        if (key := x.tobytes()) not in seen:
            steps = np.where(x + DIFFERENCE > high, -DIFFERENCE, DIFFERENCE)
            offsets = begin + np.vstack([x, x + np.diag(steps)]) @ moves
            inputs = chart.inputs(offsets)
            reach = np.full(len(inputs), -1.0) if far else safe.trust_used(offsets) - 1.0
            sums = inputs @ rules.T + constants
            values = np.hstack([rows(inputs), reach[:, None], safe.rules(inputs), sums])
            values = np.minimum(np.maximum(values, -1e150), 1e150)
            values[1:] = (values[1:] - values[0]) / steps[:, None]
            values[np.isnan(values)] = 0.0
            seen[key] = values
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
        options={
            "maxiter": ITERATIONS + 2 * len(moves),
            "ftol": ACCURACY[not safe.posterior.exact],
        },
    )
    return begin + np.clip(filled(found.x), low, high) @ moves


def _rules(domain: Domain) -> tuple[Array, Array, Any]:
    """Return the rules on free inputs as ``rules @ u + constants ≤ 0``, and which are equal."""
    space = domain.space
    rules = np.vstack([space.rules, -space.rules])
    constants = np.append(-space.ends[1], space.ends[0])
    equal = np.tile(space.equalities, 2)
    twice = equal & (np.arange(len(rules)) >= len(space.rules))  # an equality needs one row
    kept = np.isfinite(constants) & ~twice & rules[:, domain.free].any(axis=1)
    return rules[kept], constants[kept], equal[kept]
