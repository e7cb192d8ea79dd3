"""What a violation takes off the reward."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import checked_number

EXACT = "exact"
FORFEIT = 1e-4  # the cost at which all gain is lost; a float32 action rounds by a thousandth of it


def checked_penalty(value: Any) -> float | str:
    """Return a valid ``violation_penalty``."""
    if not isinstance(value, str):
        return checked_number("violation_penalty", value)
    if value != EXACT:
        raise ValueError(f"violation_penalty must be a number or {EXACT!r}, got {value!r}")
    return value


def penalty(weight: float | str, reward: Any, cost: Any, first: Any) -> Any:
    """Return the penalty of one plant or of many; ``first`` is the reward of the episode's start.

    The exact one takes away all gain over that start, which is feasible, and the cost too. So it
    needs no optimum or multiplier, and holds where the plant is not convex.
    """
    if weight != EXACT:
        return weight * cost
    return np.maximum(reward - np.minimum(first, 0.0), 0.0) * np.minimum(cost / FORFEIT, 1.0) + cost
