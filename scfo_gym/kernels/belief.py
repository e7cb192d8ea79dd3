"""The values-only shield's closed-form check: what the sites prove of each function elsewhere.

``shields/values/belief.py`` gives the argument. Inputs are in plant units, offsets in the unit
box, and functions are divided by their scales.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from .jit import inlined, inner, kernel, truth, vectorised, whole
from .polytope import support

# The solver needs a finite box, so unknown slopes are capped at this many times the steepest seen.
# No certificate may rest on that cap.
STEEPEST = 1e5
CLEAR = 0.5  # the share of its slack that a constraint must keep to be spared a linear program

QUESTION, VERTEX, _OTHER, _REACH = range(4)  # rows of Sites.vectors; the last takes two
BY_SLOPES, BENDS, _CARRIED = range(3)  # rows of Sites.pairs


class Sites(NamedTuple):
    """Measured inputs, of which the first is the anchor, and the bounds around that one.

    Function f's z = (value, gradient) at the anchor has ``ends[f, 0] ≤ rows @ z ≤ ends[f, 1]``.
    The first rows are I, and each later one is a site's. After the functions comes the objective
    once more, with its cap moved out.
    """

    inputs: Array  # (sites, n)
    known: Array  # (sites, 2, functions): the interval at each
    width: Array  # (n,)
    slopes: Array  # (2, n, functions)
    boxes: Array  # (rungs, 2, n)
    hessians: Array  # (rungs, n, n, 2 · functions): the lower ends, then the upper; NaN if unknown
    rows: Array  # (1 + n + sites, 1 + n)
    ends: Array  # (functions + 1, 2, 1 + n + sites)
    basis: Array  # room for the simplex method
    vectors: Array  # (5, 1 + n), room
    pairs: Array  # (3, 2 · functions), room
    cap: float  # on the objective's slopes; 0 if they have bounds
    large: bool  # whether linear programs are solved only where they are needed
    unread: bool  # whether the objective's value is capped too, for want of a reading


@vectorised
def carry(sites: Sites, u: Array, out: Array) -> None:
    """Lemma 1: write the lower ends and then the upper ones that slopes carry to ``u``."""
    functions, ends = sites.known.shape[2], sites.pairs[_CARRIED]
    for f in range(functions):
        out[f], out[functions + f] = -np.inf, np.inf
    for s in range(len(sites.inputs)):
        for f in range(functions):
            ends[f], ends[functions + f] = sites.known[s, 0, f], sites.known[s, 1, f]
        for i in range(len(u)):
            d = (u[i] - sites.inputs[s, i]) / sites.width[i]
            low, high = sites.slopes[whole(d < 0.0), i], sites.slopes[whole(d >= 0.0), i]
            for f in range(functions):
                ends[f] += d * low[f]
                ends[functions + f] += d * high[f]
            if sites.cap and d:
                ends[0], ends[functions] = -np.inf, np.inf
        for f in range(functions):
            out[f] = max(out[f], ends[f])
            out[functions + f] = min(out[functions + f], ends[functions + f])


@vectorised
def bend(sites: Sites, u: Array, out: Array) -> None:
    """Write ½ dᵀL d and then ½ dᵀU d, from the smallest region that holds the way to ``u``.

    This leaves (1, d) as the QUESTION.
    """
    anchor, d, rung = sites.inputs[0], sites.vectors[QUESTION], 0
    while rung < len(sites.boxes) - 1:
        inside = True
        for i in range(len(u)):
            inside &= sites.boxes[rung, 0, i] <= min(u[i], anchor[i])
            inside &= sites.boxes[rung, 1, i] >= max(u[i], anchor[i])
        if inside:
            break
        rung += 1
    d[0] = 1.0
    for i in range(len(u)):
        d[1 + i] = (u[i] - anchor[i]) / sites.width[i]
    for e in range(len(out)):
        out[e] = 0.0
    for i in range(len(u)):
        for k in range(len(u)):
            if d[1 + i] and d[1 + k]:
                weight, terms = 0.5 * d[1 + i] * d[1 + k], sites.hessians[rung, i, k]
                for e in range(len(out)):
                    out[e] += weight * terms[e]


@inner
def most(sites: Sites, f: int, proved: bool) -> float:
    """Return the most of QUESTION · z for function ``f``, and leave that z as the VERTEX.

    A bound that must be ``proved`` is infinite where it rests on the cap. A support is concave in
    the cap, so one that does not grow with it never will.
    """
    c, ends = sites.vectors[QUESTION], sites.ends
    bound = support(sites.rows, ends[f], c, sites.vectors[VERTEX], sites.basis)
    if proved and f == 0:
        capped, length = sites.unread, 0.0
        for i in range(len(c)):
            length += abs(c[i])
            if i and sites.cap:
                capped |= max(-ends[0, 0, i], ends[0, 1, i]) > 0.5 * sites.cap
        if capped:
            wider = support(sites.rows, ends[-1], c, sites.vectors[_OTHER], sites.basis)
            if wider > bound + sites.cap * (1e-13 * length + 1e-15):
                return np.inf
    return bound


@inner
def in_doubt(sites: Sites, f: int, high: float) -> bool:
    """Return whether function ``f``, which slopes keep below ``high``, needs a linear program."""
    return f == 0 or not sites.large or high > CLEAR * sites.ends[f, 1, 0]


@inlined
def _first_box(sites: Sites, guess: Array) -> bool:
    """Fill the rows of I from the slopes alone, and return whether the objective is unread."""
    ends, value, (n, functions) = sites.ends, sites.pairs[BY_SLOPES], sites.slopes.shape[1:]
    carry(sites, sites.inputs[0], value)
    unread = value[0] == -np.inf or value[functions] == np.inf
    for f in range(functions):
        # A value so far off that no slope could bring it into play bounds nothing.
        far = STEEPEST + sites.cap * n * (f == 0)
        for i in range(n):
            for end in range(2):
                ends[f, end, 1 + i] = sites.slopes[end, i, f]
                far += 0.0 if sites.cap else STEEPEST * abs(sites.slopes[end, i, f])
        for end in range(2):
            x = value[end * functions + f]
            ends[f, end, 0] = x if abs(x) < np.inf else guess[f] + (2 * end - 1) * far
    return unread


@kernel
def enclose(
    sites: Sites, guess: Array, middle: Array, empty: NDArray[np.bool_], spared: NDArray[np.bool_]
) -> bool:
    """Fill ``rows`` and ``ends``, and return what ``unread`` should be.

    ``guess`` is of each value at the anchor. Each polytope's ``middle`` is the mean of its corners.
    The functions that are ``spared`` get no linear programs, and so no middle.
    """
    rows, ends, c = sites.rows, sites.ends, sites.vectors[QUESTION]
    (functions, size), reach = middle.shape, sites.vectors[_REACH:]
    unread = _first_box(sites, guess)
    for i in range(size):
        rows[i, i] = 1.0
    for s in range(len(sites.inputs)):
        bend(sites, sites.inputs[s], sites.pairs[BENDS])
        for i in range(size):
            rows[size + s, i] = c[i]
        for f in range(functions):
            for end in range(2):
                x = sites.known[s, end, f] - sites.pairs[BENDS, (1 - end) * functions + f]
                ends[f, end, size + s] = x if abs(x) < np.inf else (2 * end - 1) * np.inf
    for end in range(2):
        for r in range(len(rows)):
            capped = 0 < r < size or (r == 0 and unread and abs(sites.known[0, end, 0]) == np.inf)
            ends[-1, end, r] = ends[0, end, r] * (2.0 if capped else 1.0)

    # The bounding box replaces the first one, which keeps later certificates tight.
    for f in range(functions):
        empty[f] = ends[f, 0, 0] > ends[f, 1, 0]
        # In a large problem: only the values, and the slopes of an objective with no bound on them.
        axes = size if not sites.large or (f == 0 and sites.cap) else 1
        axes = 0 if spared[f] else axes
        for end in range(2):
            sign = 2.0 * end - 1.0
            for axis in range(axes):
                for i in range(size):
                    c[i] = sign if i == axis else 0.0
                reach[end, axis] = most(sites, f, truth(False))
                for i in range(size):
                    middle[f, i] += sites.vectors[VERTEX, i] / (2 * axes)
        for axis in range(axes):
            empty[f] |= np.isnan(reach[0, axis] + reach[1, axis])
            if -reach[0, axis] > ends[f, 0, axis]:
                ends[f, 0, axis] = -reach[0, axis]
            if reach[1, axis] < ends[f, 1, axis]:
                ends[f, 1, axis] = reach[1, axis]
    return unread


@kernel
def outlook(sites: Sites, inputs: Array, high: Array) -> None:
    """Write each function's worst case at rows of inputs; for the objective, its worst change."""
    functions, c = high.shape[1], sites.vectors[QUESTION]
    for p in range(len(inputs)):
        carry(sites, inputs[p], sites.pairs[BY_SLOPES])
        bend(sites, inputs[p], sites.pairs[BENDS])
        for f in range(functions):
            worst, bent = sites.pairs[BY_SLOPES, functions + f], sites.pairs[BENDS, functions + f]
            if f == 0:
                worst = np.inf if sites.unread else worst - sites.ends[0, 0, 0]
            if in_doubt(sites, f, worst) and bent == bent:
                c[0] = 1.0 if f else 0.0
                curved = most(sites, f, truth(True)) + bent
                worst = curved if curved < worst else worst
            high[p, f] = worst
        staying = True
        for i in range(inputs.shape[1]):
            staying &= inputs[p, i] == sites.inputs[0, i]
        if staying:
            high[p, 0] = 0.0


@kernel
def predict(sites: Sites, inputs: Array, out: Array, spared: NDArray[np.bool_]) -> None:
    """Write both ends at rows of inputs: first by slopes, and then by curvature.

    For the functions that are ``spared``, the latter are those of the bend alone.
    """
    functions, c = sites.known.shape[2], sites.vectors[QUESTION]
    for p in range(len(inputs)):
        carry(sites, inputs[p], out[0, p])
        bend(sites, inputs[p], out[1, p])
        for end in range(2):
            for i in range(len(c)):
                c[i] = -c[i]
            for f in range(functions):
                e = end * functions + f
                if not (spared[f] or np.isnan(out[1, p, e])):
                    out[1, p, e] += (2 * end - 1) * most(sites, f, truth(True))


@kernel
def supports(sites: Sites, directions: Array, proved: bool, bounds: Array, vertices: Array) -> None:
    """Bound each ``directions[p, f]`` over polytope ``f``, and keep the vertices reached."""
    for p in range(len(directions)):
        for f in range(directions.shape[1]):
            for i in range(directions.shape[2]):
                sites.vectors[QUESTION, i] = directions[p, f, i]
            bounds[p, f] = most(sites, f, proved)
            for i in range(directions.shape[2]):
                vertices[p, f, i] = sites.vectors[VERTEX, i]
