"""All that a user states of a plant. Every route builds one, and hands it down whole."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array, checked, checked_input, checked_names, checked_number, refuse, to_array
from ...problems.actuator import Actuator
from ...problems.bounds import Bounds
from ...problems.family import require_model
from ...problems.noise import Noise, as_noise, per_function
from ...problems.problem import Problem, function_names, require_bounds
from ...problems.space import InputSpace
from .domain import Domain

ESTIMATE = "estimate"  # as the noise: it is to be found from repeats
_OF_INPUTS = "max_step", "linear", "log", "setting_error", "conditions", "trust_start"
_FLAGS = "maximize", "best_estimate", "strict", "float32", "trust_start"


@dataclass(frozen=True, eq=False)
class Spec:
    """The options of :class:`~scfo_gym.Optimizer`, which explains them, as checked plain data.

    ``bounds`` is None for a simulator whose steps are rehearsed. The properties are what follows
    from the options, with a size for each input or function.
    """

    lower: Any
    upper: Any
    start: Any
    bounds: Any
    _: KW_ONLY
    noise: Any = None
    drift: Any = None
    model: Any = None
    known: Any = None
    max_step: Any = None
    linear: Any = None
    log: Any = None
    setting_error: Any = None
    conditions: Any = None
    names: Any = None
    function_names: Any = None
    maximize: bool = False
    scales: Any = None
    progress: float = 0.25
    best_estimate: bool = False
    strict: bool = False
    resolution: Any = None
    float32: bool = False
    trust_start: bool = True
    risk: Any = None
    leeway: Any = None
    nonlinear: Any = None
    match: float | None = None

    def __post_init__(self) -> None:
        space = self.space
        plain = {
            **dict(zip(("lower", "upper"), space.box, strict=True)),
            **space.options(),
            "start": space.checked("start", self.listed("start", self.start)),
            "known": _checked_known(self.known, self.domain.size),
            "progress": checked_number("progress", self.progress, 0.0, 1.0),
            **{name: bool(getattr(self, name)) for name in _FLAGS},
        }
        for name in OPTIONS:
            if name not in plain and name not in ("bounds", "model", "nonlinear"):
                plain[name] = deepcopy(getattr(self, name))
        vars(self).update(plain)
        require_model(None if isinstance(self.model, Problem) else self.model)
        self._require_fitting_bounds()
        _ = self.errors, self.drifts, self.functions, self.risks, self.leeways  # each may refuse
        self._require_rules(self.start)
        if self.match is not None:
            checked_number("match", self.match, -np.inf)
            if self.maximize:
                raise ValueError("match brings the objective to a value; leave out maximize")

    def _require_rules(self, start: Array) -> None:
        rules = self.domain.curved
        if rules is not None and (past := rules.at(start).max(initial=0.0)) > 0:
            raise ValueError(f"start {start.tolist()} breaks a rule of nonlinear, by {past:.6g}")

    def _require_fitting_bounds(self) -> None:
        bounds, n, size = self.bounds, len(self.start), self.domain.size
        if isinstance(bounds, str) and bounds != "learn":
            raise ValueError(f"bounds must be a Bounds or 'learn', got {bounds!r}")
        if isinstance(bounds, Bounds) and size > n and bounds.n_inputs != size:
            raise ValueError(
                f"bounds have {bounds.n_inputs} columns, but need one for each of the {n} inputs "
                f"and then each of the {size - n} conditions"
            )
        if not (self.learns or bounds is None):
            require_bounds(bounds, size)

    def __getstate__(self) -> dict[str, Any]:
        return self.options()

    def options(self) -> dict[str, Any]:
        """Return what builds it again."""
        return {name: getattr(self, name) for name in OPTIONS}

    @property
    def learns(self) -> bool:
        return isinstance(self.bounds, str)

    @property
    def assurance(self) -> str:
        return assurance_of(self.bounds)

    # The inputs and the conditions.

    @cached_property
    def space(self) -> InputSpace:
        rules = {"log": self.log, "max_step": self.max_step, "linear": self.linear}
        return InputSpace(self.lower, self.upper, **rules)

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The inputs' names."""
        default = [f"u{i + 1}" for i in range(len(self.space.free))]
        names = checked_names("names", self.names, default)
        if len(set(names)) < len(names):
            raise ValueError(f"names must all differ, got {list(names)}")
        return names

    @cached_property
    def condition_limits(self) -> Array:
        if self.conditions is None:
            return np.zeros((2, 0))
        limits = np.atleast_1d(to_array("conditions", self.conditions))
        if len(limits) != 2 or limits.ndim > 2:
            raise ValueError(
                f"conditions must be (low, high), their limits; got {self.conditions!r}"
            )
        low, high = limits = checked("conditions", limits.reshape(2, -1))
        refuse("conditions' low", low, low > high, "must not exceed its high")
        return limits

    @cached_property
    def domain(self) -> Domain:
        """Where experiments may go, before any narrowing."""
        actuator = Actuator(self.space.box, self.resolution, self.float32, self.setting_error)
        return Domain.of(self.space, actuator, self.condition_limits, self.nonlinear)

    def starting(self, start: Any) -> Spec:
        """Return the same spec with another start, which spares checking the rest again."""
        other = object.__new__(Spec)
        vars(other).update(
            vars(self), start=self.space.checked("start", self.listed("start", start))
        )
        self._require_rules(other.start)
        return other

    def listed(self, name: str, value: Any, default: Array | None = None) -> Any:
        """Return an input as a list, if it was given by its names."""
        if not isinstance(value, Mapping):
            return value
        if strangers := [key for key in value if key not in self.inputs]:
            raise ValueError(
                f"{name} names {strangers[0]!r}, but the inputs are {list(self.inputs)}"
            )
        if default is not None:
            return [value.get(key, x) for key, x in zip(self.inputs, default, strict=True)]
        if missing := [key for key in self.inputs if key not in value]:
            raise ValueError(f"{name} lacks the input {missing[0]!r}")
        return [value[key] for key in self.inputs]

    def places(self, option: str, keys: Any) -> list[int]:
        """Return the places of some inputs, which are given by their names or their places."""
        places: dict[Any, int] = {
            **{i: i for i in range(len(self.inputs))},
            **{x: i for i, x in enumerate(self.inputs)},
        }
        keys = [keys] if isinstance(keys, str) else [] if keys is None else list(keys)
        if strangers := [key for key in keys if key not in places]:
            raise ValueError(
                f"{option} names {strangers[0]!r}, but the inputs are {list(self.inputs)}"
            )
        return [places[key] for key in keys]

    def held(self, hold: Any, box: Array) -> dict[int, float]:
        """Return the values that ``hold`` gives, if they can be set within ``box``."""
        if hold is None:
            return {}
        if not isinstance(hold, Mapping):
            raise ValueError(f"hold must map inputs to values, as {{{self.inputs[0]!r}: 2.0}}")
        values = dict(zip(self.places("hold", hold), hold.values(), strict=True))
        u = box.mean(axis=0)
        for i, value in values.items():
            u[i] = values[i] = checked_number(f"hold[{self.inputs[i]!r}]", value, *box[:, i])
        settings = self.domain.actuator.round(u)
        if off := [i for i in values if abs(settings[i] - u[i]) > 1e-6 * np.ptp(box[:, i])]:
            raise ValueError(
                f"{self.inputs[off[0]]} cannot be set to {u[off[0]]:g}; the nearest is "
                f"{settings[off[0]]:g}"
            )
        return {i: float(settings[i]) for i in values}

    def applied(self, value: Any) -> Array:
        """Return an input that was told. A valve may have landed just past a limit."""
        (low, high), error = self.space.box, self.domain.actuator.error
        return checked_input("u", self.listed("u", value), low - error, high + error)

    def read(self, conditions: Any) -> Array:
        """Return the conditions of one experiment."""
        count = self.condition_limits.shape[1]
        if not count:
            if conditions is not None and np.size(conditions):
                raise ValueError("give the Optimizer conditions=(low, high) first, their limits")
            return np.zeros(0)
        if conditions is None:
            raise ValueError(
                f"this optimizer has {count} conditions; pass what they read, as conditions=[...]"
            )
        read = np.atleast_1d(to_array("conditions", conditions))
        return checked_input("conditions", read, *self.condition_limits)

    # The functions: the objective, and then the constraints.

    @cached_property
    def count(self) -> int | None:
        """The number of constraints; None until an option or a reading says."""
        if isinstance(self.bounds, Bounds):
            return self.bounds.n_constraints
        noise = vars(self.noise).values() if isinstance(self.noise, Noise) else [self.noise]
        lists = [x for x in (self.function_names, self.scales, self.drift, *noise) if np.ndim(x)]
        counts = [len(x) - 1 for x in lists if len(x)]
        counts += [len(x) for x in (self.risk, self.leeway) if np.ndim(x)]
        return counts[0] if counts else None

    def counted(self, constraints: int) -> Spec:
        """Return the spec once the first readings have shown how many constraints there are."""
        return replace(self, function_names=function_names(None, None, constraints, self.maximize))

    def about(self, bounds: Bounds, **functions: Any) -> Spec:
        """Return the spec of the same inputs, for other functions, which are minimised."""
        inputs = {name: getattr(self, name) for name in _OF_INPUTS}
        with warnings.catch_warnings():  # it has warned of these inputs once
            warnings.simplefilter("ignore", UserWarning)
            return Spec(self.lower, self.upper, self.start, bounds, **inputs, **functions)

    @cached_property
    def functions(self) -> tuple[str, ...]:
        """The functions' names."""
        default = function_names(None, None, self.count or 0, self.maximize)
        return checked_names("function_names", self.function_names, [*default])

    @cached_property
    def signs(self) -> Array:
        """What turns each function, as it is told, into one that is minimised."""
        return np.append(-1.0 if self.maximize else 1.0, np.ones(self.count or 0))

    @cached_property
    def sizes(self) -> Array | None:
        """The functions' scales, if they were given."""
        if self.scales is None:
            return None
        scales = checked("scales", self.scales, self.signs.shape)
        refuse("scales", scales, scales <= 0, "must be positive")
        return scales

    @property
    def estimates_noise(self) -> bool:
        return isinstance(self.noise, str) and self.noise == ESTIMATE

    @cached_property
    def errors(self) -> Noise:
        """The noise that was given, for the functions as they are minimised."""
        noise = as_noise(None if self.estimates_noise else self.noise, len(self.signs), self.sizes)
        return replace(noise, zero=noise.zero * self.signs)

    @cached_property
    def drifts(self) -> Array:
        return per_function("drift", self.drift, len(self.signs), self.sizes)

    @cached_property
    def risks(self) -> Array | None:
        """The share of experiments that may break each limit."""
        if self.risk is None:
            return None
        risks = checked("risk", self.risk, (self.count or 0,), ())
        refuse("risk", risks, (risks <= 0) | (risks > 0.4), "must be above 0 and at most 0.4")
        return risks + np.zeros(self.count or 0)

    @cached_property
    def leeways(self) -> Array:
        """How far past its limit an experiment may take each function; zero for the objective."""
        given, m = 0.0 if self.leeway is None else self.leeway, self.count or 0
        return np.append(0.0, checked("leeway", given, (m,), (), signed=False) + np.zeros(m))


OPTIONS = tuple(field.name for field in fields(Spec))


def assurance_of(bounds: Bounds | str | None) -> str:
    """Return the assurance of a shield that is told these bounds, ``"learn"``, or nothing."""
    if isinstance(bounds, Bounds):
        return bounds.origin
    return "rehearsed" if bounds is None else "learned"


def _checked_known(known: Any, n: int) -> dict[Any, dict[str, Any]] | None:
    """Return ``known=`` as plain lists, if it is well formed for ``n`` inputs and conditions."""
    if known is None:
        return None
    if not isinstance(known, Mapping) or not all(isinstance(x, Mapping) for x in known.values()):
        raise TypeError(
            "known must map functions to their bounds, such as "
            f"{{'g1': {{'slope': [...], 'curvature': [...]}}}}; got {known!r}"
        )
    shapes: dict[str, Any] = {"slope": [(n,)], "curvature": [(n,), (n, n)]}
    plain: dict[Any, dict[str, Any]] = {name: {} for name in known}
    for name, given in known.items():
        for key, value in given.items():
            if key not in shapes:
                raise ValueError(
                    f"known[{name!r}] has the key {key!r}; use 'slope' and 'curvature'"
                )
            if value is not None:
                label = f"known[{name!r}][{key!r}]"
                plain[name][key] = checked(
                    label, value, *shapes[key], signed=key != "slope"
                ).tolist()
    return plain
