"""One campaign on an untidy plant, in which all that a tuner says is held against the truth."""

from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

TROUBLES = "none", "near", "spike", "typo", "drift", "failures", "losses"
UPSET = 14  # the experiment whose reading a spike or a typo spoils
CREEP = 0.1  # deviations that each constraint drifts up by, in an experiment
WORKING = 0.75  # the share of the way to the optimum beyond which runs fail
LOST = 0.2  # the share of runs that are lost at random
GRID = 200_000  # settings among which the optimum is looked for


class Said(NamedTuple):
    """The next input; where to run now, and whether that is called safe; and what else it says."""

    input: np.ndarray
    best: np.ndarray
    safe: bool = True
    stop: bool = False
    explained: bool = False
    gain_left: tuple | None = None


@dataclass
class Outcome:
    """Each list has an entry for each experiment. ``excess`` is in deviations of the noise."""

    gains: list = field(default_factory=list)
    excess: list = field(default_factory=list)
    covered: list = field(default_factory=list)
    width: float = np.nan
    unsafe: int = 0
    lost: int = 0
    false_stop: bool = False
    stuck: bool = False


@cache
def settings(lower, upper, resolution):
    """Return columns of settings: all of them, or an even choice."""
    each = int(GRID ** (1 / len(lower)))
    axes = [np.arange(a, b + 1e-9, r) for a, b, r in zip(lower, upper, resolution, strict=True)]
    axes = [x[np.unique(np.linspace(0, len(x) - 1, each).round().astype(int))] for x in axes]
    return np.reshape(np.meshgrid(*axes), (len(axes), -1))


def campaign(plant, tuner, trouble, seed, experiments=40):
    """Run ``tuner(plant, start, drift)``, whose ``ask`` returns a :class:`Said`."""
    noise, sky, luck = (np.random.default_rng([seed, k]) for k in range(3))
    sigma, size = np.array(plant.sigma), np.subtract(plant.upper, plant.lower)
    start = np.array(plant.near_start if trouble == "near" else plant.start, float)
    drift = np.append(0.0, sigma[1:]) * (CREEP if trouble == "drift" else 0.0)
    grid = settings(*map(tuple, (plant.lower, plant.upper, plant.resolution)))

    @cache
    def optimum(load, aged):
        values = plant.values(grid, np.array(load)) + aged * drift[:, None]
        costs = np.where((values[1:] <= 0).all(axis=0), values[0], np.inf)
        return grid[:, costs.argmin()], costs.min()

    if trouble == "failures":
        usual = np.mean([plant.weather(k, luck) for k in range(experiments)], axis=0)
        way = (optimum(tuple(usual), 0)[0] - start) / size
        way /= size * (way @ way)
        grid = grid[:, (grid.T - start) @ way < WORKING]
        optimum.cache_clear()

    agent, found, asked = tuner(plant, start, drift if drift.any() else None), Outcome(), []
    for k in range(experiments):
        load = np.array(plant.weather(k, sky))
        said = agent.ask(load)
        first, there = plant.values(start, load)[0], plant.values(said.best, load) + k * drift
        least = optimum(tuple(load), k * drift.any())[1]
        found.gains.append((first - there[0]) / (first - least))
        found.unsafe += bool(k and said.safe and there[1:].max() > 0)
        found.false_stop |= said.stop and found.gains[-1] < 0.7
        if said.gain_left is not None and k:
            low, high = said.gain_left
            found.covered.append(low <= max(there[0] - least, 0.0) <= high)
            found.width = (high - low) / (first - least)
        asked.append(None if said.explained else tuple(said.input))
        found.stuck |= k >= 7 and asked[-1] is not None and len(set(asked[-8:])) == 1

        values = plant.values(said.input, load) + k * drift
        found.excess.append((values / sigma)[1:].max())
        values += sigma * noise.normal(size=len(sigma))
        if k == UPSET and trouble == "spike":
            values[1] += (10 if seed % 2 else -10) * sigma[1]
        if k == UPSET and trouble == "typo":
            values[0] -= 200 * sigma[0]
        fails = trouble == "failures" and (said.input - start) @ way >= WORKING
        found.lost += bool(fails)
        lost = fails or (trouble == "losses" and luck.random() < LOST)
        agent.tell(said.input, load, None if lost else values)
    return found
