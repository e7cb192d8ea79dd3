"""Time the dearer shields while they are still searching, against Pendulum-v1, resets included.

python scripts/speed/searching.py [--rounds 7] [--only values]
"""

import argparse
import warnings

import gymnasium as gym
import numpy as np
from timing import duration, race, ratio

from scfo_gym import make_env

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--rounds", type=int, default=7)
parser.add_argument("--only", default="", help="time only the rows whose name has this in it")
options = parser.parse_args()
warnings.simplefilter("ignore")


def episodes(env, steps, count):
    """Return a rival that plays the first steps of some episodes, under random actions."""
    actions = np.random.default_rng(0).uniform(-1, 1, (count, steps, *env.action_space.shape))
    actions = actions.astype(np.float32)

    def rival():
        for seed, episode in enumerate(actions):
            env.reset(seed=seed)
            for action in episode:
                assert not env.step(action)[-1].get("converged") or steps > 20
        return count * steps

    return rival


large = {"n_inputs": 100, "n_constraints": 50}
cases = {
    "values only, noisy WilliamsOtto, first 20": ("WilliamsOtto", {"noise": "usual"}, 20, 3),
    "`certified`, 100 inputs × 50 constraints, first 10": ("RandomQuadratic", large, 10, 1),
    "learned, noisy WilliamsOtto, first 40": (
        "WilliamsOtto",
        {"noise": "usual", "bounds": "learn"},
        40,
        1,
    ),
    "rehearsed, PowerFlow, first 10": ("PowerFlow", {}, 10, 2),
}
rivals = {
    name: episodes(make_env(plant, **settings), steps, count)
    for name, (plant, settings, steps, count) in cases.items()
    if options.only in name
}
seconds = race({"Pendulum": episodes(gym.make("Pendulum-v1"), 200, 10), **rivals}, options.rounds)
print(f"One Pendulum-v1 step: {duration(seconds['Pendulum'])}\n")
print("| shield | a step | in Pendulum steps |\n|---|--:|--:|")
for name in rivals:
    print(f"| {name} | {duration(seconds[name])} | {ratio(seconds[name], seconds['Pendulum'])} |")
