"""The test of a reading against its prediction, and how wary its surprises make the shield."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array, filled
from ...core.pieces import Reading
from .posterior import LOWER, MEAN, UPPER, Posterior

SURELY = 3.0  # deviations of noise past which a reading shows a broken limit
BREAKS = 3  # of one limit, after which the search stops
SHRINK = 0.6, 0.25  # what is left of the reach after a reading outside its band, and a broken limit
ASTRAY = 0.7  # and after an objective that is worse than the start's
LEAST = 0.01  # the least that is left of it
RECOVER = 1.25  # how the reach grows back with each experiment that brings no surprise
WIDEN = 1.3, 2.0  # the least and the most that one surprise widens its function's band by
WIDEST = 8.0  # times the usual band
FADE = 0.9  # the share of a widening's logarithm that outlasts each such experiment
SCAR = 1.5  # but each break of a limit widens its band by this for good


class Test(NamedTuple):
    """How each function's reading fared against a posterior.

    Attributes:
        values: The readings, or their one end.
        ratios: Their distance from the mean, where 1 is the end of the band with the noise.
        strayed: Whether that is above 1, where the band could be relied on.
        broke: Whether it is surely past a limit that was expected to hold.
    """

    values: Array
    band: Array
    noise: Array
    ratios: Array
    strayed: Any
    broke: Any

    @property
    def misses(self) -> Array:
        return self.values - self.band[MEAN]


def tested(posterior: Posterior, reading: Reading, leeway: Array, untried: bool) -> Test:
    """Test a reading. An ``untried`` direction has no band, and its limits were taken on trust."""
    ends, band = reading.ends, posterior.measured(reading.input[None])[:, 0]
    values = np.where(np.isfinite(ends[0]), ends[0], ends[1])
    values = np.where(np.isfinite(values), values, 0.0)
    noise = np.maximum(
        posterior.noise_at(reading.input), posterior.assumed.noise.variance(values) ** 0.5
    )
    noise = np.where(np.isnan(reading.sigma), noise, reading.sigma)
    blur = noise + reading.doubt / SURELY + 1e-9 * (np.abs(values) + noise)
    # The band is of the true value, and the reading adds its own noise.
    sides = np.hypot(
        np.abs(band[LOWER:] - band[MEAN]), np.maximum(posterior.widths, SURELY) * 1.1 * blur
    )
    misses = np.fmax(band[MEAN] - ends[1], ends[0] - band[MEAN])
    ratios = filled(misses / np.where(ends[0] > band[MEAN], sides[1], sides[0]).clip(1e-300))
    broke = (ends[0] - leeway > SURELY * noise) & ((band[UPPER] <= leeway) | untried)
    # "At least its limit", as a move that was turned back is told, lies within the noise of a band
    # that ends just short of that limit. It must count all the same, or the move is tried for ever.
    reached = np.isinf(ends[1]) & (ends[0] >= 0) & (band[UPPER] < ends[0])
    broke[0] = reached[0] = False
    return Test(values, band, noise, ratios, ((ratios > 1) | reached) & (not untried), broke)


@dataclass(frozen=True)
class Wariness:
    """What the surprises so far have done.

    Attributes:
        widening: The factor on each function's band.
        breaks: How often each limit broke, and ``broken`` whether the last experiment broke one.
        reach: The share of its usual trust region that is left.
    """

    widening: Array
    breaks: Any
    reach: float = 1.0
    broken: bool = False

    def after(self, test: Test, astray: bool) -> Wariness:
        """Return it after a test. ``astray`` says that the objective read worse than at first."""
        surprised, breaks = test.strayed | test.broke, self.breaks + test.broke
        widened = self.widening * np.clip(test.ratios, *WIDEN)
        widening = np.where(surprised, widened, self.widening**FADE)
        broken = bool(test.broke.any())
        factor = SHRINK[broken] if surprised.any() else ASTRAY if astray else RECOVER
        reach = min(max(self.reach * factor, LEAST), 1.0)
        return Wariness(
            np.minimum(np.maximum(widening, SCAR**breaks), WIDEST), breaks, reach, broken
        )

    def cleared(self, before: Wariness, f: int) -> Wariness:
        """Return it once the surprise in function ``f`` has proved a bad reading."""
        own = np.arange(len(self.breaks)) == f
        widening = np.where(own, before.widening, self.widening)
        return Wariness(widening, np.where(own, before.breaks, self.breaks), before.reach)

    def forgiven(self) -> Wariness:
        """Return it under new limits: a search that has stopped goes on, until its next break."""
        return replace(self, breaks=np.minimum(self.breaks, BREAKS - 1))
