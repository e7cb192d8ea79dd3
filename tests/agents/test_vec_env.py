import functools
import warnings

import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv

from scfo_agents import SCFOVecEnv, load_problem
from scfo_gym import SCFOWrapper, make_env


def assert_same(ours, theirs):
    assert [sorted(x) for x in ours] == [sorted(x) for x in theirs]
    for mine, single in zip(ours, theirs, strict=True):
        for key, value in single.items():
            assert np.array_equal(mine[key], value), key
            assert isinstance(mine[key], float) == isinstance(value, float), key


@pytest.mark.parametrize(
    ("plant", "options", "compiled"),
    [
        ("Obstacles", {}, True),
        ("WilliamsOtto", {"randomize": True, "correction_penalty": 0.3}, True),
        ("Obstacles", {"shield": False, "violation_penalty": 2.0, "start": "random"}, True),
        ("Benoit", {"stop_at_convergence": True, "tolerance": 1e-2}, True),
        ("Obstacles", {"method": "paper"}, False),
        ("Obstacles", {"noise": "0.1% of scale"}, False),
    ],
)
def test_the_batch_follows_single_environments_bit_for_bit(plant, options, compiled):
    options = {"horizon": 7, **options}
    batch = SCFOVecEnv(plant, 3, **options)
    singles = DummyVecEnv([functools.partial(make_env, plant, **options)] * 3)
    assert batch.batch.compiled == compiled
    assert batch.seed(5) == singles.seed(5)
    assert np.array_equal(batch.reset(), singles.reset())
    ended = 0
    for actions in np.random.default_rng(0).uniform(-1.2, 1.2, (24, 3, 2)).astype(np.float32):
        (*ours, infos), (*theirs, expected) = batch.step(actions), singles.step(actions)
        for mine, single in zip(ours, theirs, strict=True):
            assert np.array_equal(mine, single) and mine.dtype == single.dtype
        assert_same(infos, expected)
        assert_same(batch.reset_infos, singles.reset_infos)
        ended += ours[2].sum()
    assert ended >= 9


def test_each_plant_may_have_its_own_start_once():
    env = SCFOVecEnv("Obstacles", 2)
    env.set_options([{}, {"start": [0.0, 0.4]}])
    env.reset()
    assert [x["input"].tolist() for x in env.reset_infos] == [[-0.5, 0.05], [0.0, 0.4]]
    env.reset()
    assert np.array_equal(env.get_attr("input"), [[-0.5, 0.05]] * 2)


@pytest.mark.parametrize("method", ["certified", "paper"])
def test_the_horizon_can_be_changed_for_all_or_for_one(method):
    env = SCFOVecEnv("Obstacles", 2, method=method)
    env.set_attr("horizon", 2)
    env.reset()
    assert [env.step(np.zeros((2, 2)))[2].all() for _ in range(4)] == [False, True] * 2
    assert env.env_method("get_wrapper_attr", "horizon", indices=1) == [2]
    with pytest.raises(ValueError, match="horizon"):
        env.set_attr("horizon", 0)
    env.set_attr("horizon", 1, indices=0)
    assert env.step(np.zeros((2, 2)))[2].tolist() == [True, False]


def test_it_says_what_it_has():
    env = SCFOVecEnv("Obstacles", 2, render_mode="rgb_array")
    env.reset()
    assert env.env_is_wrapped(SCFOWrapper) == [True, True]
    assert SCFOVecEnv("Obstacles", shield=False).env_is_wrapped(SCFOWrapper) == [False]
    assert env.has_attr("problem") and not env.has_attr("colour")
    assert env.render().shape == (960, 960, 3)


def test_a_bad_action_leaves_every_plant_as_it_was():
    env = SCFOVecEnv("Obstacles", 2)
    env.reset()
    with pytest.raises(ValueError, match="finite"):
        env.step(np.array([[0.5, 0.5], [np.nan, 0.0]]))
    assert np.array_equal(env.get_attr("input"), [[-0.5, 0.05]] * 2)


def test_one_failing_plant_spoils_no_other(write_plant):
    env = SCFOVecEnv(load_problem(write_plant("assert u[0] < 2, 'too hot'")), 2, shield=False)
    first = env.reset()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        seen, rewards, dones, infos = env.step(np.array([[1.0, 0.0], [-0.5, -0.5]]))
    assert "too hot" in infos[0]["error"] and "too hot" in str(caught[0].message)
    assert dones.tolist() == [True, False] and np.array_equal(seen[0], first[0])
    assert "error" not in infos[1] and rewards[1] > 0
