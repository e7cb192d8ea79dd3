"""Which check and which planner serve a spec, and which options they have no use for."""

from __future__ import annotations

import warnings
from collections.abc import Iterable

from ..problems.bounds import Bounds
from .checks.learned.check import LearnedCheck
from .checks.ranges.check import RangesCheck
from .core.pieces import Method
from .core.spec import Spec
from .planners.cutting_planes.planner import CuttingPlanePlanner
from .planners.trust_region.planner import TrustRegionPlanner

MAX_INPUTS = 30
MAX_CONSTRAINTS = 50
MAX_LEARNED_INPUTS = 64
MAX_LEARNED_CONSTRAINTS = 1000  # learned functions share most of their work

RANGES = Method(RangesCheck, CuttingPlanePlanner)
# Under bounds, the learned check certifies each constraint, and its posterior only steers.
LEARNED = Method(LearnedCheck, TrustRegionPlanner)
# Released programs pass these to shields that have no use for them, and must go on working.
TOLERATED = {"best_estimate", "delta", "epsilon", "progress", "strict", "tolerance"}


def method_for(spec: Spec) -> Method:
    """Return the method for a plant that gives only values, or refuse the spec."""
    if spec.bounds is None:
        raise TypeError(
            "bounds must be a Bounds, got NoneType; Problem.from_function derives them from a "
            "simulator, and bounds='learn' needs none"
        )
    size, count = spec.domain.size, spec.count or 0
    inputs, most = limits_of_size(spec.learns)
    if size > inputs or count > most:
        raise ValueError(
            f"{size} inputs and {count} constraints are past the limit without gradients, which "
            f"is {inputs} inputs and {most} constraints"
        )
    if not isinstance(spec.bounds, Bounds):
        return LEARNED
    if spec.model is not None or spec.known is not None or spec.estimates_noise:
        raise ValueError("model, known and noise='estimate' are for bounds='learn' only")
    if spec.risk is not None:
        raise ValueError(
            "risk is for bounds='learn' only: under true bounds no experiment breaks a limit. For "
            "Gaussian noise, give Noise(confidence=...); for a soft limit, give leeway"
        )
    # The cutting planes lower the objective from one site, which conditions and a match rule out.
    return LEARNED if spec.condition_limits.size or spec.match is not None else RANGES


def limits_of_size(learns: bool) -> tuple[int, int]:
    """Return the most inputs, conditions included, and the most constraints."""
    return (
        (MAX_LEARNED_INPUTS, MAX_LEARNED_CONSTRAINTS) if learns else (MAX_INPUTS, MAX_CONSTRAINTS)
    )


def refuse_unused(options: Iterable[str], shield: str) -> None:
    """Refuse options that ``shield`` has no use for, or warn of those that a release took."""
    for name in sorted(options, key=lambda name: (name in TOLERATED, name)):
        words = f"{shield} has no use for the option {name}; leave it out"
        if name not in TOLERATED:
            raise ValueError(f"{words}, or see the table of options in the manual")
        warnings.warn(words, UserWarning, stacklevel=4)
