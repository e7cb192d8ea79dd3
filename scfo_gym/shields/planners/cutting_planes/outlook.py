"""What the ranges prove of the gain that is left, by weak duality."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from ....arrays import Array
from ...checks.ranges.safe_set import ProvedSafeSet


def gain_left(safe: ProvedSafeSet) -> tuple[float, float]:
    """Return bounds on how far any feasible input's objective lies below the anchor's."""
    belief, whole = safe.belief, safe.request.whole
    moves = belief.offset(whole.limits)
    lowest = belief.ladder.hessians[-1, :, :, : len(belief.floor)]
    # Gershgorin's discs put a diagonal below each lower bound on a Hessian.
    bends = np.einsum("iif->fi", lowest)
    bends = bends + np.abs(bends) - np.abs(lowest).sum(axis=1).T
    # Any weights λ ≥ 0 will do, since f ≥ f + λᵀg where g ≤ 0. Those of the guess are nearly best.
    guess, inner = belief.fit[0][:, 1:], (moves[0] < -1e-4) & (moves[1] > 1e-4)
    weights = np.zeros((2, len(guess)))
    weights[:, 0], near = 1.0, 1 + np.flatnonzero(safe.near[1:])
    if len(near) and inner.any():
        weights[1, near] = nnls(guess[near][:, inner].T, -guess[0, inner])[0]
    falls = [_fall(belief.knowledge.slopes[:, 0], 0 * bends[0], moves)]
    for each in weights:
        some = each > 0
        ends = belief.box(np.flatnonzero(some).tolist())
        slopes = each[some] @ ends[:, :, 1:]
        slack = -each[some][1:] @ ends[0, 1:, 0]
        falls.append(float(slack) + _fall(slopes, each[some] @ bends[some], moves))
    most = np.nan_to_num(falls, nan=np.inf, posinf=np.inf).min() * belief.knowledge.scales[0]
    return 0.0, max(float(most), 0.0)


def _fall(slopes: Array, bends: Array, moves: Array) -> float:
    """Return the most of −s·d − ½ Σ b d², for s between two ``slopes`` and d between two moves."""
    slopes = slopes[::-1]  # a move down does best at the highest slope
    with np.errstate(all="ignore"):
        turn = np.clip(-slopes / bends, np.minimum(moves, 0), np.maximum(moves, 0))
        d = np.stack([moves, np.where(bends > 0, turn, moves), 0 * moves])
        return float(
            np.where(d == 0, 0.0, -slopes * d - 0.5 * bends * d * d).max(axis=(0, 1)).sum()
        )
