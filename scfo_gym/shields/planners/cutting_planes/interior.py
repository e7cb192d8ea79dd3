"""Probes that travel along a constraint at a depth, from one of the bases."""

from __future__ import annotations

import numpy as np

from ....arrays import Array
from ...checks.ranges.safe_set import ProvedSafeSet
from .probes import Prober
from .program import CuttingPlanes, along

RESERVE = 0.1  # the share of a step's reserve that such a probe leaves
SINK = 1.15  # times its present depth: the deepest that it aims
PROMISE = 0.05  # the share of the gain with no depth at all that makes it worth an experiment
NOTICED = 0.2  # and the share of the noise
CERTAIN = 0.25  # the share of its likely decrease that a feasible step must keep
UNPROVED = 0.3  # the objective's weight in a probe, since its decrease needs no certificate


def explore(safe: ProvedSafeSet, depth: Array) -> Array | None:
    """Return a probe that heads downhill at this ``depth``, or one that clears its way."""
    belief, domain = safe.belief, safe.domain
    limits = -safe.tiny[1:] - RESERVE * safe.reserve - safe.margin[1:]
    by_slopes = not belief.knowledge.curved[1].all()
    depth = np.minimum(depth, -SINK * belief.fit[0][1:, 0])
    program = CuttingPlanes(belief, limits, domain, depth=depth, by_slopes=by_slopes)
    likely, shallow = (
        program.likely(),
        CuttingPlanes(belief, limits, domain, by_slopes=by_slopes).likely(),
    )
    if likely.change >= min(PROMISE * shallow.change, -NOTICED * safe.noise[0] - safe.tiny[0]):
        return None
    step = program.certain(likely, guessed=True)
    if step.change < CERTAIN * likely.change:
        for u in safe.passing(along(safe, step)):
            if belief.evidence.find(u) is None:
                return u
    prober = Prober(safe, np.zeros((0, len(belief.u))))
    wanted, weights = prober.in_the_way(likely)
    weights[0] *= UNPROVED
    return prober.probe(wanted, weights)
