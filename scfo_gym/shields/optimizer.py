"""Ask and tell: the shield for a plant that returns only values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import (
    Array,
    checked,
    checked_box,
    checked_input,
    checked_names,
    checked_number,
    refuse,
    to_array,
    widths,
)
from ..pickling import Versioned
from ..problems.actuator import Actuator
from ..problems.bounds import Bounds
from ..problems.noise import as_noise, per_function
from ..problems.problem import function_names as default_names
from ..problems.problem import require_bounds, require_feasible
from .contradictions import Contradiction, Watchdog
from .interface import NoSafeInput, Proposal, Setting, require_safe_rounding
from .values.audit import audit, reconcile
from .values.belief import Belief
from .values.evidence import Evidence
from .values.knowledge import FLOOR, Knowledge
from .values.policy import REAL_GAIN, Policy

MAX_INPUTS = 30
MAX_CONSTRAINTS = 50


@dataclass(frozen=True, eq=False)
class Suggestion:
    """The next experiment, and what is proved of it, in plant units.

    Attributes:
        status: ``"start"``; ``"certified"`` (the objective will be lower than at the operating
            point); ``"probe"`` or ``"estimate"`` (feasible, but it may be higher); ``"retreat"``
            (away from a constraint); ``"held"`` or ``"converged"`` (the operating point again).
        worst_case: An upper bound on each constraint; zero for the start, which is taken on trust.
        change: An upper bound on the objective's change from the operating point.
        gain: The share of a planned step that passed the check; 0 for a probe.
    """

    input: Array
    status: str
    worst_case: Array
    change: float
    gain: float


class Optimizer(Versioned):
    """Improve a plant one experiment at a time, from its values alone.

    ``ask`` and ``suggest`` change nothing, and depend only on what was told, in order.

    Args:
        lower: The inputs' lower limits.
        upper: Their upper limits.
        start: An input known to be strictly feasible.
        bounds: What is known of the derivatives.
        noise: Hard bounds on the measurements' errors, objective first, or a ``Noise``.
        drift: The most that each function changes from one experiment to the next.
        scales: The functions' typical sizes; by default they come from the bounds.
        function_names: For messages, objective first.
        progress: The share of the best certified decrease that a step towards a target must earn.
        best_estimate: Where no decrease can be certified, move on a best estimate of one. The
            step is still certified feasible, and has the status ``"estimate"``.
        strict: Raise ``BoundsError`` when a measurement contradicts the bounds, and do not warn.
        resolution: The actuators' steps. New inputs are multiples of them, certified as such.
        float32: Certify inputs after rounding them to float32.

    Example:
        >>> bounds = Bounds([[1.1]], objective_curvature=[2], constraint_curvature=[[0]])
        >>> optimizer = Optimizer([0], [3], start=[0.5], bounds=bounds)
        >>> for _ in range(15):
        ...     (u,) = optimizer.ask()
        ...     optimizer.tell([u], objective=(u - 3) ** 2, constraints=[u - 2])
        >>> optimizer.operating_point.round(2).tolist()
        [2.0]
    """

    method, compiled, may_give_up = "certified", False, True

    def __init__(
        self,
        lower: Any,
        upper: Any,
        start: Any,
        bounds: Bounds,
        *,
        noise: Any = None,
        drift: Any = None,
        scales: Any = None,
        function_names: Sequence[str] | None = None,
        progress: float = 0.25,
        best_estimate: bool = False,
        strict: bool = False,
        resolution: Any = None,
        float32: bool = False,
    ) -> None:
        self.box = np.stack(checked_box(lower, upper))
        n = self.box.shape[1]
        m = require_bounds(bounds, n).n_constraints
        if n > MAX_INPUTS or m > MAX_CONSTRAINTS:
            raise ValueError(
                f"{n} inputs and {m} constraints are past the limit without gradients, which is "
                f"{MAX_INPUTS} inputs and {MAX_CONSTRAINTS} constraints"
            )
        if scales is not None:
            scales = checked("scales", scales, (1 + m,))
            refuse("scales", scales, scales <= 0, "must be positive")
        self.noise = as_noise(noise, 1 + m, scales)
        self.drift = per_function("drift", drift, 1 + m, scales)
        self.names = checked_names(
            "function_names", function_names, [*default_names(None, None, m)]
        )
        self.progress = checked_number("progress", progress, 0.0, 1.0)
        self.best_estimate = bool(best_estimate)
        self.watchdog = Watchdog(strict)
        self._knowledge = Knowledge(self.box, bounds, scales)
        self._actuator = Actuator(self.box, resolution, float32)
        self.reset(start)

    @classmethod
    def serve(cls, setting: Setting) -> Optimizer | None:
        problem = setting.problem
        if setting.method not in ("auto", "certified") or not isinstance(setting.bounds, Bounds):
            return None
        return cls(
            problem.lower,
            problem.upper,
            problem.start,
            setting.bounds,
            noise=setting.noise,
            drift=setting.drift,
            scales=problem.scales,
            function_names=problem.function_names,
            progress=setting.progress,
            strict=setting.strict,
            best_estimate=setting.best_estimate,
            float32=setting.float32,
        )

    @property
    def assurance(self) -> str:
        """What the promise rests on: bounds that are ``proved``, ``given`` or ``estimated``."""
        return self._knowledge.bounds.origin

    def begin(self, u: Array, table: Array) -> None:
        self.reset(u)
        self.observe(u, table)

    def propose(self, target: Array | None) -> Proposal:
        advice = self.suggest(target)
        u = advice.input
        if self._actuator.float32 and advice.status != "retreat":
            require_safe_rounding(u, advice.worst_case, self._knowledge.bounds.lipschitz)
        distance = 0.0 if target is None else np.linalg.norm((u - target) / widths(*self.box))
        return Proposal(u, advice.status, advice.gain, float(distance))

    def observe(self, u: Array, table: Array) -> None:
        self.tell(u, table[0, 0], table[1:, 0])

    def lose(self, u: Array) -> None:
        self.tell(u, None)

    def notes(self, status: str) -> dict[str, Any]:
        return {"probe": status == "probe", "operating_point": self.operating_point}

    def reset(self, start: Any) -> None:
        """Forget all experiments and begin at ``start``. Widened bounds stay."""
        self.start = checked_input("start", start, *self.box)
        self._evidence = Evidence(len(self.start), self.noise, self.drift)
        self._anchor: int | None = None  # the operating point's site
        self._policy: Policy | None = None
        self._knowledge.restart()
        self._idle = 0  # experiments since the last step
        self._record = np.inf  # the operating point's objective at its last real gain
        self._stalled = 0  # experiments since then
        self._reach = 1.0  # how far the next experiment may be from it, in the unit box
        self._broken = False  # whether the last experiment broke a constraint against prediction

    @property
    def operating_point(self) -> Array:
        """The input that steps start from, and the one to run the plant at when they end."""
        return (self.start if self._anchor is None else self._evidence.inputs[self._anchor]).copy()

    @property
    def experiments(self) -> int:
        return self._evidence.time

    @property
    def contradictions(self) -> list[Contradiction]:
        """What the watchdog has found so far."""
        return self.watchdog.contradictions

    def intervals(self) -> Array:
        """Return what is proved at the operating point, as ``[end, function, value or slope]``."""
        belief, knowledge = self._belief(), self._knowledge
        ends = belief.box() * knowledge.scales[:, None]
        ends[:, :, 0] += belief.origin
        return ends / np.append(1.0, knowledge.width)

    def ask(self, target: Any = None) -> Array:
        """Return the next input to measure: towards ``target``, or else the best there is."""
        return self.suggest(target).input

    def suggest(self, target: Any = None) -> Suggestion:
        """Return what ``ask`` does, with its status and worst case."""
        if target is not None:
            target = np.clip(checked("target", target, self.start.shape), *self.box)
        policy = self._policy
        if policy is None:
            self._require_plausible_start()
            return Suggestion(self.start.copy(), "start", np.zeros(len(self.names) - 1), 0.0, 0.0)
        here, u, gain = self.operating_point, None, 0.0
        if not self._broken:
            u, gain = policy.choose(target, self.progress, self._idle, self._stalled)
        status, high = policy.classify(here if u is None else u)
        high = high * self._knowledge.scales
        if status is None:
            j = 1 + int(np.argmax(high[1:] / self._knowledge.scales[1:]))
            raise NoSafeInput(
                f"no input can be certified feasible: {self.names[j]} may have reached "
                f"{high[j]:.6g}, given its noise and drift. Bring the plant to an input known to "
                "be safe, and tell that measurement",
                j - 1,
                float(high[j]),
            )
        if u is None:
            status = "retreat" if self._broken else "converged" if self._reach == 1 else "held"
        return Suggestion(here if u is None else u.copy(), status, high[1:], float(high[0]), gain)

    def tell(self, u: Any, objective: Any, constraints: Any = ()) -> None:
        """Record an experiment at any input, asked for or not. None or NaN says that it failed.

        After a failure the next experiment stays within half its distance of the operating point.
        That reach doubles again with each success. Nothing is learned from the values that a
        failure does give, but a constraint above zero goes to the watchdog.
        """
        u = checked_input("u", u, *self.box)
        values = self._values(objective, constraints)
        evidence, knowledge, before = self._evidence, self._knowledge, self._policy
        if np.isnan(values).any():
            self._tell_failure(u, values)
            return
        status, proved = None, np.full(len(values) - 1, np.inf)
        if before is None:
            knowledge.calibrate(values[0], None)
        else:
            status, high = before.classify(u)
            proved = high[1:] * knowledge.scales[1:]
            if status is not None:  # earlier data must not make an exact plant seem converged
                counts = status == "certified" or not before.exact
                state = self.progress, self._idle, self._stalled
                self._stalled += counts or before.would_ask(u, *state)
            if knowledge.calibrate(values[0], self._least_slope(u, values[0])):
                before = self._think([])
        interval = evidence.reading(evidence.find(u), values, knowledge.floor(values))
        if before is None and (u == self.start).all():
            self._require_feasible_start(values, interval)
            interval[1, 1:] = np.minimum(interval[1, 1:], 0.0)
        findings = [] if before is None else audit(before.belief, u, interval, self.names)
        if not findings:  # what was proved beforehand may be tighter than the measurement
            interval[1, 1:] = np.clip(proved, *interval[:, 1:])
        site = evidence.add(u, values, interval)
        safe = bool((interval[1, 1:] <= 0).all())
        self._broken = bool(findings) and bool((interval[0, 1:] > 0).any())
        self._idle, self._reach = self._idle + 1, min(2 * self._reach, 1.0)
        stepped = status in ("certified", "estimate", "retreat") and not findings
        if stepped or (before is None and safe):
            self._anchor, self._idle = site, 0
        if site != self._anchor and knowledge.bounds.hessian_range is None:
            # Under an upper bound alone, a dip between other sites shows only from the dip.
            reconcile(Belief(knowledge, evidence, site), self.names, findings)
        after = self._think(findings)
        if after is not None and site != self._anchor:  # the measurement may show it better
            high = after.belief.outlook(np.stack([u, after.belief.u]))
            if after.improves(high[0]) or (safe and (high[1, 1:] > 0).any()):
                self._anchor = site
                evidence.cap(site, np.append(np.inf, high[0, 1:] * knowledge.scales[1:]))
                self._think(findings)
        real = REAL_GAIN * knowledge.floor(values)[0] + evidence.radius(None)[0]
        if self._anchor == site and values[0] < self._record - real:
            self._record, self._stalled = values[0], 0
        for finding in findings:
            self.watchdog.report(finding)

    def region(self) -> Callable[[Array], Array]:
        """Return a function that is negative at the inputs now certified feasible, for pictures."""
        return _Certified(self._belief())

    def _belief(self) -> Belief:
        if self._policy is None:
            raise ValueError("nothing is known before a feasible input has been told")
        return self._policy.belief

    def _values(self, objective: Any, constraints: Any) -> Array:
        """Return what was measured, with NaN for what was not."""
        first = to_array("objective", np.nan if objective is None else objective)
        rest = to_array("constraints", np.nan if constraints is None else constraints)
        m = len(self.names) - 1
        if not (np.isnan(first).any() or np.isnan(rest).any()):
            return np.append(checked("objective", first, ()), checked("constraints", rest, (m,)))
        return np.append(np.nan, rest if rest.shape == (m,) else np.full(m, np.nan))

    def _tell_failure(self, u: Array, values: Array) -> None:
        evidence, knowledge, findings = self._evidence, self._knowledge, []
        broken = np.isfinite(values) & (values > 0)
        values = np.where(broken, values, 0.0)
        interval = evidence.reading(None, values, knowledge.floor(values))
        interval = np.where(broken, interval, [[-np.inf], [np.inf]])
        if self._policy is None and (u == self.start).all():
            self._require_feasible_start(values, interval)
        if self._policy is not None and broken.any():
            findings = audit(self._policy.belief, u, interval, self.names)
            self._broken |= bool(findings)
        distance = np.abs((u - self.operating_point) / knowledge.width).max()
        self._reach = 0.5 * float(distance) or self._reach
        evidence.time += 1
        self._think(findings)
        for finding in findings:
            self.watchdog.report(finding)

    def _require_feasible_start(self, values: Array, interval: Array) -> None:
        surely = interval[0, 1:] + self._knowledge.floor(values)[1:]
        require_feasible(self.start, np.where(surely >= 0, values[1:], -1.0), self.names[1:])

    def _require_plausible_start(self) -> None:
        """Refuse a start that earlier data, with the slope bounds, prove infeasible."""
        evidence, (low, high) = self._evidence, self._knowledge.bounds.slopes()[:, 1:]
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
        """Return how steep a new value proves the objective to be, from the operating point."""
        evidence = self._evidence
        here, last = evidence.latest[self._anchor, 0], evidence.visits[self._anchor, 2]
        doubt = 2 * evidence.radius(None)[0] + self.drift[0] * (evidence.time - last)
        doubt += 2 * (FLOOR * abs(objective) + self._knowledge.bounds.value_error[0])
        distance = np.abs((u - self.operating_point) / self._knowledge.width).sum()
        return float((abs(objective - here) - doubt) / distance) if distance > 1e-6 else 0.0

    def _think(self, findings: list[Contradiction]) -> Policy | None:
        """Work out the belief for the next experiment, widening bounds that leave it empty."""
        if self._anchor is not None:
            belief = Belief(self._knowledge, self._evidence, self._anchor)
            belief = reconcile(belief, self.names, findings)
            self._policy = Policy(belief, self._actuator, self.best_estimate, self._reach)
        return self._policy


@dataclass(frozen=True)
class _Certified:
    belief: Belief

    def __call__(self, points: Array) -> Array:
        parts = np.array_split(points, 1 + len(points) // 500)
        high = np.vstack([self.belief.outlook(part) for part in parts])
        return high[:, 1:].max(axis=1, initial=-1.0)
