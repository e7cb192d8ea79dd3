"""What all the evidence proves about each function around the operating point.

Let z = (f, ∇f) there. A site at offset d with f in [low, high] gives, by Lemma 2 both ways,

    low − ½ dᵀU d  ≤  f + ∇fᵀd  ≤  high − ½ dᵀL d        (L ⪯ Hessian ⪯ U between the two).

These rows and the slope bounds make a polytope that holds the true z. Its bounding box is the
intervals on the value and the gradient; a worst case over the polytope itself is never looser than
the box's ∇fᵀd + eᵀ|d|. Offsets are in the unit box, and functions are divided by their scales.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...kernels.polytope import Polytopes, supports
from .evidence import Evidence
from .knowledge import Knowledge

# The solver needs a finite box, so unknown slopes are capped at this many times the steepest seen.
# No certificate may rest on that cap.
STEEPEST = 1e5
LARGE = 2000  # functions × (1 + inputs)², past which linear programs are solved only where needed
CLEAR = 0.5  # the share of its slack that a constraint must keep to be spared one
UNREAD = 1e4  # the variance, in scales, of a value that was not read


def _axes(size: int, functions: int) -> Array:
    return np.vstack([-np.eye(size), np.eye(size)])[:, None, :].repeat(functions, axis=1)


class Belief:
    """A snapshot for the time of the next experiment. The objective is measured from ``origin``."""

    def __init__(self, knowledge: Knowledge, evidence: Evidence, anchor: int) -> None:
        self.knowledge, self.evidence = knowledge, evidence
        self.u = evidence.inputs[anchor].copy()
        self.sites = evidence.around(anchor, knowledge.width)
        self.inputs = evidence.inputs[self.sites]
        self.ladder = knowledge.ladder(self.u)
        scales, n = knowledge.scales, len(self.u)
        means, variances = evidence.estimates(self.sites)
        self.floor = knowledge.floor(means[0]) / scales
        self.origin = np.append(means[0, 0], np.zeros(len(scales) - 1))
        self.means = (means - self.origin) / scales
        self._variances = (
            np.minimum(variances / scales**2, UNREAD) + (self.floor + knowledge.extra_noise) ** 2
        )
        self.known = (evidence.intervals(self.sites) - self.origin) / scales
        self.known += [-knowledge.extra_noise, knowledge.extra_noise]

        self.offsets = self.offset(self.inputs)
        self.slopes = knowledge.slopes.copy()
        self._cap = 0.0
        if not knowledge.slopes_known:
            lengths, read = np.abs(self.offsets[1:]).sum(axis=1), np.isfinite(variances[:, 0])
            seen = np.max(
                np.abs(self.means[1:, 0]) / lengths, initial=1.0, where=read[1:] & read[0]
            )
            self._cap = STEEPEST * seen
            self.slopes[:, 0] = np.clip(self.slopes[:, 0], -self._cap, self._cap)
        self._bends = self.bends(self.inputs)
        ends = np.nan_to_num(self.known - self._bends[:, ::-1], nan=np.inf, posinf=np.inf)
        ends[:, 0][np.isposinf(ends[:, 0])] = -np.inf
        value = self.by_slopes(self.u[None])[0]
        self._unread = bool(np.isinf(value[:, 0]).any())  # the objective's value is capped too
        if np.isinf(value).any():
            # A value so far off that no slope could bring it into play bounds nothing.
            far = STEEPEST * (1 + np.abs(self.slopes).sum(axis=(0, 2)) * (not self._cap))
            far += self._cap * n * (np.arange(len(far)) == 0)
            value = np.where(np.isinf(value), self.means[0] + np.outer([-1, 1], far), value)
        box = np.concatenate([value[:, :, None], self.slopes], axis=2)
        self.polytopes = Polytopes(
            np.vstack([np.eye(1 + n), np.column_stack([np.ones(len(ends)), self.offsets])]),
            np.concatenate([box.swapaxes(0, 1), ends.T], axis=2).copy(),
            np.zeros((n + 7, 1 + n)),
        )
        self._wider = self.polytopes._replace(ends=self.polytopes.ends[:1].copy())
        self._wider.ends[:, :, 1 : 1 + n] *= 2.0  # the objective's, with the cap moved out
        if self._unread:
            self._wider.ends[0, :, 0] += np.where(np.isinf(self.known[0, :, 0]), value[:, 0], 0.0)
        # The bounding box; it replaces the first one, which keeps later certificates tight.
        self._large = len(scales) * (1 + n) ** 2 > LARGE
        first, axes = self.polytopes.ends[:, :, : 1 + n], _axes(1 + n, len(scales))
        needed = np.ones(axes.shape[:2], bool)
        if self._large:  # only the values, and the slopes of an objective that has no bound on them
            needed[np.arange(len(axes)) % (1 + n) > 0, int(self._cap > 0) :] = False
        reach, corners = self._supports(axes, needed)
        self._middle = (corners * needed[:, :, None]).sum(axis=0) / needed.sum(axis=0)[:, None]
        self.empty = np.isnan(reach).any(axis=0) | (value[0] > value[1])
        first[:, 0] = np.fmax(first[:, 0], -reach[: 1 + n].T)
        first[:, 1] = np.fmin(first[:, 1], reach[1 + n :].T)
        self.intervals = first

    def offset(self, inputs: Array) -> Array:
        return (inputs - self.u) / self.knowledge.width

    def bends(self, inputs: Array) -> Array:
        """Return ½ dᵀL d and ½ dᵀU d, from the smallest region that holds the way to each input."""
        boxes, d = self.ladder.boxes, self.offset(inputs)
        low, high = np.minimum(inputs, self.u)[:, None], np.maximum(inputs, self.u)[:, None]
        inside = ((low >= boxes[:, 0]) & (high <= boxes[:, 1])).all(axis=2)
        rungs, _, functions, n, _ = self.ladder.hessians.shape
        outer = (d[:, :, None] * d[:, None, :]).reshape(len(d), -1)
        bends = (0.5 * outer @ self.ladder.hessians.reshape(-1, n * n).T).reshape(
            -1, rungs, 2, functions
        )
        bends = bends[np.arange(len(d)), inside.argmax(axis=1)]
        bends[~d.any(axis=1)] = 0.0
        return bends

    def by_slopes(self, inputs: Array) -> Array:
        """Return the intervals that Lemma 1 carries from the sites: ``(inputs, 2, functions)``."""
        d = (inputs[:, None] - self.inputs) / self.knowledge.width
        ahead, behind = np.maximum(d, 0.0), np.minimum(d, 0.0)
        low = self.known[:, 0] + ahead @ self.slopes[0].T + behind @ self.slopes[1].T
        high = self.known[:, 1] + ahead @ self.slopes[1].T + behind @ self.slopes[0].T
        if self._cap:
            apart = d.any(axis=2)
            low[apart, 0], high[apart, 0] = -np.inf, np.inf
        return np.stack([low.max(axis=1), high.min(axis=1)], axis=1)

    def _supports(self, directions: Array, needed: Any = None) -> tuple[Array, Array]:
        """Return the most of each direction over its polytope; infinite where not ``needed``."""
        bounds, vertices = np.full(directions.shape[:2], np.inf), np.zeros(directions.shape)
        if needed is None or needed.all():
            supports(self.polytopes, directions, bounds, vertices)
            return bounds, vertices
        for f in np.flatnonzero(needed.any(axis=0)).tolist():
            asked = directions[needed[:, f], f : f + 1].copy()
            found, at = np.empty(asked.shape[:2]), np.empty(asked.shape)
            supports(self.polytopes._replace(ends=self.polytopes.ends[f : f + 1]), asked, found, at)
            bounds[needed[:, f], f], vertices[needed[:, f], f] = found[:, 0], at[:, 0]
        return bounds, vertices

    def _proved(self, directions: Array, needed: Any = None) -> tuple[Array, Array]:
        """Return :meth:`_supports`, but infinite where the objective's bound rests on the cap.

        A support is concave in the cap, so one that does not grow with it never will.
        """
        bounds, vertices = self._supports(directions, needed)
        if self._unread or (self._cap and np.abs(self.intervals[0, :, 1:]).max() > self._cap / 2):
            asked, wider = directions[:, :1].copy(), np.empty((len(directions), 1))
            supports(self._wider, asked, wider, np.empty(asked.shape))
            rounding = self._cap * (1e-13 * np.abs(asked[:, 0]).sum(axis=1) + 1e-15)
            bounds[wider[:, 0] > bounds[:, 0] + rounding, 0] = np.inf
        return bounds, vertices

    def box(self) -> Array:
        """Return the proved ends of each z: ``(2, functions, 1 + n)``."""
        functions, _, size = self.intervals.shape
        reach = self._proved(_axes(size, functions))[0].reshape(2, size, functions)
        return reach.swapaxes(1, 2) * [[[-1.0]], [[1.0]]]

    def questions(self, d: Array) -> Array:
        """Return the c with cᵀz = a constraint's tangent at d, or the objective's slope along d."""
        directions = np.zeros((len(d), len(self.floor), 1 + d.shape[1]))
        directions[:, 1:, 0], directions[:, :, 1:] = 1.0, d[:, None, :]
        return directions

    def tangents(self, d: Array, needed: Any = None) -> tuple[Array, Array]:
        """Return the worst case of :meth:`questions` at offsets ``d``, and the z behind each."""
        return self._supports(self.questions(d), needed)

    def in_doubt(self, inputs: Array) -> Any:
        """Return which functions need a linear program at each input; None for all.

        In a large problem, a constraint needs none where slope bounds keep it well clear.
        """
        if not self._large:
            return None
        high = self.by_slopes(inputs)[:, 1]
        return (high > CLEAR * self.intervals[:, 1, 0]) | (np.arange(len(self.floor)) == 0)

    def outlook(self, inputs: Array) -> Array:
        """The closed-form check: each function's worst case at ``inputs``, by curvature or slopes.

        For the objective it is the worst change from the operating point.
        """
        high, needed = self.by_slopes(inputs)[:, 1], self.in_doubt(inputs)
        linear = self._proved(self.questions(self.offset(inputs)), needed)[0]
        high[:, 0] = np.inf if self._unread else high[:, 0] - self.intervals[0, 0, 0]
        high = np.fmin(high, linear + self.bends(inputs)[:, 1])
        high[(inputs == self.u).all(axis=1), 0] = 0.0
        return high

    def predict(self, u: Array) -> tuple[Array, Array]:
        """Return each function's interval at ``u`` by slopes, and by curvature (NaN if unknown)."""
        row = np.append(1.0, self.offset(u))
        directions = np.array([-row, row])[:, None, :].repeat(len(self.floor), axis=1)
        linear = self._proved(directions)[0] * [[-1.0], [1.0]]
        return self.by_slopes(u[None])[0], linear + self.bends(u[None])[0]

    def band(self, inputs: Array) -> Array:
        """Return each function's best guess, lower and upper bound: ``(3, inputs, functions)``."""
        rows = np.column_stack([np.ones(len(inputs)), self.offset(inputs)])
        directions = np.vstack([-rows, rows])[:, None, :].repeat(len(self.floor), axis=1)
        linear = self._proved(directions)[0].reshape(2, len(inputs), len(self.floor))
        slopes, bends = self.by_slopes(inputs), self.bends(inputs)
        low = np.fmax(slopes[:, 0], bends[:, 0] - linear[0])
        high = np.fmin(slopes[:, 1], bends[:, 1] + linear[1])
        guess = rows @ self.fit[0].T + self.likely_bend(inputs, bends)[0]
        return np.array([np.clip(guess, low, high), low, high])

    def landing_change(self, u: Array, error: Array) -> float:
        """Return the objective's worst change, wherever within ``error`` of ``u`` it lands."""
        # With ε the miss, ∇fᵀ(d + ε) + ½ (d + ε)ᵀU (d + ε) exceeds its value at ε = 0 by at most
        # (|∇f| + |U d| + ½ |U| e)ᵀe.
        d, e, U = self.offset(u), error / self.knowledge.width, self.ladder.hessians[-1, 1, 0]
        steep = np.abs(self.box()[:, 0, 1:]).max(axis=0) + np.abs(U @ d) + 0.5 * np.abs(U) @ e
        linear = self._proved(self.questions(d[None]))[0][0, 0]
        return float(linear + 0.5 * d @ U @ d + steep[e > 0] @ e[e > 0])

    def likely_bend(self, inputs: Array, bends: Array | None = None) -> tuple[Array, Array]:
        """Return a guess of ½ dᵀH d and of its error, filling in for ends that are not known."""
        low, high = (self.bends(inputs) if bends is None else bends).swapaxes(0, 1)
        usual = 0.5 * (self.offset(inputs) ** 2).sum(axis=1, keepdims=True)
        high = np.where(np.isnan(high), usual, high)
        low = np.where(np.isnan(low), np.minimum(high, 0.0) - usual, low)
        return 0.5 * (low + high), 0.5 * (high - low)

    @cached_property
    def fit(self) -> tuple[Array, Array]:
        """A best guess of each z, inside its polytope, and a square root of its covariance."""
        size = 1 + len(self.u)
        rows, ends = self.polytopes.rows, self.polytopes.ends
        middle, doubt = self.likely_bend(self.inputs, self._bends)
        slopes = np.where(self.slopes[1] - self.slopes[0] > 40, [[[-20.0]], [[20.0]]], self.slopes)
        values = np.vstack([slopes.mean(axis=0).T, self.means - middle]).T
        spread = np.vstack(
            [np.ptp(slopes, axis=0).T / 2 + 1e-9, np.sqrt(self._variances + doubt**2)]
        )
        q, r = np.linalg.qr(rows[1:] / spread.T[:, :, None])
        root = np.linalg.inv(r)
        guess = (root @ (q.swapaxes(1, 2) @ (values / spread.T)[:, :, None]))[:, :, 0]
        # Where the guess breaks a row, draw it towards the mean of the corners, which breaks none.
        centre = self._middle
        at, to = guess @ rows.T, centre @ rows.T
        over = at - np.clip(at, ends[:, 0], ends[:, 1])
        share = np.divide(over, at - to, out=np.zeros_like(at), where=(over != 0) & (at != to))
        share = np.clip(1.5 * share[:, size:].max(axis=1, keepdims=True), 0.0, 1.0)
        share[np.abs(centre).max(axis=1) > 0.01 * STEEPEST] = 0.0
        return guess + share * (centre - guess), root

    def expect(self, inputs: Array) -> Array:
        """Return the best guess of what :meth:`outlook` bounds."""
        linear = np.einsum("pfi,fi->pf", self.questions(self.offset(inputs)), self.fit[0])
        return linear + self.likely_bend(inputs)[0]
