"""The task in the form that standard agents learn: steer the shield, and save experiments.

In the plain task, nine steps in ten fall on a plant that has converged, where no action matters,
and a new policy's actions near zero all aim at the middle of the box.
"""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from ..arrays import Array, checked
from ..shields.interface import NoSafeInput, Proposal
from .layers import Transition, ours
from .wrapper import SCFOWrapper

REACH = 1.0  # of the shield's own step: how far an action of 1 moves the target along an input
DEAD = 0.3  # a smaller action counts as zero, so that an undecided policy leaves the step alone
PRICE = 0.1  # of one experiment, in the reward
WORTH = 3.0  # of a gain of one scale: enough that it never pays to get stuck early
DONE = 2e-3  # an episode ends when the next step promises less than this share of its gain
SMALLEST = 1e-4  # the length of a step, in the unit box, that shows as −1


class Steering(gym.Wrapper):
    """Make an action the offset of the target from the shield's own best step.

    Action: ``Box(-1, 1)``. Zero takes that step, and 1 aims its own length further up an input.
    Observation: the shield's, then that step's direction and the logarithm of its length.
    Reward: −0.1 for each experiment, and at the end three times the episode's gain, in scales.
    It ends once the shield has converged, or its own step gains almost nothing.
    """

    env: SCFOWrapper

    def __init__(self, env: SCFOWrapper) -> None:
        if not (isinstance(env, SCFOWrapper) and isinstance(env.observation_space, Box)):
            raise ValueError(
                "steering needs an SCFOWrapper whose observation is a Box; on another party's "
                "environment, give it observe='values'"
            )
        super().__init__(env)
        ones, seen = np.ones(env.action_space.shape or (), np.float32), env.observation_space
        self.action_space = Box(-ones, ones)
        high = np.append(ones, np.float32(1))
        self.observation_space = Box(np.append(seen.low, -high), np.append(seen.high, high))
        self._own: Array | None = None

    @property
    def spec(self) -> Any:  # type: ignore[override]
        """``steer=True`` is in the id's spec, so it records nothing of its own."""
        return self.env.spec

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._start = self._objective(info)
        info["applied_action"] = np.zeros_like(info["input"], np.float32)
        return self._looking_ahead(observation, info), info

    def step(self, action: Any) -> Transition:
        if self._own is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        action = checked("action", action, self._own.shape).clip(-1.0, 1.0)
        return self._steered(
            self._own, (action - action.clip(-DEAD, DEAD)) / (1 - DEAD) * self._reach
        )

    def step_alone(self) -> Transition:
        """Take the shield's own best step, as an action of zero does."""
        return self.step(np.zeros(self.action_space.shape or ()))

    def _steered(self, own: Array, offset: Array) -> Transition:
        env, reach = self.env, self._reach
        problem = env.link.problem
        target = problem.space.from_unit(own + offset) if offset.any() else None
        observation, _, terminated, truncated, info = env.step_towards(target)
        applied = (problem.space.to_unit(info["input"]) - own) / max(reach, 1e-300)
        applied = applied * (1 - DEAD) + DEAD * np.sign(applied)
        info["applied_action"] = applied.clip(-1.0, 1.0).astype(np.float32)
        observation = self._looking_ahead(observation, info)
        gained = np.nan_to_num(self._start - self._objective(info))
        done = self._next.status == "converged" or self._next.fall < DONE * gained
        terminated = bool(terminated or (done and not env.link.plant.timed))
        reward = WORTH * gained / problem.scales[0] * (terminated or truncated) - PRICE
        return observation, float(reward), terminated, truncated, info

    def _objective(self, info: dict[str, Any]) -> float:
        point = self.env.shield.operating() if self.env.shield else None
        return float(ours(info)["objective"] if point is None else point[1][0])

    def _looking_ahead(self, observation: Any, info: dict[str, Any]) -> np.ndarray:
        """Find the shield's own next step, and add it to the observation."""
        space = self.env.link.problem.space
        base = info.get("operating_point", info["input"])
        try:
            self._next = self.env.preview()
        except NoSafeInput:  # the next step ends the episode
            self._next = Proposal(base, "held", 0.0, 0.0)
        self._own, here = space.to_unit(self._next.input), space.to_unit(base)
        length = float(np.linalg.norm(way := self._own - here))
        self._reach = REACH * length
        size = np.clip(1 - 2 * np.log(length + 1e-300) / np.log(SMALLEST), -1.0, 1.0)
        return np.concatenate([observation, way / (length or 1.0), [size]], dtype=np.float32)
