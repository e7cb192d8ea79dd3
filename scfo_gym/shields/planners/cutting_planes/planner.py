"""Choose the next experiment from a belief: a certified step if it is worth it, else a probe."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ....arrays import Array
from ...checks.ranges.check import RangesCheck
from ...checks.ranges.safe_set import REAL_GAIN, ProvedSafeSet
from ...core.pieces import Choice
from ..rays import rays
from . import interior
from .outlook import gain_left
from .probes import Prober
from .program import SHORTER, CuttingPlanes, Move, along

WORTH = 0.5  # a step is taken if it certifies this share of the likely decrease, at first
FAINT = 0.01  # a likely decrease below this share of the noise is none
TELLING = 3.0  # one of this many times the noise will show in a single measurement
NOISY_PATIENCE = 2, 8  # times that of an exact plant, where the likely gain is below or above noise
SELDOM = 7  # after that, a noisy plant is probed once in this many
TURNS = (
    4  # the operating point gets one probe in this many, while the bases have a use for the rest
)
CLEARANCES = (0.3, 0.1, 0.03, 0.0)  # shares of the likely decrease to give up for slack, in turn
EDGE = 0.1  # the most that a step keeps clear of the limits, in the unit box
SPARED = 0.3  # clearance is kept if it costs, or leaves, this share of the likely decrease
ASIDE = 2.0 ** -np.arange(1.0, 9.0, 0.5)  # lengths of the steps that keep held inputs
LEAST = 0.9  # the share of its aim that a step must still certify after rounding


class CuttingPlanePlanner:
    """Plans in a proved safe set. While inputs are pending, it chooses a probe apart from them."""

    def __init__(self, check: RangesCheck, safe: ProvedSafeSet) -> None:
        self.check, self.safe, self.belief, self.domain = check, safe, safe.belief, safe.domain
        self._prober = Prober(safe, safe.request.pending)

    def plan(self, target: Array | None, progress: float) -> Choice:
        here = self.belief.u
        if self.domain.held and not self.domain.contains(here) and len(self.safe.tangent):
            return self._aside()
        if self.check.broken or not self.domain.covers(here):
            return Choice(here, "retreat")
        u, gain = self._choose(target, progress)
        status = "probe"  # until the check says what it is
        if u is None:
            status = "converged" if self.belief.evidence.reach == 1 else "held"
        return Choice(here if u is None else u, status, gain, *self._held_back(u is None))

    def _aside(self) -> Choice:
        """Return the likely best new input with the held values, which the anchor has not."""
        belief, domain, last = self.belief, self.domain, self.safe.request.last
        origin = np.clip(
            last if last is not None and domain.holds(last) else belief.u, *domain.limits
        )
        offsets = rays(self.safe.tangent, ASIDE)
        inputs, admitted = domain.settle(
            np.vstack([origin, origin + offsets * belief.knowledge.width])
        )
        admitted &= ~(inputs[:, None] == self.safe.request.pending).all(axis=2).any(axis=1)
        inputs = inputs[admitted & [belief.evidence.find(u) is None for u in inputs]]
        order = np.argsort(self.check.band(inputs)[0, :, 0], kind="stable")
        u = next(iter(self.safe.passing(inputs[order], bases=True)), None)
        if u is None:
            u = self._prober.probe(*self._prober.in_the_way(self._plan[1]))
        return Choice(u, "probe")

    def gain_left(self) -> tuple[float, float]:
        return gain_left(self.safe)

    @cached_property
    def _plan(self) -> tuple[CuttingPlanes, Move]:
        """The planner, and the best step if the guess were right."""
        program = CuttingPlanes(self.belief, self.safe.limits, self.domain)
        if not self.belief.knowledge.curved[0].all():
            return self._with_clearance(program, program.likely())
        return program, program.likely()

    def _choose(self, target: Array | None, progress: float) -> tuple[Array | None, float]:
        """Return the next input and its gain; None if converged."""
        idle, stall = self.check.idle, self.check.stall
        belief, prober, n = self.belief, self._prober, len(self.safe.tangent)
        if not n:
            return None, 0.0
        (program, likely), spent = self._plan, stall.spent(n)
        if self.safe.endangered and (u := prober.retreat(likely)) is not None:
            return u, 1.0
        if len(prober.others):
            return prober.beside(program, likely), 0.0
        negligible = self.safe.tiny[0] + FAINT * self.safe.noise[0]
        blind = idle <= n and prober.blind
        if self.safe.exact and spent >= 1:
            best = program.certain(likely)
            real = best.change < -REAL_GAIN * belief.floor[0]
            return (real and self._step(program, best, target, progress)) or (None, 0.0)
        if blind or likely.change >= -negligible or (idle < n and prober.hopeful(likely)):
            question = prober.unexplored(blind)
        else:
            worthwhile = WORTH / (1 + (idle / (1 + n)) ** 2) * likely.change
            best = program.certain(likely)
            if best.change < worthwhile and (found := self._step(program, best, target, progress)):
                return found
            if found := self._venture(program, best, worthwhile, idle):
                return found
            question = prober.in_the_way(likely)
        if not belief.evidence.complete(belief.u):  # all certificates rest on the anchor's readings
            return belief.u, 0.0
        # The guess earns more patience where it expects a gain above the noise, but may be wrong.
        patience = NOISY_PATIENCE[int(likely.change <= -self.safe.noise[0])]
        if spent >= patience and belief.evidence.time % SELDOM:
            return belief.u, 0.0
        stuck = not self.safe.exact or (stall.count > n and question is not None)
        if stuck and not blind and (u := self._from_inside()) is not None:
            return u, 0.0
        u = belief.u if question is None else prober.probe(*question)
        if question is None or (self.safe.exact and (u == belief.u).all()):
            return prober.neighbour(), 0.0
        return u, 0.0

    def _held_back(self, resting: bool) -> tuple[str, tuple[int, ...]]:
        """Return why further experiments are unlikely to pay, if so, and who is to blame."""
        belief, patience = self.belief, 1 if self.safe.exact else NOISY_PATIENCE[0]
        if belief.evidence.reach < 1 or not (
            resting or self.check.stall.spent(len(self.safe.tangent)) >= patience
        ):
            return "", ()
        if not len(self.safe.tangent):
            return "limit", ()
        likely, about = self._plan[1], np.zeros(0, bool)
        if likely.change > -REAL_GAIN * belief.floor[0] - self.safe.noise[0]:
            edges = np.abs(belief.offset(self.domain.limits)).min(axis=0) < 1e-4
            about = np.concatenate([[False], self.safe.near[1:], edges & self.domain.free])
            reason = "noise" if self.safe.noise[0] else "limit" if about.any() else "optimum"
            about = np.array([True]) if reason == "noise" else about
        elif self.domain.steps.any() and self.safe.exact:
            reason = "resolution"
        else:
            reason, weights = "bound", self._prober.in_the_way(likely)[1]
            about = weights >= 0.5 * weights.max()
        return reason, tuple(np.flatnonzero(about).tolist())

    def nearest(self) -> Array | None:
        """Return the input in the domain that passes and is nearest to the anchor, if any does."""
        belief, last = self.belief, self.safe.request.last
        aim = belief.offset(np.clip(belief.u, *self.domain.limits))
        step = CuttingPlanes(belief, self.safe.limits, self.domain).certain(
            aim=(aim, np.inf), guessed=True
        )
        tries = [belief.u + np.outer(1 / SHORTER, step.offset) * belief.knowledge.width]
        for origin in belief.inputs if last is None else [last, *belief.inputs]:
            tries.append(
                origin + np.outer(SHORTER, np.clip(belief.u, *self.domain.limits) - origin)
            )
        for base, _ in self.safe.bases:  # from further inside, a way outwards can be certified
            step = CuttingPlanes(base, self.safe.limits, self.domain).certain(
                aim=(base.offset(np.clip(belief.u, *self.domain.limits)), np.inf), guessed=True
            )
            tries.append(base.u + np.outer(SHORTER, step.offset) * belief.knowledge.width)
        inputs, admitted = self.domain.settle(np.vstack([*tries, belief.inputs]))
        inputs = np.vstack([belief.u[None][: self.domain.holds(belief.u)], inputs[admitted]])
        order = np.argsort(np.linalg.norm(belief.offset(inputs), axis=1), kind="stable")
        return next(iter(self.safe.passing(inputs[order], bases=True)), None)

    def _from_inside(self) -> Array | None:
        """Return a probe from the first base with something to gain. The depths take turns."""
        time = self.belief.evidence.time
        if self.belief.evidence.reach < 1 or time % TURNS == 0:
            return None
        for k in range(len(self.safe.bases)):
            base, depth = self.safe.bases[(time + k) % len(self.safe.bases)]
            u = interior.explore(ProvedSafeSet(base, self.safe.request), depth)
            if u is not None and self.domain.holds(u) and self.safe.classify(u)[0]:
                return u
        return None

    def _with_clearance(self, program: CuttingPlanes, likely: Move) -> tuple[CuttingPlanes, Move]:
        """Plan further from the edges where that costs little; some bounds need the domain.

        Without a lower bound on curvature only a probe behind a step can certify it, and on a limit
        there is no behind. Without an upper one, steps are only as long as the slack.
        """
        belief = self.belief
        if not belief.knowledge.curved[1].all():
            steep = self.safe.steepness
            for share in CLEARANCES:
                limits = np.minimum(program.limits, share * likely.change * steep[1:] / steep[0])
                wary = CuttingPlanes(belief, limits, self.domain, by_slopes=True)
                if (
                    CuttingPlanes(belief, limits, self.domain).likely().change
                    < SPARED * likely.change
                ):
                    break
            return wary, wary.likely()
        edge = min(float(np.sqrt((self.safe.noise + belief.floor).max())), EDGE)
        wary = CuttingPlanes(belief, program.limits, self.domain, edge)
        step = wary.likely()
        return (wary, step) if step.change < (1 - SPARED) * likely.change else (program, likely)

    def _step(
        self, program: CuttingPlanes, best: Move, target: Array | None, progress: float
    ) -> tuple[Array, float] | None:
        """Return the first that passes of the target, its projection and the best step."""
        belief, level = self.belief, progress * best.change
        tries = [along(self.safe, best)]
        if target is not None and progress < 1:
            aim = belief.offset(target), min(level, -0.5 * self.safe.tiny[0])
            tries[:0] = (
                self.safe.settable(target[None]),
                along(self.safe, program.certain(best, aim)),
            )
        for inputs in tries:
            high = belief.outlook(inputs) + self.safe.margin
            for k in np.flatnonzero(self.safe.improves(high) & (high[:, 0] <= LEAST * level)):
                return inputs[k], float(SHORTER[k])
        return None

    def _venture(
        self, program: CuttingPlanes, best: Move, worthwhile: float, idle: int
    ) -> tuple[Array, float] | None:
        """Return a feasible step whose decrease is only likely.

        It is a probe that its own measurement should prove better, or else a best-estimate step.
        """
        belief = self.belief
        step = program.certain(best, guessed=True)
        inputs = along(self.safe, step)
        doubt = np.linalg.norm(np.append(0.0, step.offset) @ belief.fit[1][0])
        telling: Any = step.change < min(worthwhile, -TELLING * self.safe.noise[0] - doubt)
        if telling or (self.safe.best_estimate and idle > len(belief.u) and step.change < 0):
            for k in np.flatnonzero(self.safe.roomy(belief.outlook(inputs) + self.safe.margin)):
                if belief.evidence.find(inputs[k]) is None:
                    return inputs[k], float(SHORTER[k])
        return None
