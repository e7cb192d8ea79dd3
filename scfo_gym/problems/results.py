"""Read what a user's function returns: a simulator's, a model's, or one that is traced."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from .measurement import Measurement, PlantError


def unpacked(result: Any) -> tuple[Any, Any]:
    """Return the objective and the constraints. A result that is no pair has None for those."""
    if isinstance(result, Measurement):
        return result.objective, result.constraints
    if isinstance(result, tuple | list) and len(result) == 2:
        return result[0], result[1]
    return result, None


def numbers(item: Any, name: str = "fn") -> Array:
    """Return real numbers from a list, an array, a sparse matrix, a CasADi value or a tensor.

    ``name`` is what errors call the function that returned ``item``.
    """
    if isinstance(item, tuple | list):
        if all(isinstance(part, float) for part in item):
            return np.array(item, float)
        parts = [numbers(part, name) for part in item]
        if len({part.shape for part in parts}) == 1:
            return np.array(parts)
        return np.concatenate([part.ravel() for part in parts])
    for method in ("toarray", "detach"):
        item = getattr(item, method)() if hasattr(item, method) else item
    array = np.asarray(item)
    if array.dtype.kind == "b":
        raise truth_value(name)
    if array.dtype.kind == "c":
        array = np.where(array.imag == 0, array.real, np.nan)
    try:
        if item is None or array.dtype.kind in "SU":
            raise TypeError
        return np.array(array, float)
    except (TypeError, ValueError):
        raise PlantError(
            f"{name} must return (objective, constraints) as numbers, with the constraints as a "
            f"list; got {item!r}"
        ) from None


def truth_value(name: str = "fn") -> PlantError:
    """Return the error for a constraint that was written as a comparison."""
    return PlantError(
        f"{name} returned True or False, but a constraint is a number that is at most zero where "
        "it holds: write a <= b as a - b"
    )


def no_objective(result: Any, each: str = "") -> PlantError:
    """Return the error for a result that does not begin with one number for ``each`` input."""
    return PlantError(
        f"fn must return (objective, constraints){each}: one number, then a list of the "
        f"constraints, which may be empty; got {result!r}"
    )
