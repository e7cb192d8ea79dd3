"""Find a point in each of many polytopes at once, which shows that none of them is empty.

They share their rows, so one factorisation serves all, where linear programs take one each.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ....arrays import Array

ROUNDS, STEPS = 12, 6  # the search is checked after each round of so many steps
INSET = 0.05  # the share of each row's width by which the search aims inside it


@np.errstate(all="ignore")
def witnesses(rows: Array, ends: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Return a z for each ``ends[f]``, and whether ``ends[f, 0] ≤ rows @ z ≤ ends[f, 1]`` holds.

    A z that fails proves nothing. The first rows are I, and have finite ends.
    """
    low, high = ends[:, 0], ends[:, 1]
    widths = high - low
    bounded = np.isfinite(widths) & (widths > 0)
    # Each row counts by its usual width, so that the slabs are about equally thick.
    shares = np.where(bounded, widths, np.inf)
    shares = np.nan_to_num(shares / shares.min(axis=1, keepdims=True), nan=1e8).clip(1.0, 1e8)
    weights = 1 / np.median(shares, axis=0)
    basis, triangle = np.linalg.qr(rows * weights[:, None])
    back = np.linalg.solve(triangle, basis.T).T
    inset = np.where(bounded, INSET * widths, 0.0)
    least, most = (low + inset) * weights, (high - inset) * weights
    x = np.where(bounded, 0.5 * (least + most), np.clip(0.0, least, most))
    points, found = np.zeros((len(ends), rows.shape[1])), np.zeros(len(ends), bool)
    for _ in range(ROUNDS):
        # Douglas and Rachford's method, between the slabs and the span of the rows.
        for _ in range(STEPS):
            inside = np.minimum(np.maximum(x, least), most)
            x += (2 * inside - x) @ basis @ basis.T - inside
        z = inside @ back
        values = z @ rows.T
        new = ((low <= values) & (values <= high)).all(axis=1) & ~found
        points[new], found = z[new], found | new
        if found.all():
            break
    return points, found
