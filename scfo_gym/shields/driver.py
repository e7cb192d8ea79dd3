"""The only way to an input: a planner offers candidates, and the first that passes is taken.

The rules that hold under every check are applied here: signs, drift, batches, setting error,
rounding, ``max_step`` and the known rules.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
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
from .core.suggestion import LITTLE_LEFT, Suggestion
from .methods import LEARNED, method_for

RESTING = "converged", "held", "retreat"  # what a planner may call a step that claims nothing
REPEATS = 3, 6  # of one input in a row: after which it says why, and a learned search is held back
SHOWN = 5  # the latest suspect readings that a suggestion names
Pending = Sequence[Array | None]  # runs that may come first; None for one at an unknown input


class Asking(NamedTuple):
    """The circumstances of a question, as a route gives them.

    Attributes:
        pending: The runs that may come first, and ``ahead`` how many more may.
        hold: For some inputs, by their places, the values that they must keep.
    """

    conditions: Array
    pending: Pending = ()
    ahead: int = 0
    hold: Mapping[int, float] = {}


class Answer(NamedTuple):
    """A candidate that passed, with its bounds and whether it rests on trust."""

    choice: Choice
    upper: Array
    change: float
    on_trust: bool
    planner: Planner | None = None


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
    repeats: int = 0  # of its input, in a row
    findings: list[Contradiction] = field(default_factory=list)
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
                state.findings += self._feed(state, event)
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

    def retract(self, experiment: Experiment) -> None:
        """Go on as if an experiment had never been told. Under drift it still took its time."""
        instead = [Wait(1)] if self.spec.drifts.any() else []
        events = [x for e in self.history.events for x in (instead if e is experiment else [e])]
        self.rewrite(self.spec, replace(self.history, events=events))
        self.watchdog = Watchdog(self.spec.strict)
        with self.watchdog.quiet():
            self.watchdog.report(*map(self._worded, self._state.findings))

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
                planner = self._scene(state, Asking(event.conditions)).planner
                return bool(planner and (planner.plan(None, spec.progress).input == u).all())

            sigma = np.nan * spec.signs if event.sigma is None or event.lost else event.sigma
            doubt = event.late * spec.drifts
            findings = state.check.tell(Reading(u, ends, doubt, sigma, unread, planned))
            again = state.last is not None and (state.last.input == event.input).all()
            state.last, state.repeats = event, state.repeats + 1 if again else 1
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

    def _scene(self, state: _State, asking: Asking) -> _Scene:
        spec, (conditions, pending, ahead, hold) = self.spec, asking
        others = [np.append(u.clip(*spec.space.box), conditions) for u in pending if u is not None]
        drift = (len(pending) + ahead) * spec.drifts
        key = conditions.tobytes(), np.array(others).tobytes(), drift.tobytes(), *hold.items()
        if key not in state.scenes:
            whole = domain = state.domain.under(conditions).holding(hold)
            last = None if state.last is None else np.append(state.last.input, conditions)
            if state.last is not None and last is not None:
                domain = domain.after(last, state.last.read_back)
            for other in others:
                domain = domain.after(other, read_back=False)
            if far := [i for i, value in hold.items() if domain.limits[0, i] != value]:
                raise NoSafeInput(
                    f"{spec.inputs[far[0]]} cannot be held at {hold[far[0]]:g}, which is more than "
                    "max_step from its last value; hold it nearer first",
                    worst_case=-np.inf,
                )
            rows = np.reshape(others, (len(others), whole.size))
            request = Request(whole, domain, last, rows, drift, spec.leeways)
            state.scenes = {key: self._staged(state, request)}
        return state.scenes[key]

    def _staged(self, state: _State, request: Request) -> _Scene:
        safe = state.check.safe_set(request)
        planner = None if safe is None else self.method.planner(state.check, safe)
        return _Scene(request, safe, planner)

    def answer(self, target: Array | None, asking: Asking) -> Answer:
        """Return the next experiment."""
        state, conditions = self._state, asking.conditions
        request, safe, planner = self._scene(state, asking)
        if safe is None or planner is None:
            found = self._first(request, conditions)
        else:
            target = None if target is None else np.concatenate([target, conditions])
            found = self._passing(request, safe, planner, planner.plan(target, self.spec.progress))
            found = found._replace(choice=self._claimed(found, request), planner=planner)
            if request.whole.held and self.method is LEARNED:
                found = self._against_best(found, conditions)
        if request.domain.loose:
            self.history.asked.add(tuple(found.choice.input[: len(self.spec.start)].tolist()))
        return found

    def _claimed(self, found: Answer, request: Request) -> Choice:
        """Return the choice, without any claim that little is left which its case does not bear."""
        choice = found.choice
        if choice.status == "converged" or choice.held_back in LITTLE_LEFT:
            status = "held" if choice.status == "converged" else choice.status
            if request.whole.held:
                culprits = tuple(len(self.spec.signs) + i for i in request.whole.held)
                return replace(choice, status=status, held_back="hold", culprits=culprits)
            if choice.status == "retreat" or (found.on_trust and self.spec.learns):
                return replace(choice, status=status, held_back="bound", culprits=())
        if self.spec.learns and not choice.held_back and self._repeats(choice) >= REPEATS[1]:
            return replace(choice, held_back="bound")
        return choice

    def _against_best(self, found: Answer, conditions: Array) -> Answer:
        """Compare with the operating point an answer that was compared with the best held input."""
        choice, best = found.choice, self.best(conditions).choice.input
        if (choice.input == best).all():
            return found._replace(change=np.inf if self.domain.loose else 0.0)
        mean, lower, upper = self.check.band(np.stack([choice.input, best]))[:, :, 0]
        change = max(found.change, upper[0] - lower[1])
        if self.spec.match is not None:
            mean, change = np.abs(mean - self.spec.match), np.inf
        elif self.domain.loose:
            change = np.inf
        improves = choice.status == "estimate" and mean[0] < mean[1]
        status = choice.status if improves or choice.status == "retreat" else "probe"
        return found._replace(choice=replace(choice, status=status), change=change)

    def _repeats(self, choice: Choice) -> int:
        """Return how many of the last experiments were at this input."""
        last = self._state.last
        again = last is not None and (choice.input[: len(last.input)] == last.input).all()
        return self._state.repeats if again else 0

    def batch(
        self, count: int, target: Array | None, asking: Asking, shared: Sequence[int] = ()
    ) -> list[Answer]:
        """Return up to ``count`` distinct experiments, which are safe in any order.

        They agree in the inputs that are ``shared``.
        """
        found: list[Answer] = []
        while len(found) < count:
            try:
                one = self.answer(target, asking._replace(ahead=count - 1 - len(found)))
            except NoSafeInput:
                if found:
                    break
                if count == 1 or not self.spec.drifts.any():
                    raise
                count -= 1  # a shorter batch has less time to drift
                continue
            u = one.choice.input[: len(self.spec.start)]
            if found and any((u == other).all() for other in asking.pending):
                break
            found.append(one)
            hold = {**asking.hold, **{i: float(u[i]) for i in shared}}
            asking = asking._replace(pending=[*asking.pending, u], hold=hold)
        return found

    def best(self, conditions: Array) -> Answer:
        """Return where to run the plant now. It is on trust where no bound covers any input."""
        request, safe, planner = self._at_rest(conditions)
        if safe is None or planner is None:
            return self._first(request, conditions)
        try:
            found = self._passing(request, safe, planner, Choice(safe.centre, "held"))
        except NoSafeInput:
            verdict = safe.judge(safe.centre)
            found = _answer(Choice(safe.centre, "held"), verdict, verdict.upper, request)
        return found._replace(
            choice=Choice(found.choice.input, "best"), change=0.0, planner=planner
        )

    def _first(self, request: Request, conditions: Array) -> Answer:
        """Return the start, on the user's word, or else a step on the way back to it."""
        start, nothing = np.append(self.spec.start, conditions), np.zeros(self.spec.count or 0)
        if request.whole.held and not request.whole.contains(start):
            raise NoSafeInput(
                "no input with the held values is known to be safe; measure the start first",
                worst_case=-np.inf,
            )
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
            past = ~(upper <= request.leeway[1:])
            found = _answer(replace(choice, input=u), verdict, upper, request)
            if (past & verdict.proved).any():
                worst = np.where(verdict.proved, upper, -np.inf) if worst is None else worst
            elif not verdict.barred and (verdict.excused or not past.any()):
                return found
            elif (
                last_resort and not request.whole.held
            ):  # only estimates speak against it, and nothing is safer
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
        if not (domain.loose and domain.steps.any()):  # an environment's start may be one too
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
        notes = [str(suspect) for suspect in self.check.suspects[-SHOWN:]]
        if choice.status == "best" and answer.on_trust:
            notes.append("No input can be called safe yet; this one is the least doubtful.")
        elif choice.status != "best" and (count := self._repeats(choice)) >= REPEATS[0]:
            notes.append(
                f"This input has been run {count} times in a row, since no other is both safe "
                "and more telling. Each repeat narrows the doubt on its readings."
            )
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
            (0.0, np.inf) if answer.planner is None else answer.planner.gain_left(),
            tuple(notes),
        )

    def band(self, inputs: Array) -> Array:
        """Return the mean, the lower and the upper end at rows of inputs with their conditions."""
        band = self.check.band(inputs)
        if self.spec.maximize:
            band[..., 0] = -band[[0, 2, 1], ..., 0]
        return band

    def _at_rest(self, conditions: Array, lasting: bool = True) -> _Scene:
        """Return the scene under these conditions, with no ``max_step``."""
        state, key = self._state, (lasting, conditions.tobytes())
        if key not in state.scenes:
            request = Request.anywhere(
                state.domain.under(conditions), len(self.spec.signs), lasting
            )
            state.scenes[key] = self._staged(state, request)
        return state.scenes[key]

    @property
    def operating_point(self) -> Array | None:
        """The best input under the last conditions, and those; None until there is one."""
        centre, domain = self.check.centre, self.domain
        if centre is None or (self.check.sure and domain.holds(centre) and not domain.loose):
            return centre
        return self.best(centre[domain.chosen :]).choice.input

    def region(self) -> Region:
        """Return a function that is negative at the inputs that pass the check, for pictures."""
        centre, chosen = self.check.centre, self.domain.chosen
        if centre is None or (safe := self._at_rest(centre[chosen:], False).safe) is None:
            raise ValueError("nothing is known before a feasible input has been told")
        return safe.region()


def _answer(choice: Choice, verdict: Verdict, upper: Array, request: Request) -> Answer:
    """Return what may be claimed of a candidate. A bound that does not cover it reads as zero."""
    status = choice.status if choice.status in RESTING else verdict.status or choice.status
    change = verdict.change + 2 * request.drift[0]
    if status == "certified" and not change < 0:
        status = "estimate"
    past = ~(upper <= request.leeway[1:])
    on_trust = verdict.on_trust or bool(past.any())
    return Answer(replace(choice, status=status), np.where(past, 0.0, upper), change, on_trust)
