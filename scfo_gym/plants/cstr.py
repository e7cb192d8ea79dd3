"""A stirred tank with A + B → C and 2B → D, limited by heat and by-product.

Figures from the repository hill-out/Real-Time-Optimisation. The lower limits are ours, since
the profit divides by the feed of A.
"""

from typing import Any

import numpy as np

from ..derive.trace import newton
from .library import Plant

VOLUME = 500.0  # L
B_IN = 1.5  # mol/L


def equations(u: Any, p: Any) -> tuple[Any, Any]:
    """The parameters are k1, k2 and the concentration of A in its feed."""
    (feed_a, feed_b), (k1, k2, a_in) = u, p
    q = (feed_a + feed_b) / VOLUME
    supply_a, supply_b = feed_a * a_in / VOLUME, feed_b * B_IN / VOLUME

    def balance_of_b(x: Any) -> list[Any]:
        return [supply_b - q * x[0] - k1 * x[0] * supply_a / (q + k1 * x[0]) - 2 * k2 * x[0] ** 2]

    # With A at its highest, the balance is a quadratic whose root lies below the true one.
    loss = q + k1 * supply_a / q
    guess = 2 * supply_b / (loss + np.sqrt(loss**2 + 8 * k2 * supply_b))
    (cb,) = newton(balance_of_b, [guess], iterations=9)
    ca = supply_a / (q + k1 * cb)
    r1, r2 = k1 * ca * cb, k2 * cb**2
    cc, cd = r1 / q, r2 / q
    profit = (cc * q * VOLUME) ** 2 / (feed_a * a_in) - 0.004 * (feed_a**2 + feed_b**2)
    return -profit, [VOLUME * (3.5 * r1 + 1.5 * r2) / 110 - 1, cd / (ca + cb + cc + cd) / 0.1 - 1]


PLANT = Plant(
    "CSTR",
    equations,
    lower=[5, 5],
    upper=[50, 50],
    start=[14.5178, 14.9007],
    parameters=[1.4, 0.4, 2.5],
    spread=[0.2, 0.06, 0.2],
    model=(equations, [0.75, 1.5, 2.0]),
    cells=(32, 16, 8),
    options={
        "names": ["uA", "uB"],
        "units": ["L/min", "L/min"],
        "constraint_names": ["heat", "by-product"],
        "maximize": True,
    },
)
