"""What a shield with gradients answers: its decision, and the region that it chose from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array


@dataclass(frozen=True, eq=False)
class Decision:
    """The shield's answer: ``input`` is u + gain·(projected − u), unless it is a retreat.

    Attributes:
        status: ``"passed"`` (the target, untouched), ``"filtered"`` (shortened), ``"projected"``,
            ``"fallback"`` (the best step, since the projection failed its check), ``"converged"``,
            ``"held"`` (nothing could be certified) or ``"retreat"`` (to the last feasible input).
        correction: The distance from the target to the input, in the unit box.
    """

    input: Array
    projected: Array
    gain: float
    status: str
    correction: float

    @property
    def converged(self) -> bool:
        return self.status == "converged"


@dataclass(frozen=True, eq=False)
class CertifiedRegion:
    """The inputs that one measurement certifies, for pictures; it leaves out rounding margins."""

    u: Array
    table: Array
    curvature: Array
    lipschitz: Array | None
    box: Array
    level: float

    def __call__(self, points: Array) -> Array:
        """Return a number for each of ``points`` that is negative inside the region."""
        d = points - self.u
        rise = d @ self.table[:, 1:].T + 0.5 * np.einsum("pi,fik,pk->pf", d, self.curvature, d)
        if self.lipschitz is not None:
            rise[:, 1:] = np.abs(d) @ self.lipschitz.T
        limits = np.append(self.level, -self.table[1:, 0])
        inside = ((points >= self.box[0]) & (points <= self.box[1])).all(axis=1)
        return np.where(inside & (rise <= limits).all(axis=1), -1.0, 1.0)
