"""Six gas-lifted oil wells that share a supply of lift gas and a capacity for produced gas.

Figures from the repository dinesh-krishnamoorthy/Industrial-Symbiosis, reduced to steady state,
in SI units. The upper limits are ours: they keep each tubing's liquid above the injection point,
where the source's model has a kink.
"""

from typing import Any

import numpy as np

from ..derive.trace import newton
from .library import Plant

DIAMETER = 0.121
AREA = np.pi * DIAMETER**2 / 4
LENGTH, HEIGHT, BELOW = 1500.0, 1000.0, 500.0  # of the tubing, and of the well below injection
GAS = 8.314 * 305 / 0.02  # pressure per density
FRICTION = 128 * 1e-3 / (3.14 * DIAMETER**4)
DENSITIES = (800, 800, 790, 800, 820, 805)
RESERVOIR = (150e5, 155e5, 155e5, 160e5, 155e5, 155e5)


def _well(lift: Any, gas_oil_ratio: Any, density: float, reservoir: float) -> tuple[Any, Any]:
    """Return a well's flows of gas and oil."""

    def flows(masses: Any) -> tuple[Any, Any, Any]:
        gas, oil = masses
        mass = gas + oil
        head = GAS * gas / ((LENGTH + BELOW) * AREA - oil / density)
        head -= 9.81 * HEIGHT / 2 * mass / (LENGTH * AREA)
        mixture = mass * head * density / (oil * head + density * GAS * gas)
        choke = 2e-3 * np.sqrt(mixture * (head - 20e5))
        oil_flow = choke * oil / mass
        injection = head + 9.81 * HEIGHT * (mass - density * BELOW * AREA) / (AREA * LENGTH)
        injection += FRICTION * LENGTH * choke / mixture
        bottom = injection + 9.81 * density * BELOW + FRICTION * BELOW * oil_flow / density
        return choke - oil_flow, oil_flow, 3.5e-6 * (reservoir - bottom)

    def balances(masses: Any) -> list[Any]:
        gas_flow, oil_flow, inflow = flows(masses)
        return [lift + gas_oil_ratio * inflow - gas_flow, inflow - oil_flow]

    return flows(newton(balances, [900.0, 6000.0], iterations=7))[:2]


def equations(u: Any, p: Any) -> tuple[Any, Any]:
    """The parameters are the wells' ratios of gas to oil."""
    gas, oil = zip(*map(_well, u, p, DENSITIES, RESERVOIR), strict=True)
    return 0.3 * sum(u) - sum(oil), [sum(u) - 9.5, sum(gas) - 24]


PLANT = Plant(
    "GasLift",
    equations,
    lower=[1.0] * 6,
    upper=[1.65] * 6,
    start=[1.0] * 6,
    parameters=[0.1, 0.12, 0.09, 0.108, 0.115, 0.102],
    spread=[0.003] * 6,
    cells=(),
    options={
        "names": [f"w{i + 1}" for i in range(6)],
        "units": ["kg/s"] * 6,
        "constraint_names": ["lift gas", "gas capacity"],
        "maximize": True,
    },
)
