"""The learned check: its operating point, its surprises, and what it does about them.

Infinity and NaN stand for what is unknown, and fail the check. So NumPy is told to let them pass,
whatever the caller has set with ``np.seterr``.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtri

from ....arrays import Array
from ....problems.problem import require_feasible
from ...core.contradictions import BROKE, STRAYED, Contradiction, Surprise
from ...core.domain import Domain
from ...core.pieces import Reading, Request
from ...core.spec import Spec
from ...core.suggestion import Stall
from ...core.threads import on_one_thread
from ..ranges.partial import KnownRanges
from ..record import Record, unknown_band
from .posterior import LOWER, MEAN, UPPER, Assumptions, Chart, Posterior, repeated_variance
from .prior import LARGEST, Prior
from .safe_set import LearnedSafeSet, Source

CAUTION = 0.25  # deviations added to the confidence's, since steps seek a band's weak spots
BREAKS = 3  # of one limit, after which the search stops
SHRINK = 0.6, 0.25  # what is left of the reach after a reading outside its band, and a broken limit
ASTRAY = 0.7  # and after an objective that is worse than the start's
LEAST = 0.01  # the least that is left of it
DOUBTED = 0.4  # a reach that surprises cut below this calls for a repeat, to look for noise
RECOVER = 1.25  # how the reach grows back with each experiment that brings no surprise
WIDEN = 1.3, 2.0  # the least and the most that one surprise widens its function's band by
WIDEST = 8.0  # times the usual band
FADE = 0.9  # the share of a widening's logarithm that outlasts each such experiment
SCAR = 1.5  # but each break of a limit widens its band by this for good
LINGERING = 3  # experiments without a real gain, after which the search lingers near its limits
LINGER = 1.25  # and its bands widen by this, since each experiment there is one more risk
REAL = 0.005  # a gain is real if it exceeds the noise by this share of all so far
REPEATS = 3  # from which noise that was not given is estimated
SURELY = 3.0  # deviations of noise past which a reading shows a broken limit


class LearnedCheck:
    """Bounds each function by a posterior, except those that have bounds of their own.

    Attributes:
        centre: The operating point, under the conditions of its time.
        noise_is: ``"given"``; ``"estimated"`` from repeats at the outset; or ``"doubted"``, which
            is to say estimated once surprises or a rough fit suggest that there is some.
        reach: The share of its usual trust region that surprises have left.
        broken: Whether the last experiment broke a limit, and ``breaks`` how often each broke.
    """

    def __init__(self, spec: Spec, widened: Any = None) -> None:
        self.spec, self.domain, self.names = spec, spec.domain, spec.functions
        functions, noise = len(self.names), spec.errors
        self.start = spec.start if spec.trust_start else np.full_like(spec.start, np.nan)
        deviations = float(ndtri(0.5 + 0.5 * noise.confidence)) + CAUTION
        prior = None if spec.model is None else Prior(spec)
        space, chosen = self.domain.space, self.domain.chosen
        self.assumed = Assumptions(space, chosen, noise, spec.drifts, deviations, prior)
        ranged = not spec.learns or (spec.known and spec.count is not None)
        self.known = KnownRanges(spec, widened) if ranged else None
        self.noise_is = "estimated" if spec.estimates_noise else "given"
        if spec.learns and spec.noise is None:
            self.noise_is = "doubted"
        self.record, self.stall = Record(self.domain.size, functions), Stall()
        self.centre: Array | None = None
        self.widening, self.breaks = np.ones(functions), np.zeros(functions, int)
        self.reach, self.broken = 1.0, False
        self._posterior: Posterior | None = None
        self._first = np.nan  # the objective at the first operating point
        self._gained = 0.0

    @property
    def widened(self) -> Any:
        return None if self.known is None else self.known.widened

    @property
    def gained(self) -> float:
        """The objective's fall so far, or else its range; a gain is large or small against it."""
        assert self._posterior is not None
        means = self._posterior.predict(self._posterior.inputs)[MEAN, :, 0]
        return self._gained or float(np.nan_to_num(np.ptp(means)))

    @property
    def needs_repeats(self) -> bool:
        """Whether the noise is still to be estimated. A repeat that agrees exactly shows none."""
        variance, freedom = repeated_variance(self.record)
        return self.noise_is == "estimated" and freedom.max() < (REPEATS if variance.any() else 1)

    def readings(self, u: Array) -> Array:
        return self.record.readings(u)

    @on_one_thread
    @np.errstate(all="ignore")
    def safe_set(self, request: Request) -> LearnedSafeSet | None:
        if self.centre is None:
            return None
        n, domain = self.domain.chosen, request.domain
        same = (self.centre[n:] == domain.limits[0, n:]).all()
        here = self.centre if same else self.operating_point(request.whole)
        assert here is not None
        return self._around(request, here)

    def _around(self, request: Request, centre: Array) -> LearnedSafeSet:
        assert self._posterior is not None
        known = self._posterior, self.known, self.reach, self.band, self.needs_repeats
        return LearnedSafeSet(Source(self.spec, *known), request, centre)

    @on_one_thread
    def band(self, inputs: Array) -> Array:
        if self._posterior is None:
            return unknown_band(len(inputs), len(self.names))
        band = self._posterior.predict(inputs)
        if not self.spec.learns:
            band[LOWER], band[UPPER] = -np.inf, np.inf
        return band if self.known is None else self.known.narrowed(band, inputs)

    def narrow(self, domain: Domain) -> None:
        """Take new limits. A search that has stopped goes on, until its next broken limit."""
        self.domain, self.stall = domain, Stall()
        self.breaks = np.minimum(self.breaks, BREAKS - 1)
        if self.centre is not None:
            self.centre = self.operating_point(domain.under(self.centre[domain.chosen :]))

    def wait(self, steps: int) -> None:
        self.record.time += steps
        if self.known is not None:
            self.known.wait(steps)
        self._fit()

    @on_one_thread
    @np.errstate(all="ignore")
    def _fit(self, near: Array | None = None) -> None:
        """Fit the posterior for the next experiment, around the centre or else ``near``."""
        if (centre := near if self.centre is None else self.centre) is not None:
            lingering = LINGER if self.stall.count >= LINGERING else 1.0
            widening = self.widening * lingering
            self._posterior = Posterior(self.assumed, self.record, centre, widening)

    def _require_feasible_start(self, u: Array, readings: Array) -> None:
        """Refuse a first measurement that shows the start past a limit, or exactly on one.

        Refuse one that is too large to model, too.
        """
        if self._posterior is None:
            for end, f in np.argwhere(np.isfinite(readings) & (np.abs(readings) > LARGEST)):
                raise ValueError(
                    f"the first reading of {self.names[f]} has the size "
                    f"{abs(readings[end, f]):.6g}, past the {LARGEST:g} that can be learned from; "
                    "use a larger unit, or tell None if the instrument gave no reading"
                )
        if self.centre is None and (u[: len(self.start)] == self.start).all():
            values = np.where(np.isfinite(readings[0]), readings[0], -1.0)
            surely = values >= SURELY * np.sqrt(self.assumed.noise.variance(values))
            if self.noise_is != "estimated":
                require_feasible(self.start, np.where(surely, values, -1.0)[1:], self.names[1:])

    @on_one_thread
    @np.errstate(all="ignore")
    def tell(self, reading: Reading) -> list[Contradiction]:
        record, u, ends, doubt = self.record, reading.input, reading.ends, reading.doubt
        width = self.assumed.space.stretch(u)
        if np.isinf(ends).all():
            record.lose(u, u if self.centre is None else self.centre, width)
            if self.assumed.drift.any():
                self._fit()
            return [] if self.known is None else self.known.tell(reading)
        if reading.unread:
            doubt = doubt + self.domain.error @ self._slopes(u)
        surprises = []
        if self.spec.learns:
            self._require_feasible_start(u, ends)
            surprises = self._surprises(u, ends, doubt)
        # An instrument's code for "out of range" keeps its sign, and cannot overflow the fit.
        record.add(u, np.where(np.isfinite(ends), ends.clip(-LARGEST, LARGEST), ends), doubt, width)
        if self.known is not None:
            if self.noise_is != "given":
                self.known.allow_for(np.sqrt(repeated_variance(record)[0]))
            surprises = self.known.tell(reading) + surprises
        self._fit(near=u)
        assert self._posterior is not None
        self.centre = self.operating_point(self.domain.under(u[self.domain.chosen :]))
        self.stall.count += 1
        if self.noise_is == "doubted" and self._posterior.rough:
            self.noise_is = "estimated"
        if self.centre is not None:
            now = float(self._posterior.predict(self.centre[None])[MEAN, 0, 0])
            self._first = now if np.isnan(self._first) else self._first
            self._gained = float(np.nan_to_num(self._first - now))
            self.stall.gained(now, self._posterior.noise[0] + REAL * self._gained)
        return surprises

    def _slopes(self, u: Array) -> Array:
        """Return the guessed size of each function's slopes at ``u``: ``(inputs, functions)``."""
        if self._posterior is None:
            return np.zeros((len(u), len(self.names)))
        steps = 1e-3 * Chart(self.assumed, u).stretch
        means = self._posterior.predict(np.vstack([u, u + np.diag(steps)]))[MEAN]
        return np.abs(np.nan_to_num(means[1:] - means[0])) / steps[:, None]

    def _surprises(self, u: Array, readings: Array, doubt: Array) -> list[Contradiction]:
        """Test a measurement against its prediction, and grow more wary or less."""
        posterior, self.broken = self._posterior, False
        if posterior is None or self.centre is None:
            return []
        band = posterior.predict(u[None])[:, 0]
        values = np.where(np.isfinite(readings[0]), readings[0], readings[1])
        values = np.where(np.isfinite(values), values, 0.0)
        noise = np.maximum(posterior.noise, np.sqrt(self.assumed.noise.variance(values)))
        blur = noise + doubt / SURELY + 1e-9 * (np.abs(values) + posterior.noise)
        domain = self.domain.under(u[self.domain.chosen :])
        request = Request.anywhere(domain, len(values))
        safe = self._around(request, np.where(domain.free, self.centre, u))
        offset = safe.chart.offsets(u)
        untried = np.linalg.norm(safe.unknown @ offset) > safe.least or len(posterior.sites) < 2
        # The band is of the true value, and the reading adds its own noise.
        sides = np.hypot(np.abs(band[LOWER:] - band[MEAN]), (posterior.widths + 0.5) * blur)
        misses = np.fmax(band[MEAN] - readings[1], readings[0] - band[MEAN])
        ratios = misses / np.where(readings[0] > band[MEAN], sides[1], sides[0]).clip(1e-300)
        strayed = (ratios > 1) & (not untried)
        short = np.linalg.norm(offset) <= 2 * max(
            safe.first, np.linalg.norm(domain.steps / safe.chart.stretch)
        )
        trusted = (band[UPPER] <= 0) | short
        broke = (readings[0] > SURELY * noise) & trusted & (np.arange(len(noise)) > 0)

        self.breaks += broke
        self.broken = bool(broke.any())
        factors = np.where(strayed | broke, np.clip(np.nan_to_num(ratios), *WIDEN), 1.0)
        self.widening = np.where(strayed | broke, self.widening * factors, self.widening**FADE)
        self.widening = np.minimum(np.maximum(self.widening, SCAR**self.breaks), WIDEST)
        if self.broken or strayed.any():
            self.reach = max(self.reach * SHRINK[self.broken], LEAST)
            if self.reach < DOUBTED and self.noise_is == "doubted":
                self.noise_is = "estimated"
        elif not len(safe.unknown) and readings[0, 0] - SURELY * noise[0] > self._first:
            self.reach = max(self.reach * ASTRAY, LEAST)
        else:
            self.reach = min(self.reach * RECOVER, 1.0)
        found: list[Contradiction] = []
        for f in np.flatnonzero(strayed | broke).tolist():
            side = UPPER if broke[f] or readings[0, f] > band[MEAN, f] else LOWER
            bound = "upper bound" if side == UPPER else "lower bound"
            what = BROKE if broke[f] else STRAYED
            found.append(Surprise(self.names[f], bound, what, values[f], band[side, f]))
        return found

    @np.errstate(all="ignore")
    def operating_point(self, domain: Domain) -> Array | None:
        """Return the best safe site, moved to the domain's conditions; None before there is one.

        Where the conditions or the limits leave no site safe, it is the least unsafe.
        """
        posterior, record, n = self._posterior, self.record, self.domain.chosen
        if posterior is None:
            return None
        moved = np.clip(posterior.inputs, *domain.limits)
        if (outside := (moved[:, :n] != posterior.inputs[:, :n]).any(axis=1)).any():
            moved[outside], _ = domain.settle(moved[outside])
        band = posterior.predict(moved)
        read = np.fmin(record.means(posterior.sites), record.limits[posterior.sites, 1])[:, 1:]
        there = (moved == posterior.inputs).all(axis=1)[:, None]
        exact = (posterior.noise[1:] == 0) & (self.assumed.drift[1:] == 0) & ~np.isnan(read)
        high = np.where(there & exact, read, band[UPPER, :, 1:])
        # The start is taken on trust, unless its readings speak against it.
        start = (posterior.inputs[:, :n] == self.start).all(axis=1)
        start &= ~(read > SURELY * posterior.noise[1:]).any(axis=1)
        safe = ((high <= 0).all(axis=1) | (start & there[:, 0])) & ~outside
        if len(domain.space.rules):
            safe &= [domain.holds(u) for u in moved]
        if safe.any():
            worth = band[MEAN, :, 0] + 0.1 * (band[UPPER] - band[MEAN])[:, 0]
            worth = np.nan_to_num(worth, nan=1e300)  # an unknown objective ranks last
            return moved[np.argmin(np.where(safe, worth, np.inf))]
        if self.centre is None and not start.any():
            return None
        sizes = np.abs(read).max(axis=0, initial=1e-300, where=np.isfinite(read))
        return moved[np.argmin(np.nan_to_num(high / sizes).max(axis=1, initial=0.0))]
