"""Plain evolutionary operation (EVOP), which is what plants use, at the best of a few sizes."""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np
from scipy.linalg import hadamard
from trial import Case, Score, Trial, best_of

from scfo_gym.arrays import Array

SIZES = (0.02, 0.05, 0.1, 0.2)  # half the pattern's width, in the unit box
SMALLEST = 2.0**-7  # of that size; a pattern that has shrunk to this begins again


def pattern(n: int) -> Array:
    """Return a two-level factorial design: all corners, or past three inputs a fraction."""
    if n <= 3:
        return np.array(list(itertools.product((-1.0, 1.0), repeat=n)))
    return hadamard(2 ** int(n).bit_length())[:, 1 : 1 + n].astype(float)


def evop(case: Case, noise: float = 0.0) -> list[Score]:
    """Run the pattern around the centre, and move to its best point that read feasible.

    Where the centre stays best, halve the pattern.
    """

    def run(trial: Trial, first: float) -> None:
        centre, size, corners = trial.unit_start, first, pattern(len(trial.start))
        best = trial.scaled(centre)[0, 0]
        while True:
            points = np.clip(centre + size * corners, 0.0, 1.0)
            values = np.array([trial.scaled(x, again=True)[:, 0] for x in points])
            costs = np.where((values[:, 1:] <= 0).all(axis=1), values[:, 0], np.inf)
            if costs.min() < best:
                centre, best = points[costs.argmin()], costs.min()
            else:
                size = size / 2 if size > SMALLEST * first else first

    return best_of([case.scores(partial(run, first=size), noise=noise) for size in SIZES])
