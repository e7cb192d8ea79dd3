"""The batched environment as a Stable-Baselines3 ``VecEnv``."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import DummyVecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from scfo_gym import Problem, SCFOVectorEnv, SCFOWrapper, make_env
from scfo_gym.arrays import checked_count
from scfo_gym.envs.hosting import plant_of

from . import tuning
from .loading import load_problem


class SCFOVecEnv(VecEnv):
    """Step many plants in one call, with the results of a ``DummyVecEnv`` of single ones.

    ``get_attr``, ``set_attr`` and ``env_method`` reach as far as the batch's own do.

    Args:
        plant: A problem, or what :func:`~scfo_agents.load_problem` takes.
        num_envs: The size of the batch.
        options: As :class:`scfo_gym.SCFOVectorEnv` takes them, ``shield`` among them.
    """

    def __init__(self, plant: str | Problem, num_envs: int = 1, **options: Any) -> None:
        self.batch = batch = SCFOVectorEnv(
            load_problem(plant), num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **options
        )
        self.shielded = bool(options.get("shield", True))
        self._actions: Any = None
        super().__init__(num_envs, batch.single_observation_space, batch.single_action_space)
        self.metadata = {**self.metadata, "render_fps": batch.metadata["render_fps"]}

    def reset(self) -> np.ndarray:
        everyone = np.arange(self.num_envs)
        if not any(self._options):
            observations, info = self.batch.reset(seed=self._seeds)
        else:  # each plant may have a start of its own
            for i, options in enumerate(self._options):
                options = {**options, "reset_mask": everyone == i}
                observations, info = self.batch.reset(seed=self._seeds, options=options)
        self.reset_infos = _rows(info, everyone)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.batch.step(self._actions)
        dones, infos = terminated | truncated, _rows(info, slice(None))
        if "final_info" in info:
            ended = np.flatnonzero(dones)
            for i, last in zip(ended.tolist(), _rows(info["final_info"], ended), strict=True):
                self.reset_infos[i] = infos[i]
                infos[i] = last | {"terminal_observation": info["final_obs"][i]}
        for row, cut in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            row["TimeLimit.truncated"] = cut
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.batch.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.batch.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        values = self.batch._engine.get(attr_name)
        return [values[i] for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        chosen = set(self._get_indices(indices))
        everyone = len(chosen) == self.num_envs
        values = [value] * self.num_envs if everyone else self.get_attr(attr_name)
        for i in chosen:
            values[i] = value
        self.batch.set_attr(attr_name, values)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **options: Any
    ) -> list[Any]:
        if method_name == "get_wrapper_attr":
            return self.get_attr(arguments[0], indices)
        if method_name == "set_wrapper_attr":
            self.set_attr(arguments[0], arguments[1], indices)
            return [True for _ in self._get_indices(indices)]
        return [method(*arguments, **options) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        wrapped = self.shielded and issubclass(SCFOWrapper, wrapper_class)
        return [wrapped for _ in self._get_indices(indices)]


def batch_of(
    problem: Problem, algorithm: str, count: int | None, options: dict[str, Any]
) -> tuple[VecEnv, Any]:
    """Return the plants that an algorithm trains on, and the pattern of them all."""
    if problem.host is None:
        count = tuning.NUM_ENVS[algorithm] if count is None else count
        env = SCFOVecEnv(problem, count, **{**tuning.episode_defaults(options), **options})
        if "horizon" not in options and not options.get("steer"):
            env.set_attr("horizon", tuning.horizon(env.batch.plant))
        return env, env.batch.plant
    count = (1 if problem.host.single else tuning.HOSTED) if count is None else count
    if checked_count("num_envs", count) > 1 and problem.host.single:
        raise ValueError("a batch needs a factory of environments, such as lambda: make_env()")
    given = {name: x for name, x in options.items() if name != "horizon"}
    envs = [make_env(problem, **given) for _ in range(count)]
    if plant_of(envs[0]).problem is None:
        envs[0].reset(seed=0)
    pattern = plant_of(envs[0])
    horizon = checked_count("horizon", options.get("horizon", tuning.horizon(pattern)))
    return DummyVecEnv([partial(gym.wrappers.TimeLimit, x, horizon) for x in envs]), pattern


def _rows(info: dict[str, Any], plants: Any) -> list[dict[str, Any]]:
    """Turn a vector environment's columns into a dictionary for each of some plants."""
    keys = [key for key in info if not key.startswith(("_", "final_", "error"))]
    columns = (info[key][plants] for key in keys)
    cells = zip(*(x.tolist() if x.ndim == 1 else x for x in columns), strict=True)
    rows = [dict(zip(keys, row, strict=True)) for row in cells]
    if "error" in info:
        for row, error in zip(rows, info["error"][plants], strict=True):
            if error:
                row["error"] = error
    return rows
