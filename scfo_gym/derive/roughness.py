"""Look for kinks, jumps, poles and numerical noise in a function that can only be evaluated."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from .prove import NotSmooth

POINTS = 33  # on each line across the box
ZOOMS = 16  # halvings around a line's roughest place, down to a spacing of 5e-7
NOTICEABLE = 0.01  # a smaller jump, in value or in slope, counts as a simulator's noise
NOISE_MARGIN = 4.0


def roughness(
    values: Callable[[Array], Array], box: Array, names: tuple[str, ...]
) -> tuple[Array, Array]:
    """Estimate each function's noise and its largest harmless jump in slope, in the unit box.

    ``values`` takes a point of the unit box. On closing in, a fourth difference shrinks like h⁴
    where a function is smooth and like h at a kink; it stays at a jump and grows at a pole.
    """
    n = box.shape[1]
    rng = np.random.default_rng(0)
    lines = [(np.zeros(n), np.ones(n))]
    for k in range(2 * n + 2):  # from face to face, in turn near corners and through the bulk
        a, b = rng.random((2, n)) if k % 2 else rng.integers(2, size=(2, n)) * 0.98 + 0.01
        a[k // 2 % n], b[k // 2 % n] = 0.0, 1.0
        lines.append((a, b))
    grid = np.linspace(0.0, 1.0, POINTS)
    scans = np.array([[values(a + t * (b - a)) for t in grid] for a, b in lines])
    low, high = np.quantile(scans, [0.05, 0.95], axis=(0, 1))
    span = np.where(high > low, high - low, np.maximum(np.abs(scans).max(axis=(0, 1)), 1e-300))
    noise, kink = 2e-16 * np.quantile(np.abs(scans), 0.95, axis=(0, 1)), np.zeros(len(span))
    for (a, b), scan in zip(lines, scans, strict=True):
        rough = np.abs(np.diff(scan, 4, axis=0)) / span
        places = {int(np.argmax(column)) for column in rough.T if column.max() > 1e-12}
        for place in sorted(places):
            history, t = _zoom(lambda t, a=a, b=b: values(a + t * (b - a)), grid, scan, place, span)
            where = box[0] + (a + t * (b - a)) * (box[1] - box[0])
            slopes = history / (grid[1] * 0.5 ** np.arange(1, ZOOMS + 1))[:, None]
            for f, name in enumerate(names):
                last, earlier = history[-3:, f].max(), history[-9:-6, f].max()
                if last > NOTICEABLE * span[f] and last > 0.1 * earlier:
                    kind = (
                        "a pole" if last > 4 * earlier else "a jump (or a loose solver tolerance)"
                    )
                    raise NotSmooth(f"{kind} in {name}", where)
                # Over six halvings a kink's difference falls 64-fold; a smooth one's, far more.
                if earlier / 512 < last < earlier / 8:
                    if slopes[-3:, f].max() > NOTICEABLE * span[f]:
                        raise NotSmooth(f"a kink in {name}", where)
                    kink[f] = max(kink[f], slopes[-3:, f].max())
                noise[f] = max(noise[f], last / 3)  # a jump of J gives a difference of 3J
    return NOISE_MARGIN * noise, kink


def _zoom(
    along: Callable[[float], Array], grid: Array, scan: Array, place: int, span: Array
) -> tuple[Array, float]:
    """Halve the spacing around the roughest five points; return each zoom's largest differences."""
    history = []
    for _ in range(ZOOMS):
        t, known = grid[place : place + 5], scan[place : place + 5]
        grid, scan = np.empty(9), np.empty((9, len(span)))
        grid[::2], grid[1::2], scan[::2] = t, 0.5 * (t[1:] + t[:-1]), known
        scan[1::2] = [along(x) for x in grid[1::2]]
        rough = np.abs(np.diff(scan, 4, axis=0))
        history.append(rough.max(axis=0))
        place = int(np.argmax((rough / span).max(axis=1)))
    return np.array(history), float(grid[place + 2])
