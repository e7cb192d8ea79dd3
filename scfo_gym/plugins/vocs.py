"""Read the gest-api standard's statement of a problem, and refuse what cannot be kept safe."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from gest_api import vocs as gest

from .terms import ON_GRID, Axis, Limit


class Statement(NamedTuple):
    """A VOCS in plain terms, in its own order.

    Attributes:
        limits: For each constraint that is told, by its name: the reading, and its limit.
        whole: The variables that are handed out as integers.
    """

    axes: dict[str, Axis]
    conditions: dict[str, Axis]
    objective: str
    maximize: bool
    limits: dict[str, tuple[str, Limit]]
    constants: dict[str, Any]
    whole: frozenset[str]
    float32: bool

    @classmethod
    def of(cls, vocs: gest.VOCS) -> Statement:
        goals = list(vocs.objectives.items())
        directions = gest.MinimizeObjective, gest.MaximizeObjective
        if len(goals) != 1 or not isinstance(goals[0][1], directions):
            raise ValueError(
                "the shield improves one objective, to MINIMIZE or MAXIMIZE; make any others "
                f"constraints. Got {dict(goals)}"
            )
        measured = {
            k: x for k, x in vocs.variables.items() if isinstance(x, gest.ContextualVariable)
        }
        chosen = {k: x for k, x in vocs.variables.items() if k not in measured}
        if not chosen:
            raise ValueError("the VOCS has no variable to choose; give it one")
        kinds = {name: _kind(name, x) for name, x in chosen.items()}
        return cls(
            {name: _axis(name, x, kinds[name].kind in "iu") for name, x in chosen.items()},
            {name: _axis(name, x, False) for name, x in measured.items()},
            goals[0][0],
            isinstance(goals[0][1], gest.MaximizeObjective),
            {k: x for name, given in vocs.constraints.items() for k, x in _limits(name, given)},
            {name: constant.value for name, constant in vocs.constants.items()},
            frozenset(name for name in chosen if kinds[name].kind in "iu"),
            np.dtype(np.float32) in kinds.values(),
        )


def in_order(vocs: Mapping[str, Any], order: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    """Return a dumped VOCS in its first order, on which lists of options rely. YAML sorts it."""
    found = dict(vocs)
    for part, names in order.items():
        if set(names) != set(vocs[part]):
            raise ValueError(
                f"the dumped order has the {part} {list(names)}, but the VOCS has "
                f"{list(vocs[part])}; make them agree"
            )
        found[part] = {name: vocs[part][name] for name in names}
    return found


def _kind(name: str, variable: gest.BaseVariable) -> np.dtype[Any]:
    whole = all(isinstance(x, int) for x in getattr(variable, "values", [0.0]))
    given = variable.dtype or (int if whole else float)
    kind = np.dtype(given.rpartition(".")[2] if isinstance(given, str) else given)  # as dumped
    if not (kind.kind in "iu" or kind in (np.float32, np.float64)):
        raise ValueError(
            f"{name} has the dtype {variable.dtype}; give each number a variable of its own, as a "
            "float64, a float32 or an integer"
        )
    return kind


def _axis(name: str, variable: gest.BaseVariable, whole: bool) -> Axis:
    if isinstance(variable, gest.DiscreteVariable):
        return _grid(name, variable.values)
    low, high = variable.domain
    if not (math.isfinite(low) and math.isfinite(high)):
        raise ValueError(f"{name} needs finite limits, as domain=[low, high]; got {[low, high]}")
    return Axis(math.ceil(low), math.floor(high), 1.0) if whole else Axis(low, high)


def _grid(name: str, values: Any) -> Axis:
    if all(isinstance(x, Real) for x in values):
        ordered = np.sort(np.array(list(values), float))
        step = float(f"{np.ptp(ordered) / max(len(ordered) - 1, 1):.12g}")
        if np.allclose(np.diff(ordered), step, rtol=ON_GRID, atol=0):
            return Axis(float(ordered[0]), float(ordered[-1]), step).checked(name)
    raise ValueError(
        f"the values of {name} are not evenly spaced numbers, and one choice says nothing of "
        "another's safety; make it a constant, or tune its place on a scale"
    )


def _limits(name: str, constraint: gest.BaseConstraint) -> list[tuple[str, tuple[str, Limit]]]:
    if isinstance(constraint, gest.LessThanConstraint):
        return [(name, (name, Limit(1.0, constraint.value)))]
    if isinstance(constraint, gest.GreaterThanConstraint):
        return [(name, (name, Limit(-1.0, constraint.value)))]
    if isinstance(constraint, gest.BoundsConstraint):
        ends = zip(("min", "max"), (-1.0, 1.0), constraint.range, strict=True)
        return [(f"{name} {x}", (name, Limit(s, end))) for x, s, end in ends if math.isfinite(end)]
    raise ValueError(f"the constraint {name} must be LESS_THAN, GREATER_THAN or BOUNDS")
