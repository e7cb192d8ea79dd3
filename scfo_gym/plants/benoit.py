"""A quadratic with one curved constraint, whose model lacks a term in each function.

Figures from the repository OptiMaL-PSE-Lab/Expensive-Black-Box-Optim-ChemEng.
"""

from typing import Any

from .library import Plant


def equations(u: Any, p: Any) -> tuple[Any, Any]:
    x, y = u
    return x**2 + y**2 + p[0] * x * y, [p[1] - x + y**2 + p[2] * y]


def model(u: Any, p: Any) -> tuple[Any, Any]:
    x, y = u
    return x**2 + y**2 + p[0], [p[1] - x + y**2]


PLANT = Plant(
    "Benoit",
    equations,
    lower=[-0.6, -1],
    upper=[1.5, 1],
    start=[1.1, -0.1],
    parameters=[1, 1, 2],
    spread=[0.3, 0.2, 0.3],
    model=(model, [0, 1]),
)
