"""Made-up plants with coarse settings, noisy analysers and loads that move.

The learned shield's constants were tuned on these. Each ``values(u, c)`` returns the cost, then
each constraint less its limit, and takes columns of inputs too.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Plant:
    """``near_start`` lies about two deviations inside a limit, and ``weather`` gives the loads."""

    values: Callable
    lower: list
    upper: list
    start: list
    near_start: list
    resolution: list
    sigma: list
    conditions: tuple | None = None
    weather: Callable = lambda k, rng: []


def dryer(u, c):
    """Air temperature, belt speed and recycle; the feed's moisture. Wet or scorched product."""
    air, belt, recycle = u
    drying = (air - 40) / 70 * (1 - 0.005 * recycle) * 6 / belt
    moisture = c[0] * np.exp(-1.9 * drying)
    scorch = 2 + 9 * np.exp((air - 138) / 8) * (6 / belt) ** 0.5
    fuel = 0.9 * (air - 15) * (1 - 0.008 * recycle)
    return np.array([fuel - 22 * belt, moisture - 9, scorch - 12, 30 + 0.6 * recycle - 62])


def reactor(u, c):
    """Temperature and feed. The heat released runs away, and so does a by-product."""
    heat, feed = u
    rate = 3 * np.exp(0.055 * (heat - 80))
    made = feed * rate / (rate + 0.4 * feed)
    tar = 0.5 * np.exp(0.1 * (heat - 80)) * 10 / feed
    return np.array([4 * feed - 25 * made, made * 9 - 85, tar - 3])


def press(u, c):
    """Speed, nip load, steam and starch on a paper machine. Breaks set in steeply."""
    speed, nip, steam, starch = u
    wet = 6.2 + 0.012 * (speed - 800) - 0.03 * (nip - 70) - 0.9 * (steam - 3) + 0.4 * (starch - 1)
    strength = 46 - 0.01 * (speed - 800) + 5 * np.log(starch) + 0.04 * (nip - 70)
    crush = 1 + 12 * np.exp((nip + 0.04 * (speed - 800) - 108) / 5)
    cost = -1.1 * speed + 40 * steam + 45 * starch + 0.3 * nip
    return np.array([cost, wet - 7.5, 42 - strength, crush - 12])


def fermenter(u, c):
    """pH, temperature and stirring. The best lies inside the limits."""
    acid, heat, stir = u
    growth = np.exp(-(((acid - 6.6) / 1.5) ** 2) - ((heat - 33 - (acid - 6.6)) / 8) ** 2)
    titre = 60 * growth * stir / (stir + 150)
    foam = 10 + 25 * (stir / 600) ** 2 + 0.1 * titre
    return np.array([0.02 * stir - titre, foam - 45])


def scrubber(u, c):
    """Lime, circulation and air; the load and the sulphur. The outlet must stay clean."""
    lime, pumps, air = u
    load, sulphur = c
    units = 3.3 * (pumps / 80) ** 0.7 * (lime / 1.2) ** 0.8 * (90 / load) ** 0.3
    outlet = 1500 * sulphur * np.exp(-units)
    sulphite = 0.6 * sulphur * (load / 90) * (70 / air) ** 1.5
    cost = 2 * lime * load * sulphur + 260 * (pumps / 80) ** 2 + 1.5 * air
    return np.array([cost, outlet - 150, sulphite - 1.5])


def mill(u, c):
    """Five settings of a grinding circuit, under its power, its fineness and its sump."""
    feed, water, speed, balls, pressure = u
    power = 3000 * (speed / 72) * (balls / 30) ** 0.6 + 0.8 * feed
    size = 140 * (feed / 300) ** 0.9 * (3240 / power) ** 0.8 * (90 / pressure) ** 0.25
    size = size * (1 + 0.0006 * (water - 32) ** 2)
    sump = 55 + 0.12 * (feed - 300) + 0.9 * (water - 28) - 0.25 * (pressure - 90)
    return np.array([0.25 * power + pressure - 9 * feed, power - 3700, size - 155, sump - 80])


def kiln(u, c):
    """Excess air, feed and flame length. The CO is flat, until the air runs short."""
    air, feed, flame = u
    starved = 9 + 0.06 * (feed - 100) - 0.8 * (flame - 4) - air
    monoxide = 30 + 150 * np.exp(starved / 1.3)
    free_lime = 1 + 0.012 * (feed - 100) + 0.1 * (flame - 4) + 0.01 * (air - 20)
    return np.array([6 * air - 1.5 * feed + 4 * flame, monoxide - 250, free_lime - 1.5])


def evaporator(u, c):
    """Steam, vacuum and feed. It starts close to the least solids that may be sold."""
    steam, vacuum, feed = u
    boiled = 6.5 * steam**0.6 * (1 + 0.9 * (vacuum - 0.5))
    solids = 14 * feed / np.maximum(feed - boiled, 1.0)
    carried = 20 * (boiled / 12) ** 2 * (vacuum / 0.5)
    return np.array([9 * steam + 14 * vacuum - 4 * feed, 27.5 - solids, carried - 75])


def compressor(u, c):
    """Speed, recycle and cooling; the demand and the air's temperature. Surge is near."""
    speed, recycle, cooling = u
    demand, air = c
    flow = demand * (1 + recycle / 100)
    head = 8.6 * (speed / 95) ** 2 * (1 - 0.003 * (air - 15)) - 0.6 * (flow / 100) ** 2
    hot = air + 95 * (speed / 95) ** 2 - 0.45 * cooling
    power = 6 * flow * (speed / 95) ** 2 + 0.008 * cooling**2
    return np.array([power, 6.4 - head, 0.95 * speed - flow, hot - 105])


def shifts(k, rng):
    return [85 + 4 * np.sin(k / 1.7) + rng.normal(0, 1), 15 + 7 * np.sin(k / 3 + 2)]


def seasons(k, rng):
    load = np.clip(88 + 9 * np.sin(k / 2.5) + rng.normal(0, 2), 70, 105)
    return [load, np.clip(1 + 0.12 * np.sin(k / 6 + 1) + rng.normal(0, 0.03), 0.7, 1.3)]


# fmt: off
PLANTS = {
    "dryer": Plant(
        dryer, [80, 3, 0], [160, 12, 60], [110, 5, 15], [110, 6.2, 15], [1, 0.1, 1],
        [1.2, 0.15, 0.35, 0.6], ([35], [55]),
        lambda k, rng: [45 + 1.5 * np.sin(k / 5) + rng.normal(0, 0.3)],
    ),
    "reactor": Plant(
        reactor, [60, 4], [110, 24], [72, 8], [92, 5.8], [0.5, 0.2], [2, 0.8, 0.06]
    ),
    "press": Plant(
        press, [600, 40, 1, 0.4], [1200, 120, 5, 2], [800, 70, 3, 1], [870, 70, 3, 1],
        [5, 1, 0.1, 0.05], [4, 0.2, 0.8, 0.6],
    ),
    "fermenter": Plant(
        fermenter, [5, 24, 100], [8, 40, 900], [5.8, 28, 300], [5.8, 28, 670], [0.1, 0.5, 10],
        [0.5, 0.8],
    ),
    "scrubber": Plant(
        scrubber, [1, 40, 30], [1.6, 110, 100], [1.3, 95, 85], [1.3, 95, 48], [0.01, 1, 1],
        [5, 4, 0.04], ([60, 0.6], [110, 1.4]), seasons,
    ),
    "kiln": Plant(
        kiln, [2, 70, 2], [30, 160, 7], [21, 100, 4], [21, 135, 4], [0.2, 1, 0.1], [1.5, 7, 0.03]
    ),
    "evaporator": Plant(
        evaporator, [1, 0.3, 15], [6, 0.9, 45], [3, 0.5, 23], [3, 0.5, 24], [0.1, 0.02, 0.5],
        [0.6, 0.8, 1.2],
    ),
    "compressor": Plant(
        compressor, [80, 0, 20], [105, 50, 100], [98, 28, 80], [98, 22, 80], [0.5, 1, 2],
        [5, 0.12, 1.5, 1.5], ([70, 0], [100, 30]), shifts,
    ),
    "mill": Plant(
        mill, [200, 20, 60, 22, 60], [400, 40, 80, 37, 120], [280, 28, 72, 30, 90],
        [322, 28, 72, 30, 90], [5, 1, 0.5, 0.5, 2], [18, 20, 1.8, 1],
    ),
}
# fmt: on
