"""Climb between two parabolas, with a linear objective.

The example of section 3 of Bunin, François and Bonvin, arXiv 1308.2620.
"""

from typing import Any

from .library import Plant


def equations(u: Any, p: Any) -> tuple[Any, Any]:
    x, y = u
    return -y, [x**2 - p[0] * x + y - p[1], 2 * x**2 + p[2] * x + y - p[3]]


def model(u: Any, p: Any) -> tuple[Any, Any]:
    """The constraints' tangents at the start."""
    x, y = u
    return -y, [-1.3 * x + y - p[0], -1.1 * x + y - p[1]]


PLANT = Plant(
    "Parabolas",
    equations,
    lower=[-0.5, 0.0],
    upper=[0.5, 0.8],
    start=[-0.4, 0.1],
    parameters=[0.5, 0.7, 0.5, 0.75],
    spread=[0.2, 0.08, 0.2, 0.08],
    model=(model, [1.02, 1.39]),
    given={
        "lipschitz": [[1.65, 1.1], [2.75, 1.1]],
        "objective_curvature": [0, 0],
        "constraint_curvature": [[2, 0], [4, 0]],
    },
    options={"scales": [1, 1, 1], "input_scales": [1, 1]},  # the paper does not scale this one
)
