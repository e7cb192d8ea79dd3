"""Pass two concave obstacles to an optimum on a convex constraint.

The example of section 4 of Bunin, François and Bonvin, arXiv 1308.2620.
"""

from typing import Any

from .library import Plant


def equations(u: Any, p: Any) -> tuple[Any, Any]:
    x, y = u
    return (x - p[0]) ** 2 + (y - p[1]) ** 2, [
        -6 * x**2 - 3.5 * x + y - 0.6,
        2 * x**2 + 0.5 * x + y - p[2],
        -(x**2) - (y - 0.15) ** 2 + 0.01,
    ]


def model(u: Any, p: Any) -> tuple[Any, Any]:
    """The paper's parametric model. It gives no first values for the parameters; these are ours."""
    x, y = u
    return p[0] * (x - 0.3) ** 2 + p[1] * (y - 0.3) ** 2, [
        -p[2] * x**2 - 3.5 * x + y**2 - 0.6,
        p[3] * x + y + p[4],
        -(x**2) - (y - 0.15) ** 2 + 0.01,
    ]


PLANT = Plant(
    "Obstacles",
    equations,
    lower=[-0.5, 0.0],
    upper=[0.5, 0.8],
    start=[-0.5, 0.05],
    parameters=[0.5, 0.4, 0.75],
    spread=[0.15, 0.15, 0.1],
    model=(model, [1, 1, 5, 1, -0.7]),
    given={
        "lipschitz": [[10.45, 1.1], [2.75, 1.1], [1.1, 1.43]],
        "objective_curvature": [2, 2],
        "constraint_curvature": [[0, 0], [4, 0], [0, 0]],
    },
    options={"scales": [1.5, 4, 2, 1], "input_scales": [1, 1]},
)
