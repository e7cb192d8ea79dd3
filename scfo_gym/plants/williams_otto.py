"""The Williams-Otto reactor at steady state: three reactions, and two limits on the outflow.

Figures from the repository OptiMaL-PSE-Lab/Expensive-Black-Box-Optim-ChemEng.
"""

from typing import Any

import numpy as np

from ..derive.trace import newton
from .library import Plant

FEED_A = 1.8275  # kg/s
HOLDUP = 2105.2  # kg
PRICES = 1043.38, 118.34  # of the product P and of the feed B, a kilogram


def _outcome(
    feed_b: Any, xa: Any, xe: Any, xp: Any, xg: Any, prices: Any = PRICES
) -> tuple[Any, Any]:
    flow = FEED_A + feed_b
    profit = (prices[0] * xp + 20.92 * xe) * flow - 79.23 * FEED_A - prices[1] * feed_b
    return -profit, [xa - 0.12, xg - 0.08]


def equations(u: Any, p: Any, prices: Any = PRICES) -> tuple[Any, Any]:
    """The parameters multiply the three rate constants."""
    feed_b, kelvin = u[0], u[1] + 273.15
    flow = FEED_A + feed_b
    a_in, b_in, stay = FEED_A / flow, feed_b / flow, HOLDUP / flow
    k1 = p[0] * stay * 1.6599e6 * np.exp(-6666.7 / kelvin)
    k2 = p[1] * stay * 7.2117e8 * np.exp(-8333.3 / kelvin)
    k3 = p[2] * stay * 2.6745e12 * np.exp(-11111 / kelvin)

    def given(xb: Any) -> tuple[Any, ...]:
        """The balances of A, B and P give all else from XB. Rates are per unit of flow."""
        xa = a_in / (1 + k1 * xb)
        r1 = a_in - xa
        r2 = b_in - xb - r1
        xc = r2 / (k2 * xb)
        xp = r2 / (1 + 0.5 * k3 * xc)
        return xa, xc, xp, r1, r2, 2 * (r2 - xp)

    def balance_of_c(x: Any) -> list[Any]:
        _, xc, _, r1, r2, r3 = given(x[0])
        return [2 * (r1 - r2) - r3 - xc]

    (xb,) = newton(balance_of_c, [b_in - 1.25 * a_in], iterations=7)
    xa, _, xp, _, r2, r3 = given(xb)
    return _outcome(feed_b, xa, 2 * r2, xp, 1.5 * r3, prices)


def model(u: Any, p: Any) -> tuple[Any, Any]:
    """Two reactions, with no intermediate C."""
    feed_b, flow = u[0], FEED_A + u[0]
    a_in, b_in, cold = FEED_A / flow, feed_b / flow, 383.15 / (u[1] + 273.15) - 1
    k1 = HOLDUP / flow * np.exp(p[0] + p[2] * cold)
    k2 = HOLDUP / flow * np.exp(p[1] + p[3] * cold)

    def balances(x: Any) -> list[Any]:
        xa, xb = x
        r1 = k1 * xa * xb**2
        r2 = r1 * k2 * xa * xb / (1 + k2 * xa * xb)  # from XP = r1 − r2
        return [a_in - r1 - r2 - xa, b_in - 2 * r1 - r2 - xb]

    xa, xb = newton(balances, [a_in, b_in], iterations=14)
    r1 = k1 * xa * xb**2
    xp = r1 / (1 + k2 * xa * xb)
    return _outcome(feed_b, xa, 2 * r1, xp, 3 * (r1 - xp))


PLANT = Plant(
    "WilliamsOtto",
    equations,
    lower=[4, 70],
    upper=[7, 100],
    start=[6.9, 83],
    parameters=[1, 1, 1],
    spread=[0.15, 0.15, 0.15],
    model=(model, [-3, -4, -17, -29]),
    cells=(16, 8, 4),
    options={
        "names": ["FB", "TR"],
        "units": ["kg/s", "°C"],
        "constraint_names": ["XA - 0.12", "XG - 0.08"],
        "maximize": True,
        "usual_noise": [0.5, 5e-4, 5e-4],
    },
)
