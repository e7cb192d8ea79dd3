"""A policy gradient in plain PyTorch, on a batch of shielded plants."""

import argparse

import gymnasium as gym
import torch

import scfo_gym  # noqa: F401  (registers the ids)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--env", default="scfo_gym/SafeObstacles-v0")
parser.add_argument("--updates", type=int, default=100)
options = parser.parse_args()
PLANTS, HORIZON, DISCOUNT = 128, 20, 0.8

torch.manual_seed(0)
envs = gym.make_vec(options.env, num_envs=PLANTS, horizon=HORIZON)
(size,), (n,) = envs.single_observation_space.shape, envs.single_action_space.shape
# Observations are of order 1 already, so they need no normalising.
mean = torch.nn.Sequential(torch.nn.Linear(size, 64), torch.nn.Tanh(), torch.nn.Linear(64, n))
log_std = torch.nn.Parameter(torch.full((n,), -0.5))
adam = torch.optim.Adam([*mean.parameters(), log_std], lr=0.01)
violations = 0


def episodes(seed: int, random: bool = False) -> tuple[list[torch.Tensor], torch.Tensor]:
    """Run each plant for one episode; return each step's log-probabilities, and its rewards."""
    global violations
    observations, _ = envs.reset(seed=seed * PLANTS)
    log_probabilities, rewards = [], []
    for _ in range(HORIZON):  # every episode has this length, so no plant resets on the way
        policy = torch.distributions.Normal(mean(torch.as_tensor(observations)), log_std.exp())
        actions = 2 * torch.rand(PLANTS, n) - 1 if random else policy.sample()
        observations, reward, _, _, info = envs.step(actions.numpy())
        # Learn from the proposed action: the shield is part of the environment.
        log_probabilities.append(policy.log_prob(actions).sum(dim=1))
        rewards.append(torch.tensor(reward, dtype=torch.float32))
        violations += int((info["cost"] > 0).sum())
    return log_probabilities, torch.stack(rewards)


for update in range(options.updates):
    log_probabilities, rewards = episodes(update)
    loss, future = torch.zeros(()), torch.zeros(PLANTS)
    gains = rewards.diff(dim=0, prepend=torch.zeros(1, PLANTS))  # what each step itself added
    for step in reversed(range(HORIZON)):
        future = gains[step] + DISCOUNT * future
        loss = loss - (log_probabilities[step] * (future - future.mean())).mean()
    adam.zero_grad()
    loss.backward()
    adam.step()

# The shield makes any policy improve, so random steps under it are the baseline to beat.
for name in ("random", "trained"):
    rewards = episodes(options.updates, random=name == "random")[1]
    print(f"{name}: return {rewards.sum(dim=0).mean():.3f}, violations {violations}")
envs.close()
