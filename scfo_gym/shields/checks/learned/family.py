"""A family of models as the prior: its parameters are fitted, and their doubt widens the band.

The posterior of the parameters is Laplace's: Gaussian, around the best fit. The Gaussian processes
learn what no member explains, and the more that is, the less the family counts.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist

from ....arrays import Array, filled
from ....problems.problem import Problem
from ...core.spec import Spec
from .prior import LARGEST, MISMATCH, Prior

SPREAD = 3**-0.5  # a parameter's deviation beforehand, as a share of half its range
EXACT = 1e-4  # the error of an exact reading, as a share of what the family's members differ by
DIFFERENCE = 1e-4  # the step for slopes, in half ranges
CLOSE = 0.01  # the least share of the model's slope by which a plant may differ from its member
FAR = 0.1  # a family whose fit leaves more than this share of each change unexplained does not hold
UNSEEN = 0.35  # the share of a predicted change that is in doubt, far from the experiments
TESTED = 0.2  # what is left of that for a family that explains everything
USED = 24  # the sites nearest to the centre that the parameters are fitted to


class FamilyPrior(Prior):
    """A problem's plants, for the parameters in its range. Conditions take their own places."""

    def __init__(self, spec: Spec) -> None:
        problem: Problem = spec.model
        places = [] if problem.conditions is None else problem.conditions.indices.tolist()
        given = problem.n_inputs, problem.n_constraints, spec.condition_limits.shape[1]
        needed = len(spec.start), given[1] if spec.count is None else spec.count, len(places)
        if given[:2] != needed[:2] or given[2] not in (0, needed[2]):
            raise ValueError(
                f"the model {problem.name} has {given[0]} inputs, {given[1]} constraints and "
                f"{len(places)} conditions, but the plant has {needed[0]}, {needed[1]} and "
                f"{given[2]}"
            )
        family, none = problem.family, np.zeros(0)
        low, high = (none, none) if family is None else (family.low, family.high)
        self.spec, self._problem, self._places = spec, problem, places[: given[2]]
        self._middle, self._half = 0.5 * (low + high), 0.5 * (high - low)
        self._half[self._places] = 0.0
        self._free = np.flatnonzero(self._half)
        # A problem's values are minimised already, unless only the user calls them a profit.
        self._signs = np.append(1.0 if problem.maximize else spec.signs[0], np.ones(given[1]))
        self._best, self._root = np.zeros(len(self._free)), SPREAD * np.eye(len(self._free))
        self._chart: Any = None

    def _members(self, inputs: Array, shifts: Array) -> Array:
        """Return ``(shifts, inputs, functions)``, where a shift of 1 is half a range."""
        n, problem = self._problem.n_inputs, self._problem
        parameters = np.tile(self._middle, (len(shifts), len(inputs), 1))
        parameters[..., self._free] += (shifts * self._half[self._free])[:, None]
        parameters[..., self._places] = inputs[:, n : n + len(self._places)]
        values = problem.values_at(inputs[:, :n].clip(problem.lower, problem.upper), parameters)
        return np.where(np.abs(values) <= LARGEST, values * self._signs, np.nan)

    def _sensitivities(self, inputs: Array, at: Array) -> tuple[Array, Array]:
        """Return one member's values, and their slopes by each parameter in a last axis."""
        steps = DIFFERENCE * np.where(at > 0, -1.0, 1.0)
        values = self._members(inputs, np.vstack([at, at + np.diag(steps)]))
        return values[0], filled(np.moveaxis(values[1:] - values[0], 0, -1) / steps)

    def __call__(self, inputs: Array) -> Array:
        return self._members(inputs, self._best[None])[0]

    def fitted(self, chart: Any, inputs: Array, values: Array, variances: Array) -> FamilyPrior:
        if not len(self._free):
            return self
        fit = object.__new__(FamilyPrior)
        vars(fit).update(vars(self), _chart=chart, _offsets=chart.offsets(inputs))
        near = np.argsort(np.linalg.norm(fit._offsets, axis=1), kind="stable")[:USED]
        first, slopes = self._sensitivities(inputs[near], self._best)
        read = ~np.isnan(values[near] + first)
        extent = np.linalg.norm(slopes, axis=2).max(axis=0) + np.ptp(filled(first), axis=0)
        errors = np.sqrt(variances[near] + (EXACT * extent) ** 2 + 1e-200)

        def misses(at: Array) -> Array:
            found = self._members(inputs[near], at[None])[0]
            return np.append(filled((found - values[near]) / errors, nan=1e6)[read], at / SPREAD)

        def jacobian(at: Array) -> Array:
            slopes = self._sensitivities(inputs[near], at)[1] / errors[..., None]
            return np.vstack([slopes[read], np.eye(len(at)) / SPREAD])

        found = least_squares(misses, self._best, jacobian, (-1, 1), x_scale="jac", max_nfev=30)
        _, sizes, axes = np.linalg.svd(found.jac, full_matrices=False)
        fit._best, fit._root = found.x, axes.T / sizes
        fit._expected = fit(inputs)
        # What the best member leaves unexplained, beyond the noise, against what changed.
        left = np.abs(fit._expected - values)[near] - 3 * errors
        changes = np.fmax.reduce(values[near], axis=0) - np.fmin.reduce(values[near], axis=0)
        unexplained = filled(np.fmax.reduce(left, axis=0) / (changes + 1e-300)).max()
        fit.holds = bool(len(inputs) > 1 and unexplained < FAR)
        fit.mismatch = max(MISMATCH * unexplained / FAR, CLOSE) if fit.holds else MISMATCH
        return fit

    _offsets: Array
    _expected: Array

    def band(self, inputs: Array, deviations: Array) -> Array:
        if not self.holds:
            return self(inputs)
        mean, slopes = self._sensitivities(inputs, self._best)
        distances = cdist(self._chart.offsets(inputs), self._offsets)
        nearest, away = distances.argmin(axis=1), distances.min(axis=1)[:, None]
        unseen = away / (away + np.linalg.norm(np.ptp(self._offsets, axis=0)))
        if len(self._offsets) > 2:  # it has been tried on a real step
            unseen *= max(self.mismatch / MISMATCH, TESTED)
        doubt = UNSEEN * unseen * np.abs(filled(mean - self._expected[nearest]))
        doubt += np.minimum(deviations, 3.0) * np.linalg.norm(slopes @ self._root, axis=2)
        return np.array([mean, mean - doubt, mean + doubt])
