"""Seeded quadratic problems of any size, with convex and concave constraints and exact bounds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, checked_count
from ..problems.bounds import MAX_CONSTRAINTS, MAX_INPUTS, Bounds
from ..problems.family import Family
from ..problems.measurement import Measurement
from ..problems.problem import Problem

DENSE_UP_TO = 100  # inputs; larger problems get diagonal bounds, to save memory
SHIFT = 0.3  # how far either way the family moves each of the objective's slopes


@dataclass(frozen=True, eq=False)
class _Quadratics:
    """f(u) = constant + linearᵀu + ½·sign·(Σ diagonal·u² + (couplingᵀu)²), for each function."""

    constant: Array
    linear: Array
    sign: Array
    diagonal: Array
    coupling: Array

    def __call__(self, u: Any, shift: Any = 0.0) -> Measurement:
        u = np.asarray(u, float)
        linear = self.linear.copy()
        linear[0] += shift
        bend = self.sign * (self.diagonal * u + self.coupling * (self.coupling @ u)[:, None])
        values, slopes = self.constant + (linear + 0.5 * bend) @ u, linear + bend
        return Measurement(float(values[0]), values[1:], slopes[0], slopes[1:])

    def bounds(self, shift: float) -> Bounds:
        n, coupling, diagonal = self.linear.shape[1], self.coupling, self.diagonal
        rows = diagonal + np.abs(coupling) * np.abs(coupling).sum(axis=1, keepdims=True)
        reach = rows + shift * np.eye(len(rows), 1)
        slopes = np.stack([self.linear - reach, self.linear + reach])
        if n <= DENSE_UP_TO:
            outer = coupling[:, :, None] * coupling[:, None, :]
            exact = self.sign[:, :, None] * (diagonal[:, :, None] * np.eye(n) + outer)
            hessians, curvature = np.stack([exact, exact]), exact * (self.sign[:, :, None] > 0)
        else:
            hessians = np.sort([self.sign * diagonal, self.sign * rows], axis=0)
            curvature = np.maximum(hessians[1], 0.0)
        return Bounds(
            1.1 * np.abs(slopes[:, 1:]).max(axis=0),
            curvature[0],
            curvature[1:],
            slope_range=slopes,
            hessian_range=hessians,
            origin="proved",
        )


def random_quadratic(n_inputs: int = 4, n_constraints: int = 3, plant_seed: int = 0) -> Problem:
    """Return a problem on [-1, 1]ⁿ that starts at zero. Every second constraint is concave."""
    n, m = checked_count("n_inputs", n_inputs), checked_count("n_constraints", n_constraints, 0)
    if n > MAX_INPUTS or m > MAX_CONSTRAINTS:
        raise ValueError(f"the limits are {MAX_INPUTS} inputs and {MAX_CONSTRAINTS} constraints")
    rng = np.random.default_rng(checked_count("plant_seed", plant_seed, 0))
    sign = np.where((np.arange(1 + m) % 2 == 0) & (np.arange(1 + m) > 0), -1.0, 1.0)[:, None]
    linear = rng.normal(size=(1 + m, n))
    linear[1:] -= 0.5 * linear[0]  # descent raises the constraints, so that some become active
    diagonal = rng.uniform(0.5, 2.0, (1 + m, n)) * np.where(sign > 0, 1.0, 0.1)
    coupling = rng.normal(size=(1 + m, n)) / np.sqrt(n) * np.where(sign > 0, 1.0, 0.3)
    constant = np.append(0.0, -rng.uniform(0.05, 0.2, m) * n)
    plant = _Quadratics(constant, linear, sign, diagonal, coupling)
    return Problem(
        plant,
        -np.ones(n),
        np.ones(n),
        np.zeros(n),
        plant.bounds(0.0),
        name="RandomQuadratic",
        family=Family(np.full(n, -SHIFT), np.full(n, SHIFT), plant.bounds(SHIFT)),
        simulator=True,
    )
