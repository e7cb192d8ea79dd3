"""Choose the next experiment from a model: a first step, a target's line, a step, or a probe."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ..probes import apart, rays
from ..suggestion import Choice, Stall
from .check import Check
from .model import MEAN, UPPER
from .program import descend
from .targets import Lines

KEEP = 0.1  # the share of each constraint's slack that a step leaves: hugging one jams the search
DEPTH = 0.1  # likewise, the share of the hoped gain that it gives up to stay clear of constraints
WORTH = 0.15  # a step is taken if it earns this share of the hoped gain; else a probe
NEGLIGIBLE = 1e-5  # a gain below this share of all so far ends an exact search
FAINT = 0.3  # and one below this share of the noise ends a noisy one
SELDOM = 5  # after which one experiment in this many still probes
CAREFUL = 0.25  # the share of a slack that a first step may use, at the steepest slope seen
RADII = 2.0 ** -np.arange(0.0, 9.0)  # of probes, as shares of the reach
SHORTER = np.array([1.0, 0.99, 0.95, 0.85, 0.7, 0.5, 0.3, 0.1])


class Planner:
    """Every input that it returns has passed its check, or says that it is taken on trust.

    Args:
        gained: The objective's range so far, against which a gain is large or negligible.
        others: Inputs that wait for their results. It chooses another.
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
            if found := self._first_step(target):
                return found
        own = self._own()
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

    def _first_step(self, target: Array | None) -> Choice | None:
        """Return a short step in a direction that no experiment has tried."""
        check, chart, unknown = self.check, self.chart, self.check.unknown
        waiting = chart.offsets(self.others) @ unknown.T
        if len(waiting):
            _, sizes, axes = np.linalg.svd(waiting)
            unknown = axes[(sizes > check.least).sum() :] @ unknown
        if not len(unknown):
            return None
        length = min(check.first, max(self._careful(), 2 * check.least))
        ways = rays(unknown.T @ unknown, length * np.array([1.0, 0.5, 0.25]))
        tried = np.vstack([chart.inputs(ways), check.room.neighbours(self.centre)])
        inputs, band, _ = check.judge(tried)
        offsets = chart.offsets(inputs)
        new = np.linalg.norm(offsets @ unknown.T, axis=1)
        usable = (new >= check.least) & self._open(inputs)
        if check.proof is not None:
            usable &= ~(check.proof(inputs)[:, 1:] + check.margin > 0).any(axis=1)
        usable &= (band[MEAN, :, 1:] <= np.maximum(self.here[MEAN, 1:], 0.0)).all(axis=1)
        if not usable.any():
            return None
        # The purest of about the wanted length, along the axes in order, away from the limits.
        lengths = np.linalg.norm(offsets, axis=1) + 1e-300
        middle = chart.offsets(check.room.limits).mean(axis=0)
        score = np.round(new / lengths - np.abs(np.log(lengths / length)), 1)
        score += 0.01 * np.sign(offsets @ middle) - (band[UPPER, :, 1:] > 0).any(axis=1) * 0.05
        best = int(np.argmax(np.where(usable, score, -np.inf)))
        return Choice(inputs[best], "probe", on_trust=True)

    def _careful(self) -> float:
        """Return the length that uses a safe share of the slack at the steepest slopes seen."""
        model = self.model
        lengths = np.linalg.norm(self.chart.offsets(model.inputs), axis=1)
        rises = np.abs(model.record.means(model.sites) - self.here[MEAN]) - 2 * model.noise
        slopes = np.fmax.reduce(rises[:, 1:] / np.maximum(lengths, self.check.least)[:, None])
        room = CAREFUL * np.maximum(-self.here[MEAN, 1:], 0.0) / np.fmax(slopes, 1e-300)
        return float(room[slopes > 0].min(initial=np.inf))

    @cached_property
    def _cloud(self) -> tuple[Array, Array, Any]:
        """Inputs at many distances along the axes and at random, and the sites; as judged."""
        check, model = self.check, self.model
        rng = np.random.default_rng([model.record.time, len(self.others)])
        count = len(check.tangent)
        ways = np.vstack([check.tangent, rng.normal(size=(2 + count // 2, count)) @ check.tangent])
        reach = check.radii.max(initial=check.first)
        offsets = rays(ways, min(reach, 4 * self._spacing) * RADII)
        sites = np.where(check.room.free, model.inputs, self.centre)
        sites = sites[((sites >= check.room.limits[0]) & (sites <= check.room.limits[1])).all(1)]
        near = check.room.neighbours(self.centre)
        return check.judge(np.vstack([self.chart.inputs(offsets), sites, near]))

    @cached_property
    def _spacing(self) -> float:
        """How far the sites that fix the slopes lie from the centre, or a first jump."""
        check = self.check
        lengths = np.sort(np.linalg.norm(self.chart.offsets(self.model.inputs), axis=1))
        if not self.model.exact or len(lengths) <= 2 * len(check.tangent) + 1:
            return float(check.radii.max(initial=check.first))
        return float(max(lengths[2 * len(check.tangent) + 1], 1e-6))

    def _solve(self, rows: Any, begin: Array) -> Array:
        check = self.check
        length = max(min(check.radii.max(initial=0.0), self._spacing), check.least)
        return descend(check, rows, begin, 0.5 * length)

    def _own(self) -> Choice:
        """Return the best step that is safe, if it earns enough of what is hoped; else a probe."""
        check, chart = self.check, self.chart
        inputs, band, safe = self._cloud

        def hoped(inputs: Array) -> Array:
            band = self.model.predict(inputs)
            values = band[MEAN] + np.append(0.0, check.margin)
            values[:, 0] = check.hope(band)[:, 0]
            return values

        offsets, hopes = chart.offsets(inputs), check.hope(band)[:, 0]
        begin = np.zeros(len(self.centre))
        if (safe & (hopes < self.now)).any():
            begin = offsets[np.argmin(np.where(safe, hopes, np.inf))]
        wish = self._solve(hoped, begin)
        line = chart.inputs(np.outer(SHORTER, wish))
        outlook = check.band(line[:1])
        hope = self.now - min(check.hope(outlook)[0, 0], hopes[safe].min(initial=np.inf))
        reason = self._settled(hope, outlook[:, 0])
        if reason and (self.model.exact or self.model.record.time % SELDOM):
            return self._rest(reason, line[0], outlook[:, 0])

        slopes = self._slopes()
        keep = np.minimum(DEPTH * max(hope, 0.0) * slopes[1:] / slopes[0], 0.5 * self.slack)
        keep = np.maximum(keep, KEEP * self.slack) + check.margin

        def allowed(inputs: Array) -> Array:
            band = check.band(inputs)
            return np.column_stack([check.hope(band)[:, 0], band[UPPER, :, 1:] + keep])

        if (outlook[UPPER, 0, 1:] + keep > 0).any():
            step = self._solve(allowed, begin)
            line = np.vstack([chart.inputs(np.outer(SHORTER, step)), line])
        if check.room.steps.any():
            line = np.vstack([line, check.room.neighbours(check.room.settle(line[:1])[0][0])])
        more = check.judge(line)
        inputs, band = np.vstack([more[0], inputs]), np.hstack([more[1], band])
        safe = np.append(more[2], safe) & self._open(inputs)
        roomy = safe & (band[UPPER, :, 1:] <= 0.5 * (check.margin - keep)).all(axis=1)
        gains = np.where(safe if check.room.steps.any() else roomy, self.now, -np.inf)
        gains = gains - check.hope(band)[:, 0]
        best = int(np.argmax(gains)) if len(gains) else None
        if best is not None and gains[best] > max(WORTH * hope, 0.0) and not len(self.others):
            better = band[MEAN, best, 0] < self.here[MEAN, 0]
            return Choice(inputs[best], "estimate" if better else "probe", float(better))
        wish = chart.inputs(wish)
        if check.room.steps.any() and self.model.exact and not len(self.others):
            if best is not None and gains[best] > 0:
                return Choice(inputs[best], "probe")
            if self.stall.count > 2 * len(check.tangent):
                return self._rest("resolution", wish, outlook[:, 0])
        if not safe.any():
            return self._rest("resolution" if check.room.steps.any() else "bound", wish, None)
        return self._probe(inputs[safe], band[:, safe], wish, outlook[:, 0], max(hope, 1e-300))

    def _slopes(self) -> Array:
        """Return the length of each function's gradient at the centre."""
        ways = self.check.least * self.check.tangent
        means = self.model.predict(self.chart.inputs(ways))[MEAN]
        return np.linalg.norm(np.nan_to_num(means - self.here[MEAN]), axis=0) + 1e-300

    def _settled(self, hope: float, wish: Array) -> str:
        """Return why further experiments are unlikely to pay, or nothing."""
        if len(self.others) or self.check.room.chosen < len(self.centre):
            return ""
        noise, spent = self.model.noise[0], self.stall.spent(len(self.check.tangent))
        if hope <= NEGLIGIBLE * self.gained and (self.stall.count or self.model.exact):
            return "limit" if self._active(wish).any() else "optimum"
        if hope < noise * FAINT * spent and spent >= 0.5:
            return "noise"
        return ""

    def _active(self, wish: Array) -> Any:
        """Return the constraints that the wished step ends on, and the inputs on their limits."""
        check = self.check
        near = self._slopes()[1:] / check.least * 1e-3 + check.margin + self.model.noise[1:]
        edges = (np.abs(self.chart.offsets(check.room.limits)) < 1e-6).any(axis=0)
        return np.concatenate([[False], wish[MEAN, 1:] > -near, edges & check.room.free])

    def _rest(self, reason: str, wish: Array, outlook: Array | None) -> Choice:
        if outlook is None or reason == "bound":
            about = np.append(False, self.check.band(wish[None])[UPPER, 0, 1:] > 0)
        else:
            about = self._active(outlook) if reason == "limit" else np.array([reason == "noise"])
        done = self.model.record.reach == 1 and (self.model.exact or reason != "bound")
        status, culprits = "converged" if done else "held", tuple(np.flatnonzero(about).tolist())
        return Choice(self.centre, status, held_back=reason, culprits=culprits)

    def _probe(self, inputs: Array, band: Array, wish: Array, at: Array, hope: float) -> Choice:
        """Return the input that tells most about what is in the way of ``wish``."""
        slopes = self._slopes()
        # Each function's doubt there, as the share of the hoped gain that it could cost.
        doubts = np.append(at[UPPER, 0] - at[MEAN, 0], np.maximum(at[UPPER, 1:], 0.0))
        weights = np.minimum(np.nan_to_num(doubts * (slopes[0] / slopes)) / hope, 1.0) + 1e-6
        weights[0] *= 0.3  # its decrease needs no bound
        scores = -np.log1p(-0.98 * self.model.told(inputs, wish)) @ weights
        rise = band[MEAN, :, 0] - self.here[MEAN, 0]
        scores *= 1.0 - 0.1 * np.tanh(rise / hope)
        scores *= apart(self.chart.offsets(inputs), self.chart.offsets(self.others))
        reason, blocking = "", 1 + np.flatnonzero(at[UPPER, 1:] > 0)
        if self.stall.spent(len(self.check.tangent)) >= 1 and self.model.record.reach == 1:
            reason = "bound" if len(blocking) else "optimum" if self.model.exact else "noise"
        culprits = tuple(blocking.tolist()) if reason else ()
        return Choice(inputs[np.argmax(scores)], "probe", held_back=reason, culprits=culprits)

    def retreat(self) -> Choice | None:
        """Return the best input that passes, for a centre that does not; None if there is none."""
        check = self.check
        if len(check.tangent) and len(check.axes) and np.isfinite(self.here).all():
            own = self._own()
            if (own.input != self.centre).any():
                return Choice(own.input, "retreat")
        return None

    def safest(self) -> Array:
        """Return the input within reach whose bounds exceed their limits least."""
        inputs, band, _ = self._cloud
        near = self.check.stretched(self.chart.offsets(inputs)) <= 1
        if not (len(self.check.tangent) and near.any() and np.isfinite(self.here).all()):
            return self.centre
        sizes = self.here[UPPER, 1:] - self.here[MEAN, 1:] + np.abs(self.here[MEAN, 1:]) + 1e-300
        excess = (band[UPPER, near, 1:] / sizes).max(axis=1, initial=-np.inf)
        return inputs[near][np.argmin(excess)]
