"""Bases from which to explore, when the operating point is cramped against a constraint.

There, hardly any sideways move is certain to be feasible. From a site further inside one is, so
probes travel along the constraint at a depth, as an interior-point method does, and the operating
point follows when one of them proves better.
"""

from __future__ import annotations

import numpy as np

from ....arrays import Array
from .belief import Belief

DEPTHS = np.c_[[16.0, 8.0, 4.0, 2.0, 1.0]]  # below each constraint's limit, in units of its noise
EXACT = np.c_[[1e-2, 1e-3, 1e-4, 1e-5, 1e-6]]  # and in its scales, where there is no noise
CRAMPED = 2  # scouts go out once a slack is less than the depth with this index
DEEP_ENOUGH = 0.7  # the share of its depth that a base needs


def bases(belief: Belief, noise: Array, margin: Array) -> list[tuple[Belief, Array]]:
    """Return for each depth the belief around the best site that deep.

    Depths go by the constraints' ``noise``, and begin at their ``margin`` for setting error.
    """
    depths = (DEPTHS * noise if noise.any() else EXACT) + margin
    if (-belief.intervals[1:, 1, 0] >= depths[CRAMPED]).all():
        return []
    safe = (belief.known[:, 1, 1:] < 0).all(axis=1)
    deep = safe & (belief.means[:, 1:] <= -DEEP_ENOUGH * depths[:, None]).all(axis=2)
    bests = np.where(deep, belief.means[:, 0], np.inf).argmin(axis=1).tolist()
    beliefs, found = {0: belief}, []
    for k, best in enumerate(bests):
        if deep[k, best]:
            if best not in beliefs:
                site = int(belief.sites[best])
                beliefs[best] = Belief(belief.knowledge, belief.evidence, site, belief.rough)
            if not beliefs[best].empty.any():
                found.append((beliefs[best], depths[k]))
    return found
