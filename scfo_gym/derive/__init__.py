"""From a user's function to a problem, and the test of a problem's bounds.

equations ──▶ function, trace ──▶ prove              bounds that are proved
          └─▶ roughness, differences ──▶ estimate    bounds that are estimated
simulator                                            no bounds, but a start, noise and scales
checks ──▶ subject, attack ──▶ report                a problem against its own measurements
"""

from ..problems.problem import BUILDERS
from .equations import (
    MAX_CONSTRAINTS,
    MAX_INPUTS,
    MAX_PARAMETERS,
    MAX_UNTRACED_CONSTRAINTS,
    MAX_UNTRACED_INPUTS,
    from_function,
)
from .messages import EstimatedBoundsWarning, NotSmooth
from .simulator import from_simulator

BUILDERS.update(function=from_function, simulator=from_simulator)

__all__ = [
    "MAX_CONSTRAINTS",
    "MAX_INPUTS",
    "MAX_PARAMETERS",
    "MAX_UNTRACED_CONSTRAINTS",
    "MAX_UNTRACED_INPUTS",
    "EstimatedBoundsWarning",
    "NotSmooth",
    "from_function",
]
