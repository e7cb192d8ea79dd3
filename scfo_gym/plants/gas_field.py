"""Twelve gas-lifted oil wells that share a supply of lift gas and a plant for produced water.

The figures are ours. Each well's flow of liquid saturates with its lift gas, which costs money.
"""

from typing import Any

import numpy as np

from .library import Plant

NATURAL = (8, 12, 5, 10, 14, 6, 9, 11, 7, 13, 4, 10)  # kg/s of liquid with no lift
LIFTED = (22, 14, 30, 18, 10, 26, 16, 24, 12, 20, 28, 15)  # kg/s more with endless lift
KNEES = (1.4, 0.7, 2.2, 1.0, 0.6, 1.6, 1.2, 1.8, 0.8, 0.9, 1.3, 1.5)  # kg/s of gas for 63 % of that
WATER = (0.2, 0.5, 0.3, 0.1, 0.4, 0.6, 0.3, 0.2, 0.5, 0.35, 0.15, 0.45)  # shares of the liquid
WATER_CAPACITY = 82.0  # kg/s


def equations(u: Any, p: Any) -> tuple[Any, Any]:
    """The conditions are the gas's price, in oil, and its supply.

    Hidden factors multiply LIFTED, the gas that the valves really draw, and the water.
    """
    price, supply, oil, water = p[0], p[1], 0.0, 0.0
    for i, share in enumerate(WATER):
        liquid = NATURAL[i] + p[2 + i] * LIFTED[i] * (1 - np.exp(-u[i] / KNEES[i]))
        oil, water = oil + (1 - share) * liquid, water + share * liquid
    return price * sum(u) - oil, [p[14] * sum(u) - supply, p[15] * water - WATER_CAPACITY]


NOMINAL = [3.5, 20.0] + [1.0] * 14
PLANT = Plant(
    "GasField",
    equations,
    lower=[0.2] * 12,
    upper=[4.0] * 12,
    start=[0.5] * 12,
    parameters=NOMINAL,
    spread=[2.0, 5.0] + [0.15] * 12 + [0.1, 0.1],
    model=(equations, NOMINAL),
    options={
        "names": [f"w{i + 1}" for i in range(12)],
        "units": ["kg/s"] * 12,
        "constraint_names": ["lift gas", "water"],
        "maximize": True,
        "usual_noise": [0.1, 0.02, 0.1],
        "conditions": [0, 1],
        "condition_names": ["gas price", "gas supply"],
    },
)
