"""Where runs fail, as against runs that are lost by chance."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from ....arrays import Array

CHANCE = 1.0, 7.0  # before any is seen, so many runs in so many are taken to be lost at random
TOGETHER = 2  # losses beyond one plane that make it a wall
SHARES = 0.5, 0.3, 0.15, 0.0  # of the way to a loss that is open, after two losses, three, …
PATIENCE = 0.5  # times the odds against chance: the good runs after which a wall is tried again
EARLY = 2.0  # times the good runs before a loss: the most patience, since few say little of chance
SHY = 5.0  # good runs that count as one against chance, since few losses can be shown to be that
INSIDE = 1e-6  # a loss this near to the good runs' hull, in the unit box, lies within it


class Failures:
    """Walls between the runs that worked and those that were lost, in the unit box.

    A loss among good runs was chance, and so shows how often that strikes. Losses that lie together
    beyond all good runs are put down to their region, for longer the less likely chance makes them.
    """

    def __init__(self, good: Array, lost: Array, before: Array, runs: int) -> None:
        """``before`` counts for each loss how many of the good ``runs`` came before it."""
        gaps = np.array([x - _nearest(good, x) for x in lost]).reshape(lost.shape)
        lengths = np.linalg.norm(gaps, axis=1)
        outside = lengths > INSIDE
        ways = lost - good.mean(axis=0)
        passed = ((good @ ways.T).max(axis=0) >= (lost * ways).sum(axis=1)) | ~outside
        chance = max(
            (CHANCE[0] + passed.sum()) / (CHANCE[1] + len(good) / SHY), CHANCE[0] / CHANCE[1]
        )
        normals, lengths = gaps[outside] / lengths[outside, None], lengths[outside]
        lost, before = lost[outside], before[outside]
        edges = (normals * lost).sum(axis=1) - lengths
        beyond = normals @ lost.T > edges[:, None] + INSIDE
        counts = beyond.sum(axis=1)
        quiet = np.where(beyond, runs - before, np.inf).min(axis=1, initial=np.inf)
        stands = (counts >= TOGETHER) & (quiet < PATIENCE * chance ** (1.0 - counts))
        stands &= quiet < EARLY * before
        shares = np.take(SHARES, np.clip(counts - TOGETHER, 0, len(SHARES) - 1))
        self.normals, self.ends = normals[stands], (edges + shares * lengths + INSIDE)[stands]

    def __len__(self) -> int:
        return len(self.ends)

    def __call__(self, points: Array) -> Array:
        """Return how far rows of points lie past each wall."""
        return points @ self.normals.T - self.ends


def _nearest(points: Array, x: Array) -> Array:
    """Return the point of their convex hull that is nearest to ``x``."""
    weights = nnls(np.vstack([(points - x).T, np.ones(len(points))]), np.append(0 * x, 1.0))[0]
    return weights @ points / weights.sum()
