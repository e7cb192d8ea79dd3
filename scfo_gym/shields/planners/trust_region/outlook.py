"""An estimate of the gain that is left, from the best inputs if hopes came true and if not."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ...checks.learned.posterior import LOWER, MEAN, UPPER
from ...checks.learned.safe_set import LearnedSafeSet
from ...core.pieces import Request
from .program import descend

HOPE = 0.55  # the share of the way to each function's lower bound that the high end counts on
NEAR = 0.12  # within this length of the likely best input, since far from the data anything may be
BEYOND = 3.0  # it grows by this factor where the mean still falls at the trust region's edge
EDGE = 0.9  # the share of that region from which an input lies at its edge


class Outlook(NamedTuple):
    """The least and the most that is left.

    Attributes:
        walled: Whether the best input lies against a region where runs fail.
        between: Whether it lies within one step of the resolution from the operating point.
    """

    low: float
    high: float
    walled: bool = False
    between: bool = False


def outlook(present: LearnedSafeSet) -> Outlook:
    """Return what may be gained over the operating point, in its basin."""
    # What only slows the next steps down does not lessen the gain.
    source = present.source._replace(reach=1.0, retry=1.0, failures=None)
    request = Request.anywhere(present.request.whole, len(present.request.drift))
    safe = LearnedSafeSet(source, request, present.home)
    posterior, chart = safe.posterior, safe.chart
    here, sure = safe.source.best(safe.domain)
    now = posterior.predict(here[None])[:, 0]
    if not len(safe.tangent):
        return Outlook(0.0, 0.0)
    if len(safe.unknown) or not np.isfinite(now).all():
        return Outlook(0.0, np.inf)

    def best(hope: float, begin: Array) -> tuple[Array, float]:
        def rows(inputs: Array) -> Array:
            band = posterior.predict(inputs)
            if not hope:
                return band[MEAN]
            away = np.square(chart.offsets(inputs) - begin).sum(axis=1) / (NEAR * safe.size) ** 2
            return np.column_stack([band[MEAN] + hope * (band[LOWER] - band[MEAN]), away - 1])

        offset = descend(safe, rows, begin, 0.25 * safe.radii.min())
        return offset, float(now[MEAN, 0] - rows(chart.inputs(offset[None]))[0, 0])

    likely, expected = best(0.0, np.zeros(len(here)))
    hoped = max(best(HOPE, likely)[1], expected, 0.0)
    high = hoped + HOPE * (now[UPPER, 0] - now[MEAN, 0])
    if safe.trust_used(likely) > EDGE:
        high += (BEYOND - 1) * max(expected, 0.0)
    # Only an input that is surely safe and surely better shows that something is left.
    inputs = np.vstack([safe.sites, chart.inputs(np.outer([0.5, 0.75, 1.0], likely))])
    _, band, passing = safe.screen(inputs)
    low = (now[LOWER, 0] - band[UPPER, passing, 0]).max(initial=0.0)
    walled = not present.works(chart.inputs(likely[None]))[0]
    between = bool((np.abs(likely - chart.offsets(here)) <= safe.grain + 1e-9).all())
    ends = float(min(low, high)), float(high) if sure and high >= 0 else np.inf
    return Outlook(*ends, walled, between)
