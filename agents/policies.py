"""Policies for another party's environment, whose actions and observations are in plant units."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

UNBOUNDED = 1e6  # a range as wide as this says nothing of an entry's size


class Scaled(BaseFeaturesExtractor):
    """Maps each bounded entry of an observation to [−1, 1], and takes ``asinh`` of the others."""

    def __init__(self, observation_space: gym.Space) -> None:
        flat: Any = gym.spaces.flatten_space(observation_space)
        super().__init__(observation_space, len(flat.low))
        low, high = np.clip([flat.low, flat.high], -1e30, 1e30).astype(float)
        bounded = (high > low) & (high - low < UNBOUNDED)
        self.bounded = torch.as_tensor(bounded)
        self.middle = torch.as_tensor(np.where(bounded, (low + high) / 2, 0.0).astype("f4"))
        self.half = torch.as_tensor(np.where(bounded, (high - low) / 2, 1.0).astype("f4"))

    def forward(self, observations: Any) -> Any:
        space: Any = self._observation_space
        parts = [observations[key] for key in space] if isinstance(observations, dict) else None
        x = torch.cat([part.flatten(1) for part in parts or [observations]], dim=1)
        x = torch.nan_to_num((x - self.middle) / self.half)  # a missing reading shows as 0
        return torch.where(self.bounded, x, torch.asinh(x))


class ScaledPolicy(ActorCriticPolicy):
    """PPO's policy, whose outputs of −1 and 1 mean the action's limits, as SAC's and TD3's do."""

    def _get_action_dist_from_latent(self, latent_pi: Any) -> Any:
        space: Any = self.action_space
        middle = torch.as_tensor((space.high + space.low) / 2, dtype=torch.float32)
        half = torch.as_tensor((space.high - space.low) / 2, dtype=torch.float32).clamp(min=1e-12)
        mean = middle + half * self.action_net(latent_pi)
        return self.action_dist.proba_distribution(mean, self.log_std + half.log())


def policy_for(algorithm: str, observations: gym.Space, settings: dict[str, Any]) -> Any:
    """Return an algorithm's policy, and add the scaling of observations to its ``settings``."""
    own = settings.get("policy_kwargs") or {}
    settings["policy_kwargs"] = {"features_extractor_class": Scaled, **own}
    if algorithm.startswith("ppo"):
        return ScaledPolicy
    return "MultiInputPolicy" if isinstance(observations, gym.spaces.Dict) else "MlpPolicy"
