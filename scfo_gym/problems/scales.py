"""The typical size of each function's changes, for a problem whose user gave none.

The first guess extends the start's tangent across the box. Along an input that spans decades a
function may bend away within a millionth of the box, and that guess is then absurd. It gives way
only to a far smaller one, so that an ordinary problem's scales do not hang on the second guess.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from .bounds import Bounds
from .local_bounds import regions_around, rungs_at
from .space import InputSpace

DECADES = 100.0  # an input spans decades if its upper limit is this many times its least value
ABSURD = 100.0  # a first guess gives way to a second that is this many times smaller
BENT = 4.0  # a tangent is trusted for this many times the length in which its slope can vanish
SAMPLES = 32  # of the box, for a function that may be evaluated anywhere
NEAR = 0.1 ** np.arange(0, 13)  # moves from the start along one input, as shares of its room
FIRST_FALLS = 1e4  # what a run can gain at most, in falls that the start's model promises


def least_values(space: InputSpace, start: Array) -> Array:
    """Return the least value that matters of each input that spans decades, and NaN for the rest.

    That is its lower limit or, if the limit is zero, the start.
    """
    lower, upper = space.box
    least = np.where(lower == 0, start, lower)
    spans = (least > 0) & (upper >= DECADES * least)
    return np.where(spans | space.log & space.free, least, np.nan)


def find_scales(space: InputSpace, start: Array, table: Array, bounds: Bounds | None) -> Array:
    """Return how far each function's tangent at the start moves over half the box.

    Its curvature over an eighth of the box is added, which matters at a flat start.
    """
    if bounds is None:  # nothing is known but the start, so nothing is added to its measurement
        flat = np.zeros((len(table) - 1, len(start)))
        bounds = Bounds(flat, 0 * start, flat)
    curvature, half = _curvature_at(start, bounds, space.box), 0.5 * np.diff(space.box, axis=0)
    steepest = np.abs(bounds.slopes()).max(axis=0)
    steepest = np.where(np.isfinite(steepest), steepest, 0.0)
    slopes = np.abs(table[:, 1:]) if table.shape[1] > 1 else steepest.copy()
    if bounds.constraint_curvature is None:
        slopes[1:] = steepest[1:]
    values = np.abs(table[:, 0])

    def across(along: Array, around: Array) -> Array:
        """Return the scales for these lengths of the tangents and the curvatures."""
        bends = curvature[:, :, 0] * around if curvature.shape[-1] == 1 else None
        bends = np.einsum("fik,fk->fi", curvature, around) if bends is None else bends
        return (slopes * along).sum(axis=1) + (bends * around).sum(axis=1) / 32

    half = np.broadcast_to(half, slopes.shape)
    scales = across(half, half)
    scales[1:] = np.maximum(scales[1:], values[1:])
    for fallback in ((steepest * half).sum(axis=1), values, 1.0):
        scales = np.where(scales > 0, scales, fallback)

    least = least_values(space, start)
    if np.isnan(least).all():
        return scales
    # A function that is smooth in log u moves by u·f′ for each factor e. It is steepest and bends
    # most at the least value, so that is where a bound for the whole box was set.
    factors = 0.5 * np.log(space.box[1] / least)
    diagonal = _diagonals(curvature)
    straight = np.divide(BENT * slopes, diagonal, out=half.copy(), where=diagonal > 0)
    measured = np.full(slopes.shape, table.shape[1] > 1)
    if bounds.constraint_curvature is None:
        straight[1:], measured[1:] = 0.0, False
    along = np.fmin(np.maximum(straight, factors * np.where(measured, start, least)), half)
    around = np.fmin(np.maximum(straight, factors * least), half)
    return _unless_absurd(scales, np.maximum(across(along, around), values))


def sampled_scales(
    scales: Array, space: InputSpace, start: Array, values: Callable[[Array], Array]
) -> Array:
    """Return ``scales``, with each that dwarfs its function's real changes cut down to them.

    ``values(u)`` gives the objective and the constraints. It is called all over the box.
    """
    (lower, upper), least, n = space.box, least_values(space, start), len(start)
    shares = np.random.default_rng(0).random((SAMPLES, n))
    spread = np.where(
        np.isnan(least), lower + shares * (upper - lower), least * (upper / least) ** shares
    )
    first = values(start)
    changes = np.array([values(u) for u in spread.clip(lower, upper)]) - first
    sizes = np.maximum(np.median(np.abs(changes), axis=0), np.append(0.0, np.abs(first[1:])))
    if (_unless_absurd(scales, sizes) == scales).all() and sizes[0] > 0:
        return scales
    # Random points miss a narrow valley beside the start, and the objective's fall sets its size.
    moves = np.concatenate([np.diag(limit - start) for limit in space.box])
    near = start + NEAR[:, None, None] * moves[moves.any(axis=1)]
    lowest = min((values(u)[0] for u in near.reshape(-1, n).clip(lower, upper)), default=first[0])
    sizes[0] = max(sizes[0], first[0] - lowest, -changes[:, 0].min())
    return _unless_absurd(scales, sizes)


def gainable(space: InputSpace, start: Array, table: Array, bounds: Bounds, scale: float) -> float:
    """Return the share of the objective's ``scale`` that a run from the start may hope to gain.

    It is 1, unless the start's model promises next to nothing: beside a wall, or under bounds that
    are far too loose. A tolerance that ignored this would call such a start converged.
    """
    slopes = np.maximum(np.abs(table[0, 1:]) - bounds.gradient_error[0], 0.0)
    room = np.where(table[0, 1:] < 0, space.box[1] - start, start - space.box[0])
    bend = _diagonals(_curvature_at(start, bounds, space.box))[0]
    moves = np.minimum(room, np.divide(slopes, bend, out=room.copy(), where=bend > 0))
    fall = float(slopes @ moves - 0.5 * bend @ moves**2)
    return min(FIRST_FALLS * fall / scale, 1.0) if fall > 0 else 1.0


def _curvature_at(start: Array, bounds: Bounds, box: Array) -> Array:
    """Return the tightest curvature bounds that hold around the start."""
    regions, _ = regions_around(start[None], bounds, box)
    rung = rungs_at(regions, start.copy())[0] if len(regions.cells) > 1 else 0
    return np.abs(regions.curvature[rung])


def _diagonals(curvature: Array) -> Array:
    return curvature[:, :, 0] if curvature.shape[-1] == 1 else np.einsum("fii->fi", curvature)


def _unless_absurd(first: Array, second: Array) -> Array:
    return np.where((second > 0) & (first > ABSURD * second), second, first)
