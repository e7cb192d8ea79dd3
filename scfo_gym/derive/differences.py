"""A plant that can only be evaluated: differenced gradients, and bounds that cover their error."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array, checked, widths
from ..problems.bounds import Bounds
from ..problems.measurement import Measurement
from .estimate import CELLS, estimate
from .roughness import QUIET, Roughness

Values = Callable[[Array, Array], Array]  # (u, parameters) -> [objective, *constraints]

FINEST = 5e-7  # the least spacing of a stencil, in the unit box


@dataclasses.dataclass(frozen=True, eq=False)
class Differenced:
    """A plant's ``measure`` by forward differences, which turn round at the upper limits.

    Its steps are fixed and a failure raises, unlike a ``Simulator``'s, since ``gradient_error`` is
    worked out for just these differences.
    """

    values: Values
    box: Array
    steps: Array
    parameters: Array

    def __call__(self, u: Any, parameters: Any = None) -> Measurement:
        u = checked("u", u, self.steps.shape)
        if parameters is None:
            parameters = self.parameters
        parameters = checked("parameters", parameters, self.parameters.shape)
        here = self.values(u, parameters)
        table = np.zeros((len(here), 1 + len(u)))
        table[:, 0] = here
        for i in np.flatnonzero(self.steps):
            v = u.copy()
            v[i] += self.steps[i] if u[i] + self.steps[i] <= self.box[1, i] else -self.steps[i]
            table[:, 1 + i] = (self.values(v, parameters) - here) / (v[i] - u[i])
        return Measurement.from_table(table)


def in_unit_box(values: Values, box: Array, parameters: Array) -> Callable[[Array], Array]:
    """Return ``values`` as a function of a point of the unit box."""
    return lambda x: values(np.clip(box[0] + x * (box[1] - box[0]), box[0], box[1]), parameters)


def difference(
    values: Values, box: Array, parameters: Array, ends: Array, rough: Roughness, local: bool
) -> tuple[Differenced, Bounds, Bounds | None]:
    """Return a plant's ``measure``, its estimated bounds and, if ``ends`` differ, its family's."""
    n, width, kink = box.shape[1], box[1] - box[0], rough.kink
    nominal = in_unit_box(values, box, parameters)
    size = np.ptp([nominal(x) for x in np.random.default_rng(0).random((16, n))], axis=0)
    # An input's own rounding is noise too, where the box is narrow beside its distance from zero.
    coarseness = 4e-16 * (np.abs(box).max(axis=0) / widths(*box))[width > 0].sum()
    noise = rough.noise + coarseness * size
    weights = np.divide(1.0, size, out=np.zeros_like(size), where=size > 0)
    level = max((noise * weights).max(), QUIET, coarseness)
    h = min(_rounded(2 * level**0.25), 0.125)

    def bounds_for(span: Array) -> Bounds:
        varied = span.shape[1] if (span[1] > span[0]).any() else 0

        def derivatives(point: Array) -> tuple[Array, Array]:
            p = span[0] + point[n:] * (span[1] - span[0]) if varied else span[0]
            return stencil(in_unit_box(values, box, p), point[:n], width > 0, h, noise, kink)

        return estimate(
            derivatives,
            box,
            varied,
            CELLS.get(n, ()) if local else (),
            samples=60 + 20 * varied,
            draws=1 + varied,
            sharp=rough.sharp,
            blur=4 * n * noise / h**2 + kink / h,
            value_error=noise,
        )

    # A forward difference over s is off by at most |f''|·s/2 + 2·noise/s. A kink adds its jump in
    # slope twice: to that difference, and to the tangent on its far side.
    def bent(bounds: Bounds) -> Array:
        return np.abs(np.einsum("efii->efi", bounds.hessian_range)).max(axis=0) * width**2

    def with_error(bounds: Bounds) -> Bounds:
        error = 0.5 * bent(bounds) * steps + 2 * noise[:, None] / steps + 2 * kink[:, None]
        return dataclasses.replace(bounds, gradient_error=error * (width > 0) / widths(*box))

    own = bounds_for(np.stack([parameters, parameters]))
    sharpest = np.maximum((bent(own) * weights[:, None]).max(axis=0), 1.0)
    steps = np.clip(_rounded(2 * np.sqrt(level / sharpest)), 16 * coarseness, 0.05)
    family = with_error(bounds_for(ends)) if (ends[1] > ends[0]).any() else None
    return Differenced(values, box, steps * width, parameters), with_error(own), family


def _rounded(length: Any) -> Any:
    """Return a power of two, so that no spacing follows the last digits of the noise."""
    return 2.0 ** np.round(np.log2(length))


def stencil(
    unit: Callable[[Array], Array], x: Array, free: Any, h: float, noise: Array, kink: Any = 0.0
) -> tuple[Array, Array]:
    """Return slopes and Hessians at ``x`` by central differences that stay in the unit box.

    Along each ``free`` input the spacing starts at ``h``, and shrinks while that changes the
    curvature by more than ``noise`` and ``kink`` can explain.
    """
    n, known = len(x), {}

    def at(point: Array) -> Array:
        if (key := point.tobytes()) not in known:
            known[key] = unit(point)
        return known[key]

    def bend(centre: Array, i: int, spacing: float) -> Array:
        move, centre = spacing * np.eye(n)[i], centre.copy()
        centre[i] = np.clip(x[i], spacing, 1.0 - spacing)
        return (at(centre + move) + at(centre - move) - 2 * at(centre)) / spacing**2

    spacings, axes = np.where(free, h, 0.0), np.flatnonzero(free).tolist()
    for i in axes:
        while (finer := spacings[i] / 4) > FINEST:
            # Near a limit, the other inputs stay at x: there a steep function bends the most.
            old, new = bend(x, i, spacings[i]), bend(x, i, finer)
            doubt = 8 * (noise + 1e-15 * np.abs(at(x))) / finer**2 + 2 * kink / finer
            if (np.abs(new - old) <= 0.03 * np.abs(new) + doubt).all():
                break
            spacings[i] = finer
    centre, moves = np.clip(x, spacings, 1.0 - spacings), np.diag(spacings)
    here = at(centre)
    up, down = (np.array([at(centre + sign * move) for move in moves]).T for sign in (1, -1))
    second = up + down - 2 * here[:, None]
    hessians = second[:, :, None] * np.eye(n)
    for i, k in itertools.combinations(axes, 2):
        both = at(centre + moves[i] + moves[k]) + at(centre - moves[i] - moves[k]) - 2 * here
        hessians[:, i, k] = hessians[:, k, i] = 0.5 * (both - second[:, i] - second[:, k])
    spacings = np.where(free, spacings, 1.0)
    hessians /= np.outer(spacings, spacings)
    return (up - down) / (2 * spacings) + hessians @ (x - centre), hessians
