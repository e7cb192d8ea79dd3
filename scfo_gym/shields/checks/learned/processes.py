"""A family of Gaussian processes for each function, and the envelope of its plausible members.

One fitted process is overconfident on ten points. So every length and amplitude on a grid is
scored by its marginal likelihood, and a bound is the widest among those that score nearly best.
One eigendecomposition for each length serves all amplitudes, and all functions that were read at
the same sites. No library offers that, and it is what makes a step take milliseconds.

The kernel is 1 / (1 + r²/ℓ²), which expects a pole at a distance where the squared exponential
rules one out. Each function's level is unknown, so only differences from the data's weighted mean
are modelled. That needs just the kernel less one, which keeps its digits at short distances.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ....arrays import Array, Indices

LENGTHS = 2.0 ** np.arange(-8, 5)  # in the unit box, for two inputs
USUAL = 1.5  # the likeliest length beforehand
SHORT = 1.5  # what each halving from there costs, in log prior
FINEST = 8.0  # lengths go down to the data's spread over this, and at least to its inverse
POWERS = np.arange(-2.0, 11.0, 0.5)  # of two, from the slope that was seen to a member's own
JITTER = 1e-12  # the kernel's rounding, as a share of its largest eigenvalue


class Taste(NamedTuple):
    """Which members count.

    Attributes:
        plausible: How far a member's log posterior may lie below the best.
        longer: What each doubling of the usual length costs, in log prior.
        steeper: What a power of two in slope costs, times its square.
    """

    plausible: float
    longer: float
    steeper: float


def _squared(a: Array, b: Array) -> Array:
    """Return the squared distances ``(geometries, p, q)`` between rows."""
    if len(a) == 1:
        return cdist(a[0], b[0], "sqeuclidean")[None]
    return np.array([cdist(x, y, "sqeuclidean") for x, y in zip(a, b, strict=True)])


class Processes:
    """The plausible processes of functions whose readings have the same weights.

    Args:
        sites: ``(geometries, sites, n)``: where the readings lie in each candidate geometry,
            counted from a point among them.
        values: ``(sites, functions)``.
        weights: ``(sites,)``. A reading's variance is its function's ``noise`` over its weight.
        noise: ``(functions,)``.
        slopes: ``(functions,)``: the least slope to reckon with, whatever the data show.
        drifts: ``(sites, functions)``: how far each reading may have drifted since, all one way.

    Attributes:
        evidence: Each function's best log posterior, which compares between fits of its readings.
        length: That of each function's best member.
    """

    def __init__(
        self,
        sites: Array,
        values: Array,
        weights: Array,
        noise: Array,
        slopes: Array,
        drifts: Array,
        taste: Taste,
    ) -> None:
        self._sites, self._shares = sites, weights / weights.sum()
        self.level, self._unsure = self._shares @ values, noise / weights.sum()
        apart = _squared(sites, sites)
        spread = np.sqrt(apart.max(axis=(1, 2)))
        size = np.sqrt(max(sites.shape[2], 2) / 2)
        lengths = size * LENGTHS[min(spread.min() / size or 1.0, 1.0) / FINEST <= LENGTHS]
        self._geometry = np.repeat(np.arange(len(sites)), len(lengths))
        lengths = np.tile(lengths, len(sites))
        self._areas = (lengths**2)[:, None, None]

        kernel = self._kernel(apart)
        self._rows = kernel @ self._shares
        self._whole = self._rows @ self._shares
        kernel += self._whole[:, None, None] - self._rows[:, :, None] - self._rows[:, None, :]
        root = np.sqrt(weights)
        sizes, axes = np.linalg.eigh(kernel * np.outer(root, root))
        jitter = JITTER * sizes[:, -1:] + 1e-30
        sizes, axes = np.maximum(sizes, 0.0) + jitter, axes * root[:, None]
        turned = ((values - self.level).T @ axes)[:, :, None, :]  # member, function, 1, axis

        seen = (np.ptp(values, axis=0) + np.sqrt(noise)) / np.where(spread, spread, 1.0)[:, None]
        slope = np.maximum(seen, np.maximum(slopes, 1e-100))[self._geometry]
        power = 0.5 * (slope[:, :, None] * lengths[:, None, None] * 2.0**POWERS) ** 2
        total = power[..., None] * sizes[:, None, None, :] + noise[:, None, None]
        # One axis is the level itself, which carries no evidence.
        misfit = (turned**2 / total + np.log(total)).sum(axis=3) - np.log(total[..., 0])
        octaves = np.log2(lengths / (size * USUAL))
        prior = np.minimum(SHORT * octaves, -taste.longer * octaves)[:, None, None]
        prior = prior - taste.steeper * POWERS**2
        scores = prior - 0.5 * misfit
        best = scores.max(axis=(0, 2))
        self.evidence = best + 0.5 * (np.log(weights).sum() - np.log(weights.sum()))
        self.length = lengths[scores.max(axis=2).argmax(axis=0)] / size
        scores -= best[:, None]

        # For each length, the largest plausible amplitude stands for the smaller ones.
        plausible = scores > -taste.plausible
        kept = np.flatnonzero(plausible.any(axis=(1, 2)))
        top = len(POWERS) - 1 - plausible[kept, :, ::-1].argmax(axis=2)
        pick = kept[:, None], np.arange(len(noise)), top
        self._counted = plausible[kept].any(axis=2)[:, None, :]
        self._uncounted = np.where(self._counted, 0.0, -np.inf)
        odds = np.exp(scores[kept]).sum(axis=2)[:, None, :] * self._counted
        self._odds = odds / odds.sum(axis=0)
        self._power, gain = power[pick], power[pick][..., None] / total[pick]
        self._to_mean = (gain * turned[kept, :, 0]).swapaxes(1, 2)
        self._drift = self._shares @ drifts
        self._to_drift = None
        if drifts.any():  # the mean is linear in the readings, so it has drifted as they have
            self._to_drift = (gain * ((drifts - self._drift).T @ axes[kept])).swapaxes(1, 2)
        self._to_variance = (gain * self._power[..., None]).swapaxes(1, 2)
        self._geometry, self._areas = self._geometry[kept], self._areas[kept]
        self._rows, self._whole, self._axes = self._rows[kept], self._whole[kept], axes[kept]
        self._noise = noise

    def _kernel(self, apart: Array) -> Array:
        apart = apart[self._geometry] if len(apart) > 1 else apart
        return -apart / (self._areas + apart)

    def _posterior(self, points: Array) -> tuple[Array, Array, Array]:
        """Return for each member the points' mean kernel, its turned rest, and the variances."""
        kernel = self._kernel(_squared(points, self._sites))
        rows = kernel @ self._shares
        own = self._whole[:, None] - rows
        cross = (kernel + own[:, :, None] - self._rows[:, None, :]) @ self._axes
        before = (own - rows)[:, :, None] * self._power[:, None, :]
        after = np.maximum(before - (cross * cross) @ self._to_variance, JITTER * before)
        return rows, cross, np.abs(after) + self._unsure

    def predict(self, points: Array, deviations: Array) -> Array:
        """Return the mean, the lower and the upper bound: ``(3, points, functions)``."""
        _, cross, variances = self._posterior(points)
        means, reach = cross @ self._to_mean, deviations * np.sqrt(variances)
        if self._to_drift is not None:
            reach += np.abs(cross @ self._to_drift + self._drift)
        reach += self._uncounted
        band = np.empty((3, *means.shape[1:]))
        np.add.reduce(self._odds * means, out=band[0])
        np.minimum.reduce(means - reach, out=band[1])
        np.maximum.reduce(means + reach, out=band[2])
        return band + self.level

    def explained(self, points: Array) -> Array:
        """Return the share of each variance at the first point that a reading at another removes.

        It is that of the member that is least sure of the first point: ``(points − 1, functions)``.
        """
        rows, cross, variances = self._posterior(points)
        kernel = self._kernel(_squared(points, points[:, :1]))[:, :, 0]
        kernel += self._whole[:, None] - rows - rows[:, :1]
        shared = kernel[:, :, None] * self._power[:, None, :] + self._unsure
        shared -= (cross * cross[:, :1]) @ self._to_variance
        shares = shared**2 / ((variances + self._noise) * variances[:, :1] + 1e-300)
        widest = (variances[:, 0] * self._counted[:, 0]).argmax(axis=0)
        return np.minimum(shares[widest, 1:, np.arange(len(widest))].T, 1.0)


Group = tuple[Indices, Processes]  # functions, and their processes
