"""The bounds as the values-only shield uses them: in the unit box, and divided by scales."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....arrays import Array, widths
from ....derive.envelope import positive_part
from ....problems.bounds import Bounds
from ....problems.local_bounds import regions_around, rungs_at

FLOOR = 1e-9  # the least noise, as a share of a function's scale plus its value
MISSCALED = 20.0  # a slope of this many scales shows that the objective's scale is too small
KEPT = 8  # ladders: enough for the anchor and the bases, which seldom move


class Ladder(NamedTuple):
    """Nested regions around one input, smallest first. Unknown Hessian ends are NaN."""

    boxes: Array  # (rungs, 2, n), in plant units
    hessians: Array  # (rungs, n, n, 2 · functions): the lower ends, then the upper
    convex: Array  # (rungs, functions, n, n): the upper ends made convex; zero where unknown


class Knowledge:
    """The bounds, with whatever the watchdog has added to them, or had ``widened`` them by."""

    def __init__(self, box: Array, bounds: Bounds, scales: Array | None, widened: Any) -> None:
        first = _default_scales(box, bounds) if scales is None else scales
        scales = np.where(first > 0, first, 1.0)
        self.box, self.bounds, self.scales = box, bounds, scales
        self.width, self.free = widths(*box), box[1] > box[0]
        self.slopes = np.where(self.free, bounds.slopes() * self.width / scales[:, None], 0.0)
        self.extra_noise, self.extra_curvature = np.zeros((2, len(scales)))
        self.slopes_known = bool(np.isfinite(self.slopes).all())
        self._unscaled, self._stated = first[0] == 0, self.slopes.copy()
        self._ladders: dict[bytes, Ladder] = {}
        if widened is not None:
            slopes, extras = (np.array(part, float) for part in widened)
            self.slopes += slopes / scales[:, None]
            self.extra_noise, self.extra_curvature = extras / scales

    @property
    def widened(self) -> Any:
        """What was added to the slopes, and to noise and curvature, in the functions' units."""
        slopes = np.zeros_like(self.slopes)
        np.subtract(self.slopes, self._stated, out=slopes, where=np.isfinite(self._stated))
        extras = np.array([self.extra_noise, self.extra_curvature]) * self.scales
        return [slopes * self.scales[:, None], extras] if slopes.any() or extras.any() else None

    @cached_property
    def curved(self) -> NDArray[np.bool_]:
        """Whether each function's curvature has a lower and an upper bound: ``(2, functions)``."""
        return ~np.isnan(self.bounds.hessians().sum(axis=(2, 3)))

    def calibrate(self, value: float, slope: float | None) -> bool:
        """Rescale an objective that has no slope bound, if need be, and return whether so.

        ``slope`` is the least that a new measured ``value`` proves, across the unit box; None for
        the first. This keeps results independent of the objective's unit.
        """
        if self.slopes_known:
            return False
        if slope is None:
            return self._unscaled and self._rescale(abs(value) or 1.0)
        if slope > (0.0 if self._unscaled else MISSCALED * self.scales[0]):
            self._unscaled = False
            return self._rescale(slope)
        return False

    def _rescale(self, size: float) -> bool:
        ratio, self._ladders = self.scales[0] / size, {}
        self.extra_noise[0] *= ratio
        self.extra_curvature[0] *= ratio
        self.scales = np.append(size, self.scales[1:])
        return True

    def floor(self, values: Array) -> Array:
        """Return the plant's own numerical noise near these values, in plant units."""
        return FLOOR * (self.scales + np.abs(values)) + self.bounds.value_error

    def ladder(self, u: Array) -> Ladder:
        key, ladders = u.tobytes(), self._ladders
        ladders[key] = ladder = ladders.pop(key, None) or self._ladder_around(u)
        if len(ladders) > KEPT:
            del ladders[next(iter(ladders))]
        if not self.extra_curvature.any():
            return ladder
        extra, eye = self.extra_curvature, np.eye(len(u))
        hessians = ladder.hessians + eye[:, :, None] * np.append(-extra, extra)
        return Ladder(ladder.boxes, hessians, ladder.convex + extra[:, None, None] * eye)

    def _ladder_around(self, u: Array) -> Ladder:
        regions, hessians = regions_around(u[None], self.bounds, self.box)
        rungs = rungs_at(regions, u) if hessians is not None else [0]
        hessians = self.bounds.hessians()[None] if hessians is None else hessians[rungs]
        span = self.width * self.free
        hessians = hessians * (span[:, None] * span) / self.scales[:, None, None]
        convex = positive_part(np.where(np.isnan(hessians[:, 1]), 0.0, hessians[:, 1]))
        hessians = hessians.transpose(0, 3, 4, 1, 2).reshape(len(rungs), len(u), len(u), -1)
        return Ladder(regions.boxes[rungs], hessians.copy(), convex)


def _default_scales(box: Array, bounds: Bounds) -> Array:
    """Return how far the bounds let each function move over half the box; 0 if they cannot say."""
    half = 0.5 * (box[1] - box[0])
    steepest = np.abs(bounds.slopes()).max(axis=0)
    scales = np.where(np.isfinite(steepest), steepest, 0.0) @ half
    if scales[0] == 0:
        scales[0] = 0.5 * half @ np.abs(bounds.hessians()[1, 0]) @ half
    return scales
