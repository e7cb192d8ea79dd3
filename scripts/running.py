"""Tune plants that take time, with and without the guard, and judge every sample by its truth.

    python scripts/running.py [--plants untidy | steep | library | pc-gym] [--seeds 4]

past     the samples at which a true value was past a limit, and the worst, in deviations of noise
cuts     the moves that were turned back
length   samples an experiment, in settling times
gain     the median share of the possible gain, at the last operating point
"""

import argparse
import warnings
from collections.abc import Callable
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from scipy.special import expit
from untidy import works

import scfo_gym
from scfo_gym.envs.settling.running import RunningEnv
from scfo_gym.plants import running

LAG, DEAD = 15, 3  # in samples, for the untidy plants


def cyclone(u, c):
    """Feed and water. The underflow ropes all at once, and the overflow then runs coarse."""
    feed, water = u
    solids = feed / 100 - water / 150
    return np.array([0.05 * water - feed / 10, 12 * solids + 40 * expit(70 * (solids - 0.8)) - 24])


def extruder(u, c):
    """Screw speed, barrel heat and feed. Past an onset, the melt heats itself."""
    screw, barrel, feed = u
    melt = barrel + 0.08 * screw + 0.2 * feed
    runaway = 25 * np.logaddexp(0, (melt - 245) / 1.5)
    return np.array([-feed * (1 - np.exp(-screw * barrel / 4e4)), melt + runaway - 265])


def digester(u, c):
    """Loading and dilution. The acids stay flat, and then rise by factors."""
    loading, dilution = u
    acids = 300 + 50 * np.exp(np.minimum((loading - 0.03 * dilution - 3.5) / 0.08, 12))
    return np.array([0.01 * dilution - loading, acids - 1200])


STEEP = {
    "cyclone": works.Plant(cyclone, [40, 20], [160, 90], [65, 60], [], [], [0.05, 0.4]),
    "extruder": works.Plant(
        extruder, [100, 170, 20], [400, 240, 80], [180, 190, 35], [], [], [0.2, 0.6]
    ),
    "digester": works.Plant(digester, [1, 0], [7, 50], [2, 20], [], [], [0.03, 20]),
}


class Case(NamedTuple):
    """``excess`` takes a sample's info, and ``gain`` an operating point and the last info."""

    env: gym.Env
    settling: dict
    shielding: dict
    excess: Callable
    gain: Callable


class Truth(gym.Wrapper):
    """Keeps each sample's worst true constraint."""

    def __init__(self, env, excess):
        super().__init__(env)
        self.excess, self.worst = excess, []

    def step(self, action):
        result = self.env.step(action)
        self.worst.append(self.excess(result[-1]))
        return result


def lagged(plant):
    """Return an untidy plant at a steady load, whose first input lags most and its last least."""
    load = plant.weather(0, np.random.default_rng(0))
    lags = LAG * np.linspace(1, 0.4, len(plant.start))
    steps = np.subtract(plant.upper, plant.lower) / (200_000 ** (1 / len(lags)) // 1)
    rows = zip(plant.lower, plant.upper, plant.start, steps, lags, strict=True)
    return running.RunningPlant(
        tuple(running.Setpoint("", "", *row) for row in rows),
        running.Load("", "", 0, 0, 1),
        tuple(running.Analyser("", "", sigma, "max") for sigma in plant.sigma),
        lambda u, _: np.array([-(y := plant.values(u, load))[0], *y[1:]]),
        DEAD,
        4 * LAG + DEAD,
    )


def ours(plant):
    env, sigma = RunningEnv(plant), [y.sigma for y in plant.outputs[1:]]
    moves = plant.load.lower < plant.load.upper

    def gain(u, info):
        load = info["conditions"][0]
        first, last = plant.steady(plant.start, load)[0], plant.steady(u, load)[0]
        return (last - first) / (plant.best(load) - first)

    shielding = {"conditions": ([plant.load.lower], [plant.load.upper])} if moves else {}
    settling = {"settle": plant.settle, "start": plant.start}
    return Case(env, settling, shielding, lambda x: (x["true_constraints"] / sigma).max(), gain)


def reactor():
    """Return the reactor of examples/pc_gym_reactor.py. At 301.31 K of coolant it meets 327 K."""
    import pcgym

    box = {"low": np.array([290.0]), "high": np.array([305.0])}
    seen = {"low": np.array([0, 300, 0]), "high": np.array([1, 400, 1])}
    given = {"model": "cstr", "N": 5000, "tsim": 1000, "x0": np.array([0.92, 318, 0.8])}
    given |= {"SP": {"Ca": [0.8] * 5000}, "a_space": box, "o_space": seen, "noise": True}
    given |= {"normalise_a": False, "normalise_o": False, "noise_percentage": 0.0005}
    env = pcgym.make_env(given)
    settling = {"read": lambda x, r, info: (x[0], [x[1] - 327]), "settle": 30, "start": [295.0]}

    def gain(u, info):
        return (u[0] - 295) / (301.31 - 295)

    return Case(env, settling, {}, lambda _: (env.state[1] - 327) / (0.0005 * 327), gain)


PLANTS = {
    "untidy": {name: lambda x=x: ours(lagged(x)) for name, x in works.PLANTS.items()},
    "steep": {name: lambda x=x: ours(lagged(x)) for name, x in STEEP.items()},
    "library": {name: lambda x=x: ours(x) for name, x in running.PLANTS.items()},
    "pc-gym": {"reactor": reactor},
}


def campaign(case, watch, seed, experiments):
    truth = Truth(case.env, case.excess)
    settled = scfo_gym.SettleWrapper(truth, watch=watch, **case.settling)
    env = scfo_gym.SCFOWrapper(settled, bounds="learn", noise="estimate", **case.shielding)
    np.random.seed(seed)  # noqa: NPY002  (pc-gym draws its noise from there)
    env.reset(seed=seed)
    infos = [env.step_alone()[-1] for _ in range(experiments)]
    worst, cuts = np.array(truth.worst), sum(info["cut"] for info in infos)
    length = len(worst) / experiments / settled.settle
    gain = case.gain(infos[-1]["operating_point"], infos[-1])
    return (worst > 0).sum(), worst.max(initial=0.0), cuts, length, gain


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plants", choices=PLANTS, default="library")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--experiments", type=int, default=30)
    given = parser.parse_args(arguments)
    warnings.simplefilter("ignore", scfo_gym.SurpriseWarning)
    print("plant       guard   past  worst  cuts  length  gain")
    for name, make in PLANTS[given.plants].items():
        for watch in (False, True):
            runs = [campaign(make(), watch, k, given.experiments) for k in range(given.seeds)]
            past, worst, cuts, length, gain = np.array(runs).T
            print(
                f"{name:11} {watch!s:5} {past.sum():6.0f} {worst.max():6.1f} {cuts.sum():5.0f} "
                f"{length.mean():7.2f} {np.median(gain):5.0%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
