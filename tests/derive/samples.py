"""Runs and attacks that these tests share. Both judge by a function's own values."""

import numpy as np

from scfo_gym import make_env
from scfo_gym.problems.local_bounds import regions_around, rungs_at


def shielded(problem, steps, seed=0, **options):
    """Return the inputs of random steps under a strict shield, from the start on."""
    env = make_env(problem, horizon=steps, strict=True, **options)
    env.action_space.seed(seed)
    first = env.reset(seed=seed)[1]["input"]
    return np.array(
        [first, *(env.step(env.action_space.sample())[-1]["input"] for _ in range(steps))]
    )


def assert_safe(fn, inputs, sign=1):
    """Assert no violation and no rise, with no tolerance, and return the objectives."""
    values = np.array([flat(fn(u.copy())) for u in inputs], float)
    objectives = sign * values[:, 0]
    assert values[:, 1:].max(initial=0.0) <= 0
    assert np.diff(objectives).max() <= 0
    return objectives


def flat(result):
    if isinstance(result, tuple | list):
        return [leaf for part in result for leaf in flat(part)]
    return [] if result is None else list(np.ravel(result))


def corner_of(box, rng):
    """Return a point of a box, with about half of its coordinates at a limit."""
    shares = rng.random(box.shape[1])
    shares = np.where(rng.random(len(shares)) < 0.5, shares.round(), shares)
    return np.clip(box[0] + shares * (box[1] - box[0]), *box)


def ladder(bounds, box, u):
    """Return each region around ``u``, the whole box last: its limits, curvature, and range."""
    regions, hessians = regions_around(u[None], bounds, box)
    if hessians is None:
        return [(box, bounds.curvature(), bounds.hessians())]
    return [(regions.boxes[r], regions.curvature[r], hessians[r]) for r in rungs_at(regions, u)]
