"""An environment in place of a problem, so that all which takes a plant takes that too."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from ..problems.problem import Problem
from .env import RTOEnv
from .layers import Transition, layer, layers
from .outside.link import EPISODE, FACTS, SPACE, OtherPlant
from .steering import Steering
from .wrapper import SCFOWrapper

Source = gym.Env | str | Callable[[], gym.Env]
_OF_A_RUN = "shield", "steer", "numeric_info", "horizon"
_PLANT = {"read", "start", "conditions", "setting_error", *SPACE, *FACTS, *EPISODE}


class Unshielded(gym.Wrapper):
    """Another party's environment with our ``info``, in which each target is applied as it is."""

    shield = None

    def __init__(self, env: gym.Env, bounds: Any = "learn", **options: Any) -> None:
        super().__init__(env)
        given = {k: x for k, x in options.items() if k in _PLANT and x is not None}
        self.link = OtherPlant(env, bounds, given)
        self.observation_space = self.link.observation_space

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        report = self.link.first(observation, info)
        return self.link.shown(observation, None), self.link.described(info, report)

    def step(self, action: Any) -> Transition:
        link, u = self.link, self.link.to_input(action)
        if (nearest := link.problem.space.nearest(u, link._last.input)) is not None:
            u = nearest
        (observation, reward, terminated, truncated, info), report = link.apply(
            self.env, u, u, None
        )
        observation, info = link.shown(observation, None), link.described(info, report)
        return observation, reward, terminated, truncated, info


def core_of(env: gym.Env) -> Any:
    """Return the layer that takes targets: the shield's wrapper, or what stands in its place."""
    return layer(env, SCFOWrapper) or layer(env, Unshielded) or env.unwrapped


def plant_of(env: gym.Env) -> Any:
    """Return the ``RTOEnv`` inside an environment, or the ``OtherPlant`` that stands for one."""
    core = core_of(env)
    return core if isinstance(core, RTOEnv) else core.link.plant


@dataclass(frozen=True, eq=False)
class Host:
    """Makes the environment of a problem. ``options`` are for one that has no shield yet."""

    source: Source
    options: dict[str, Any]

    @property
    def single(self) -> bool:
        """Whether there is only the one environment that the user gave."""
        return isinstance(self.source, gym.Env)

    def __call__(self, shield: bool = True, **given: Any) -> gym.Env:
        source, changes = self.source, self.options | given
        if isinstance(source, str) and source.rpartition(":")[2].startswith("scfo_gym/"):
            name = re.sub("/(?!Safe|Steer)", "/Safe", source)  # only those take a shield's options
            return gym.make(name, **changes | ({} if shield else {"shield": False, "steer": False}))
        env = gym.make(source) if isinstance(source, str) else source
        env = env() if callable(env) else env
        if not isinstance(env, gym.Env):
            raise TypeError(f"a factory must return a Gymnasium environment, got {env!r}")
        steering, old = layer(env, Steering), layer(env, SCFOWrapper)
        steer = bool(changes.pop("steer", steering) and shield)
        if isinstance(env.unwrapped, RTOEnv) and (old is not None or not shield):
            new = core_of(_ours(env, shield, changes))
        elif old is not None and shield and not changes:
            new = old
        elif (
            old is not None and "start" in changes
        ):  # it would mislead the shield, and move nothing
            raise ValueError("this environment's own reset chooses its start; leave out start")
        else:
            options = ({} if old is None else old.options) | changes
            if options.pop("gradients", None) is False and not isinstance(
                options.get("bounds"), str
            ):
                options.setdefault("noise", 0.0)
            new = (SCFOWrapper if shield else Unshielded)(old.env if old else env, **options)
        if new is core_of(env) and steer == (steering is not None):
            return env
        new = Steering(new) if steer else new
        return new if old is None else _replaced(env, steering or old, new)


def _ours(env: gym.Env, shield: bool, changes: dict[str, Any]) -> gym.Env:
    """Return one of our own environments as it was made."""
    if not shield and layer(env, SCFOWrapper) is not None:
        changes["shield"] = False
    if changes:
        raise ValueError(
            f"this environment is made already, so give {next(iter(changes))}= to gym.make, or "
            "name the plant in place of the environment"
        )
    return env


def _replaced(env: gym.Env, old: gym.Env, new: gym.Env) -> gym.Env:
    """Return copies of the layers outside ``old``, around ``new``."""
    for outer in reversed(layers(env)[: layers(env).index(old)]):
        for space in ("observation_space", "action_space"):
            own = getattr(outer, f"_{space}") is not None
            if own and getattr(new, space) != getattr(old, space):
                raise ValueError(
                    f"these options change the {space}, which {type(outer).__name__} was made for; "
                    "give them to SCFOWrapper in the factory, or leave that wrapper out"
                )
        outer = copy.copy(outer)
        outer.env, new = new, outer  # type: ignore[attr-defined]
    return new


def hosted(source: Source, **options: Any) -> Problem:
    """Return the problem of an environment, a factory of one, or a Gymnasium id.

    It resets the environment once, to learn its inputs and constraints. ``options`` are those of
    :class:`~scfo_gym.SCFOWrapper`, for an environment that has none yet.
    """
    host = Host(source, {k: x for k, x in options.items() if k not in _OF_A_RUN})
    env = host()
    if not isinstance(env.unwrapped, RTOEnv) and plant_of(env).problem is None:
        env.reset(seed=0)
    problem = copy.copy(plant_of(env).problem)
    if not host.single:
        env.close()
    problem.host = host
    return problem
