"""The only way to an input: a planner offers candidates, and the first that passes is taken.

The rules that hold under every check are applied here: signs, drift, batches, setting error,
rounding, ``max_step`` and the known rules.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..pickling import Versioned
from ..problems.problem import Negated
from .core.contradictions import Contradiction, NoSafeInput, Surprise, Watchdog
from .core.domain import Domain
from .core.history import Event, Experiment, History, Narrowing, Wait
from .core.pieces import Check, Choice, Method, Planner, Reading, Region, Request, SafeSet, Verdict
from .core.spec import Spec
from .core.suggestion import Suggestion
from .methods import method_for

RESTING = "converged", "held", "retreat"  # what a planner may call a step that claims nothing
Pending = Sequence[Array | None]  # runs that may come first; None for one at an unknown input


class Answer(NamedTuple):
    """A candidate that passed, with its bounds and whether it rests on trust."""

    choice: Choice
    upper: Array
    change: float
    on_trust: bool


class _Scene(NamedTuple):
    request: Request
    safe: SafeSet | None
    planner: Planner | None


@dataclass
class _State:
    """What follows from the spec and the history. It is never saved."""

    check: Check
    domain: Domain
    last: Experiment | None = None
    visited: set[bytes] = field(default_factory=set)
    scenes: dict[Any, _Scene] = field(default_factory=dict)


class Driver(Versioned):
    """Runs one campaign. Inputs here are the chosen ones, and functions have the user's signs.

    Args:
        method: By default, the one that ``method_for`` picks.
    """

    def __init__(self, spec: Spec, method: Method | None = None) -> None:
        self.spec, self.history, self._method = spec, History(), method
        self.watchdog = Watchdog(spec.strict)
        self._kept: _State | None = None
        _ = self._state  # a check refuses what it cannot serve

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_kept": None if self.method.replays else self._kept}

    @property
    def method(self) -> Method:
        return self._method or method_for(self.spec)

    @property
    def _state(self) -> _State:
        if self._kept is None:
            state = _State(self.method.check(self.spec, self.history.widened), self.spec.domain)
            for event in self.history.events:
                self._feed(state, event)
            self._kept = state
        return self._kept

    @property
    def check(self) -> Check:
        return self._state.check

    @property
    def domain(self) -> Domain:
        """Where experiments may go, as narrowed."""
        return self._state.domain

    # Telling.

    def rewrite(self, spec: Spec, history: History) -> None:
        """Go on from another spec or history, or else raise and stay as it was."""
        before = self.spec, self.history, self._kept
        self.spec, self.history, self._kept = spec, history, None
        try:
            _ = self._state
        except BaseException:
            self.spec, self.history, self._kept = before
            raise

    def restart(self, spec: Spec) -> None:
        """Forget all experiments. Widened bounds and narrowed limits stay."""
        narrowings = [event for event in self.history.events if isinstance(event, Narrowing)]
        self.rewrite(spec, History([*narrowings[-1:]], widened=self.check.widened))

    def tell(self, event: Event) -> None:
        """Add to the history. If that is refused, all stays as it was."""
        spec = self.spec
        try:
            if spec.count is None and isinstance(event, Experiment) and not event.lost:
                self.spec, self._kept = spec.counted(event.ends.shape[1] - 1), None
            findings = self._feed(self._state, event)
        except BaseException:
            self.spec, self._kept = spec, None if self.method.replays else self._kept
            raise
        self.history.events.append(event)
        self.watchdog.report(*map(self._worded, findings))

    def reconsider(self) -> None:
        """Drop the plans that were made, after a change that the check knows of."""
        self._state.scenes.clear()

    def _feed(self, state: _State, event: Event) -> list[Contradiction]:
        spec, findings = self.spec, []
        if isinstance(event, Narrowing):
            state.domain = spec.domain.narrowed(event.box)
            state.check.narrow(state.domain)
        elif isinstance(event, Wait):
            if spec.drifts.any():
                state.check.wait(event.steps)
        else:
            inside = event.input.clip(*spec.space.box)
            u = np.concatenate([inside, event.conditions])
            ends = np.outer([-np.inf, np.inf], np.ones(len(spec.signs)))
            ends = ends if event.lost else np.sort(event.ends * spec.signs, axis=0)
            unread = spec.domain.loose and not (event.read_back and (inside == event.input).all())

            def planned() -> bool:
                planner = self._scene(state, event.conditions, (), 0).planner
                return bool(planner and (planner.plan(None, spec.progress).input == u).all())

            findings = state.check.tell(Reading(u, ends, event.late * spec.drifts, unread, planned))
            state.last = event
            state.visited.add(inside.tobytes())
        state.scenes.clear()
        return findings

    def _worded(self, finding: Contradiction) -> Contradiction:
        """Return a surprise with a profit shown as a profit."""
        spec = self.spec
        negated = spec.function_names is not None and isinstance(spec.function_names[0], Negated)
        about_profit = (spec.maximize or negated) and finding.function == spec.functions[0]
        return finding.turned() if about_profit and isinstance(finding, Surprise) else finding

    # Asking.

    def _scene(self, state: _State, conditions: Array, pending: Pending, ahead: int) -> _Scene:
        """Return the request for an experiment that ``pending`` and ``ahead`` more may precede."""
        box = self.spec.space.box
        others = [np.append(u.clip(*box), conditions) for u in pending if u is not None]
        drift = (len(pending) + ahead) * self.spec.drifts
        key = conditions.tobytes(), np.array(others).tobytes(), drift.tobytes()
        if key not in state.scenes:
            whole = domain = state.domain.under(conditions)
            last = None if state.last is None else np.append(state.last.input, conditions)
            if state.last is not None and last is not None:
                domain = domain.after(last, state.last.read_back)
            for other in others:
                domain = domain.after(other, read_back=False)
            rows = np.reshape(others, (len(others), whole.size))
            state.scenes = {key: self._staged(state, Request(whole, domain, last, rows, drift))}
        return state.scenes[key]

    def _staged(self, state: _State, request: Request) -> _Scene:
        safe = state.check.safe_set(request)
        planner = None if safe is None else self.method.planner(state.check, safe)
        return _Scene(request, safe, planner)

    def answer(
        self, target: Array | None, conditions: Array, pending: Pending = (), ahead: int = 0
    ) -> Answer:
        """Return the next experiment. It is safe after those ``pending``, and ``ahead`` more."""
        request, safe, planner = self._scene(self._state, conditions, pending, ahead)
        if safe is None or planner is None:
            found = self._first(request, conditions)
        else:
            target = None if target is None else np.concatenate([target, conditions])
            found = self._passing(request, safe, planner, planner.plan(target, self.spec.progress))
        if request.domain.loose:
            self.history.asked.add(tuple(found.choice.input[: len(self.spec.start)].tolist()))
        return found

    def batch(
        self, count: int, target: Array | None, conditions: Array, pending: Pending = ()
    ) -> list[Suggestion]:
        """Return up to ``count`` distinct experiments, which are safe in any order."""
        found: list[Suggestion] = []
        waiting = list(pending)
        while len(found) < count:
            try:
                one = self.answer(target, conditions, waiting, ahead=count - 1 - len(found))
            except NoSafeInput:
                if found:
                    break
                if count == 1 or not self.spec.drifts.any():
                    raise
                count -= 1  # a shorter batch has less time to drift
                continue
            suggestion = self.explained(one)
            if found and any((suggestion.input == u).all() for u in waiting):
                break
            found.append(suggestion)
            waiting.append(suggestion.input)
        return found

    def _first(self, request: Request, conditions: Array) -> Answer:
        """Return the start, on the user's word, or else a step on the way back to it."""
        start, nothing = np.append(self.spec.start, conditions), np.zeros(self.spec.count or 0)
        if not request.whole.contains(start):
            raise NoSafeInput(
                "the start lies outside the narrowed limits, and no other input is known to be "
                "safe; tell a measurement of one, or reset to another start"
            )
        if request.domain.contains(start):
            return Answer(Choice(start, "start"), nothing, 0.0, on_trust=True)
        (u,), (admitted,) = request.domain.settle(start[None])
        if not (admitted and self.spec.learns and not self.spec.known):
            raise self._refusal(None)
        return Answer(Choice(u, "retreat"), nothing, np.inf, on_trust=True)

    def _passing(self, request: Request, safe: SafeSet, planner: Planner, plan: Choice) -> Answer:
        """Return the plan if it passes, or else the first fallback that does."""
        worst, guess = None, None
        for choice, last_resort in self._candidates(request, safe, planner, plan):
            if (u := self._settable(choice.input, request.domain)) is None:
                continue
            verdict = safe.judge(u)
            upper = verdict.upper + request.drift[1:]
            past = ~(upper <= 0)
            found = _answer(replace(choice, input=u), verdict, upper, 2 * request.drift[0])
            if (past & verdict.proved).any():
                worst = np.where(verdict.proved, upper, -np.inf) if worst is None else worst
            elif not verdict.barred and (verdict.excused or not past.any()):
                return found
            elif last_resort:  # only estimates speak against it, and nothing is safer
                guess = found._replace(
                    choice=replace(found.choice, status="retreat"), on_trust=True
                )
        if guess is None:
            raise self._refusal(worst)
        return guess

    def _candidates(
        self, request: Request, safe: SafeSet, planner: Planner, plan: Choice
    ) -> Iterator[tuple[Choice, bool]]:
        yield plan, False
        if (plan.input != safe.centre).any():
            yield (plan := Choice(safe.centre, "held")), False
        settled = plan.held_back or plan.status == "converged"
        if (near := planner.nearest()) is not None:
            yield replace(plan, input=near, status=plan.status if settled else "retreat"), True
        if self.spec.trust_start:
            start = np.append(self.spec.start, safe.centre[len(self.spec.start) :])
            yield replace(plan, input=start, status="retreat"), False

    def _settable(self, u: Array, domain: Domain) -> Array | None:
        """Return the setting for a candidate, or None if the domain has none near it."""
        chosen = u[: domain.chosen]
        if not np.isfinite(u).all():
            return None
        # An input that the user has applied can be applied again. A read-back was never set.
        repeat = not domain.loose and chosen.tobytes() in self._state.visited
        repeat = repeat or (chosen == self.spec.start).all()
        if domain.holds(u) and (repeat or domain.is_setting(u)):
            return u
        (setting,), (admitted,) = domain.settle(u[None])
        return setting if admitted else None

    def _refusal(self, upper: Array | None) -> NoSafeInput:
        j, worst = 0, -np.inf
        cause = "none within the limits and max_step is near enough to the experiments so far"
        if upper is not None:
            j = int(np.argmax(np.nan_to_num(upper, nan=np.inf)))
            worst, name = float(upper[j]), self.spec.functions[1 + j]
            causes = "noise, drift and setting error" if self.domain.loose else "noise and drift"
            cause = f"{name} may have reached {worst:.6g}, given its {causes}"
        return NoSafeInput(
            f"no input can be certified feasible: {cause}. Bring the plant to an input known to "
            "be safe, and tell that measurement",
            j,
            worst,
        )

    # What is known.

    def explained(self, answer: Answer) -> Suggestion:
        """Return an answer in the user's terms."""
        spec, choice = self.spec, answer.choice
        band, names = self.band(choice.input[None])[:, 0], spec.functions + spec.inputs
        return Suggestion(
            choice.input[: len(spec.start)].copy(),
            choice.status,
            answer.upper,
            float(answer.change * spec.signs[0]),
            choice.gain,
            spec.assurance,
            answer.on_trust,
            band[0],
            band[1:],
            choice.held_back,
            tuple(names[k] for k in choice.culprits),
        )

    def band(self, inputs: Array) -> Array:
        """Return the mean, the lower and the upper end at rows of inputs with their conditions."""
        band = self.check.band(inputs)
        if self.spec.maximize:
            band[..., 0] = -band[[0, 2, 1], ..., 0]
        return band

    def _at_rest(self) -> tuple[Request, SafeSet, Planner]:
        """Return the scene under the operating point's conditions, with no ``max_step``."""
        state = self._state
        if (centre := state.check.centre) is None:
            raise ValueError("nothing is known before a feasible input has been told")
        if "rest" not in state.scenes:
            whole = state.domain.under(centre[len(self.spec.start) :])
            request = Request.anywhere(whole, len(self.spec.signs))
            state.scenes["rest"] = self._staged(state, request)
        request, safe, planner = state.scenes["rest"]
        assert safe is not None and planner is not None
        return request, safe, planner

    @property
    def operating_point(self) -> Array | None:
        """The check's centre with its conditions, or the nearest setting that may stand for it."""
        centre, domain = self.check.centre, self.domain
        if centre is None or (domain.holds(centre) and not domain.loose):
            return centre
        try:
            return self._passing(*self._at_rest(), Choice(centre, "held")).choice.input
        except NoSafeInput:
            return centre

    def region(self) -> Region:
        """Return a function that is negative at the inputs that pass the check, for pictures."""
        return self._at_rest()[1].region()


def _answer(choice: Choice, verdict: Verdict, upper: Array, drift: float) -> Answer:
    """Return what may be claimed of a candidate. A bound that does not cover it reads as zero."""
    status = choice.status if choice.status in RESTING else verdict.status or choice.status
    change = verdict.change + drift
    if status == "certified" and not change < 0:
        status = "estimate"
    past = ~(upper <= 0)
    on_trust = verdict.on_trust or bool(past.any())
    return Answer(replace(choice, status=status), np.where(past, 0.0, upper), change, on_trust)
