"""A step in one compiled call gives what the same step gives piece by piece."""

import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest

from scfo_gym import Bounds, BoundsError, PlantError, RTOEnv, SCFOWrapper, plants


def twins(problem, plant=(), **options):
    """Return an environment that takes the shortcut, and one with a wrapper in its way."""
    insides = RTOEnv(problem, 12, **dict(plant)), gym.Wrapper(RTOEnv(problem, 12, **dict(plant)))
    return [SCFOWrapper(inside, **options) for inside in insides]


def play(env, copied=False):
    results, actions = (
        [],
        np.random.default_rng(0).uniform(-1.2, 1.2, (12, *env.action_space.shape)),
    )
    for seed in range(2):
        results.append(env.reset(seed=seed))
        for k, action in enumerate(actions):
            results.append(env.step_alone() if k == 3 else env.step(action))
            env = copy.deepcopy(env) if copied and k == 5 else env
    return results


@pytest.mark.parametrize(
    ("name", "plant", "options"),
    [
        ("Obstacles", {"reward": "gain", "start": "random"}, {"correction_penalty": 0.3}),
        ("WilliamsOtto", {"randomize": True}, {"progress": 0.9}),
        ("Corner", {"observe": "values"}, {"stop_at_convergence": True, "progress": 1.0}),
    ],
)
def test_every_result_is_the_same(name, plant, options):
    quick, usual = twins(plants.load(name), plant, **options)
    np.testing.assert_equal(play(quick, copied=True), results := play(usual))
    assert quick._shortcut is not None and usual._shortcut is None
    assert results[12][-1]["objective"] < results[0][-1]["objective"]


def test_wrong_bounds_are_found_alike():
    problem = plants.load("Obstacles")
    wrong = Bounds(problem.bounds.lipschitz, 1e-3 * np.eye(2), np.zeros((3, 2, 2)))
    quick, usual = twins(problem.with_bounds(wrong))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        np.testing.assert_equal(play(quick), play(usual))
    assert quick.shield.contradictions == usual.shield.contradictions != []
    with pytest.raises(BoundsError):
        play(twins(problem.with_bounds(wrong), strict=True)[0])


def test_a_plant_that_is_not_finite_raises_and_stays_where_it_was():
    env, _ = twins(plants.load("WilliamsOtto"), {"randomize": True})
    start = env.reset(seed=0)[1]["input"]
    env.unwrapped.parameters[:] = np.nan
    with pytest.raises(PlantError, match="not finite"):
        env.step([1.0, 1.0])
    assert env.unwrapped.steps == 0 and (env.unwrapped.input == start).all()
