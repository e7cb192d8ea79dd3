"""A traced function's derivatives over boxes, and the local bounds that they prove."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, full, widths
from ..kernels.affine import CENTRE
from ..kernels.intervals import enclose
from ..kernels.state import Regions
from ..kernels.tape import Tape
from ..problems.bounds import Bounds
from ..problems.local_bounds import ladder_boxes, own_ladders, require_covered
from .envelope import positive_part, to_plant_units

# Half-lengths on which to feel a Hessian change, in the unit box.
PROBES = (1e-3, 3e-5, 1e-6, 3e-8, 1e-9)


class Ranges(NamedTuple):
    slopes: Array  # (boxes, 2, functions, n), in plant units
    hessians: Array  # (boxes, 2, functions, n, n), bounds in the semidefinite order, unit box
    trouble: Indices


@dataclass(frozen=True, eq=False)
class Enclosure:
    """Intervals around a function on boxes that span its inputs, then its parameters."""

    tape: Tape
    functions: int
    box: Array  # (2, n)
    parameters: Array  # (2, p), their range

    def entries(self, boxes: Array) -> tuple[Array, Indices]:
        """Return both ends of the tape's table on each box, and where its evaluation failed."""
        n = self.box.shape[1]
        ends = np.zeros((len(boxes), 2, self.functions, 1 + n + n * n))
        trouble = np.zeros(len(boxes), np.int64)
        registers = np.stack([self.tape.registers] * 2)
        forms = np.zeros((registers.shape[1], 2 + boxes.shape[2]))
        forms[:, CENTRE] = self.tape.registers
        enclose(self.tape.code, registers, forms, np.ascontiguousarray(boxes), ends, trouble)
        ends[trouble >= 0] = 0.0
        return ends, trouble

    def over(self, boxes: Array, weights: Array | None = None) -> Ranges:
        """Return slope and Hessian ranges, tightest for steps in proportion to ``weights``."""
        n, width = self.box.shape[1], self.box[1] - self.box[0]
        ends, trouble = self.entries(boxes)
        entries = ends[..., 1 + n :].reshape(len(boxes), 2, -1, n, n) * np.outer(width, width)
        # With entries within ±R of a centre C, C − D ⪯ Hessian ⪯ C + D for the diagonal
        # D_i = Σ_k R_ik·w_k/w_i and any w > 0 (Gershgorin). The small terms cover the rounding.
        centre = 0.5 * (entries[:, 0] + entries[:, 1])
        radii = (1 + 2e-14) * (entries[:, 1] - centre) + 4e-15 * np.abs(centre)
        w = np.ones((1, 1, n)) if weights is None else weights[:, None, :]
        spread = ((radii * w[..., None, :]).sum(axis=-1) / w)[..., None] * np.eye(n)
        hessians = np.stack([centre - spread, centre + spread], axis=1)
        return Ranges(ends[..., 1 : 1 + n], hessians, trouble)

    def spanning(self, boxes: Array, parameters: Array | None = None) -> Array:
        """Return boxes over the inputs with the parameters' range, or given values, appended."""
        ends = self.parameters if parameters is None else parameters
        extra = np.broadcast_to(ends, (len(boxes), *self.parameters.shape))
        return np.concatenate([boxes, extra], axis=2)

    def regions(self, inputs: Array, bounds: Bounds, box: Array) -> tuple[Regions, Array]:
        """Return a ladder of proved bounds around each of ``inputs``, as ``Bounds.local`` does."""
        require_covered(box, self.box)
        lengths = self._lengths(inputs, PROBES)
        boxes = ladder_boxes(
            inputs, box, lengths / np.maximum(lengths.min(1, keepdims=True), 1 / 8)
        )
        flat, width = boxes.reshape(-1, *box.shape), self.box[1] - self.box[0]
        sides = flat[:, 1] - flat[:, 0]
        weights = np.where(sides > 0, sides / widths(*self.box), 1.0)
        ranges = self.over(self.spanning(flat), weights)
        metric = weights[:, None, :, None] * weights[:, None, None, :]
        curvature = to_plant_units(positive_part(ranges.hessians[:, 1] * metric) / metric, width)
        hessians = to_plant_units(ranges.hessians, width)
        # Where one pass of intervals fails, or is looser than the subdivided proof on the whole
        # box, that proof serves. The last rung always takes it.
        whole = full(bounds.curvature())
        size = np.einsum("bfii,bi->bf", curvature, sides**2)
        loose = size > (1 + 1e-6) * np.einsum("fii,bi->bf", whole, sides**2)
        loose |= (ranges.trouble >= 0)[:, None]
        loose[boxes.shape[1] - 1 :: boxes.shape[1]] = True
        curvature = np.where(loose[..., None, None], whole, curvature)
        hessians = np.where(loose[:, None, :, None, None], bounds.hessians(), hessians)
        return own_ladders(boxes, curvature), hessians

    def _lengths(self, inputs: Array, probes: tuple[float, ...]) -> Array:
        """Return how far each input can move, in the unit box, before a Hessian's change matters.

        That shapes the sub-boxes, and so decides only how long the steps are, not their safety. A
        third derivative T matters over a length r once T·r rivals the Hessian, T·r² the slope, and
        T·r³ a constraint's slack.
        """
        (count, n), width, h = inputs.shape, self.box[1] - self.box[0], probes[0]
        moves = np.vstack([np.zeros(n), h * np.diag(width)])[:, None, :] * [[-1.0], [1.0]]
        segments = np.clip(inputs[:, None, None, :] + moves, *self.box).reshape(-1, 2, n)
        ends, trouble = self.entries(self.spanning(segments, self.parameters.mean(axis=0)))
        ends *= np.concatenate([[1.0], width, np.outer(width, width).ravel()])
        ends = ends.reshape(count, 1 + n, *ends.shape[1:])
        third = (ends[:, 1:, 1, :, 1 + n :] - ends[:, 1:, 0, :, 1 + n :]).max(axis=-1) / (2 * h)
        here = np.abs(ends[:, :1, 1])
        here[:, :, 0, 0] = 0.0  # the objective has no slack
        with np.errstate(all="ignore"):
            lengths = np.maximum(here[..., 1 + n :].max(-1) / third, np.cbrt(here[..., 0] / third))
            lengths = np.maximum(lengths, np.sqrt(here[..., 1 : 1 + n].max(-1) / third))
        lengths = np.where(third > 0, lengths, 1.0).min(axis=-1)
        lengths[trouble.reshape(count, -1)[:, 1:] >= 0] = 0.0
        if len(probes) > 1 and (close := lengths.min(axis=1) < 4 * h).any():
            lengths[close] = self._lengths(inputs[close], probes[1:])
        return np.clip(lengths, PROBES[-1], 1.0)
