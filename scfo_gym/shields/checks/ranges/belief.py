"""What all the evidence proves about each function around the operating point.

Let z = (f, ∇f) there. A site at offset d with f in [low, high] gives, by Lemma 2 both ways,

    low − ½ dᵀU d  ≤  f + ∇fᵀd  ≤  high − ½ dᵀL d        (L ⪯ Hessian ⪯ U between the two).

These rows and the slope bounds make a polytope that holds the true z. Its bounding box is the
intervals on the value and the gradient; a worst case over the polytope itself is never looser than
the box's ∇fᵀd + eᵀ|d|. Offsets are in the unit box, and functions are divided by their scales.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ....arrays import Array
from ....kernels.belief import STEEPEST, Sites, enclose, outlook, predict, supports
from ....kernels.guess import fit, likely_bends
from .evidence import SIDES, Evidence
from .knowledge import Knowledge
from .witness import witnesses

LARGE = 2000  # functions × (1 + inputs)², past which linear programs are solved only where needed
TILT = 1e-12  # of a question, which only settles ties
UNREAD = 1e4  # the variance, in scales, of a value that was not read


class Belief:
    """A snapshot for the time of the next experiment. The objective is measured from ``origin``.

    Attributes:
        sites: Those of the evidence that it draws on, the anchor first. ``inputs``, ``means`` and
            ``known`` are their inputs, guessed values and intervals.
        arrays: All of that, and the polytopes, as the kernels take them.
        intervals: The bounding box of each function's z: ``(functions, 2, 1 + n)``.
        empty: For each function, whether the sites contradict its bounds.
        rough: Whether it was asked to be quick, and is large. Its polytopes are the same, but
            ``intervals`` may be wider.
    """

    def __init__(
        self, knowledge: Knowledge, evidence: Evidence, anchor: int, quick: bool = False
    ) -> None:
        self.knowledge, self.evidence = knowledge, evidence
        self.sites = evidence.around(anchor, knowledge.width)
        self.inputs = evidence.inputs[self.sites]
        self.u = self.inputs[0]
        self.ladder = knowledge.ladder(self.u)
        scales, functions, size = knowledge.scales, len(knowledge.scales), 1 + len(self.u)
        means, self._variances = evidence.estimates(self.sites)
        self.floor = knowledge.floor(means[0]) / scales
        self.origin = np.zeros(functions)
        self.origin[0] = means[0, 0]
        self.means = (means - self.origin) / scales
        self.known = (evidence.intervals(self.sites) - self.origin) / scales
        self.known += SIDES * knowledge.extra_noise
        self._blur = self.floor + knowledge.extra_noise

        slopes, cap = knowledge.slopes.transpose(0, 2, 1).copy(), 0.0
        if not knowledge.slopes_known:
            cap = STEEPEST * self._steepest_seen()
            slopes[:, :, 0] = slopes[:, :, 0].clip(-cap, cap)
        self.arrays = Sites(
            inputs=self.inputs,
            known=self.known,
            width=knowledge.width,
            slopes=slopes,
            boxes=self.ladder.boxes,
            hessians=self.ladder.hessians,
            rows=np.zeros((size + len(self.sites), size)),
            ends=np.zeros((functions + 1, 2, size + len(self.sites))),
            basis=np.zeros((size + 6, size)),
            vectors=np.zeros((5, size)),
            pairs=np.zeros((3, 2 * functions)),
            cap=cap,
            large=functions * size**2 > LARGE,
            unread=False,
        )
        self._middle, self.empty = np.zeros((functions, size)), np.zeros(functions, bool)
        self.rough, self._none = quick and self.arrays.large, np.zeros(functions, bool)
        self._boxes: dict[int, Array] = {}
        self._enclose()
        self.intervals = self.arrays.ends[:functions, :, :size]

    def _enclose(self) -> None:
        """Fill the polytopes, and find those that are empty."""
        arguments = self.arrays, self.means[0], self._middle, self.empty
        unread = enclose(*arguments, ~self._none if self.rough else self._none)
        if self.rough:
            points, found = witnesses(self.arrays.rows, self.arrays.ends[:-1])
            if not found.all():
                enclose(*arguments, found)
            self._middle[found] = points[found]
        if unread:
            self.arrays = self.arrays._replace(unread=True)

    def _steepest_seen(self) -> float:
        lengths = np.abs(self.offset(self.inputs[1:])).sum(axis=1)
        read = np.isfinite(self._variances[:, 0])
        return float(
            (np.abs(self.means[1:, 0]) / lengths).max(initial=1.0, where=read[1:] & read[0])
        )

    def offset(self, inputs: Array) -> Array:
        return (inputs - self.u) / self.knowledge.width

    def _supports(self, directions: Array, proved: bool) -> tuple[Array, Array]:
        """Return the most of each direction over its polytope, and the z behind each."""
        bounds, vertices = np.empty(directions.shape[:2]), np.empty(directions.shape)
        supports(self.arrays, directions, proved, bounds, vertices)
        return bounds, vertices

    def box(self, some: Iterable[int] | None = None) -> Array:
        """Return the proved ends of the z of some functions, or all: ``(2, functions, 1 + n)``."""
        wanted, size = list(range(len(self.floor)) if some is None else some), 1 + len(self.u)
        if missing := sorted({0, *wanted} - set(self._boxes)):
            # The kernel takes the first polytope for the objective's, and the last for its twin.
            missing = sorted({0, *missing})
            arrays = self.arrays._replace(ends=self.arrays.ends[[*missing, -1]])
            axes = np.vstack([-np.eye(size), np.eye(size)])[:, None].repeat(len(missing), axis=1)
            reach = np.empty(axes.shape[:2])
            supports(arrays, axes, True, reach, np.empty(axes.shape))
            ends = reach.T.reshape(-1, 2, size) * SIDES
            self._boxes.update(zip(missing, ends, strict=True))
        return np.stack([self._boxes[f] for f in wanted], axis=1)

    def questions(self, d: Array) -> Array:
        """Return the c with cᵀz = a constraint's tangent at d, or the objective's slope along d."""
        directions = np.zeros((len(self.floor), 1 + len(d)))
        directions[1:, 0], directions[:, 1:] = 1.0, d
        return directions

    def worst_z(self, d: Array) -> Array:
        """Return each function's z that makes :meth:`questions` worst at the offset ``d``.

        Among equals it is the one on the guess's side, so that no probe is drawn to a slope that
        the question does not ask about.
        """
        tilt = TILT * np.abs(d).max() * np.sign(self.fit[0] - self._middle)
        return self._supports((self.questions(d) + tilt)[None], proved=False)[1][0]

    def outlook(self, inputs: Array) -> Array:
        """The closed-form check: each function's worst case at ``inputs``, by curvature or slopes.

        For the objective it is the worst change from the operating point.
        """
        high = np.empty((len(inputs), len(self.floor)))
        outlook(self.arrays, np.array(inputs, float, order="C"), high)
        return high

    def predict(self, inputs: Array, spared: NDArray[np.bool_] | None = None) -> Array:
        """Return the intervals by slopes and by curvature: ``(2, inputs, 2, functions)``.

        An end that curvature does not bound is NaN. Those ``spared`` get the bend's ends alone.
        """
        ends = np.empty((2, len(inputs), 2 * len(self.floor)))
        spared = self._none if spared is None else spared
        predict(self.arrays, np.array(inputs, float, order="C"), ends, spared)
        return ends.reshape(2, len(inputs), 2, len(self.floor))

    def against(self, u: Array, interval: Array) -> Array:
        """Return what :meth:`predict` does at one input, as far as it may miss an ``interval``."""
        if not self.rough:
            return self.predict(u[None])[:, 0]
        ends = self.predict(u[None], ~self._none)[:, 0]
        slab = interval - ends[1, ::-1]
        slab = np.where(np.isnan(slab), np.inf * SIDES, slab)
        rows = np.vstack([self.arrays.rows, np.append(1.0, self.offset(u))])
        found = witnesses(rows, np.dstack([self.arrays.ends[:-1], slab.T]))[1]
        if not found.all():
            ends = self.predict(u[None], found)[:, 0]
        ends[1][:, found] = np.nan
        return ends

    def band(self, inputs: Array) -> Array:
        """Return each function's best guess, lower and upper bound: ``(3, inputs, functions)``."""
        slopes, curvature = self.predict(inputs)
        low, high = np.fmax(slopes[:, 0], curvature[:, 0]), np.fmin(slopes[:, 1], curvature[:, 1])
        guess = self.expect(inputs)
        guess[:, 0] += self.fit[0][0, 0]
        return np.array([np.minimum(np.maximum(guess, low), high), low, high])

    def landing_change(self, u: Array, error: Array) -> float:
        """Return the objective's worst change, wherever within ``error`` of ``u`` it lands."""
        # With ε the miss, ∇fᵀ(d + ε) + ½ (d + ε)ᵀU (d + ε) exceeds its value at ε = 0 by at most
        # (|∇f| + |U d| + ½ |U| e)ᵀe.
        d, e = self.offset(u), error / self.knowledge.width
        U = self.ladder.hessians[-1, :, :, len(self.floor)]
        steep = np.abs(self.box([0])[:, 0, 1:]).max(axis=0) + np.abs(U @ d) + 0.5 * np.abs(U) @ e
        linear = self._supports(self.questions(d)[None], proved=True)[0][0, 0]
        return float(linear + 0.5 * d @ U @ d + steep[e > 0] @ e[e > 0])

    def likely_bend(self, inputs: Array) -> tuple[Array, Array]:
        """Return a guess of ½ dᵀH d and of its error, filling in for ends that are not known."""
        functions = len(self.floor)
        both = np.empty((len(inputs), 2 * functions))
        likely_bends(self.arrays, np.array(inputs, float, order="C"), both)
        return both[:, :functions], both[:, functions:]

    @cached_property
    def fit(self) -> tuple[Array, Array]:
        """A best guess of each z, inside its polytope, and a square root of its covariance."""
        functions, size = self._middle.shape
        variances = np.minimum(self._variances / self.knowledge.scales**2, UNREAD) + self._blur**2
        guess, root = np.zeros((functions, size)), np.zeros((functions, size, size))
        fit(self.arrays, self.means, variances, self._middle, guess, root)
        return guess, root

    def expect(self, inputs: Array) -> Array:
        """Return the best guess of what :meth:`outlook` bounds."""
        guess = self.offset(inputs) @ self.fit[0][:, 1:].T + self.likely_bend(inputs)[0]
        guess[:, 1:] += self.fit[0][1:, 0]
        return guess
