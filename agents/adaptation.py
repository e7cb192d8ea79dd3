"""The classical model-based agents: correct a wrong model by measurements, then optimise it."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize

from scfo_gym import Measurement, Problem
from scfo_gym.arrays import Array, checked, checked_count, checked_number

from .baselines import Baseline
from .loading import load_problem

Functions = Callable[[Array], Array]  # of a point in the unit box, in scales, objective first
STEP = 1e-6  # of finite differences, in the unit box
SLACK = 1e-7  # by which a solution may break the model's constraints, in scales
PRIOR = 1e-3  # the pull of the nominal parameters, which settles those that the data leave open


class ModelBased(Baseline):
    """An agent that has the problem's model. It works in the problem's scales and its unit box.

    So it corrects the model by the logarithm of an input that has ``log``.
    """

    def __init__(self, problem: Problem | str) -> None:
        problem = load_problem(problem)
        if problem.model is None:
            raise ValueError(
                f"{type(self).__name__} needs a model, and {problem.name} has none; give the "
                "problem model=..., or use random or gradient steps"
            )
        super().__init__(problem)
        self._function = problem.model.function
        self.nominal = checked("the model's parameters", problem.model.parameters).ravel()
        self._with_conditions = problem.model_parameters
        self.model(self.to_unit(problem.start), self.nominal, strict=True)

    def to_unit(self, u: Array) -> Array:
        return self._space.to_unit(u)

    def scaled(self, measurement: Measurement) -> Array:
        return np.append(measurement.objective, measurement.constraints) / self.scales

    def model(self, x: Array, parameters: Array, strict: bool = False) -> Array:
        """Return the model's functions; where it has no finite answer, they are prohibitive."""
        u = self._space.from_unit(x)
        if len(self.conditions):
            parameters = self._with_conditions(self.conditions, parameters)
        try:
            with np.errstate(all="ignore"):
                objective, constraints = self._function(u, parameters.copy())
            values = np.concatenate([objective, constraints], axis=None)
            if strict or not np.isfinite(values).all():
                values = checked("the model's values", values, self.scales.shape)
            return values / self.scales
        except (ArithmeticError, ValueError):
            if strict:
                raise
            return np.full(len(self.scales), 1e6)

    def optimise(self, functions: Functions, x: Array) -> Array:
        """Return the input that is best by ``functions``, searching from ``x`` and the middle."""
        best = _optimum(functions, [x, np.full(len(x), 0.5)])
        return self._space.from_unit(best)


class ModelOptimum(ModelBased):
    """Aim at the model's own optimum under the present conditions, whatever the plant measures."""

    def propose(self, u: Array, measurement: Measurement, memory: Any) -> tuple[Array, Any]:
        if memory is None or not np.array_equal(memory[0], self.conditions):
            corners = [np.full(len(u), share) for share in (0.1, 0.5, 0.9)]  # for several basins
            best = _optimum(lambda y: self.model(y, self.nominal), [self.to_unit(u), *corners])
            memory = self.conditions, self._space.from_unit(best)
        return memory[1], memory


class ConstraintAdaptation(ModelBased):
    """Shift the model's constraints to the measured values, and aim at that model's optimum.

    Args:
        problem: Supplies the model.
        weight: Of the newest measurement in the correction; below 1, it smooths out noise.
    """

    def __init__(self, problem: Problem | str, weight: float = 1.0) -> None:
        super().__init__(problem)
        self.weight = checked_number("weight", weight, 0.0, 1.0)

    def slopes(self, x: Array, measurement: Measurement) -> Array:
        """Return the correction of the model's gradients."""
        return np.zeros((len(self.scales), len(x)))

    def propose(self, u: Array, measurement: Measurement, memory: Any) -> tuple[Array, Any]:
        x = self.to_unit(u)
        slopes = self.slopes(x, measurement)
        offsets = self.scaled(measurement) - self.model(x, self.nominal) - slopes @ x
        modifiers = np.column_stack([offsets, slopes])
        if memory is not None:
            modifiers = memory + self.weight * (modifiers - memory)

        def corrected(y: Array) -> Array:
            return self.model(y, self.nominal) + modifiers[:, 0] + modifiers[:, 1:] @ y

        return self.optimise(corrected, x), modifiers


class ModifierAdaptation(ConstraintAdaptation):
    """Correct the model's gradients too, so that a fixed point is a KKT point of the plant."""

    needs_gradients = True

    def __init__(self, problem: Problem | str, weight: float = 0.6) -> None:
        super().__init__(problem, weight)

    def slopes(self, x: Array, measurement: Measurement) -> Array:
        measured = np.vstack([measurement.gradient, measurement.jacobian])
        modelled = _jacobian(lambda y: self.model(y, self.nominal), x)
        stretch = self._space.stretch(self._space.from_unit(x)) * self._space.free
        return measured * stretch / self.scales[:, None] - modelled


class _Fit(NamedTuple):
    data: tuple[tuple[Array, Array], ...]
    parameters: Array
    target: Array


class TwoStep(ModelBased):
    """Fit the model's parameters to the measured values by least squares, and aim at its optimum.

    Args:
        problem: Supplies the model.
        window: How many of the latest experiments to fit.
    """

    def __init__(self, problem: Problem | str, window: int = 10) -> None:
        super().__init__(problem)
        if not self.nominal.size:
            raise ValueError(
                f"TwoStep fits parameters, and the model of {self.plant_name} has none; give the "
                "problem model=Model(function, parameters), or use constraint adaptation"
            )
        self.window = checked_count("window", window)
        self._sizes = np.where(self.nominal != 0, np.abs(self.nominal), 1.0)

    def propose(self, u: Array, measurement: Measurement, memory: Any) -> tuple[Array, Any]:
        x, values = self.to_unit(u), self.scaled(measurement)
        if memory is not None and all(map(np.array_equal, memory.data[-1], (x, values))):
            return memory.target, memory  # a held input teaches nothing new
        data = (*(memory.data if memory else ()), (x, values))[-self.window :]

        def residuals(change: Array) -> Array:
            parameters = self.nominal + change * self._sizes
            misses = [self.model(y, parameters) - seen for y, seen in data]
            return np.concatenate([*misses, PRIOR * change])

        last = (memory.parameters if memory else self.nominal) - self.nominal
        change = least_squares(residuals, last / self._sizes, method="lm", xtol=1e-6, ftol=1e-6).x
        parameters = self.nominal + change * self._sizes
        target = self.optimise(lambda y: self.model(y, parameters), x)
        return target, _Fit(data, parameters, target)


def _jacobian(functions: Functions, x: Array) -> Array:
    """Return differences that stay inside the unit box: central ones, but for at its edge."""
    columns = []
    for step in STEP * np.eye(len(x)):
        above, below = np.minimum(x + step, 1.0), np.maximum(x - step, 0.0)
        columns.append((functions(above) - functions(below)) / (above - below).sum())
    return np.column_stack(columns)


def _solve(functions: Functions, x: Array) -> Array:
    """Return where SLSQP ends, from ``x`` in the unit box."""
    values = lru_cache(maxsize=1)(lambda key: functions(np.frombuffer(key)))
    slopes = lru_cache(maxsize=1)(lambda key: _jacobian(functions, np.frombuffer(key).clip(0, 1)))
    constraints = {
        "type": "ineq",
        "fun": lambda y: -values(y.tobytes())[1:],
        "jac": lambda y: -slopes(y.tobytes())[1:],
    }
    found = minimize(
        lambda y: values(y.tobytes())[0],
        x,
        jac=lambda y: slopes(y.tobytes())[0].copy(),
        method="SLSQP",
        bounds=[(0.0, 1.0)] * len(x),
        constraints=[constraints] if len(values(x.tobytes())) > 1 else [],
        options={"ftol": 1e-11, "maxiter": 60},
    ).x
    return found.clip(0.0, 1.0) if np.isfinite(found).all() else x


def _optimum(functions: Functions, starts: list[Array]) -> Array:
    """Return the best feasible point found or, if there is none, the least infeasible."""

    def rank(x: Array) -> tuple[float, float]:
        values = functions(x)
        return values[1:].max(initial=SLACK), values[0]

    best = min((_solve(functions, x) for x in starts), key=rank)
    violation, level = rank(best)
    far = np.where(best > 0.5, 0.0, 1.0)
    bend = level + functions(far)[0] - 2 * functions(0.5 * (best + far))[0]
    if violation > SLACK or len(functions(best)) == 1 or abs(bend) > 1e-12:
        return best

    # A linear model may have a whole edge of optima. Take its end that is farthest from the
    # constraints, so that the answer does not hang on the solver's path.
    def room(x: Array) -> Array:
        values = functions(x)
        return np.concatenate([[values[1:].sum(), values[0] - level], values[1:]])

    other = _solve(room, best)
    tied = np.abs(other - best).max() > 1e-3 and room(other)[1:].max() <= 1e-10
    return other if tied else best
