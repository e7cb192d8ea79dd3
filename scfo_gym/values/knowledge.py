"""The bounds as the values-only shield uses them: in the unit box, and divided by scales."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, widths
from ..bounds import Bounds
from ..derive.envelope import positive_part
from ..regions import regions_around, rungs_at

FLOOR = 1e-9  # the least noise, as a share of a function's scale plus its value


class Ladder(NamedTuple):
    """Nested regions around one input, smallest first. Unknown Hessian ends are NaN."""

    boxes: Array  # (rungs, 2, n), in plant units
    hessians: Array  # (rungs, 2, functions, n, n)
    convex: Array  # (rungs, functions, n, n): the upper ends made convex; zero where unknown


class Knowledge:
    """The bounds, with whatever the watchdog has added to them."""

    def __init__(self, box: Array, bounds: Bounds, scales: Array) -> None:
        self.box, self.bounds, self.scales = box, bounds, scales
        self.width, self.free = widths(*box), box[1] > box[0]
        self.slopes = np.where(self.free, bounds.slopes() * self.width / scales[:, None], 0.0)
        self.extra_noise, self.extra_curvature = np.zeros((2, len(scales)))
        self._ladder: tuple[bytes, Ladder] | None = None

    def floor(self, values: Array) -> Array:
        """Return the plant's own numerical noise near these values, in plant units."""
        return FLOOR * (self.scales + np.abs(values)) + self.bounds.value_error

    def ladder(self, u: Array) -> Ladder:
        if self._ladder is None or self._ladder[0] != u.tobytes():
            regions, hessians = regions_around(u[None], self.bounds, self.box)
            rungs = rungs_at(regions, u) if hessians is not None else [0]
            hessians = self.bounds.hessians()[None] if hessians is None else hessians[rungs]
            span = self.width * self.free
            hessians = hessians * np.outer(span, span) / self.scales[:, None, None]
            convex = positive_part(np.nan_to_num(hessians[:, 1]))
            self._ladder = u.tobytes(), Ladder(regions.boxes[rungs], hessians, convex)
        ladder = self._ladder[1]
        if not self.extra_curvature.any():
            return ladder
        extra = self.extra_curvature[:, None, None] * np.eye(len(u))
        return Ladder(ladder.boxes, ladder.hessians + [-extra, extra], ladder.convex + extra)  # noqa: RUF005


def default_scales(box: Array, bounds: Bounds) -> Array:
    """Return how far the bounds let each function move over half the box; 1 if they cannot say."""
    half = 0.5 * (box[1] - box[0])
    steepest = np.abs(bounds.slopes()).max(axis=0)
    scales = np.where(np.isfinite(steepest), steepest, 0.0) @ half
    if scales[0] == 0:
        scales[0] = 0.5 * half @ np.abs(bounds.hessians()[1, 0]) @ half
    return np.where(scales > 0, scales, 1.0)
