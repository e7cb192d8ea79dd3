"""A problem under test: its measurements in the unit box, with their errors, and a count."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Indices, widths
from ..problems.bounds import Bounds
from ..problems.measurement import PlantError
from ..problems.problem import Problem
from .differences import stencil

ROUNDING = 1e-13  # of a value that is computed in many steps, as a share of its terms
LENGTHS = 0.25 ** np.arange(1, 10)  # of the chords that are tried, in the unit box


class Subject:
    """Measures a problem at points of the unit box, under ``parameters``, and counts."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.box = problem, np.stack([problem.lower, problem.upper])
        self.width = problem.upper - problem.lower
        self.free = np.flatnonzero(self.width > 0)
        self.bounds: Bounds = problem.known_bounds()
        self.parameters: Array | None = None
        self.evaluations = 0
        self.scatter = np.zeros(1 + problem.n_constraints)  # of repeated measurements

    @property
    def exact(self) -> bool:
        """Whether gradients are measured, and are good enough to be differenced."""
        return self.problem.has_gradients and not self.bounds.gradient_error.any()

    def input(self, x: Array) -> Array:
        return np.clip(self.box[0] + x * self.width, *self.box)

    def point(self, u: Array) -> Array:
        return (u - self.box[0]) / widths(*self.box)

    def measure(self, u: Array) -> Array:
        self.evaluations += 1
        try:
            return self.problem.evaluate(u, self.parameters)
        except (ArithmeticError, ValueError) as error:
            raise PlantError(f"the plant fails in its box, at u = {u.tolist()}: {error}") from error

    def table(self, x: Array) -> Array:
        """Return the values and, if they are measured, the slopes in the unit box."""
        table = self.measure(self.input(x))
        table[:, 1:] *= self.width[: table.shape[1] - 1]
        return table

    def error(self, table: Array) -> Array:
        """Return how far the values of a ``table`` may be off."""
        # The input itself is rounded, which matters in a narrow box far from zero.
        offsets = np.abs(self.box[:, self.free]).max(axis=0) / self.width[self.free]
        terms = np.abs(table[:, 0]) + self.problem.scales * offsets.max(initial=1.0)
        if table.shape[1] > 1:
            terms += np.abs(table[:, 1 + self.free]) @ offsets
        return self.bounds.value_error + 2 * self.scatter + ROUNDING * terms

    def derivatives(self, x: Array, axes: Indices) -> tuple[Array, Array, Array, Array]:
        """Return the slopes and Hessians along ``axes``, and a guess of the error of each."""
        table = self.table(x)
        error = self.error(table)

        def moved(part: Array) -> Array:
            whole = x.copy()
            whole[axes] = part
            return self.table(whole)

        if self.exact:
            slopes, steps = table[:, 1 + axes], np.where(x[axes] < 0.5, 1e-6, -1e-6)
            near = np.stack([moved(x[axes] + move)[:, 1 + axes] for move in np.diag(steps)], axis=2)
            hessians = (near - slopes[:, :, None]) / steps
            blur = 1e-8 * np.abs(slopes).max(axis=1)
            return slopes, 0.5 * (hessians + hessians.swapaxes(1, 2)), 0 * error, blur
        share = (error / self.problem.scales).max()
        h = float(np.clip(2 * share**0.25, 1e-3, 0.125))
        slopes, hessians = stencil(lambda y: moved(y)[:, 0], x[axes], axes >= 0, h, error)
        return slopes, hessians, error / h, 4 * len(axes) * error / h**2

    def chord(self, x: Array, i: int, length: float) -> tuple[Array, Array, Array | None]:
        """Return the mean slopes over a chord along input ``i``, their error, and the mean of the
        gradients that are measured at its ends."""
        y = x.copy()
        y[i] += length if x[i] + length <= 1 else -length
        here, there = self.table(x), self.table(y)
        slopes = (there[:, 0] - here[:, 0]) / (y[i] - x[i])
        measured = 0.5 * (here[:, 1 + i] + there[:, 1 + i]) if here.shape[1] > 1 else None
        return slopes, (self.error(here) + self.error(there)) / length, measured

    def bend(self, x: Array, d: Array, region: Array) -> tuple[Array, Array] | None:
        """Return f(c + d) + f(c − d) − 2f(c) and its error, for the c in ``region`` nearest x."""
        low, high = region[0] + np.abs(d), region[1] - np.abs(d)
        if (low > high).any():
            return None
        tables = [self.table(np.clip(x, low, high) + sign * d) for sign in (-1, 0, 1)]
        error = 4 * np.max([self.error(table) for table in tables], axis=0)
        return tables[0][:, 0] - 2 * tables[1][:, 0] + tables[2][:, 0], error
