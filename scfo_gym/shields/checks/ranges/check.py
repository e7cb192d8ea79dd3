"""The check by ranges: its operating point, and its test of each measurement against the bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....arrays import Array
from ....problems.problem import require_feasible
from ...core.contradictions import Contradiction, NoSafeInput
from ...core.domain import Domain
from ...core.pieces import Reading, Request
from ...core.spec import Spec
from ...core.suggestion import Stall, Suspect
from ..record import unknown_band
from .audit import audit, reconcile
from .belief import Belief
from .evidence import Evidence, values_of
from .knowledge import FLOOR, Knowledge
from .safe_set import REAL_GAIN, Proved, ProvedSafeSet

BASES = 4  # the sites around which an input is checked, where no one site is the operating point


class RangesCheck:
    """Bounds each function by what the ranges and the experiments prove.

    Where the start's own reading cannot show it safe, it takes the user's word for that, and says
    so. Once any reading needs no such help, it goes through the experiments again without the word.

    Attributes:
        idle: The experiments since the last step.
        broken: Whether the last experiment broke a constraint against prediction.
        on_word: Whether its bounds rest on that word.
    """

    sure = True
    suspects: list[Suspect] = []  # noqa: RUF012  # it widens its bounds, and doubts no reading

    def __init__(self, spec: Spec, widened: Any = None) -> None:
        self.spec, self.domain, self.names = spec, spec.domain, spec.functions
        self._widened = widened
        self._begin(spec.trust_start)

    def _begin(self, trusted: bool) -> None:
        spec = self.spec
        self.knowledge = Knowledge(self.domain.space.box, spec.bounds, spec.sizes, self._widened)
        self.record, self.stall = Evidence(self.domain.size, spec.errors, spec.drifts), Stall()
        self.idle, self.broken, self.on_word, self._trusted = 0, False, False, trusted
        self._told: list[Reading | int] = []  # readings and waits, while the word may be dropped
        self._anchor: int | None = None  # the site that steps start from
        self._safe: ProvedSafeSet | None = None  # for the next experiment, anywhere in the domain
        self._tight: ProvedSafeSet | None = None  # the same for questions, where that one is rough

    @property
    def _asked(self) -> ProvedSafeSet:
        if self._safe is None:
            raise ValueError("nothing is known before a feasible input has been told")
        if not self._safe.belief.rough:
            return self._safe
        if self._tight is None:
            anchor = int(self._safe.belief.sites[0])
            self._tight = self._around(Belief(self.knowledge, self.record, anchor))
        return self._tight

    @property
    def belief(self) -> Belief:
        return self._asked.belief

    @property
    def centre(self) -> Array | None:
        return None if self._safe is None else self._safe.centre

    @property
    def widened(self) -> Any:
        return self.knowledge.widened

    def readings(self, u: Array) -> Array:
        return self.record.readings(u)

    def narrow(self, domain: Domain) -> None:
        self.domain, self.stall, self.idle = domain, Stall(), 0
        self._think([])

    def wait(self, steps: int) -> None:
        self.record.time += steps
        self._told.append(steps)
        self._think([])

    def safe_set(self, request: Request) -> ProvedSafeSet | None:
        if self._safe is None:
            self._require_plausible_start()
            return None
        plain = not (len(request.pending) or request.drift.any() or request.leeway.any())
        if plain and request.domain is self.domain:
            self._asked.request = request  # the usual case, in which nothing else differs
            return self._asked
        return ProvedSafeSet(self.belief, request, self.spec.best_estimate, self.on_word)

    def band(self, inputs: Array) -> Array:
        if self._safe is None:
            return unknown_band(len(inputs), len(self.names))
        return self._band(self.belief, inputs)

    def _band(self, belief: Belief, inputs: Array) -> Array:
        return belief.band(inputs) * self.knowledge.scales + belief.origin

    def proof(self, centre: Array) -> Proved:
        """Return the constraints' upper bounds from the anchor and the sites nearest ``centre``."""
        if self._safe is None:
            return Proved([], np.zeros(len(self.names)))
        belief, knowledge = self.belief, self.knowledge
        order = np.argsort(np.linalg.norm((belief.inputs[1:] - centre) / knowledge.width, axis=1))
        near = [Belief(knowledge, self.record, k) for k in belief.sites[1 + order[: BASES - 1]]]
        beliefs = [each for each in [belief, *near] if not each.empty.any()]
        return Proved(beliefs, self._safe.landing + belief.floor)

    def _landing(self) -> Array:
        """Return how far each function may differ between a setting and where it lands.

        For an objective without slope bounds it is a guess, from its scale.
        """
        knowledge, error = self.knowledge, self.domain.error / self.knowledge.width
        steepest = np.abs(knowledge.slopes).max(axis=0)
        return np.where(np.isfinite(steepest), steepest, 4.0) @ error * knowledge.scales

    def tell(self, reading: Reading) -> list[Contradiction]:
        if self._safe is None or self.on_word:
            self._told.append(reading._replace(planned=bool))
        if np.isinf(reading.ends).all():
            u, here = reading.input, self.centre
            if here is None:
                here = np.append(self.spec.start, u[self.domain.chosen :]) if self._trusted else u
            self.record.lose(u, here, self.knowledge.width)
            self._think([])
            return []
        findings, shown = self._measured(reading)
        if self.on_word and shown and not findings:
            told = self._told
            self._begin(trusted=False)
            for event in told:
                self.wait(event) if isinstance(event, int) else self.tell(event)
        return findings

    def _measured(self, reading: Reading) -> tuple[list[Contradiction], bool]:
        """Take in readings. Return the contradictions, and whether they alone show it safe."""
        evidence, knowledge, domain = self.record, self.knowledge, self.domain
        u, ends, values = reading.input, reading.ends, values_of(reading.ends)
        doubt = reading.doubt + evidence.relative(ends) + evidence.beyond(reading.sigma)
        doubt = doubt + self._landing() if reading.unread else doubt
        status, proved = self._foresee(reading, values[0] if ends[0, 0] == ends[1, 0] else None)
        floor, before, covered = knowledge.floor(values), self._safe, domain.covers(u)
        interval = evidence.reading(u, ends, doubt, floor)
        shown = bool((interval[1, 1:] <= 0).all())
        if before is None and self._trusted and (u[: domain.chosen] == self.spec.start).all():
            surely = np.where(interval[0, 1:] + floor[1:] >= 0, values[1:], -1.0)
            require_feasible(self.spec.start, surely, self.names[1:])
            interval[1, 1:], self.on_word = np.minimum(interval[1, 1:], 0.0), not shown
        findings = [] if before is None else audit(before.belief, u, interval, self.names)
        if not findings:  # what was proved beforehand may be tighter than the measurement
            interval[1, 1:] = proved.clip(*interval[:, 1:])
            if before is not None and np.isinf(interval).any():
                band = self._band(before.belief, u[None])[1:, 0]
                interval = np.where(np.isinf(interval), band, interval)
        site = evidence.keep(u, ends, doubt, knowledge.width, interval)
        safe = bool((interval[1, 1:] <= 0).all())
        self.broken = bool(findings) and bool((interval[0] > self.spec.leeways)[1:].any())
        self.idle += 1
        stepped = status in ("certified", "estimate", "retreat") and not findings
        homeless = before is None or (covered and not domain.covers(before.centre))
        # With no start to go back to, even an unsafe site may show the way to a safe one.
        adrift = before is None and not self._trusted and np.isfinite(interval[1, 1:]).all()
        if (stepped and covered) or (homeless and safe) or adrift:
            self._anchor, self.idle = site, 0
        self._review(site, safe, covered, findings)
        if self._anchor == site and ends[0, 0] == ends[1, 0]:
            self.stall.gained(values[0], REAL_GAIN * floor[0] + evidence.radius()[0])
        return findings, shown and covered

    def _foresee(self, reading: Reading, objective: float | None) -> tuple[str | None, Array]:
        """Return what an experiment was beforehand, and its constraints' worst cases."""
        before, knowledge, u = self._safe, self.knowledge, reading.input
        if before is None:
            if objective is not None:
                knowledge.calibrate(objective, None)
            return None, np.full(len(self.names) - 1, np.inf)
        past = reading.ends[0] - reading.doubt - self.record.radius() > self.spec.leeways
        if before.belief.rough and past[1:].any():  # it was no step, whatever linear programs say
            status, high = None, np.full(len(self.names), np.inf)
        else:
            status, high = before.classify(u, landed=True)
        proved = high[1:] * knowledge.scales[1:]
        if (
            status is not None or self.spec.leeways.any()
        ):  # earlier data must not make it seem converged
            counts = status == "certified" or not before.exact or self.domain.loose
            counts = counts or before.belief.rough  # a plan for each row would take too long
            self.stall.count += bool(counts or reading.planned())
        if objective is not None and knowledge.calibrate(
            objective, self._least_slope(u, objective)
        ):
            self._think([])
        return status, proved

    def _review(self, site: int, safe: bool, covered: bool, findings: list[Contradiction]) -> None:
        """Think again after a measurement at ``site``, which may show it better than the anchor."""
        evidence, knowledge = self.record, self.knowledge
        if site != self._anchor and knowledge.bounds.hessian_range is None:
            # Under an upper bound alone, a dip between other sites shows only from the dip.
            reconcile(Belief(knowledge, evidence, site, quick=True), self.names, findings)
        after, u = self._think(findings), evidence.inputs[site]
        if after is not None and site != self._anchor and covered and _may_lead(after, site, safe):
            high = after.belief.outlook(np.array([u, after.centre]))
            if after.improves(high[0]) or (safe and (high[1, 1:] > 0).any()):
                self._anchor = site
                evidence.cap(site, np.append(np.inf, high[0, 1:] * knowledge.scales[1:]))
                self._think(findings)

    def _require_plausible_start(self) -> None:
        """Refuse a start that earlier data, with the slope bounds, prove infeasible."""
        evidence, (low, high) = self.record, self.knowledge.bounds.slopes()[:, 1:]
        sites, start = np.arange(len(evidence)), self.spec.start
        d = start - evidence.inputs[sites]
        least = evidence.intervals(sites)[:, 0, 1:] + d.clip(0) @ low.T + d.clip(None, 0) @ high.T
        least = least.max(axis=0, initial=-np.inf)
        if self._trusted and (least > 0).any():
            j = int(np.argmax(least > 0))
            raise NoSafeInput(
                f"the start {start.tolist()} is infeasible: by the earlier data, "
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
        distance = np.abs((u - evidence.inputs[self._anchor]) / self.knowledge.width).sum()
        if distance <= 1e-6 or np.isnan(here):
            return 0.0
        return float((abs(objective - here) - doubt) / distance)

    def _think(self, findings: list[Contradiction]) -> ProvedSafeSet | None:
        """Work out the belief for the next experiment, widening bounds that leave it empty."""
        if self._anchor is not None:
            belief = Belief(self.knowledge, self.record, self._anchor, quick=True)
            self._safe, self._tight = self._around(reconcile(belief, self.names, findings)), None
        return self._safe

    def _around(self, belief: Belief) -> ProvedSafeSet:
        request = Request.anywhere(self.domain, len(self.names))
        return ProvedSafeSet(belief, request, self.spec.best_estimate, self.on_word)


def _may_lead(after: ProvedSafeSet, site: int, safe: bool) -> bool:
    """Return false where the intervals alone show that ``site`` cannot replace the anchor."""
    known = after.belief.known
    if safe and (known[0, 1, 1:] > 0).any():
        return True
    low = known[after.belief.sites == site, 0]
    return not ((low[:, 1:] > 0).any() or (low[:, 0] > known[0, 1, 0]).any())
