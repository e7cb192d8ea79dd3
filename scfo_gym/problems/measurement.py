"""What one experiment returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, checked, copy_floats, refuse, to_array, unmasked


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
        input: The input at which this was measured. Only another party's environment needs it,
            and the rest.
        sigma: The standard deviations of these readings, objective first.
        conditions: What they read during this experiment.
        next_conditions: Those of the next one, if they are known to differ.
    """

    objective: Any
    constraints: Any = ()
    gradient: Any = None
    jacobian: Any = None
    input: Any = None
    sigma: Any = None
    conditions: Any = None
    next_conditions: Any = None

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


@dataclass(frozen=True)
class AtMost:
    """A reading that is known only not to exceed ``value``, such as one below detection."""

    value: float


@dataclass(frozen=True)
class AtLeast:
    """A reading that is known only to reach ``value``, such as one off the top of a gauge."""

    value: float


def to_readings(objective: Any, constraints: Any, m: int | None) -> Array:
    """Return what was told as the lower and upper end of each reading: ``(2, 1 + m)``.

    The ends of a number are equal, and those of None or NaN are infinite. Where ``m`` is not
    known yet, the constraints say it.

    Example:
        >>> to_readings(1.5, [None, AtMost(-2)], 2).tolist()
        [[1.5, -inf, -inf], [1.5, inf, -2.0]]
    """
    objective, constraints, row = unmasked(objective), unmasked(constraints), np.empty(1 + (m or 0))
    plain = m is not None and copy_floats(objective, row[0, ...])
    if plain and copy_floats(constraints, row[1:]) and np.isfinite(row).all():
        return np.array([row, row])
    first, rest = _ends("objective", objective), _ends("constraints", constraints)
    if first.shape != (2,):
        raise ValueError(f"objective must have shape (), got shape {first.shape[1:]}")
    lost = not rest.size and np.isinf(first).all()
    if lost or (rest.shape == (2,) and np.isinf(rest).all()):
        rest = np.outer([-np.inf, np.inf], np.ones(m or 0))
    if rest.ndim != 2 or m not in (None, rest.shape[1]):
        wanted = "be a list" if m is None else f"have shape ({m},)"
        raise ValueError(f"constraints must {wanted}, got shape {rest.shape[1:]}")
    return np.column_stack([first, rest])


def to_sigma(sigma: Any, ends: Array) -> Array | None:
    """Return the deviations that were told with these readings, with NaN for a None."""
    if sigma is None or np.isinf(ends).all():
        return None
    listed = (
        [np.nan if x is None else x for x in sigma] if isinstance(sigma, list | tuple) else sigma
    )
    sizes = to_array("sigma", listed)
    if sizes.shape not in ((), ends.shape[1:]):
        raise ValueError(
            f"sigma must be one number or {ends.shape[1]}, objective first; got shape {sizes.shape}"
        )
    refuse("sigma", sizes, (sizes < 0) | np.isinf(sizes), "must be finite and not negative")
    return sizes + np.zeros(ends.shape[1])


def from_ends(ends: Array) -> list[Any]:
    """Return the readings that :func:`to_readings` packed, as a user would tell them."""

    def reading(low: float, high: float) -> Any:
        if low == high:
            return low
        if low > -np.inf:
            return AtLeast(low)
        return AtMost(high) if high < np.inf else None

    return [reading(low, high) for low, high in ends.T.tolist()]


def _ends(name: str, told: Any) -> Array:
    items = np.array(told, dtype=object)
    plain = [x.value if isinstance(x, AtMost | AtLeast) else x for x in items.flat]
    values = to_array(name, [np.nan if x is None else x for x in plain])
    if values.size != items.size:
        raise ValueError(f"{name} must be real numbers in a regular array, got {told!r}")
    values = values.reshape(items.shape)
    refuse(name, values, np.isinf(values), "must be finite; None says that it was not measured")
    ends = []
    for kind, end in ((AtMost, -np.inf), (AtLeast, np.inf)):
        open_ended = np.array([isinstance(x, kind) for x in items.flat], bool).reshape(items.shape)
        ends.append(np.where(open_ended | np.isnan(values), end, values))
    return np.stack(ends)
