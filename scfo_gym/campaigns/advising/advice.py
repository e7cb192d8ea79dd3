"""The next experiments for a sheet, in the user's terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array, checked_count
from ...shields.core.suggestion import FROZEN, OPEN
from ...shields.optimizer import NoSafeInput, Suggestion
from ..describing.keys import hint
from ..describing.plant import Plant
from ..describing.quantities import Condition
from ..reading.cells import shortest
from ..reading.experiments import Experiment, Sheet
from ..text import folded
from .held_back import HeldBack, what_holds_back
from .notes import notes
from .replay import Replay, replay, tells
from .start import standing
from .steps import Step, step_of
from .summary import Gain, Summary, breaches, gain_of
from .verdicts import its_limit

FORMAT = 1  # of Advice.document. Keys may be added to it, and none is removed or changed
MAX_COUNT = 24  # suggestions at once


@dataclass(frozen=True, eq=False)
class Situation:
    """Where a campaign stands, for whoever proposes a target.

    Attributes:
        readings: For each output, objective first, its estimate at the operating point.
            ``plant.values(readings)`` gives the objective to minimise and the constraints ≤ 0.
        conditions: Those of the next experiment.
    """

    plant: Plant
    operating_point: Array
    readings: Array
    conditions: Array


Named = Mapping[str, float] | Sequence[float] | Array
Target = Named | Callable[[Situation], Named | None]


@dataclass(frozen=True, eq=False)
class Advice:
    """The next experiment, in the terms of the plant file.

    Attributes:
        status: As :class:`~scfo_gym.Suggestion` has it, or ``"contradicted"``.
        worst_cases: For the objective, its worst change from the operating point; then for each
            limit, the worst true value of its quantity at ``input``.
        contradictions: Results that the bounds rule out. With any, no promise holds.
        pending: The rows that still wait for their results.
        summary: Where the campaign stands, which ``best``, ``gain`` and ``gain_left`` are from.
        steps: Every suggestion. The fields above are of the first.
        target: What was asked for, if anything.
        hold: The inputs that were held, by name.
        surprises: Readings that a learned model did not foresee.
        warnings: What should be read before the experiment is run.
    """

    plant: Plant
    input: Array
    status: str
    worst_cases: Array
    operating_point: Array
    experiments: int
    pending: list[Experiment]
    contradictions: list[str]
    notes: list[str]
    _: KW_ONLY
    summary: Summary = None  # type: ignore[assignment]  # filled in below
    steps: list[Step] = field(default_factory=list)
    assurance: str = "given"
    conditions: Array = field(default_factory=lambda: np.zeros(0))
    target: Array | None = None
    hold: dict[str, float] = field(default_factory=dict)
    held_back: HeldBack | None = None
    surprises: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    handled: dict[str, list[int]] = field(default_factory=dict)
    run: Replay | None = None

    def __post_init__(self) -> None:
        if self.summary is None:  # nothing is then known of the operating point
            unknown = np.full(np.shape(self.worst_cases), np.nan)
            errors = [0.0] * len(unknown)
            best = Step(self.operating_point, "held", "", unknown, on_trust=True, errors=errors)
            summary = Summary(self.plant, best, self.conditions, None, (0.0, np.inf), [])
            object.__setattr__(self, "summary", summary)

    @property
    def best(self) -> Step:
        """Where to run now, under ``conditions``. It is ``on_trust`` if no bound covers it."""
        return self.summary.best

    @property
    def gain(self) -> Gain | None:
        """What that gains over the start, in the objective's unit, if it is known."""
        return self.summary.gain

    @property
    def gain_left(self) -> tuple[float, float]:
        """The least and the most that further experiments may gain over it."""
        return self.summary.gain_left

    def document(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        plant, suspects = self.plant, self.run.suspects if self.run else []
        first = Step(self.input, self.status, "", self.worst_cases)
        steps = [step.document(plant) for step in self.steps or [first]]
        return {
            "format": FORMAT,
            "assurance": self.assurance,
            **steps[0],
            "target": None if self.target is None else _named(plant.inputs, self.target),
            "conditions": _named(plant.conditions, self.conditions),
            "operating_point": _named(plant.inputs, self.operating_point),
            "hold": self.hold,
            "suggestions": steps,
            "best": self.best.document(plant),
            "gain": None if self.gain is None else self.gain._asdict(),
            "gain_left": list(self.gain_left),
            "broken": [breach.document() for breach in self.summary.breaches],
            "suspects": [{"row": x.row, "name": x.output.name, "why": x.why} for x in suspects],
            "held_back": self.held_back and vars(self.held_back),
            "experiments": self.experiments,
            "pending_rows": [experiment.row for experiment in self.pending],
            "rows": [{"rows": rows, "action": action} for action, rows in self.handled.items()],
            "contradictions": self.contradictions,
            "surprises": self.surprises,
            "warnings": self.warnings,
            "notes": self.notes,
        }


def advise(
    sheet: Sheet,
    target: Target | None = None,
    digits: int | None = None,
    *,
    count: int = 1,
    conditions: Named | None = None,
    hold: Mapping[str, float] | None = None,
    shared: Sequence[str] = (),
    foresee: int = 0,
) -> Advice:
    """Return the next experiment, or ``count`` that are each safe whatever the others give.

    Args:
        target: Where to head, as far as is safe; or a function that proposes it from the
            :class:`Situation`. An input that it leaves out aims to stay as it is.
        conditions: What they read now. By default they are those of a last row that waits.
        hold: Values that some inputs must have, by their names.
        shared: The names of inputs that have one value in all ``count`` experiments.
        foresee: For how many of the last rows ``Advice.run`` keeps what was predicted.
    """
    if checked_count("count", count) > MAX_COUNT:
        raise ValueError(f"count must be at most {MAX_COUNT}, got {count}")
    history, planned = sheet.history, 0  # the blank rows at the end may be an earlier answer
    while planned < min(len(history), MAX_COUNT) and _is_blank(history[-1 - planned]):
        planned += 1
    rest, tail = history[: len(history) - planned], history[len(history) - planned :]
    read = _conditions(sheet.plant, conditions, tail)
    inputs = sheet.plant.inputs
    if not isinstance(hold, Mapping | None):
        raise ValueError(f"hold must map inputs to values, as {{{inputs[0].name!r}: 2.0}}")
    held = {inputs[_place("hold", name, inputs)].name: x for name, x in (hold or {}).items()}
    same = [_place("shared", x, inputs) for x in ([shared] if isinstance(shared, str) else shared)]
    asking = _Asking(sheet, target, digits, read, foresee, held, same)
    advice = asking.answer(rest, max(count, planned), tail)
    if sum(step.row is not None for step in advice.steps) < planned:
        advice = asking.answer(history, count, [])
    return advice


def _is_blank(e: Experiment) -> bool:
    return e.pending and not (e.late or e.left_out)


def _gaps(rows: list[Experiment]) -> int:
    return sum(e.unlisted for e in rows)


class _Asking:
    """One question to a sheet, which is replayed once."""

    def __init__(
        self,
        sheet: Sheet,
        target: Target | None,
        digits: int | None,
        read: Array,
        foresee: int,
        hold: dict[str, float],
        shared: list[int],
    ) -> None:
        self.sheet, self.plant, self.read, self.start = sheet, sheet.plant, read, standing(sheet)
        self.run = replay(sheet, self.start.trusted, digits, foresee)
        self._unread = self.plant.of_functions(np.where(sheet.measured, 0.0, np.nan))
        self.aim, self.hold, self.shared = self._aim(target), hold, shared

    def answer(self, past: list[Experiment], count: int, planned: list[Experiment]) -> Advice:
        """Return ``count`` experiments to follow ``past``, among which ``planned`` may be."""
        sheet, plant, run = self.sheet, self.plant, self.run
        found = self._suggestions(count, self._pending(past) + [None] * _gaps(planned))
        steps = [self._step(x).waiting_in(planned, self.read) for x in found]
        summary, held_back = self._summary, None
        if not run.contradictions:
            held_back = what_holds_back(sheet, run, found[0], summary, self._troubled(steps))
        said, warnings = notes(sheet, run, self.start, steps, summary)
        suspects = set(map(str, run.optimizer.suspects))  # which are named by their rows instead
        said += [words for words in found[0].notes if words not in suspects]
        return Advice(
            plant,
            steps[0].input,
            steps[0].status,
            steps[0].worst_cases,
            summary.best.input if plant.conditions else run.optimizer.operating_point,
            sum(not e.pending for e in sheet.experiments),
            [e for e in sheet.experiments if e.pending],
            run.contradictions,
            [*said, *([held_back.text] if held_back else [])],
            summary=summary,
            steps=steps,
            assurance=run.optimizer.assurance,
            conditions=self.read,
            target=self.aim,
            hold=self.hold,
            held_back=held_back,
            surprises=[f"row {row}: {words}" for row, words in run.surprises],
            warnings=warnings,
            handled=dict(sheet.handled),
            run=run,
        )

    def _step(self, found: Suggestion) -> Step:
        sheet, run = self.sheet, self.run
        found = replace(found, predicted=found.predicted + self._unread)
        doubted = {x.row for x in run.suspects if x.why == OPEN}
        same = [e.row for e in run.told if e.row in doubted and (e.input == found.input).all()]
        checks = same[-1] if same else None
        return step_of(self.plant, found, bool(run.contradictions), list(sheet.pooled), checks)

    @cached_property
    def _summary(self) -> Summary:
        sheet, run, read = self.sheet, self.run, self.read
        best = run.optimizer.best(conditions=read)
        gain, left = None, (0.0, math.inf)
        if best.status == "best" and not run.contradictions:
            gain, left = gain_of(sheet, run, best.input, read), best.gain_left
        if sheet.pooled or any(x.why == FROZEN and x.row == run.told[-1].row for x in run.suspects):
            left = (0.0, math.inf)  # the model lacks what would tell
        broken, samples = breaches(sheet, run), sheet.trend.excursions if sheet.trend else None
        step, pooled = self._step(best), bool(sheet.pooled)
        return Summary(self.plant, step, read, gain, left, broken, pooled, samples)

    def _troubled(self, steps: list[Step]) -> bool:
        """Say whether it retreats, or the last row is doubted or further than a limit allows."""
        if any(step.status == "retreat" for step in steps):
            return True
        if not self.run.told:
            return False
        plant, last = self.plant, self.run.told[-1]
        allowed = [f.leeway + f.output.error(f.limit) for f in plant.functions]
        past = plant.broken(last.readings, last.sides) & (plant.values(last.readings) > allowed)
        return bool(past.any()) or any(x.row == last.row for x in self.run.suspects)

    def _suggestions(self, count: int, pending: list[Array | None]) -> list[Suggestion]:
        optimizer, stated = self.run.optimizer, self.plant.start is not None
        asked: dict[str, Any] = {"conditions": self.read, "hold": self.hold}
        refusal = None
        try:
            found = optimizer.suggest_many(
                count, self.aim, pending=pending, shared=self.shared, **asked
            )
            if found[0].status != "start" or (stated and self.start.trusted):
                return found
        except NoSafeInput as error:
            refusal = error
        if self.start.unread and not self.start.doubt:  # the start is to be measured in full
            last = [e.input for e in optimizer.history[-1:]]
            fresh = self.plant.optimizer(seen=[[*u, *self.read] for u in last])
            with suppress(NoSafeInput):
                return [fresh.suggest(pending=[*last, *pending], **asked)]
        if self.hold and refusal is not None:
            raise self._refusal_to_hold(refusal)
        raise self._refusal(refusal)

    def _refusal_to_hold(self, error: NoSafeInput) -> NoSafeInput:
        held = " and ".join(f"{name} at {shortest(value)}" for name, value in self.hold.items())
        return NoSafeInput(
            f"no input with {held} can be shown safe: {self._cause(error)}. Hold it nearer to the "
            "last experiment first, or ask without holding it",
            error.constraint,
            error.worst_case,
        )

    def _pending(self, past: list[Experiment]) -> list[Array | None]:
        """Return the runs that may come before the next: their inputs, where those matter."""
        plant, last = self.plant, max((k for k, e in enumerate(past) if tells(e)), default=-1)
        tail = past[last + 1 :]
        rows = [e for e in past[: last + 1] if e.late and not plant.stepwise] + tail
        rows = [e for e in rows if plant.stepwise or (e.pending and not e.left_out)]
        rows = [e for e in rows[-MAX_COUNT:] if not np.isnan(e.input).any()]
        unknown = max(len(tail) + _gaps(tail) - len(rows), 0)
        return [*(np.clip(e.input, *plant.space.box) for e in rows), *[None] * unknown]

    def _aim(self, target: Target | None) -> Array | None:
        if target is None:
            return None
        plant, run, here = self.plant, self.run, self.run.optimizer.operating_point
        if callable(target):
            mean = run.optimizer.predict(here, conditions=self.read)[0, 0]
            if np.isnan(mean).all():  # nothing is measured, so there is only the start
                return None
            values = {f.output: f.reading(x) for f, x in zip(plant.functions, mean, strict=True)}
            target = target(Situation(plant, here, np.array([*values.values()]), self.read))
        return None if target is None else _listed("target", target, plant.inputs, here)

    def _cause(self, error: NoSafeInput | None) -> str:
        plant, start, read = self.plant, self.start, self.sheet.measured
        cause = "no row so far shows every constraint within its limit"
        if unread := [y.name for y, x in zip(plant.outputs[1:], read[1:], strict=True) if not x]:
            cause = f"{' and '.join(unread)} has no reading yet"
        if plant.start is None and not read.any():
            cause = "the plant file gives no start, and there is no row to begin at"
        if error is not None and error.worst_case > 0:
            f = plant.functions[1 + error.constraint]
            worst = f"{f.reading(error.worst_case):.6g}"
            cause = f"given its noise and drift, {f.output.name} may have reached {worst}"
            if self.hold:
                cause = f"{f.output.name} may reach {worst}"
            if error.at_start:
                cause = f"by the earlier results, {f.output.name} at the start reaches {worst}"
            elif f is start.accused:
                cause = (
                    f"there {f.output.name} may be as {'high' if f.sign > 0 else 'low'} as {worst}"
                )
            cause += f", past {its_limit(f)}"
        elif error is not None:
            cause = "none within the limits and max_step is near enough to the experiments so far"
            if self.hold:
                cause = "that is too far from the experiments so far, or more than max_step"
        if start.doubt:
            cause = f"the start is in doubt, and probably breaks a limit: {start.doubt}; {cause}"
        return cause

    def _refusal(self, error: NoSafeInput | None) -> NoSafeInput:
        shown, label = "shown" if self.plant.learns else "certified", self.sheet.label
        return NoSafeInput(
            f"no input can be {shown} safe: {self._cause(error)}. Bring the plant to an input "
            f"known to be safe, and add that measurement to {label}",
            *(() if error is None else (error.constraint, error.worst_case, error.at_start)),
        )


def _conditions(plant: Plant, given: Named | None, planned: list[Experiment]) -> Array:
    """Return the conditions of the next experiment, which are never taken from an old one."""
    waiting = planned[-1].conditions if planned else np.full(len(plant.conditions), np.nan)
    read = _listed("conditions", {} if given is None else given, plant.conditions, waiting)
    for c, value in zip(plant.conditions, read, strict=True):
        if np.isnan(value):
            raise ValueError(
                f"what is safe depends on {c.name}; give what it reads now, as --condition "
                f"{c.name}=VALUE"
            )
        if not c.lower <= value <= c.upper:
            raise ValueError(
                f"{c.name} = {shortest(value)} is outside its limits, {shortest(c.lower)} to "
                f"{shortest(c.upper)}; widen them in {plant.path}, if that reading is right"
            )
    return read


def _listed(what: str, given: Named, columns: Sequence[Condition], default: Array) -> Array:
    """Return a number for each of ``columns``, from a list of all or a mapping of some."""
    names = [column.name for column in columns]
    if not isinstance(given, Mapping):
        if np.shape(given) != (len(names),):
            raise ValueError(f"{what} needs one number each for {names}, got {given!r}")
        return np.array(given, float)
    values = default.copy()
    for name, value in given.items():
        values[_place(what, name, columns)] = value
    return values


def _place(what: str, name: str, columns: Sequence[Condition]) -> int:
    names = [column.name for column in columns]
    if folded(name) not in (known := list(map(folded, names))):
        advice = hint(name, names) if names else "it lists none"
        raise ValueError(f"{what}: the plant file has no {name!r} among them; {advice}")
    return known.index(folded(name))


def _named(columns: Sequence[Condition], values: Array) -> dict[str, float]:
    return dict(zip((column.name for column in columns), values.tolist(), strict=False))
