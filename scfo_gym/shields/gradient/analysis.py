"""The paper's analysis as functions. Numbers of lemmas and theorems are arXiv 1308.2620's."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import nnls

from ...arrays import Array, checked, checked_box, checked_number, refuse
from ...problems.measurement import Measurement, to_table


def kkt_error(u: Any, measurement: Measurement, lower: Any, upper: Any) -> float:
    """Return the least sum of squared errors in stationarity and complementary slackness.

    This is the KKT error of Theorem 5, in plant units. It is zero exactly at a feasible KKT point.
    """
    lower, upper = checked_box(lower, upper)
    u = checked("u", u, lower.shape)
    table = to_table(measurement, len(u), np.size(measurement.constraints))
    normals = np.vstack([table[1:, 1:], -np.eye(len(u)), np.eye(len(u))])
    slacks = np.concatenate([table[1:, 0], lower - u, u - upper])
    wanted = np.append(-table[0, 1:], np.zeros(len(slacks)))
    return float(nnls(np.vstack([normals.T, np.diag(slacks)]), wanted)[1] ** 2)


def quadratic_bound(hessian_bounds: Any) -> Array:
    """Return Lemma 2's diagonal Q from an M with ``|∂²f/∂u_i∂u_k| < M[i, k]``.

    Example:
        >>> quadratic_bound([[2, 1], [1, 4]]).tolist()
        [3.0, 5.0]
    """
    bounds = checked("hessian_bounds", hessian_bounds, signed=False)
    if bounds.ndim < 2 or bounds.shape[-1] != bounds.shape[-2]:
        raise ValueError(f"hessian_bounds must be square, got shape {bounds.shape}")
    return 0.5 * (bounds.sum(axis=-1) + bounds.sum(axis=-2))


def least_gain(
    start_constraints: Any,
    lipschitz: Any,
    constraint_curvature: Any,
    lower: Any,
    upper: Any,
    epsilon: Any,
    delta: Any,
    strictness: float,
) -> float:
    """Return Theorem 3's floor under the gain of the ``feasible`` method, at most 1.

    ``epsilon`` and ``delta`` are in plant units. ``strictness`` is γ, the largest ratio of a true
    slope to its bound: 1/1.1 in the paper's examples.
    """
    width = _width(lower, upper)
    g = checked("start_constraints", start_constraints).ravel()
    refuse("start_constraints", g, g >= 0, "must be below zero")
    m, n = len(g), len(width)
    growth = checked("lipschitz", lipschitz, (m, n), signed=False) @ width
    curvature = checked("constraint_curvature", constraint_curvature, (m, n), (m, n, n))
    near = checked("epsilon", epsilon, (), (m,), signed=False)
    deep = checked("delta", delta, (), (m,), signed=False)
    gamma = checked_number("strictness", strictness, 1e-300, 1.0 - 1e-15)
    with np.errstate(divide="ignore"):
        descent_gain = 2 * deep / np.array([_across(q, width) for q in curvature])
        slack = np.minimum((1 - gamma) * np.minimum(near, descent_gain * deep / gamma), -g)
        return float(np.min(slack / growth, initial=1.0))


def least_decrease(gain: float, delta: float, curvature: Any, lower: Any, upper: Any) -> float:
    """Return Lemma 4's least fall of the objective in a step, from the least gain and δ_φ."""
    width = _width(lower, upper)
    gain, delta = checked_number("gain", gain, 0.0, 1.0), checked_number("delta", delta)
    quadratic = _across(checked("curvature", curvature, width.shape, 2 * width.shape), width)
    decrease = gain * delta - 0.5 * gain**2 * quadratic
    if decrease <= 0:
        raise ValueError(
            f"Lemma 4 promises no decrease for gain={gain:g} and delta={delta:g}; both must be "
            f"positive, with gain · {quadratic:g} < 2 · delta"
        )
    return decrease


def iteration_bound(
    gap: float, gain: float, delta: float, curvature: Any, lower: Any, upper: Any
) -> float:
    """Return Corollary 1's bound on the count of such steps, from the start's optimality gap."""
    return checked_number("gap", gap) / least_decrease(gain, delta, curvature, lower, upper)


def negatively_spanned(rows: Any) -> bool:
    """Return whether some row is minus a non-negative sum of the others (Theorem 4).

    The rows are the gradients of the ε-active constraints and the active limits' outward normals.
    If none is, some direction descends them all, and the projection exists for a small δ.
    """
    rows = checked("rows", rows)
    if rows.size == 0:
        return False
    if rows.ndim != 2:
        raise ValueError(f"rows must be a matrix with one gradient a row, got shape {rows.shape}")
    for axis in (1, 0, 1):  # neither the functions' units nor the inputs' may matter
        size = np.abs(rows).max(axis=axis, keepdims=True)
        rows = rows / np.where(size > 0, size, 1.0)
    # By Gale's theorem: do some weights ν ≥ 0 with Σν = 1 give Σ ν·row = 0?
    system = np.vstack([rows.T, np.ones(len(rows))])
    return bool(nnls(system, np.eye(len(system))[-1])[1] < 1e-9)


def _width(lower: Any, upper: Any) -> Array:
    low, high = checked_box(lower, upper)
    return high - low


def _across(curvature: Array, width: Array) -> float:
    """Return a bound on dᵀQd for steps within the box; for a diagonal Q, the paper's own."""
    return float(curvature @ width**2 if curvature.ndim == 1 else width @ np.abs(curvature) @ width)
