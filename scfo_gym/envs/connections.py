"""How the wrapper reaches a plant: our own environment, or another party's. They answer alike."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from ..arrays import Array, checked, checked_box, checked_input
from ..problems.bounds import Bounds
from ..problems.family import negated
from ..problems.measurement import Measurement, to_table
from ..problems.problem import Problem, require_bounds
from ..shields.core.spec import OPTIONS, Spec
from ..shields.interface import AnyShield, Setting
from ..shields.methods import method_for
from .env import ActionChanged, Order, RTOEnv

Transition = tuple[Any, Any, bool, bool, dict[str, Any]]
SPACE = "max_step", "linear", "log"
# The options that describe another party's plant. One of ours says all that itself.
THEIRS = ["read", "start", "noise", "drift", *SPACE, "conditions", "maximize", "float32", "scales"]
THEIRS += ["names", "function_names", "setting_error"]
_OR_THE_PLANT = (
    ". If the plant itself rounds to float32, give it a float32 action space; if it limits or "
    "misses its input, tell an Optimizer the input that was applied"
)


class Report(NamedTuple):
    """What a reset or a step measured.

    Attributes:
        conditions: Those that it ran under, and ``change`` the next one's, if they differ.
        fresh: Whether the plant was reset.
    """

    input: Array
    table: Array
    conditions: Array | None = None
    change: Array | None = None
    fresh: bool = False


def layers(env: gym.Env) -> list[gym.Env]:
    """Return an environment's wrappers from the outside in, and then the environment itself."""
    return [env, *layers(env.env)] if isinstance(env, gym.Wrapper) else [env]


def connect(env: gym.Env, bounds: Any, options: dict[str, Any]) -> OwnPlant | OtherPlant:
    """Return the connection to ``env``. It takes from ``options`` those that describe a plant."""
    if isinstance(plant := env.unwrapped, RTOEnv):
        return OwnPlant(env, plant, bounds, options)
    return OtherPlant(env, bounds, options)


class OwnPlant:
    """An :class:`RTOEnv`. It takes the checked float64 input itself, beside the action."""

    def __init__(self, env: gym.Env, plant: RTOEnv, bounds: Any, options: dict[str, Any]) -> None:
        if given := [name for name in THEIRS if name in options]:
            raise ValueError(
                f"{given[0]}= describes another party's environment; an RTOEnv needs no read, "
                "takes start, noise and drift through gym.make, and has the rest from its Problem"
            )
        space = env.action_space
        # ClipAction's space is unbounded, and it leaves a certified action as it is.
        if space != plant.action_space and (not isinstance(space, Box) or space.is_bounded()):
            raise ActionChanged(
                f"a wrapper between the shield and the plant changes the action space to {space}; "
                "put that wrapper outside SCFOWrapper"
            )
        changed = any(isinstance(layer, gym.ObservationWrapper) for layer in layers(env))
        changed |= env.observation_space != plant.observation_space
        if changed and plant.observe == "values" and not plant.gradients:
            raise ValueError(
                "with observe='values', the shield shows its operating point; put wrappers that "
                "change observations outside SCFOWrapper"
            )
        self.plant = plant
        keeps = bounds is None or isinstance(bounds, str)
        self.problem = plant.problem if keeps else plant.problem.with_bounds(cast(Bounds, bounds))
        self.bounds = bounds if isinstance(bounds, str) else self.problem.bounds
        self.action_space = plant.action_space
        self.to_input, self.to_action = plant.codec.to_input, plant.codec.to_action

    def setting(self, method: str, options: dict[str, Any]) -> Setting:
        plant, problem, sensor = self.plant, self.problem, self.plant.sensor
        facts: dict[str, Any] = {} if isinstance(self.bounds, str) else {"scales": problem.scales}
        if not sensor.perfect:
            facts |= {"noise": sensor.noise, "drift": sensor.drift}
        if plant.course is not None and plant.course.moves:
            facts["conditions"] = plant.course.conditions.limits
            if isinstance(self.bounds, Bounds) and not plant.gradients and method != "rehearsed":
                raise ValueError(
                    "from values alone, a problem's bounds do not say how far a change of "
                    "conditions moves the plant; pass bounds='learn', or change=0"
                )
        if (model := options.get("model")) is True:
            if not (problem.model and isinstance(self.bounds, str)):
                raise ValueError("model=True needs bounds='learn', and a problem that has a model")
            options = {**options, "model": plant.modelled}
        elif model is not None and problem.maximize:
            options = {**options, "model": negated(model)}
        simulation = plant.simulate if problem.simulator else None
        return Setting(problem, self.bounds, plant.gradients, simulation, method, facts, options)

    def first(self, observation: Any, info: dict[str, Any]) -> Report:
        """Return the measurement that an episode starts from."""
        return self._report(info, fresh=True)

    def apply(
        self, env: gym.Env, u: Array, target: Array, shield: AnyShield
    ) -> tuple[Transition, Report]:
        """Step ``env`` to ``u``, and return its result and the measurement."""
        action, plant, steps = self.to_action(u), self.plant, self.plant.steps
        overlay = plant.render_mode and (target.copy(), shield.region())
        plant.order = Order(action.copy(), u, steps, overlay)
        try:
            result = env.step(action)
        finally:
            plant.order = None
        if plant.steps == steps != 0 and plant.timed:
            raise ActionChanged.repeated()
        return result, self._report(result[4], fresh=plant.steps == 0)

    def _report(self, info: dict[str, Any], fresh: bool) -> Report:
        plant = self.plant
        table = plant.table
        if plant.gradients and table.shape[1] == 1 and isinstance(self.bounds, Bounds):
            table = plant.gradients_here()  # a simulator gives them only on request
        if plant.course is None:
            return Report(plant.input, table, None, None, fresh)
        now, then = info["conditions"], info["next_conditions"]
        return Report(plant.input, table, now, then.copy() if (now != then).any() else None, fresh)

    def read_again(self) -> Array:
        return self.plant.read_again()

    def shown(self, observation: Any, shield: AnyShield) -> Any:
        """Return what the agent sees: under ``observe="values"``, the operating point."""
        if self.plant.observe == "values" and (point := shield.operating()):
            return self.plant.observation_of(*point)
        return observation


@dataclass(frozen=True)
class _Reported:
    """Stands in for ``measure`` where only the other party's environment can run experiments."""

    first: Measurement

    def __call__(self, u: Array) -> Measurement:
        return self.first


class OtherPlant:
    """Another party's environment, whose action is the input and whose info has the measurement."""

    def __init__(self, env: gym.Env, bounds: Any, options: dict[str, Any]) -> None:
        read, start = options.pop("read", None), options.pop("start", None)
        if bounds is None or not callable(read):
            raise ValueError(
                f"{env.unwrapped} is no RTOEnv, so SCFOWrapper needs bounds=Bounds(...) or "
                "bounds='learn', and read=, a function info -> Measurement"
            )
        space = env.action_space
        if not (isinstance(space, Box) and space.is_bounded() and space.dtype in ("f4", "f8")):
            raise ValueError(f"the action space must be a bounded Box of floats, got {space}")
        if any(isinstance(layer, gym.wrappers.Autoreset) for layer in layers(env)):
            raise ValueError("the shield must see each reset; put Autoreset outside SCFOWrapper")
        if options.get("model") is True:
            raise ValueError("model=True needs a problem that has a model; give model= a function")
        skips = any(isinstance(x, gym.wrappers.MaxAndSkipObservation) for x in layers(env))
        if skips and "drift" in options:
            raise ActionChanged.repeated()
        self.box = np.stack(checked_box(space.low, space.high))
        self.bounds, self.action_space, self.read = bounds, space, read
        self.start = None if start is None else checked_input("start", start, *self.box)
        self.space: dict[str, Any] = {name: options.pop(name) for name in SPACE if name in options}
        self.facts: dict[str, Any] = {
            name: options.pop(name) for name in ("noise", "drift") if name in options
        }
        # They are used if the first measurement has them.
        self.gradients = not (self.facts or isinstance(bounds, str))
        if not isinstance(bounds, str):
            require_bounds(bounds, len(space.low))
        if not self.gradients:  # bad options are named now, and not at the first reset
            stated = {k: x for k, x in {**options, **self.facts}.items() if k in OPTIONS}
            method_for(Spec(self.box[0], self.box[1], self.box[0], bounds, **stated))
        self.problem: Any = None
        for share in (0.3, 0.8):
            self._rehearse(env, self.box[0] + share * (self.box[1] - self.box[0]))

    def setting(self, method: str, options: dict[str, Any]) -> Setting:
        facts = {**self.facts, "float32": self.action_space.dtype == np.float32}
        return Setting(self.problem, self.bounds, self.gradients, None, method, facts, options)

    def to_input(self, action: Any, out: Array | None = None) -> Array:
        low, high = self.box
        return checked("action", action, low.shape).clip(low, high, out=out)

    def to_action(self, u: Array) -> Array:
        return u.astype(self.action_space.dtype)

    def first(self, observation: Any, info: dict[str, Any]) -> Report:
        measurement = self.read(info)
        u = self._reported(measurement, info)
        if u is None and self.start is None:
            raise ValueError(
                "the shield must know the input at reset: return Measurement(..., input=u) from "
                "read, put it in info['input'], or give SCFOWrapper start="
            )
        u = self._in_box(self.start if u is None else u)
        if self.problem is None:
            self.gradients &= getattr(measurement, "gradient", None) is not None
            seen = _Reported(Measurement.from_table(self._table(measurement)))
            bounds = None if isinstance(self.bounds, str) else self.bounds
            self.problem = Problem(seen, self.box[0], self.box[1], u, bounds, **self.space)
        return Report(u, self._table(measurement), fresh=True)

    def apply(
        self, env: gym.Env, u: Array, target: Array, shield: AnyShield
    ) -> tuple[Transition, Report]:
        try:
            self._rehearse(env, u)
            action = self.to_action(u)
            result = env.step(action.copy())
            measurement = self.read(result[4])
            if (reached := self._reported(measurement, result[4])) is not None:
                self._compare(action, reached, _OR_THE_PLANT)
            return result, Report(self._in_box(action), self._table(measurement))
        except Exception:
            shield.lose(u)  # their plant may have drifted meanwhile
            raise

    def read_again(self) -> Array:
        raise ValueError("another party's environment cannot be read between its steps")

    def shown(self, observation: Any, shield: AnyShield) -> Any:
        return observation

    def _rehearse(self, env: gym.Env, u: Array) -> None:
        """Pass an action through the action wrappers alone, before any plant feels it."""
        arrived = self.to_action(u)
        for layer in layers(env):
            if isinstance(layer, gym.ActionWrapper):
                arrived = layer.action(arrived)
        self._compare(self.to_action(u), arrived)

    def _compare(self, sent: Array, arrived: Any, advice: str = "") -> None:
        rounding = 4 * np.finfo(sent.dtype).eps * np.abs(self.box).max(axis=0)
        if np.shape(arrived) != sent.shape or not (np.abs(arrived - sent) <= rounding).all():
            raise ActionChanged.between(sent, arrived, advice)

    def _reported(self, measurement: Measurement, info: dict[str, Any]) -> Array | None:
        u = getattr(measurement, "input", None)
        u = info.get("input") if u is None else u
        return None if u is None else checked("the reported input", u, self.box[0].shape)

    def _in_box(self, u: Any) -> Array:
        """Return ``u`` in float64; float32 limits may have rounded past a start on the edge."""
        u = np.array(u, np.float64)
        near = np.abs(u - u.clip(*self.box)) <= 1e-7 * np.abs(u)
        return checked_input("the input", np.where(near, u.clip(*self.box), u), *self.box)

    def _table(self, measurement: Measurement) -> Array:
        known = self.problem if isinstance(self.bounds, str) else self.bounds
        m = known.n_constraints if known else np.size(getattr(measurement, "constraints", ()))
        return to_table(measurement, self.box.shape[1], m, self.gradients)
