"""A reactor that makes one grade when it runs cool and slowly, and another when hot and fast.

The figures are ours. The premium on the hot grade decides which of the two regimes earns more.
"""

from typing import Any

import numpy as np

from .library import Plant


def equations(u: Any, p: Any) -> tuple[Any, Any]:
    """The condition is the premium. Hidden are each grade's peak, and the cooler's capacity."""
    heat, stay = (u[0] - 60) / 60, (u[1] - 10) / 40
    cool = np.exp(-((heat - 0.25 - p[1]) ** 2 + (stay - 0.7 - p[2]) ** 2) / 0.12)
    hot = np.exp(-((heat - 0.78 - p[3]) ** 2 + (stay - 0.3 - p[4]) ** 2) / 0.12)
    duty = 40 * heat + 30 * stay + 30 * heat * stay
    return -100 * ((1 - p[0]) * cool + (1 + p[0]) * hot), [duty - p[5]]


NOMINAL = [0.0] * 5 + [55.0]
PLANT = Plant(
    "TwoBasins",
    equations,
    lower=[60, 10],
    upper=[120, 50],
    start=[72, 20],
    parameters=NOMINAL,
    spread=[0.4] + [0.04] * 4 + [4.0],
    model=(equations, NOMINAL),
    cells=(8, 4),
    options={
        "names": ["temperature", "residence time"],
        "units": ["°C", "min"],
        "constraint_names": ["cooling duty"],
        "maximize": True,
        "usual_noise": [0.3, 0.2],
        "conditions": [0],
        "condition_names": ["premium"],
    },
)
