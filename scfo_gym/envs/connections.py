"""How the wrapper reaches a plant: our own environment, or another party's. They answer alike."""

from __future__ import annotations

from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from ..arrays import Array
from ..problems.bounds import Bounds
from ..problems.family import negated
from ..problems.problem import Problem
from ..shields.interface import AnyShield, Setting
from .env import ActionChanged, Order, RTOEnv
from .layers import Report, Transition, layers
from .outside.link import EPISODE, FACTS, SPACE, OtherPlant, _Reported

__all__ = ["THEIRS", "OtherPlant", "OwnPlant", "_Reported", "connect"]  # pickles name them here

# The options that describe another party's plant. One of ours says all that itself.
THEIRS = ["read", "start", *FACTS, *SPACE, *EPISODE, "conditions", "setting_error"]


def connect(env: gym.Env, bounds: Any, options: dict[str, Any]) -> OwnPlant | OtherPlant:
    """Return the connection to ``env``. It takes from ``options`` those that describe a plant."""
    if isinstance(plant := env.unwrapped, RTOEnv):
        return OwnPlant(env, plant, bounds, options)
    return OtherPlant(env, bounds, options)


class OwnPlant:
    """An :class:`RTOEnv`. It takes the checked float64 input itself, beside the action."""

    advice = ""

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
        same = not (plant.randomize or plant.sensor.drift.any())
        if options.get("remember") and not (same and (plant.course is None or plant.course.moves)):
            raise ValueError(
                "remember=True needs a plant that stays the same, but this one is drawn anew at "
                "each reset, or its drift or conditions are; leave out one of the two"
            )
        self.plant, self.observation_space = plant, env.observation_space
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
        if options.get("model") == "family":  # a word, so that it survives in a spec
            if problem.family is None:
                raise ValueError(f"model='family' needs a parameter_range; {problem.name} has none")
            options = {**options, "model": problem}
        if (model := options.get("model")) is True:
            if not (problem.model and isinstance(self.bounds, str)):
                raise ValueError("model=True needs bounds='learn', and a problem that has a model")
            options = {**options, "model": plant.modelled}
        elif isinstance(model, Problem):
            if model.conditions and plant.course is not None and isinstance(self.bounds, str):
                facts["conditions"] = plant.course.conditions.limits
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
        plant = self.plant
        overlay = plant.render_mode and (target.copy(), shield.region())
        if env is plant and plant.steps_itself:
            plant.overlay = overlay  # nothing lies in between that could change the action
            result = plant.experiment(u)
            return result, self._report(result[4], False)
        action, steps = self.to_action(u), plant.steps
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

    def as_applied(self, u: Array) -> np.ndarray:
        return self.plant.codec.to_float32_action(u)

    def described(self, info: dict[str, Any], report: Report) -> dict[str, Any]:
        return info
