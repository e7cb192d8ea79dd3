"""The way back under curvature bounds, when a change of conditions has broken a constraint."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from ...arrays import Array, full
from ...problems.problem import Problem
from ..interface import Proposal

CLEARANCE = 1e-3  # of each constraint's scale, which a recovery aims to leave
ROUNDING = 1e-9  # likewise, which its check demands
NEARNESS = 1e-4  # the weight of the move's length, against the worst constraint in scales


def recover(
    problem: Problem, u: Array, table: Array, curvature: Array, target: Array | None
) -> Proposal:
    """Return a near input that the bounds certify feasible, whatever its objective.

    If there is none, the status is ``"stranded"``. The input is then certified to lessen the worst
    violation and to worsen no other, or else it is held.
    """
    bounds, space, scales = problem.known_bounds(), problem.space, problem.scales[1:]
    now, width = table[1:, 0] / scales, problem.upper - problem.lower
    v, status = u, "stranded"

    def worst(v: Array) -> Array:
        d = v - u
        rise = (
            table[1:, 1:] @ d + bounds.gradient_error[1:] @ np.abs(d) + 2 * bounds.value_error[1:]
        )
        return now + (rise + 0.5 * (full(curvature[1:]) @ d @ d).clip(0)) / scales

    if bounds.constraint_curvature is not None:
        # Minimise t, where each broken constraint's bound is below t and each other is below 0.
        rows, ends = space.rows(u, width)
        limits = (space.reach(u) - u) / np.where(width > 0, width, 1.0)
        ceilings = np.maximum(now, -CLEARANCE)

        def room(x: Array) -> Array:
            below = np.where(now > 0, x[-1], np.minimum(np.maximum(x[-1], ceilings), -2 * ROUNDING))
            return np.append(below - worst(u + width * x[:-1]), ends - rows @ x[:-1])

        found = minimize(
            lambda x: x[-1] + NEARNESS * x[:-1] @ x[:-1],
            np.append(0 * u, now.max()),
            method="SLSQP",
            bounds=[*limits.T, (-CLEARANCE, None)],
            constraints={"type": "ineq", "fun": room},
            options={"ftol": 1e-13},
        ).x
        near = space.nearest(u + width * found[:-1], u) if np.isfinite(found).all() else None
        if near is not None and ((bound := worst(near) + ROUNDING) <= now.clip(0)).all():
            v, status = near, "recover" if (bound <= 0).all() else status
    away = 0.0 if target is None else np.linalg.norm(space.to_unit(v) - space.to_unit(target))
    return Proposal(v.copy(), status, float(v is not u), float(away))
