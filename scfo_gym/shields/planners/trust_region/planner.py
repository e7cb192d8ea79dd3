"""Choose the next experiment from a model: a first step, a target's line, a step, or a probe."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ....arrays import Array, filled
from ...checks.learned.check import LearnedCheck
from ...checks.learned.posterior import LOWER, MEAN, UPPER
from ...checks.learned.safe_set import LearnedSafeSet, feasible
from ...checks.learned.wariness import BREAKS
from ...core.pieces import Choice
from ...core.suggestion import LITTLE_LEFT
from ...core.threads import on_one_thread
from ..rays import apart, rays
from .first_steps import first_step
from .outlook import Outlook, outlook
from .program import descend
from .targets import Lines

# Of two numbers, the first is for exact readings and the second for noisy ones.
KEEP = 0.03  # the share of each constraint's slack that a step leaves: hugging one jams the search
BARRIER = 0.08, 0.25  # the share of the hoped gain that it gives up to stay clear of each
SHALLOW = 0.01  # the share of the hoped gain's worth of slack at which the barrier stops curving
LENIENCE = 0.1  # the share of the way to a constraint's lower bound that a goal hopes for
WORTH = 0.25, 0.1  # a step must earn this share of the hoped gain, or else it probes
NEGLIGIBLE = 1e-5  # a gain below this share of all so far ends an exact search
LITTLE = 0.25  # it says so only if what may be left is at most this share, or below the noise
AGAIN = 4  # runs of one input in a row, after which another is tried if any is safe
FAINT = 0.3  # and one below this share of the noise ends a noisy one
GREED = {False: 0.1, True: 0.9}  # how much a probe prefers a low objective, by whether it roams
ROAM = 2  # experiments without a real gain, after which every other probe roams
SELDOM = 5  # after which one experiment in this many still probes
RADII = 2.0 ** -np.arange(0.0, 9.0)  # of probes, as shares of the reach
SHORTER = np.array([1.0, 0.99, 0.95, 0.85, 0.7, 0.5, 0.3, 0.1])


class TrustRegionPlanner:
    """Plans in a learned safe set. While inputs are pending, it chooses another.

    Attributes:
        here: The band at the centre, and ``now`` the hoped objective there.
        slack: What is left below each constraint's limit at the centre, after the margin.
    """

    @on_one_thread
    @np.errstate(all="ignore")
    def __init__(self, check: LearnedCheck, safe: LearnedSafeSet) -> None:
        self.check, self.safe, self.others = check, safe, safe.request.pending
        self.stall, self.gained = check.stall, check.gained
        self.posterior, self.chart, self.centre = safe.posterior, safe.chart, safe.centre
        self.here, self.now = safe.here[:, 0], safe.hope(safe.here)[0, 0]
        self.slack = np.maximum(-self.here[UPPER, 1:] - safe.margin, 0.0)

    @on_one_thread
    @np.errstate(all="ignore")
    def plan(self, target: Array | None, progress: float) -> Choice:
        check, wariness = self.check, self.check.wariness
        if (stopped := wariness.breaks >= BREAKS).any():
            status, culprits = "retreat" if wariness.broken else "held", np.flatnonzero(stopped)
            return Choice(self.centre, status, 0.0, "violations", tuple(culprits.tolist()))
        if wariness.broken:
            return Choice(self.centre, "retreat")
        if check.votes.frozen:
            best = check.best(self.safe.request.whole)[0]
            return Choice(best, "held", 0.0, "frozen", tuple(sorted(check.votes.frozen)))
        if (repeat := self._repeat()) is not None:
            return Choice(repeat, "probe")
        if check.needs_repeats and not len(self.others):
            choice = Choice(self.centre, "held")
        else:
            choice = self._supported(self._choose(target, progress))
        walking = not self.safe.domain.holds(self.safe.home)
        staying = (choice.input == self.centre).all()
        return replace(choice, status="retreat") if walking and staying else choice

    def _repeat(self) -> Array | None:
        """Return the input of a suspect reading, if it may be measured again now."""
        safe, case = self.safe, self.safe.source.due
        if case is None:
            return None
        u = np.where(safe.domain.free, case.row.reading.input, self.centre)
        waiting = (u == self.others).all(axis=1).any()
        return u if safe.domain.covers(u) and not waiting and safe.checks_a_suspect(u) else None

    @on_one_thread
    @np.errstate(all="ignore")
    def gain_left(self) -> tuple[float, float]:
        return self._outlook.low, self._outlook.high

    @cached_property
    def _outlook(self) -> Outlook:
        return outlook(self.safe)

    def _supported(self, choice: Choice) -> Choice:
        """Return the choice. It says that little is left only if the gain's interval agrees."""
        if not (choice.status == "converged" or choice.held_back in LITTLE_LEFT):
            return choice
        # An exact search has ended either way, since repeats would show nothing.
        status = (
            "held" if choice.status == "converged" and not self.posterior.exact else choice.status
        )
        if self._outlook.walled:
            return replace(choice, status=status, held_back="failures", culprits=())
        if self._little_left or (choice.held_back == "resolution" and self._outlook.between):
            return choice
        return replace(choice, status=status, held_back="doubt", culprits=())

    @property
    def _little_left(self) -> bool:
        return self._outlook.high <= max(LITTLE * self.gained, self.posterior.noise[0])

    def _choose(self, target: Array | None, progress: float) -> Choice:
        safe = self.safe
        if not len(safe.tangent):
            return Choice(self.centre, "converged", held_back="limit")
        if not np.isfinite(self.here).all():  # a function has not been read yet
            return Choice(self.centre, "held")
        lines = Lines(safe, self.slack * KEEP + safe.margin, self.gained)
        if len(self.others):
            target = None
        if len(safe.unknown):
            if target is None and self.posterior.assumed.prior is not None and not len(self.others):
                target = self._models_best()
            if target is not None and (found := lines.early(target)):
                return found
            if found := first_step(safe, self.others, self._open):
                return found
        own = self._step_or_probe()
        if target is None:
            return own
        if own.held_back:
            return (self.stall.spent(1) < 1 and lines.journey(target)) or own
        return lines.instead(target, own, progress) or own

    def _open(self, inputs: Array) -> Any:
        """Return which inputs are neither exact repeats nor waiting for results."""
        taken = (inputs[:, None] == self.others).all(axis=2).any(axis=1)
        last = np.array([row.reading.input for row in self.check.votes.rows[-AGAIN:]])
        last = last[:, : self.safe.domain.chosen]
        if len(last) == AGAIN and (last == last[0]).all():
            moves = (inputs[:, : last.shape[1]] - last[0]) / self.chart.stretch[: last.shape[1]]
            taken |= np.linalg.norm(moves, axis=1) < self.safe.least
        return self.safe.fresh(inputs) & ~taken

    def _models_best(self) -> Array:
        """Return the optimum of the user's model, as corrected so far."""

        def rows(inputs: Array) -> Array:
            return self.posterior.predict(inputs)[MEAN]

        return self.chart.inputs(descend(self.safe, rows, 0 * self.centre, 0.25, far=True))

    @cached_property
    def _sites(self) -> Array:
        """The model's sites that lie in the domain, moved to its conditions."""
        domain, sites = self.safe.domain, self.safe.sites
        return sites[((sites >= domain.limits[0]) & (sites <= domain.limits[1])).all(axis=1)]

    def _around(self, base: Array) -> Array:
        """Return inputs at many distances from ``base``, along the axes and at random."""
        safe, count = self.safe, len(self.safe.tangent)
        rng = np.random.default_rng([self.posterior.record.time, len(self.others)])
        ways = np.vstack([safe.tangent, rng.normal(size=(2 + count // 2, count)) @ safe.tangent])
        ways = np.vstack([ways, safe.axes])
        reach = min(safe.radii.max(initial=safe.first), 4 * self._spacing)
        offsets = self.chart.offsets(base) + rays(ways, reach * RADII)
        return np.vstack([self.chart.inputs(offsets), safe.domain.neighbours(base)])

    @cached_property
    def _cloud(self) -> tuple[Array, Array, Any]:
        """The sites, and inputs around the centre, as judged."""
        return self.safe.screen(np.vstack([self._sites, self._around(self.centre)]))

    @cached_property
    def _spacing(self) -> float:
        """How far the sites that fix the slopes lie from the centre, or a first jump."""
        safe = self.safe
        lengths = np.sort(np.linalg.norm(self.chart.offsets(self.posterior.inputs), axis=1))
        if not self.posterior.exact or len(lengths) <= 2 * len(safe.tangent) + 1:
            return float(safe.radii.max(initial=safe.first))
        return float(max(lengths[2 * len(safe.tangent) + 1], 1e-6))

    def _solve(self, rows: Callable[[Array], Array], begin: Array) -> Array:
        safe = self.safe
        length = max(min(safe.radii.max(initial=0.0), self._spacing), safe.least)
        return descend(safe, rows, begin, 0.5 * length)

    def _goal(self) -> tuple[Array, Array, float]:
        """Return the best input within reach if hopes came true, its band, and the gain there."""
        safe, (inputs, band, passing) = self.safe, self._cloud
        margin = np.append(0.0, safe.margin)

        def hoped(band: Array) -> Array:
            values = band[MEAN] + LENIENCE * (band[LOWER] - band[MEAN]) + margin
            values[:, 0] = safe.hope(band)[:, 0]
            return values

        values, offsets = hoped(band), self.chart.offsets(inputs)
        likely = (values[:, 1:] <= 0).all(axis=1) & (safe.trust_used(offsets) <= 1)
        begin = np.zeros(len(self.centre))
        if likely.any():
            begin = offsets[np.argmin(np.where(likely, values[:, 0], np.inf))]
        goal = self.chart.inputs(self._solve(lambda u: hoped(self.posterior.predict(u)), begin))
        there = safe.band(goal[None])
        best = np.fmin(safe.hope(there)[0, 0], values[passing, 0].min(initial=np.inf))
        now = self.now
        if safe.domain.error.any() and passing.any():  # a valve may have landed where none is sent
            now = max(now, values[passing, 0].min())
        return goal, there[:, 0], float(now - best)

    def _step_or_probe(self) -> Choice:
        """Return the best step that is safe, if it earns enough of what is hoped; else a probe."""
        safe, chart, stepped = self.safe, self.chart, bool(self.safe.domain.steps.any())
        goal, there, hope = self._goal()
        reason = self._settled(hope, there)
        resting = self.posterior.exact or (
            self.posterior.record.time % SELDOM and reason and self._little_left
        )
        if reason and resting:
            return self._rest(reason, goal, there)

        # Hugging a constraint jams the search, so a barrier in step with the hope keeps it off.
        hope, slopes = max(hope, 1e-300), self._slopes
        depth = hope * (slopes[1:] / slopes[0]) + 1e-300
        keep = np.minimum(KEEP * self.slack, KEEP * depth) + safe.margin

        def merits(band: Array) -> Array:
            slack = (-band[MEAN, :, 1:] - safe.margin) / depth
            bent = np.maximum(slack, SHALLOW)  # nearer than this, the barrier goes on straight
            barrier = np.log1p(1 / bent) + (bent - slack) / SHALLOW
            return safe.hope(band)[:, 0] + BARRIER[not self.posterior.exact] * hope * (
                not (stepped and self.posterior.exact)
            ) * barrier.sum(axis=1)

        def allowed(inputs: Array) -> Array:
            band = safe.band(inputs)
            return np.column_stack([merits(band), band[UPPER, :, 1:] + keep])

        sites = np.vstack([self.centre, self._sites])
        known = safe.band(sites)
        worth = np.where(feasible(known), merits(known), np.inf)
        base, standing = sites[np.argmin(worth)], min(worth.min(), merits(known)[0])
        begin = chart.offsets(base)
        step = self._solve(allowed, begin)
        tried = chart.inputs(begin + np.outer(SHORTER, step - begin))
        if stepped:
            rounded = safe.domain.settle(np.vstack([tried[0], goal]))[0]
            tried = np.vstack([tried, rounded, *map(safe.domain.neighbours, rounded)])
        if (base != self.centre).any():
            tried = np.vstack([tried, self._around(base)])
        more, cloud = safe.screen(tried), self._cloud
        inputs, band = np.vstack([more[0], cloud[0]]), np.hstack([more[1], cloud[1]])
        passing = np.append(more[2], cloud[2]) & self._open(inputs)
        if not passing.any():
            if (self.here[UPPER, 1:] > 0).any() and (u := self._inwards()) is not None:
                return Choice(u, "probe")
            exact = stepped and self.posterior.exact
            return self._rest("resolution" if exact else "bound", goal, there)
        inputs, band = inputs[passing], band[:, passing]
        gains = standing - merits(band)
        best, alone = int(np.argmax(gains)), not len(self.others)
        enough = 0.0 if stepped and self.posterior.exact else WORTH[not self.posterior.exact] * hope
        if alone and gains[best] > enough:
            better = band[MEAN, best, 0] < self.here[MEAN, 0]
            return Choice(
                inputs[best],
                "estimate" if better else "probe",
                float(better),
                *self._stalled(there),
            )
        if alone and not enough and self.stall.count > 2 * len(safe.tangent):
            return self._rest("resolution", goal, there)
        return self._probe(inputs, band, goal, there, hope)

    def _inwards(self) -> Array | None:
        """Return a short step that is less likely to break a limit than the centre itself is."""
        safe, (inputs, band, _) = self.safe, self._cloud
        offsets = self.chart.offsets(inputs)
        offsets -= np.clip(offsets, -safe.grain, safe.grain)
        usable = (np.linalg.norm(offsets, axis=1) <= 1.5 * safe.first) & self._open(inputs)
        usable &= (band[UPPER, :, 1:] <= np.maximum(self.here[UPPER, 1:], 0.0)).all(axis=1)
        if not usable.any():
            return None
        risks = (band[MEAN] / (band[UPPER] - band[MEAN] + 1e-300))[:, 1:].max(axis=1)
        return inputs[np.argmin(np.where(usable, risks, np.inf))]

    @cached_property
    def _slopes(self) -> Array:
        """Return the length of each function's gradient at the centre."""
        ways = self.safe.least * self.safe.tangent
        means = self.posterior.predict(self.chart.inputs(ways))[MEAN]
        return np.linalg.norm(filled(means - self.here[MEAN]), axis=0) + 1e-300

    def _settled(self, hope: float, there: Array) -> str:
        """Return why further experiments are unlikely to pay, or nothing."""
        if len(self.others) or self.safe.moving:
            return ""
        noise, spent = self.posterior.noise[0], self.stall.spent(len(self.safe.tangent))
        if hope <= NEGLIGIBLE * self.gained and (self.stall.count or self.posterior.exact):
            return "limit" if self._active(there).any() else "optimum"
        if hope < noise * FAINT * spent and spent >= 0.5:
            return "noise"
        return ""

    def _active(self, there: Array) -> Any:
        """Return the constraints that the goal lies on, and the inputs on their limits."""
        safe = self.safe
        near = self._slopes[1:] / safe.least * 1e-3 + safe.margin + self.posterior.noise[1:]
        edges = (np.abs(self.chart.offsets(safe.domain.limits)) < 1e-6).any(axis=0)
        return np.concatenate([[False], there[MEAN, 1:] > -near, edges & safe.domain.free])

    def _rest(self, reason: str, goal: Array, there: Array) -> Choice:
        """Return the centre, held back for ``reason``. ``there`` is the band at ``goal``."""
        if reason == "bound":
            about = np.append(False, self.safe.band(goal[None])[UPPER, 0, 1:] > 0)
        else:
            about = self._active(there) if reason == "limit" else np.array([reason == "noise"])
        done = self.posterior.record.reach == 1 and (self.posterior.exact or reason != "bound")
        status, culprits = "converged" if done else "held", tuple(np.flatnonzero(about).tolist())
        return Choice(self.centre, status, held_back=reason, culprits=culprits)

    def _probe(self, inputs: Array, band: Array, goal: Array, there: Array, hope: float) -> Choice:
        """Return the input that tells most about what is in the way of ``goal``."""
        slopes = self._slopes
        # Each function's doubt there, as the share of the hoped gain that it could cost.
        doubts = np.append(there[UPPER, 0] - there[MEAN, 0], np.maximum(there[UPPER, 1:], 0.0))
        weights = np.minimum(filled(doubts * (slopes[0] / slopes)) / hope, 1.0) + 1e-6
        weights[0] *= 0.3  # its decrease needs no bound
        safe, chart, waiting = self.safe, self.chart, self.chart.offsets(self.others)
        # A goal may be out of reach for good, behind an obstacle. So a search that has stalled
        # takes turns with the input that it knows least about.
        roams = self.stall.count >= ROAM and (self.stall.count - ROAM) % 2 == 0
        blur = self.posterior.noise + hope * slopes / slopes[0]

        def scores(inputs: Array, band: Array) -> Array:
            if roams:
                told = np.log1p((band[MEAN] - band[LOWER]) / blur) @ weights
            else:
                told = -np.log1p(-0.98 * self.posterior.explained(inputs, goal)) @ weights
            rise = band[MEAN, :, 0] - self.here[MEAN, 0]
            greed = 1 - GREED[roams] * np.tanh(rise / hope)
            return told * greed * apart(chart.offsets(inputs), waiting)

        def telling(inputs: Array) -> Array:
            band = safe.band(inputs)
            high = band[UPPER, :, 1:] + KEEP * self.slack + safe.margin
            return np.column_stack([-scores(inputs, band), high])

        worth = scores(inputs, band)
        begin = chart.offsets(inputs[np.argmax(worth)])
        way = np.outer(SHORTER, self._solve(telling, begin) - begin)
        more, band, passing = safe.screen(chart.inputs(begin + way))
        passing &= self._open(more)
        inputs = np.vstack([inputs, more[passing]])
        worth = np.append(worth, scores(more[passing], band[:, passing]))
        return Choice(inputs[np.argmax(worth)], "probe", 0.0, *self._stalled(there))

    def _stalled(self, there: Array) -> tuple[str, tuple[int, ...]]:
        """Return what has kept a real gain away for long, if so, and which limits do."""
        if self.stall.spent(len(self.safe.tangent)) < 1 or self.posterior.record.reach < 1:
            return "", ()
        blocking = tuple((1 + np.flatnonzero(there[UPPER, 1:] > 0)).tolist())
        return "bound" if blocking else "optimum" if self.posterior.exact else "noise", blocking

    @on_one_thread
    @np.errstate(all="ignore")
    def nearest(self) -> Array:
        safe, chart = self.safe, self.chart
        if not (len(safe.tangent) and np.isfinite(self.here).all()):
            return self.centre
        clear = safe.margin + KEEP * np.abs(self.here[UPPER, 1:] + safe.margin)

        def rows(inputs: Array) -> Array:
            distance = np.hypot(np.linalg.norm(chart.offsets(inputs), axis=1), safe.first)
            return np.column_stack([distance, safe.band(inputs)[UPPER, :, 1:] + clear])

        inputs, band, passing = self._cloud
        if not len(inputs):
            return self.centre
        sizes = self.here[UPPER, 1:] - self.here[MEAN, 1:] + np.abs(self.here[MEAN, 1:]) + 1e-300
        excess = (band[UPPER, :, 1:] / sizes).max(axis=1, initial=0.0)
        excess[safe.trust_used(chart.offsets(inputs)) > 1] = np.inf
        begin = chart.offsets(inputs[np.argmin(np.where(passing, -1 / rows(inputs)[:, 0], excess))])
        way = np.outer(1 / SHORTER, self._solve(rows, begin))
        more, _, passes = safe.screen(chart.inputs(way))
        found = np.vstack([more[passes], inputs[passing]])
        if not len(found):
            return inputs[np.argmin(excess)]
        return found[np.argmin(rows(found)[:, 0])]
