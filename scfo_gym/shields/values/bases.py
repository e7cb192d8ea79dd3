"""Bases from which to explore, when the operating point is cramped against a constraint.

There, hardly any sideways move is certain to be feasible. From a site further inside one is, so
probes travel along the constraint at a depth, as an interior-point method does, and the operating
point follows when one of them proves better.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from .belief import Belief

DEPTHS = (16.0, 8.0, 4.0, 2.0, 1.0)  # below each constraint's limit, in units of its noise
EXACT = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)  # and in its scales, where there is no noise
CRAMPED = 2  # scouts go out once a slack is less than the depth with this index
DEEP_ENOUGH = 0.7  # the share of its depth that a base needs


def bases(belief: Belief, noise: Array, margin: Array) -> list[tuple[Belief, Array]]:
    """Return for each depth the belief around the best site that deep.

    Depths go by the constraints' ``noise``, and begin at their ``margin`` for setting error.
    """
    depths = np.outer(DEPTHS, noise) if noise.any() else np.outer(EXACT, np.ones(len(noise)))
    depths = depths + margin
    if (-belief.intervals[1:, 1, 0] >= depths[CRAMPED]).all():
        return []
    safe = (belief.known[:, 1, 1:] < 0).all(axis=1)
    beliefs, found = {0: belief}, []
    for depth in depths:
        deep = safe & (belief.means[:, 1:] <= -DEEP_ENOUGH * depth).all(axis=1)
        if deep.any():
            best = int(np.argmin(np.where(deep, belief.means[:, 0], np.inf)))
            if best not in beliefs:
                beliefs[best] = Belief(belief.knowledge, belief.evidence, int(belief.sites[best]))
            if not beliefs[best].empty.any():
                found.append((beliefs[best], depth))
    return found
