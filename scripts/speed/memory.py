"""Measure a batch's memory against its size, and the process's memory over a long run.

python scripts/speed/memory.py [--steps 10000000]
"""

import argparse
import tracemalloc

import gymnasium as gym
import numpy as np
import psutil

import scfo_gym  # noqa: F401

NAME, BATCH = "scfo_gym/SafeObstacles-v0", 1024

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=10_000_000)
options = parser.parse_args()
rng = np.random.default_rng(0)


def run(envs: gym.vector.VectorEnv, steps: int) -> None:
    for _ in range(steps):
        envs.step(rng.uniform(-1, 1, (envs.num_envs, 2)))


envs = gym.make_vec(NAME, BATCH)
envs.reset(seed=0)
run(envs, 101)  # compile, start the threads, and pass one reset

print("| steps | resident memory |\n|--:|--:|")
calls = -(-options.steps // (4 * BATCH))
for part in range(5):
    run(envs, calls if part else 0)
    print(f"| {part * calls * BATCH:,} | {psutil.Process().memory_info().rss / 1e6:.1f} MB |")

print("\n| plants | peak allocation | a plant |\n|--:|--:|--:|")
for count in (256, 1024, 4096, 16384):
    tracemalloc.start()
    envs = gym.make_vec(NAME, count)
    envs.reset(seed=0)
    run(envs, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"| {count:,} | {peak / 1e6:.2f} MB | {peak / count:.0f} bytes |")
