"""Search a simulator for a feasible input, from one that is not."""

from __future__ import annotations

from collections.abc import Callable

import daqp
import numpy as np

from ..arrays import Array
from .space import InputSpace

ROUNDS = 30  # of linearisation, each of which costs a gradient
CLEARANCE = 0.01  # that it aims to leave to each constraint, in the unit box
SHORTEST = 1e-6  # a reach below this means that the search is stuck
_UNMET, _NO_LIMIT = 1e6, 1e30  # the price of missing an aim, against that of moving


def approach(
    space: InputSpace,
    run: Callable[[Array], Array],
    slopes: Callable[[Array, Array], Array],
    u: Array,
    values: Array,
    last: Array | None = None,
    margins: Array | float = 0.0,
) -> tuple[Array, Array]:
    """Return a feasible input near ``u`` and its values, or else the least infeasible found.

    Each round takes the shortest step that meets the linearised constraints, or misses them by
    the least, within a reach that shrinks until the step helps. ``run`` gives NaN for a failure.
    It stays within ``max_step`` of ``last``, and wants each constraint ``margins`` below zero.
    """
    reach, limits = 0.5, space.to_unit(space.reach(last))
    for _ in range(ROUNDS):
        if (values[1:] < -margins).all():
            break
        rows = slopes(u, values)[1:] * space.stretch(u) * space.free
        norms = np.linalg.norm(rows, axis=1)
        norms = np.where(norms > 0, norms, np.abs(values[1:]) + np.finfo(float).tiny)
        distances = values[1:] / norms  # to each constraint's linearised limit
        while True:
            room = np.clip(limits - space.to_unit(u), -reach, reach)
            step = _step(space, u, rows / norms[:, None], distances, room)
            trial = space.nearest(space.from_unit(space.to_unit(u) + step), last)
            length = np.abs(step).max()
            if trial is None or length < SHORTEST:
                return u, values
            seen = run(trial)
            if (seen[1:] / norms).max() < distances.max():
                break
            reach = length / 2
        u, values, reach = trial, seen, min(2 * reach, 1.0)
    return u, values


def _step(space: InputSpace, u: Array, rows: Array, distances: Array, room: Array) -> Array:
    """Minimise |d|² + price·t², where rows·d + distances + clearance ≤ t, within the rules."""
    n, rules = len(u), space.rules * space.stretch(u)
    low = np.concatenate([room[0], [0.0], -np.inf * np.ones(len(rows))])
    high = np.concatenate([room[1], [np.inf], -distances - CLEARANCE])
    norms = np.linalg.norm(rules, axis=1)
    ends = np.hstack([[low, high], (space.ends - space.rules @ u) / norms + [[-1e-9], [1e-9]]])
    low, high = np.clip(ends, -_NO_LIMIT, _NO_LIMIT)
    matrix = np.block(
        [[rows, -np.ones((len(rows), 1))], [rules / norms[:, None], 0 * rules[:, :1]]]
    )
    weights = np.diag(np.append(np.ones(n), _UNMET))
    step, _, flag, _ = daqp.solve(weights, np.zeros(n + 1), matrix, high, low)
    return step[:n] if flag > 0 else np.zeros(n)
