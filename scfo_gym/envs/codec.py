"""The layout of actions and observations, in both directions."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..arrays import Array, checked, widths
from ..kernels.observation import CEILING, observe, to_action, to_input
from ..pickling import Versioned
from ..problems.measurement import Measurement
from ..problems.problem import Problem

TRENDS = 10.0  # a condition's change is shown in this many parts of its range


class Codec(Versioned):
    """Translate between a problem's plant units and an agent's actions and observations.

    An observation is the input mapped to [-1, 1], then ``asinh`` of: the objective less its value
    at the start, the constraints, and (if measured) the gradient and Jacobian per unit of action,
    each divided by its function's scale. An input with ``log`` is mapped by its logarithm. Last
    come any conditions of the next experiment, mapped to [-1, 1], and ``asinh`` of their latest
    change in tenths of their range.
    """

    def __init__(self, problem: Problem, gradients: bool = True) -> None:
        self.box = np.stack([problem.lower, problem.upper])
        self.scales = problem.scales.copy()
        self.gradients = gradients
        self.reference = float(problem.start_table[0, 0])
        self._logarithmic = problem.space if problem.space.log.any() else None
        axes = problem.space.warp(self.box)
        self._middle, self._half = axes.mean(axis=0), 0.5 * widths(*axes)
        n, functions = problem.n_inputs, len(self.scales)
        self.conditions = problem.conditions
        self.measured = n + functions * (1 + n * gradients)  # the entries before the conditions
        self.size = self.measured + (2 * len(self.conditions.names) if self.conditions else 0)

    def action_space(self) -> Box:
        return Box(-1.0, 1.0, self._half.shape, np.float32)

    def observation_space(self) -> Box:
        high = np.full(self.size, CEILING, np.float32)
        high[: len(self._half)] = 1.0
        return Box(-high, high, dtype=np.float32)

    def to_input(self, action: Any) -> Array:
        """Return the input that an action means. One outside the box is clipped."""
        usual = type(action) is np.ndarray and action.shape == self._half.shape
        u = action.astype(float) if usual and action.dtype.kind == "f" else None
        if u is None or not to_input(self.box, u, u):
            u = checked("action", action, self._half.shape)
            to_input(self.box, u, u)
        if (space := self._logarithmic) is not None:
            u[:] = space.from_unit(0.5 * (np.asarray(action, float) + 1.0))
        return u

    def to_action(self, u: Array) -> Array:
        """Return the float64 action that means the input ``u``."""
        if self._logarithmic is not None:
            u = self._logarithmic.warp(np.maximum(u, self.box[0]))
        return (u - self._middle) / self._half

    def to_float32_action(self, u: Array) -> np.ndarray:
        """Return the action that means ``u``, or rows of inputs, as the action space holds it."""
        if self._logarithmic is not None or u.ndim > 1:
            return self.to_action(u).astype(np.float32)
        to_action(self._middle, self._half, u, action := np.empty(len(u), np.float32))
        return action

    def observe(self, u: Array, table: Array, reference: float) -> tuple[np.ndarray, float]:
        """Return the observation of a measurement, and its violation in scales.

        The entries of any conditions are left for :meth:`show_conditions`.
        """
        box, observation = self.box, np.empty(self.size, np.float32)
        if (space := self._logarithmic) is not None:
            table = table * np.append(1.0, np.where(space.log, u, 1.0))[: table.shape[1]]
            box, u = space.warp(box), space.warp(u)
        cost = observe(box, self.scales, reference, u, table, table.shape[1] - 1, observation)
        return observation, cost

    def show_conditions(self, observations: np.ndarray, read: Array, change: Any = 0.0) -> None:
        """Write conditions, and their latest change, into one observation or into rows of them."""
        assert self.conditions is not None
        places, trends = np.split(observations[..., self.measured :], 2, axis=-1)
        places[...] = 2 * self.conditions.to_unit(read) - 1
        trends[...] = np.arcsinh(TRENDS * change / widths(*self.conditions.limits))

    def conditions_in(self, observation: Any) -> tuple[Array, Array]:
        """Return the conditions that an observation shows, and their latest change."""
        places, trends = np.split(np.asarray(observation, float)[self.measured :], 2)
        if self.conditions is None:
            return places, trends
        change = np.sinh(trends) / TRENDS * widths(*self.conditions.limits)
        return self.conditions.from_unit(0.5 * (places + 1)), change

    def decode(self, observation: Any) -> tuple[Array, Measurement]:
        """Return the input and measurement that an observation shows, to float32 precision.

        In a randomised plant the objective is recovered only up to a constant.
        """
        seen = checked("observation", observation, (self.size,))
        n, functions = len(self._half), len(self.scales)
        table = np.sinh(seen[n : n + functions])[:, None] * self.scales[:, None]
        table[0] += self.reference
        u, space = self.to_input(seen[:n]), self._logarithmic
        if self.gradients:
            slopes = np.sinh(seen[n + functions : self.measured]).reshape(functions, n) / self._half
            slopes /= 1.0 if space is None else np.where(space.log, u, 1.0)
            table = np.hstack([table, slopes * self.scales[:, None]])
        return u, Measurement.from_table(table)
