"""What is known about a plant's derivatives. Every promise of the shield rests on it."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..arrays import Array, checked, full, refuse, to_array
from ..pickling import Versioned

ORIGINS = ("given", "proved", "estimated")
MAX_INPUTS = 2000
MAX_CONSTRAINTS = 2000
MAX_CURVATURE_ENTRIES = 50_000_000


@dataclass(frozen=True, eq=False)
class Bounds(Versioned):
    """Bounds on derivatives over the input box, in plant units, for n inputs and m constraints.

    Attributes:
        lipschitz: ``(m, n)``, with ``|∂g_j/∂u_i| < lipschitz[j, i]``.
        objective_curvature: ``(n,)`` diagonal or ``(n, n)``: a Q ⪰ 0 with Hessian ⪯ Q.
        constraint_curvature: ``(m, n)`` or ``(m, n, n)``, likewise. Zero serves for a linear or
            concave constraint. The ``certified`` method needs it.
        slope_range: Signed ``(lowest, highest)`` slopes, ``(2, 1 + m, n)``, objective first.
        hessian_range: Signed ``(L, U)`` with L ⪯ Hessian ⪯ U, ``(2, 1 + m, n)`` or
            ``(2, 1 + m, n, n)``. Both ranges save probes where gradients are not measured.
        value_error: ``(1 + m,)``, the numerical error of a simulator's values.
        gradient_error: ``(1 + m, n)``, the error of its gradients.
        origin: ``"given"`` by the user, ``"proved"``, or ``"estimated"`` from samples. It is a
            label: set it anew if you change the numbers, as with ``dataclasses.replace``.
        local: A function ``(lower, upper) -> Bounds`` whose curvature holds on that sub-box.

    Example:
        >>> bounds = Bounds(lipschitz=[[1.1, 1.1]], objective_curvature=[2, 2])
        >>> bounds.n_inputs, bounds.n_constraints, bounds.origin
        (2, 1, 'given')
    """

    lipschitz: Any
    objective_curvature: Any
    constraint_curvature: Any = None
    _: KW_ONLY
    slope_range: Any = None
    hessian_range: Any = None
    value_error: Any = None
    gradient_error: Any = None
    origin: str = "given"
    local: Any = None

    def __post_init__(self) -> None:
        # Shapes come first, since a view of any size costs nothing until it is copied.
        objective = _viewed("objective_curvature", self.objective_curvature)
        if objective.ndim not in (1, 2) or objective.size == 0:
            raise ValueError(
                f"objective_curvature must have shape (n,) or (n, n), got shape {objective.shape}"
            )
        n = len(objective)
        lipschitz = _viewed("lipschitz", [] if self.lipschitz is None else self.lipschitz)
        if lipschitz.size and (lipschitz.ndim != 2 or lipschitz.shape[1] != n):
            raise ValueError(
                f"lipschitz must have shape (m, {n}), a row for each constraint, since "
                f"objective_curvature is for {n} inputs; got shape {lipschitz.shape}"
            )
        m = len(lipschitz) if lipschitz.size else 0
        curved = self.constraint_curvature
        dense = curved is not None and _viewed("constraint_curvature", curved).ndim == 3
        _check_size(n, m, dense or objective.ndim == 2)
        self._keep("lipschitz", (m, n), signed=False, default=())
        self._keep("objective_curvature", (n,), (n, n))
        self._keep("constraint_curvature", (m, n), (m, n, n), default=None if m else ())
        self._keep("slope_range", (2, 1 + m, n))
        self._keep("hessian_range", (2, 1 + m, n), (2, 1 + m, n, n))
        self._keep("value_error", (1 + m,), signed=False, default=np.zeros(1 + m))
        self._keep("gradient_error", (1 + m, n), signed=False, default=np.zeros((1 + m, n)))
        _check_convex("objective_curvature", self.objective_curvature, objective.ndim == 2)
        if (curvature := self.constraint_curvature) is not None:
            _check_convex("constraint_curvature", curvature, curvature.ndim == 3)
        if (slopes := self.slope_range) is not None:
            refuse("slope_range", slopes, (slopes[0] > slopes[1])[None], "exceeds its upper end")
        if (hessians := self.hessian_range) is not None:
            spread = hessians[1] - hessians[0]
            diagonal = spread if spread.ndim == 2 else np.einsum("fii->fi", spread)
            refuse("hessian_range's upper less lower end", diagonal, diagonal < 0, "must be >= 0")
        if self.origin not in ORIGINS:
            raise ValueError(f"origin must be one of {ORIGINS}, got {self.origin!r}")
        if self.local is not None and not (callable(self.local) or hasattr(self.local, "regions")):
            raise ValueError("local must be a function (lower, upper) -> Bounds")
        if self.local is not None and self.constraint_curvature is None:
            raise ValueError("local bounds need constraint_curvature on the whole box too")

    def _keep(
        self, name: str, *shapes: tuple[int, ...], signed: bool = True, default: Any = None
    ) -> None:
        value = default if getattr(self, name) is None else getattr(self, name)
        if value is not None:
            value = checked(name, value, *shapes, signed=signed)
            value.flags.writeable = False
        object.__setattr__(self, name, value)

    @property
    def n_inputs(self) -> int:
        return int(self.lipschitz.shape[1])

    @property
    def n_constraints(self) -> int:
        return len(self.lipschitz)

    @property
    def _dense(self) -> bool:
        constraints = self.constraint_curvature
        return self.objective_curvature.ndim == 2 or np.ndim(constraints) == 3

    def curvature(self) -> Array:
        """Return all curvature bounds, objective first: ``(1 + m, n, n)``, or ``(1 + m, n, 1)``.

        The second form holds diagonals. Unknown constraint curvature reads as zero here.
        """
        n, m = self.n_inputs, self.n_constraints
        parts = [self.objective_curvature.reshape(1, n, -1), np.zeros((m, n, 1))]
        if m and self.constraint_curvature is not None:
            parts[1] = self.constraint_curvature.reshape(m, n, -1)
        return np.concatenate([full(part) for part in parts] if self._dense else parts)

    def hessians(self) -> Array:
        """Return the signed range of the Hessians, ``(2, 1 + m, n, n)``; NaN where unknown."""
        n, m = self.n_inputs, self.n_constraints
        if self.hessian_range is not None:
            return full(self.hessian_range.reshape(2, 1 + m, n, -1))
        ends = np.full((2, 1 + m, n, n), np.nan)
        known = 1 if self.constraint_curvature is None else 1 + m
        ends[1, :known] = full(self.curvature())[:known]
        return ends

    def slopes(self) -> Array:
        """Return the signed range of the slopes, ``(2, 1 + m, n)``; infinite where unknown."""
        steepest = np.vstack([np.full(self.n_inputs, np.inf), self.lipschitz])
        if self.slope_range is None:
            return np.stack([-steepest, steepest])
        return np.clip(self.slope_range, -steepest, steepest)


def curvature_name(f: int) -> str:
    """Return what ``Bounds`` calls the curvature bound of function ``f``; 0 is the objective."""
    return f"constraint_curvature[{f - 1}]" if f else "objective_curvature"


def _viewed(name: str, value: Any) -> Array:
    return value if isinstance(value, np.ndarray) else to_array(name, value)


def _check_size(n: int, m: int, dense: bool) -> None:
    if n > MAX_INPUTS or m > MAX_CONSTRAINTS:
        raise ValueError(
            f"{n} inputs and {m} constraints are past the shield's limit of {MAX_INPUTS} inputs "
            f"and {MAX_CONSTRAINTS} constraints; split the problem"
        )
    if dense and (1 + m) * n * n > MAX_CURVATURE_ENTRIES:
        raise ValueError(
            f"full curvature matrices for {n} inputs and {m} constraints are past the limit of "
            f"{MAX_CURVATURE_ENTRIES:,} entries; give diagonals"
        )


def _check_convex(name: str, curvature: Array, dense: bool) -> None:
    rule = "must not be negative (0 bounds a linear or concave function)"
    if not dense:
        refuse(name, curvature, curvature < 0, rule)
        return
    n = curvature.shape[-1]
    refuse(name, curvature, (curvature < 0) & np.eye(n, dtype=bool), rule)
    for j, matrix in enumerate(curvature.reshape(-1, n, n)):
        item = f"{name}[{j}]" if curvature.ndim == 3 else name
        root = np.sqrt(np.diag(matrix))
        free = root > 0  # a unit diagonal makes both tests independent of the inputs' units
        unit = matrix[np.ix_(free, free)] / np.outer(root[free], root[free])
        if not np.allclose(unit, unit.T, rtol=0, atol=1e-9):
            raise ValueError(f"{item} must be symmetric; use (Q + Q.T) / 2")
        stray = matrix[~free].any() or matrix[:, ~free].any()
        if stray or (free.any() and np.linalg.eigvalsh(unit)[0] < -1e-9):
            raise ValueError(
                f"{item} has a negative eigenvalue, but must be positive semidefinite; raise its "
                "diagonal, or use scfo_gym.analysis.quadratic_bound(abs(Q))"
            )
