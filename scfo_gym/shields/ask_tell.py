"""Asking for experiments and telling their results, in the user's terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array, checked, checked_count, checked_input, checked_number
from ..pickling import Versioned
from ..problems.actuator import Actuator
from ..problems.bounds import Bounds
from ..problems.measurement import to_readings
from ..problems.space import InputSpace
from . import saving
from .contradictions import Contradiction, Watchdog
from .engines import Certified, Learned
from .functions import Functions
from .interface import NoSafeInput, assurance_of
from .laboratory import Laboratory
from .suggestion import Choice, Suggestion


class AskTell(Versioned):
    """The part of :class:`~scfo_gym.Optimizer` that runs a campaign. Its options are there."""

    trust_start = True

    def __init__(
        self,
        lower: Any,
        upper: Any,
        start: Any,
        bounds: Bounds | str,
        *,
        noise: Any = None,
        drift: Any = None,
        model: Any = None,
        known: Any = None,
        max_step: Any = None,
        linear: Any = None,
        log: Any = None,
        setting_error: Any = None,
        conditions: Any = None,
        names: Sequence[str] | None = None,
        function_names: Sequence[str] | None = None,
        maximize: bool = False,
        scales: Any = None,
        progress: float = 0.25,
        best_estimate: bool = False,
        strict: bool = False,
        resolution: Any = None,
        float32: bool = False,
        trust_start: bool = True,
    ) -> None:
        space = InputSpace(lower, upper, log=log, max_step=max_step, linear=linear)
        actuator = Actuator(space.box, resolution, float32, setting_error)
        self._lab, self._named = Laboratory(space, actuator, conditions, names), names is not None
        told = noise, drift, scales, function_names, bool(maximize)
        self._functions = Functions(self._lab.room, bounds, model, known, *told)
        self.progress = checked_number("progress", progress, 0.0, 1.0)
        self.best_estimate, self.watchdog = bool(best_estimate), Watchdog(strict)
        self.trust_start = bool(trust_start)
        self.reset(start)

    def reset(self, start: Any) -> None:
        """Forget all experiments and begin at ``start``. Widened bounds and new limits stay."""
        start = self._lab.space.checked("start", self._lab.listed("start", start))
        self.start = checked_input("start", start, *self.box)
        self._asked: set[bytes] = set()  # under setting error: settings, as against read inputs
        self._events: list[saving.Event] | None = []
        if (self.box != self._lab.space.box).any():
            self._events.append(("narrow", {"lower": self.box[0], "upper": self.box[1]}))
        self._engine = self._build()

    def _build(self) -> Certified | Learned:
        trusted = self.start if self.trust_start else np.full_like(self.start, np.nan)
        return self._functions.engine(self._lab.room, trusted, self.progress, self.best_estimate)

    @property
    def assurance(self) -> str:
        """What the promise rests on: ``learned``, or the bounds' origin."""
        return assurance_of(self._functions.bounds)

    @property
    def method(self) -> str:
        return "learned" if self.assurance == "learned" else "certified"

    @property
    def box(self) -> Array:
        """The lower and the upper limits, as narrowed."""
        return self._lab.box

    @property
    def input_names(self) -> tuple[str, ...]:
        return self._lab.names

    @property
    def function_names(self) -> tuple[str, ...]:
        return self._functions.names

    @property
    def names(self) -> tuple[str, ...]:
        """The inputs' names if they were given, and else the functions'."""
        return self.input_names if self._named else self.function_names

    @property
    def noise(self) -> Any:
        """The ``Noise`` that was given, with a size for each function."""
        return self._functions.noise

    @property
    def drift(self) -> Array:
        return self._functions.drift

    @property
    def operating_point(self) -> Array:
        """The input that steps start from, and the one to run the plant at when they end.

        With conditions, it is for those of the last experiment.
        """
        centre = self._engine.centre
        return (self.start if centre is None else centre[: len(self.start)]).copy()

    @property
    def experiments(self) -> int:
        return self._engine.record.time

    @property
    def contradictions(self) -> list[Contradiction]:
        """What the watchdog has found so far, surprises included."""
        return self.watchdog.contradictions

    def ask(self, target: Any = None, *, conditions: Any = None) -> Array:
        """Return the next input to measure: towards ``target``, or else the best there is."""
        return self.suggest(target, conditions=conditions).input

    def ask_many(self, count: int, target: Any = None, *, conditions: Any = None) -> Array:
        """Return ``count`` distinct inputs in rows, each safe whatever the others turn out to give.

        There are fewer where fewer are safe: only the start, until it has been measured.
        """
        found = self.suggest_many(count, target, conditions=conditions)
        return np.array([suggestion.input for suggestion in found])

    def suggest_many(
        self, count: int, target: Any = None, *, conditions: Any = None, pending: Any = ()
    ) -> list[Suggestion]:
        """Return what ``ask_many`` does, as suggestions."""
        count = checked_count("count", count)
        found: list[Suggestion] = []
        waiting = [self._lab.applied(u) for u in pending]
        while len(found) < count:
            one = self.suggest(target, conditions=conditions, pending=waiting)
            if found and any((one.input == u).all() for u in waiting):
                break
            found.append(one)
            waiting.append(one.input)
        return found

    def suggest(
        self, target: Any = None, *, conditions: Any = None, pending: Any = ()
    ) -> Suggestion:
        """Return what ``ask`` does, with all that is known of it.

        ``pending`` lists inputs that wait for their results; it then chooses another, if it can.
        """
        lab = self._lab
        if target is not None:
            target = lab.listed("target", target, self.operating_point)
            target = checked("target", target, self.start.shape).clip(*self.box)
        choice, worst = self._choose(target, lab.read(conditions), pending)
        u, names = choice.input[: len(self.start)].copy(), self.function_names + lab.names
        band = self._functions.signed(self._engine.band(choice.input[None]))[:, 0]
        known = choice.on_trust, band[0], band[1:], choice.held_back
        change = float(worst[0] * self._functions.signs[0])
        culprits = tuple(names[k] for k in choice.culprits)
        facts = u, choice.status, worst[1:], change, choice.gain, self.assurance
        return Suggestion(*facts, *known, culprits)

    def _choose(self, target: Array | None, read: Array, pending: Any = ()) -> tuple[Choice, Array]:
        """Return the next experiment under the conditions ``read``, and its worst cases."""
        lab = self._lab
        if target is not None:
            target = np.concatenate([target, read])
        others = np.array([np.append(lab.applied(u), read) for u in pending])
        others = others.reshape(len(others), lab.room.limits.shape[1])
        found = self._engine.choose(lab.room.under(read), target, self.progress, others)
        if found is None:
            if not lab.room.under(read).holds(start := np.append(self.start, read)):
                raise NoSafeInput(
                    "the start lies outside the narrowed limits, and no other input is known to "
                    "be safe; tell a measurement of one, or reset to another start"
                )
            found = Choice(start, "start", on_trust=True), np.zeros(len(self.function_names))
        if lab.room.loose:
            self._asked.add(found[0].input[: len(self.start)].tobytes())
        return found

    def tell(
        self,
        u: Any,
        objective: Any,
        constraints: Any = (),
        *,
        conditions: Any = None,
        late: int = 0,
        read_back: bool | None = None,
    ) -> None:
        """Record an experiment at any input within the first limits, asked for or not.

        A reading is a number, ``AtMost(x)``, ``AtLeast(x)``, or None or NaN if it is missing. What
        was measured is used. A run with no reading at all is lost, and the next stays within half
        its distance of the operating point.

        Args:
            late: The experiments told since this one ran. It matters only under drift.
            read_back: Under ``setting_error``: whether ``u`` is where the valves landed, and not
                their setting. By default it is, unless it equals an input that was asked for.
        """
        lab, functions = self._lab, self._functions
        u, read = lab.applied(u), lab.read(conditions)
        readings = to_readings(objective, constraints, functions.count)
        if functions.count is None and np.ndim(constraints) == 0 and np.isfinite(readings).any():
            raise ValueError(
                "the first readings show how many constraints there are, so list them, with None "
                "for each that is missing"
            )
        late = checked_count("late", late, least=0)
        if read_back is None:
            read_back = u.tobytes() not in self._asked
        if functions.count is None and np.isfinite(readings).any():
            self._count_constraints(readings.shape[1] - 1)
        inside = u.clip(*lab.space.box)
        unread = bool(lab.room.loose and (not read_back or (inside != u).any()))
        values = functions.signed(readings[[0, 0, 1]])[1:]
        findings = self._engine.tell(
            np.concatenate([inside, read]), values, late * self.drift, unread
        )
        if self._events is not None:
            first, *rest = saving.told(readings)
            more = {"conditions": read.tolist(), "late": late}
            more = {key: value for key, value in more.items() if value}
            more |= {"read_back": bool(read_back)} if lab.room.loose else {}
            self._events.append(("tell", {"u": u, "objective": first, "constraints": rest, **more}))
        for finding in findings:
            self.watchdog.report(functions.worded(finding))

    def _count_constraints(self, m: int) -> None:
        """Begin again with the number of constraints that the first readings show."""
        lost = [event["u"] for method, event in self._events or [] if method == "tell"]
        self._functions.resolve(m)
        self._engine = self._build()
        self._engine.record.time = len(lost)

    def narrow(self, lower: Any = None, upper: Any = None) -> None:
        """Set new limits, within the first ones. All experiments are kept, those outside too."""
        self._lab.room = self._lab.narrowed(lower, upper)
        self._engine.narrow(self._lab.room)
        if self._events is not None:
            self._events.append(("narrow", {"lower": self.box[0], "upper": self.box[1]}))

    def predict(self, inputs: Any, *, conditions: Any = None) -> Array:
        """Return ``mean, lower, upper`` at rows of inputs, each as ``(rows, functions)``.

        They are of the true values, objective first. Under ``"learn"`` the bounds are estimates,
        and mean little far from the experiments. What is not known is NaN, or infinite.
        """
        rows = np.atleast_2d(checked("inputs", inputs))
        rows = checked("inputs", rows, (len(rows), len(self.start)))
        for u in rows[((rows < self._lab.space.box[0]) | (rows > self._lab.space.box[1])).any(1)]:
            checked_input("an input", u, *self._lab.space.box)
        rows = np.hstack([rows, np.tile(self._lab.read(conditions), (len(rows), 1))])
        parts = np.array_split(rows, 1 + len(rows) // 1000)
        return self._functions.signed(np.hstack([self._engine.band(part) for part in parts]))

    def intervals(self) -> Array:
        """Return what is proved at the operating point, as ``[end, function, value or slope]``."""
        if not isinstance(self._engine, Certified):
            raise ValueError("intervals() needs bounds, and no conditions; predict() gives bands")
        belief, knowledge = self._engine.search.belief, self._engine.search.knowledge
        ends = belief.box() * knowledge.scales[:, None]
        ends[:, :, 0] += belief.origin
        ends[:, 0] = np.sort(ends[:, 0] * self._functions.signs[0], axis=0)
        return ends / np.append(1.0, knowledge.width)

    def region(self) -> Callable[[Array], Array]:
        """Return a function that is negative at the inputs that pass the check, for pictures."""
        return self._engine.region()
