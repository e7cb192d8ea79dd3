"""The typical size of each function's changes, for a problem whose user gave none."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .bounds import Bounds
from .local_bounds import regions_around, rungs_at
from .space import InputSpace


def find_scales(space: InputSpace, start: Array, table: Array, bounds: Bounds) -> Array:
    """Return how far each function's tangent at the start moves over half the box.

    Its curvature over an eighth of the box is added, which matters at a flat start.
    """
    box = space.box
    half = 0.5 * (box[1] - box[0])
    regions, _ = regions_around(start[None], bounds, box)
    rung = rungs_at(regions, start.copy())[0] if len(regions.cells) > 1 else 0
    curvature = np.abs(regions.curvature[rung])
    if curvature.shape[-1] == 1:
        scales = curvature[:, :, 0] @ half**2 / 32
    else:
        scales = curvature @ half @ half / 32
    steepest = np.abs(bounds.slopes()).max(axis=0)
    steepest = np.where(np.isfinite(steepest), steepest, 0.0) @ half
    scales += np.abs(table[:, 1:]) @ half if table.shape[1] > 1 else steepest
    if bounds.constraint_curvature is None:
        scales[1:] = steepest[1:]
    scales[1:] = np.maximum(scales[1:], np.abs(table[1:, 0]))
    for fallback in (steepest, np.abs(table[:, 0]), 1.0):
        scales = np.where(scales > 0, scales, fallback)
    return scales
