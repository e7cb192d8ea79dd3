"""Train Stable-Baselines3's agents at their own defaults, as a newcomer would, beside no agent.

    python scripts/standard_agents.py                      # PPO on the Steer ids
    python scripts/standard_agents.py --algorithm SAC      # about four minutes a training
    python scripts/standard_agents.py --ids Safe           # the plain task, for comparison

A cell counts the experiments to 1 % of the gap: the median over ten plants, where they are drawn.
"""

import argparse

import gymnasium as gym
import numpy as np
import stable_baselines3
import torch

from scfo_agents import ShieldLogger
from scfo_gym.problems.optimum import experiments_to, find_optimum

PLANTS = "Obstacles", "WilliamsOtto", "CSTR", "SemiBatch", "GasField"
FIRST_SEED = 1  # the steering's constants were chosen with seed 0


def needed(env, step):
    counts, plant = [], env.unwrapped
    for seed in range(1000, 1010 if plant.drawn else 1001):
        observation, info = env.reset(seed=seed)
        objectives, done = [info["objective"]], False
        while not done:
            observation, _, terminated, truncated, info = step(observation)
            objectives.append(info["objective"])
            done = terminated or truncated
        best = find_optimum(plant.problem, plant.parameters).objective
        counts.append(experiments_to(objectives, best, 0.01) or np.inf)
    return f"{np.median(counts):g}"


def row(name, algorithm, seeds, steps):
    env, logger, trained = gym.make(name), ShieldLogger(), []
    for seed in seeds:
        model = getattr(stable_baselines3, algorithm)("MlpPolicy", gym.make(name), seed=seed)
        policy = model.learn(steps, logger).predict
        trained.append(needed(env, lambda x, f=policy: env.step(f(x, deterministic=True)[0])))
    env.action_space.seed(0)
    random = needed(env, lambda _: env.step(env.action_space.sample()))
    alone = needed(env, lambda _: env.step_alone())
    return f"| {name} | {random} | {alone} | {', '.join(trained)} | {logger.violations} |"


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.split("\n\n")[0])
    parser.add_argument("plants", nargs="*", default=PLANTS)
    parser.add_argument("--algorithm", default="PPO")
    parser.add_argument("--ids", default="Steer", choices=("Steer", "Safe"))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--steps", type=int, default=30_000)
    given = parser.parse_args(arguments)
    torch.set_num_threads(1)
    seeds = range(FIRST_SEED, FIRST_SEED + given.seeds)
    print(f"| id | random | no agent | {given.algorithm} | violations |\n|---|--:|--:|--:|--:|")
    for plant in given.plants:
        name = f"scfo_gym/{given.ids}{plant}-v0"
        print(row(name, given.algorithm, seeds, given.steps), flush=True)


if __name__ == "__main__":
    main()
