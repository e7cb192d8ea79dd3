"""Matrix bounds in the semidefinite order. All work in the unit box, so units do not matter."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..problems.bounds import Bounds

STRICTNESS = 1.1  # the paper's methods need strict slope bounds, and the paper takes this factor
ROUNDING = 1e-14  # times n, a cover for the eigensolver's error as a share of a matrix's norm


def first_largest(scores: Array) -> int:
    """Return the index of the largest score, in a way that rounding does not tip between ties."""
    top = scores.max()
    return int(np.argmax(scores >= top - 1e-6 * abs(top)))


def positive_part(matrices: Array) -> Array:
    """Return a Q with Q ⪰ 0 and Q ⪰ each matrix: its negative eigenvalues are set to zero."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, 0.0)
    values += ROUNDING * values.shape[-1] * values[..., -1:]
    part = (vectors * values[..., None, :]) @ np.swapaxes(vectors, -1, -2)
    used = np.abs(matrices).max(axis=-1, keepdims=True) > 0  # the other inputs need nothing
    return 0.5 * (part + np.swapaxes(part, -1, -2)) * (used & np.swapaxes(used, -1, -2))


def envelope(matrices: Array, start: Array | None = None) -> Array:
    """Return one small Q with Q ⪰ every matrix of a stack, by lifting ``start`` or their mean."""
    n = matrices.shape[-1]
    bound = matrices.mean(axis=0) if start is None else start.copy()
    size, used = np.abs(matrices).max(), matrices.any(axis=(0, 1))
    free = np.flatnonzero(used)
    if len(free) < n:  # a Q ⪰ each matrix needs nothing for an input that they all leave out
        if len(free):
            part = np.ix_(free, free)
            bound[part] = envelope(matrices[:, free][:, :, free], bound[part])
        return bound
    for _ in range(8 * n + 8):  # lift Q over the worst offender; one that Q covers stays covered
        excess = np.linalg.eigvalsh(matrices - bound)[:, -1]
        if excess.max() <= 1e-9 * size:
            break
        matrices, excess = matrices[excess > 0], excess[excess > 0]
        bound = bound + positive_part(matrices[first_largest(excess)] - bound)
    rest = max(np.linalg.eigvalsh(matrices - bound)[:, -1].max(), 0.0)
    return bound + (rest + ROUNDING * n * size) * np.eye(n)


def to_plant_units(matrices: Array, width: Array) -> Array:
    """Convert Hessians from the unit box; a fixed input gets no curvature."""
    inverse = np.divide(1.0, width, out=np.zeros_like(width), where=width > 0)
    return matrices * np.outer(inverse, inverse)


def assemble(slopes: Array, hessians: Array, width: Array, **fields: object) -> Bounds:
    """Return bounds from signed ranges: slopes in plant units, Hessians in the unit box."""
    curvature = to_plant_units(positive_part(hessians[1]), width)
    return Bounds(
        STRICTNESS * np.abs(slopes[:, 1:]).max(axis=0),
        curvature[0],
        curvature[1:],
        slope_range=slopes,
        hessian_range=to_plant_units(hessians, width),
        **fields,  # type: ignore[arg-type]
    )
