"""Everything measured so far, as an interval on each function at each distinct input."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Indices
from ...problems.noise import Noise

NEAREST, LATEST, SPREAD = 48, 24, 24  # the sites that one belief draws on; it bounds ask's cost


class Evidence:
    """The sites, which are the distinct inputs measured, in order of first visit.

    Time counts experiments. Under drift ρ an interval widens by ρ with each, so its ends are kept
    as they would have read at time zero.
    """

    def __init__(self, n: int, noise: Noise, drift: Array) -> None:
        self.noise, self.drift = noise, drift
        self.time = 0
        self._index: dict[bytes, int] = {}
        self.inputs = np.empty((16, n))
        self.ends = np.empty((16, 2, len(drift)))
        self.sums = np.empty((16, len(drift)))
        self.latest = np.empty((16, len(drift)))
        self.visits = np.empty((16, 3))  # their count, the sum of their times, and the last time

    def __len__(self) -> int:
        return len(self._index)

    def find(self, u: Array) -> int | None:
        return self._index.get((u + 0.0).tobytes())  # adding zero turns -0.0 into 0.0

    def radius(self, site: int | None, repeats: int = 1) -> Array:
        """Return the noise's bound on a mean of ``repeats`` values at a site, or at a new one."""
        # Under drift a single fresh value counts too, which takes half of the risk.
        shares = 2 if self.drift.any() else 1
        return self.noise.radius(len(self) if site is None else site, repeats, shares)

    def reading(self, site: int | None, values: Array, floor: Array) -> Array:
        """Return the interval that a measurement made now gives, alone or with its repeats."""
        count, times, _ = (0, 0, 0) if site is None else self.visits[site]
        mean = values if site is None else (self.sums[site] + values) / (count + 1)
        age = self.time - (times + self.time) / (count + 1)
        reach = self.radius(site, int(count) + 1) + self.drift * age + floor
        alone = floor + self.noise.bound
        if self.drift.any():
            alone = floor + self.noise.radius(self.time, 1, shares=2)
        elif self.noise.sigma.any():
            alone = np.where(self.noise.sigma > 0, np.inf, alone)
        low = np.maximum(mean - reach, values - alone)
        return np.stack([low, np.minimum(mean + reach, values + alone)])

    def add(self, u: Array, values: Array, interval: Array) -> int:
        """Record a measurement with an ``interval`` that holds now, and return its site."""
        site = self.find(u)
        if site is None:
            site = len(self)
            if site == len(self.inputs):
                for name in ("inputs", "ends", "sums", "latest", "visits"):
                    setattr(self, name, np.concatenate([getattr(self, name)] * 2))
            self._index[(u + 0.0).tobytes()] = site
            self.inputs[site], self.sums[site], self.visits[site] = u, 0.0, 0.0
            self.ends[site] = [[-np.inf], [np.inf]]
        aged = self.drift * self.time
        self.ends[site, 0] = np.maximum(self.ends[site, 0], interval[0] + aged)
        self.ends[site, 1] = np.minimum(self.ends[site, 1], interval[1] - aged)
        self.sums[site] += values
        self.latest[site] = values
        self.visits[site] += (1, self.time, self.time - self.visits[site, 2])
        self.time += 1
        return site

    def cap(self, site: int, high: Array) -> None:
        """Keep upper bounds that were proved for a site at the time of the next experiment."""
        self.ends[site, 1] = np.minimum(self.ends[site, 1], high - self.drift * self.time)

    def intervals(self, sites: Indices) -> Array:
        """Return what holds at the time of the next experiment: ``(sites, 2, functions)``."""
        return self.ends[sites] + np.outer([-self.time, self.time], self.drift)

    def estimates(self, sites: Indices) -> tuple[Array, Array]:
        """Return a best guess of each value now, and its variance. They only steer."""
        count, times, last = self.visits[sites].T[:, :, None]
        single = self.noise.sigma**2 + self.noise.bound**2 / 3
        pooled = single / count + (self.drift * (self.time - times / count)) ** 2 / 3
        fresh = single + (self.drift * (self.time - last)) ** 2 / 3
        means = np.where(fresh < pooled, self.latest[sites], self.sums[sites] / count)
        return means, np.minimum(fresh, pooled)

    def around(self, site: int, width: Array) -> Indices:
        """Return ``site``, then the others that say most about it."""
        count = len(self)
        chosen = np.ones(count, bool)
        if count > NEAREST + LATEST + SPREAD:
            offsets = (self.inputs[:count] - self.inputs[site]) / width
            distance = np.einsum("si,si->s", offsets, offsets) / self.visits[:count, 0]
            chosen[:] = False
            chosen[np.argpartition(distance, NEAREST)[:NEAREST]] = True
            chosen[np.argpartition(-self.visits[:count, 2], LATEST)[:LATEST]] = True
            chosen[np.linspace(0, count - 1, SPREAD).astype(int)] = True
        chosen[site] = False
        return np.append(site, np.flatnonzero(chosen))
