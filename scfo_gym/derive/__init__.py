"""From a plain function to a problem: trace it and prove its bounds, or else estimate them."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, checked, checked_box, checked_input, refuse
from ..bounds import Bounds
from ..measurement import PlantError
from ..problem import Family, Problem, function_names, require_feasible
from ..traced import Traced
from .differences import CELLS, difference
from .estimate import estimate, from_gradients
from .prove import NotSmooth, Unproved, prove
from .trace import Graph, Untraceable, split

__all__ = ["EstimatedBoundsWarning", "NotSmooth", "from_function"]

MAX_INPUTS = 30
MAX_CONSTRAINTS = 50
MAX_UNTRACED_INPUTS = 12


class EstimatedBoundsWarning(UserWarning):
    """Bounds could not be proved, and were estimated from samples."""


@dataclass(frozen=True)
class _Function:
    """The user's function with one signature, a minimised objective and a flat result."""

    fn: Callable[..., Any]
    sign: float
    parametric: bool

    def expressions(self, u: Any, parameters: Any) -> list[Any]:
        objective, *constraints = split(self.fn(u, parameters) if self.parametric else self.fn(u))
        return [self.sign * objective, *constraints]

    def __call__(self, u: Array, parameters: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                return checked("its result", self.expressions(u.copy(), parameters.copy()))
        except (ArithmeticError, ValueError) as error:
            raise PlantError(
                f"fn fails at u = {u.tolist()}: {error}. It must be defined, with no pole, on the "
                "whole box"
            ) from error


def from_function(
    fn: Callable[..., Any],
    lower: Any,
    upper: Any,
    start: Any,
    *,
    maximize: bool = False,
    parameters: Any = None,
    parameter_range: Any = None,
    local: bool = True,
    **options: Any,
) -> Problem:
    """Build a problem from a simulator or model, which is evaluated all over the box.

    Args:
        fn: ``u -> (objective, constraints)``, or ``(u, parameters) -> ...``.
        lower: The inputs' lower limits.
        upper: Their upper limits.
        start: A strictly feasible input.
        maximize: Whether ``fn`` returns a profit. The problem's objective is then its negative.
        parameters: Their nominal values, if ``fn`` takes any.
        parameter_range: ``(low, high)``, which makes a family for ``randomize=True``.
        local: Whether to bound curvature on sub-boxes too, which saves experiments.
        options: Passed to :class:`~scfo_gym.Problem`: ``names``, ``units`` and so on.

    Example:
        >>> def fn(u):
        ...     return np.exp(u[0]) + (u[1] - 1) ** 2, [u[0] ** 2 + u[1] ** 2 - 1]
        >>> from_function(fn, [-2, -2], [2, 2], start=[0, 0]).bounds.origin
        'proved'
    """
    if not callable(fn):
        raise TypeError(f"fn must be a function u -> (objective, constraints), got {fn!r}")
    box = np.stack(checked_box(lower, upper))
    start = checked_input("start", start, *box)
    n = len(start)
    _within("inputs", n, MAX_INPUTS)
    nominal, ends = _parameters(parameters, parameter_range)
    function = _Function(fn, -1.0 if maximize else 1.0, parameters is not None)
    first = function(start, nominal)
    m = len(first) - 1
    _within("constraints", m, MAX_CONSTRAINTS)
    names = function_names(
        options.get("objective_name"), options.get("constraint_names"), m, maximize
    )
    require_feasible(start, first[1:], names[1:])

    measure: Any
    try:
        graph, measure = _trace(function, box, start, nominal)
    except Untraceable as reason:
        _within(f"inputs in a function that cannot be traced ({reason})", n, MAX_UNTRACED_INPUTS)
        measure, bounds, shared = difference(function, box, nominal, ends, names, local)
        _warn(f"fn cannot be traced, since {reason}, so its gradients are differenced")
    else:
        bounds = _traced_bounds(graph, measure, box, np.stack([nominal, nominal]), start, local)
        varied = (ends[1] > ends[0]).any()
        shared = _traced_bounds(graph, measure, box, ends, start, local) if varied else None
    options.setdefault("name", getattr(fn, "__name__", "plant").strip("<>"))
    options.setdefault("family", None if shared is None else Family(ends[0], ends[1], shared))
    options.setdefault("simulator", True)
    return Problem(measure, box[0], box[1], start, bounds, maximize=maximize, **options)


def _within(what: str, count: int, most: int) -> None:
    if count > most:
        raise ValueError(
            f"{count} {what} are past from_function's limit of {most}; give Problem your own "
            "gradients and Bounds instead"
        )


def _parameters(parameters: Any, parameter_range: Any) -> tuple[Array, Array]:
    if parameters is None and parameter_range is not None:
        raise ValueError("parameter_range needs the nominal parameters too")
    nominal = checked("parameters", () if parameters is None else parameters).ravel()
    if parameter_range is None:
        return nominal, np.stack([nominal, nominal])
    ends = checked("parameter_range", parameter_range, (2, len(nominal)))
    outside = (nominal < ends[0]) | (nominal > ends[1])
    refuse("parameters", nominal, outside, "must lie within parameter_range")
    return nominal, ends


def _trace(function: _Function, box: Array, start: Array, nominal: Array) -> tuple[Graph, Traced]:
    try:
        graph = Graph(function.expressions, len(start), len(nominal))
        measure = graph.plant(nominal)
    except Exception as error:  # it ran on numbers, so whatever fails here is the tracing
        cause = error.__cause__ if isinstance(error.__cause__, Untraceable) else error
        if isinstance(cause, Untraceable):
            raise cause from None
        raise Untraceable(f"it fails on symbols ({type(error).__name__}: {error})") from None
    # A function could act differently on symbols without failing, say by catching our error.
    points = [start, *np.random.default_rng(0).uniform(box[0], box[1], (8, len(start)))]
    try:
        real = np.array([function(u, nominal) for u in points])
        traced = np.array([measure.table(u)[:, 0] for u in points])
    except PlantError:
        return graph, measure  # the proof names the place and the cause
    if real.shape != traced.shape or (np.abs(real - traced) > 1e-9 * np.abs(real).max(0)).any():
        raise Untraceable("its trace gives other values than it does")
    return graph, measure


def _traced_bounds(
    graph: Graph, measure: Traced, box: Array, ends: Array, start: Array, local: bool
) -> Bounds:
    try:
        return prove(graph, box, ends, start, local)
    except (Unproved, Untraceable) as reason:
        _warn(f"no bounds could be proved for fn, since {reason}")
    cells = CELLS.get(len(start), ()) if local else ()
    varied = ends.shape[1]
    derivatives = from_gradients(measure.table, box, ends)
    return estimate(derivatives, box, varied, cells, samples=1000, draws=1 + varied)


def _warn(cause: str) -> None:
    warnings.warn(
        f"{cause}. Its bounds are estimates from samples over the whole box, infeasible parts "
        "included, which suits a simulator or model only. Plain NumPy gives proved bounds.",
        EstimatedBoundsWarning,
        stacklevel=4,
    )
