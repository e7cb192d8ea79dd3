"""Where an episode begins: the plant's parameters and a feasible input."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array, checked_input
from ..problems.problem import Problem

TRIES = 2000
WALK = 20  # safe experiments that lead to a random start on a plant that is no simulator
CLEARANCE = 0.02  # of a drawn start from each constraint, as a share of its scale


def checked_start(problem: Problem, start: Any) -> Array | str | None:
    """Return a valid ``start`` option: None for the problem's own, "random", or an input."""
    if isinstance(start, str) and start != "random":
        raise ValueError(f"start must be an input or 'random', got {start!r}")
    if start is None or isinstance(start, str):
        return start
    return checked_input("start", start, problem.lower, problem.upper)


def draw(
    problem: Problem, randomize: bool, start: Array | str | None, rng: np.random.Generator
) -> tuple[Array | None, Array, float]:
    """Return an episode's parameters, its first input, and the objective that earns no reward."""
    parameters, reference = None, float(problem.start_table[0, 0])
    if randomize and problem.family is not None:
        parameters = rng.uniform(problem.family.low, problem.family.high)
        reference = float(problem.evaluate(problem.start, parameters)[0, 0])
    if isinstance(start, np.ndarray):
        return parameters, start.copy(), reference
    if start is None and not randomize:
        return parameters, problem.start.copy(), reference
    find = _sample if problem.simulator else _walk
    return parameters, find(problem, parameters, rng), reference


def _sample(problem: Problem, parameters: Array | None, rng: np.random.Generator) -> Array:
    """Draw uniformly; where the feasible part is too small to hit, close in on the own start."""
    for attempt in range(TRIES):
        shrink = 0.99 ** max(attempt - 200, 0)
        u = rng.uniform(problem.lower, problem.upper)
        u = np.clip(problem.start + shrink * (u - problem.start), problem.lower, problem.upper)
        constraints = problem.evaluate(u, parameters)[1:, 0]
        if (constraints < -CLEARANCE * shrink * problem.scales[1:]).all():
            return u
    raise ValueError(
        f"no feasible start turned up in {TRIES} draws with the parameters {parameters}; "
        "narrow the family's range"
    )


def _walk(problem: Problem, parameters: Array | None, rng: np.random.Generator) -> Array:
    """Walk from the own start in random directions, never past half of what Lemma 1 allows."""
    if not problem.has_gradients:
        raise ValueError("a random start needs simulator=True, or a plant with exact measurements")
    u = problem.start.copy()
    for _ in range(WALK):
        slack = -problem.evaluate(u, parameters)[1:, 0] - 2 * problem.bounds.value_error[1:]
        step = rng.uniform(problem.lower, problem.upper) - u
        growth = problem.bounds.lipschitz @ np.abs(step)
        room = (slack - 1e-9 * problem.scales[1:])[growth > 0] / growth[growth > 0]
        gain = np.clip(0.5 * room.min(initial=2.0), 0.0, 1.0)
        u = np.clip(u + gain * step, problem.lower, problem.upper)
    return u
