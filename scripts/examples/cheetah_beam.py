"""Focus the ARES beam on Cheetah, in a clone of RL4AA/rl4aa25-challenge, and keep it on screen."""

import numpy as np
from src.environments.ea import TransverseTuning

from scfo_agents import run, summarise
from scfo_gym import Measurement, SCFOWrapper


def read(observation, reward, info):  # in millimetres: the beam's offset and size, and its edges
    beam, screen = 1e3 * observation["beam"], 1e3 * info["screen_resolution"] * info["pixel_size"]
    edges = np.outer([1, -1], beam[::2]) + beam[1::2] - screen / 2
    return Measurement(np.linalg.norm(beam), edges.ravel(), input=observation["magnets"])


def make(seed):
    ares = TransverseTuning(magnet_init_mode=[0, 0, 0, 0, 0], max_quad_setting=30)
    ares.backend.incoming_beam_space.seed(seed), ares.backend.misalignment_space.seed(seed)
    return SCFOWrapper(ares, bounds="learn", read=read)


for agent, shield in (("random", False), ("random", True), ("none", True)):
    runs = [run(make(seed), agent, seed, shield=shield, horizon=50) for seed in range(5)]
    print(agent, shield, {k: summarise(runs)[k] for k in ("violations", "final_objective")})
