"""A plant that can only be evaluated: differenced gradients, and bounds that cover their error."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array, checked, widths
from ..bounds import Bounds
from ..measurement import Measurement
from .estimate import estimate
from .roughness import roughness

Values = Callable[[Array, Array], Array]  # (u, parameters) -> [objective, *constraints]

CELLS = {1: (32, 16, 8, 4), 2: (16, 8, 4), 3: (6,)}  # of local bounds, by the count of inputs


@dataclasses.dataclass(frozen=True, eq=False)
class Differenced:
    """A plant's ``measure`` by forward differences, which turn round at the upper limits."""

    values: Values
    box: Array
    steps: Array
    parameters: Array

    def __call__(self, u: Any, parameters: Any = None) -> Measurement:
        u = checked("u", u, self.steps.shape)
        parameters = self.parameters if parameters is None else np.asarray(parameters, float)
        here = self.values(u, parameters)
        table = np.zeros((len(here), 1 + len(u)))
        table[:, 0] = here
        for i in np.flatnonzero(self.steps):
            v = u.copy()
            v[i] += self.steps[i] if u[i] + self.steps[i] <= self.box[1, i] else -self.steps[i]
            table[:, 1 + i] = (self.values(v, parameters) - here) / (v[i] - u[i])
        return Measurement.from_table(table)


def difference(
    values: Values, box: Array, parameters: Array, ends: Array, names: tuple[str, ...], local: bool
) -> tuple[Differenced, Bounds, Bounds | None]:
    """Return a plant's ``measure``, its estimated bounds and, if ``ends`` differ, its family's."""
    n, width = box.shape[1], box[1] - box[0]

    def unit(x: Array, p: Array = parameters) -> Array:
        return values(np.clip(box[0] + x * width, box[0], box[1]), p)

    noise, kink = roughness(unit, box, names)
    size = np.ptp([unit(x) for x in np.random.default_rng(0).random((16, n))], axis=0)
    size = np.maximum(size, np.maximum(1e3 * noise, 1e-300))
    # An input's own rounding is noise too, where the box is narrow beside its distance from zero.
    noise = noise + 4e-16 * size * (np.abs(box).max(axis=0) / widths(*box))[width > 0].sum()
    # Round numbers, so that the steps do not follow the last digits of the noise.
    level = 10.0 ** np.ceil(np.log10(max((noise / size).max(), 3e-13)))
    h, step = min(2 * level**0.25, 0.15), min(level**0.5, 0.05)

    def bounds_for(span: Array) -> Bounds:
        varied = span.shape[1] if (span[1] > span[0]).any() else 0

        def derivatives(point: Array) -> tuple[Array, Array]:
            p = span[0] + point[n:] * (span[1] - span[0]) if varied else span[0]
            return _stencil(lambda x: unit(x, p), point[:n], h)

        bounds = estimate(
            derivatives,
            box,
            varied,
            CELLS.get(n, ()) if local else (),
            samples=60 + 20 * varied,
            draws=1 + varied,
            blur=4 * n * noise / h**2 + kink / h,
            value_error=noise,
        )
        # A forward difference over s is off by at most |f''|·s/2 + 2·noise/s.
        bent = np.abs(np.einsum("efii->efi", bounds.hessian_range)).max(axis=0) * width**2
        error = 0.5 * bent * step + (2 * noise / step + kink)[:, None]
        error *= (width > 0) / widths(*box)
        return dataclasses.replace(bounds, gradient_error=error)

    family = bounds_for(ends) if (ends[1] > ends[0]).any() else None
    measure = Differenced(values, box, step * width, parameters)
    return measure, bounds_for(np.stack([parameters, parameters])), family


def _stencil(unit: Callable[[Array], Array], x: Array, h: float) -> tuple[Array, Array]:
    """Return slopes and Hessians at ``x`` by central differences that stay in the unit box."""
    n, centre = len(x), np.clip(x, h, 1.0 - h)
    moves = h * np.eye(n)
    here = unit(centre)
    up, down = (np.array([unit(centre + sign * move) for move in moves]).T for sign in (1, -1))
    second = up + down - 2 * here[:, None]
    hessians = second[:, :, None] * np.eye(n)
    for i, k in itertools.combinations(range(n), 2):
        both = unit(centre + moves[i] + moves[k]) + unit(centre - moves[i] - moves[k]) - 2 * here
        hessians[:, i, k] = hessians[:, k, i] = 0.5 * (both - second[:, i] - second[:, k])
    hessians /= h * h
    return (up - down) / (2 * h) + hessians @ (x - centre), hessians
