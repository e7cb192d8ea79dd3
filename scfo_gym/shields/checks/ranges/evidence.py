"""Everything measured so far, as an interval on each function at each distinct input."""

from __future__ import annotations

import numpy as np

from ....arrays import Array, Indices
from ....kernels.guess import pool
from ....problems.noise import Noise
from ..record import Record

NEAREST, LATEST, SPREAD = 48, 24, 24  # the sites that one belief draws on; it bounds ask's cost
SIDES = np.array([[-1.0], [1.0]])  # times a radius, they make an interval about zero
_OPEN = np.inf * SIDES


class Evidence(Record):
    """The record, with what it proves.

    Under drift ρ an interval widens by ρ with each experiment, so its ``ends`` are kept as they
    would have read at time zero.
    """

    def __init__(self, n: int, noise: Noise, drift: Array) -> None:
        super().__init__(n, len(drift))
        self.noise, self.drift = noise, drift
        self.ends, self.latest = np.zeros_like(self.limits), np.zeros_like(self.sums)
        self.doubt = np.zeros(len(drift))  # the further error bound of each latest reading
        self._variance = noise.sigma**2 + noise.bound**2 / 3  # of one reading
        # Where single readings count too, besides means, they take half of the risk.
        self._shares = 2 if drift.any() or noise.relative_sigma.any() else 1
        self._radius = -1, self.doubt  # at a count of sites, and without the doubt

    def _tables(self) -> tuple[str, ...]:
        return *super()._tables(), "ends", "latest"

    def radius(self) -> Array:
        """Return the error bound of a reading at a new site."""
        if self._radius[0] != len(self):
            self._radius = len(self), self.noise.radius(len(self), 1, self._shares)
        return self._radius[1] + self.doubt

    def relative(self, readings: Array) -> Array:
        """Return the error bound that is a share of each reading made now."""
        if not self.noise.relative:
            return np.zeros(len(self.drift))
        return self.noise.relative_radius(values_of(readings), self.time, shares=2)

    def beyond(self, sigma: Array) -> Array:
        """Return the error bound that deviations add, where they exceed the stated ones."""
        more = np.sqrt(np.fmax(sigma**2 - self.noise.sigma**2, 0.0))
        if not more.any():
            return more
        return Noise(sigma=more, confidence=self.noise.confidence).radius(self.time, 1, shares=2)

    def reading(self, u: Array, readings: Array, doubt: Array, floor: Array) -> Array:
        """Return the interval that a measurement made now gives, alone or with its repeats."""
        site, seen, values = self.find(u), readings[0] == readings[1], values_of(readings)
        count, sums, times, doubts = (
            0.0 if site is None else table[site]
            for table in (self.counts, self.sums, self.times, self.doubts)
        )
        count = count + np.ones(len(values))
        mean, age = (sums + values) / count, self.time - (times + self.time) / count
        reach = self.noise.radius(len(self) if site is None else site, count, self._shares)
        reach = reach + self.drift * age + floor + (doubts + doubt) / count
        pooled = np.where(seen, mean + SIDES * reach, _OPEN)
        alone = floor + doubt + self.noise.radius(self.time, 1, shares=2)
        if self._shares == 1:
            alone = np.where(seen & (self.noise.sigma > 0), np.inf, alone)
        return np.array(
            [np.maximum(pooled[0], readings[0] - alone), np.minimum(pooled[1], readings[1] + alone)]
        )

    def keep(self, u: Array, readings: Array, doubt: Array, width: Array, interval: Array) -> int:
        """Record a measurement with an ``interval`` that holds now, and return its site."""
        aged, new = self.drift * self.time, self.find(u) is None
        site, seen = self.add(u, readings, doubt, width), readings[0] == readings[1]
        ends = _OPEN if new else self.ends[site]
        self.ends[site] = np.fmax(ends[0], interval[0] + aged), np.fmin(ends[1], interval[1] - aged)
        self.latest[site] = np.where(seen, readings[0], np.nan)
        self.doubt = np.where(seen & np.isfinite(doubt), doubt, self.doubt)
        return site

    def cap(self, site: int, high: Array) -> None:
        """Keep upper bounds that were proved for a site at the time of the next experiment."""
        self.ends[site, 1] = np.minimum(self.ends[site, 1], high - self.drift * self.time)

    def intervals(self, sites: Indices) -> Array:
        """Return what holds at the time of the next experiment: ``(sites, 2, functions)``."""
        return self.ends[sites] + SIDES * (self.time * self.drift)

    def estimates(self, sites: Indices) -> tuple[Array, Array]:
        """Return a best guess of each value now, and its variance. They only steer.

        Where no number was read, the variance is infinite and the guess is an end of the interval.
        """
        means, variances = both = np.empty((2, len(sites), len(self.drift)))
        tables = self.counts, self.sums, self.doubts, self.times, self.latest, self.visits
        pool(tables, sites, self._variance, self.drift, self.time, both)
        if (unread := np.isinf(variances)).any():
            means = np.where(unread, values_of(self.intervals(sites).swapaxes(0, 1)), means)
        return means, variances

    def around(self, site: int, width: Array) -> Indices:
        """Return ``site``, then the others that say most about it."""
        if len(self) <= NEAREST + LATEST + SPREAD:
            return np.array([site, *range(site), *range(site + 1, len(self))])
        offsets = (self.inputs[: len(self)] - self.inputs[site]) / width
        chosen = self.choose(np.einsum("si,si->s", offsets, offsets), NEAREST, LATEST, SPREAD)
        return np.append(site, chosen[chosen != site])


def values_of(ends: Array) -> Array:
    """Return a finite number for each pair of ends: the upper, else the lower, else zero."""
    return np.where(np.isfinite(ends[1]), ends[1], np.where(np.isfinite(ends[0]), ends[0], 0.0))
