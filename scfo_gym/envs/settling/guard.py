"""Where each constraint is heading, from the level and the trend of its latest samples.

Under a lag τ, a value y settles at y + τ·dy/dt if the input stays. A line through the latest
samples gives both terms. A short stretch shows a steep rise early, and a long one a slight excess.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from .scatter import Scatter, line_weights

LAG = 0.25  # as a share of the settling time
# The stretches that lines are fitted to, likewise, each with its share of the deviations below.
# A long one has few chances to fire by mistake, and its false alarms lie close to the limit.
STRETCHES = {0.5: 0.5, 0.25: 0.65, 0.13: 0.85, 0.07: 1.0}
# Each test looks so many lags ahead, and fires once that is so many deviations past a limit.
TESTS = (
    (0.0, 3.3),  # the level
    (0.5, 4.2),  # a fast reading that comes to rest would seem to pass by a whole lag
    (1.0, 4.2),  # on a ramp, the setpoints are ahead of any reading
    (2.0, 2.0),  # this one only slows the ramp
)
LEADS, DOUBTS = np.transpose(TESTS)
# Over a stretch this long, the level fires at the limit itself. A slight excess would else last for
# the whole experiment, and a false alarm lies within a fraction of the noise from that limit.
LONG = 0.25


class Guard:
    """Follows the constraints, sample by sample.

    Attributes:
        unread: For each, the latest samples in a row that gave no reading of it.
    """

    def __init__(self, settle: int, first: Array) -> None:
        shares = {max(round(length * settle), 2): share for length, share in STRETCHES.items()}
        counts = sorted(shares)
        self._doubts = np.outer(DOUBTS, [shares[n] for n in counts])
        self._long = np.array([shares[n] <= STRETCHES[LONG] for n in counts])
        lines = [np.pad(line_weights(n), ((0, 0), (counts[-1] - n, 0))) for n in counts]
        leads = LEADS * LAG * settle
        self._weights = np.array([[mean + k * slope for mean, slope in lines] for k in leads])
        self._recent = np.tile(first, (counts[-1], 1))
        self.unread = np.zeros(len(first), int)

    def see(self, constraints: Array) -> None:
        missing = np.isnan(constraints)
        self.unread = (self.unread + 1) * missing
        latest = np.where(missing, self._recent[-1], constraints)
        self._recent = np.vstack([self._recent[1:], latest])

    def arm(self, scatter: Scatter, limits: Array) -> None:
        """Set the limits of the next move. Where the noise is not known, none is allowed for."""
        errors = np.nan_to_num([scatter.errors(rows)[:, 1:] for rows in self._weights])
        errors[0, self._long] *= limits > 0
        self._alarms = limits + self._doubts[..., None] * errors

    def _fired(self, tests: slice) -> NDArray[np.bool_]:
        return np.any(self._weights[tests] @ self._recent > self._alarms[tests], axis=(0, 1))

    def passing(self, ramping: bool) -> NDArray[np.bool_]:
        """Say which constraints are surely past their limits, or about to be."""
        return self._fired(slice(3 if ramping else 2))

    @property
    def nearing(self) -> bool:
        """Whether some constraint seems to head for its limit."""
        return bool(self._fired(slice(3, None)).any())
