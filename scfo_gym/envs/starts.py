"""Where an episode begins: the plant's parameters and a feasible input."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..problems.feasible import approach
from ..problems.problem import Problem
from ..problems.simulation import Simulation

TRIES = 2000
WALK = 20  # safe experiments that lead to a random start on a plant that is no simulator
HALVINGS = 12  # of the way to a drawn start, on a simulator whose calls are counted
CLEARANCE = 0.02  # of a drawn start from each constraint, as a share of its scale


def checked_start(problem: Problem, start: Any) -> Array | str | None:
    """Return a valid ``start`` option: None for the default, "own", "random", or an input."""
    if isinstance(start, str) and start not in ("random", "own"):
        raise ValueError(f"start must be an input or 'random', or 'own'; got {start!r}")
    if start is None or isinstance(start, str):
        return start
    return problem.space.checked("start", start)


def draw_parameters(
    problem: Problem, randomize: bool, rng: np.random.Generator, read: Array | None = None
) -> Array | None:
    """Return an episode's parameters. Conditions are drawn unless ``read``; the rest if asked."""
    family, conditions = problem.family, problem.conditions
    if family is None or not (randomize or conditions):
        return None
    drawn = rng.uniform(family.low, family.high)
    if conditions is None:
        return drawn
    read = drawn[conditions.indices] if read is None else read
    return conditions.into(drawn if randomize else conditions.nominal, read)


def draw_start(
    problem: Problem,
    parameters: Array | None,
    start: Array | str | None,
    rng: np.random.Generator,
    simulation: Simulation | None = None,
) -> tuple[Array, float]:
    """Return an episode's first input, and the objective at the problem's own start.

    With no ``start``, that is the problem's own, unless the drawn plant is infeasible there.
    """
    own = problem.start_table[:, 0]
    if simulation is not None:
        simulation.change(parameters)
    if parameters is not None:
        u = problem.start
        own = simulation.values(u) if simulation else problem.values(u, parameters)
    reference = float(problem.start_table[0, 0] if np.isnan(own[0]) else own[0])
    if isinstance(start, np.ndarray):
        return start.copy(), reference
    if start is None and (parameters is None or (own < np.append(np.inf, 0 * own[1:])).all()):
        if simulation is not None and parameters is not None:
            simulation.keep(problem.start, own)
        return problem.start.copy(), reference
    if simulation is not None and simulation.simulator is not None:
        return _close_in(simulation, own, rng), reference
    find = _sample if problem.simulator else _walk
    return find(problem, parameters, rng), reference


def _anywhere(problem: Problem, rng: np.random.Generator) -> Array:
    """Return a draw from the space of inputs, which may be infeasible."""
    space = problem.space
    if space.plain:
        return rng.uniform(problem.lower, problem.upper)
    u = space.nearest(space.from_unit(rng.random(problem.n_inputs)))
    return problem.start.copy() if u is None else u


def _sample(problem: Problem, parameters: Array | None, rng: np.random.Generator) -> Array:
    """Draw uniformly; where the feasible part is too small to hit, close in on the own start."""
    for attempt in range(TRIES):
        shrink = 0.99 ** max(attempt - 200, 0)
        u = problem.start + shrink * (_anywhere(problem, rng) - problem.start)
        u = np.clip(u, problem.lower, problem.upper)
        constraints = problem.evaluate(u, parameters)[1:, 0]
        if (constraints < -CLEARANCE * shrink * problem.scales[1:]).all():
            return u
    raise ValueError(
        f"no feasible start turned up in {TRIES} draws with the parameters {parameters}; "
        "narrow the family's range"
    )


def _close_in(simulation: Simulation, own: Array, rng: np.random.Generator) -> Array:
    """Halve the way from a feasible input to a draw until it is feasible too, in a few calls.

    That input is the problem's start, whose values are ``own``, or else one that a search finds.
    """
    problem = simulation.problem
    u, values = problem.start.copy(), own
    if not np.isnan(own[0]):
        u, values = approach(problem.space, simulation.values, simulation.slopes, u, own)
    if not (values < np.append(np.inf, 0 * values[1:])).all():
        raise ValueError(
            f"no feasible start was found near the problem's own, with the parameters "
            f"{simulation.parameters}; narrow the family's range"
        )
    way = _anywhere(problem, rng) - u
    for share in 0.5 ** np.arange(HALVINGS):
        drawn = np.clip(u + share * way, problem.lower, problem.upper)
        seen = simulation.values(drawn)
        clear = np.maximum(0.5 * values[1:], -CLEARANCE * problem.scales[1:])
        if np.isfinite(seen[0]) and (seen[1:] < clear).all():
            u, values = drawn, seen
            break
    simulation.keep(u, values)
    return u


def _walk(problem: Problem, parameters: Array | None, rng: np.random.Generator) -> Array:
    """Walk from the own start in random directions, never past half of what Lemma 1 allows."""
    if not problem.has_gradients:
        raise ValueError("a random start needs simulator=True, or a plant with exact measurements")
    u, bounds = problem.start.copy(), problem.known_bounds()
    for _ in range(WALK):
        slack = -problem.evaluate(u, parameters)[1:, 0] - 2 * bounds.value_error[1:]
        step = _anywhere(problem, rng) - u
        step /= max((np.abs(step) / problem.space.max_step).max(), 1.0)
        growth = bounds.lipschitz @ np.abs(step)
        room = (slack - 1e-9 * problem.scales[1:])[growth > 0] / growth[growth > 0]
        gain = np.clip(0.5 * room.min(initial=2.0), 0.0, 1.0)
        u = np.clip(u + gain * step, problem.lower, problem.upper)
    return u
