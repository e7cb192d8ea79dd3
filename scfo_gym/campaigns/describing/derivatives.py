"""From ranges of a measured quantity's derivatives, as users state them, to ``Bounds``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...problems.bounds import Bounds
from .keys import Keys

KEYS = ("slope", "other_slopes", "curvature", "other_curvatures")
STRICT = 1 + 1e-9  # the file's ranges include their ends, and ``lipschitz`` must not


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The ``(lowest, highest)`` of each first and second derivative, or None if not stated."""

    slopes: Array | None  # (2, n)
    seconds: Array | None  # (2, n, n)

    @property
    def stated(self) -> bool:
        return self.slopes is not None or self.seconds is not None

    def known(self, widths: Array) -> dict[str, Array]:
        """Return them as ``Optimizer(known=...)`` takes them, for a function to be kept low."""
        known = {}
        if self.slopes is not None:
            known["slope"] = STRICT * np.abs(self.slopes).max(axis=0)
        if self.seconds is not None:
            known["curvature"] = _convex_above(_enclosure(self.seconds, widths)[1], widths)
        return known

    def times(self, sign: float) -> Derivatives:
        """Return those of the quantity times +1 or −1."""
        parts = self.slopes, self.seconds
        return Derivatives(*(None if p is None else np.sort(sign * p, axis=0) for p in parts))


def read_derivatives(keys: Keys, names: list[str], signs: list[float]) -> Derivatives:
    """Read a quantity's ranges. It must be kept from rising after times each of ``signs``."""
    slopes, seconds = _ranges(keys, names, order=1), _ranges(keys, names, order=2)
    if slopes is not None and not np.isfinite(slopes).all():
        keys.refuse("slope must be finite")
    if seconds is not None:
        needed = np.stack([~np.eye(len(names), dtype=bool)] * 2)
        needed[[int(sign > 0) for sign in signs]] = True
        for end, i, k in np.argwhere(needed & np.isinf(seconds)):
            keys.refuse(
                f"curvature.{names[i]}.{names[k]} needs a finite {('lowest', 'highest')[end]} "
                "value, since the certificate rests on it"
            )
    return Derivatives(slopes, seconds)


def _ranges(keys: Keys, names: list[str], order: int) -> Array | None:
    """Read ``slope.a`` or ``curvature.a.b``. No entry is ever taken to be zero unsaid."""
    key, others = KEYS[2 * order - 2 : 2 * order]
    if key not in keys and others not in keys:
        return None
    ends = np.full((*[len(names)] * order, 2), np.nan)
    if not isinstance(keys.get(key, {}), dict):
        ends[:] = keys.interval(key)
    else:
        table = keys.table(key, {}).only(names)
        for name in table.entries:
            i = names.index(name)
            if order == 1:
                ends[i] = table.interval(name)
                continue
            if not isinstance(table.get(name), dict):
                keys.refuse(f"a curvature names two inputs, as in curvature.{name}.{name}")
            row = table.table(name).only(names)
            for other in row.entries:
                k, given = names.index(other), row.interval(other)
                if not np.isnan(ends[i, k, 0]) and tuple(ends[i, k]) != given:
                    keys.refuse(f"curvature.{name}.{other} is curvature.{other}.{name}; give one")
                ends[i, k] = ends[k, i] = given
    unstated = np.isnan(ends[..., 0])
    if others in keys:
        ends[unstated] = keys.interval(others)
    elif unstated.any():
        entry = ".".join([key, *(names[i] for i in np.argwhere(unstated)[0])])
        keys.refuse(f"{entry} is missing; give it, or give {others} for all that are not listed")
    return np.moveaxis(ends, -1, 0)


def to_bounds(functions: list[Derivatives], widths: Array, value_error: list[float]) -> Bounds:
    """Return the bounds of functions to be kept low, objective first.

    ``Bounds`` takes each kind of knowledge for all functions or for none.
    """
    slopes = [f.slopes for f in functions if f.slopes is not None]
    hessians = [_enclosure(f.seconds, widths) for f in functions if f.seconds is not None]
    ceilings = [_convex_above(ends[1], widths) for ends in hessians]
    if not any(np.any(ends[:, ~np.eye(len(widths), dtype=bool)]) for ends in hessians):
        hessians = [np.einsum("eii->ei", ends) for ends in hessians]
        ceilings = [np.maximum(ends[1], 0.0) for ends in hessians]
    curved = len(hessians) == len(functions)
    two_sided = curved and np.isfinite(hessians).all()
    lipschitz = [np.abs(f.slopes).max(axis=0) for f in functions[1:] if f.slopes is not None]
    return Bounds(
        STRICT * np.array(lipschitz),
        ceilings[0],
        ceilings[1:] if curved else None,
        slope_range=np.stack(slopes, axis=1) if len(slopes) == len(functions) else None,
        hessian_range=np.stack(hessians, axis=1) if two_sided else None,
        value_error=value_error,
    )


def _enclosure(seconds: Array, widths: Array) -> Array:
    """Return L and U with L ⪯ H ⪯ U for every H whose entries lie in their ranges."""
    # 2|d_i d_k| ≤ d_i² w_k/w_i + d_k² w_i/w_k moves what is unknown of a cross term onto the
    # diagonal, and the box's widths w make that independent of the inputs' units.
    diagonal = np.eye(len(widths), dtype=bool)
    low, high = np.where(diagonal, 0.0, seconds)
    spill = 0.5 * (high - low) @ widths / widths
    ends = np.stack([0.5 * (low + high)] * 2)
    ends[:, diagonal] = seconds[:, diagonal] + np.outer([-1, 1], spill)
    return ends


def _convex_above(matrix: Array, widths: Array) -> Array:
    """Return a Q ⪰ 0 with Q ⪰ ``matrix``, by dropping its negative eigenvalues in the unit box."""
    unit = np.outer(widths, widths)
    values, vectors = np.linalg.eigh(matrix * unit)
    ceiling = vectors * (np.maximum(values, 0.0) + 1e-12 * np.abs(values).max()) @ vectors.T
    return 0.5 * (ceiling + ceiling.T) / unit
