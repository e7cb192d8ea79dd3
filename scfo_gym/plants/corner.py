"""An optimum in the corner between a disc and a parabola.

The toy problem of the repository odetojsmith/SZO-QQ (arXiv 2303.16659). The box is ours.
"""

from typing import Any

from .library import Plant


def equations(u: Any, p: Any) -> tuple[Any, Any]:
    x, y = u
    return p[0] * x**2 + y, [0.5 - (x + p[1]) ** 2 - (y - 0.5) ** 2, y - 1, (x - p[2]) ** 2 - y]


PLANT = Plant(
    "Corner",
    equations,
    lower=[-1, -1],
    upper=[1.2, 1.2],
    start=[0.9, 0.9],
    parameters=[0.1, 0.5, 0.0],
    spread=[0.05, 0.1, 0.1],
)
