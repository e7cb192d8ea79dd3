"""The connection to another party's environment, whose action is the input."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from ...arrays import Array, checked, checked_box, checked_count, checked_input
from ...problems.family import Family
from ...problems.measurement import Measurement, PlantError, to_readings, to_sigma, to_table
from ...problems.problem import Negated, Problem, require_bounds
from ...problems.space import InputSpace
from ...shields.core.spec import OPTIONS, Spec
from ...shields.interface import AnyShield, Setting
from ...shields.methods import method_for, refuse_unused
from ..codec import Codec
from ..env import OBSERVE, REWARDS, ActionChanged
from ..layers import Report, Transition, layer, layers
from ..penalty import checked_penalty, penalty
from .increments import FIX, Setpoints, Watch
from .reading import FORMS, measured, takes_all

SPACE = "max_step", "linear", "log"
FACTS = "noise", "drift", "names", "function_names", "scales", "maximize", "float32"
EPISODE = "observe", "reward", "horizon", "violation_penalty"  # as our own environments take them
OWN = "own"  # the observation or the reward, as the environment gives it
RESET = (
    ". Its reset must leave the plant within every limit: choose a safe start through its own "
    "arguments or reset(options=...), or loosen the limit in read"
)
_OR_THE_PLANT = (
    ". If the plant itself rounds to float32, give it a float32 action space; if it limits or "
    "misses its input, give max_step or setting_error"
)


@dataclass(frozen=True)
class _Reported:
    """Stands in for ``measure`` where only the other party's environment can run experiments."""

    first: Measurement

    def __call__(self, u: Array) -> Measurement:
        return self.first


class OtherPlant:
    """Reads another party's environment, and shows it as one of ours would be shown.

    It takes from ``options`` those that describe a plant. Its ``problem`` and ``codec`` exist once
    the first reset has been read. For scored runs it stands in for an ``RTOEnv``.
    """

    advice = RESET
    course = simulation = parameters = render_mode = None
    drawn = False
    # The defaults serve the pickles of earlier releases too.
    observe = reward = OWN
    horizon: int | None = None
    violation_penalty: float | str = 0.0
    steps, _whole = 0, False
    _slack: Any = 0.0
    # Each constraint's one value in this episode: infinite until it is read, NaN once it varies.
    _flat: Any = np.nan
    _name = "plant"
    _spec: Spec | None = None
    _watch: Watch | None = None
    _codec: Codec | None = None

    def __init__(self, env: gym.Env, bounds: Any, options: dict[str, Any]) -> None:
        self.read, start = options.pop("read", None), options.pop("start", None)
        self._whole, space = takes_all(self.read), _checked_space(env, bounds, options)
        self.box = np.stack(checked_box(space.low, space.high))
        self.bounds, self.action_space, self._own_space = bounds, space, env.observation_space
        self._name = getattr(env.unwrapped, "plant_name", type(env.unwrapped).__name__)
        self._take_episode(options)
        if (sums := layer(env, Setpoints)) is not None:
            wanted = InputSpace(*self.box, max_step=options.get("max_step")).max_step
            options["max_step"] = np.minimum(wanted, sums.max_step)
            self._slack = 2e-6 * np.abs(self.box).max(axis=0)  # it may add them up in float32
        # They are used if the first measurement has them.
        self.gradients = not ({"noise", "drift"} & set(options) or isinstance(bounds, str))
        stated = {name: x for name, x in options.items() if name in OPTIONS}
        self.space = {name: options.pop(name) for name in SPACE if name in options}
        self.facts = {name: options.pop(name) for name in FACTS if name in options}
        if not (isinstance(bounds, str) or "conditions" in options):
            require_bounds(bounds, len(space.low))
        # Bad options are named now, and not at the first reset, whose input is not known yet.
        stated = {name: x for name, x in stated.items() if name not in ("linear", "nonlinear")}
        self._spec = Spec(self.box[0], self.box[1], self.box[0], bounds, **stated)
        if not self.gradients:
            method_for(self._spec)
        start = self._spec.listed("start", start)
        self.start = None if start is None else self._first_input(start)
        self.problem: Any = None
        for share in (0.3, 0.8):
            self._rehearse(env, self.box[0] + share * (self.box[1] - self.box[0]))
        if self.observe != OWN:  # the size of an observation shows only in a measurement
            self.first(*env.reset())

    def _take_episode(self, options: dict[str, Any]) -> None:
        for name, known in (("observe", OBSERVE), ("reward", REWARDS)):
            if (value := options.pop(name, OWN)) not in (OWN, *known):
                raise ValueError(f"{name} must be one of {(OWN, *known)}, got {value!r}")
            setattr(self, name, value)
        if "horizon" in options:
            self.horizon = checked_count("horizon", options.pop("horizon"))
        self.violation_penalty = checked_penalty(options.pop("violation_penalty", 0.0))

    @property
    def plant(self) -> OtherPlant:
        return self

    @property
    def timed(self) -> bool:
        """Whether the plant changes with each step."""
        return "drift" in self.facts or bool(self._spec and self._spec.condition_limits.size)

    @property
    def codec(self) -> Codec:
        if self._codec is None:
            self._codec = Codec(self.problem, self.gradients and self.observe != "values")
        return self._codec

    @property
    def observation_space(self) -> gym.Space:
        return self._own_space if self.observe == OWN else self.codec.observation_space()

    def setting(self, method: str, options: dict[str, Any]) -> Setting:
        single = self.facts.get("float32") or self.action_space.dtype == np.float32
        facts = {**self.facts, "float32": bool(single)}
        return Setting(self.problem, self.bounds, self.gradients, None, method, facts, options)

    def to_input(self, action: Any, out: Array | None = None) -> Array:
        low, high = self.box
        return checked("action", action, low.shape).clip(low, high, out=out)

    def to_action(self, u: Array) -> Array:
        return u.astype(self.action_space.dtype)

    as_applied = to_action

    # Reading.

    def first(self, observation: Any, info: dict[str, Any]) -> Report:
        """Return the measurement that an episode starts from. A reset gives no reward."""
        try:
            measurement = measured(self.read, self._whole, observation, np.nan, info)
        except KeyError as error:
            raise ValueError(
                f"read found no {error} at the reset, whose info has {list(info)[:12]}; where a "
                "reading is missing, return None for it, as in (None, [None, None])"
            ) from error
        if measurement.input is None and self.start is None:
            raise ValueError(
                "the shield must know the input at reset: return Measurement(..., input=u) from "
                "read, put it in info['input'], or give SCFOWrapper start="
            )
        u = self._first_input(self.start if measurement.input is None else measurement.input)
        if self.problem is None:
            self.gradients &= measurement.gradient is not None
        report = self._report(u, measurement)._replace(fresh=True)
        self._flat = np.nan if self.gradients else np.inf
        self._require_distances(report.table[1:, 0])
        self.problem = self.problem or self._problem(u, report.table)
        self.steps, self._last, self._first = 0, report, float(report.table[0, 0])
        self._watch = None
        if measurement.input is None:
            self._watch = Watch(self.box, observation, report.table[:, 0])
        return report

    def _require_distances(self, constraints: Array) -> None:
        """Refuse a constraint that first reads 0, and name one that was flat until it broke."""
        flat, unread = self._flat, np.isinf(self._flat)
        if (clipped := np.flatnonzero(unread & (constraints == 0))).size:
            raise ValueError(
                f"constraints[{clipped[0]}] reads exactly 0 at the start. If it is given as "
                "max(0, g), return g itself: the shield must see how far each limit is while it "
                "holds. Otherwise the start is infeasible, since it must lie strictly inside"
            )
        if (sudden := np.flatnonzero((flat < 0) & (constraints > 0))).size and self.steps > 1:
            warnings.warn(
                f"constraints[{sudden[0]}] read the same at every input until it broke. If it is "
                "max(0, g) less an allowance, as a cost is, return g itself",
                RuntimeWarning,
                stacklevel=6,
            )
        now = np.where(unread | (constraints == flat), constraints, np.nan)
        self._flat = np.where(np.isnan(constraints), flat, now)

    def _problem(self, u: Array, table: Array) -> Problem:
        """Return what is known of the plant: its box, its names, and the sizes of its start."""
        facts, filled = self.facts, np.where(np.isnan(table), -1.0, table)
        functions = facts.get("function_names") or [None]
        named = {"objective_name": functions[0], "constraint_names": functions[1:] or None}
        named |= {name: facts[name] for name in ("names", "scales", "maximize") if name in facts}
        if isinstance(functions[0], Negated):  # a profit, which is read with its sign turned
            named["maximize"] = True
        bounds = None if isinstance(self.bounds, str) else self.bounds
        if self._spec is not None and (limits := self._spec.condition_limits).size:
            named |= {"family": Family(*limits), "conditions": range(limits.shape[1])}
            bounds = None
        seen = _Reported(Measurement.from_table(filled))
        return Problem(
            seen, self.box[0], self.box[1], u, bounds, name=self._name, **self.space, **named
        )

    def _report(self, u: Array, measurement: Measurement, read_back: bool = False) -> Report:
        spec, sign = self._spec, -1.0 if self.facts.get("maximize") else 1.0
        m = self.problem.n_constraints if self.problem else None if spec is None else spec.count
        if self.gradients and spec is not None and spec.condition_limits.size:
            refuse_unused(["conditions"], "a shield with gradients")
        if self.gradients:
            table = to_table(measurement, len(u), self.bounds.n_constraints)
            table[0] *= sign
            return Report(u, table)
        try:
            ends = to_readings(measurement.objective, measurement.constraints, m)
            sigma = to_sigma(measurement.sigma, ends)
        except ValueError as error:
            raise PlantError(f"the measured {error}") from None
        if m is None and np.isinf(ends).all() and not np.size(measurement.constraints):
            raise PlantError(
                "the first reading must show how many constraints there are; return "
                "(None, [None, ...]) where there is none, or give function_names"
            )
        table = np.where(ends[0] == ends[1], ends[0], np.nan)[:, None]
        table[0] *= sign
        now = then = None
        if spec is not None and spec.condition_limits.size:
            now, then = self._conditions(spec, measurement)
        details = {"ends": ends, "sigma": sigma, "read_back": read_back, "conditions": now}
        return Report(u, table, now, then, details=details)

    def _conditions(self, spec: Spec, measurement: Measurement) -> tuple[Array, Array]:
        """Return this experiment's conditions, and the next one's: the same, unless it says."""
        now, then = measurement.conditions, measurement.next_conditions
        if now is None and self.problem is not None:
            now = self._last.change
        if now is None:
            raise ValueError(
                "with conditions=, each measurement must say what they read: return "
                "Measurement(..., conditions=[...]) from read, or put them in info['conditions']"
            )
        return spec.read(now), spec.read(now if then is None else then)

    def read_again(self) -> Array:
        raise ValueError("another party's environment cannot be read between its steps")

    # Stepping.

    def apply(
        self, env: gym.Env, u: Array, target: Array, shield: AnyShield | None
    ) -> tuple[Transition, Report]:
        """Step ``env`` to ``u``, and return its result and the measurement."""
        try:
            self._rehearse(env, u)
            action = self.to_action(u)
            observation, reward, terminated, truncated, info = env.step(action.copy())
            measurement = measured(self.read, self._whole, observation, reward, info)
            report = self._landed(action, measurement, info.get("turned_back"), shield is not None)
            if shield is not None:
                self._require_distances(report.table[1:, 0])
            if self._watch is not None and shield is not None:
                self._watch.see(action, observation, report.table[:, 0])
        except Exception:
            if shield is not None:
                shield.lose(u)  # their plant may have drifted meanwhile
            raise
        self.steps, self._last = self.steps + 1, report
        truncated = truncated or self.steps >= (self.horizon or np.inf)
        return (observation, self._reward(reward, report), terminated, truncated, info), report

    def _landed(self, action: Array, measurement: Measurement, cut: Any, checked: bool) -> Report:
        """Return a step's report, unless its input is not the one that was ``checked``."""
        sent = self._in_box(action)
        if measurement.input is None:
            return self._report(sent, measurement)
        reached = self._shaped(measurement.input)
        if isinstance(cut, Measurement):
            tried = replace(cut, conditions=measurement.conditions)
            before = [self._report(self._in_box(cut.input), tried)]
            return self._report(self._in_box(reached), measurement)._replace(before=before)
        error = 0.0 if self._spec is None else self._spec.domain.actuator.error
        if checked:
            summed = self.steps == 0 and np.allclose(reached, self._last.input + action)
            advice = f". It seems to add each action to its input. {FIX}" if summed else ""
            self._compare(action, reached, advice or _OR_THE_PLANT, error + self._slack)
        read_back = bool(np.any(error) and (reached != sent).any())  # or it echoes the setting
        return self._report(reached if read_back or not checked else sent, measurement, read_back)

    def _rehearse(self, env: gym.Env, u: Array) -> None:
        """Pass an action through the action wrappers alone, before any plant feels it."""
        arrived = self.to_action(u)
        for each in layers(env):
            if isinstance(each, gym.ActionWrapper):
                arrived = each.action(arrived)
            elif isinstance(each, gym.Wrapper) and each.action_space is not each.env.action_space:
                break  # all inside it is the plant
        self._compare(self.to_action(u), arrived)

    def _compare(self, sent: Array, arrived: Any, advice: str = "", error: Any = 0.0) -> None:
        allowed = error + 4 * np.finfo(sent.dtype).eps * np.abs(self.box).max(axis=0)
        if np.shape(arrived) != sent.shape or not (np.abs(arrived - sent) <= allowed).all():
            raise ActionChanged.between(sent, arrived, advice)

    def _shaped(self, u: Any) -> Array:
        return checked("the reported input", u, self.box[0].shape)

    def _in_box(self, u: Any) -> Array:
        """Return ``u`` in float64; float32 limits may have rounded past a start on the edge."""
        u = self._shaped(u)
        near = np.abs(u - u.clip(*self.box)) <= 1e-7 * np.abs(u)
        return checked_input("the input", np.where(near, u.clip(*self.box), u), *self.box)

    def _first_input(self, u: Any) -> Array:
        u = checked("start", u, self.box[0].shape)
        try:
            return self._in_box(u)
        except ValueError as error:
            around_zero = (self.box[0] * self.box[1] < 0).all()
            hint = f". Are its actions increments? {FIX}" if around_zero else ""
            raise ValueError(f"at the start, {error}{hint}") from None

    # Showing.

    def _cost(self, report: Report) -> float:
        values = report.details["ends"][0, 1:] if report.details else report.table[1:, 0]
        return float((np.maximum(values, 0.0) / self.problem.scales[1:]).sum())

    def _reward(self, own: Any, report: Report) -> Any:
        if self.reward != OWN:
            if np.isnan(self._first):
                self._first = float(report.table[0, 0])
            level = self._first if self.reward == "gain" else self.codec.reference
            own = float(np.nan_to_num((level - report.table[0, 0]) / self.problem.scales[0]))
        if self.violation_penalty and (cost := self._cost(report)):
            return own - float(penalty(self.violation_penalty, own, cost, 0.0))
        return own

    def shown(self, observation: Any, shield: AnyShield | None) -> Any:
        """Return what the agent sees."""
        return observation if self.observe == OWN else self.coded(shield)

    def coded(self, shield: AnyShield | None) -> np.ndarray:
        """Return the observation that one of our own environments would give."""
        codec, (u, table, now, then, *_) = self.codec, self._last
        if self.observe == "values" and shield is not None and (point := shield.operating()):
            u, table = point[0], point[1][:, None]
        table = table if codec.gradients else table[:, :1]
        blank = np.append(codec.reference, np.zeros(len(table) - 1))[:, None]
        table = np.where(np.isfinite(table), table, blank)
        observation = codec.observe(u.clip(*self.box), table, codec.reference)[0]
        if then is not None and now is not None:
            codec.show_conditions(observation, then, then - now)
        return observation

    def described(self, info: dict[str, Any], report: Report) -> dict[str, Any]:
        """Return ``info`` with the keys of our own environments. Its own keys keep their values."""
        table, found = report.table, {"input": report.input.copy(), **info}
        found.pop("turned_back", None)  # it was for the shield, and no tensor can hold it
        ours = {"objective": float(table[0, 0]), "constraints": table[1:, 0].copy()}
        ours["cost"] = self._cost(report)
        if report.conditions is not None:
            ours |= {"conditions": report.conditions, "next_conditions": report.change}
        alike = self.read is None and not self.facts.get("maximize")
        for key, value in ours.items():
            taken = key in info and not (alike and key != "cost")
            found[f"scfo_{key}" if taken else key] = value
        return found


def _checked_space(env: gym.Env, bounds: Any, options: dict[str, Any]) -> Box:
    """Return the action space, if the shield can serve the environment."""
    if bounds is None:
        raise ValueError(
            f"{env.unwrapped} is no RTOEnv, so SCFOWrapper needs bounds=Bounds(...) or "
            f"bounds='learn', and a function {FORMS} that returns (objective, constraints)"
        )
    space = env.action_space
    if not (isinstance(space, Box) and space.is_bounded() and space.dtype in ("f4", "f8")):
        raise ValueError(f"the action space must be a bounded Box of floats, got {space}")
    if len(space.shape) != 1:
        raise ValueError(f"the action must be one row of inputs, but has the shape {space.shape}")
    if layer(env, gym.wrappers.Autoreset):
        raise ValueError("the shield must see each reset; put Autoreset outside SCFOWrapper")
    if options.get("model") is True:
        raise ValueError("model=True needs a problem that has a model; give model= a function")
    if layer(env, gym.wrappers.MaxAndSkipObservation) and "drift" in options:
        raise ActionChanged.repeated()
    return space
