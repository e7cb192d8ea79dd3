"""A plant whose equations are a tape, which single and batched environments both run."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array, checked
from ..kernels.tape import Tape, run, run_many
from .measurement import Measurement, PlantError


class Traced:
    """A plant's ``measure``, run from a tape. It holds only arrays, so it pickles."""

    def __init__(self, tape: Tape, n: int, shape: tuple[int, int], parameters: Any) -> None:
        self.tape = tape
        self.parameters = np.array(parameters, dtype=float)
        self._n, self._shape = n, shape

    def table(self, u: Array, parameters: Array | None = None) -> Array:
        """Return the packed measurement at a checked input."""
        if parameters is None:
            parameters = self.parameters
        table = np.zeros(self._shape)
        if not run(self.tape.code, self.tape.registers.copy(), u.copy(), parameters, table):
            raise PlantError(f"the plant or its gradient is not finite at u = {u.tolist()}")
        return table

    def values(self, inputs: Array, parameters: Array) -> Array:
        """Return the values at rows of inputs, for parameters ``(members, rows, p)``."""
        values, (code, registers) = np.empty((*parameters.shape[:2], self._shape[0])), self.tape
        table, inputs = np.zeros(self._shape), np.ascontiguousarray(inputs)
        run_many(code, registers.copy(), inputs, parameters, table, values)
        return values

    def __call__(self, u: Any, parameters: Any = None) -> Measurement:
        if parameters is not None:
            parameters = checked("parameters", parameters, self.parameters.shape)
        return Measurement.from_table(self.table(checked("u", u, (self._n,)), parameters))
