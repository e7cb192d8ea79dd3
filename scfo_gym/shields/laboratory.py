"""What an optimizer is told of the plant's inputs and conditions, in its user's terms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array, checked, checked_box, checked_input, checked_names, refuse, to_array
from ..problems.actuator import Actuator
from ..problems.space import InputSpace
from .room import Room


class Laboratory:
    """The inputs and the conditions: their names, their limits, and how they can be set.

    Attributes:
        space: Of the chosen inputs, as it was at first.
        conditions: Their limits, ``(2, k)``.
        room: Of both, as narrowed.
    """

    def __init__(
        self, space: InputSpace, actuator: Actuator, conditions: Any = None, names: Any = None
    ) -> None:
        self.space, n = space, space.box.shape[1]
        self.names = checked_names("names", names, [f"u{i + 1}" for i in range(n)])
        if len(set(self.names)) < n:
            raise ValueError(f"names must all differ, got {list(self.names)}")
        self.conditions = np.zeros((2, 0))
        if conditions is not None:
            self.conditions = np.atleast_1d(to_array("conditions", conditions))
            if len(self.conditions) != 2 or self.conditions.ndim > 2:
                raise ValueError(
                    f"conditions must be (low, high), their limits; got {conditions!r}"
                )
            self.conditions = checked("conditions", self.conditions.reshape(2, -1))
            low, high = self.conditions
            refuse("conditions' low", low, low > high, "must not exceed its high")
        k = self.conditions.shape[1]
        both = InputSpace(
            *np.hstack([space.box, self.conditions]),
            log=np.append(space.log, np.zeros(k, bool)),
            max_step=np.append(space.max_step, np.full(k, np.inf)),
            linear=[
                {"A": np.append(rule, np.zeros(k)), "lb": low, "ub": high}
                for rule, (low, high) in zip(space.rules, space.ends.T, strict=True)
            ],
        )
        self.room = Room(both, actuator, both.box.copy())
        stuck = actuator.steps > space.max_step
        refuse("max_step", space.max_step, stuck, "must be at least that input's resolution")

    @property
    def box(self) -> Array:
        """The chosen inputs' limits, as narrowed."""
        return self.room.limits[:, : len(self.names)]

    def listed(self, name: str, value: Any, default: Array | None = None) -> Any:
        """Return an input as a list, if it was given by its names."""
        if not isinstance(value, Mapping):
            return value
        for key in (key for key in value if key not in self.names):
            raise ValueError(f"{name} names {key!r}, but the inputs are {list(self.names)}")
        if default is None:
            for key in (key for key in self.names if key not in value):
                raise ValueError(f"{name} lacks the input {key!r}")
            return [value[key] for key in self.names]
        return [value.get(key, x) for key, x in zip(self.names, default, strict=True)]

    def applied(self, value: Any) -> Array:
        """Return an input that was told. A valve may have landed just past a limit."""
        error = self.room.actuator.error
        low, high = self.space.box + np.outer([-1, 1], error)
        return checked_input("u", self.listed("u", value), low, high)

    def read(self, conditions: Any) -> Array:
        """Return the conditions of one experiment."""
        if not self.conditions.size:
            if conditions is not None and np.size(conditions):
                raise ValueError("give the Optimizer conditions=(low, high) first, their limits")
            return np.zeros(0)
        if conditions is None:
            raise ValueError(
                f"this optimizer has {self.conditions.shape[1]} conditions; pass what they read, "
                "as conditions=[...]"
            )
        read = np.atleast_1d(to_array("conditions", conditions))
        return checked_input("conditions", read, *self.conditions)

    def narrowed(self, lower: Any, upper: Any) -> Room:
        """Return the room within new limits, which lie within the first ones."""
        ends = [
            now if given is None else self.listed(name, given, now)
            for name, given, now in zip(("lower", "upper"), (lower, upper), self.box, strict=True)
        ]
        box = np.stack(checked_box(*ends))
        for name, end in zip(("lower", "upper"), box, strict=True):
            checked_input(name, end, *self.space.box)
        room = Room(self.room.space, self.room.actuator, np.hstack([box, self.conditions]))
        Actuator(box, room.actuator.steps, room.actuator.float32)  # each input has a setting left
        options = {**self.space.options(), "max_step": None}
        if InputSpace(*box, **options).nearest(box.mean(axis=0)) is None:
            raise ValueError(f"no input from {box[0]} to {box[1]} meets the rules of linear")
        return room
