"""Array types, and the checks that turn what a user gives into arrays."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
_HUGE = float(np.finfo(float).max)


def unmasked(value: Any) -> Any:
    """Return ``value`` with NaN for each masked number, which NumPy's conversions would reveal."""
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)
    if isinstance(value, list | tuple) and any(isinstance(x, np.ma.MaskedArray) for x in value):
        return [unmasked(item) for item in value]
    return value


def filled(values: Any, nan: float = 0.0) -> Array:
    """Return what ``np.nan_to_num`` does, in a fifth of its time on small arrays."""
    return np.where(np.isnan(values), nan, np.minimum(np.maximum(values, -_HUGE), _HUGE))


def to_array(name: str, value: Any) -> Array:
    """Return a fresh float64 copy of ``value``, of any shape."""
    try:
        given = np.asarray(unmasked(value))
        if value is None or given.dtype.kind in "cSU":
            raise TypeError
        return np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be real numbers in a regular array, got {value!r}") from None


def copy_floats(value: Any, place: Array) -> bool:
    """Copy ``value`` to ``place`` if it is real numbers of just that shape, and say if it was."""
    try:
        given = value if type(value) is np.ndarray else np.asarray(unmasked(value))
    except ValueError:
        return False
    if given.shape != place.shape or given.dtype.kind not in "fi":
        return False
    place[...] = given
    return True


def checked(name: str, value: Any, *shapes: tuple[int, ...], signed: bool = True) -> Array:
    """Return ``value`` as a fresh finite array with one of ``shapes`` (any, if none is given)."""
    misfit = shapes and isinstance(value, np.ndarray) and value.shape not in shapes
    array = value if misfit else to_array(name, value)  # a huge view is refused, and not copied
    if shapes and array.shape not in shapes:
        if array.size == 0 and 0 in shapes[0]:
            return np.zeros(shapes[0])
        wanted = " or ".join(map(str, shapes))
        raise ValueError(f"{name} must have shape {wanted}, got shape {array.shape}")
    refuse(name, array, ~np.isfinite(array), "must be finite")
    if not signed:
        refuse(name, array, array < 0, "must not be negative")
    return array


def refuse(name: str, array: Array, wrong: NDArray[np.bool_], rule: str) -> None:
    """Raise a ``ValueError`` that names the first entry marked in ``wrong``, if there is one."""
    if wrong.any():
        where = tuple(int(i) for i in np.argwhere(wrong)[0])
        item = f"{name}[{', '.join(map(str, where))}]" if where else name
        raise ValueError(f"{item} is {array[where]:g}, but {rule}")


def checked_box(lower: Any, upper: Any) -> tuple[Array, Array]:
    """Return the limits of the input box."""
    low = checked("lower", lower)
    if low.ndim != 1 or low.size == 0:
        raise ValueError(f"lower must list one limit for each input, got shape {low.shape}")
    high = checked("upper", upper, low.shape)
    refuse("lower", low, low > high, "must not exceed its upper limit")
    return low, high


def checked_input(name: str, value: Any, lower: Array, upper: Array) -> Array:
    """Return an input that lies in the box."""
    u = checked(name, value, lower.shape)
    if wrong := np.flatnonzero((u < lower) | (u > upper)).tolist():
        i = wrong[0]
        raise ValueError(
            f"{name}[{i}] is {u[i]:.12g}, but must lie within its limits "
            f"[{lower[i]:.12g}, {upper[i]:.12g}]"
        )
    return u


def checked_count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def checked_number(name: str, value: Any, low: float = 0.0, high: float = np.inf) -> float:
    """Return a finite number in ``[low, high]``."""
    if not (isinstance(value, Real) and np.isfinite(float(value)) and low <= float(value) <= high):
        raise ValueError(f"{name} must be a finite number in [{low:g}, {high:g}], got {value!r}")
    return float(value)


def checked_names(name: str, value: Any, default: list[str]) -> tuple[str, ...]:
    """Return as many strings as ``default`` has."""
    if value is None:
        return tuple(default)
    if isinstance(value, str) or len(value) != len(default):
        raise ValueError(f"{name} must be a list of {len(default)} strings, got {value!r}")
    return tuple(str(item) for item in value)


def widths(lower: Array, upper: Array) -> Array:
    """Return the box's widths, with 1 for a fixed input so that they can divide."""
    return np.where(upper > lower, upper - lower, 1.0)


def full(curvature: Array) -> Array:
    """Return matrices ``(..., n, n)`` from either those or diagonals stored as ``(..., n, 1)``."""
    n = curvature.shape[-2]
    return curvature if curvature.shape[-1] == n else curvature * np.eye(n)
