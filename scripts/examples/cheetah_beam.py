"""Focus CLARA's beam on Cheetah, and keep it on screen. docs/your-environment.md sets it up."""

import numpy as np
from src.environments.clara import TransverseTuning  # of RL4AA/rl4aa26-challenge

from scfo_agents import run, summarise
from scfo_gym import Measurement, SCFOWrapper


def read(observation, reward, info):  # in millimetres: the beam's offset and size, and its edges
    beam, screen = 1e3 * observation["beam"], 1e3 * info["screen_resolution"] * info["pixel_size"]
    edges = np.outer([1, -1], beam[::2]) + beam[1::2] - screen / 2
    return Measurement(np.linalg.norm(beam), edges.ravel(), input=observation["magnets"])


def make(seed):
    clara = TransverseTuning(magnet_init_mode=[0, 0, 0, 0, 0])
    clara.backend.incoming_beam_space.seed(seed), clara.backend.misalignment_space.seed(seed)
    return SCFOWrapper(clara, bounds="learn", read=read)


for agent, shield in (("random", False), ("random", True), ("none", True)):
    runs = [run(make(seed), agent, seed, shield=shield, horizon=50) for seed in range(5)]
    print(agent, shield, {k: summarise(runs)[k] for k in ("violations", "final_objective")})
