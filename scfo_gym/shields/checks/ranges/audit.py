"""The watchdog without gradients: test each measurement against the belief, and widen bounds.

Values alone cannot prove which bound is wrong. It blames the noise for a repeat, or where no
plausible slope or curvature would explain the miss.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....arrays import Array
from ....kernels.watchdog import WIDENING
from ....problems.bounds import curvature_name
from ...core.contradictions import Contradiction
from .belief import Belief
from .evidence import SIDES

ROUNDING = 1e3  # floors of the objective within which sites may disagree by the solver's rounding
PLAUSIBLE = 100.0  # times a bound, plus the function's scale


def audit(belief: Belief, u: Array, interval: Array, names: Sequence[str]) -> list[Contradiction]:
    """Widen each bound that a measured ``interval`` at ``u`` contradicts, and list them."""
    knowledge, scales = belief.knowledge, belief.knowledge.scales
    low, high = (interval - belief.origin) / scales + SIDES * knowledge.extra_noise
    predictions = belief.against(u, np.array([low, high]))
    misses = np.fmax(low - predictions[:, 1], predictions[:, 0] - high)
    findings = []
    for f in np.flatnonzero((misses > belief.floor).any(axis=0)).tolist():
        nearest = np.linalg.norm((belief.inputs - u) / knowledge.width, axis=1).min()
        kind = 0 if misses[0, f] > belief.floor[f] else 1
        miss, ends = misses[kind, f], predictions[kind, :, f]
        steep = np.abs(knowledge.slopes[:, f]).max()
        bent = np.abs(belief.ladder.convex[-1, f]).max()
        if kind == 0 and nearest and miss < PLAUSIBLE * (1 + steep) * nearest:
            bound, blames = f"lipschitz[{f - 1}]" if f else "slope_range", ["slope"]
            knowledge.slopes[:, f] += SIDES * knowledge.free * WIDENING * miss / nearest
        elif kind == 1 and 2 * miss < PLAUSIBLE * (1 + bent) * nearest**2:
            bound, blames = curvature_name(f), ["curvature"]
            knowledge.extra_curvature[f] += WIDENING * 2 * miss / nearest**2
        else:
            bound, blames = f"noise[{f}] or drift[{f}]", ["noise", "drift"]
            knowledge.extra_noise[f] += WIDENING * miss
        # Both distances are from the value at the operating point, towards the side that failed.
        here = belief.known[0, :, f].mean()
        allowed = (ends[1] - here if low[f] > ends[1] else here - ends[0]) * scales[f]
        what, way = ("it rose by", 1) if low[f] > ends[1] else ("it fell by", -1)
        words = names[f], bound, what, allowed + miss * scales[f], allowed
        findings.append(Contradiction(*words, blames=tuple(blames), way=way))
    return findings


def reconcile(belief: Belief, names: Sequence[str], findings: list[Contradiction]) -> Belief:
    """Widen noise and curvature until the sites agree with each other, and return that belief."""
    if not belief.empty.any():
        return belief
    knowledge, wrong = belief.knowledge, np.flatnonzero(belief.empty).tolist()
    before = knowledge.extra_noise.copy()
    added = belief.floor.copy()
    while belief.empty.any():
        knowledge.extra_noise += belief.empty * added
        knowledge.extra_curvature += belief.empty * added * PLAUSIBLE
        added = added * WIDENING
        belief = Belief(knowledge, belief.evidence, int(belief.sites[0]), belief.rough)
    real = knowledge.extra_noise - before > ROUNDING * belief.floor
    real[1:] = True
    for f in wrong:
        if real[f] and not any(finding.function == names[f] for finding in findings):
            noise = belief.evidence.radius()[f] + before[f] * knowledge.scales[f]
            found = noise + (knowledge.extra_noise[f] - before[f]) * knowledge.scales[f]
            words = f"{curvature_name(f)} or noise[{f}]", "its values agree only with noise of"
            blames = "curvature", "noise"
            findings.append(Contradiction(names[f], *words, found, noise, blames=blames))
    return belief
