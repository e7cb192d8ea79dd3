"""Choose the next experiment from a model: a first step, a target's line, a step, or a probe."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ..probes import apart, rays
from ..suggestion import Choice, Stall
from .check import Check, feasible
from .first_steps import first_step
from .model import LOWER, MEAN, UPPER
from .program import descend
from .targets import Lines

KEEP = 0.03  # the share of each constraint's slack that a step leaves: hugging one jams the search
BARRIER = 0.08  # the share of the hoped gain that it gives up to stay clear of each
SHALLOW = 0.01  # the share of the hoped gain's worth of slack at which the barrier stops curving
LENIENCE = 0.1  # the share of the way to a constraint's lower bound that a wish hopes for
WORTH = 0.25  # a step is taken if it earns this share of the hoped gain; else a probe
NEGLIGIBLE = 1e-5  # a gain below this share of all so far ends an exact search
FAINT = 0.3  # and one below this share of the noise ends a noisy one
GREED = 0.1, 0.9  # how much a probe prefers a low objective, and one that roams
ROAM = 2  # experiments without a real gain, after which every other probe roams
SELDOM = 5  # after which one experiment in this many still probes
RADII = 2.0 ** -np.arange(0.0, 9.0)  # of probes, as shares of the reach
SHORTER = np.array([1.0, 0.99, 0.95, 0.85, 0.7, 0.5, 0.3, 0.1])


class Planner:
    """Every input that it returns has passed its check, or says that it is taken on trust.

    Args:
        gained: The objective's range so far, against which a gain is large or negligible.
        others: Inputs that wait for their results. It chooses another.

    Attributes:
        here: The band at the centre, and ``now`` the hoped objective there.
        slack: What is left below each constraint's limit at the centre, after the margin.
    """

    def __init__(self, check: Check, stall: Stall, gained: float, others: Array) -> None:
        self.check, self.stall, self.gained, self.others = check, stall, gained, others
        self.model, self.chart, self.centre = check.model, check.chart, check.centre
        band = check.band(self.centre[None])
        self.here, self.now = band[:, 0], check.hope(band)[0, 0]
        self.slack = np.maximum(-self.here[UPPER, 1:] - check.margin, 0.0)

    def choose(self, target: Array | None, progress: float) -> Choice:
        check = self.check
        if not len(check.tangent):
            return Choice(self.centre, "converged", held_back="limit")
        if not np.isfinite(self.here).all():  # a function has not been read yet
            return Choice(self.centre, "held")
        lines = Lines(check, self.slack * KEEP + check.margin, self.gained)
        if len(self.others):
            target = None
        if len(check.unknown):
            if target is None and self.model.facts.prior is not None and not len(self.others):
                target = self._models_best()
            if target is not None and (found := lines.early(target)):
                return found
            if found := first_step(check, self.others, self._open):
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
        return self.check.fresh(inputs) & ~taken

    def _models_best(self) -> Array:
        """Return the optimum of the user's model, as corrected so far."""

        def rows(inputs: Array) -> Array:
            return self.model.predict(inputs)[MEAN]

        return self.chart.inputs(descend(self.check, rows, 0 * self.centre, 0.25, far=True))

    @cached_property
    def _sites(self) -> Array:
        """The model's sites that lie in the room, moved to its conditions."""
        room, sites = self.check.room, self.check.sites
        return sites[((sites >= room.limits[0]) & (sites <= room.limits[1])).all(axis=1)]

    def _around(self, base: Array) -> Array:
        """Return inputs at many distances from ``base``, along the axes and at random."""
        check, count = self.check, len(self.check.tangent)
        rng = np.random.default_rng([self.model.record.time, len(self.others)])
        ways = np.vstack([check.tangent, rng.normal(size=(2 + count // 2, count)) @ check.tangent])
        ways = np.vstack([ways, check.axes])
        reach = min(check.radii.max(initial=check.first), 4 * self._spacing)
        offsets = self.chart.offsets(base) + rays(ways, reach * RADII)
        return np.vstack([self.chart.inputs(offsets), check.room.neighbours(base)])

    @cached_property
    def _cloud(self) -> tuple[Array, Array, Any]:
        """The sites, and inputs around the centre, as judged."""
        return self.check.judge(np.vstack([self._sites, self._around(self.centre)]))

    @cached_property
    def _spacing(self) -> float:
        """How far the sites that fix the slopes lie from the centre, or a first jump."""
        check = self.check
        lengths = np.sort(np.linalg.norm(self.chart.offsets(self.model.inputs), axis=1))
        if not self.model.exact or len(lengths) <= 2 * len(check.tangent) + 1:
            return float(check.radii.max(initial=check.first))
        return float(max(lengths[2 * len(check.tangent) + 1], 1e-6))

    def _solve(self, rows: Callable[[Array], Array], begin: Array) -> Array:
        check = self.check
        length = max(min(check.radii.max(initial=0.0), self._spacing), check.least)
        return descend(check, rows, begin, 0.5 * length)

    def _wish(self) -> tuple[Array, Array, float]:
        """Return the best input within reach if hopes came true, its band, and the gain there."""
        check, (inputs, band, safe) = self.check, self._cloud
        margin = np.append(0.0, check.margin)

        def hoped(band: Array) -> Array:
            values = band[MEAN] + LENIENCE * (band[LOWER] - band[MEAN]) + margin
            values[:, 0] = check.hope(band)[:, 0]
            return values

        values, offsets = hoped(band), self.chart.offsets(inputs)
        likely = (values[:, 1:] <= 0).all(axis=1) & (check.reach_used(offsets) <= 1)
        begin = np.zeros(len(self.centre))
        if likely.any():
            begin = offsets[np.argmin(np.where(likely, values[:, 0], np.inf))]
        wish = self.chart.inputs(self._solve(lambda u: hoped(self.model.predict(u)), begin))
        there = check.band(wish[None])
        best = np.fmin(check.hope(there)[0, 0], values[safe, 0].min(initial=np.inf))
        now = self.now
        if check.room.error.any() and safe.any():  # a valve may have landed where none is sent
            now = max(now, values[safe, 0].min())
        return wish, there[:, 0], float(now - best)

    def _step_or_probe(self) -> Choice:
        """Return the best step that is safe, if it earns enough of what is hoped; else a probe."""
        check, chart, stepped = self.check, self.chart, bool(self.check.room.steps.any())
        wish, there, hope = self._wish()
        reason = self._settled(hope, there)
        if reason and (self.model.exact or self.model.record.time % SELDOM):
            return self._rest(reason, wish, there)

        # Hugging a constraint jams the search, so a barrier in step with the hope keeps it off.
        hope, slopes = max(hope, 1e-300), self._slopes()
        depth = hope * (slopes[1:] / slopes[0]) + 1e-300
        keep = np.minimum(KEEP * self.slack, KEEP * depth) + check.margin

        def merits(band: Array) -> Array:
            slack = (-band[MEAN, :, 1:] - check.margin) / depth
            bent = np.maximum(slack, SHALLOW)  # nearer than this, the barrier goes on straight
            barrier = np.log1p(1 / bent) + (bent - slack) / SHALLOW
            return check.hope(band)[:, 0] + BARRIER * hope * (not stepped) * barrier.sum(axis=1)

        def allowed(inputs: Array) -> Array:
            band = check.band(inputs)
            return np.column_stack([merits(band), band[UPPER, :, 1:] + keep])

        sites = np.vstack([self.centre, self._sites])
        known = check.band(sites)
        worth = np.where(feasible(known), merits(known), np.inf)
        base, standing = sites[np.argmin(worth)], min(worth.min(), merits(known)[0])
        begin = chart.offsets(base)
        step = self._solve(allowed, begin)
        tried = chart.inputs(begin + np.outer(SHORTER, step - begin))
        if stepped:
            rounded = check.room.settle(np.vstack([tried[0], wish]))[0]
            tried = np.vstack([tried, rounded, *map(check.room.neighbours, rounded)])
        if (base != self.centre).any():
            tried = np.vstack([tried, self._around(base)])
        more, cloud = check.judge(tried), self._cloud
        inputs, band = np.vstack([more[0], cloud[0]]), np.hstack([more[1], cloud[1]])
        safe = np.append(more[2], cloud[2]) & self._open(inputs)
        if not safe.any():
            return self._rest("resolution" if stepped else "bound", wish, there)
        inputs, band = inputs[safe], band[:, safe]
        gains = standing - merits(band)
        best, alone = int(np.argmax(gains)), not len(self.others)
        enough = 0.0 if stepped and self.model.exact else WORTH * hope
        if alone and gains[best] > enough:
            better = band[MEAN, best, 0] < self.here[MEAN, 0]
            return Choice(inputs[best], "estimate" if better else "probe", float(better))
        if alone and not enough and self.stall.count > 2 * len(check.tangent):
            return self._rest("resolution", wish, there)
        return self._probe(inputs, band, wish, there, hope)

    def _slopes(self) -> Array:
        """Return the length of each function's gradient at the centre."""
        ways = self.check.least * self.check.tangent
        means = self.model.predict(self.chart.inputs(ways))[MEAN]
        return np.linalg.norm(np.nan_to_num(means - self.here[MEAN]), axis=0) + 1e-300

    def _settled(self, hope: float, there: Array) -> str:
        """Return why further experiments are unlikely to pay, or nothing."""
        if len(self.others) or self.check.room.chosen < len(self.centre):
            return ""
        noise, spent = self.model.noise[0], self.stall.spent(len(self.check.tangent))
        if hope <= NEGLIGIBLE * self.gained and (self.stall.count or self.model.exact):
            return "limit" if self._active(there).any() else "optimum"
        if hope < noise * FAINT * spent and spent >= 0.5:
            return "noise"
        return ""

    def _active(self, there: Array) -> Any:
        """Return the constraints that the wished step ends on, and the inputs on their limits."""
        check = self.check
        near = self._slopes()[1:] / check.least * 1e-3 + check.margin + self.model.noise[1:]
        edges = (np.abs(self.chart.offsets(check.room.limits)) < 1e-6).any(axis=0)
        return np.concatenate([[False], there[MEAN, 1:] > -near, edges & check.room.free])

    def _rest(self, reason: str, wish: Array, there: Array) -> Choice:
        """Return the centre, held back for ``reason``. ``there`` is the band at ``wish``."""
        if reason == "bound":
            about = np.append(False, self.check.band(wish[None])[UPPER, 0, 1:] > 0)
        else:
            about = self._active(there) if reason == "limit" else np.array([reason == "noise"])
        done = self.model.record.reach == 1 and (self.model.exact or reason != "bound")
        status, culprits = "converged" if done else "held", tuple(np.flatnonzero(about).tolist())
        return Choice(self.centre, status, held_back=reason, culprits=culprits)

    def _probe(self, inputs: Array, band: Array, wish: Array, there: Array, hope: float) -> Choice:
        """Return the input that tells most about what is in the way of ``wish``."""
        slopes = self._slopes()
        # Each function's doubt there, as the share of the hoped gain that it could cost.
        doubts = np.append(there[UPPER, 0] - there[MEAN, 0], np.maximum(there[UPPER, 1:], 0.0))
        weights = np.minimum(np.nan_to_num(doubts * (slopes[0] / slopes)) / hope, 1.0) + 1e-6
        weights[0] *= 0.3  # its decrease needs no bound
        check, chart, waiting = self.check, self.chart, self.chart.offsets(self.others)
        # A wish may be out of reach for good, behind an obstacle. So a search that has stalled
        # takes turns with the input that it knows least about.
        roams = self.stall.count >= ROAM and (self.stall.count - ROAM) % 2 == 0
        blur = self.model.noise + hope * slopes / slopes[0]

        def scores(inputs: Array, band: Array) -> Array:
            if roams:
                told = np.log1p((band[MEAN] - band[LOWER]) / blur) @ weights
            else:
                told = -np.log1p(-0.98 * self.model.explained(inputs, wish)) @ weights
            rise = band[MEAN, :, 0] - self.here[MEAN, 0]
            greed = 1 - GREED[roams] * np.tanh(rise / hope)
            return told * greed * apart(chart.offsets(inputs), waiting)

        def telling(inputs: Array) -> Array:
            band = check.band(inputs)
            high = band[UPPER, :, 1:] + KEEP * self.slack + check.margin
            return np.column_stack([-scores(inputs, band), high])

        worth = scores(inputs, band)
        begin = chart.offsets(inputs[np.argmax(worth)])
        way = np.outer(SHORTER, self._solve(telling, begin) - begin)
        more, band, safe = check.judge(chart.inputs(begin + way))
        safe &= self._open(more)
        inputs = np.vstack([inputs, more[safe]])
        worth = np.append(worth, scores(more[safe], band[:, safe]))
        reason, blocking = "", 1 + np.flatnonzero(there[UPPER, 1:] > 0)
        if self.stall.spent(len(self.check.tangent)) >= 1 and self.model.record.reach == 1:
            reason = "bound" if len(blocking) else "optimum" if self.model.exact else "noise"
        culprits = tuple(blocking.tolist()) if reason else ()
        return Choice(inputs[np.argmax(worth)], "probe", held_back=reason, culprits=culprits)

    def nearest(self) -> tuple[Array, bool]:
        """Return the input nearest to the centre that passes, else the least unsafe; and if so."""
        check, chart = self.check, self.chart
        if not (len(check.tangent) and np.isfinite(self.here).all()):
            return self.centre, False
        clear = check.margin + KEEP * np.abs(self.here[UPPER, 1:] + check.margin)

        def rows(inputs: Array) -> Array:
            distance = np.hypot(np.linalg.norm(chart.offsets(inputs), axis=1), check.first)
            return np.column_stack([distance, check.band(inputs)[UPPER, :, 1:] + clear])

        inputs, band, safe = self._cloud
        if not len(inputs):
            return self.centre, False
        sizes = self.here[UPPER, 1:] - self.here[MEAN, 1:] + np.abs(self.here[MEAN, 1:]) + 1e-300
        excess = (band[UPPER, :, 1:] / sizes).max(axis=1, initial=0.0)
        excess[check.reach_used(chart.offsets(inputs)) > 1] = np.inf
        begin = chart.offsets(inputs[np.argmin(np.where(safe, -1 / rows(inputs)[:, 0], excess))])
        way = np.outer(1 / SHORTER, self._solve(rows, begin))
        more, _, passes = check.judge(chart.inputs(way))
        found = np.vstack([more[passes], inputs[safe]])
        if not len(found):
            return inputs[np.argmin(excess)], False
        return found[np.argmin(rows(found)[:, 0])], True
