"""From a plain function to a problem: trace it and prove its bounds, or else estimate them."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np

from ..arrays import Array, checked, checked_box, checked_input, checked_names, refuse
from ..bounds import Bounds
from ..problem import Family, Problem, function_names, require_feasible
from ..traced import Traced
from .differences import difference, in_unit_box
from .estimate import CELLS, estimate, from_gradients
from .function import Function
from .prove import NotSmooth, Unproved, shown
from .prove import prove as proved
from .roughness import ADVICE, Roughness
from .symbols import Untraceable

__all__ = ["EstimatedBoundsWarning", "NotSmooth", "from_function"]

MAX_INPUTS, MAX_CONSTRAINTS, MAX_PARAMETERS = 30, 50, 50
MAX_UNTRACED_INPUTS, MAX_UNTRACED_CONSTRAINTS = 12, 20
_OPTIONS = set(signature(Problem).parameters) - {"measure", "lower", "upper", "start", "bounds"}


class EstimatedBoundsWarning(UserWarning):
    """Bounds could not be proved, and were estimated from samples."""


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
    prove: bool = True,
    **options: Any,
) -> Problem:
    """Build a problem from a simulator or model, which is evaluated all over the box.

    Args:
        fn: ``u -> (objective, constraints)``, or ``(u, parameters) -> ...``. A constraint holds
            where it is at most zero.
        lower: The inputs' lower limits.
        upper: Their upper limits.
        start: A strictly feasible input.
        maximize: Whether ``fn`` returns a profit. The problem's objective is then its negative.
        parameters: Their nominal values, if ``fn`` takes any.
        parameter_range: ``(low, high)``, which makes a family for ``randomize=True``.
        local: Whether to bound curvature on sub-boxes too, which saves experiments.
        prove: Whether to try a proof. Estimates are tighter where intervals are very wide, as
            they are after a long loop, but they are only estimates.
        options: Passed to :class:`~scfo_gym.Problem`: ``names``, ``units`` and so on.

    Example:
        >>> def fn(u):
        ...     return np.exp(u[0]) + (u[1] - 1) ** 2, [u[0] ** 2 + u[1] ** 2 - 1]
        >>> from_function(fn, [-2, -2], [2, 2], start=[0, 0]).bounds.origin
        'proved'
    """
    if not callable(fn):
        raise TypeError(f"fn must be a function u -> (objective, constraints), got {fn!r}")
    for option in sorted(set(options) - _OPTIONS):
        known = sorted({*_OPTIONS, "parameters", "parameter_range", "local", "prove"})
        raise TypeError(f"there is no option {option!r}; the options are {', '.join(known)}")
    box = np.stack(checked_box(lower, upper))
    start = checked_input("start", start, *box)
    n = len(start)
    _within("inputs", n, MAX_INPUTS)
    for option in ("names", "units"):
        checked_names(option, options.get(option), [""] * n)
    nominal, ends = _parameters(parameters, parameter_range)
    function = Function(fn, -1.0 if maximize else 1.0, parameters is not None)
    first = function(start, nominal)
    function, m = replace(function, count=len(first)), len(first) - 1
    _within("constraints", m, MAX_CONSTRAINTS)
    names = function_names(
        options.get("objective_name"), options.get("constraint_names"), m, maximize
    )
    require_feasible(start, first[1:], names[1:])

    def survey(p: Array = nominal) -> Roughness:
        return Roughness(in_unit_box(function, box, p), box, names)

    measure: Any
    varied, cause = bool((ends[1] > ends[0]).any()), None
    spans = [np.stack([nominal, nominal]), *[ends] * varied]
    try:
        graph, measure = function.trace(box, start, nominal, ends)
    except Untraceable as reason:
        untraced = f"in a function that cannot be traced ({reason})"
        _within(f"inputs {untraced}", n, MAX_UNTRACED_INPUTS)
        _within(f"constraints {untraced}", m, MAX_UNTRACED_CONSTRAINTS)
        _warn(f"fn cannot be traced, since {reason}. Its gradients are differenced")
        rough = survey()
        for end in ends if varied else ():
            rough.include(survey(end))
        measure, bounds, shared = difference(function, box, nominal, ends, rough, local)
        if rough.kinked is not None:
            warnings.warn(
                f"fn has a small kink near u = {shown(rough.kinked)}. It counts as an error of the "
                f"gradients, so runs stop short of the optimum{ADVICE}.",
                EstimatedBoundsWarning,
                stacklevel=3,
            )
    else:
        found = []
        for span in spans:
            try:
                if prove:
                    found.append(proved(graph, box, span, start, local))
                    continue
            except (Unproved, Untraceable) as reason:
                cause = f"no bounds could be proved for fn, since {reason}"
            found.append(_estimated(measure, box, span, survey(span.mean(axis=0)), local))
        bounds, shared = found[0], found[-1] if varied else None
        if cause:
            _warn(cause)
    options.setdefault("name", getattr(fn, "__name__", "plant").replace("<lambda>", "plant"))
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
    _within("parameters", len(nominal), MAX_PARAMETERS)
    if parameter_range is None:
        return nominal, np.stack([nominal, nominal])
    ends = checked("parameter_range", parameter_range, (2, len(nominal)))
    outside = (nominal < ends[0]) | (nominal > ends[1])
    refuse("parameters", nominal, outside, "must lie within parameter_range")
    return nominal, ends


def _estimated(measure: Traced, box: Array, ends: Array, rough: Roughness, local: bool) -> Bounds:
    """Return estimated bounds for a function whose gradients are exact."""
    if rough.kinked is not None:
        raise NotSmooth("a kink", rough.kinked)
    varied = ends.shape[1]
    return estimate(
        from_gradients(measure.table, box, ends),
        box,
        varied,
        CELLS.get(box.shape[1], ()) if local else (),
        samples=1000,
        draws=1 + varied,
        sharp=rough.sharp,
        value_error=rough.noise,
    )


def _warn(cause: str) -> None:
    warnings.warn(
        f"{cause}. Its bounds are estimates, not proofs. For them fn is evaluated over the whole "
        "box, infeasible parts included, which suits a simulator or model and never a real plant.",
        EstimatedBoundsWarning,
        stacklevel=4,
    )
