"""PPO-Lagrangian: the reward less a price on violations, which dual ascent sets.

One critic learns the priced reward. Its advantage is that of the reward less the price times that
of the violations, so the update is the usual one, and the agent stays a plain PPO model.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from scfo_gym.arrays import checked_number
from scfo_gym.envs.layers import ours


class Priced(VecEnvWrapper):
    """Takes ``multiplier`` off the reward of each experiment that breaks a limit.

    Args:
        every: The steps of the batch between two updates of the multiplier: one rollout.
        cost_limit: The share of experiments that may break a limit.
        multiplier_rate: What it grows by in an update, for each share above that limit.
    """

    def __init__(
        self, venv: VecEnv, every: int, cost_limit: float = 0.01, multiplier_rate: float = 0.3
    ) -> None:
        super().__init__(venv)
        self.every, self.limit = every, checked_number("cost_limit", cost_limit, 0.0, 1.0)
        self.rate, self.multiplier = checked_number("multiplier_rate", multiplier_rate), 0.0
        self._shares: list[float] = []

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        broke = np.array([ours(info).get("cost", 0.0) > 0 for info in infos], np.float32)
        # The division keeps the returns as large as they were, whatever the price.
        rewards = (rewards - self.multiplier * broke) / np.float32(1 + self.multiplier)
        self._shares.append(float(broke.mean()))
        if len(self._shares) == self.every:
            excess, self._shares = float(np.mean(self._shares)) - self.limit, []
            self.multiplier = max(self.multiplier + self.rate * excess, 0.0)
        return observations, rewards, dones, infos
