"""The course of the conditions over an episode."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array, checked_number
from ..problems.conditions import Conditions


class Course:
    """Conditions that are drawn or given at a reset, and then stay, sweep or follow a schedule.

    Args:
        given: None to draw them; their values; or a schedule, with a row for each experiment from
            the start on, whose last row then lasts.
        change: The share of its range by which each condition moves in an experiment. It sets out
            in a drawn direction, and turns round at its limits.
    """

    def __init__(self, conditions: Conditions, given: Any, change: Any) -> None:
        self.conditions = conditions
        self.given = None if given is None else self.checked(given)
        scheduled = self.given is not None and len(self.given) > 1
        if scheduled and change:
            raise ValueError("a schedule of conditions says how they change; leave out change")
        own = 0.0 if scheduled else conditions.change
        self.change = checked_number("change", own if change is None else change, 0.0, 1.0)
        self.moves = scheduled or self.change > 0

    def checked(self, given: Any) -> Array:
        """Return the rows of a schedule: one, for conditions that are simply given."""
        rows = [given] if isinstance(given, dict) or np.ndim(given) < 2 else given
        return np.array([self.conditions.checked(row) for row in rows])

    def begin(self, first: Array, rng: np.random.Generator) -> None:
        self._first = first
        self._rates = self.change * rng.choice([-1.0, 1.0], len(first)) if self.change else None

    def at(self, experiment: int) -> Array:
        """Return the conditions of an experiment; the start is number 0."""
        if self._rates is not None and experiment:
            x = self.conditions.to_unit(self._first) + experiment * self._rates
            return self.conditions.from_unit(1 - np.abs(1 - x % 2))
        if self.given is not None and experiment and self.moves:
            return self.given[min(experiment, len(self.given) - 1)].copy()
        return self._first.copy()
