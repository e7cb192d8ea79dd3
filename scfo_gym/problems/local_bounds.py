"""Local bounds: a ladder of sub-boxes around the current input, each with its own curvature.

The shield takes the rung that certifies the largest decrease and keeps its step inside it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array, Indices, full
from ..kernels.certified import locate
from ..kernels.state import Regions
from .bounds import Bounds

RADII = 0.5 ** np.arange(9, 0, -1)  # of sub-boxes made on demand, as shares of the box


class Local(Protocol):
    """A source of local bounds; ``Bounds.local`` is one, or a function that we wrap as one."""

    def regions(self, inputs: Array, bounds: Bounds, box: Array) -> tuple[Regions, Array]:
        """Return the ladders around ``inputs``, and each region's ``Bounds.hessians()``."""
        ...


@dataclass(frozen=True, eq=False)
class Grid:
    """Local bounds worked out beforehand, for every cell of a few nested grids."""

    cells: Indices
    boxes: Array
    curvature: Array
    hessians: Array

    def regions(self, inputs: Array, bounds: Bounds, box: Array) -> tuple[Regions, Array]:
        require_covered(box, self.boxes[-1])
        curvature, hessians = self.curvature.copy(), self.hessians.copy()
        curvature[-1], hessians[-1] = full(bounds.curvature()), bounds.hessians()
        return Regions(self.cells.copy(), self.boxes.copy(), curvature, 0), hessians


@dataclass(frozen=True)
class _FromFunction:
    function: Callable[[Array, Array], Bounds]

    def regions(self, inputs: Array, bounds: Bounds, box: Array) -> tuple[Regions, Array]:
        boxes = ladder_boxes(inputs, box)
        found = []
        for ladder in boxes:
            found += [self.function(low.copy(), high.copy()) for low, high in ladder[:-1]]
            found.append(bounds)
        for item in found:
            if not (
                isinstance(item, Bounds)
                and item.lipschitz.shape == bounds.lipschitz.shape
                and item.constraint_curvature is not None
            ):
                raise ValueError(
                    "local(lower, upper) must return Bounds with constraint_curvature, for the "
                    "same inputs and constraints as the global ones"
                )
        curvature = np.stack([full(item.curvature()) for item in found])
        return own_ladders(boxes, curvature), np.stack([item.hessians() for item in found])


def require_covered(box: Array, whole: Array) -> None:
    """Refuse to use, on ``box``, local bounds that were derived for a ``whole`` that is smaller."""
    if (box[0] < whole[0]).any() or (box[1] > whole[1]).any():
        raise ValueError(
            f"these local bounds hold from {whole[0]} to {whole[1]}, which does not cover "
            "the limits lower and upper; derive bounds for the larger box"
        )


def ladder_boxes(inputs: Array, box: Array, shapes: Array | None = None) -> Array:
    """Return nested sub-boxes around each of ``inputs``: ``(plants, rungs, 2, n)``.

    ``shapes`` stretches each plant's sub-boxes along each input.
    """
    shapes = np.ones_like(inputs) if shapes is None else shapes
    reach = RADII[:, None] * (shapes * (box[1] - box[0]))[:, None, :]
    boxes = np.empty((len(inputs), len(RADII) + 1, *box.shape))
    boxes[:, :-1, 0] = np.maximum(inputs[:, None] - reach, box[0])
    boxes[:, :-1, 1] = np.minimum(inputs[:, None] + reach, box[1])
    boxes[:, -1] = box
    return boxes


def own_ladders(boxes: Array, curvature: Array) -> Regions:
    """Return the regions of :func:`ladder_boxes`."""
    _, rungs, _, n = boxes.shape
    flat = np.ascontiguousarray(curvature.reshape(-1, *curvature.shape[-3:]))
    return Regions(np.ones(rungs, np.int64), boxes.reshape(-1, 2, n), flat, rungs)


def regions_around(inputs: Array, bounds: Bounds, box: Array) -> tuple[Regions, Array | None]:
    """Return the ladders around ``inputs`` and, for local bounds, their signed Hessian ranges.

    Where the stride is 0 the answer holds for every input, and need not be asked for again.
    """
    if bounds.local is None:
        return Regions(np.ones(1, np.int64), box[None].copy(), bounds.curvature()[None], 0), None
    local: Local = bounds.local if hasattr(bounds.local, "regions") else _FromFunction(bounds.local)
    return local.regions(inputs, bounds, box)


def rungs_at(regions: Regions, u: Array) -> list[int]:
    """Return the index of each rung's region around ``u``, for the first plant of a batch."""
    return [locate(regions, 0, rung, u) for rung in range(len(regions.cells))]
