"""The search under bounds: its operating point, its watchdog, and the last check of each input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...problems.noise import Noise
from ...problems.problem import require_feasible
from ..contradictions import Contradiction
from ..interface import NoSafeInput
from ..room import Room
from ..suggestion import Choice, Stall
from .audit import audit, reconcile
from .belief import Belief
from .evidence import Evidence, values_of
from .knowledge import FLOOR, Knowledge
from .policy import REAL_GAIN, Policy

BASES = 4  # the sites around which an input is checked, where no one site is the operating point


class CertifiedSearch:
    """Chooses each experiment from what the bounds and the earlier experiments prove.

    Args:
        room: Where experiments may go, before ``max_step``.
        start: The chosen inputs that are taken on trust; NaN if none are.
        plans: Whether it is asked for experiments, and not only for its bounds.
    """

    def __init__(
        self,
        knowledge: Knowledge,
        room: Room,
        start: Array,
        names: Sequence[str],
        noise: Noise,
        drift: Array,
        progress: float = 0.25,
        best_estimate: bool = False,
        plans: bool = True,
    ) -> None:
        self.knowledge, self.room, self.start, self.names = knowledge, room, start, names
        self.progress, self.best_estimate, self._plans = progress, best_estimate, plans
        self.record, self.stall = Evidence(room.limits.shape[1], noise, drift), Stall()
        knowledge.restart()
        self._anchor: int | None = None  # the site that steps start from
        self._policy: Policy | None = None
        self._idle = 0  # experiments since the last step
        self._broken = False  # whether the last experiment broke a constraint against prediction

    @property
    def belief(self) -> Belief:
        if self._policy is None:
            raise ValueError("nothing is known before a feasible input has been told")
        return self._policy.belief

    @property
    def centre(self) -> Array | None:
        """The operating point: the anchor, or the nearest setting that may stand in for it."""
        if self._policy is None:
            return None
        u = self.belief.u
        if self.room.holds(u) and not self.room.loose:
            return u
        found = Policy(self.belief, self.room).nearest()
        return u if found is None else found

    def narrow(self, room: Room) -> None:
        self.room, self.stall, self._idle = room, Stall(), 0
        self._think([])

    def choose(
        self, room: Room, target: Array | None, progress: float, others: Array
    ) -> Choice | None:
        """Return the next experiment, or None while the start is still to be measured."""
        if self._policy is None:
            self._require_plausible_start()
            return None
        policy, here = self._policy, self.belief.u
        if len(others):
            room = policy.room
            for other in others:
                room = room.after(other)
            policy = Policy(self.belief, room, self.best_estimate, others)
        u, gain = None, 0.0
        if not self._broken and policy.room.holds(here):
            u, gain = policy.choose(target, progress, self._idle, self.stall)
        resting = u is None
        if u is None or (u == here).all():
            movable = self.room.loose or not policy.room.holds(here)
            u = policy.nearest() if movable else here
        status, high = policy.classify(here if u is None else u)
        if u is None or status is None:
            raise self._no_safe_input(high)
        if self._broken or not policy.room.holds(here):
            return Choice(u, "retreat")
        if self.room.loose and status == "certified" and self.worst(u)[0] >= 0:
            status = "estimate"
        reason, culprits = policy.held_back(self.stall, resting)
        if resting:
            status = "converged" if self.record.reach == 1 else "held"
        return Choice(u, status, gain, held_back=reason, culprits=culprits)

    def _no_safe_input(self, high: Array) -> NoSafeInput:
        j = 1 + int(np.argmax(high[1:])) if len(high) > 1 else 0
        worst = float(high[j] * self.knowledge.scales[j])
        cause = f"{self.names[j]} may have reached {worst:.6g}, given its noise and drift"
        if self.room.loose:
            cause += " and the setting error"
        if worst <= 0 or not j:
            cause = "none within the limits and max_step is near enough to the experiments so far"
        return NoSafeInput(
            f"no input can be certified feasible: {cause}. Bring the plant to an input known to "
            "be safe, and tell that measurement",
            max(j - 1, 0),
            worst,
        )

    def worst(self, u: Array) -> Array:
        """Return the objective's worst change from the anchor, then each constraint's worst case.

        They hold wherever the setting ``u`` lands.
        """
        assert self._policy is not None
        high = self._policy.classify(u)[1]
        if self.room.loose:
            high[0] = self.belief.landing_change(u, self.room.error)
        return high * self.knowledge.scales

    def band(self, inputs: Array) -> Array:
        """Return each function's guess and bounds at rows of inputs: ``(3, rows, functions)``."""
        if self._policy is None:
            ends = np.array([np.nan, -np.inf, np.inf])[:, None, None]
            return ends + np.zeros((len(inputs), len(self.names)))
        return self.belief.band(inputs) * self.knowledge.scales + self.belief.origin

    def proof(self, centre: Array) -> Proved:
        """Return the constraints' upper bounds from the anchor and the sites nearest ``centre``."""
        if self._policy is None:
            return Proved([], np.zeros(len(self.names)))
        beliefs, knowledge = [self.belief], self.knowledge
        if not self._plans:
            sites, near = self.belief.sites[1:], self.belief.inputs[1:]
            order = np.argsort(np.linalg.norm((near - centre) / knowledge.width, axis=1))
            beliefs += [Belief(knowledge, self.record, int(k)) for k in sites[order[: BASES - 1]]]
        beliefs = [belief for belief in beliefs if not belief.empty.any()]
        return Proved(beliefs, self._policy.margin + (not self._plans) * self.belief.floor)

    def landing(self) -> Array:
        """Return how far each function may differ between a setting and where it lands.

        For an objective without slope bounds it is a guess, from its scale.
        """
        knowledge, error = self.knowledge, self.room.error / self.knowledge.width
        steepest = np.abs(knowledge.slopes).max(axis=0)
        return np.where(np.isfinite(steepest), steepest, 4.0) @ error * knowledge.scales

    def tell(self, u: Array, readings: Array, doubt: Array) -> list[Contradiction]:
        """Record an experiment, and return the contradictions that it brings."""
        evidence, knowledge = self.record, self.knowledge
        if np.isinf(readings).all():
            here = self.start if self._policy is None else self.belief.u
            here = u if np.isnan(here).any() else here
            evidence.lose(u, np.append(here, u[len(here) :]), knowledge.width)
            self._think([])
            return []
        values, doubt = values_of(readings), doubt + evidence.relative(readings)
        status, proved = self._foresee(u, values[0] if readings[0, 0] == readings[1, 0] else None)
        floor = knowledge.floor(values)
        interval = evidence.reading(u, readings, doubt, floor)
        before = self._policy
        if before is None and (u[: len(self.start)] == self.start).all():
            surely = interval[0, 1:] + floor[1:] >= 0
            require_feasible(self.start, np.where(surely, values[1:], -1.0), self.names[1:])
            interval[1, 1:] = np.minimum(interval[1, 1:], 0.0)
        findings = [] if before is None else audit(before.belief, u, interval, self.names)
        if not findings:  # what was proved beforehand may be tighter than the measurement
            interval[1, 1:] = proved.clip(*interval[:, 1:])
            if before is not None and np.isinf(interval).any():
                interval = np.where(np.isinf(interval), self.band(u[None])[1:, 0], interval)
        site = evidence.keep(u, readings, doubt, knowledge.width, interval)
        safe = bool((interval[1, 1:] <= 0).all())
        self._broken = bool(findings) and bool((interval[0, 1:] > 0).any())
        self._idle += 1
        stepped = status in ("certified", "estimate", "retreat") and not findings
        homeless = before is None or not (self.room.holds(before.belief.u) or not self._within(u))
        # With no start to go back to, even an unsafe site may show the way to a safe one.
        adrift = (
            before is None and np.isnan(self.start).any() and np.isfinite(interval[1, 1:]).all()
        )
        if (stepped and self._within(u)) or (homeless and safe) or adrift:
            self._anchor, self._idle = site, 0
        self._review(site, safe, findings)
        if self._anchor == site and readings[0, 0] == readings[1, 0]:
            real = REAL_GAIN * floor[0] + evidence.radius()[0]
            self.stall.gained(values[0], real)
        return findings

    def _within(self, u: Array) -> bool:
        """Return whether ``u`` is in the room, or is where a setting in it might have landed."""
        room = self.room
        return room.holds(u) or bool(
            room.loose and (np.abs(room.settle(u[None])[0][0] - u) <= 2 * room.error).all()
        )

    def _foresee(self, u: Array, objective: float | None) -> tuple[str | None, Array]:
        """Return what an experiment at ``u`` was beforehand, and its constraints' worst cases."""
        before, knowledge = self._policy, self.knowledge
        if before is None:
            if objective is not None:
                knowledge.calibrate(objective, None)
            return None, np.full(len(self.names) - 1, np.inf)
        status, high = before.classify(u, landed=True)
        proved = high[1:] * knowledge.scales[1:]
        if status is not None and self._plans:  # earlier data must not make it seem converged
            counts = status == "certified" or not before.exact or self.room.loose
            if counts or before.would_ask(u, self.progress, self._idle, self.stall):
                self.stall.count += 1
        if objective is not None and knowledge.calibrate(
            objective, self._least_slope(u, objective)
        ):
            self._think([])
        return status, proved

    def _review(self, site: int, safe: bool, findings: list[Contradiction]) -> None:
        """Think again after a measurement at ``site``, which may show it better than the anchor."""
        evidence, knowledge = self.record, self.knowledge
        if site != self._anchor and knowledge.bounds.hessian_range is None:
            # Under an upper bound alone, a dip between other sites shows only from the dip.
            reconcile(Belief(knowledge, evidence, site), self.names, findings)
        after, u = self._think(findings), evidence.inputs[site]
        if after is not None and site != self._anchor and self._within(u):
            high = after.belief.outlook(np.array([u, after.belief.u]))
            if after.improves(high[0]) or (safe and (high[1, 1:] > 0).any()):
                self._anchor = site
                evidence.cap(site, np.append(np.inf, high[0, 1:] * knowledge.scales[1:]))
                self._think(findings)

    def _require_plausible_start(self) -> None:
        """Refuse a start that earlier data, with the slope bounds, prove infeasible."""
        evidence, (low, high) = self.record, self.knowledge.bounds.slopes()[:, 1:]
        sites = np.arange(len(evidence))
        d = self.start - evidence.inputs[sites]
        least = evidence.intervals(sites)[:, 0, 1:] + d.clip(0) @ low.T + d.clip(None, 0) @ high.T
        least = least.max(axis=0, initial=-np.inf)
        for j in np.flatnonzero(least > 0).tolist():
            raise NoSafeInput(
                f"the start {self.start.tolist()} is infeasible: by the earlier data, "
                f"{self.names[1 + j]} is at least {least[j]:.6g} there. Tell a measurement of a "
                "feasible input, or give another start",
                j,
                float(least[j]),
                at_start=True,
            )

    def _least_slope(self, u: Array, objective: float) -> float:
        """Return how steep a new value proves the objective to be, from the anchor."""
        evidence = self.record
        here, last = evidence.latest[self._anchor, 0], evidence.visits[self._anchor, 1]
        doubt = 2 * evidence.radius()[0] + evidence.drift[0] * (evidence.time - last)
        doubt += 2 * (FLOOR * abs(objective) + self.knowledge.bounds.value_error[0])
        distance = np.abs(self.belief.offset(u)).sum()
        if distance <= 1e-6 or np.isnan(here):
            return 0.0
        return float((abs(objective - here) - doubt) / distance)

    def _think(self, findings: list[Contradiction]) -> Policy | None:
        """Work out the belief for the next experiment, widening bounds that leave it empty."""
        if self._anchor is not None:
            belief = Belief(self.knowledge, self.record, self._anchor)
            belief = reconcile(belief, self.names, findings)
            room = self.room.after(self.record.last)
            if room.holds(belief.u):  # a probe stays within one step of the anchor too
                room = room.after(belief.u)
            self._policy = Policy(belief, room, self.best_estimate)
        return self._policy


@dataclass(frozen=True)
class Proved:
    """Upper bounds on the constraints at rows of inputs; the objective's column is NaN."""

    beliefs: list[Belief]
    margin: Array

    def __call__(self, inputs: Array) -> Array:
        high = np.full((len(inputs), len(self.margin)), np.inf)
        for belief in self.beliefs:
            found = belief.outlook(inputs) + self.margin
            high = np.fmin(high, found * belief.knowledge.scales)
        high[:, 0] = np.nan
        return high
