"""The Williams-Otto reactor under changing prices. The ranges of the prices are ours."""

from typing import Any

from . import williams_otto
from .library import Plant


def equations(u: Any, p: Any) -> tuple[Any, Any]:
    """The conditions are the prices of P and B. Hidden factors multiply the rate constants."""
    return williams_otto.equations(u, p[2:], prices=p[:2])


NOMINAL = [1150.0, 95.0, 1.0, 1.0, 1.0]
PLANT = Plant(
    "WilliamsOttoPrices",
    equations,
    lower=[4, 70],
    upper=[7, 100],
    start=[6.9, 81],
    parameters=NOMINAL,
    spread=[250, 45, 0.15, 0.15, 0.15],
    model=(equations, NOMINAL),
    cells=(8, 4),
    options={
        **williams_otto.PLANT.options,
        "conditions": [0, 1],
        "condition_names": ["price of P", "price of B"],
    },
)
