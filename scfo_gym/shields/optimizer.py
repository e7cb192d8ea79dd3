"""Ask and tell: the shield for a plant that returns only values, with bounds or without."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array, checked, checked_count, checked_input, checked_number, widths
from ..pickling import Versioned
from ..problems.actuator import Actuator
from ..problems.bounds import Bounds
from ..problems.measurement import to_readings
from ..problems.space import InputSpace
from . import saving
from .contradictions import Contradiction, Watchdog
from .engines import Certified, Learned
from .functions import MAX_CONSTRAINTS, MAX_INPUTS, Functions
from .interface import NoSafeInput, Proposal, Setting, assurance_of, require_safe_rounding
from .laboratory import Laboratory
from .suggestion import Choice, Suggestion

__all__ = ["MAX_CONSTRAINTS", "MAX_INPUTS", "NoSafeInput", "Optimizer", "Suggestion"]


class Optimizer(Versioned):
    """Improve a plant one experiment at a time, from its values alone.

    ``ask`` and ``suggest`` change nothing, and depend only on what was told, in order. So telling
    a new optimizer the same experiments gives the same suggestion. All is in plant units.

    Args:
        lower: The inputs' lower limits.
        upper: Their upper limits.
        start: An input known to be strictly feasible. It may lie on a rule of ``linear``.
        bounds: What is known of the derivatives, or ``"learn"``. A learned bound is a statistical
            estimate, and never a certificate. A reading that it did not foresee is listed in
            ``contradictions``, and warned of as a ``SurpriseWarning``.
        noise: Hard bounds on the measurements' errors, objective first, or a ``Noise``. Under
            ``"learn"``, ``"estimate"`` repeats the start to estimate it, and None takes the
            readings as exact until they look noisy, and then repeats one to see.
        drift: The most that each function changes from one experiment to the next.
        model: Under ``"learn"``: ``u -> (objective, constraints)``, or ``(u, conditions) -> ...``.
            It may be wrong; the plant's difference from it is what gets learned.
        known: Under ``"learn"``: bounds on some functions, by their names, such as
            ``{"g1": {"slope": [...], "curvature": [...]}}``. A constraint needs ``slope``, and is
            then kept for certain. The objective needs ``curvature``, which narrows its band.
        max_step: The most that each input may move between experiments; see
            :class:`~scfo_gym.InputSpace`, as for the known rules ``linear``, and for ``log``.
        setting_error: The most that each input lands from its setting. Tell where it landed.
        conditions: ``(low, high)``, the limits of what is measured but not chosen. Bounds then
            have a column for each condition, after those of the inputs.
        names: Of the inputs. An input may then be given as a dictionary.
        function_names: For messages, objective first.
        maximize: The objective is told as a profit. Bounds are those of its negative.
        scales: The functions' typical sizes; by default they come from the bounds.
        progress: The share of the best decrease that a step towards a target must earn.
        best_estimate: Where no decrease can be certified, move on a best estimate of one. The
            step is still certified feasible, and has the status ``"estimate"``.
        strict: Raise ``BoundsError`` when a measurement contradicts the bounds, and do not warn.
        resolution: The actuators' steps. New inputs are multiples of them, checked as such.
        float32: Check inputs after rounding them to float32.
        trust_start: If false, the start's readings count like any others, and nothing rests on
            its being feasible. That is for a log whose limits have changed since it began.

    Example:
        >>> optimizer = Optimizer([0], [3], start=[0.5], bounds="learn")
        >>> for _ in range(15):
        ...     (u,) = optimizer.ask()
        ...     optimizer.tell([u], objective=(u - 3) ** 2, constraints=[u - 2])
        >>> optimizer.operating_point.round(2).tolist(), optimizer.assurance
        ([2.0], 'learned')
    """

    compiled, may_give_up, trust_start = False, True, True
    _read: Array | None = None  # in an environment: the conditions, if they change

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
        lab, read = self._lab, self._lab.read(conditions)
        if target is not None:
            target = lab.listed("target", target, self.operating_point)
            target = np.append(
                np.clip(checked("target", target, self.start.shape), *self.box), read
            )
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
        choice, worst = found
        u, names = choice.input[: len(self.start)].copy(), self.function_names + lab.names
        if lab.room.error.any():
            self._asked.add(u.tobytes())
        band = self._functions.signed(self._engine.band(choice.input[None]))[:, 0]
        known = choice.on_trust, band[0], band[1:], choice.held_back
        change = float(worst[0] * self._functions.signs[0])
        culprits = tuple(names[k] for k in choice.culprits)
        facts = u, choice.status, worst[1:], change, choice.gain, self.assurance
        return Suggestion(*facts, *known, culprits)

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
        late = checked_count("late", late, least=0)
        if read_back is None:
            read_back = u.tobytes() not in self._asked
        if functions.count is None and np.isfinite(readings).any():
            self._count_constraints(readings.shape[1] - 1)
        inside = np.clip(u, *lab.space.box)
        unread = bool(lab.room.error.any() and (not read_back or (inside != u).any()))
        values = functions.signed(np.stack([readings[0], *readings]))[1:]
        findings = self._engine.tell(np.append(inside, read), values, late * self.drift, unread)
        if self._events is not None:
            first, *rest = saving.told(readings)
            more = {"conditions": read.tolist(), "late": late}
            more = {key: value for key, value in more.items() if value}
            more |= {"read_back": bool(read_back)} if lab.room.error.any() else {}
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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the options and all experiments as JSON. A crash leaves the old file whole."""
        if self._events is None:
            raise ValueError(
                "this optimizer was pickled by a release that kept no list of its experiments, "
                "so it can only be pickled again; tell them to a new Optimizer to save them"
            )
        lab, actuator = self._lab, self._lab.room.actuator
        options = {
            **dict(zip(("lower", "upper", "start"), (*lab.space.box, self.start), strict=True)),
            **self._functions.options,
            **lab.space.options(),
            "setting_error": actuator.error,
            "conditions": lab.conditions if lab.conditions.size else None,
            "names": lab.names if self._named else None,
            "progress": self.progress,
            "best_estimate": self.best_estimate,
            "strict": self.watchdog.strict,
            "trust_start": self.trust_start,
            "resolution": actuator.steps,
            "float32": actuator.float32,
        }
        saving.write(path, options, self._events)

    @classmethod
    def load(cls, path: str | os.PathLike[str], **options: Any) -> Optimizer:
        """Return the optimizer that ``save`` wrote, which suggests what the saved one would.

        ``options`` replace the saved ones. A ``model`` is code, so it must be given again.
        """
        options, events = saving.read(path, options)
        try:
            optimizer = cls(**options)
            with optimizer.watchdog.quiet():
                for method, arguments in events:
                    getattr(optimizer, method)(**arguments)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{path} cannot be loaded: {error}") from None
        return optimizer

    # What follows makes it a shield for an environment: see AnyShield.

    @classmethod
    def serve(cls, setting: Setting) -> Optimizer | None:
        problem, bounds = setting.problem, setting.bounds
        learn = isinstance(bounds, str)
        if bounds is None or setting.method not in ("auto", "learned" if learn else "certified"):
            return None
        if setting.conditions is not None and not learn:
            raise ValueError(
                "from values alone, a problem's bounds do not say how far a change of conditions "
                "moves the plant; pass bounds='learn', or change=0"
            )
        return cls(
            problem.lower,
            problem.upper,
            problem.start,
            bounds,
            noise=setting.noise,
            drift=setting.drift,
            scales=None if learn else problem.scales,
            function_names=problem.function_names,
            progress=setting.progress,
            strict=setting.strict,
            best_estimate=setting.best_estimate,
            float32=setting.float32,
            conditions=setting.conditions,
            model=setting.model,
            **problem.space.options(),
        )

    def change(self, conditions: Array, read_again: Callable[[], Array]) -> None:
        self._read = conditions

    def operating(self) -> tuple[Array, Array] | None:
        """Return the operating point and its mean readings, minimised; None before any reading."""
        if (centre := self._engine.centre) is None:
            return None
        site = self._engine.record.find(centre)
        values = self._engine.record.means(np.array([site or 0]))[0]
        if site is None or np.isnan(values).any():
            values = np.fmin(
                values if site is not None else np.nan, self._engine.band(centre[None])[0, 0]
            )
        return self.operating_point, values

    def begin(self, u: Array, table: Array, conditions: Array | None = None) -> None:
        self._read = conditions if self._lab.conditions.size else None
        self.reset(u)
        self.observe(u, table)

    def propose(self, target: Array | None) -> Proposal:
        advice, bounds = self.suggest(target, conditions=self._read), self._functions.bounds
        u = advice.input
        single = self._lab.room.actuator.float32
        if isinstance(bounds, Bounds) and single and advice.status != "retreat":
            require_safe_rounding(u, advice.worst_case, bounds.lipschitz)
        distance = 0.0 if target is None else np.linalg.norm((u - target) / widths(*self.box))
        return Proposal(u, advice.status, advice.gain, float(distance))

    def observe(self, u: Array, table: Array) -> None:
        self.tell(u, table[0, 0], table[1:, 0], conditions=self._read)

    def lose(self, u: Array) -> None:
        self.tell(u, None, conditions=self._read)

    def notes(self, status: str) -> dict[str, Any]:
        return {"probe": status == "probe", "operating_point": self.operating_point}
