"""Time environment steps against Pendulum-v1, singly and in batches, resets included.

    python scripts/speed/steps.py [--rounds 15] [--batch 1024]

A converged shield only holds its input, which is cheap. So each plant is timed with its default
horizon of 100, and with a horizon of 20, in which the shield solves at every step.
"""

import argparse
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from timing import duration, race, ratio

import scfo_gym  # noqa: F401

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--rounds", type=int, default=15)
parser.add_argument("--batch", type=int, default=1024)
options = parser.parse_args()
rng = np.random.default_rng(0)


def single(name: str, **settings: Any) -> Callable[[], int]:
    env = gym.make(name, **settings)
    env.reset(seed=0)
    actions = list(rng.uniform(-1, 1, (1000, *env.action_space.shape)).astype(np.float32))

    def rival() -> int:
        for action in actions:
            if env.step(action)[3]:
                env.reset()
        return len(actions)

    return rival


def batched(name: str, horizon: int, **settings: Any) -> Callable[[], int]:
    envs = gym.make_vec(name, options.batch, horizon=horizon, **settings)
    actions = rng.uniform(-1, 1, (horizon, *envs.action_space.shape)).astype(np.float32)

    def rival() -> int:
        envs.reset()
        for action in actions:
            envs.step(action)
        return horizon * options.batch

    return rival


obstacles, otto = "scfo_gym/SafeObstacles-v0", "scfo_gym/SafeWilliamsOtto-v0"
cases: dict[str, Callable[[int], Callable[[], int]]] = {
    "Obstacles, no shield": lambda h: single("scfo_gym/Obstacles-v0", horizon=h),
    "Obstacles": lambda h: single(obstacles, horizon=h),
    "Obstacles, `paper`": lambda h: single(obstacles, horizon=h, method="paper"),
    "WilliamsOtto": lambda h: single(otto, horizon=h),
    f"{options.batch} Obstacles": lambda h: batched(obstacles, h),
    f"{options.batch} Obstacles, one thread": lambda h: batched(obstacles, h, threads=1),
    f"{options.batch} WilliamsOtto": lambda h: batched(otto, h),
}
rivals = {f"{name} {h}": build(h) for name, build in cases.items() for h in (100, 20)}
seconds = race({"Pendulum": single("Pendulum-v1"), **rivals}, options.rounds)

print(f"One Pendulum-v1 step: {duration(seconds['Pendulum'])}\n")
print("| environment | a step, horizon 100 | in Pendulum steps | horizon 20 | in Pendulum steps |")
print("|---|--:|--:|--:|--:|")
for name in cases:
    times = [seconds[f"{name} {h}"] for h in (100, 20)]
    cells = [f"{duration(t)} | {ratio(t, seconds['Pendulum'])}" for t in times]
    print(f"| {name} | {' | '.join(cells)} |")
