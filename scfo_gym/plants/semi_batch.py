"""A semi-batch reactor, tuned from batch to batch, with two constraints on the final product.

Figures from the repository vicrsp/rto. The feed is at its highest until tm, at Fs until ts, and
off until the batch ends.
"""

from typing import Any

from ..derive.trace import integrate
from .library import Plant

END = 250.0  # min
FULL_FEED = 0.002  # L/min
STEPS = (24, 100, 20)  # on each arc; a fixed count keeps the result smooth in the inputs


def equations(u: Any, p: Any) -> tuple[Any, Any]:
    """The parameters are the four rate constants."""
    (tm, fs, ts), (k1, k2, k3, k4) = u, p
    state = [0.72, 0.05, 0.08, 0.01, 1.0]
    arcs = zip((FULL_FEED, fs, 0.0), (tm, ts - tm, END - ts), STEPS, strict=True)
    for feed, duration, steps in arcs:

        def rates(x: Any, feed: Any = feed) -> list[Any]:
            a, b, c, d, volume = x
            main, pair, spoil, thin = k1 * a * b, k2 * b**2, k4 * b * c, feed / volume
            change_of_b = -main - 2 * pair - k3 * b - spoil + thin * (5 - b)
            return [-main - thin * a, change_of_b, main - spoil - thin * c, pair - thin * d, feed]

        state = integrate(rates, state, duration, steps)
    _, b, c, d, volume = state
    return -c * volume, [b - 0.025, d - 0.15]


def model(u: Any, p: Any) -> tuple[Any, Any]:
    """Without the last two reactions."""
    return equations(u, (p[0], p[1], 0.0, 0.0))


PLANT = Plant(
    "SemiBatch",
    equations,
    lower=[0, 0, 200],
    upper=[30, FULL_FEED, 250],
    start=[10.6521, 5.1418e-4, 224.4806],
    parameters=[0.053, 0.128, 0.028, 0.001],
    spread=[0.005, 0.012, 0.003, 0.0001],
    model=(model, [0.053, 0.128]),
    cells=(8,),
    options={
        "names": ["tm", "Fs", "ts"],
        "units": ["min", "L/min", "min"],
        "objective_name": "product",
        "constraint_names": ["cB - 0.025", "cD - 0.15"],
        "maximize": True,
    },
)
