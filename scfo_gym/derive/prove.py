"""Prove slope and curvature bounds on a box, by interval arithmetic and subdivision."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Indices, widths
from ..kernels import tape as op
from ..kernels.tape import Tape
from ..problems.bounds import Bounds
from .enclosure import Enclosure, Ranges
from .envelope import assemble, envelope
from .messages import NotSmooth
from .progress import tick
from .trace import Graph

MAX_BOXES = 2048
WORK = 4e7  # interval operations for one proof; counted, not timed, so that results repeat
PARTIAL = (op.LOG, op.LOG1P, op.SQRT, op.POW, op.TAN, op.ASIN, op.ACOS, op.ACOSH, op.ATANH)


class Unproved(Exception):
    """Subdivision ran out before it could either bound the function or find a singularity."""


def prove(graph: Graph, box: Array, parameters: Array, start: Array, local: bool = True) -> Bounds:
    """Return bounds that hold on all of ``box``, for all ``parameters`` within their range."""
    if graph.implicit:
        raise Unproved("it solves an equation by iteration")
    enclosure = Enclosure(graph.proof_tape(order=2), graph.functions, box, parameters)
    n, code = box.shape[1], enclosure.tape.code
    most = int(
        min(MAX_BOXES, WORK / (1 + len(code) * (1 + n / 8)), 4e6 / (graph.functions * n * n))
    )
    whole = enclosure.spanning(box[None])
    needs, curved = _dependencies(enclosure.tape, whole.shape[2], range(1, 1 + n))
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
        chosen = _loosest(ranges, min(most - len(boxes), 1 + len(boxes) // 2))
        boxes, ranges = _refine(enclosure, boxes, ranges, chosen, curved / width)
        if (ranges.trouble >= 0).any():
            raise Unproved("its intervals are not stable under subdivision")

    slopes = np.stack([ranges.slopes[:, 0].min(axis=0), ranges.slopes[:, 1].max(axis=0)])
    ends = ranges.hessians.transpose(1, 2, 0, 3, 4)
    hessians = np.array([[-envelope(-low) for low in ends[0]], [envelope(up) for up in ends[1]]])
    # Where no Hessian depends on the inputs, a sub-box has nothing to add.
    varies = _dependencies(enclosure.tape, n, range(1 + n, 1 + n + n * n))[1].any()
    return assemble(
        slopes,
        hessians,
        box[1] - box[0],
        value_error=_rounding(enclosure, np.append(start, parameters.mean(axis=0)), boxes),
        origin="proved",
        local=enclosure if local and varies else None,
    )


def _rounding(enclosure: Enclosure, start: Array, boxes: Array) -> Array:
    """Estimate the rounding of each function's values, by the width of intervals around points.

    It is the largest near the part of the box that a shielded run can reach. Far from there an
    exponential's rounding can exceed all that is to be gained.
    """
    points = np.vstack([start, boxes[:: 1 + len(boxes) // 256].mean(axis=1)])
    values = enclosure.entries(np.stack([points, points], axis=1))[0][..., 0]
    rounding = values[:, 1] - values[:, 0]
    reachable = (values[:, 0, 0] <= values[0, 1, 0]) & (values[:, 0, 1:] <= 0).all(axis=1)
    reachable[0] = True
    return np.maximum(rounding[reachable].max(axis=0), np.quantile(rounding, 0.1, axis=0))


def _dependencies(tape: Tape, count: int, columns: range) -> tuple[Array, Array]:
    """Return the arguments behind each instruction's doubtful operand, and behind ``columns``."""
    masks = [1 << i if i < count else 0 for i in range(len(tape.registers))]
    needs, curved = [], 0
    for operation, to, first, second in tape.code.tolist():
        if operation == op.OUTPUT:
            curved |= masks[first] if second in columns else 0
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
    enclosure: Enclosure, boxes: Array, ranges: Ranges, chosen: Indices, weights: Array
) -> tuple[Array, Ranges]:
    tick()
    halves = _halve(boxes[chosen], weights)
    pairs = zip((boxes, *ranges), (halves, *enclosure.over(halves)), strict=True)
    merged = [np.concatenate([np.delete(old, chosen, axis=0), new]) for old, new in pairs]
    return merged[0], Ranges(*merged[1:])


def _loosest(ranges: Ranges, count: int) -> Indices:
    """Return the boxes that come nearest to setting some function's bound."""
    curvature = np.linalg.eigvalsh(ranges.hessians[:, 1])[..., -1]
    concavity = -np.linalg.eigvalsh(ranges.hessians[:, 0])[..., 0]
    steepness = (ranges.slopes * np.array([-1.0, 1.0])[:, None, None]).reshape(len(curvature), -1)
    scores = np.hstack([curvature, concavity, steepness])
    span = np.ptp(scores, axis=0)
    varying = span > 1e-6 * np.abs(scores).max(axis=0)
    shares = ((scores - scores.min(axis=0))[:, varying] / span[varying]).max(axis=1, initial=0.0)
    return np.argsort(-np.round(shares * 997), kind="stable")[:count]


def _dive(enclosure: Enclosure, box: Array, needs: Array, width: Array) -> None:
    """Follow a troubled box down. If the trouble outlasts the box, it is real: name it."""
    boxes = box[None]
    while True:
        trouble = enclosure.entries(boxes)[1]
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
    elif operation in PARTIAL:
        what = f"a pole or an undefined value ({name} at or past the edge of its domain)"
    else:
        what = f"a pole or an overflow (in {name})"
    where = np.where((box[0] <= 0) & (box[1] >= 0), 0.0, box.mean(axis=0))
    raise NotSmooth(what, where[: enclosure.box.shape[1]])
