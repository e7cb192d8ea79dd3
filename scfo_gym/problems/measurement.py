"""What one experiment returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, checked, copy_floats


class PlantError(ValueError):
    """A plant returned something that is no measurement: a NaN, say, or a wrong shape."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """The plant's answer at one input, in plant units. Arrays and lists both serve.

    Attributes:
        objective: The value to minimise.
        constraints: Shape ``(m,)``; the plant is feasible where all are at most zero.
        gradient: Of the objective, shape ``(n,)``. A plant that gives only values leaves it out.
        jacobian: Of the constraints, shape ``(m, n)``.
        input: The input at which this was measured. Only another party's environment needs it.
    """

    objective: Any
    constraints: Any = ()
    gradient: Any = None
    jacobian: Any = None
    input: Any = None

    @classmethod
    def from_table(cls, table: Array) -> Measurement:
        """Return the measurement that :func:`to_table` packed."""
        if table.shape[1] == 1:
            return cls(float(table[0, 0]), table[1:, 0].copy())
        return cls(
            float(table[0, 0]), table[1:, 0].copy(), table[0, 1:].copy(), table[1:, 1:].copy()
        )


def pack(measurement: Measurement, table: Array) -> bool:
    """Fill ``table`` if the measurement is floats of the right shapes; they may not be finite.

    This is the usual case of :func:`to_table`, without the cost of naming faults.
    """
    if not (isinstance(measurement, Measurement) and isinstance(measurement.objective, float)):
        return False
    table[0, 0] = measurement.objective
    if not copy_floats(measurement.constraints, table[1:, 0]):
        return False
    return table.shape[1] == 1 or (
        copy_floats(measurement.gradient, table[0, 1:])
        and (len(table) == 1 or copy_floats(measurement.jacobian, table[1:, 1:]))
    )


def to_table(measurement: Measurement, n: int, m: int, gradients: bool = True) -> Array:
    """Check a measurement and pack it as the kernels read it.

    Each function has a row, the objective first: its value, then (if wanted) its gradient.
    """
    if not isinstance(measurement, Measurement):
        raise PlantError(
            f"a plant must return a Measurement, got {type(measurement).__name__}; return "
            "Measurement(objective, constraints, ...), or give a simulator to Problem.from_function"
        )
    table = np.empty((1 + m, 1 + n if gradients else 1))
    if pack(measurement, table) and np.isfinite(table).all():
        return table
    parts: list[tuple[str, Any, Array]] = [
        ("objective", measurement.objective, table[0, 0, ...]),
        ("constraints", measurement.constraints, table[1:, 0]),
    ]
    if gradients:
        parts.append(("gradient", measurement.gradient, table[0, 1:]))
        if m:
            parts.append(("jacobian", measurement.jacobian, table[1:, 1:]))
    for name, value, place in parts:
        try:
            place[...] = checked(f"the measured {name}", value, place.shape)
        except ValueError as error:
            raise PlantError(f"{error} (the bounds are for {n} inputs, {m} constraints)") from None
    return table
