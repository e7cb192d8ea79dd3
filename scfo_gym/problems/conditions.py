"""Conditions: the parameters that are measured but not chosen, such as a price or a load."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Indices, checked, checked_names, checked_number, refuse, widths


@dataclass(frozen=True, eq=False)
class Conditions:
    """Which of a family's parameters are conditions.

    Attributes:
        indices: Their places among the parameters.
        limits: Their range, ``(2, k)``.
        nominal: All parameters of the plant that is not randomised.
        change: The share of its range by which each moves in an experiment, by default.
    """

    indices: Indices
    names: tuple[str, ...]
    limits: Array
    nominal: Array
    change: float

    @classmethod
    def of(
        cls, given: Any, names: Any, change: Any, ends: Array | None, nominal: Any
    ) -> Conditions:
        """Check the indices that were ``given``, among parameters that range over ``ends``."""
        if ends is None:
            raise ValueError("conditions need parameters and a parameter_range, or a family")
        indices, count = np.atleast_1d(given), ends.shape[1]
        whole = indices.dtype.kind in "iu" and indices.ndim == 1
        if not whole or len({*indices.tolist()} & {*range(count)}) < len(indices):
            raise ValueError(
                f"conditions must be different indices of the {count} parameters, such as [0]; "
                f"got {given!r}"
            )
        return cls(
            indices.astype(np.int64),
            checked_names("condition_names", names, [f"c{k + 1}" for k in range(len(indices))]),
            ends[:, indices],
            ends.mean(axis=0) if nominal is None else np.array(nominal, float),
            checked_number("change", change, 0.0, 1.0),
        )

    def checked(self, value: Any) -> Array:
        """Return conditions that a user gave, as a list or by their names, if they are in range."""
        if isinstance(value, dict):
            if set(value) != set(self.names):
                raise ValueError(f"the conditions are {list(self.names)}, got {list(value)}")
            value = [value[name] for name in self.names]
        read = checked("conditions", np.atleast_1d(value), self.indices.shape)
        outside = (read < self.limits[0]) | (read > self.limits[1])
        refuse("conditions", read, outside, f"must lie within {self.limits.T.tolist()}")
        return read

    def into(self, parameters: Array, read: Array) -> Array:
        """Return a copy of ``parameters`` with these conditions in their places."""
        parameters = parameters.copy()
        parameters[self.indices] = read
        return parameters

    def to_unit(self, read: Array) -> Array:
        return (read - self.limits[0]) / widths(*self.limits)

    def from_unit(self, x: Array) -> Array:
        return np.clip(self.limits[0] + x * (self.limits[1] - self.limits[0]), *self.limits)
