"""A replay buffer that stores what the shield applied."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.spaces import Dict
from stable_baselines3.common.buffers import DictReplayBuffer, ReplayBuffer


class AppliedActionBuffer(ReplayBuffer):
    """Stores ``info["applied_action"]`` in place of the agent's own action.

    The critic then learns the plant, and not the plant with its shield. It meets safe actions only,
    so an agent that is trained this way still needs the shield. Pass it to SAC or TD3 as
    ``replay_buffer_class=AppliedActionBuffer``. No wrapper outside the shield may change actions.
    """

    def __new__(cls, size: int = 0, observation_space: Any = None, *_: Any, **__: Any) -> Any:
        keyed = cls is AppliedActionBuffer and isinstance(observation_space, Dict)
        return super().__new__(_OfDictionaries if keyed else cls)

    def add(self, obs: Any, next_obs: Any, action: Any, reward: Any, done: Any, infos: Any) -> None:
        if any("applied_action" not in info for info in infos):
            raise ValueError("info has no 'applied_action'; wrap the environment in SCFOWrapper")
        space: Any = self.action_space
        applied = np.array([info["applied_action"] for info in infos])
        if ((applied < space.low) | (applied > space.high)).any():
            raise ValueError(
                f"the applied action {applied[0]} is not in the agent's {space}; take away the "
                "wrapper that changes actions, since SAC and TD3 scale them by themselves"
            )
        width = np.where(space.high > space.low, space.high - space.low, 1.0)
        # Off-policy agents keep their actions between −1 and 1.
        super().add(obs, next_obs, 2 * (applied - space.low) / width - 1, reward, done, infos)


class _OfDictionaries(AppliedActionBuffer, DictReplayBuffer):
    """The same, for observations that are dictionaries."""
