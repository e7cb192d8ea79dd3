"""An RTO problem: a plant, its input box, a feasible start, and bounds on its derivatives."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, checked, checked_names, refuse, widths
from ..pickling import Versioned
from .bounds import Bounds
from .conditions import Conditions
from .family import Family, Model, require_model
from .measurement import Measurement, to_table
from .results import unpacked
from .scales import find_scales
from .simulator import Simulator, Tally
from .space import InputSpace
from .taped_plant import Traced

BUILDERS: dict[str, Callable[..., Problem]] = {}  # ``derive``, which lies above, enters its own


class Problem(Versioned):
    """Minimise the objective over a box, subject to constraints ≤ 0 that must never break.

    Construction measures the start once, to check it. It runs no other experiment.

    Args:
        measure: ``u -> Measurement``, in plant units.
        lower: The inputs' lower limits.
        upper: Their upper limits; one equal to its lower limit fixes that input.
        start: An input at which every constraint is below zero.
        bounds: What is known of the derivatives. With None, the shield must rehearse or learn.
        scales: The typical size of each function's changes, objective first. By default they
            come from the bounds and the start's measurement.
        input_scales: The lengths in which the paper's methods project; by default, the box's.
        name: For titles and tables.
        names: Of the inputs.
        units: Of the inputs.
        objective_name: Of the objective, or of the profit if ``maximize``.
        constraint_names: Of the constraints.
        maximize: Says that the objective is a negated profit, which reports then show as such.
        model: A :class:`Model`, or a function ``u -> (objective, constraints)``.
        optimum: The best input, if known, or a function from the parameters to it. It serves
            scoring alone.
        family: What ``randomize=True`` draws from.
        simulator: Says that ``measure`` is harmless anywhere in the box. Only then do contour
            plots, scoring and ``check`` evaluate it away from the experiments.
        survey: Whether scores and pictures may search a simulator's box, in thousands of calls.
        picture: ``(axes, u, values, parameters)``, which draws the plant in place of its map.
        conditions: The indices of the family's parameters that are measured but not chosen.
        condition_names: Their names.
        change: The share of its range by which each condition moves in an experiment.
        usual_noise: The standard deviations that ``noise="usual"`` means, objective first.
        log: Whether each input spans decades; see :class:`~scfo_gym.InputSpace`, as for
            ``max_step``, the most that each moves in a step, and ``linear``, the known rules.
    """

    host: Any = None  # makes the environment, where that and not ``measure`` runs the experiments

    def __init__(
        self,
        measure: Callable[..., Measurement],
        lower: Any,
        upper: Any,
        start: Any,
        bounds: Bounds | None,
        *,
        scales: Any = None,
        input_scales: Any = None,
        name: str = "plant",
        names: Sequence[str] | None = None,
        units: Sequence[str] | None = None,
        objective_name: str | None = None,
        constraint_names: Sequence[str] | None = None,
        maximize: bool = False,
        model: Any = None,
        optimum: Any = None,
        family: Family | None = None,
        simulator: bool = False,
        usual_noise: Any = None,
        log: Any = None,
        max_step: Any = None,
        linear: Any = None,
        survey: bool = True,
        picture: Callable[..., None] | None = None,
        conditions: Sequence[int] | None = None,
        condition_names: Sequence[str] | None = None,
        change: float = 0.0,
    ) -> None:
        if not callable(measure):
            raise TypeError(f"measure must be a function u -> Measurement, got {measure!r}")
        self.measure = measure
        self.traced = measure if isinstance(measure, Traced) else None
        self.space = InputSpace(lower, upper, log=log, max_step=max_step, linear=linear)
        self.lower, self.upper = self.space.box.copy()
        self.start = self.space.checked("start", start)
        self.n_inputs = n = len(self.start)
        self.bounds = None if bounds is None else require_bounds(bounds, n)
        # Without bounds, only a measurement can count the constraints. With them, it waits until
        # every argument has passed, since it is an experiment.
        first: Any = None if bounds else measure(self.start.copy())
        m = bounds.n_constraints if bounds else np.size(getattr(first, "constraints", ()))
        self.n_constraints, self.survey, self.picture = m, bool(survey), picture
        self.name, self.maximize, self.simulator = str(name), bool(maximize), bool(simulator)
        self.names = checked_names("names", names, [f"u{i + 1}" for i in range(n)])
        self.units = checked_names("units", units, [""] * n)
        self.function_names = function_names(objective_name, constraint_names, m, self.maximize)
        self.objective_name, self.constraint_names = self.function_names[0], self.function_names[1:]
        require_model(model)
        self.model = Model(_Plain(model)) if callable(model) else model
        if not (picture is None or callable(picture)):
            raise TypeError("picture must be a function (axes, u, values, parameters)")
        self._optimum_of = optimum if callable(optimum) else None
        unknown = optimum is None or callable(optimum)
        self.optimum = None if unknown else checked("optimum", optimum, (n,))
        if family and bounds and require_bounds(family.bounds, n).n_constraints != m:
            raise ValueError(f"the family's bounds must be for {m} constraints, as the problem's")
        self.family = family
        self.conditions: Conditions | None = None
        if conditions is not None and np.size(conditions):
            ends = None if family is None else np.stack([family.low, family.high])
            nominal = getattr(measure, "parameters", None)
            self.conditions = Conditions.of(conditions, condition_names, change, ends, nominal)
        elif change or condition_names:
            raise ValueError("change and condition_names need conditions=[...], their indices")
        self.usual_noise = None
        if usual_noise is not None:
            self.usual_noise = checked("usual_noise", usual_noise, (1 + m,), signed=False)
        if input_scales is None:
            input_scales = widths(self.lower, self.upper)
        self.input_scales = _positive("input_scales", input_scales, n)

        first = measure(self.start.copy()) if bounds else first
        self.has_gradients = getattr(first, "gradient", None) is not None
        self.start_table = to_table(first, n, m, self.has_gradients)
        if self.has_gradients:  # noisy values may read above zero at a feasible start
            require_feasible(self.start, self.start_table[1:, 0], self.constraint_names)
        if scales is None:
            scales = find_scales(self.space, self.start, self.start_table, bounds)
        self.scales = _positive("scales", scales, 1 + m)
        for array in (self.lower, self.upper, self.start, self.start_table, self.scales):
            array.flags.writeable = False

    @staticmethod
    def from_function(
        fn: Callable[..., Any], lower: Any, upper: Any, start: Any, **options: Any
    ) -> Problem:
        """Build a problem from ``fn(u) -> (objective, constraints)``, deriving its bounds.

        This evaluates ``fn`` over the whole box, infeasible parts too, so it is for simulators
        and models. See :func:`scfo_gym.derive.from_function` for the options.
        """
        return BUILDERS["function"](fn, lower, upper, start, **options)

    @staticmethod
    def from_simulator(
        fn: Callable[..., Any], lower: Any, upper: Any, start: Any = None, **options: Any
    ) -> Problem:
        """Build a problem from ``fn(u) -> (objective, constraints)``, in a few calls and no bounds.

        The shield then rehearses each step on ``fn``, which may have kinks, jumps and failures.
        See :func:`scfo_gym.derive.simulator.from_simulator` for the options.
        """
        return BUILDERS["simulator"](fn, lower, upper, start, **options)

    @property
    def origin(self) -> str:
        """Where the bounds come from: ``given``, ``proved``, ``estimated``, or ``no`` bounds."""
        return "no" if self.bounds is None else self.bounds.origin

    @property
    def may_survey(self) -> bool:
        """Whether scores and pictures may evaluate it all over the box."""
        return self.simulator and self.survey

    @property
    def minimised_names(self) -> tuple[str, ...]:
        """The functions' names, marked for whoever is told their values as they are minimised."""
        first = Negated(self.objective_name) if self.maximize else self.objective_name
        return first, *self.constraint_names

    def known_bounds(self) -> Bounds:
        """Return the bounds, for what cannot do without."""
        if self.bounds is None:
            raise ValueError(
                f"{self.name} has no bounds on its derivatives, which this needs. A simulator's "
                "shield rehearses and a real plant's learns (bounds='learn') without them; else "
                "give Bounds, or derive them with Problem.from_function"
            )
        return self.bounds

    def model_parameters(self, conditions: Array | None, parameters: Any = None) -> Array:
        """Return the model's parameters, or these, with the conditions where the plant has them.

        That takes a model with as many parameters as the plant. Any other sees no conditions.
        """
        assert self.model is not None
        parameters = np.array(self.model.parameters if parameters is None else parameters, float)
        known = self.conditions
        if known is None or conditions is None or parameters.shape != known.nominal.shape:
            return parameters
        return known.into(parameters, conditions)

    def knows_optimum(self, drawn: bool) -> bool:
        """Return whether it was given the optimum of its own plant, or of ``drawn`` ones."""
        return self._optimum_of is not None or (self.optimum is not None and not drawn)

    def given_optimum(self, parameters: Array | None = None) -> Array | None:
        """Return the best input of the plant with these parameters, if the user gave it."""
        if self._optimum_of is None:
            return self.optimum.copy() if self.optimum is not None and parameters is None else None
        if parameters is None:
            parameters = np.asarray(getattr(self.measure, "parameters", ()), float)
        return checked("the optimum", self._optimum_of(parameters.copy()), (self.n_inputs,))

    def values(self, u: Array, parameters: Array | None = None) -> Array:
        """Run one experiment and return its values alone, which spares a simulator's gradient."""
        if isinstance(self.measure, Simulator):
            return self.measure.required(u, parameters, Tally())
        return self.evaluate(u, parameters)[:, 0]

    def values_at(self, inputs: Array, parameters: Array) -> Array:
        """Return a model's values at rows of inputs, for parameters ``(members, rows, p)``.

        Where it fails, they are NaN.
        """
        if self.traced is not None and parameters.size:
            return self.traced.values(inputs, parameters)
        values = np.full((*parameters.shape[:2], 1 + self.n_constraints), np.nan)
        for member, row in np.ndindex(parameters.shape[:2]):
            with contextlib.suppress(ArithmeticError, ValueError):
                own = parameters[member, row] if parameters.size else None
                values[member, row] = self.values(inputs[row], own)
        return values

    def evaluate(self, u: Array, parameters: Array | None = None) -> Array:
        """Run one experiment and return its checked table: a row a function, value then slopes."""
        if self.traced is not None:
            return self.traced.table(u, parameters)
        arguments = () if parameters is None else (parameters.copy(),)
        measurement = self.measure(u.copy(), *arguments)
        return to_table(measurement, self.n_inputs, self.n_constraints, self.has_gradients)

    def with_bounds(self, bounds: Bounds) -> Problem:
        """Return the same problem, scales included, under other bounds."""
        if require_bounds(bounds, self.n_inputs).n_constraints != self.n_constraints:
            raise ValueError(f"bounds must be for {self.n_constraints} constraints")
        other = copy.copy(self)
        other.bounds = bounds
        return other

    def with_scales(self, scales: Any) -> Problem:
        """Return the same problem with other scales."""
        other = copy.copy(self)
        other.scales = _positive("scales", scales, 1 + self.n_constraints)
        other.scales.flags.writeable = False
        return other

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name}: {self.n_inputs} inputs, {self.n_constraints} constraints, "
            f"{self.origin} bounds>"
        )


class InfeasibleStart(ValueError):
    """A constraint is not below zero at the start."""


class Negated(str):
    """The name of a profit whose values are told with their sign turned. Messages turn it back."""


@dataclass(frozen=True)
class _Plain:
    """A model without parameters."""

    function: Callable[[Array], Any]

    def __call__(self, u: Array, parameters: Array) -> tuple[Any, Any]:
        objective, constraints = unpacked(self.function(u))
        return objective, () if constraints is None else constraints


def require_feasible(
    u: Array, constraints: Array, names: Sequence[str], strictly: bool = True, advice: str = ""
) -> None:
    """Raise a ``ValueError`` that names the first constraint that rules ``u`` out as a start."""
    if wrong := np.flatnonzero(constraints >= 0 if strictly else constraints > 0).tolist():
        j = wrong[0]
        raise InfeasibleStart(
            f"the start {u.tolist()} is infeasible: constraints[{j}] ({names[j]}) is "
            f"{constraints[j]:.6g} there, but must be below zero; start from a strictly feasible "
            f"input{advice}"
        )


def require_bounds(bounds: Any, n: int) -> Bounds:
    """Return ``bounds`` if they are for ``n`` inputs."""
    if not isinstance(bounds, Bounds):
        raise TypeError(
            f"bounds must be a Bounds, got {type(bounds).__name__}; Problem.from_function derives "
            "them from a simulator"
        )
    if bounds.n_inputs != n:
        raise ValueError(
            f"bounds (lipschitz, objective_curvature) are for {bounds.n_inputs} inputs, but lower "
            f"and upper have {n}"
        )
    return bounds


def function_names(
    objective: str | None, constraints: Sequence[str] | None, m: int, maximize: bool = False
) -> tuple[str, ...]:
    """Return the names of the objective and the constraints, filling in defaults."""
    names = checked_names("constraint_names", constraints, [f"g{j + 1}" for j in range(m)])
    return (objective or ("profit" if maximize else "objective"), *names)


def _positive(name: str, value: Any, size: int) -> Array:
    array = checked(name, value, (size,))
    refuse(name, array, array <= 0, "must be positive")
    return array
