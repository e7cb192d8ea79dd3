"""Estimate bounds from sampled derivatives, a search for the worst case, and a margin."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array, widths
from ..bounds import Bounds
from ..regions import Grid
from .envelope import assemble, envelope, first_largest, positive_part, to_plant_units

MARGIN = 0.1  # each end of a range moves out by this share of the range
SIDES = np.array([-1.0, 1.0])
CELLS = {1: (32, 16, 8, 4), 2: (16, 8, 4), 3: (6,)}  # of local bounds, by the count of inputs

# Takes a point of the unit box (inputs, then parameters); returns slopes and Hessians in it.
Derivatives = Callable[[Array], tuple[Array, Array]]


def estimate(
    derivatives: Derivatives,
    box: Array,
    parameters: int = 0,
    cells: Sequence[int] = (),
    samples: int = 100,
    draws: int = 1,
    sharp: Array | None = None,
    blur: Array | float = 0.0,
    **fields: object,
) -> Bounds:
    """Return estimated bounds on ``box``.

    Args:
        derivatives: See :data:`Derivatives`.
        box: The inputs' limits.
        parameters: How many a family has.
        cells: For local bounds, the parts along each input of each rung's grid, finest first.
            Each must divide the first.
        samples: Random points, besides the finest grid's.
        draws: Of the parameters, at each point of the grid.
        sharp: Inputs, in the unit box, at features that the samples may miss. Where one bends past
            the range found around it, such features may be anywhere, and every range widens.
        blur: The error of each function's sampled Hessians.
        fields: Further fields of the ``Bounds``.
    """
    n = box.shape[1]
    rng = np.random.default_rng(0)
    points = rng.random((samples, n + parameters))
    points[::2] = np.where(rng.random(points[::2].shape) < 0.7, points[::2].round(), points[::2])
    if cells:
        grid = np.array(list(itertools.product(np.linspace(0, 1, cells[0] + 1), repeat=n)))
        drawn = rng.random((draws * len(grid), parameters)).round()  # extremes matter most
        points = np.vstack([points, np.hstack([np.tile(grid, (draws, 1)), drawn])])
    found = [(point, *derivatives(point)) for point in points]
    found += _search(derivatives, found)
    points, slopes, hessians = map(np.array, zip(*found, strict=True))
    unit_boxes = [_neighbourhood(cell, k) for k in cells for cell in np.ndindex(*[k] * n)]
    regions = np.array([*unit_boxes, (np.zeros(n), np.ones(n))])
    ranges = np.array([_hessian_range(hessians[_inside(points[:, :n], r)], blur) for r in regions])

    excess = np.zeros(ranges.shape[1:3])
    for x in () if sharp is None else sharp:
        slope, hessian = derivatives(np.append(x, rng.random(parameters)))
        slopes = np.concatenate([slopes, slope[None]])
        around = ranges[_inside(x, regions.swapaxes(0, 1))]
        beyond = np.linalg.eigvalsh((hessian - around) * SIDES[:, None, None, None])
        excess = np.maximum(excess, beyond[..., -1].max(axis=0))
    ranges += (2 * SIDES[:, None] * excess)[..., None, None] * np.eye(n)

    width = box[1] - box[0]
    ends = np.stack([slopes.min(axis=0), slopes.max(axis=0)])
    reach = MARGIN * (ends[1] - ends[0]) + 1e-6 * np.abs(ends).max(axis=(0, 2))[:, None]
    ends = (ends + np.stack([-reach, reach])) / widths(*box)
    local = None
    if cells:
        boxes = np.minimum(box[0] + np.array(unit_boxes) * width, box[1])
        boxes = np.where(np.array(unit_boxes) == 1.0, box[1], boxes)
        local = _grid([*cells, 1], np.concatenate([boxes, box[None]]), ranges)
    return assemble(ends, ranges[-1], width, origin="estimated", local=local, **fields)


def _grid(cells: Sequence[int], boxes: Array, ranges: Array) -> Grid:
    """Return local bounds from each region's signed Hessian range in the unit box."""
    width = boxes[-1, 1] - boxes[-1, 0]
    curvature = to_plant_units(positive_part(ranges[:, 1]), width)
    return Grid(np.array(cells, np.int64), boxes, curvature, to_plant_units(ranges, width))


def _neighbourhood(cell: tuple[int, ...], parts: int) -> tuple[Array, Array]:
    """Return a cell with its neighbours, so that a step from anywhere in it has room."""
    index = np.array(cell)
    return np.maximum(index - 1, 0) / parts, np.minimum(index + 2, parts) / parts


def _inside(points: Array, box: Array) -> Any:
    return ((points >= box[0] - 1e-9) & (points <= box[1] + 1e-9)).all(axis=-1)


def _hessian_range(hessians: Array, blur: Array | float) -> Array:
    stacks = hessians.swapaxes(0, 1)
    low, high = np.array([[-envelope(-stack), envelope(stack)] for stack in stacks]).swapaxes(0, 1)
    n = low.shape[-1]
    # Half the margin follows the range's shape; half covers directions that samples missed.
    even = 0.5 * MARGIN * np.einsum("fii->f", high - low) / n + blur
    reach = MARGIN * (high - low) + even[:, None, None] * np.eye(n)
    return np.stack([low - reach, high + reach])


def _extremes(slopes: Array, hessians: Array) -> Array:
    """Return what the search maximises: each function's steepness and curvature either way."""
    values = np.linalg.eigvalsh(hessians)
    return np.concatenate([values[:, -1], -values[:, 0], np.abs(slopes).sum(axis=1)])


def _search(
    derivatives: Derivatives, found: list[tuple[Array, Array, Array]]
) -> list[tuple[Array, Array, Array]]:
    """Climb from the worst sample of each kind by a compass search; return all that it saw."""
    scores = np.array([_extremes(slopes, hessians) for _, slopes, hessians in found])
    seen: dict[bytes, tuple[Array, Array, Array]] = {}
    for kind, column in enumerate(scores.T):
        noticeable = 1e-3 * np.abs(column).max()
        if np.ptp(column) <= noticeable:
            continue
        point, best = found[first_largest(column)][0], column.max()
        for step in (0.5, 0.2, 0.06, 0.02):
            for move in np.vstack([np.eye(len(point)), -np.eye(len(point))]):
                trial = np.clip(point + step * move, 0.0, 1.0)
                if (trial == point).all():
                    continue
                if (key := trial.tobytes()) not in seen:
                    seen[key] = (trial, *derivatives(trial))
                if (score := _extremes(*seen[key][1:])[kind]) > best + noticeable:
                    point, best = trial, score
    return list(seen.values())


def from_gradients(table: Callable[[Array, Array], Array], box: Array, ends: Array) -> Derivatives:
    """Return derivatives by differences of exact gradients; ``ends`` is the parameters' range."""
    n, width, h = box.shape[1], box[1] - box[0], 1e-5

    def derivatives(point: Array) -> tuple[Array, Array]:
        parameters = ends[0] + point[n:] * (ends[1] - ends[0])

        def slopes(x: Array) -> Array:
            return table(np.minimum(box[0] + x * width, box[1]), parameters)[:, 1:] * width

        x = point[:n]
        here, steps = slopes(x), np.where(x + h <= 1.0, h, -h)
        columns = [(slopes(x + steps[i] * np.eye(n)[i]) - here) / steps[i] for i in range(n)]
        hessians = np.stack(columns, axis=2)
        return here, 0.5 * (hessians + hessians.swapaxes(1, 2))

    return derivatives
