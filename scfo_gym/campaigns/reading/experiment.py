"""One experiment, as a sheet or a historian gives it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array


@dataclass(frozen=True, eq=False)
class Experiment:
    """One row. What it does not give is NaN.

    Attributes:
        readings: One for each output.
        sides: For each reading, ``AT_MOST`` or ``AT_LEAST`` if it is only that, or else 0.
        sigma: For each reading, its own standard deviation, if the sheet gives one.
        late: Whether the row says that it ran, and that results are still to come.
        lost: Whether it says that it ran, and that there will be no results.
        left_out: Why nothing is learned from it, if so. It still took its time.
        unlisted: How many runs just before it are missing from the sheet's numbering.
    """

    row: int
    input: Array
    conditions: Array
    readings: Array
    sides: Array
    sigma: Array
    failed: bool = False
    late: bool = False
    lost: bool = False
    left_out: str = ""
    unlisted: int = 0

    @property
    def pending(self) -> bool:
        """Whether it waits for all its results."""
        return not (self.failed or self.lost) and bool(np.isnan(self.readings).all())

    @property
    def results(self) -> Array | None:
        """The readings, if they can be learned from."""
        return None if self.failed or np.isnan(self.readings).all() else self.readings
