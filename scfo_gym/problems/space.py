"""The space of inputs: its limits, its logarithmic axes, its largest step and its linear rules."""

from __future__ import annotations

from typing import Any

import daqp
import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, checked_box, checked_input, refuse, to_array, widths

ROUNDING = 4 * np.finfo(float).eps  # of a rule's sum, as a share of its terms' sizes
TYPED = 1e-9  # likewise, for an input that a user gives: thirds written with nine digits sum to one
SLAB = 1e-9  # half the width, in the unit box, that a plan gives an equality
_NO_LIMIT, _EQUALITY = 1e30, 5  # as the QP solver writes them


class InputSpace:
    """Which inputs may be applied, whatever the plant's constraints are. All is in plant units.

    The *unit box* maps each input's limits to 0 and 1, by its logarithm where ``log`` says so.
    Actions, distances and guessed curvatures live there.

    Args:
        lower: The inputs' lower limits.
        upper: Their upper limits; one equal to its lower limit fixes that input.
        log: Whether each input spans decades. Such an input needs a positive lower limit.
        max_step: The most that each input may move between experiments; None or inf for any.
        linear: Rules known by arithmetic: a ``scipy.optimize.LinearConstraint``, or a list of
            them. Equal ends make an equality. A rule may be met exactly.

    Example:
        >>> from scipy.optimize import LinearConstraint
        >>> blend = InputSpace([0, 0], [1, 1], max_step=0.25, linear=LinearConstraint([1, 1], 1, 1))
        >>> blend.nearest(np.array([1.0, 0.5]), last=np.array([0.25, 0.75])).round(9).tolist()
        [0.5, 0.5]
    """

    def __init__(
        self, lower: Any, upper: Any, *, log: Any = None, max_step: Any = None, linear: Any = None
    ) -> None:
        self.box = np.stack(checked_box(lower, upper))
        n = self.box.shape[1]
        self.log = _checked_log(log, n)
        refuse("lower", self.box[0], self.log & (self.box[0] <= 0), "log needs a positive limit")
        self.max_step = _checked_steps(max_step, n)
        self.rules, self.ends = _checked_rules(linear, n)  # ends[0] ≤ rules @ u ≤ ends[1]
        self.free = self.box[1] > self.box[0]
        # Whether this is a box and no more.
        self.plain = not (self.log.any() or np.isfinite(self.max_step).any() or len(self.rules))
        self._origin = self.warp(self.box[0])
        self._width = widths(self._origin, self.warp(self.box[1]))

    @property
    def equalities(self) -> NDArray[np.bool_]:
        return self.ends[0] == self.ends[1]

    def options(self) -> dict[str, Any]:
        """Return ``log``, ``max_step`` and ``linear`` as plain lists, which build it again."""
        rules = [self.rules.tolist(), *self.ends.tolist()]
        return {
            "log": self.log.tolist() if self.log.any() else None,
            "max_step": self.max_step.tolist() if np.isfinite(self.max_step).any() else None,
            "linear": dict(zip(("A", "lb", "ub"), rules, strict=True)) if len(self.rules) else None,
        }

    def warp(self, u: Array) -> Array:
        """Return inputs ``(..., n)`` with the logarithms of those that span decades."""
        return np.log(u, out=np.array(u, float), where=self.log)

    def to_unit(self, u: Array) -> Array:
        """Return where inputs ``(..., n)`` lie in the unit box; a fixed input lies at 0."""
        return (self.warp(u) - self._origin) / self._width

    def from_unit(self, x: Array) -> Array:
        """Return the inputs, within the limits, at points ``(..., n)`` of the unit box."""
        u = self._origin + np.clip(x, 0.0, 1.0) * self._width
        u = np.clip(np.exp(u, out=u, where=self.log), *self.box)
        return np.where(x >= 1.0, self.box[1], np.where(x <= 0.0, self.box[0], u))

    def stretch(self, u: Array) -> Array:
        """Return du/dx at ``u``: how far each input moves for a unit of the unit box."""
        return self._width * np.where(self.log, u, 1.0)

    def reach(self, last: Array | None, less: Any = 0.0) -> Array:
        """Return the limits ``(2, n)`` after an experiment at ``last``, with ``less`` of a step."""
        if last is None:
            return self.box.copy()
        step = self.max_step - less
        ends = last + np.array([[-1.0], [1.0]]) * step
        ends = np.where(np.abs(ends - last) > step, np.nextafter(ends, last), ends)
        return np.clip(ends, *self.box)

    def rows(self, u: Array, lengths: Array, steps: bool = False) -> tuple[Array, Array]:
        """Return the rules as unit rows R and ends e, with R·d ≤ e for a move of d·lengths from u.

        An equality becomes a thin slab, so a plan must pass through :meth:`nearest` afterwards.
        With ``steps``, ``max_step`` gives rows too. Their number does not depend on ``u``.
        """
        rules, (low, high) = self.rules * lengths * self.free, self.ends - self.rules @ u
        if steps:
            slow = np.flatnonzero(np.isfinite(self.max_step))
            rules = np.vstack([rules, (slow[:, None] == np.arange(len(u))) * lengths * self.free])
            low, high = np.append(low, -self.max_step[slow]), np.append(high, self.max_step[slow])
        rows, ends = np.vstack([rules, -rules]), np.append(high, -low)
        norms = np.linalg.norm(rows, axis=1)
        kept = np.isfinite(ends) & (norms > 0)
        return rows[kept] / norms[kept, None], np.maximum(ends[kept] / norms[kept], SLAB)

    def excess(self, u: Array) -> Array:
        """Return by how much inputs ``(..., n)`` break each rule, as a share of its terms."""
        sums, sizes = u @ self.rules.T, np.abs(u) @ np.abs(self.rules).T
        over = np.maximum(sums - self.ends[1], self.ends[0] - sums).clip(0.0)
        return over / np.maximum(sizes, np.finfo(float).tiny + over)

    def admits(self, u: Array, last: Array | None = None) -> Any:
        """Return whether inputs ``(..., n)`` may follow an experiment at ``last``.

        A rule holds to the rounding of its sum, or as well as it did at ``last``.
        """
        allowed = ROUNDING * np.where(self.equalities, u.shape[-1], 1.0)
        within = (u >= self.box[0]) & (u <= self.box[1])
        if last is not None:
            allowed = np.maximum(allowed, np.minimum(self.excess(last), TYPED))
            within &= np.abs(u - last) <= self.max_step
        return within.all(axis=-1) & (self.excess(u) <= allowed).all(axis=-1)

    def nearest(self, target: Array, last: Array | None = None) -> Array | None:
        """Return the admitted input nearest to ``target``, or None if none was found."""
        limits = self.reach(last)
        u = np.clip(target, *limits)
        if not len(self.rules):
            return u
        # It aims a hair inside the inequalities, so that they hold however they are summed.
        for hair in (4 * ROUNDING * len(u), 0.0):
            found = np.clip(target, *self.box)
            for _ in range(3):  # the later rounds take out the rounding of the first
                found = self._project(found, limits, hair)
                if self.admits(found, last):
                    return found
        return u if self.admits(u, last) else None

    def _project(self, u: Array, limits: Array, hair: float) -> Array:
        stretch, n = self.stretch(u), len(u)
        rows = self.rules * stretch
        norms = np.linalg.norm(rows, axis=1)
        inside = hair * (np.abs(self.rules) @ np.abs(limits).max(axis=0)) * ~self.equalities
        ends = self.ends - self.rules @ u + np.array([inside, -inside])
        ends = np.hstack([(limits - u) / stretch, ends / norms])
        size = max(ends[0].max(), -ends[1].min())  # of the move, so that tolerances are relative
        if size <= 0:
            return u
        low, high = np.clip(ends / size, -_NO_LIMIT, _NO_LIMIT)
        sense = np.append(np.zeros(n), _EQUALITY * self.equalities).astype(np.intc)
        x, _, flag, _ = daqp.solve(
            np.eye(n), np.zeros(n), rows / norms[:, None], high, low, sense, primal_tol=1e-10
        )
        return np.clip(u + size * stretch * x if flag > 0 else u, *limits)

    def checked(self, name: str, value: Any) -> Array:
        """Return an input that a user gave, if it lies within the limits and meets the rules."""
        u = checked_input(name, value, *self.box)
        if wrong := np.flatnonzero(self.excess(u) > TYPED).tolist():
            k = wrong[0]
            low, high = self.ends[:, k]
            wanted = f"be {low:.12g}" if low == high else f"lie in [{low:.12g}, {high:.12g}]"
            raise ValueError(
                f"{name} {u.tolist()} breaks rule {k} of linear: its sum is "
                f"{self.rules[k] @ u:.12g}, but must {wanted}"
            )
        return u


def _checked_log(log: Any, n: int) -> NDArray[np.bool_]:
    flags = np.asarray(False if log is None else log)
    if flags.dtype != bool or flags.shape not in ((), (n,)):
        raise ValueError(f"log must be True or False for each of the {n} inputs, got {log!r}")
    return np.broadcast_to(flags, n).copy()


def _checked_steps(max_step: Any, n: int) -> Array:
    if isinstance(max_step, list | tuple):
        max_step = [np.inf if step is None else step for step in max_step]
    steps = to_array("max_step", np.inf if max_step is None else max_step)
    if steps.shape not in ((), (n,)):
        raise ValueError(f"max_step must be one number or {n}, got shape {steps.shape}")
    refuse("max_step", steps, ~(steps > 0), "must be positive; equal limits fix an input")
    return np.broadcast_to(steps, n).copy()


def _checked_rules(linear: Any, n: int) -> tuple[Array, Array]:
    """Return the rules' rows ``(k, n)`` and their lower and upper ends ``(2, k)``."""
    rules, ends = np.zeros((0, n)), np.zeros((2, 0))
    for given in linear if isinstance(linear, list | tuple) else [linear] * (linear is not None):
        parts = given if isinstance(given, dict) else getattr(given, "__dict__", {})
        if not {"A", "lb", "ub"} <= set(parts):
            raise TypeError(
                "linear must be a scipy.optimize.LinearConstraint(A, lb, ub), or a list of them; "
                f"got {given!r}"
            )
        A = parts["A"]
        A = np.atleast_2d(to_array("linear's A", A.toarray() if hasattr(A, "toarray") else A))
        if A.ndim != 2 or A.shape[1] != n:
            raise ValueError(f"linear's A must have {n} columns, one an input; got {A.shape}")
        pair = [np.broadcast_to(to_array(f"linear's {k}", parts[k]), len(A)) for k in ("lb", "ub")]
        rules, ends = np.vstack([rules, A]), np.hstack([ends, pair])
    refuse("linear's A", rules, ~np.isfinite(rules), "must be finite")
    empty = ~(ends[0] <= ends[1]) | (ends[0] == np.inf) | (ends[1] == -np.inf)
    refuse("linear's lb", ends[0], empty, "must be a number that does not exceed ub")
    if wrong := np.flatnonzero(~rules.any(axis=1)).tolist():
        k = wrong[0]
        raise ValueError(f"rule {k} of linear has only zeros in A; leave it out")
    return rules, ends
