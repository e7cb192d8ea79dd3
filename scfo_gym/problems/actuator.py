"""The inputs that a plant can really be set to."""

from __future__ import annotations

from decimal import Decimal
from typing import Any

import numpy as np

from ..arrays import Array, checked, refuse


class Actuator:
    """Round inputs into the box: to whole multiples of a resolution, or to float32.

    A multiple is the very float that its decimal text reads as, so printing it loses nothing.
    ``error`` is the most that each input lands from its setting.
    """

    def __init__(self, box: Array, resolution: Any, float32: bool, error: Any = None) -> None:
        n = box.shape[1]
        error = checked("setting_error", 0 if error is None else error, (n,), (), signed=False)
        self.error = error + np.zeros(n)
        self._box, self._float32 = box, float32
        if float32:  # a limit may round outwards, to where no bound holds
            near = box.astype(np.float32)
            inwards = np.nextafter(near, np.array([[np.inf], [-np.inf]], np.float32))
            self._singles = np.where([near[0] < box[0], near[1] > box[1]], inwards, near)
            none = self._singles[0] > self._singles[1]
            refuse("lower", box[0], none, "float32=True needs a float32 within the input's limits")
        given = checked(
            "resolution", 0 if resolution is None else resolution, (n,), (), signed=False
        )
        self._steps = np.where(box[1] > box[0], given, 0.0)
        self.resolution = np.maximum(self._steps, float32 * 1.2e-7 * np.abs(box).max(axis=0))
        self._stepped = self._steps > 0
        steps = [Decimal(repr(step)) for step in self._steps[self._stepped].tolist()]
        self._ratios = np.array([step.as_integer_ratio() for step in steps], float).reshape(-1, 2).T
        low, high = box[:, self._stepped]
        first, last = np.rint(box[:, self._stepped] / self._steps[self._stepped])
        self._counts = first + (self._multiple(first) < low), last - (self._multiple(last) > high)
        missing = np.zeros(n, bool)
        missing[self._stepped] = self._counts[0] > self._counts[1]
        refuse("resolution", self._steps, missing, "must have a multiple within the input's limits")

    @property
    def float32(self) -> bool:
        return self._float32

    @property
    def steps(self) -> Array:
        """Each input's resolution, or zero where it has none."""
        return self._steps

    def _multiple(self, counts: Array) -> Array:
        return counts * self._ratios[0] / self._ratios[1] + 0.0

    def round(self, inputs: Array) -> Array:
        inputs = np.clip(inputs, *self._box)
        if self._stepped.any():
            counts = np.rint(inputs[..., self._stepped] / self._steps[self._stepped])
            inputs[..., self._stepped] = self._multiple(np.clip(counts, *self._counts))
        if self._float32:
            inputs = np.clip(inputs.astype(np.float32), *self._singles).astype(np.float64)
        return inputs
