"""Many plants and their shields as one Gymnasium vector environment."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..arrays import Array, checked, checked_count, checked_number
from ..problems.problem import Problem
from ..shields.core.contradictions import BoundsError
from .batch_stepping import Compiled, Looped
from .env import RTOEnv
from .penalty import checked_penalty
from .portable import PlainSpec, as_numbers, let_text_through
from .registration import make_env

_CHECKS: dict[str, Callable[[Any], Any]] = {
    "horizon": partial(checked_count, "horizon"),
    "violation_penalty": checked_penalty,
    "correction_penalty": partial(checked_number, "correction_penalty"),
    "stop_at_convergence": bool,
}


class SCFOVectorEnv(VectorEnv):
    """A batch whose plant ``i`` follows a single environment that was reset with ``seed + i``.

    Traced plants with gradients, under ``certified`` or no shield, step in compiled threads;
    ``compiled`` says so. All else steps in a Python loop. A plant that raises or returns NaN ends
    its own episode as truncated, with the cause in ``info["error"]``; the others go on.

    Args:
        plant: A library plant's name, or a problem.
        num_envs: The size of the batch.
        shield: Whether each plant has one.
        autoreset_mode: Any of Gymnasium's three.
        threads: The most to use; by default, one a core.
        options: As :func:`~scfo_gym.make_env` takes them. ``max_episode_steps`` shortens the
            horizon, as Gymnasium's ``TimeLimit`` does for a single environment.
    """

    spec: Any = PlainSpec()
    numeric_info = False

    def __init__(
        self,
        plant: str | Problem,
        num_envs: int = 1,
        *,
        shield: bool = True,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        **options: Any,
    ) -> None:
        self.num_envs = checked_count("num_envs", num_envs)
        threads = checked_count("threads", (os.cpu_count() or 1) if threads is None else threads)
        limit = options.pop("max_episode_steps", None)
        options.pop("disable_env_checker", None)  # gym.make's; no id has that checker
        self.numeric_info = bool(options.pop("numeric_info", False))
        env = make_env(plant, shield, **options)
        if not isinstance(env.unwrapped, RTOEnv):
            raise ValueError(
                "this batch is for plants of the library and Problems; for an environment, use "
                "gym.make_vec or Stable-Baselines3's make_vec_env"
            )
        if limit not in (None, -1):
            limit = checked_count("max_episode_steps", limit)
            env.set_wrapper_attr("horizon", min(env.get_wrapper_attr("horizon"), limit))
        self.compiled = Compiled.serves(env)
        self._engine = Compiled(env, num_envs, threads) if self.compiled else Looped(env, num_envs)
        self.plant: RTOEnv = self._engine.plant  # the pattern of all; it is never stepped
        self.problem, self.render_mode = self.plant.problem, self.plant.render_mode
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**env.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_action_space = env.action_space
        self.single_observation_space = env.observation_space
        self.action_space = batch_space(env.action_space, num_envs)
        self.observation_space = batch_space(env.observation_space, num_envs)
        self._started, self._ended = np.zeros((2, num_envs), bool)
        self._warned = False

    @property
    def parameters(self) -> list[Array | None]:
        """Each plant's drawn parameters, for scoring."""
        return self._engine.parameters()

    @property
    def envs(self) -> list[Any]:
        """The single environments, which a compiled batch does not have."""
        if isinstance(self._engine, Compiled):
            raise AttributeError(
                "a compiled batch has no single environments; use call, get_attr and set_attr, or "
                "pass vectorization_mode='sync' to gym.make_vec"
            )
        return self._engine.envs

    @property  # type: ignore[override]
    def np_random(self) -> tuple[np.random.Generator, ...]:
        """Each plant's generator, as in Gymnasium's own batches."""
        return self.get_attr("np_random")

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self.set_attr("np_random", generator.spawn(self.num_envs))

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.get_attr("np_random_seed")

    def call(self, name: str, *arguments: Any, **options: Any) -> tuple[Any, ...]:
        """Return each plant's attribute or, if that is a method, its result."""
        found = self._engine.get(name)
        return tuple(x(*arguments, **options) if callable(x) else x for x in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute to one value for all plants, or to a list or tuple with one for each."""
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise ValueError(f"{name} needs one value or {self.num_envs}, got {len(values)}")
        self._engine.set(name, [*map(_CHECKS[name], values)] if name in _CHECKS else [*values])

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        let_text_through()
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, got {mask!r}")
        self.plant.chosen(options)
        indices = np.flatnonzero(mask)
        if seed is None or isinstance(seed, int | np.integer):
            super().reset(seed=None if seed is None else int(seed))
            seeds = {} if seed is None else {i: int(seed) + i for i in indices.tolist()}
        elif len(seed) == self.num_envs:
            seeds = {i: seed[i] for i in indices.tolist()}  # type: ignore[misc]
        else:
            raise ValueError(f"seed must be a number or {self.num_envs} of them, got {seed!r}")
        engine = self._engine
        engine.errors.clear()
        engine.reset(indices, seeds, options)  # type: ignore[arg-type]
        if len(engine.errors) == len(indices) > 0:  # a fault of the call, not of one plant
            raise next(iter(engine.errors.values()))
        self._started |= mask
        self._ended = np.where(mask, engine.truncated, self._ended)
        return engine.observations.copy(), self._info(mask)

    def step(self, actions: Any) -> tuple[np.ndarray, Array, Any, Any, dict[str, Any]]:
        if not self._started.all():
            raise ResetNeeded("call reset() before step()")
        actions = checked("actions", actions, (self.num_envs, self.problem.n_inputs))
        engine, ended, everyone = self._engine, self._ended, np.ones(self.num_envs, bool)
        if self.autoreset_mode == AutoresetMode.DISABLED and ended.any():
            raise ResetNeeded("reset the ended plants: reset(options={'reset_mask': ended})")
        engine.errors.clear()
        engine.step(np.flatnonzero(~ended), actions)
        if ended.any():
            engine.reset(np.flatnonzero(ended), {}, None)
        result = engine.rewards.copy(), engine.terminated.copy(), engine.truncated.copy()
        self._ended = ended = result[1] | result[2]
        final: dict[str, Any] = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and ended.any():
            indices = np.flatnonzero(ended)
            last = np.full(self.num_envs, None, object)
            for i in indices.tolist():
                last[i] = engine.observations[i].copy()
            final = {"final_obs": last, "final_info": self._info(ended)}
            final |= {"_final_obs": ended.copy(), "_final_info": ended.copy()}
            engine.reset(indices, {}, None)
            self._ended = engine.truncated.copy()  # only a plant whose reset failed
        return engine.observations.copy(), *result, self._info(everyone) | final

    def _info(self, mask: np.ndarray) -> dict[str, Any]:
        info: dict[str, Any] = self._engine.info()
        info |= {f"_{key}": mask.copy() for key in info}
        for i, error in self._engine.errors.items():
            if isinstance(error, BoundsError):  # the user asked a strict shield to raise
                raise error
            messages = info.setdefault("error", np.full(self.num_envs, None, object))
            messages[i] = f"{type(error).__name__}: {error}"
            info.setdefault("_error", np.zeros(self.num_envs, bool))[i] = True
            if not self._warned:
                self._warned = True
                warnings.warn(
                    f"plant {i} of the batch failed ({messages[i]}) and its episode ends; the "
                    "others go on. Later failures show only in info['error'].",
                    RuntimeWarning,
                    stacklevel=3,
                )
        if self.numeric_info:  # the same keys at every step, and no text
            failed = info.get("_error", np.zeros(self.num_envs, bool))
            info = as_numbers(info | {"error": failed, "_error": mask.copy()})
        return info

    def render(self) -> Any:
        return tuple(env.render() for env in getattr(self._engine, "envs", [self.plant]))

    def close_extras(self, **kwargs: Any) -> None:
        for env in getattr(self._engine, "envs", ()):
            env.close()
