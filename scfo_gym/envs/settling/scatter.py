"""The noise of a running plant's samples, and what a weighted sum of them is worth."""

from __future__ import annotations

from collections import deque
from functools import lru_cache

import numpy as np

from ...arrays import Array

POOLED = 8  # the latest steady stretches that speak for the noise
CORRELATIONS = np.linspace(0.0, 0.9, 10)  # of neighbouring samples, among which one is chosen


def line(samples: Array) -> tuple[Array, Array, Array]:
    """Return each column's mean, its slope by the sample, and what those leave. NaN is left out."""
    read = ~np.isnan(samples)
    counts, times = read.sum(axis=0), np.arange(len(samples))[:, None] * read
    mean = np.nansum(samples, axis=0) / np.where(counts, counts, np.nan)
    times = (times - times.sum(axis=0) / np.maximum(counts, 1)) * read
    slope = np.nansum(times * (samples - mean), axis=0) / np.maximum((times**2).sum(axis=0), 1e-300)
    return mean, slope, samples - mean - slope * times


def line_weights(count: int) -> Array:
    """Return the two rows that turn ``count`` samples into their mean and their slope."""
    times = np.arange(count) - (count - 1) / 2
    return np.array([np.full(count, 1 / count), times / (times @ times)])


def _variance(weights: Array, correlation: Array) -> Array:
    """Return the variance of a weighted sum of samples of unit variance, for each correlation."""
    # Samples k apart correlate by ρᵏ, so it is Σᵢⱼ wᵢ wⱼ ρ^|i−j|.
    apart = np.abs(np.arange(1 - len(weights), len(weights)))
    return correlation[:, None] ** apart @ np.correlate(weights, weights, "full")


@lru_cache(64)
def _expected(count: int) -> Array:
    """Return what a line leaves of such samples: squares, and products of neighbours."""
    fitted = sum(_variance(w, CORRELATIONS) / (w @ w) for w in line_weights(count))
    return np.array([count - fitted, (count - 1) * CORRELATIONS - fitted * (1 - 1 / count)])


class Scatter:
    """Pools the scatter of the latest steady stretches about their lines."""

    def __init__(self) -> None:
        self._stretches: deque[tuple[Array, Array, Array]] = deque(maxlen=POOLED)

    def add(self, samples: Array) -> None:
        functions = samples.shape[1]
        seen, expected = np.zeros((2, functions)), np.zeros((2, functions, len(CORRELATIONS)))
        for f, column in enumerate(line(samples)[2].T):
            if len(left := column[~np.isnan(column)]) > 2:
                seen[:, f], expected[:, f] = (
                    (left @ left, left[1:] @ left[:-1]),
                    _expected(len(left)),
                )
        self._stretches.append((seen, expected, (~np.isnan(samples)).mean(axis=0)))
        seen, expected, read = (np.mean(x, axis=0) for x in zip(*self._stretches, strict=True))
        with np.errstate(all="ignore"):
            misses = expected[1] / expected[0] - (seen[1] / seen[0])[:, None]
            best = np.nan_to_num(np.abs(misses)).argmin(axis=1)
            # An analyser that gives one sample in four is worth a quarter as much.
            self._variances = seen[0] / expected[0, np.arange(functions), best] / read
        self._correlations = CORRELATIONS[best]

    def errors(self, weights: Array) -> Array:
        """Return each function's deviation in each row's sum; NaN if it had too few readings."""
        return np.sqrt([self._variances * _variance(row, self._correlations) for row in weights])
