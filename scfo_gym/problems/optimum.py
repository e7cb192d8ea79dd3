"""Find a simulated plant's optimum, to score runs. No shield or agent may call this."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..arrays import Array, widths
from .measurement import PlantError
from .problem import Problem
from .scales import DECADES, least_values
from .simulator import Simulator
from .space import TYPED, InputSpace

STARTS, MOST_INPUTS = 12, 20  # random starts, for a problem of up to this many inputs
BELOW_ZERO = 1e-12  # a logarithmic axis from a limit of zero is linear below this share of the box
SMALL_GAP = 1e-3  # of the objective's scale: a smaller gap is searched again, in its own size
OVER = 1e-8  # of a constraint's scale, by which the search may end past it


class Optimum(NamedTuple):
    input: Array
    objective: float


def find_optimum(problem: Problem, parameters: Array | None = None) -> Optimum | None:
    """Return the problem's given optimum, or the best of several SLSQP runs on its simulator.

    The optimum meets the space's linear rules. An input that spans decades is searched by its
    logarithm too, whether or not ``log`` says so. Returns None for a plant that may not be
    surveyed and has no given optimum. The search is local, so a better optimum may exist.
    """
    if (given := problem.given_optimum(parameters)) is not None:
        return Optimum(given, float(problem.values(given, parameters)[0]))
    if not problem.may_survey:
        return None
    space, n = problem.space, problem.n_inputs
    search = _Search(problem, parameters)
    others = np.random.default_rng(0).random((STARTS if n <= MOST_INPUTS else 0, n))
    spanning = np.isfinite(least_values(space, problem.start))
    for log in (space.log, spanning)[: 1 + (spanning != space.log).any()]:
        axes = _Axes.of(space, log)
        for x in (axes.to_unit(problem.start), *others):
            search.descend(axes, x, problem.scales[0])
    if search.best is None:
        return None

    # Near a limit of zero, or beside a wall, the search is too coarse to have finished.
    u, gap = search.best.input, abs(search.reference - search.best.objective)
    small = (problem.lower >= 0) & (DECADES * u < problem.upper)
    if small.any() or 0 < gap < SMALL_GAP * problem.scales[0]:
        axes, size = _Axes.of(space, spanning | small), min(gap or np.inf, problem.scales[0])
        for x in (axes.to_unit(u), np.where(small, 0.5, axes.to_unit(u))):
            search.descend(axes, x, size)
    return search.best


@dataclass(frozen=True)
class _Axes:
    """A map from the unit box to the inputs, like the space's, whose logarithms may start at 0."""

    box: Array
    shift: Array
    shifted: InputSpace

    @classmethod
    def of(cls, space: InputSpace, log: Any) -> _Axes:
        shift = BELOW_ZERO * space.box[1] * (log & (space.box[0] == 0))
        return cls(space.box, shift, InputSpace(*(space.box + shift), log=log))

    def to_unit(self, u: Array) -> Array:
        return self.shifted.to_unit(u + self.shift)

    def to_input(self, x: Array) -> Array:
        return np.clip(self.shifted.from_unit(x) - self.shift, *self.box)

    def stretch(self, u: Array) -> Array:
        return self.shifted.stretch(u + self.shift) * self.shifted.free


class _Search:
    """Local searches on one plant, and the best feasible input that they have found."""

    def __init__(self, problem: Problem, parameters: Array | None) -> None:
        self.problem, self.parameters = problem, parameters
        self.best: Optimum | None = None
        self.reference = self._consider(problem.start.copy())

    def _table(self, u: Array, slopes: bool) -> Array:
        """Measure ``u``. Where a simulator is not there, all is far worse than at the start."""
        problem = self.problem
        try:
            if slopes:
                return problem.evaluate(u, self.parameters)
            return problem.values(u, self.parameters)[:, None]
        except PlantError:
            if not isinstance(problem.measure, Simulator):
                raise
            table = np.zeros(problem.start_table.shape)
            table[:, 0] = problem.start_table[:, 0] + 10 * problem.scales
            return table

    def _consider(self, u: Array) -> float:
        """Keep ``u`` if it is feasible and the best so far, and return its objective."""
        problem = self.problem
        values = self._table(u, slopes=False)[:, 0]
        allowed = OVER * problem.scales[1:]
        allowed += problem.bounds.value_error[1:] if problem.bounds else 0.0
        feasible = (values[1:] <= allowed).all() and (problem.space.excess(u) <= TYPED).all()
        if feasible and (self.best is None or values[0] < self.best.objective):
            self.best = Optimum(u, float(values[0]))
        return float(values[0])

    def descend(self, axes: _Axes, x: Array, size: float) -> None:
        """Run SLSQP from ``x``, with the objective in units of ``size``."""
        problem, space, exact = self.problem, self.problem.space, self.problem.has_gradients
        # Each finite end of a rule is one more row that is at most zero, or zero for an equality.
        rules, ends = np.vstack([-space.rules, space.rules]), (space.ends * [[-1], [1]]).ravel()
        kept = np.isfinite(ends) & ~np.append(space.equalities, np.zeros_like(space.equalities))
        rules, ends, equal = rules[kept], ends[kept], np.tile(space.equalities, 2)[kept]
        scales = np.concatenate([[size], problem.scales[1:], np.abs(rules) @ widths(*space.box)])

        @lru_cache(maxsize=1)
        def evaluate(x: bytes) -> Array:
            u = axes.to_input(np.frombuffer(x))
            table = self._table(u, slopes=True)
            table[0, 0] -= self.reference
            table = np.vstack(
                [table, np.column_stack([rules @ u - ends, rules])[:, : len(table.T)]]
            )
            return table * np.append(1.0, axes.stretch(u))[: len(table.T)] / scales[:, None]

        def part(rows: Any, sign: float) -> dict[str, Any]:
            def slopes(x: Array) -> Array:
                return sign * evaluate(x.tobytes())[rows, 1:]

            return {"fun": lambda x: sign * evaluate(x.tobytes())[rows, 0], "jac": exact and slopes}

        equal = np.append(np.zeros(problem.n_constraints, bool), equal)
        limits = [
            {"type": kind, **{k: v for k, v in part(1 + np.flatnonzero(rows), -1).items() if v}}
            for kind, rows in (("ineq", ~equal), ("eq", equal))
            if rows.any()
        ]
        result = minimize(
            x0=x,
            method="SLSQP",
            bounds=[(0.0, 1.0)] * len(x),
            constraints=limits,
            options={"ftol": 1e-14, "maxiter": 300},
            **part(0, 1),
        )
        if np.isfinite(result.x).all():
            u = axes.to_input(result.x)
            admitted = space.nearest(u)
            self._consider(u if admitted is None else admitted)


def experiments_to(objectives: Array, optimum: float, share: float = 0.01) -> int | None:
    """Return how many experiments after the start first leave at most ``share`` of its gap."""
    gaps = np.asarray(objectives) - optimum
    reached = np.flatnonzero(gaps <= share * gaps[0])
    return int(reached[0]) if reached.size else None
