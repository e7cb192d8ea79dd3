"""Choose the next experiment from a belief: a certified step if it is worth it, else a probe."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from ...problems.actuator import Actuator
from . import probes, scouts
from .belief import Belief
from .steps import Planner, SlopePlanner, Step

KEEP = 0.02  # the share of a constraint's slack that a step leaves for probing, without noise
WORTH = 0.5  # a step is taken if it certifies this share of the likely decrease, at first
PATIENCE = 8  # probes for each input, and one more, after which an exact plant has converged
REAL_GAIN = 100.0  # times the objective's numerical noise; less than this does not renew patience
SELDOM = 7  # after long without a real gain, a noisy plant is probed once in this many
LIFE = 4  # under drift, a step stays certified for this many experiments for each input, plus one
BLIND, SETTLED = 3.0, 3e-4  # deviations of a guessed slope, in scales across the box
TURNS = 4  # the operating point gets one probe in this many, while scouts have a use for the rest
SHORTER = np.array([1.0, 0.99, 0.9, 0.75, 0.5, 0.25, 0.1])


class Policy:
    """Every input that :meth:`choose` returns has passed ``Belief.outlook``.

    It lies within ``reach`` of the operating point along each input, in the unit box.
    """

    def __init__(
        self, belief: Belief, actuator: Actuator, best_estimate: bool = False, reach: float = 1.0
    ) -> None:
        self.belief, self.actuator, self.best_estimate = belief, actuator, best_estimate
        self.reach = reach
        evidence, scales = belief.evidence, belief.knowledge.scales
        self._noise = evidence.radius(None) / scales + belief.knowledge.extra_noise
        self.exact = not (self._noise.any() or evidence.drift.any())
        self._drift = evidence.drift[1:] / scales[1:]
        self._slack = -belief.intervals[1:, 1, 0]
        # What a step leaves between each constraint's worst case and zero, to go on probing.
        self._life = LIFE * (1 + len(belief.u)) * self._drift
        self.reserve = np.maximum(
            KEEP * self._slack, np.minimum(self._noise[1:], 0.3 * self._slack)
        )
        self.reserve = np.maximum(self.reserve, 8 * belief.floor[1:]) + self._life
        self.endangered = bool((self._slack < 0.5 * self._life).any())

    def feasible(self, inputs: Array, high: Array) -> Any:
        """Return which inputs are certified, leaving room for the plant's own numerical noise."""
        repeat = np.array([self.belief.evidence.find(u) is not None for u in inputs])
        return (high[:, 1:] <= np.where(repeat[:, None], 0.0, -self.belief.floor[1:])).all(axis=1)

    def improves(self, high: Array) -> Any:
        """Return where worst cases prove a lower objective, with room to go on probing."""
        return (high[..., 0] < -2 * self.belief.floor[0]) & self._roomy(high)

    def _roomy(self, high: Array) -> Any:
        return (high[..., 1:] <= -0.8 * self.reserve).all(axis=-1)

    def _room(self, high: Array) -> Any:
        """Return the least slack, as a share of the reserve."""
        return (-high[..., 1:] / self.reserve).min(axis=-1, initial=np.inf)

    def classify(self, u: Array) -> tuple[str | None, Array]:
        """Return what an experiment at ``u`` would be (None if unsafe), and its worst case.

        This depends on the evidence alone, so a history that is told again gives the same states.
        """
        belief, high = self.belief, self.belief.outlook(u[None])
        if not self.feasible(u[None], high)[0]:
            for base, _ in self._bases:
                high[:, 1:] = np.fmin(high[:, 1:], base.outlook(u[None])[:, 1:])
            return "probe" if self.feasible(u[None], high)[0] else None, high[0]
        if (u == belief.u).all():
            return "held", high[0]
        if self.improves(high[0]):
            return "certified", high[0]
        if self.endangered and self._room(high[0]) > max(self._room(self._here), 0.5):
            return "retreat", high[0]
        if self.best_estimate and self._roomy(high[0]) and belief.expect(u[None])[0, 0] < 0:
            return "estimate", high[0]
        return "probe", high[0]

    @property
    def _here(self) -> Array:
        return np.append(0.0, -self._slack)

    def choose(
        self, target: Array | None, progress: float, idle: int, stalled: int
    ) -> tuple[Array | None, float]:
        """Return the next input and its gain; None if converged.

        ``idle`` counts experiments since the last step, and ``stalled`` since a real gain.
        """
        belief, n = self.belief, len(self.belief.u)
        guess = belief.fit[0]
        rounding = np.abs(guess[1:, 1:]) @ (0.5 * self.actuator.resolution / belief.knowledge.width)
        planner = Planner(belief, -self.reserve - rounding, self.reach)
        likely = planner.likely()
        if np.isnan(belief.ladder.hessians[-1, 0]).any():
            planner, likely = self._with_clearance(planner, likely)
        if self.endangered and (u := self._retreat(likely)) is not None:
            return u, 1.0
        negligible = 8 * belief.floor[0] + 0.01 * self._noise[0]
        blind = idle <= n and self._least_known(np.arange(len(guess)) == 0)[0] > BLIND
        if self.exact and stalled >= PATIENCE * (1 + n):
            best = planner.certain(likely.rung)
            real = best.change < -REAL_GAIN * belief.floor[0]
            return (real and self._step(planner, best, target, progress)) or (None, 0.0)
        if blind or likely.change >= -negligible or (idle < n and self._hopeful(likely)):
            question = self._unexplored(blind)
        else:
            worthwhile = WORTH / (1 + (idle / (1 + n)) ** 2) * likely.change
            best = planner.certain(likely.rung)
            if best.change < worthwhile and (found := self._step(planner, best, target, progress)):
                return found
            if found := self._venture(planner, likely, worthwhile, idle):
                return found
            question = self._in_the_way(likely)
        # The guess earns more patience where it expects a gain above the noise, but may be wrong.
        patience = (2 if likely.change > -self._noise[0] else 8) * PATIENCE * (1 + n)
        if stalled >= patience and belief.evidence.time % SELDOM:
            return belief.u, 0.0
        stuck = not self.exact or (stalled > n and question is not None)
        if stuck and not blind and (u := self._scout()) is not None:
            return u, 0.0
        if question is None:
            return None, 0.0
        return self._probe(*question), 0.0

    def would_ask(self, u: Array, progress: float, idle: int, stalled: int) -> bool:
        asked = self.choose(None, progress, idle, stalled)[0]
        return asked is not None and bool((asked == u).all())

    @cached_property
    def _bases(self) -> list[tuple[Belief, Array]]:
        return scouts.bases(self.belief, self._noise[1:])

    def _scout(self) -> Array | None:
        """Return a probe from the first base with something to gain. The depths take turns."""
        time = self.belief.evidence.time
        if self.reach < 1 or time % TURNS == 0:
            return None
        for k in range(len(self._bases)):
            base, depth = self._bases[(time + k) % len(self._bases)]
            u = Policy(base, self.actuator).explore(depth)
            if u is not None and self.classify(u)[0] is not None:
                return u
        return None

    def explore(self, depth: Array) -> Array | None:
        """Return a probe that heads downhill at this ``depth``, or one that clears its way."""
        belief = self.belief
        limits = -8 * belief.floor[1:] - 0.1 * self.reserve
        kind = SlopePlanner if np.isnan(belief.ladder.hessians[-1, 1]).any() else Planner
        planner = kind(belief, limits, 1.0, depth=np.minimum(depth, -1.15 * belief.fit[0][1:, 0]))
        likely, shallow = planner.likely(), kind(belief, limits, 1.0).likely()
        if likely.change >= min(0.05 * shallow.change, -0.2 * self._noise[0] - 8 * belief.floor[0]):
            return None
        step = planner.certain(likely.rung, first=1)
        if step.change < 0.25 * likely.change:
            inputs = self._along(step)
            for k in np.flatnonzero(self.feasible(inputs, belief.outlook(inputs))):
                if belief.evidence.find(inputs[k]) is None:
                    return inputs[k]
        wanted, weights = self._in_the_way(likely)
        weights[0] *= 0.3  # its decrease needs no certificate
        return self._probe(wanted, weights)

    def _with_clearance(self, planner: Planner, likely: Step) -> tuple[Planner, Step]:
        """Plan further from the edges where that costs little; some bounds need the room.

        Without a lower bound on curvature only a probe behind a step can certify it, and on a limit
        there is no behind. Without an upper one, steps are only as long as the slack.
        """
        belief = self.belief
        if np.isnan(belief.ladder.hessians[-1, 1]).any():
            steep = np.linalg.norm(belief.fit[0][:, 1:], axis=1) + 1e-12
            for share in (0.3, 0.1, 0.03, 0.0):
                limits = np.minimum(planner.limits, share * likely.change * steep[1:] / steep[0])
                wary: Planner = SlopePlanner(belief, limits, planner.reach)
                if Planner(belief, limits, planner.reach).likely().change < 0.3 * likely.change:
                    break
            return wary, wary.likely()
        edge = min(float(np.sqrt((self._noise + belief.floor).max())), 0.1)
        wary = Planner(belief, planner.limits, planner.reach, edge)
        step = wary.likely()
        return (wary, step) if step.change < 0.7 * likely.change else (planner, likely)

    def _hopeful(self, likely: Step) -> bool:
        """Return whether errors in the guessed slopes could hide far more than the likely gain."""
        deviation = self._least_known(self._near)[0]
        curvature = 1 + np.trace(self.belief.ladder.convex[likely.rung].sum(axis=0))
        return bool(deviation > SETTLED and deviation**2 / curvature > -3 * likely.change)

    @property
    def _near(self) -> NDArray[np.bool_]:
        """The objective, and the constraints that are nearly active."""
        steep = np.linalg.norm(self.belief.fit[0][1:, 1:], axis=1)
        return np.append(True, self._slack < 2 * self.reserve + 0.01 * steep)

    def _step(
        self, planner: Planner, best: Step, target: Array | None, progress: float
    ) -> tuple[Array, float] | None:
        """Return the first that passes of the target, its projection and the best step."""
        belief, level = self.belief, progress * best.change
        tries = [(self._along(best), SHORTER)]
        if target is not None and progress < 1:
            aim = belief.offset(target), min(level, -4 * belief.floor[0])
            tries.insert(0, (self._along(planner.certain(best.rung, aim)), SHORTER))
            tries.insert(0, (self._settable(target[None]), SHORTER))
        for inputs, gains in tries:
            high = belief.outlook(inputs)
            for k in np.flatnonzero(self.improves(high) & (high[:, 0] <= 0.9 * level)):
                return inputs[k], float(gains[k])
        return None

    def _venture(
        self, planner: Planner, likely: Step, worthwhile: float, idle: int
    ) -> tuple[Array, float] | None:
        """Return a feasible step whose decrease is only likely.

        It is a probe that its own measurement should prove better, or else a best-estimate step.
        """
        belief = self.belief
        step = planner.certain(likely.rung, first=1)
        inputs = self._along(step)
        doubt = np.linalg.norm(np.append(0.0, step.offset) @ belief.fit[1][0])
        telling = step.change < min(worthwhile, -3 * self._noise[0] - doubt)
        if telling or (self.best_estimate and idle > len(belief.u) and step.change < 0):
            high = belief.outlook(inputs)
            for k in np.flatnonzero(self._roomy(high)):
                if belief.evidence.find(inputs[k]) is None:
                    return inputs[k], float(SHORTER[k])
        return None

    def _least_known(self, functions: NDArray[np.bool_]) -> tuple[float, Array]:
        """Return the largest deviation of these functions' guessed slopes, and its direction."""
        root = self.belief.fit[1][functions, 1:]
        values, vectors = np.linalg.eigh(np.einsum("fik,fjk->ij", root, root))
        direction = vectors[:, -1]
        return abs(values[-1]) ** 0.5, direction * np.sign(direction[np.abs(direction).argmax()])

    def _unexplored(self, blind: bool) -> tuple[Array, Array] | None:
        """Return the offset that the guess knows least about, and the functions' weights there."""
        belief = self.belief
        near = np.arange(len(belief.floor)) == 0 if blind else self._near
        deviation, direction = self._least_known(near)
        if deviation < SETTLED and not belief.evidence.drift.any():
            return None
        return 0.1 * direction * (-1) ** belief.evidence.time, np.where(near, 1.0, 0.0) + 1e-3

    def _in_the_way(self, likely: Step) -> tuple[Array, Array]:
        """Return the likely step, and the share of its decrease that each uncertainty costs."""
        steep = np.linalg.norm(self.belief.fit[0][:, 1:], axis=1) + 1e-12
        worst = self.belief.outlook(self._along(likely)[:1])[0]
        lost = np.maximum(worst - np.append(likely.change, -self.reserve), 0.0)
        return likely.offset, np.minimum(steep[0] / steep * lost / -likely.change, 1.0) + 1e-3

    def _along(self, step: Step) -> Array:
        belief = self.belief
        offsets = np.outer(SHORTER, step.offset) * belief.knowledge.width
        return self._settable(np.clip(belief.u + offsets, *belief.ladder.boxes[step.rung]))

    def _settable(self, inputs: Array) -> Array:
        """Round inputs as the actuators would. One out of reach becomes the operating point."""
        inputs = self.actuator.round(inputs)
        inputs[np.abs(self.belief.offset(inputs)).max(axis=1) > self.reach] = self.belief.u
        return inputs

    def _options(self, wanted: Array) -> tuple[Array, Array]:
        """Return the sites, then fresh candidates; and how often each site has been measured."""
        belief = self.belief
        fresh = self._settable(probes.candidates(belief, wanted, self.reach))
        sites = belief.sites[np.abs(belief.offsets).max(axis=1) <= self.reach]
        return np.vstack([belief.evidence.inputs[sites], fresh]), belief.evidence.visits[sites, 0]

    def _probe(self, wanted: Array, weights: Array) -> Array:
        """Return the most telling input that is certified feasible, else the operating point."""
        belief = self.belief
        inputs, visits = self._options(wanted)
        order = np.argsort(-probes.scores(belief, inputs, visits, wanted, weights), kind="stable")
        order = order[(belief.expect(inputs)[order, 1:] <= 0).all(axis=1)]
        for first in range(0, len(order), 24):
            chunk = inputs[order[first : first + 24]]
            for k in np.flatnonzero(self.feasible(chunk, belief.outlook(chunk))):
                if not self.exact or belief.evidence.find(chunk[k]) is None:
                    return chunk[k]
        return belief.u

    def _retreat(self, likely: Step) -> Array | None:
        """Return the likely best input with room to spare, else the one with the most room."""
        belief = self.belief
        inputs, _ = self._options(likely.offset)
        high = belief.outlook(inputs)
        room = np.where(self.feasible(inputs, high), self._room(high), -np.inf)
        age = belief.evidence.time - belief.evidence.visits[belief.sites[0], 2]
        if age > 1 + len(belief.u) and room[0] >= 0:  # a fresh value may show that all is well
            return belief.u
        if room.max() >= 1:
            return inputs[np.argmin(np.where(room >= 1, belief.expect(inputs)[:, 0], np.inf))]
        best = int(np.argmax(room))
        return inputs[best] if room[best] > max(room[0], 0.5) or room[0] < 0 else None
