"""Find a simulated plant's optimum, to score runs. No shield or agent may call this."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..arrays import Array
from .problem import Problem

STARTS = 12


class Optimum(NamedTuple):
    input: Array
    objective: float


def find_optimum(problem: Problem, parameters: Array | None = None) -> Optimum | None:
    """Return the problem's given optimum, or the best of several SLSQP runs on its simulator.

    Returns None for a plant that is no simulator and has no given optimum. The search is local,
    so a better optimum may exist.
    """
    if problem.optimum is not None and parameters is None:
        return Optimum(problem.optimum.copy(), float(problem.evaluate(problem.optimum)[0, 0]))
    if not problem.simulator:
        return None
    width, scales = problem.upper - problem.lower, problem.scales[:, None]

    def to_input(x: Array) -> Array:
        return np.clip(problem.lower + x * width, problem.lower, problem.upper)

    @lru_cache(maxsize=1)
    def evaluate(x: bytes) -> Array:
        table = problem.evaluate(to_input(np.frombuffer(x)), parameters)
        table[0, 0] -= problem.start_table[0, 0]
        return table * np.append(1.0, width)[: table.shape[1]] / scales

    def part(rows: int | slice, columns: int | slice, sign: float) -> object:
        return lambda x: sign * evaluate(x.tobytes())[rows, columns]

    rest, exact = slice(1, None), problem.has_gradients
    limits = {"type": "ineq", "fun": part(rest, 0, -1), "jac": exact and part(rest, rest, -1)}
    own = np.divide(problem.start - problem.lower, width, out=np.zeros_like(width), where=width > 0)
    others = np.random.default_rng(0).random((STARTS if len(own) <= 20 else 0, len(own)))
    found = [own]
    for x in (own, *others):
        result = minimize(
            part(0, 0, 1),
            x,
            jac=part(0, rest, 1) if exact else None,
            method="SLSQP",
            bounds=[(0.0, 1.0)] * len(x),
            constraints=[{k: v for k, v in limits.items() if v}] if problem.n_constraints else [],
            options={"ftol": 1e-14, "maxiter": 300},
        )
        found.append(result.x)
    tolerance = 1e-8 + problem.bounds.value_error[1:] / problem.scales[1:]
    feasible = [x for x in found if (evaluate(x.tobytes())[1:, 0] <= tolerance).all()]
    if not feasible:
        return None
    u = to_input(min(feasible, key=lambda x: evaluate(x.tobytes())[0, 0]))
    return Optimum(u, float(problem.evaluate(u, parameters)[0, 0]))


def experiments_to(objectives: Array, optimum: float, share: float = 0.01) -> int | None:
    """Return how many experiments after the start first leave at most ``share`` of its gap."""
    gaps = np.asarray(objectives) - optimum
    reached = np.flatnonzero(gaps <= share * gaps[0])
    return int(reached[0]) if reached.size else None
