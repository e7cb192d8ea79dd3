"""How the wrapper reaches a plant: our own environment, or another party's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from ..arrays import Array, checked, checked_box, checked_input
from ..problems.bounds import Bounds
from ..problems.measurement import Measurement, to_table
from ..problems.noise import as_noise, per_function
from ..problems.problem import Problem, require_bounds
from .env import ActionChanged, RTOEnv

Step = tuple[Any, Any, bool, bool, dict[str, Any]]
_OR_THE_PLANT = (
    ". If the plant itself rounds to float32, give it a float32 action space; if it limits or "
    "misses its input, tell an Optimizer the input that was applied"
)


def layers(env: gym.Env) -> list[gym.Env]:
    """Return an environment's wrappers from the outside in, and then the environment itself."""
    return [env, *layers(env.env)] if isinstance(env, gym.Wrapper) else [env]


class OwnPlant:
    """An :class:`RTOEnv`. It takes the certified float64 input itself, beside the action."""

    float32 = False

    def __init__(self, env: gym.Env, plant: RTOEnv, bounds: Bounds | str | None) -> None:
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
        self.plant, self.gradients = plant, plant.gradients
        keeps = bounds is None or isinstance(bounds, str)
        self.problem = plant.problem if keeps else plant.problem.with_bounds(cast(Bounds, bounds))
        self.bounds = bounds if isinstance(bounds, str) else self.problem.bounds
        self.action_space = plant.action_space
        self.noise, self.drift = plant.sensor.noise, plant.sensor.drift
        self.to_input, self.to_action = plant.codec.to_input, plant.codec.to_action

    def first(self, info: dict[str, Any]) -> tuple[Array, Array]:
        """Return the input and packed measurement that an episode starts from."""
        return self.plant.input, self.plant.table

    def apply(self, env: gym.Env, u: Array) -> tuple[Step, Array, Array]:
        """Step ``env`` to ``u``; return its result, the input reached, and the measurement."""
        action, plant = self.to_action(u), self.plant
        plant.expected = action.copy(), u
        try:
            return env.step(action), plant.input, plant.table
        finally:
            plant.expected = None


@dataclass(frozen=True)
class _Reported:
    """Stands in for ``measure`` where only the other party's environment can run experiments."""

    first: Measurement

    def __call__(self, u: Array) -> Measurement:
        return self.first


class OtherPlant:
    """Another party's environment, whose action is the input and whose info has the measurement."""

    plant = None

    def __init__(
        self,
        env: gym.Env,
        bounds: Bounds | str | None,
        read: Callable[[dict[str, Any]], Measurement] | None,
        start: Any,
        noise: Any,
        drift: Any,
    ) -> None:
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
        self.box = np.stack(checked_box(space.low, space.high))
        self.bounds, self.action_space = bounds, space
        self.float32, self.read = space.dtype == np.float32, read
        self.start = None if start is None else checked_input("start", start, *self.box)
        self.noise, self.drift = noise, drift  # under "learn", the first reading gives their sizes
        if not isinstance(bounds, str):
            functions = 1 + require_bounds(bounds, len(space.low)).n_constraints
            self.noise = as_noise(noise, functions, None)
            self.drift = per_function("drift", drift, functions, None)
        # They are used if the first measurement has them.
        self.gradients = noise is None and drift is None and not isinstance(bounds, str)
        self.problem: Any = None
        for share in (0.3, 0.8):
            self._rehearse(env, self.box[0] + share * (self.box[1] - self.box[0]))

    def to_input(self, action: Any, out: Array | None = None) -> Array:
        low, high = self.box
        return checked("action", action, low.shape).clip(low, high, out=out)

    def to_action(self, u: Array) -> Array:
        return u.astype(self.action_space.dtype)

    def first(self, info: dict[str, Any]) -> tuple[Array, Array]:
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
            seen = Measurement.from_table(self._table(measurement))
            bounds = None if isinstance(self.bounds, str) else self.bounds
            self.problem = Problem(_Reported(seen), self.box[0], self.box[1], u, bounds)
        return u, self._table(measurement)

    def apply(self, env: gym.Env, u: Array) -> tuple[Step, Array, Array]:
        self._rehearse(env, u)
        action = self.to_action(u)
        result = env.step(action.copy())
        measurement = self.read(result[4])
        if (reached := self._reported(measurement, result[4])) is not None:
            self._compare(action, reached, _OR_THE_PLANT)
        return result, self._in_box(action), self._table(measurement)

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
