"""Attack estimated Hessian ranges at points that played no part in making them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .envelope import first_largest

SIDES = np.array([-1.0, 1.0])
CLIMBS = 2  # searches for each function, from the fresh points that come nearest to its range

# Takes a point of the unit box (inputs, then parameters); returns slopes and Hessians in it.
Derivatives = Callable[[Array], tuple[Array, Array]]


class Sample(NamedTuple):
    point: Array
    slopes: Array
    hessians: Array


class Sampler:
    """Takes derivatives once at each point, and keeps them all."""

    def __init__(self, derivatives: Derivatives) -> None:
        self._derivatives = derivatives
        self._seen: dict[bytes, Sample] = {}

    def __call__(self, point: Array) -> Sample:
        if (key := point.tobytes()) not in self._seen:
            self._seen[key] = Sample(point, *self._derivatives(point))
        return self._seen[key]

    def all(self) -> Sample:
        """Return every sample so far, stacked."""
        return Sample._make(map(np.array, zip(*self._seen.values(), strict=True)))

    def climb(
        self,
        point: Array,
        score: Callable[[Sample], Array],
        kind: int,
        steps: Iterable[float],
        noticeable: float,
    ) -> float:
        """Raise one entry of ``score`` by a compass search, and return the highest reached."""
        best = score(self(point))[kind]
        for step in steps:
            for move in np.vstack([np.eye(len(point)), -np.eye(len(point))]):
                trial = np.clip(point + step * move, 0.0, 1.0)
                if (found := score(self(trial))[kind]) > best + noticeable:
                    point, best = trial, found
        return float(best)


def inside(points: Array, box: Array) -> Any:
    return ((points >= box[0] - 1e-9) & (points <= box[1] + 1e-9)).all(axis=-1)


def beyond(hessians: Array, ranges: Array) -> Array:
    """Return how far each function's Hessian passes each end of each range; negative if not."""
    return np.linalg.eigvalsh((hessians - ranges) * SIDES[:, None, None, None])[..., -1]


def challenge(sampler: Sampler, points: Array, regions: Array, ranges: Array) -> Any:
    """Return which functions leave a range, at fresh ``points`` or on a search from them.

    ``ranges`` holds each of the ``regions``' lowest and highest Hessians, the whole box's last.
    """
    n = regions.shape[-1]
    size = np.abs(ranges[-1]).max(axis=(0, 2, 3)) + np.abs(sampler.all().slopes).max(axis=(0, 2))
    rounding = 1e-6 * size
    spreads = np.einsum("rfii->rf", ranges[:, 1] - ranges[:, 0]) / n + rounding + 1e-300

    def excess(sample: Sample) -> Array:
        around = inside(sample.point[:n], regions.swapaxes(0, 1))
        passed = beyond(sample.hessians, ranges[around]).max(axis=1) - rounding
        return (passed / spreads[around]).max(axis=0)

    scores = np.array([excess(sampler(point)) for point in points])
    worst = scores.max(axis=0)
    for f, column in enumerate(scores.T):
        for _ in range(CLIMBS if np.ptp(column) > 1e-3 else 0):
            k = first_largest(column)
            worst[f] = max(worst[f], sampler.climb(points[k], excess, f, (0.1, 0.04, 0.015), 1e-3))
            column[k] = column.min()
    return worst > 0
