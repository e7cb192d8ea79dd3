"""A guess at each function near the present input. It guides the plan, and promises nothing."""

from __future__ import annotations

import numpy as np

from ....arrays import Array, Indices

RANK = 20  # directions of curvature that a function keeps when it has gathered twice as many
ALIGNED = 0.02  # the least cosine, between a step and its surprise, that makes a stable update
FIRST_RIDGE = (0.5, 1e-3)  # of the objective and of a constraint, as shares of their scales
LEAST_RIDGE = 1e-7  # as a share of the slopes; it keeps the programs strictly convex


class Guess:
    """Each function's value, gradient and curvature in the unit box, with the objective first.

    The curvature is a symmetric rank-one estimate, Σ weight · term termᵀ, plus a ridge for all
    that the estimate has not seen.
    """

    def __init__(self, values: Array, slopes: Array, scales: Array) -> None:
        self.values, self.slopes = values, slopes
        self.terms = np.zeros((len(slopes), 0, slopes.shape[1]))
        self.weights = np.zeros((len(slopes), 0))
        self.ridge = FIRST_RIDGE[1] * scales
        self.ridge[0] = FIRST_RIDGE[0] * scales[0]
        self._parts: dict[int, tuple[Array, Array]] = {}

    def move(self, step: Array, values: Array, slopes: Array, errors: Array) -> None:
        """Centre the guess on the end of ``step``, and learn from the gradients there."""
        self.learn(step, slopes, errors)
        self.values, self.slopes = values, slopes

    def learn(self, step: Array, slopes: Array, errors: Array) -> None:
        """Fit the curvature to the gradients after ``step``, which may err by ``errors``."""
        foreseen = ((self.weights * (self.terms @ step))[:, None] @ self.terms)[:, 0]
        surprise = slopes - self.slopes - foreseen
        size, along = np.linalg.norm(surprise, axis=1), surprise @ step
        told = (np.abs(along) > ALIGNED * size * np.linalg.norm(step)) & (size > errors)
        told &= np.isfinite(size)
        term = np.divide(surprise, size[:, None], np.zeros_like(surprise), where=told[:, None])
        weight = size * np.divide(size, along, np.zeros_like(size), where=told)
        self.terms = np.concatenate([self.terms, term[:, None]], axis=1)
        self.weights = np.column_stack([self.weights, np.nan_to_num(weight, False, 0, 0, 0)])
        if self.weights.shape[1] >= 2 * RANK:
            weights, terms = _diagonalised(self.weights, self.terms)
            largest = np.argsort(-np.abs(weights), axis=1)[:, :RANK]
            self.weights = np.take_along_axis(weights, largest, axis=1)
            self.terms = np.take_along_axis(terms, largest[:, :, None], axis=1)
        self._parts = {}

    def relax(self, share: Array | float) -> None:
        """Shrink the ridges to a share of what they are."""
        self.ridge = np.maximum(share * self.ridge, LEAST_RIDGE * np.abs(self.slopes).max(axis=1))

    def parts(self, functions: Indices) -> tuple[Array, Array]:
        """Return the weights and the orthonormal terms of some functions' curvature."""
        if new := [f for f in functions.tolist() if f not in self._parts]:
            found = _diagonalised(self.weights[new], self.terms[new])
            self._parts.update(zip(new, zip(*found, strict=True), strict=True))
        weights, terms = zip(*(self._parts[f] for f in functions.tolist()), strict=True)
        return np.array(weights), np.array(terms)

    def rise(self, step: Array) -> Array:
        """Return each function's change over ``step``."""
        bend = (self.weights * (self.terms @ step) ** 2).sum(axis=1)
        return self.slopes @ step + 0.5 * (bend + self.ridge * (step @ step))


def _diagonalised(weights: Array, terms: Array) -> tuple[Array, Array]:
    """Return the same sums of weight · term termᵀ, written with orthonormal terms."""
    if not terms.shape[1]:
        return weights, terms
    basis, parts = None, terms.transpose(0, 2, 1)
    if terms.shape[1] < terms.shape[2]:
        basis, parts = np.linalg.qr(parts)
    weights, vectors = np.linalg.eigh(parts * weights[:, None] @ parts.transpose(0, 2, 1))
    return weights, (vectors if basis is None else basis @ vectors).transpose(0, 2, 1)
