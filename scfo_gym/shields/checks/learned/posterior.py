"""What the experiments say of every function near an input: a mean, and a band around it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from ....arrays import Array, Indices, filled
from ....problems.noise import Noise
from ....problems.space import InputSpace
from ..record import Record
from .noise import variances_at
from .prior import LARGEST, Prior
from .processes import Group, Processes, Taste
from .runaways import HIDDEN, beyond_box, beyond_hull, fit_runaways, seen_growth, unseen_growth

MEAN, LOWER, UPPER = range(3)
WIDE = 8.0  # a positive input whose limits differ by this factor may act through its logarithm
FOLDS = 4.0  # and then this many factors of e count as the width of the box, at most
THIN, THINNEST = 0.1, 0.005  # data this thin along an axis suggest that it should be stretched
INERT = 0.3  # how much a condition counts in the geometry where it hardly matters
STEEP = 6.0, 3.0  # slacks across the box that even a flat constraint may rise: exact, and noisy
# Under noise, the first few readings cannot tell members apart, and a plant is taken as nearly
# linear for the short steps that they allow. With more, all members that they leave open count.
EARLY, LATE = Taste(1.2, -0.5, 0.05), Taste(2.5, 0.25, 0.05)
GROWN = 2.0, 6.0  # sites for each input, plus one, between which the one taste turns into the other
CLEARLY = 1.4, 1.8  # decades of a constraint's range over its noise, between which it turns too
LASTING = 2.8  # deviations between the mean and a limit, where the plant is to stay
ROUNDING = 1e-11  # the least noise, as a share of a function's values
SHARP = 1.95  # widens the bands of exact readings, whose only error is the model's own
HUDDLED = 1e-3  # sites this close together, as after convergence, need a spread of others
REPEATED = 4  # readings at one input that bound it by themselves
ROUGH = 0.1  # a length in the unit box


@dataclass(frozen=True, eq=False)
class Assumptions:
    """All that is known of a plant before its experiments.

    Attributes:
        space: Of the inputs, and then the conditions.
        chosen: How many of those are inputs.
        deviations: Between a member's mean and its bounds, for each function.
        prior: The user's model.
        match: The value that the objective is to be brought to.
    """

    space: InputSpace
    chosen: int
    noise: Noise
    drift: Array
    deviations: Array
    prior: Prior | None = None
    match: float | None = None

    @property
    def wide(self) -> NDArray[np.bool_]:
        """The inputs that might span decades, though ``log`` does not say so."""
        low, high = self.space.box
        return (low > 0) & (high >= WIDE * low) & ~self.space.log


class Chart:
    """Offsets from one input, in which a length means the same along every axis.

    They are those of the unit box, except that a wide input near zero moves by factors.
    """

    def __init__(self, assumed: Assumptions, centre: Array) -> None:
        space, wide = assumed.space, assumed.wide
        self.centre, self._curved = centre, wide | space.log
        usual = space.stretch(centre)
        self.stretch = np.where(wide, np.minimum(usual, FOLDS * centre), usual)
        self._rate = self.stretch / np.where(self._curved, centre, 1.0)
        self._flat = not self._curved.any()

    def inputs(self, offsets: Array) -> Array:
        moves = offsets * self._rate
        if self._flat:
            return self.centre + moves
        factors = np.exp(np.minimum(moves * self._curved, 100.0))
        return np.where(self._curved, self.centre * factors, self.centre + moves)

    def offsets(self, inputs: Array) -> Array:
        if self._flat:
            return (inputs - self.centre) / self._rate
        ratios = inputs / np.where(self._curved, self.centre, 1.0)
        return np.log(ratios, out=inputs - self.centre, where=self._curved) / self._rate


class Posterior:
    """A snapshot for the time of the next experiment, from the sites around ``centre``.

    Attributes:
        sites: Those that it draws on, and ``inputs`` where they lie.
        values: Their mean readings.
        noise: The standard deviation of one reading of each function near the centre.
        widths: Each function's bounds lie this many deviations from its members' means.
        strict: The same for an input at which the plant is to stay.
        moving: Whether the conditions differ among them.
        prior: The user's model, as fitted to these sites.
    """

    def __init__(
        self, assumed: Assumptions, record: Record, centre: Array, widening: Any = 1.0
    ) -> None:
        self.assumed, self.record, self._centre = assumed, record, centre
        self._chart = Chart(assumed, centre)
        offsets = self._chart.offsets(record.inputs[: len(record)])
        distances = (offsets * offsets).sum(axis=1)
        noisy = bool(record.scatter.any() or assumed.noise.variance(assumed.noise.zero + 1.0).any())
        self.sites = self._sites(distances, noisy or bool(assumed.drift.any()))
        self.inputs, self._offsets = record.inputs[self.sites], offsets[self.sites]
        self._chosen = self._offsets[:, : assumed.chosen]
        self._extent = self._chosen.min(axis=0), self._chosen.max(axis=0)
        self.moving = bool(self._offsets[:, assumed.chosen :].any())
        self._geometries()
        self._points = self._placed(self.inputs)
        here, variances = self._read(offsets, distances)
        self._choose_caution(here, noisy, widening)
        values, limits = self._less_the_model(variances)
        self._groups = self._fit_plain(values, variances)
        if (censored := np.isnan(values) & np.isfinite(limits).any(axis=1)).any():
            guesses, doubts = self._censored(values, limits)
            values, variances = np.where(censored, guesses, values), variances + censored * doubts
            self._groups = self._fit_plain(values, variances)
        fits = self._fit_logs, self._groups
        self._runaways = fit_runaways(*fits, values, variances, self.noise, np.sqrt(self._floor))
        # A lower risk allows for more that is hidden. A family that holds would have shown it.
        self._allowance = (assumed.deviations / assumed.deviations[0]) ** 2
        explained = self.prior is not None and self.prior.holds
        hidden = np.append(0.0, self.noise[1:]) * (0.0 if explained else HIDDEN)
        self._hidden = hidden * self._allowance

    def _read(self, offsets: Array, distances: Array) -> tuple[Array, Array]:
        """Take in the sites' readings. Return the nearest of each function, and all variances."""
        record, sites, assumed = self.record, self.sites, self.assumed
        means, limits = record.means(sites), record.limits[sites]
        rough = np.where(np.isfinite(limits[:, 1]), limits[:, 1], limits[:, 0])
        rough = np.where(np.isnan(means), np.where(np.isfinite(rough), rough, np.nan), means)
        rows = np.where(np.isnan(rough), np.inf, distances[sites, None]).argmin(axis=0)
        nearest, rough = (rows, np.arange(len(rows))), filled(rough)
        self._floor = (ROUNDING * np.abs(rough).max(axis=0)) ** 2
        self._single = variances_at(record, sites, offsets, assumed.noise.variance(rough))
        self.noise = np.sqrt(self._single[nearest])
        self.values, variances = record.pooled(sites, self._single)
        counts = np.maximum(record.counts[sites], 1)
        doubts = record.doubts[sites] / counts
        self._drifts = assumed.drift * (record.time - record.times[sites] / counts)
        self._errors = np.sqrt(variances), doubts + self._drifts
        return rough[nearest], variances + (doubts**2 + self._drifts**2) / 3

    def _choose_caution(self, here: Array, noisy: bool, widening: Any) -> None:
        """Set the bands' widths and the members that count, by how far noise limits the fit."""
        self._sharp, grown = 1.0 if noisy else SHARP, 1.0
        if noisy:
            ranges = np.fmax.reduce(self.values, axis=0) - np.fmin.reduce(self.values, axis=0)
            clearest = filled(ranges / (self.noise + 1e-300))[1:].max(initial=1.0)
            many = np.interp(len(self.sites) / (1 + len(self._centre)), GROWN, [0.0, 1.0])
            grown = max(many, np.interp(np.log10(clearest), CLEARLY, [0.0, 1.0]))
        self.widths = self.assumed.deviations * widening * self._sharp
        self.strict = np.maximum(self.widths, LASTING * np.sqrt(widening))
        self._taste = Taste(*(np.array(EARLY) + grown * np.subtract(LATE, EARLY)))
        self._slopes = np.append(0.0, STEEP[noisy] * np.maximum(-here[1:], 0.0))

    def _less_the_model(self, variances: Array) -> tuple[Array, Array]:
        """Fit the user's model, and return what it leaves of the readings and of their ends."""
        prior, limits = self.assumed.prior, self.record.limits[self.sites]
        self.prior = prior and prior.fitted(self._chart, self.inputs, self.values, variances)
        if self.prior is None:
            return self.values, limits
        expected, mismatch = self.prior(self.inputs), self.prior.mismatch
        spread = np.linalg.norm(np.ptp(self._points[0], axis=0)) or np.inf
        slopes = filled(np.ptp(expected, axis=0)) / spread
        self._slopes = mismatch * np.maximum(self._slopes, slopes)
        if self.prior.holds:
            self._taste = self._taste._replace(steeper=self._taste.steeper / mismatch)
        return self.values - expected, limits - expected[:, None]

    @cached_property
    def exact(self) -> bool:
        return not (self.noise.any() or self.assumed.drift.any())

    @property
    def rough(self) -> bool:
        """Whether some function fits best at a length so short that it looks like noise."""
        return any((processes.length < ROUGH).any() for _, processes in self._groups)

    def _sites(self, distances: Array, noisy: bool) -> Indices:
        """Return few sites where they are exact, which keeps the fit local; else more."""
        n = int(self.assumed.space.free.sum())
        count = min(36 + 8 * n, 128) if noisy else min(8 + 8 * n, 128)
        latest, spread = count // 6, count // 6 if noisy else 0
        sites = self.record.choose(distances, count - latest - spread, latest, spread)
        offsets = self.assumed.space.to_unit(self.record.inputs[sites])
        if not spread and np.median(np.abs(offsets - offsets[-1]).max(axis=1)) < HUDDLED:
            return self.record.choose(distances, count - 3 * latest, latest, 2 * latest)
        return sites

    def _geometries(self) -> None:
        """List the ways to place inputs: the unit box, and others that the plant may prefer."""
        space, wide = self.assumed.space, self.assumed.wide
        low, high = space.box
        curved, rates = [space.log], [space.stretch(np.ones(len(low)))]
        if wide.any():
            folds = np.log(np.where(wide, high, 1.0) / np.where(wide, low, 1.0))
            curved.append(space.log | wide)
            rates.append(np.where(wide, np.minimum(folds, FOLDS), rates[0]))
        if space.log.any():  # a constraint may well be linear in such an input
            curved.append(np.zeros(len(low), bool))
            rates.append(np.where(space.log, high - low, rates[0]))
        extents = np.ptp(space.to_unit(self.inputs), axis=0)
        shares = np.maximum(extents / (extents.max() or 1.0), THINNEST)
        if len(self.inputs) > 2 * len(low) + 4 and shares[space.free].min(initial=1.0) < THIN:
            curved.append(space.log)
            rates.append(rates[0] * shares)
        if self.moving:
            inert = np.where(np.arange(len(low)) < self.assumed.chosen, 1.0, INERT)
            curved, rates = curved * 2, rates + [rate / inert for rate in rates]
        self._curved = np.array(curved)[:, None, space.free]
        self._rates = np.array(rates)[:, None, space.free]
        self._straight = space.free.all() and not self._curved.any()

    def _placed(self, inputs: Array) -> Array:
        """Return offsets from the centre in each geometry: ``(geometries, inputs, n)``."""
        if self._straight:
            return (inputs - self._centre) / self._rates
        free = self.assumed.space.free
        inputs, centre = inputs[:, free], self._centre[free]
        moves = inputs - centre
        if self._curved.any():
            some = self._curved.any(axis=0)
            logs = np.log(np.where(some, inputs, 1.0) / np.where(some, centre, 1.0))
            moves = np.where(self._curved, logs, moves)
        return moves / self._rates

    def _fit_plain(self, values: Array, variances: Array) -> list[Group]:
        return self._fit(values, variances, self._floor, self._slopes, self._drifts)

    def _fit_logs(self, logs: Array, variances: Array, slopes: Array) -> list[Group]:
        return self._fit(logs, variances, 0 * slopes + 1e-20, slopes, 0 * logs)

    def _fit(
        self, values: Array, variances: Array, floor: Array, slopes: Array, drifts: Array
    ) -> list[Group]:
        """Fit together the functions whose readings have nearly the same weights."""
        read = ~np.isnan(values)
        most = np.where(read, variances, 0.0).max(axis=0)
        shares = np.where(most > 0, variances / np.where(most > 0, most, 1.0), 1.0)
        grades = np.where(read, np.ceil(2 * np.log2(np.clip(shares, 2.0**-24, 1.0))), 1.0) + 0.0
        alike: dict[bytes, list[int]] = {}
        for f in np.flatnonzero(read.any(axis=0)).tolist():
            alike.setdefault(grades[:, f].tobytes(), []).append(f)
        groups = []
        for functions in map(np.array, alike.values()):
            rows = read[:, functions[0]]
            points, readings = self._points[:, rows], values[rows][:, functions]
            weights = 2.0 ** (-0.5 * grades[rows, functions[0]])
            noise = (most + floor + 1e-200)[functions]
            rest = slopes[functions], drifts[rows][:, functions], self._taste
            groups.append((functions, Processes(points, readings, weights, noise, *rest)))
        return groups

    def _censored(self, values: Array, limits: Array) -> tuple[Array, Array]:
        """Return a value and a variance for each reading that gave only one end.

        They are those of the numbers' own prediction, cut off at that end. Taking the end itself
        would flatten the slope.
        """
        side = np.where(np.isfinite(limits[:, 1]), 1.0, -1.0)
        end = np.nan_to_num(np.where(side > 0, limits[:, 1], limits[:, 0]), posinf=0, neginf=0)
        mean, lower, upper = self._learned(self._points, self.widths)
        few = (~np.isnan(values)).sum(axis=0) < 2
        away = np.abs(filled(np.fmax.reduce(values, axis=0) - end))
        mean = np.where(few, end, mean)
        deviation = np.where(few, away, (upper - lower) / (2 * self.widths)) + 1e-100
        z = np.clip(side * (end - mean) / deviation, -8.0, 8.0)
        pull = np.exp(-0.5 * z * z - 0.5 * np.log(2 * np.pi) - log_ndtr(z))
        guess = side * np.minimum(side * mean - deviation * pull, side * end)
        return guess, deviation**2 * np.maximum(1 - pull * (z + pull), 0.0)

    def _learned(self, points: Array, widths: Array) -> Array:
        """Return the processes' own band, which is unbounded for a function without readings."""
        if len(self._groups) == 1 and len(self._groups[0][0]) == len(self.widths):
            return self._groups[0][1].predict(points, widths)
        band = np.empty((3, points.shape[1], len(self.widths)))
        band[MEAN], band[LOWER], band[UPPER] = np.nan, -np.inf, np.inf
        for functions, processes in self._groups:
            band[:, :, functions] = processes.predict(points, widths[functions])
        return band

    def _allow_for_runaways(
        self, upper: Array, inputs: Array, points: Array, widths: Array
    ) -> None:
        """Raise the ``upper`` bounds in place. Only noise can hide a growth."""
        unseen = growth = np.zeros((1, 1))
        if not self.exact:
            offsets = self._chart.offsets(inputs)[:, : self.assumed.chosen]
            lengths = beyond_box(offsets, *self._extent)
            unseen = unseen_growth(lengths)[:, None]
            if self._runaways:
                lengths = np.maximum(lengths, beyond_hull(offsets, self._chosen, self._apart))
                growth = seen_growth(unseen, lengths[:, None])
        for runaway in self._runaways:
            some = runaway.functions
            rest = points, widths / self._sharp, growth * self._allowance[some]
            upper[:, some] = runaway.raised(upper[:, some], *rest)
        upper += unseen * self._hidden

    @cached_property
    def _apart(self) -> Array:
        return cdist(self._chosen, self._chosen, "sqeuclidean")

    def noise_at(self, u: Array) -> Array:
        """Return the standard deviation of one reading, as at the site nearest to ``u``."""
        distances = np.linalg.norm(self._offsets - self._chart.offsets(u), axis=1)
        return np.sqrt(self._single[np.argmin(distances)])

    def ceilings(self, lasting: bool) -> Array:
        """Return the upper bounds that each site's own readings give: ``(sites, functions)``.

        One noisy reading gives none, since the best of many is likely to be a lucky one.
        """
        deviations, doubts = self._errors
        highs = self.values + (self.strict if lasting else self.widths) * deviations + doubts
        highs[(deviations > 0) & (self.record.counts[self.sites] < REPEATED)] = np.inf
        exact = np.where(self._single + self._drifts > 0, np.inf, self.record.limits[self.sites, 1])
        return np.fmin(highs, exact)

    @np.errstate(all="ignore")
    def measured(self, inputs: Array, lasting: bool = False) -> Array:
        """Return each function's mean, lower and upper bound: ``(3, inputs, functions)``."""
        points, widths = self._placed(inputs), self.strict if lasting else self.widths
        band = self._learned(points, widths)
        self._allow_for_runaways(band[UPPER], inputs, points, widths)
        if self.prior is not None:
            band += self.prior.band(inputs, widths)
            band[LOWER:] = np.where(np.isnan(band[LOWER:]), [[[-np.inf]], [[np.inf]]], band[LOWER:])
        return band

    def predict(self, inputs: Array, lasting: bool = False) -> Array:
        """Return the same, with what is minimised first: under ``match``, the distance from it."""
        band = self.measured(inputs, lasting)
        if self.assumed.match is not None:
            mean, low, high = band[:, :, 0] - self.assumed.match
            # The corner at the match is rounded, for the solver's sake.
            mean = np.hypot(mean, 0.1 * np.minimum(high - low, LARGEST))
            band[:, :, 0] = mean, np.maximum(low, -high).clip(0.0, mean), np.maximum(high, -low)
        return band

    def explained(self, inputs: Array, goal: Array) -> Array:
        """Return the share of each variance at ``goal`` that a reading at each input removes."""
        points = self._placed(np.vstack([goal, inputs]))
        shares = np.zeros((len(inputs), len(self.widths)))
        for functions, processes in self._groups:
            shares[:, functions] = processes.explained(points)
        return shares
