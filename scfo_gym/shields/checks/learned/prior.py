"""The user's model, from which the posterior learns the plant's difference."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....arrays import Array
from ....problems.family import Model
from ....problems.results import numbers, unpacked
from ...core.spec import Spec

LARGEST = 1e50  # of a value that is modelled; the fit takes fourth powers
MISMATCH = 0.6  # a plant may differ from its model by this share of the model's own slope


class Prior:
    """The model at rows of inputs and conditions, minimised. What cannot be used becomes NaN."""

    mismatch = MISMATCH
    holds = False  # whether it has explained the readings so well that it speaks for new directions

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    def fitted(self, chart: Any, inputs: Array, values: Array, variances: Array) -> Prior:
        """Return the model for these readings. A single one has nothing to fit."""
        return self

    def band(self, inputs: Array, deviations: Array) -> Array:
        """Return what it adds to the mean and to both bounds."""
        return self(inputs)

    def __call__(self, inputs: Array) -> Array:
        try:
            rows = [self._at(u) for u in inputs]
        except Exception:
            # A slope at a limit is taken just past it, where a table or a root may end.
            if ((inside := np.clip(inputs, *self.spec.domain.space.box)) == inputs).all():
                raise
            rows = [self._at(u) for u in inside]
        values = np.reshape(rows, (len(inputs), len(self.spec.signs)))
        return np.where(np.abs(values) <= LARGEST, values * self.spec.signs, np.nan)

    def _at(self, u: Array) -> Array:
        model, n, count = self.spec.model, len(self.spec.start), len(self.spec.signs) - 1
        chosen, conditions = u[:n].copy(), u[n:].copy()
        if isinstance(model, Model):
            result = model.function(chosen, np.array(model.parameters, float))
        else:
            result = model(chosen, conditions) if len(conditions) else model(chosen)
        values = numbers([part for part in unpacked(result) if part is not None], "model").ravel()
        if len(values) != 1 + count:
            raise ValueError(
                f"model must return (objective, constraints) with {count} constraints, as the "
                f"plant does; it returned {len(values) - 1}"
            )
        return values
