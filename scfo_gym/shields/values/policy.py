"""Choose the next experiment from a belief: a certified step if it is worth it, else a probe."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ..room import Room
from ..suggestion import Stall
from . import scouts
from .belief import Belief
from .gate import SHORTER, Gate
from .probes import Prober
from .steps import Planner, Step

WORTH = 0.5  # a step is taken if it certifies this share of the likely decrease, at first
REAL_GAIN = 100.0  # times the objective's numerical noise; less than this does not renew patience
FAINT = 0.01  # a likely decrease below this share of the noise is none
TELLING = 3.0  # one of this many times the noise will show in a single measurement
NOISY_PATIENCE = 2, 8  # times that of an exact plant, where the likely gain is below or above noise
SELDOM = 7  # after that, a noisy plant is probed once in this many
TURNS = 4  # the operating point gets one probe in this many, while scouts have a use for the rest
CLEARANCES = (0.3, 0.1, 0.03, 0.0)  # shares of the likely decrease to give up for slack, in turn
EDGE = 0.1  # the most that a step keeps clear of the limits, in the unit box
SPARED = 0.3  # clearance is kept if it costs, or leaves, this share of the likely decrease
LEAST = 0.9  # the share of its aim that a step must still certify after rounding


class Policy(Gate):
    """Every input that :meth:`choose` returns has passed the gate.

    ``others`` are inputs that wait for their results; it then chooses a probe apart from them.
    """

    def __init__(
        self, belief: Belief, room: Room, best_estimate: bool = False, others: Array | None = None
    ) -> None:
        super().__init__(belief, room, best_estimate)
        self._prober = Prober(self, np.zeros((0, len(belief.u))) if others is None else others)

    @cached_property
    def _plan(self) -> tuple[Planner, Step]:
        """The planner, and the best step if the guess were right."""
        planner = Planner(self.belief, self.limits, self.room)
        if not self.belief.knowledge.curved[0].all():
            return self._with_clearance(planner, planner.likely())
        return planner, planner.likely()

    def choose(
        self, target: Array | None, progress: float, idle: int, stall: Stall
    ) -> tuple[Array | None, float]:
        """Return the next input and its gain; None if converged.

        ``idle`` counts experiments since the last step.
        """
        belief, prober, n = self.belief, self._prober, len(self.tangent)
        if not n:
            return None, 0.0
        (planner, likely), spent = self._plan, stall.spent(n)
        if self.endangered and (u := prober.retreat(likely)) is not None:
            return u, 1.0
        if len(prober.others):
            return prober.beside(planner, likely), 0.0
        negligible = self.tiny[0] + FAINT * self.noise[0]
        blind = idle <= n and prober.blind
        if self.exact and spent >= 1:
            best = planner.certain(likely)
            real = best.change < -REAL_GAIN * belief.floor[0]
            return (real and self._step(planner, best, target, progress)) or (None, 0.0)
        if blind or likely.change >= -negligible or (idle < n and prober.hopeful(likely)):
            question = prober.unexplored(blind)
        else:
            worthwhile = WORTH / (1 + (idle / (1 + n)) ** 2) * likely.change
            best = planner.certain(likely)
            if best.change < worthwhile and (found := self._step(planner, best, target, progress)):
                return found
            if found := self._venture(planner, best, worthwhile, idle):
                return found
            question = prober.in_the_way(likely)
        if not belief.evidence.complete(belief.u):  # all certificates rest on the anchor's readings
            return belief.u, 0.0
        # The guess earns more patience where it expects a gain above the noise, but may be wrong.
        patience = NOISY_PATIENCE[int(likely.change <= -self.noise[0])]
        if spent >= patience and belief.evidence.time % SELDOM:
            return belief.u, 0.0
        stuck = not self.exact or (stall.count > n and question is not None)
        if stuck and not blind and (u := self._scout()) is not None:
            return u, 0.0
        u = belief.u if question is None else prober.probe(*question)
        if question is None or (self.exact and (u == belief.u).all()):
            return prober.neighbour(), 0.0
        return u, 0.0

    def would_ask(self, u: Array, progress: float, idle: int, stall: Stall) -> bool:
        asked = self.choose(None, progress, idle, stall)[0]
        return asked is not None and bool((asked == u).all())

    def held_back(self, stall: Stall, resting: bool) -> tuple[str, tuple[int, ...]]:
        """Return why further experiments are unlikely to pay, if so, and who is to blame."""
        belief, patience = self.belief, 1 if self.exact else NOISY_PATIENCE[0]
        if belief.evidence.reach < 1 or not (resting or stall.spent(len(self.tangent)) >= patience):
            return "", ()
        if not len(self.tangent):
            return "limit", ()
        likely, about = self._plan[1], np.zeros(0, bool)
        if likely.change > -REAL_GAIN * belief.floor[0] - self.noise[0]:
            edges = np.abs(belief.offset(self.room.limits)).min(axis=0) < 1e-4
            about = np.concatenate([[False], self.near[1:], edges & self.room.free])
            reason = "noise" if self.noise[0] else "limit" if about.any() else "optimum"
            about = np.array([True]) if reason == "noise" else about
        elif self.room.steps.any() and self.exact:
            reason = "resolution"
        else:
            reason, weights = "bound", self._prober.in_the_way(likely)[1]
            about = weights >= 0.5 * weights.max()
        return reason, tuple(np.flatnonzero(about).tolist())

    def nearest(self) -> Array | None:
        """Return the input in the room that passes and is nearest to the anchor, if any does."""
        belief, last = self.belief, self.belief.evidence.last
        aim = belief.offset(np.clip(belief.u, *self.room.limits))
        step = Planner(belief, self.limits, self.room).certain(aim=(aim, np.inf), guessed=True)
        tries = [belief.u + np.outer(1 / SHORTER, step.offset) * belief.knowledge.width]
        for origin in [] if last is None else [last, *belief.inputs]:
            tries.append(origin + np.outer(SHORTER, np.clip(belief.u, *self.room.limits) - origin))
        for base, _ in self.bases:  # from further inside, a way outwards can be certified
            step = Planner(base, self.limits, self.room).certain(
                aim=(base.offset(np.clip(belief.u, *self.room.limits)), np.inf), guessed=True
            )
            tries.append(base.u + np.outer(SHORTER, step.offset) * belief.knowledge.width)
        inputs, admitted = self.room.settle(np.vstack([*tries, belief.inputs]))
        inputs = np.vstack([belief.u[None][: self.room.holds(belief.u)], inputs[admitted]])
        order = np.argsort(np.linalg.norm(belief.offset(inputs), axis=1), kind="stable")
        return next(iter(self.passing(inputs[order], bases=True)), None)

    def _scout(self) -> Array | None:
        """Return a probe from the first base with something to gain. The depths take turns."""
        time = self.belief.evidence.time
        if self.belief.evidence.reach < 1 or time % TURNS == 0:
            return None
        for k in range(len(self.bases)):
            base, depth = self.bases[(time + k) % len(self.bases)]
            u = scouts.explore(Gate(base, self.room), depth)
            if u is not None and self.room.holds(u) and self.classify(u)[0]:
                return u
        return None

    def _with_clearance(self, planner: Planner, likely: Step) -> tuple[Planner, Step]:
        """Plan further from the edges where that costs little; some bounds need the room.

        Without a lower bound on curvature only a probe behind a step can certify it, and on a limit
        there is no behind. Without an upper one, steps are only as long as the slack.
        """
        belief = self.belief
        if not belief.knowledge.curved[1].all():
            steep = self.steepness
            for share in CLEARANCES:
                limits = np.minimum(planner.limits, share * likely.change * steep[1:] / steep[0])
                wary = Planner(belief, limits, self.room, by_slopes=True)
                if Planner(belief, limits, self.room).likely().change < SPARED * likely.change:
                    break
            return wary, wary.likely()
        edge = min(float(np.sqrt((self.noise + belief.floor).max())), EDGE)
        wary = Planner(belief, planner.limits, self.room, edge)
        step = wary.likely()
        return (wary, step) if step.change < (1 - SPARED) * likely.change else (planner, likely)

    def _step(
        self, planner: Planner, best: Step, target: Array | None, progress: float
    ) -> tuple[Array, float] | None:
        """Return the first that passes of the target, its projection and the best step."""
        belief, level = self.belief, progress * best.change
        tries = [self.along(best)]
        if target is not None and progress < 1:
            aim = belief.offset(target), min(level, -0.5 * self.tiny[0])
            tries[:0] = self.settable(target[None]), self.along(planner.certain(best, aim))
        for inputs in tries:
            high = belief.outlook(inputs) + self.margin
            for k in np.flatnonzero(self.improves(high) & (high[:, 0] <= LEAST * level)):
                return inputs[k], float(SHORTER[k])
        return None

    def _venture(
        self, planner: Planner, best: Step, worthwhile: float, idle: int
    ) -> tuple[Array, float] | None:
        """Return a feasible step whose decrease is only likely.

        It is a probe that its own measurement should prove better, or else a best-estimate step.
        """
        belief = self.belief
        step = planner.certain(best, guessed=True)
        inputs = self.along(step)
        doubt = np.linalg.norm(np.append(0.0, step.offset) @ belief.fit[1][0])
        telling: Any = step.change < min(worthwhile, -TELLING * self.noise[0] - doubt)
        if telling or (self.best_estimate and idle > len(belief.u) and step.change < 0):
            for k in np.flatnonzero(self.roomy(belief.outlook(inputs) + self.margin)):
                if belief.evidence.find(inputs[k]) is None:
                    return inputs[k], float(SHORTER[k])
        return None
