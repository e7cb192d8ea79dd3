"""More plants like those of works.py. No constant was tuned on these, so keep them for reports."""

import numpy as np
from works import Plant


def cracker(u, c):
    """Coil temperature, steam and feed. The tubes' skin and the coke set the limits."""
    coil, steam, feed = u
    cracked = 1 - np.exp(-np.exp(0.022 * (coil - 830)) * 30 / feed)
    skin = coil + 170 + 3.1 * (feed - 30) * cracked + 90 * cracked - 40 * (steam - 0.4)
    coke = 2 * np.exp(0.05 * (coil - 830)) * (0.4 / steam)
    cost = -feed * cracked * (1 - 0.25 * cracked) * 10 + 60 * steam * feed / 30
    return np.array([cost, skin - 1095, coke - 6])


def membrane(u, c):
    """Pressure, recovery and antiscalant; the water's temperature. Scale sets in steeply."""
    pressure, recovery, dose = u
    flux = 0.55 * (pressure - 27 / (1 - recovery / 200)) * (1 + 0.025 * (c[0] - 20))
    salt = 150 + 2200 * (1 + 0.03 * (c[0] - 20)) / np.maximum(flux, 1)
    scale = 0.2 + np.exp((recovery - 47 - 2 * dose) / 2.5)
    return np.array([pressure / recovery * 100 + 3 * dose, salt - 380, scale - 1.2, 9 - flux])


def coater(u, c):
    """Line speed and oven, between solvent that is left and blisters."""
    speed, oven = u
    solvent = 4000 * np.exp(-(oven - 40) / speed * 2.0)
    blisters = 1 + np.exp((oven + 0.2 * speed - 150) / 3) * 6
    return np.array([-speed + 0.08 * oven, solvent - 120, blisters - 8])


def stripper(u, c):
    """Steam, pressure and reflux; the feed. Both products must be clean, and it may flood."""
    steam, pressure, reflux = u
    stripping = steam / c[0] * 100 / pressure**0.5
    bottom, top = 600 * np.exp(-0.42 * stripping), 30 * np.exp(-0.5 * reflux) * stripping / 9
    cost = 20 * steam + 4 * reflux - 6 * pressure
    return np.array([cost, bottom - 20, top - 9, 14 * steam / pressure**0.5 - 165])


def engine(u, c):
    """Spark, recirculation and mixture; the load and the air. It knocks, or it misfires."""
    spark, exhaust, mixture = u
    load, air, lean = c[0] - 60, c[1] - 30, mixture - 1.4
    knock = 0.3 + np.exp((spark - 0.5 * exhaust + 0.25 * load + 0.15 * air - 27 - 30 * lean) / 2.2)
    rough = 1.5 + np.exp((exhaust + 40 * lean - 0.3 * (spark - 15) - 17) / 3)
    fuel = 230 + 0.04 * (spark - 30 - 0.3 * exhaust) ** 2 - 0.5 * exhaust - 25 * lean - 0.3 * load
    return np.array([fuel, knock - 1.5, rough - 4])


def crystalliser(u, c):
    """Cooling rate, seed, stirring and antisolvent, under the crystals' size and purity."""
    rate, seed, stir, anti = u
    size = 300 * (seed / 2) ** -0.2 * (rate / 0.3) ** -0.25 * (1 - ((stir - 250) / 500) ** 2)
    impurity = 0.2 + 0.5 * rate + 0.004 * anti + 20 / stir
    cost = 12 / rate + 3 * seed - 0.9 * anti + 0.008 * anti**2
    return np.array([cost, 235 - size, impurity - 0.75])


def wave(k, rng, middle, swing, period, jitter):
    return (
        middle
        + swing * np.sin(k / period)
        + np.clip(rng.normal(0, jitter), -2 * jitter, 2 * jitter)
    )


# fmt: off
PLANTS = {
    "cracker": Plant(
        cracker, [800, 0.25, 22], [870, 0.6, 40], [828, 0.42, 28], [846, 0.42, 32], [1, 0.01, 0.5],
        [1.0, 2, 0.15],
    ),
    "membrane": Plant(
        membrane, [45, 30, 0.5], [70, 55, 4], [62, 38, 2], [53.5, 38, 2], [0.5, 0.5, 0.1],
        [0.9, 5, 0.04, 0.2], ([12], [28]), lambda k, rng: [wave(k, rng, 20, 3, 5, 0.3)],
    ),
    "coater": Plant(coater, [10, 70], [70, 160], [25, 105], [36, 105], [1, 1], [0.4, 5, 0.3]),
    "stripper": Plant(
        stripper, [6, 1, 1], [16, 3, 6], [10.6, 1.1, 4.5], [10.0, 1.1, 4.5], [0.2, 0.1, 0.1],
        [1.5, 1, 0.3, 1.5], ([80], [120]), lambda k, rng: [wave(k, rng, 92, 4, 4, 1)],
    ),
    "engine": Plant(
        engine, [5, 0, 1.2], [35, 25, 1.7], [14, 5, 1.4], [14, 5, 1.68], [0.5, 1, 0.01],
        [0.4, 0.06, 0.12], ([45, 15], [75, 45]),
        lambda k, rng: [wave(k, rng, 60, 6, 1.5, 1.5), wave(k + 3, rng, 30, 6, 6, 0.5)],
    ),
    "crystalliser": Plant(
        crystalliser, [0.15, 0.5, 100, 10], [1, 5, 450, 70], [0.25, 2, 200, 25],
        [0.7, 1.2, 200, 20], [0.01, 0.1, 10, 1], [0.6, 5, 0.012],
    ),
}
# fmt: on
