"""The record of experiments, which the values-only and the learned shield both read."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Array, Indices

TRIES = 3  # visits to a site that still lacks a reading, after which it is left as it is
BLAMED = 3  # losses close together that are put down to the input, and not to chance
_CHUNK = 16


class Record:
    """The sites, which are the distinct inputs measured, in order of first visit.

    Time counts experiments. Arrays have a row for each site, and spare rows after those.

    Attributes:
        counts: How often each function gave a number at each site. ``sums`` holds those numbers'
            sum, ``scatter`` their squared deviations from their mean, ``doubts`` the sum of
            their further error bounds, and ``times`` the sum of their times.
        own: For the readings that came with their own deviations: their count, their sum, the sum
            of their precisions, and their sum weighted by those.
        limits: The lower and upper end that readings such as "at most x" gave.
        visits: Their count, and the last one's time.
        reach: How far the next experiment may be from the operating point, in the unit box. It
            is 1 unless runs were lost.
    """

    def __init__(self, n: int, functions: int) -> None:
        self.time, self.reach = 0, 1.0
        self._index: dict[bytes, int] = {}
        self._lost: list[Array] = []
        self.inputs, self.visits = np.zeros((_CHUNK, n)), np.zeros((_CHUNK, 2))
        self.counts, self.sums, self.scatter = np.zeros((3, _CHUNK, functions))
        self.doubts, self.times = np.zeros((2, _CHUNK, functions))
        self.limits, self.own = np.zeros((_CHUNK, 2, functions)), np.zeros((_CHUNK, 4, functions))

    def __len__(self) -> int:
        return len(self._index)

    def find(self, u: Array) -> int | None:
        return self._index.get((u + 0.0).tobytes())  # adding zero turns -0.0 into 0.0

    def complete(self, u: Array) -> bool:
        """Return whether measuring ``u`` again would only repeat readings."""
        if (site := self.find(u)) is None:
            return False
        read = (self.counts[site] > 0) | np.isfinite(self.limits[site]).any(axis=0)
        return bool(read.all() or self.visits[site, 0] >= TRIES)

    def add(
        self, u: Array, readings: Array, doubt: Array, width: Array, sigma: Any = np.nan
    ) -> int:
        """Record an experiment with the ends of its ``readings``, and return its site."""
        site = self.find(u)
        if site is None:
            site = self._open(u)
        seen = readings[0] == readings[1]
        values, counts = np.where(seen, readings[0], 0.0), self.counts[site]
        away = values - self.sums[site] / np.maximum(counts, 1)
        self.scatter[site] += seen * away**2 * counts / (counts + 1)
        if (own := seen & ~np.isnan(sigma)).any():
            precision = np.where(own, np.maximum(sigma, 1e-12 * np.abs(values) + 1e-100) ** -2, 0.0)
            self.own[site] += own, own * values, precision, precision * values
        self.counts[site] += seen
        self.sums[site] += values
        self.doubts[site] += np.where(seen, doubt, 0.0)
        self.times[site] += seen * self.time
        low, high = np.where(seen, [[-np.inf], [np.inf]], readings)
        self.limits[site] = np.fmax(self.limits[site, 0], low), np.fmin(self.limits[site, 1], high)
        self.visits[site] = self.visits[site, 0] + 1, self.time
        self.time += 1
        if self.reach < 1:
            self.reach = min(2 * self.reach, 1.0) if self._blamed(width) else 1.0
        return site

    def lose(self, u: Array, here: Array, width: Array) -> None:
        """Record a run that gave nothing. The next stays within half its distance of ``here``."""
        self.reach = 0.5 * float(np.abs((u - here) / width).max()) or self.reach
        self._lost = [*self._lost, u][-BLAMED:]
        self.time += 1

    def _blamed(self, width: Array) -> bool:
        """Return whether the last losses lie closer to each other than to any site."""
        if len(self._lost) < BLAMED:
            return False
        lost, sites = np.array(self._lost) / width, self.inputs[: len(self)] / width
        apart = np.abs(lost - lost[-1]).max()
        return bool(apart < np.abs(sites - lost[-1]).max(axis=1).min())

    def _open(self, u: Array) -> int:
        site = len(self)
        if site == len(self.inputs):
            for name in self._tables():
                table = getattr(self, name)
                setattr(self, name, np.concatenate([table, np.zeros_like(table)]))
        self._index[(u + 0.0).tobytes()] = site
        self.inputs[site], self.limits[site] = u, [[-np.inf], [np.inf]]
        return site

    def _tables(self) -> tuple[str, ...]:
        return "inputs", "visits", "counts", "sums", "scatter", "doubts", "times", "limits", "own"

    def means(self, sites: Indices) -> Array:
        """Return each function's mean reading at ``sites``; NaN where it gave no number."""
        counts = self.counts[sites]
        return np.where(counts > 0, self.sums[sites] / np.maximum(counts, 1), np.nan)

    def pooled(self, sites: Indices, usual: Array) -> tuple[Array, Array]:
        """Return the means weighted by precision and their variances, given the ``usual`` one."""
        counts, means = self.counts[sites], self.means(sites)
        own, sums, precisions, weighted = self.own[sites].swapaxes(0, 1)
        if not own.any():
            return means, usual / np.maximum(counts, 1)
        rest = 1 / np.maximum(usual, 1e-200)
        total = np.maximum(precisions + (counts - own) * rest, 1e-200)
        mixed = (weighted + (self.sums[sites] - sums) * rest * (counts > own)) / total
        return np.where(own > 0, mixed, means), np.where(counts > 0, 1 / total, usual)

    def repeats(self) -> tuple[Array, Array]:
        """Return each site's scatter and its degrees of freedom, where the noise was the usual."""
        count = len(self)
        usual = self.own[:count, 0] == 0
        return self.scatter[:count] * usual, np.maximum(self.counts[:count] - 1, 0) * usual

    def readings(self, u: Array) -> Array:
        """Return the same at an input, which may never have been measured."""
        site = self.find(u)
        return np.full(self.sums.shape[1], np.nan) if site is None else self.means(np.array(site))

    def choose(self, distances: Array, nearest: int, latest: int, spread: int) -> Indices:
        """Return the sites that a model draws on, which bounds its cost.

        They are those of least squared ``distances`` for their visits, the latest, and a spread.
        """
        count = len(self)
        if count <= nearest + latest + spread:
            return np.arange(count)
        chosen = np.zeros(count, bool)
        chosen[np.argpartition(distances / self.visits[:count, 0], nearest)[:nearest]] = True
        chosen[np.argpartition(-self.visits[:count, 1], latest)[:latest]] = True
        chosen[np.linspace(0, count - 1, spread).astype(int)] = True
        return np.flatnonzero(chosen)


def unknown_band(rows: int, functions: int) -> Array:
    """Return the guesses and bounds of a check that has been told nothing."""
    return np.array([np.nan, -np.inf, np.inf])[:, None, None] + np.zeros((rows, functions))
