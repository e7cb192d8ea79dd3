"""Prove slope and curvature bounds on a box, by interval arithmetic and subdivision."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, widths
from ..bounds import Bounds
from ..kernels import tape as op
from ..kernels.intervals import enclose
from ..kernels.tape import Tape
from ..regions import Regions, ladder_boxes, own_ladders
from .envelope import assemble, envelope, positive_part, to_plant_units
from .trace import Graph

MAX_BOXES = 2048
WORK = 4e7  # interval operations for one proof; counted, not timed, so that results repeat


class NotSmooth(ValueError):
    """The function has a kink, a jump or a pole in the box, so it has no curvature bound."""

    def __init__(self, what: str, where: Array) -> None:
        point = ", ".join(f"{x:.6g}" for x in where)
        super().__init__(
            f"fn has {what} near u = [{point}], so no curvature bound holds on this box. Narrow "
            "the limits to leave that place out, or smooth the function there"
        )

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ValueError, (str(self),)


class Unproved(Exception):
    """Subdivision ran out before it could either bound the function or find a singularity."""


class _Ranges(NamedTuple):
    values: Array  # (boxes, 2, functions)
    slopes: Array  # (boxes, 2, functions, n), in plant units
    hessians: Array  # (boxes, 2, functions, n, n), bounds in the semidefinite order, unit box
    trouble: Indices


@dataclass(frozen=True, eq=False)
class Enclosure:
    """A function's derivatives over boxes. As ``Bounds.local``, it proves them step by step."""

    tape: Tape
    functions: int
    box: Array  # (2, n)
    parameters: Array  # (2, p), their range

    def over(self, boxes: Array) -> _Ranges:
        """Enclose the function on boxes that span the inputs, then the parameters."""
        count, n = len(boxes), self.box.shape[1]
        ranges = np.zeros((count, 2, self.functions, 1 + n + n * n))
        trouble = np.zeros(count, np.int64)
        registers = np.stack([self.tape.registers] * 2)
        enclose(self.tape.code, registers, np.ascontiguousarray(boxes), ranges, trouble)
        ranges[trouble >= 0] = 0.0
        width = self.box[1] - self.box[0]
        entries = ranges[..., 1 + n :].reshape(count, 2, -1, n, n) * np.outer(width, width)
        # With entries within ±R of a centre C, C − D ⪯ Hessian ⪯ C + D for D = diag(Σ_k R_ik).
        centre = 0.5 * (entries[:, 0] + entries[:, 1])
        radius = (entries[:, 1] - centre + 2e-15 * np.abs(centre)).sum(axis=-1)
        spread = radius[..., None] * np.eye(n)
        hessians = np.stack([centre - spread, centre + spread], axis=1)
        return _Ranges(ranges[..., 0], ranges[..., 1 : 1 + n], hessians, trouble)

    def spanning(self, boxes: Array) -> Array:
        """Return boxes over the inputs with the parameters' range appended."""
        extra = np.broadcast_to(self.parameters, (len(boxes), *self.parameters.shape))
        return np.concatenate([boxes, extra], axis=2)

    def regions(self, inputs: Array, bounds: Bounds, box: Array) -> tuple[Regions, Array]:
        boxes = ladder_boxes(inputs, box)
        ranges = self.over(self.spanning(boxes.reshape(-1, *box.shape)))
        width = self.box[1] - self.box[0]
        curvature = to_plant_units(positive_part(ranges.hessians[:, 1]), width)
        hessians = to_plant_units(ranges.hessians, width)
        # Where one pass of intervals is looser than the subdivided proof on the whole box, or fails,
        # that proof serves. The last rung always takes it.
        whole = bounds.curvature()
        size = np.einsum("bfii,i->bf", curvature, width**2)
        loose = size > (1 + 1e-6) * np.einsum("fii,i->f", whole, width**2)
        loose |= (ranges.trouble >= 0)[:, None]
        loose[boxes.shape[1] - 1 :: boxes.shape[1]] = True
        curvature = np.where(loose[..., None, None], whole, curvature)
        hessians = np.where(loose[:, None, :, None, None], bounds.hessians(), hessians)
        return own_ladders(boxes, curvature), hessians


def prove(graph: Graph, box: Array, parameters: Array, start: Array, local: bool = True) -> Bounds:
    """Return bounds that hold on all of ``box``, for all ``parameters`` within their range."""
    if graph.implicit:
        raise Unproved("it solves an equation by iteration")
    enclosure = Enclosure(graph.tape(order=2), graph.functions, box, parameters)
    n, code = box.shape[1], enclosure.tape.code
    most = int(min(MAX_BOXES, WORK / max(len(code), 1), 4e6 / (graph.functions * n * n)))
    whole = enclosure.spanning(box[None])
    needs, curved = _dependencies(enclosure.tape, whole.shape[2], n)
    width = widths(*whole[0])

    boxes, ranges = whole, enclosure.over(whole)
    while (troubled := np.flatnonzero(ranges.trouble >= 0)).size:
        _dive(enclosure, boxes[troubled[0]], needs, width)
        if len(boxes) + len(troubled) > 4 * max(most, 16):
            raise Unproved("its intervals stay too wide to rule out a pole")
        boxes, ranges = _refine(
            enclosure, boxes, ranges, troubled, needs[ranges.trouble[troubled]] / width
        )
    while len(boxes) < most and (curved & (whole[0, 1] > whole[0, 0])).any():
        chosen = _loosest(ranges, box[1] - box[0], min(most - len(boxes), 1 + len(boxes) // 2))
        boxes, ranges = _refine(enclosure, boxes, ranges, chosen, curved / width)
        if (ranges.trouble >= 0).any():
            raise Unproved("its intervals are not stable under subdivision")

    slopes = np.stack([ranges.slopes[:, 0].min(axis=0), ranges.slopes[:, 1].max(axis=0)])
    ends = ranges.hessians.transpose(1, 2, 0, 3, 4)
    hessians = np.array([[-envelope(-low) for low in ends[0]], [envelope(up) for up in ends[1]]])
    # An interval around one point is as wide as the rounding of that evaluation can be.
    points = np.vstack([np.append(start, parameters.mean(axis=0)), boxes.mean(axis=1)])
    values = enclosure.over(np.stack([points, points], axis=1)).values
    rounding = values[:, 1] - values[:, 0]
    varies = np.ptp(hessians, axis=0).max() > 0 and any(
        np.abs(up - low).max() > 1e-9 * np.abs(up).max() for low, up in zip(*hessians, strict=True)
    )
    return assemble(
        slopes,
        hessians,
        box[1] - box[0],
        value_error=np.maximum(rounding[0], np.quantile(rounding, 0.1, axis=0)),
        origin="proved",
        local=enclosure if local and varies else None,
    )


def _dependencies(tape: Tape, count: int, n: int) -> tuple[Array, Array]:
    """Return which arguments each instruction's doubtful operand needs, and which the slopes do."""
    masks = [1 << i if i < count else 0 for i in range(len(tape.registers))]
    needs, curved = [], 0
    for operation, to, first, second in tape.code.tolist():
        if operation == op.OUTPUT:
            curved |= masks[first] if 1 <= second <= n else 0
            needs.append(0)
        else:
            needs.append(masks[second] if operation == op.DIV else masks[first] | masks[second])
            masks[to] = masks[first] | masks[second]
    unpacked = {mask: [mask >> i & 1 for i in range(count)] for mask in {*needs, curved}}
    return np.array([unpacked[mask] for mask in needs], bool), np.array(unpacked[curved], bool)


def _halve(boxes: Array, weights: Array) -> Array:
    """Cut each box across the side that is longest when weighted."""
    rows = np.arange(len(boxes))
    sides = (boxes[:, 1] - boxes[:, 0]) * weights
    axis = np.argmax(sides >= 0.99 * sides.max(axis=1, keepdims=True), axis=1)
    left, right = boxes.copy(), boxes.copy()
    left[rows, 1, axis] = right[rows, 0, axis] = boxes[rows, :, axis].mean(axis=1)
    return np.concatenate([left, right])


def _refine(
    enclosure: Enclosure, boxes: Array, ranges: _Ranges, chosen: Indices, weights: Array
) -> tuple[Array, _Ranges]:
    halves = _halve(boxes[chosen], weights)
    pairs = zip((boxes, *ranges), (halves, *enclosure.over(halves)), strict=True)
    merged = [np.concatenate([np.delete(old, chosen, axis=0), new]) for old, new in pairs]
    return merged[0], _Ranges(*merged[1:])


def _loosest(ranges: _Ranges, width: Array, count: int) -> Indices:
    """Return the boxes that come nearest to setting some function's bound."""
    curvature = np.linalg.eigvalsh(ranges.hessians[:, 1])[..., -1]
    concavity = -np.linalg.eigvalsh(ranges.hessians[:, 0])[..., 0]
    steepness = np.abs(ranges.slopes).max(axis=1) @ width
    scores = np.hstack([curvature, concavity, steepness])
    span = np.ptp(scores, axis=0)
    varying = span > 1e-6 * np.abs(scores).max(axis=0)
    shares = ((scores - scores.min(axis=0))[:, varying] / span[varying]).max(axis=1, initial=0.0)
    return np.argsort(-np.round(shares * 997), kind="stable")[:count]


def _dive(enclosure: Enclosure, box: Array, needs: Array, width: Array) -> None:
    """Follow a troubled box down. If the trouble outlasts the box, it is real: name it."""
    boxes = box[None]
    while True:
        trouble = enclosure.over(boxes).trouble
        if (trouble < 0).all():
            return
        first = int(np.argmax(trouble >= 0))
        box, weights = boxes[first], needs[trouble[first]] / width
        sides = box[1] - box[0]
        if ((sides * weights < 1e-10) | (sides <= 1e-14 * np.abs(box).max(axis=0))).all():
            break
        boxes = _halve(box[None], weights)
    operation = int(enclosure.tape.code[trouble[first], 0])
    name = op.OPERATIONS[operation]
    if operation in (op.FABS, op.SIGN):
        what = "a kink (abs of something that reaches zero)"
    elif operation in (op.DIV, op.INV):
        what = "a pole, or a kink or infinite slope from a root (a division by zero)"
    elif operation in (op.LOG, op.SQRT, op.POW, op.TAN, op.ASIN, op.ACOS):
        what = f"a pole or an undefined value ({name} at or past the edge of its domain)"
    else:
        what = f"a pole or an overflow (in {name})"
    raise NotSmooth(what, box.mean(axis=0)[: enclosure.box.shape[1]])
