"""The check that every planned input must pass, and the region that the data can speak for."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ....arrays import Array, filled
from ...core.domain import Domain
from ...core.pieces import Region, Request, Verdict
from ...core.spec import Spec
from ...core.threads import on_one_thread
from ..ranges.partial import KnownRanges
from .failures import Failures
from .posterior import LOWER, MEAN, UPPER, Chart, Posterior
from .votes import Case

# Lengths are in the unit box. A first step in a new direction is taken on trust, so it is short.
FIRST_EXACT, FIRST_NOISY = 0.002, (0.01, 0.07)  # the latter is the least and the most
SWING = 70.0  # deviations of its noise by which a constraint may change across the box
ALIKE = 2.0  # or else the most that any function has shown, over this
GRAINS = 4.0  # steps of the resolution that the very first step may take, if those are coarse
PLAIN = 8.0  # a first step is long enough if a slack for each box shows as so many deviations
TRIED = 2e-5, 1e-3  # the length that makes a direction known: exact, and noisy
JUMP = 0.15, 0.2  # how far a step may go in a known direction, for two inputs: exact, and noisy
GROWTH = 2.5  # or else this many times as far as the data reach that way
LONGEST = 0.5  # but never further than this, for two inputs
USUAL = 2.326  # the deviations of the usual risk; under another, steps are longer or shorter
SINK = 1.8  # a wide input goes at most this factor below the data, since a pole may lie at zero
SAME = 1e-9  # inputs as near as this are one
OPTIMISM = 0.7  # the deviations below its mean that the objective is hoped to lie
ROOMY = 4  # inputs, past which an exact search hopes less: some direction is always in doubt


class Source(NamedTuple):
    """What the learned check knows at one time.

    Attributes:
        reach: The share of its usual trust region that surprises have left.
        retry: How far from the centre a step may go after a lost run, in the unit box.
        band: The posterior's band, as far as ``known`` and the spec's bounds allow it.
        best: Returns the operating point in a domain.
        unsure: Whether the noise is still to be estimated.
        due: The suspect reading that a repeat should check.
    """

    spec: Spec
    posterior: Posterior
    known: KnownRanges | None
    reach: float
    retry: float
    band: Callable[[Array], Array]
    best: Callable[[Domain], tuple[Array, bool]]
    unsure: bool
    due: Case | None
    failures: Failures | None


def feasible(band: Array, limits: Array | float = 0.0) -> Any:
    """Return at which inputs no constraint's upper bound is past its limit, or NaN."""
    return (band[UPPER, :, 1:] <= limits).all(axis=1)


def passes(band: Array, limits: Array | float = 0.0) -> Any:
    """Return which inputs are feasible, and have an objective: the user's model may give none."""
    return feasible(band, limits) & ~np.isnan(band[MEAN, :, 0])


class LearnedSafeSet:
    """Judges inputs around ``centre``: the operating point ``home``, or the nearest in reach of it.

    Attributes:
        axes: The known directions, in rows, and ``radii`` how far a step may go along each.
        unknown: The directions that no experiment has tried.
        first: The length of a step in one of those, and ``least`` the shortest that makes it known.
        tangent: The moves that the domain allows, in rows.
        size: How much longer the box's diagonal is than with two inputs.
        limits: Of the offsets from the centre.
    """

    def __init__(self, source: Source, request: Request, home: Array) -> None:
        self.source, self.request, self.home = source, request, home
        self.posterior = posterior = source.posterior
        self.domain = domain = request.domain
        self.centre = centre = home if domain.holds(home) else domain.settle(home[None])[0][0]
        reach = source.reach
        self.moving = posterior.moving or bool(
            (centre != posterior.inputs[0])[domain.chosen :].any()
        )
        self.chart = chart = Chart(posterior.assumed, centre)
        self.tangent = domain.tangent(chart.stretch)
        self.size = size = np.sqrt(max(len(self.tangent), 2) / 2)
        self.least, boldness = TRIED[not posterior.exact], USUAL / self._deviations
        first = reach * self._first_length() * min(boldness, 1.0) ** 2
        self.first = max(first, 2 * self.least, 2 * (domain.error / chart.stretch).max())
        self.axes, extents, self.unknown = self._directions()
        if posterior.prior is not None and posterior.prior.holds:
            self.axes, extents = self.tangent, np.full(len(self.tangent), np.inf)
            self.unknown = self.tangent[:0]
        jump = JUMP[not posterior.exact] * boldness
        self.radii = reach * np.clip(GROWTH * extents, jump * size, LONGEST * size)
        self.radii = np.maximum(self.radii, self.first)
        # One step of the resolution is always within reach.
        self.grain = domain.steps / chart.stretch
        lowest = np.minimum(posterior.inputs.min(axis=0), centre) / SINK - domain.steps
        limits = domain.limits.copy()
        limits[0] = np.where(posterior.assumed.wide, np.clip(lowest, *limits), limits[0])
        self.limits = np.clip(chart.offsets(limits), -source.retry, source.retry)

    @property
    def _deviations(self) -> float:
        return float(self.posterior.assumed.deviations[1:].max(initial=0.0)) or USUAL

    def _first_length(self) -> float:
        """Return how far a step may go on trust: what the slack allows, and the noise calls for."""
        posterior = self.posterior
        if posterior.exact:
            return 3 * FIRST_NOISY[0] if self.moving else FIRST_EXACT
        noise = (posterior.noise + posterior.assumed.drift)[1:]
        slack = (self.source.spec.leeways - posterior.values[0])[1:][noise > 0] / noise[noise > 0]
        if not len(slack):
            return FIRST_NOISY[1]
        tightest, (least, most) = filled(slack).min(), FIRST_NOISY
        lengths = np.linalg.norm(
            self.chart.offsets(posterior.inputs[1:]) - self.chart.offsets(posterior.inputs[0]),
            axis=1,
        )
        if not (lengths >= self.least).any():  # nothing shows yet how fine the instruments are
            most = np.clip(
                GRAINS * np.median((self.domain.steps / self.chart.stretch)[: self.domain.chosen]),
                least,
                most,
            )
        rises = np.abs(posterior.values[1:] - posterior.values[0]) / (posterior.noise + 1e-300)
        swings = np.nan_to_num(rises - 3, posinf=0.0) / np.maximum(lengths, self.least)[:, None]
        swing = max(SWING, swings.max(initial=0.0) / ALIKE)
        return float(np.clip(min(tightest / swing, PLAIN / max(tightest, 1)), least, most))

    def untried(self, u: Array) -> bool:
        """Return whether the way to ``u`` has a part that no experiment has tried."""
        return bool(np.linalg.norm(self.unknown @ self.chart.offsets(u)) >= self.least)

    def rules(self, inputs: Array) -> Array:
        """Return how far rows of inputs are past each nonlinear rule, and each wall."""
        curved, failures = self.domain.curved, self.source.failures
        parts = [np.zeros((len(inputs), 0)), *([] if curved is None else [curved(inputs)])]
        if failures:
            parts.append(failures(self.domain.space.to_unit(inputs)[:, : self.domain.chosen]))
        return np.hstack(parts)

    @cached_property
    def proof(self) -> Callable[[Array], Array] | None:
        """Upper bounds that follow from the user's own, in place of learned ones; else NaN."""
        known = self.source.known
        return None if known is None else known.proof(self.centre)

    def _directions(self) -> tuple[Array, Array, Array]:
        """Return the known directions, the data's extent along each, and the unknown ones.

        A direction is known once every function has been read along it.
        """
        record, tangent = self.posterior.record, self.tangent
        count = len(record)
        read = (record.counts[:count] > 0) | np.isfinite(record.limits[:count]).any(axis=1)
        offsets = self.chart.offsets(record.inputs[:count]) @ tangent.T
        found = []
        for rows in {column.tobytes(): column for column in read.T}.values():
            points = offsets[rows] if rows.any() else 0 * offsets
            points = points - points.mean(axis=0)
            axes = np.linalg.eigh(points.T @ points)[1].T
            extents = np.ptp(points @ axes.T, axis=0)
            known = extents >= self.least
            found.append((axes[known] @ tangent, extents[known], axes[~known] @ tangent))
        return min(found, key=lambda each: (len(each[1]), each[1].prod()))

    def band(self, inputs: Array) -> Array:
        """Return the model's prediction, with the bounds that the user's knowledge gives.

        Upper bounds count from the end of each limit's leeway.
        """
        band = self.posterior.predict(inputs, self.request.lasting)
        if self.proof is not None:
            proved = self.proof(inputs)
            band[UPPER] = np.where(np.isnan(proved), band[UPPER], proved)
        band[UPPER] -= self.request.leeway
        return band

    def landed(self, inputs: Array) -> Array:
        """Return the band, with upper bounds that hold wherever the setting lands."""
        band = self.band(inputs)
        band[UPPER] += self.landing(inputs, band[UPPER])
        return band

    def hope(self, band: Array) -> Array:
        """Return an optimistic value of each function."""
        crowded = max(len(self.tangent) / ROOMY, 1.0) if self.posterior.exact else 1.0
        return band[MEAN] + OPTIMISM / crowded**2 / self.posterior.widths * (
            band[LOWER] - band[MEAN]
        )

    def trust_used(self, offsets: Array) -> Array:
        """Return the squared length of offsets, where 1 is as far as a step may go."""
        known = ((offsets @ self.axes.T / self.radii) ** 2).sum(axis=-1)
        return known + ((offsets @ self.unknown.T / self.first) ** 2).sum(axis=-1)

    def within(self, offsets: Array) -> Any:
        """Return which offsets lie within the limits, as far as a step may use them."""
        return ((offsets >= self.limits[0] - 1e-12) & (offsets <= self.limits[1] + 1e-12)).all(1)

    def landing(self, inputs: Array, upper: Array) -> Array:
        """Return how much higher than ``upper`` the bounds are where the setting may land."""
        if not self.domain.loose:
            return np.zeros_like(upper)
        error, box = self.domain.error, self.domain.space.box
        moves = np.diag(error)[error > 0]
        around = np.clip(inputs[:, None, None] + np.array([moves, -moves]), *box)
        high = self.posterior.predict(around.reshape(-1, len(error)), self.request.lasting)[UPPER]
        high -= self.request.leeway
        high = high.reshape(*around.shape[:3], upper.shape[1])
        with np.errstate(invalid="ignore", over="ignore"):
            rise = filled(high.max(axis=1) - upper[:, None], nan=np.inf)
            rise = np.maximum(rise, 0.0).sum(axis=1)
        # A proof has its own allowance for it.
        return rise if self.proof is None else np.where(np.isnan(self.proof(inputs)), rise, 0.0)

    def region(self) -> Region:
        return self._excess

    def _excess(self, inputs: Array) -> Array:
        """Return the highest upper bound, raised above zero beyond the trust region."""
        inputs = np.hstack([inputs, np.tile(self.centre[inputs.shape[1] :], (len(inputs), 1))])
        upper = self.band(inputs)[UPPER] / (np.abs(self.band(self.centre[None])[MEAN]) + 1e-300)
        beyond = self.trust_used(self.chart.offsets(inputs))[:, None] - 1.0
        return np.maximum(upper, beyond)[:, 1:].max(axis=1, initial=-1.0)

    @cached_property
    def sites(self) -> Array:
        """The inputs that the model draws on, moved to the domain's conditions."""
        return np.where(self.domain.free, self.posterior.inputs, self.centre)

    @cached_property
    def here(self) -> Array:
        """The band at the centre."""
        return self.band(self.centre[None])

    @cached_property
    def margin(self) -> Array:
        """What a plan leaves below each constraint's limit, for setting error and for drift."""
        landing = self.landing(self.centre[None], self.here[UPPER])[0]
        drift = self.posterior.assumed.drift * (1 + len(self.tangent)) + self.request.drift
        return (landing + drift)[1:]

    def screen(self, inputs: Array) -> tuple[Array, Array, Any]:
        """Return the admitted settings nearest to ``inputs``, their bands, and which pass."""
        inputs, admitted = self.domain.settle(inputs)
        offsets = self.chart.offsets(inputs)
        admitted &= self.within(offsets) & self.works(inputs)
        inputs, offsets = inputs[admitted], offsets[admitted]
        band = self.landed(inputs)
        if self.grain.any():
            offsets = offsets - np.clip(offsets, -self.grain, self.grain)
        near = self.trust_used(offsets) <= 2.0  # rounding and limits may bend a planned step
        return inputs, band, near & passes(band, -self.request.drift[1:])

    def works(self, inputs: Array) -> Any:
        """Return which inputs lie clear of the regions where runs fail."""
        if not (failures := self.source.failures):
            return np.ones(len(inputs), bool)
        return (failures(self.domain.space.to_unit(inputs)[:, : self.domain.chosen]) <= 0).all(
            axis=1
        )

    def fresh(self, inputs: Array) -> Any:
        """Return which inputs can tell something new: any, unless the readings are exact."""
        posterior = self.posterior
        if not posterior.exact:
            return np.ones(len(inputs), bool)
        done = posterior.inputs[[posterior.record.complete(u) for u in posterior.inputs]]
        apart = cdist(self.chart.offsets(inputs), self.chart.offsets(done), "chebyshev")
        new = np.array([not posterior.record.complete(u) for u in inputs], bool)
        return new & (apart > SAME).all(axis=1)

    @on_one_thread
    @np.errstate(all="ignore")
    def judge(self, u: Array) -> Verdict:
        source, spec, leeway = self.source, self.source.spec, self.request.leeway[1:]
        here = source.best(self.request.whole)[0]
        inputs = np.stack([u, here, self.centre])
        band, staying = self.landed(inputs), (u == self.centre).all()
        upper, change = band[UPPER, 0, 1:] + leeway, band[UPPER, 0, 0] - band[LOWER, 1, 0]
        if not spec.learns:
            ends = source.band(inputs)[:, :, 0]
            exact = not self.domain.loose and spec.match is None
            change = ends[UPPER, 0] - ends[LOWER, 1] if exact else np.inf
        proved = np.zeros(len(upper), bool)
        if self.proof is not None and not source.unsure:
            proved = ~np.isnan(self.proof(u[None])[0, 1:])
        upper = self._by_own_readings(u, upper, proved)
        untried, near = self.untried(u), self._distance(u)
        at_start = spec.trust_start and (u[: len(spec.start)] == spec.start).all()
        at_start = at_start and (staying or len(u) == len(spec.start))
        # From a centre that is itself on trust, a short step may go where the risk is no greater.
        safer = near.short and (upper <= np.maximum(band[UPPER, 2, 1:], 0.0) + leeway).all()
        safer = safer and not (staying or self.request.lasting) and (band[MEAN, 0, 1:] < 0).all()
        first = untried and (near.short or (upper <= leeway).all())
        barred = near.far or (source.unsure and self.proof is not None)
        on_trust = source.unsure or (untried and not proved.all())
        return Verdict(
            np.where(untried & ~proved, np.inf, upper),
            0.0 if (u == here).all() and not self.domain.loose else float(change),
            proved,
            barred=barred and not (at_start or (staying and not self.domain.held)),
            excused=bool(first or at_start or safer or self.checks_a_suspect(u)),
            on_trust=bool(on_trust or (source.known is not None and source.known.on_word)),
        )

    def _by_own_readings(self, u: Array, upper: Array, proved: Any) -> Array:
        """Return the bounds at an input, as far as its own readings tighten or replace them."""
        posterior = self.posterior
        site = np.flatnonzero((posterior.inputs == u).all(axis=1))
        if self.domain.loose or not len(site):
            return upper
        own = posterior.ceilings(self.request.lasting)[site[0], 1:]
        if posterior.exact:
            return np.where(np.isfinite(own), own, upper)
        return np.where(proved, upper, np.fmin(own, upper))

    def _distance(self, u: Array) -> _Distance:
        posterior, chart, held = self.posterior, self.chart, list(self.domain.held)
        moves = chart.offsets(u) - chart.offsets(np.vstack([self.centre, self.sites]))
        moves -= np.clip(moves, -self.grain, self.grain)
        far = self.trust_used(moves).min() > 2.0
        if held:  # no plan has chosen these values, so no trust region has limited them
            tried = chart.offsets(posterior.inputs)[:, held]
            reach = np.where(
                np.ptp(tried, axis=0) >= self.least, JUMP[0] * self.size, 1.5 * self.first
            )
            far |= not (np.abs(tried) <= reach + self.grain[held]).all(axis=1).any()
        # A first step sets out from the centre, or from a site that read as safe.
        bases = np.append(True, ~(posterior.values > self.request.leeway)[:, 1:].any(axis=1))
        return _Distance(
            bool((np.linalg.norm(moves[bases], axis=1) <= 1.5 * self.first).any()), far
        )

    def checks_a_suspect(self, u: Array) -> bool:
        """Return whether ``u`` repeats a suspect reading, and would pass if that were wrong."""
        case, n = self.source.due, self.domain.chosen
        if case is None or self.request.lasting:
            return False
        if (np.abs(u - case.row.reading.input)[:n] > self.domain.error[:n]).any():
            return False
        return bool((case.posterior.predict(u[None])[UPPER, 0] <= self.request.leeway)[1:].all())


class _Distance(NamedTuple):
    """Whether an input is within a first step of a safe site, and beyond the trust region."""

    short: bool
    far: bool
