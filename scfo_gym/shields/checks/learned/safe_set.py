"""The check that every planned input must pass, and the region that the data can speak for."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ....arrays import Array
from ...core.pieces import Region, Request, Verdict
from ...core.spec import Spec
from ...core.threads import on_one_thread
from ..ranges.partial import KnownRanges
from .posterior import LOWER, MEAN, UPPER, Chart, Posterior

# Lengths are in the unit box. A first step in a new direction is taken on trust, so it is short.
FIRST_EXACT, FIRST_NOISY, FIRST_MOVING = 0.002, 0.01, 0.03  # the last is for changing conditions
TRIED = 0.01, 0.1  # the share of a first step that makes its direction known: exact, and noisy
JUMP = 0.15  # how far a step may go in a known direction, for two inputs
GROWTH = 2.5  # or else this many times as far as the data reach that way
LONGEST = 0.5  # but never further than this, for two inputs
SINK = 1.8  # a wide input goes at most this factor below the data, since a pole may lie at zero
SAME = 1e-9  # inputs as near as this are one
OPTIMISM = 0.7  # the deviations below its mean that the objective is hoped to lie


class Source(NamedTuple):
    """What the learned check knows at one time.

    Attributes:
        reach: The share of its usual trust region that surprises have left.
        band: The posterior's band, as far as ``known`` and the spec's bounds allow it.
        unsure: Whether the noise is still to be estimated.
    """

    spec: Spec
    posterior: Posterior
    known: KnownRanges | None
    reach: float
    band: Callable[[Array], Array]
    unsure: bool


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
        self.chart = chart = Chart(posterior.assumed, centre)
        self.tangent = domain.tangent(chart.stretch)
        self.size = size = np.sqrt(max(len(self.tangent), 2) / 2)
        first = FIRST_EXACT if posterior.exact else FIRST_NOISY
        if domain.chosen < len(centre):
            first = FIRST_MOVING
        self.least = TRIED[not posterior.exact] * first
        self.first = max(reach * first, 2 * self.least, 2 * (domain.error / chart.stretch).max())
        self.axes, extents, self.unknown = self._directions()
        self.radii = reach * np.clip(GROWTH * extents, JUMP * size, LONGEST * size)
        self.radii = np.maximum(self.radii, self.first)
        # One step of the resolution is always within reach.
        self._grain = domain.steps / chart.stretch
        lowest = np.minimum(posterior.inputs.min(axis=0), centre) / SINK - domain.steps
        limits = domain.limits.copy()
        limits[0] = np.where(posterior.assumed.wide, np.clip(lowest, *limits), limits[0])
        self.limits = np.clip(
            chart.offsets(limits), -posterior.record.reach, posterior.record.reach
        )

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
        """Return the model's prediction, with the bounds that the user's knowledge gives."""
        band = self.posterior.predict(inputs)
        if self.proof is not None:
            proved = self.proof(inputs)
            band[UPPER] = np.where(np.isnan(proved), band[UPPER], proved)
        return band

    def landed(self, inputs: Array) -> Array:
        """Return the band, with upper bounds that hold wherever the setting lands."""
        band = self.band(inputs)
        band[UPPER] += self.landing(inputs, band[UPPER])
        return band

    def hope(self, band: Array) -> Array:
        """Return an optimistic value of each function."""
        return band[MEAN] + OPTIMISM / self.posterior.widths * (band[LOWER] - band[MEAN])

    def trust_used(self, offsets: Array) -> Array:
        """Return the squared length of offsets, where 1 is as far as a step may go."""
        known = ((offsets @ self.axes.T / self.radii) ** 2).sum(axis=-1)
        return known + ((offsets @ self.unknown.T / self.first) ** 2).sum(axis=-1)

    def within(self, offsets: Array) -> Any:
        """Return which offsets lie within the limits, as far as a step may use them."""
        return ((offsets >= self.limits[0] - 1e-12) & (offsets <= self.limits[1] + 1e-12)).all(1)

    def landing(self, inputs: Array, upper: Array) -> Array:
        """Return how much higher than ``upper`` the bounds are where the setting may land."""
        error, box = self.domain.error, self.domain.space.box
        moves = np.diag(error)[error > 0]
        if not len(moves):
            return np.zeros_like(upper)
        around = np.clip(inputs[:, None, None] + np.array([moves, -moves]), *box)
        high = self.posterior.predict(around.reshape(-1, len(error)))[UPPER]
        high = high.reshape(*around.shape[:3], upper.shape[1])
        with np.errstate(invalid="ignore", over="ignore"):
            rise = np.nan_to_num(high.max(axis=1) - upper[:, None], nan=np.inf)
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
    def margin(self) -> Array:
        """What a plan leaves below each constraint's limit, for setting error and for drift."""
        here = self.centre[None]
        landing = self.landing(here, self.band(here)[UPPER])[0]
        drift = self.posterior.assumed.drift * (1 + len(self.tangent)) + self.request.drift
        return (landing + drift)[1:]

    def screen(self, inputs: Array) -> tuple[Array, Array, Any]:
        """Return the admitted settings nearest to ``inputs``, their bands, and which pass."""
        inputs, admitted = self.domain.settle(inputs)
        offsets = self.chart.offsets(inputs)
        admitted &= self.within(offsets)
        inputs, offsets = inputs[admitted], offsets[admitted]
        band = self.landed(inputs)
        if self._grain.any():
            offsets = offsets - np.clip(offsets, -self._grain, self._grain)
        near = self.trust_used(offsets) <= 2.0  # rounding and limits may bend a planned step
        return inputs, band, near & passes(band, -self.request.drift[1:])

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
        source, posterior, loose = self.source, self.posterior, self.domain.loose
        spec, both = source.spec, np.stack([u, self.centre])
        band, staying = self.landed(both), (u == self.centre).all()
        upper, change = band[UPPER, 0, 1:], band[UPPER, 0, 0] - band[LOWER, 1, 0]
        if not spec.learns:
            ends = source.band(both)[:, :, 0]
            change = np.inf if loose else ends[UPPER, 0] - ends[LOWER, 1]
        proved = np.zeros(len(upper), bool)
        if self.proof is not None and not source.unsure:
            proved = ~np.isnan(self.proof(u[None])[0, 1:])
        read = posterior.record.ceilings(u)[1:]
        if posterior.exact and not loose:
            upper = np.where(np.isfinite(read), read, upper)

        offset = self.chart.offsets(u)
        moves = offset - self.chart.offsets(np.vstack([self.centre, self.sites]))
        moves -= np.clip(moves, -self._grain, self._grain)
        untried = np.linalg.norm(self.unknown @ offset) >= self.least
        # A first step is short, and sets out from the centre or from a site that read as safe.
        bases = np.append(True, ~(posterior.record.means(posterior.sites)[:, 1:] > 0).any(axis=1))
        short = untried and (bases & (np.linalg.norm(moves, axis=1) <= 1.5 * self.first)).any()
        at_start = spec.trust_start and (u[: len(spec.start)] == spec.start).all()
        at_start = at_start and (staying or len(u) == len(spec.start))
        barred = self.trust_used(moves).min() > 2.0 or (source.unsure and self.proof is not None)
        on_trust = source.unsure or (untried and not proved.all())
        return Verdict(
            np.where(untried & ~proved, np.inf, upper),
            0.0 if staying and not loose else float(change),
            proved,
            barred=barred and not (staying or at_start),
            excused=bool(short or at_start or (untried and (upper <= 0).all())),
            on_trust=bool(on_trust or (source.known is not None and source.known.on_word)),
        )
