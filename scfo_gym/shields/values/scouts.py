"""Probes that travel along a constraint at a depth, from one of the bases."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from .gate import Gate
from .probes import Prober
from .steps import Planner

RESERVE = 0.1  # the share of a step's reserve that a scout leaves
SINK = 1.15  # times its present depth: the deepest that it aims
PROMISE = 0.05  # the share of the gain with no depth at all that makes a scout worth sending
NOTICED = 0.2  # and the share of the noise
CERTAIN = 0.25  # the share of its likely decrease that a feasible step must keep
UNPROVED = 0.3  # the objective's weight in a probe, since a scout's decrease needs no certificate


def explore(gate: Gate, depth: Array) -> Array | None:
    """Return a probe that heads downhill at this ``depth``, or one that clears its way."""
    belief, room = gate.belief, gate.room
    limits = -gate.tiny[1:] - RESERVE * gate.reserve - gate.margin[1:]
    by_slopes = not belief.knowledge.curved[1].all()
    depth = np.minimum(depth, -SINK * belief.fit[0][1:, 0])
    planner = Planner(belief, limits, room, depth=depth, by_slopes=by_slopes)
    likely, shallow = planner.likely(), Planner(belief, limits, room, by_slopes=by_slopes).likely()
    if likely.change >= min(PROMISE * shallow.change, -NOTICED * gate.noise[0] - gate.tiny[0]):
        return None
    step = planner.certain(likely, guessed=True)
    if step.change < CERTAIN * likely.change:
        for u in gate.passing(gate.along(step)):
            if belief.evidence.find(u) is None:
                return u
    prober = Prober(gate, np.zeros((0, len(belief.u))))
    wanted, weights = prober.in_the_way(likely)
    weights[0] *= UNPROVED
    return prober.probe(wanted, weights)
