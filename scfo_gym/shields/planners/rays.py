"""Candidates for probes, and their spread over a batch, for every shield that probes."""

from __future__ import annotations

import numpy as np

from ...arrays import Array


def rays(directions: Array, radii: Array) -> Array:
    """Return the offsets at each of ``radii``, both ways along each row of ``directions``."""
    length = np.linalg.norm(directions, axis=1, keepdims=True)
    some = length[:, 0] > 1e-12 * length.max(initial=0.0)
    ways = directions[some] / length[some]
    return (np.append(radii, -radii)[:, None, None] * ways).reshape(-1, directions.shape[1])


def apart(offsets: Array, others: Array) -> Array:
    """Return for each offset a factor in [0, 1], which is small if it repeats one of ``others``.

    Two probes on one ray tell nearly the same, and opposite ones tell the curvature.
    """
    if not len(others):
        return np.ones(len(offsets))
    lengths = np.outer(np.linalg.norm(offsets, axis=1), np.linalg.norm(others, axis=1))
    cosines = offsets @ others.T / (lengths + 1e-300)
    return (1.0 - np.where(cosines > 0, 0.95, 0.5) * cosines**2).prod(axis=1)
