"""Rules that are known by arithmetic, and are not linear."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Array, to_array

DIFFERENCE = 1e-6  # the step for slopes, as a share of each input's range
PULLS = 6  # Newton steps towards a rule, each of which aims this share of its way further inside
BEYOND = 0.02


class NonlinearRules:
    """SciPy's ``NonlinearConstraint``, or a list of them, on the chosen inputs.

    ``error`` is the most that each input lands from its setting. It is allowed for input by input.
    """

    def __init__(self, given: Any, box: Array, error: Array) -> None:
        self._rules = list(given) if isinstance(given, list | tuple) else [given]
        self._box, self._moves = box, np.diag(error)[error > 0]
        for rule in self._rules:
            if not (callable(getattr(rule, "fun", None)) and hasattr(rule, "ub")):
                raise TypeError(
                    "nonlinear must be a scipy.optimize.NonlinearConstraint(fun, lb, ub), or a "
                    f"list of them; got {rule!r}"
                )
            if not np.all(
                to_array("nonlinear's lb", rule.lb) < to_array("nonlinear's ub", rule.ub)
            ):
                raise ValueError(
                    "a rule of nonlinear needs lb below ub; for an equality, work one input out "
                    "from the others"
                )

    def at(self, u: Array) -> Array:
        """Return by how much one input is past each finite end. No value counts as far past."""
        parts = []
        for rule in self._rules:
            with np.errstate(all="ignore"):
                values = np.ravel(to_array("the value of nonlinear", rule.fun(u.clip(*self._box))))
            ends = np.append(rule.lb + 0 * np.ones_like(values), rule.ub + 0 * np.ones_like(values))
            past = (np.tile(values, 2) - ends) * np.repeat([-1, 1], len(values))
            parts.append(np.nan_to_num(past[np.isfinite(ends)], nan=1e150))
        return np.concatenate(parts)

    def __call__(self, inputs: Array) -> Array:
        """Return the same for rows of settings, wherever they land: ``(rows, ends)``."""
        rows = [self._landed(u[: self._box.shape[1]]) for u in inputs]
        return np.array(rows) if rows else np.zeros((0, 1))

    def _landed(self, u: Array) -> Array:
        here = self.at(u)
        rises = [np.maximum(self.at(u + move), self.at(u - move)) - here for move in self._moves]
        return here + np.clip(rises, 0.0, None).sum(axis=0)

    def slopes(self, u: Array) -> Array:
        """Return the derivatives of :meth:`at`: ``(ends, inputs and conditions)``."""
        (low, high), n = self._box, self._box.shape[1]
        steps = DIFFERENCE * np.where(high > low, high - low, 1.0)
        steps *= np.where(u[:n] + steps > high, -1, 1)
        rises = np.array([self.at(u[:n] + move) for move in np.diag(steps)]) - self.at(u[:n])
        return np.pad(rises.T / steps, [(0, 0), (0, len(u) - n)])

    def pulled(self, inputs: Array, limits: Array, widths: Array) -> Array:
        """Move the rows that break a rule back inside, along the slopes at the first of them."""
        inputs, wrong = inputs.copy(), np.arange(len(inputs))
        for _ in range(PULLS):
            past = self(inputs[wrong])
            wrong, past = wrong[(past > 0).any(axis=1)], past[(past > 0).any(axis=1)]
            if not len(wrong):
                break
            slopes = self.slopes(inputs[wrong[0]])[past.argmax(axis=1)]
            movable = np.where(slopes < 0, inputs[wrong] < limits[1], inputs[wrong] > limits[0])
            ways = slopes * widths**2 * movable
            shares = (1 + BEYOND) * past.max(axis=1) / ((ways * slopes).sum(axis=1) + 1e-150)
            inputs[wrong] = np.clip(inputs[wrong] - shares[:, None] * ways, *limits)
        return inputs
