"""The learned check: its operating point, its surprises, and what it does about them.

Infinity and NaN stand for what is unknown, and fail the check. So NumPy is told to let them pass,
whatever the caller has set with ``np.seterr``.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ....arrays import Array, filled
from ....problems.problem import Problem, require_feasible
from ...core.contradictions import BROKE, STRAYED, Contradiction, Surprise
from ...core.domain import Domain
from ...core.pieces import Reading, Request
from ...core.spec import Spec
from ...core.suggestion import Stall, Suspect
from ...core.threads import on_one_thread
from ..ranges.partial import KnownRanges
from ..record import Record, unknown_band
from .failures import Failures
from .family import FamilyPrior
from .noise import repeated_variance
from .operating import best_input
from .posterior import LOWER, MEAN, UPPER, Assumptions, Chart, Posterior
from .prior import LARGEST, Prior
from .safe_set import LearnedSafeSet, Source
from .votes import SUSPECT, Row, Votes
from .wariness import SURELY, Test, Wariness, tested

RISK = 0.01  # the share of experiments that may break a limit, unless the user says
DOUBTED = 0.4  # a reach that surprises cut below this calls for a repeat, to look for noise
LINGERING = 3  # experiments without a real gain, after which the search lingers near its limits
LINGER = 1.25  # and its bands widen by this, since each experiment there is one more risk
REAL = 0.005  # a gain is real if it exceeds the noise by this share of all so far
REMEMBERED = 30  # the last lost runs, from which a failing region is mapped
LIKE = 4  # the earlier readings whose own deviations speak for the next
REPEATS = 3  # from which noise that was not given is estimated
LONG = 200  # experiments, after which a fit waits for a question, or for a reading that needs one
AGEING = 0.05  # the share of all experiments that may be newer than the fit which tests them


class _Fitted(NamedTuple):
    """What followed from the last fit that tested a reading in full, after so many ``rows``."""

    rows: int
    posterior: Posterior
    anchor: Array
    stall: Stall
    first: float
    gained: float
    noise_is: str


def _assumptions(spec: Spec) -> Assumptions:
    risks, confidence = spec.risks, spec.errors.confidence
    if risks is None:  # a confidence, which earlier releases took here, is of both sides
        risks = np.full(len(spec.signs) - 1, RISK if confidence == 0.99 else (1 - confidence) / 2)
    deviations = -ndtri(np.append(RISK, risks))
    prior = None
    if spec.model is not None:
        prior = FamilyPrior(spec) if isinstance(spec.model, Problem) else Prior(spec)
    space, chosen = spec.domain.space, spec.domain.chosen
    return Assumptions(space, chosen, spec.errors, spec.drifts, deviations, prior, spec.match)


class LearnedCheck:
    """Bounds each function by a posterior, except those that have bounds of their own.

    Attributes:
        anchor: The input that steps start from, under the conditions of its time. The operating
            point, ``centre``, has a stricter bound.
        noise_is: ``"given"``; ``"estimated"`` from repeats at the outset; or ``"doubted"``, which
            is to say estimated once surprises or a rough fit suggest that there is some.
    """

    def __init__(self, spec: Spec, widened: Any = None) -> None:
        self.spec, self.domain, self.names = spec, spec.domain, spec.functions
        self.start = spec.start if spec.trust_start else np.full_like(spec.start, np.nan)
        self.assumed, functions = _assumptions(spec), len(self.names)
        ranged = not spec.learns or (spec.known and spec.count is not None)
        self.known = KnownRanges(spec, widened) if ranged else None
        self.noise_is = "estimated" if spec.estimates_noise else "given"
        if spec.learns and spec.noise is None:
            self.noise_is = "doubted"
        self.record, self.stall = Record(self.domain.size, functions), Stall()
        self.votes, self.wariness = (
            Votes(spec),
            Wariness(np.ones(functions), np.zeros(functions, int)),
        )
        self.anchor: Array | None = None
        self._posterior: Posterior | None = None
        self._best: dict[bytes, tuple[Array, bool]] = {}  # by the limits, until the next fit
        self._lost: list[tuple[Array, int]] = []  # inputs, each with the good runs before it
        self._failures: Failures | None = None
        self._first = np.nan  # the objective at the first anchor
        self._gained = 0.0
        self._fitted: _Fitted | None = None  # in a long campaign
        self._behind = False  # whether the posterior lacks the last readings

    @property
    def posterior(self) -> Posterior:
        assert self._posterior is not None
        return self._posterior

    @property
    def widened(self) -> Any:
        return None if self.known is None else self.known.widened

    @property
    def suspects(self) -> list[Suspect]:
        return self.votes.suspects

    @on_one_thread
    @np.errstate(all="ignore")
    def best(self, domain: Domain) -> tuple[Array, bool]:
        """Return the operating point under a domain's conditions, and whether it is safe."""
        self._catch_up()
        if (key := domain.limits.tobytes()) not in self._best:
            self._best[key] = best_input(
                self.posterior, domain, self.start, 0 * self.spec.signs, True
            )
        return self._best[key]

    @property
    def centre(self) -> Array | None:
        return None if self.anchor is None else self.best(self._latest)[0]

    @property
    def sure(self) -> bool:
        return self.known is None and self.best(self._latest)[1]

    @property
    def _latest(self) -> Domain:
        """The domain under the conditions of the last readings."""
        return self.domain.under(self.votes.rows[-1].reading.input[self.domain.chosen :])

    @property
    def gained(self) -> float:
        """The objective's fall so far, or else its range; a gain is large or small against it."""
        if self._gained:
            return self._gained
        return float(filled(np.ptp(self.posterior.predict(self.posterior.inputs)[MEAN, :, 0])))

    @property
    def needs_repeats(self) -> bool:
        """Whether the noise is still to be estimated. A repeat that agrees exactly shows none."""
        if self.noise_is != "estimated":
            return False
        variance, freedom = repeated_variance(self.record)
        return bool(freedom.max() < (REPEATS if variance.any() else 1))

    def readings(self, u: Array) -> Array:
        return self.record.readings(u)

    @on_one_thread
    @np.errstate(all="ignore")
    def safe_set(self, request: Request) -> LearnedSafeSet | None:
        if self.anchor is None:
            return None
        self._catch_up()
        if request.lasting:
            return self._around(request, self.best(request.whole)[0])
        there = request.whole.contains(self.anchor)
        return self._around(request, self.anchor if there else self._anchor_in(request.whole))

    def _anchor_in(self, domain: Domain) -> Array:
        return best_input(self.posterior, domain, self.start, self.spec.leeways, False)[0]

    def _around(self, request: Request, home: Array) -> LearnedSafeSet:
        source = Source(
            self.spec,
            self.posterior,
            self.known,
            self.wariness.reach,
            self.record.reach,
            self.band,
            self.best,
            self.needs_repeats,
            self.votes.due,
            self._failures,
        )
        return LearnedSafeSet(source, request, home)

    @on_one_thread
    def band(self, inputs: Array) -> Array:
        if self._posterior is None:
            return unknown_band(len(inputs), len(self.names))
        self._catch_up()
        band = self._posterior.measured(inputs)
        if not self.spec.learns:
            band[LOWER], band[UPPER] = -np.inf, np.inf
        return band if self.known is None else self.known.narrowed(band, inputs)

    @np.errstate(all="ignore")
    def narrow(self, domain: Domain) -> None:
        self._catch_up(for_good=True)
        self.domain, self.stall, self.wariness = domain, Stall(), self.wariness.forgiven()
        if self.anchor is not None:
            self.anchor = self._anchor_in(self._latest)

    def wait(self, steps: int) -> None:
        self._catch_up(for_good=True)
        self.record.time += steps
        if self.known is not None:
            self.known.wait(steps)
        self._fit()

    @on_one_thread
    @np.errstate(all="ignore")
    def _fit(self) -> None:
        """Fit the posterior for the next experiment, and find the anchor in it."""
        if not self.votes.rows:
            return
        widening = self.wariness.widening * (LINGER if self.stall.count >= LINGERING else 1.0)
        centre = self.votes.rows[-1].reading.input if self.anchor is None else self.anchor
        self._posterior, self._best = Posterior(self.assumed, self.record, centre, widening), {}
        anchor, safe = best_input(
            self.posterior, self._latest, self.start, self.spec.leeways, False
        )
        started = (self.posterior.inputs[:, : len(self.start)] == self.start).all(axis=1).any()
        if safe or started or self.anchor is not None:
            self.anchor = anchor

    def _require_feasible_start(self, u: Array, readings: Array) -> None:
        """Refuse a first measurement that shows the start past a limit, or exactly on one.

        Refuse one that is too large to model, too.
        """
        huge = np.isfinite(readings) & (np.abs(readings) > LARGEST)
        if self._posterior is None and huge.any():
            end, f = np.argwhere(huge)[0]
            raise ValueError(
                f"the first reading of {self.names[f]} has the size {abs(readings[end, f]):.6g}, "
                f"past the {LARGEST:g} that can be learned from; use a larger unit, or tell None "
                "if the instrument gave no reading"
            )
        if self.anchor is None and (u[: len(self.start)] == self.start).all():
            values = np.where(np.isfinite(readings[0]), readings[0], -1.0)
            surely = values >= SURELY * np.sqrt(self.assumed.noise.variance(values))
            if self.noise_is != "estimated":
                require_feasible(self.start, np.where(surely, values, -1.0)[1:], self.names[1:])

    @on_one_thread
    @np.errstate(all="ignore")
    def tell(self, reading: Reading) -> list[Contradiction]:
        u, lost, findings = reading.input, np.isinf(reading.ends).all(), []
        if self._foreseen(reading):
            return self._with_known(reading, [])
        self._catch_up(for_good=True)
        if lost:
            self._lost.append((u, len(self.votes.rows)))
            self.record.lose(u, u if self.anchor is None else self.anchor, self._stretch(u))
        else:
            findings = self._hear(reading)
        findings, rows = self._with_known(reading, findings), len(self.votes.rows)
        if rows > LONG and not (lost or self.anchor is None or self.posterior.exact):
            rest = copy(self.stall), self._first, self._gained, self.noise_is
            self._fitted, self._behind = _Fitted(rows - 1, self.posterior, self.anchor, *rest), True
            return findings
        if self._lost and self.votes.rows:
            self._map_failures()
        if not lost or self.assumed.drift.any():
            self._fit()
        if not lost:
            self._take_stock()
        return findings

    def _with_known(self, reading: Reading, findings: list[Contradiction]) -> list[Contradiction]:
        if self.known is None:
            return findings
        if self.noise_is != "given":
            self.known.allow_for(np.sqrt(repeated_variance(self.record)[0]))
        return self.known.tell(reading) + findings

    def _foreseen(self, reading: Reading) -> bool:
        """Record a reading of a long campaign without a new fit, if a recent one expected it.

        Any other is tested in full, so a surprise is always one to all the readings before it.
        """
        fitted, votes, u, ends = self._fitted, self.votes, reading.input, reading.ends
        if fitted is None or len(votes.rows) - fitted.rows > AGEING * fitted.rows:
            return False
        unstated = self.spec.noise is None or self.spec.estimates_noise
        if (
            np.isinf(ends).all()
            or reading.unread
            or (unstated and np.isfinite(reading.sigma).any())
        ):
            return False
        if self.spec.learns:
            last = votes.rows[-1].reading.ends[0]
            stuck = (ends[0] == ends[1]) & ((ends[0] == last) | np.isinf(last))
            if stuck.any() or votes.frozen or votes.repeated_by(u):
                return False
            test = tested(fitted.posterior, reading, self.spec.leeways, untried=False)
            past = ends[0] - self.spec.leeways > SURELY * test.noise
            if test.strayed.any() or (past & ~(test.band[MEAN] > self.spec.leeways))[1:].any():
                return False
            self.wariness = self.wariness.after(test, astray=False)
        votes.rows.append(Row(reading, len(votes.rows) + len(self._lost), self.record.time))
        votes.rows[-1].enter(self.record, self._stretch(u))
        self._behind = True
        return True

    def _catch_up(self, for_good: bool = False) -> None:
        """Fit all the readings. It starts from the same state however often it was done before."""
        if self._behind and self._fitted is not None:
            rows, _, anchor, stall, self._first, self._gained, self.noise_is = self._fitted
            self._behind, self.stall, n = False, copy(stall), self.domain.chosen
            self.anchor = np.append(anchor[:n], self.votes.rows[-1].reading.input[n:])
            self.stall.count += len(self.votes.rows) - rows - 1
            if self._lost:
                self._map_failures()
            self._fit()
            self._take_stock()
        if for_good:
            self._fitted = None

    def _stretch(self, u: Array) -> Array:
        return self.assumed.space.stretch(u)

    def _hear(self, reading: Reading) -> list[Contradiction]:
        """Test a measurement and record it, and return its surprises."""
        votes, u = self.votes, reading.input
        if self.spec.learns:
            self._require_feasible_start(u, reading.ends)
        if reading.unread:
            reading = reading._replace(doubt=reading.doubt + self.domain.error @ self._slopes(u))
        unstated = self.spec.noise is None or self.spec.estimates_noise
        if unstated and not np.isnan(reading.sigma).all():
            # With no noise stated, the next reading is taken to be like the last few.
            told = np.array([*(row.reading.sigma for row in votes.rows[-LIKE:]), reading.sigma])
            told = np.where(np.isnan(told), self.assumed.noise.sigma, told)
            sigma = np.sort(told, axis=0)[len(told) // 2]
            self.assumed = replace(self.assumed, noise=replace(self.assumed.noise, sigma=sigma))
            self.noise_is = "given"
        row = Row(reading, len(votes.rows) + len(self._lost), self.record.time)
        if self.anchor is None or not self.spec.learns:
            votes.rows.append(row)
            row.enter(self.record, self._stretch(u))
            return []
        # A repeat is tested against what was known before the reading that it checks.
        case = votes.repeated_by(u)
        posterior, before = self.posterior if case is None else case.posterior, self.wariness
        safe = self._around(
            Request.anywhere(self.domain.under(u[len(self.start) :]), len(self.names)), self.anchor
        )
        test = tested(
            posterior, reading, self.spec.leeways, safe.untried(u) or len(posterior.sites) < 2
        )
        astray = not len(safe.unknown) and test.values[0] - SURELY * test.noise[0] > self._first
        self.wariness = before.after(
            test,
            bool(astray)
            and self.posterior.exact
            and self.spec.match is None
            and not self.posterior.moving,
        )
        for cleared in votes.hear(row, test, posterior, before):
            self.wariness = self.wariness.cleared(cleared.wariness, cleared.f)
        if self.wariness.reach < DOUBTED and self.noise_is == "doubted":
            self.noise_is = "estimated"
        row.enter(self.record, self._stretch(u))
        if votes.changed:
            self._record_anew()
        return [self._surprise(test, f) for f in np.flatnonzero(test.strayed | test.broke).tolist()]

    def _surprise(self, test: Test, f: int) -> Surprise:
        side = UPPER if test.broke[f] or test.misses[f] > 0 else LOWER
        bound, what = (
            "upper bound" if side == UPPER else "lower bound",
            BROKE if test.broke[f] else STRAYED,
        )
        slight = bool(test.noise[f] and test.ratios[f] <= SUSPECT and not test.broke[f])
        numbers = test.values[f], test.band[side, f]
        return Surprise(self.names[f], bound, what, *numbers, slight=slight)

    def _record_anew(self) -> None:
        """Make the record again, since the votes have changed which readings are believed."""
        old, self.record = self.record, Record(self.domain.size, len(self.names))
        for row in self.votes.rows:
            self.record.time = row.time
            row.enter(self.record, self._stretch(row.reading.input))
        self.record.time, self.record.reach = old.time, old.reach
        self.stall.best = np.inf  # it may have been a wrong reading's

    def _map_failures(self) -> None:
        n, space = len(self.start), self.assumed.space
        good = space.to_unit(self.record.inputs[: len(self.record)])[:, :n]
        inputs, before = (
            np.array(column) for column in zip(*self._lost[-REMEMBERED:], strict=True)
        )
        self._failures = Failures(good, space.to_unit(inputs)[:, :n], before, len(self.votes.rows))

    @on_one_thread
    @np.errstate(all="ignore")
    def _take_stock(self) -> None:
        """Count an experiment towards the stall, unless it brought a real gain."""
        self.stall.count += 1
        if self.noise_is == "doubted" and self.posterior.rough:
            self.noise_is = "estimated"
        if self.anchor is not None:
            # The first site is moved to the present conditions, which change the objective too.
            first = np.append(
                self.votes.rows[0].reading.input[: len(self.start)], self.anchor[len(self.start) :]
            )
            now, then = self.posterior.predict(np.stack([self.anchor, first]))[MEAN, :, 0]
            moving = self.posterior.moving
            self._first = then if moving else now if np.isnan(self._first) else self._first
            self._gained = float(filled(self._first - now))
            self.stall.gained(-self._gained, self.posterior.noise[0] + REAL * self._gained)

    def _slopes(self, u: Array) -> Array:
        """Return the guessed size of each function's slopes at ``u``: ``(inputs, functions)``."""
        if self._posterior is None:
            return np.zeros((len(u), len(self.names)))
        steps = 1e-3 * Chart(self.assumed, u).stretch
        means = self._posterior.measured(np.vstack([u, u + np.diag(steps)]))[MEAN]
        return np.abs(filled(means[1:] - means[0])) / steps[:, None]
