"""Estimate bounds from sampled derivatives, a search for the worst case, and a margin.

The estimate is then attacked at fresh points. A function that escapes it has features finer than
the samples, so its margin doubles everywhere, and it is attacked again.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array, widths
from ..problems.bounds import Bounds
from ..problems.local_bounds import Grid
from .challenge import SIDES, Derivatives, Sample, Sampler, beyond, challenge, inside
from .envelope import assemble, envelope, first_largest, positive_part, to_plant_units
from .progress import tick

MARGIN = 0.1  # each end of a range moves out by this share of the range
ROUNDS, FRESH = 6, 100  # the most attacks, and the least fresh points in each
CELLS = {1: (32, 16, 8, 4), 2: (16, 8, 4), 3: (6,)}  # of local bounds, by the count of inputs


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
    sampler = Sampler(derivatives)
    _search(sampler, [sampler(point) for point in points])
    unit_boxes = [_neighbourhood(cell, k) for k in cells for cell in np.ndindex(*[k] * n)]
    regions = np.array([*unit_boxes, (np.zeros(n), np.ones(n))])
    seen = sampler.all()
    tight = np.array([_ends(seen.hessians[inside(seen.point[:, :n], r)]) for r in regions])
    margins = np.full(tight.shape[2], MARGIN)
    for _ in range(ROUNDS):
        fresh = rng.random((max(FRESH, len(points) // 2), n + parameters))
        escaped = challenge(sampler, fresh, regions, _widened(tight, margins, blur))
        if not escaped.any():
            break
        margins[escaped] *= 2
        known, seen = len(seen.point), sampler.all()
        for region, ends in zip(regions, tight, strict=True):
            if len(new := seen.hessians[known:][inside(seen.point[known:, :n], region)]):
                ends[:] = _ends(np.concatenate([ends, new]), ends)
    ranges, slopes = _widened(tight, margins, blur), sampler.all().slopes

    excess = np.zeros(ranges.shape[1:3])
    for x in () if sharp is None else sharp:
        slope, hessian = derivatives(np.append(x, rng.random(parameters)))
        slopes = np.concatenate([slopes, slope[None]])
        around = ranges[inside(x, regions.swapaxes(0, 1))]
        excess = np.maximum(excess, beyond(hessian, around).max(axis=0))
    ranges += (2 * SIDES[:, None] * excess)[..., None, None] * np.eye(n)

    width = box[1] - box[0]
    ends = np.stack([slopes.min(axis=0), slopes.max(axis=0)])
    reach = margins[:, None] * (ends[1] - ends[0]) + 1e-6 * np.abs(ends).max(axis=(0, 2))[:, None]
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


def _ends(hessians: Array, first: Array | None = None) -> Array:
    """Return each function's lowest and highest Hessian, moving out from ``first`` if given."""
    ends = np.empty((2, *hessians.shape[1:]))
    for (end, side), f in itertools.product(enumerate(SIDES), range(ends.shape[1])):
        start = None if first is None else side * first[end, f]
        ends[end, f] = side * envelope(side * hessians[:, f], start)
    return ends


def _widened(tight: Array, margins: Array, blur: Array | float) -> Array:
    """Return the regions' ranges with each function's margin added."""
    spread, n = margins[:, None, None] * (tight[:, 1] - tight[:, 0]), tight.shape[-1]
    # The margin follows the range's shape; half as much again covers unsampled directions.
    even = 0.5 * np.einsum("rfii->rf", spread) / n + blur
    reach = spread + even[..., None, None] * np.eye(n)
    return tight + np.stack([-reach, reach], axis=1)


def _extremes(sample: Sample) -> Array:
    """Return what the search maximises: each function's steepness and curvature either way."""
    values = np.linalg.eigvalsh(sample.hessians)
    return np.concatenate([values[:, -1], -values[:, 0], np.abs(sample.slopes).sum(axis=1)])


def _search(sampler: Sampler, found: list[Sample]) -> None:
    """Climb from the worst sample of each kind."""
    for kind, column in enumerate(np.array([_extremes(sample) for sample in found]).T):
        noticeable = 1e-3 * np.abs(column).max()
        if np.ptp(column) > noticeable:
            start = found[first_largest(column)].point
            sampler.climb(start, _extremes, kind, (0.5, 0.2, 0.06, 0.02), noticeable)


def from_gradients(table: Callable[[Array, Array], Array], box: Array, ends: Array) -> Derivatives:
    """Return derivatives by differences of exact gradients; ``ends`` is the parameters' range."""
    n, width, h = box.shape[1], box[1] - box[0], 1e-5

    def derivatives(point: Array) -> tuple[Array, Array]:
        tick()
        parameters = ends[0] + point[n:] * (ends[1] - ends[0])

        def slopes(x: Array) -> Array:
            return table(np.minimum(box[0] + x * width, box[1]), parameters)[:, 1:] * width

        x = point[:n]
        here, steps = slopes(x), np.where(x + h <= 1.0, h, -h)
        columns = [(slopes(x + steps[i] * np.eye(n)[i]) - here) / steps[i] for i in range(n)]
        hessians = np.stack(columns, axis=2)
        return here, 0.5 * (hessians + hessians.swapaxes(1, 2))

    return derivatives
