"""From smooth equations to a problem: trace them and prove bounds, or else estimate those."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, full
from ..problems.bounds import Bounds
from ..problems.family import Family, checked_parameters
from ..problems.problem import Problem, require_feasible
from ..problems.scales import least_values, sampled_scales
from ..problems.taped_plant import Traced
from .differences import Differenced, difference, in_unit_box
from .estimate import CELLS, estimate, from_gradients
from .function import Function
from .messages import INSTEAD, EstimatedBoundsWarning, NotSmooth, shown
from .options import checked_space, default_name, names_of, require_known, turn_model
from .progress import shown_progress, stage
from .prove import Unproved
from .prove import prove as proved
from .roughness import ADVICE, Roughness
from .symbols import Untraceable
from .trace import Graph

MAX_INPUTS, MAX_CONSTRAINTS, MAX_PARAMETERS = 30, 50, 50
MAX_UNTRACED_INPUTS, MAX_UNTRACED_CONSTRAINTS = 12, 20
ESTIMATED = (
    "Its bounds are estimates, not proofs. For them fn is evaluated over the whole box, infeasible "
    "parts included, which suits a simulator or model and never a real plant."
)
MOST_DECADES = 9  # of an input, which the certified method's solver can resolve
FIND_START = ", which Problem.from_simulator(..., find_start=True) can search for"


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
        options: Passed to :class:`~scfo_gym.Problem`: ``names``, ``units``, the space's ``log``,
            ``max_step`` and ``linear``, and so on.

    Example:
        >>> def fn(u):
        ...     return np.exp(u[0]) + (u[1] - 1) ** 2, [u[0] ** 2 + u[1] ** 2 - 1]
        >>> from_function(fn, [-2, -2], [2, 2], start=[0, 0]).bounds.origin
        'proved'
    """
    if not callable(fn):
        raise TypeError(f"fn must be a function u -> (objective, constraints), got {fn!r}")
    require_known(options, from_function)
    if not options.setdefault("simulator", True):
        raise ValueError(
            "from_function evaluates fn over the whole box, so it takes no simulator=False; for a "
            "real plant, give Problem or Optimizer your own Bounds"
        )
    space = checked_space(lower, upper, options)
    box, start = space.box, space.checked("start", start)
    _within("inputs", len(start), MAX_INPUTS)
    nominal, ends = checked_parameters(parameters, parameter_range)
    _within("parameters", len(nominal), MAX_PARAMETERS)
    function = Function(fn, -1.0 if maximize else 1.0, parameters is not None)
    first = function(start, nominal)
    function, m = replace(function, count=len(first)), len(first) - 1
    _within("constraints", m, MAX_CONSTRAINTS)
    names = names_of(options, m, maximize)
    require_feasible(start, first[1:], names[1:], advice=FIND_START)
    if maximize:
        turn_model(options, start, first[0])

    plant = _Plant(function, box, start, nominal, ends, names, bool(local))
    measure: Differenced | Traced
    with shown_progress():
        try:
            graph, traced = function.trace(box, start, nominal, ends)
        except Untraceable as reason:
            graph, cause = None, str(reason)
        if graph is None:
            measure, bounds, shared = plant.differenced(cause)
        else:
            measure = traced
            bounds, shared = plant.bounds(graph if prove else None, traced)
    options.setdefault("name", default_name(fn))
    options.setdefault("family", None if shared is None else Family(ends[0], ends[1], shared))
    build = partial(Problem, measure, box[0], box[1], start, bounds, maximize=maximize)
    problem = build(**options)
    _require_resolved(problem)
    if options.get("scales") is not None:
        return problem
    scales = sampled_scales(problem.scales, problem.space, start, lambda u: function(u, nominal))
    options["scales"] = scales
    return problem if (scales == problem.scales).all() else build(**options)


def _within(what: str, count: int, most: int) -> None:
    if count > most:
        raise ValueError(
            f"{count} {what} are past from_function's limit of {most}. {INSTEAD}; or give "
            "Problem your own gradients and Bounds"
        )


def _require_resolved(problem: Problem) -> None:
    """Warn of an input along which the start's steps are too short for the solver to see."""
    least, finest = least_values(problem.space, problem.start), 10.0**-MOST_DECADES
    bends = np.einsum("fii->fi", full(problem.known_bounds().curvature()))
    steep = bends * (finest * problem.upper) ** 2 > np.abs(problem.start_table[:, :1])
    for i in np.flatnonzero(steep.any(axis=0) & (2 * least < finest * problem.upper))[:1]:
        warnings.warn(
            f"{problem.names[i]} spans more than {MOST_DECADES} decades, so the shield may stop "
            "short at its low end. Make its logarithm the input, or use Problem.from_simulator "
            "with log=",
            RuntimeWarning,
            stacklevel=3,
        )


@dataclass(frozen=True)
class _Plant:
    """All that is known of a function before its bounds are. ``ends`` is its parameters' range."""

    function: Function
    box: Array
    start: Array
    nominal: Array
    ends: Array
    names: tuple[str, ...]
    local: bool

    @property
    def spans(self) -> list[Array]:
        """The parameters' range for the plant itself and, if it has one, for its family."""
        own = np.stack([self.nominal, self.nominal])
        return [own, self.ends] if (self.ends[1] > self.ends[0]).any() else [own]

    def bounds(self, graph: Graph | None, measure: Traced) -> tuple[Bounds, Bounds | None]:
        """Return a traced plant's bounds and its family's: proved on ``graph``, else estimated."""
        found: list[Bounds] = []
        for span in self.spans:
            if graph is not None:
                try:
                    stage("proving bounds", sampling=False)
                    found.append(proved(graph, self.box, span, self.start, self.local))
                    continue
                except (Unproved, Untraceable) as reason:
                    whose = "fn's family" if found else "fn"
                    _warn(f"no bounds could be proved for {whose}, since {reason}. {ESTIMATED}")
                    graph = None
            if (rough := self._survey(span)).kinked is not None:
                raise NotSmooth("a kink", rough.kinked)
            varied = span.shape[1]
            stage("estimating bounds")
            estimated = estimate(
                from_gradients(measure.table, self.box, span),
                self.box,
                varied,
                CELLS.get(len(self.start), ()) if self.local else (),
                samples=1000,
                draws=1 + varied,
                sharp=rough.sharp,
                value_error=rough.noise,
            )
            found.append(estimated)
        return found[0], found[1] if len(found) > 1 else None

    def differenced(self, cause: str) -> tuple[Differenced, Bounds, Bounds | None]:
        """Return the ``measure`` and bounds of a plant that cannot be traced, and its family's."""
        untraced = f"in a function that cannot be traced ({cause})"
        _within(f"inputs {untraced}", len(self.start), MAX_UNTRACED_INPUTS)
        _within(f"constraints {untraced}", len(self.names) - 1, MAX_UNTRACED_CONSTRAINTS)
        _warn(
            f"fn cannot be traced, since {cause}. Its gradients are differenced. {ESTIMATED} That "
            f"takes thousands of calls; {INSTEAD}."
        )
        rough = self._survey(self.spans[-1])
        if rough.kinked is not None:
            _warn(
                f"fn has a small kink near u = {shown(rough.kinked)}. It counts as an error of the "
                f"gradients, so runs stop short of the optimum{ADVICE}."
            )
        stage("estimating bounds")
        found = difference(self.function, self.box, self.nominal, self.ends, rough, self.local)
        first, bounds, width = found[0](self.start), found[1], self.box[1] - self.box[0]
        swamped = bounds.gradient_error[0] @ width > np.abs(first.gradient) @ width > 0
        for f in np.flatnonzero([swamped, *(2 * bounds.value_error[1:] > -first.constraints)])[:1]:
            _warn(
                f"at the start, the estimated error of {self.names[f]} exceeds its "
                f"{'slack' if f else 'slope'}, so the shield may never move. The error is set by "
                "the steepest or noisiest part of the box: narrow the limits, or make fn "
                f"traceable. {INSTEAD}."
            )
        return found

    def _survey(self, span: Array) -> Roughness:
        """Survey the nominal plant, and those at either end of the parameters' range."""
        stage("searching for kinks and noise")
        members = [self.nominal, *(span if (span[1] > span[0]).any() else ())]
        rough, *others = (
            Roughness(in_unit_box(self.function, self.box, p), self.box, self.names)
            for p in members
        )
        for other in others:
            rough.include(other)
        return rough


def _warn(message: str) -> None:
    warnings.warn(message, EstimatedBoundsWarning, stacklevel=5)
