"""What Gymnasium's own tools expect of an environment, its spec and its batch."""

import dataclasses
import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import scfo_gym
from scfo_gym import Noise, Problem, SCFOVectorEnv, SCFOWrapper, make_env, plants
from scfo_gym.envs.portable import STATUSES

SAFE, PLAIN = "scfo_gym/SafeObstacles-v0", "scfo_gym/Obstacles-v0"
LOOSE = dataclasses.replace(plants.load("Obstacles").bounds, objective_curvature=np.full(2, 9.0))


def seen(env, steps=3):
    action = np.full(env.action_space.shape, 0.3, np.float32)
    return [env.reset(seed=0)[0].tolist(), *(env.step(action)[0].tolist() for _ in range(steps))]


@pytest.mark.parametrize(
    "options",
    [
        {"start": np.array([-0.45, 0.05]), "horizon": np.int64(7), "progress": np.float32(0.5)},
        {
            "noise": Noise(np.full(4, 1e-3), sigma="0.01% of scale"),
            "drift": (np.float32(1e-6),) * 4,
        },
        {"bounds": LOOSE},
    ],
)
def test_a_spec_survives_json(options):
    env = gym.make(SAFE, **options)
    assert seen(gym.make(EnvSpec.from_json(env.spec.to_json()))) == seen(env)
    assert seen(env) != seen(gym.make(SAFE))
    envs = gym.make_vec(SAFE, 2, autoreset_mode=AutoresetMode.SAME_STEP, **options)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert seen(again) == seen(envs) and again.autoreset_mode == AutoresetMode.SAME_STEP


def test_a_wrappers_spec_survives_json():
    env = SCFOWrapper(gym.make(PLAIN), progress=np.float32(0.5), bounds=LOOSE)
    assert seen(gym.make(EnvSpec.from_json(env.spec.to_json()))) == seen(env)


@pytest.mark.parametrize("name", [SAFE, PLAIN])
@pytest.mark.parametrize(("limit", "length"), [(3, 3), (9, 5), (-1, 5)])
def test_max_episode_steps_means_one_length(name, limit, length):
    options = {"max_episode_steps": limit, "horizon": 5, "disable_env_checker": True}
    for env in (gym.make(name, **options), gym.make_vec(name, 2, **options)):
        env.reset(seed=0)
        ended = [np.all(env.step(env.action_space.sample())[3]) for _ in range(length)]
        assert ended == [False] * (length - 1) + [True]


def test_an_unknown_option_is_refused_in_pythons_words():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(SAFE, frameskip=1)


@pytest.mark.parametrize(
    ("name", "options"), [(SAFE, {}), (SAFE, {"method": "paper"}), (PLAIN, {})]
)
def test_a_batch_reads_and_sets_as_gymnasiums_own_does(name, options):
    options = {"randomize": True, **options}
    ours = gym.make_vec(name, 3, autoreset_mode="SameStep", **options)
    theirs = gym.make_vec(name, 3, "sync", {"autoreset_mode": "SameStep"}, **options)
    settings = {"horizon": [2, 3, 50], "violation_penalty": (0, 1, 2.5)}
    if name == SAFE:
        settings |= {"correction_penalty": [0, 0.5, 1], "stop_at_convergence": [False, True, True]}
    records = []
    for envs in (ours, theirs):
        for setting, values in settings.items():
            envs.set_attr(setting, values)
        envs.reset(seed=4)
        actions = np.random.default_rng(0).uniform(-1, 1, (8, 3, 2))
        record = [[x.tolist() for x in envs.step(action)[:4]] for action in actions]
        for read in (*settings, "input", "parameters", "steps", "np_random_seed", "gradients"):
            record.append(np.array(envs.get_attr(read), float).tolist())
        record += [envs.np_random_seed, [x.random() for x in envs.np_random]]
        records.append([*record, envs.call("get_wrapper_attr", "steps")])
    assert records[0] == records[1]
    public = {x for x in dir(theirs) if not x.startswith("_")}
    assert public - set(dir(ours)) <= {"copy", "env_fns", "observation_mode"}  # its arguments


def test_what_a_batch_cannot_do_is_refused_with_the_way_round():
    envs = gym.make_vec(SAFE, 2)
    for attempt in (lambda: envs.call("reset"), lambda: envs.set_attr("x", 1), lambda: envs.envs):
        with pytest.raises(AttributeError, match="vectorization_mode='sync'"):
            attempt()
    for values in ([1, 2, 3], [1, 0]):
        with pytest.raises(ValueError, match="horizon"):
            envs.set_attr("horizon", values)
    assert envs.get_attr("horizon") == (100, 100)


@pytest.mark.parametrize("options", [{}, {"noise": "0.01% of scale"}, {"bounds": "learn"}])
def test_numeric_info_holds_the_same_in_numbers_alone(options):
    for make in (gym.make, functools.partial(gym.make_vec, num_envs=2)):
        envs = [make(SAFE, numeric_info=flag, **options) for flag in (False, True)]
        for env in envs:
            env.reset(seed=0)
        for action in np.random.default_rng(0).uniform(-1, 1, (8, *envs[0].action_space.shape)):
            usual, numeric = (env.step(action)[-1] for env in envs)
            assert all(value.dtype.kind in "bif" for value in numeric.values())
            numeric["status"] = np.array(STATUSES)[numeric["status"]]
            assert all(np.array_equal(usual[key], numeric[key]) for key in usual)
        assert envs[1].spec.kwargs["numeric_info"]


def two_valleys(u):
    """The deep valley near 0.9 lies past the limit, where no multiplier of the optimum sees it."""
    return (u[0] - 0.3) ** 2 - 50 * np.exp(-200 * (u[0] - 0.9) ** 2), [0.01 * (u[0] - 0.5)]


@pytest.mark.parametrize(
    ("fn", "best"), [(two_valleys, 0.3), (lambda u: (-u[0], [u[0] ** 2 - 0.49]), 0.7)]
)
def test_under_the_exact_penalty_the_optimum_earns_the_most(fn, best):
    problem = Problem.from_function(fn, [0], [1], [0.1])
    actions = 2 * np.append(best, np.linspace(0.001, 0.999, 200))[:, None] - 1
    options = {"shield": False, "violation_penalty": "exact", "horizon": 999}
    env, envs = make_env(problem, **options), SCFOVectorEnv(problem, len(actions), **options)
    env.reset(), envs.reset()
    rewards = [env.step(action)[1] for action in actions]
    assert np.argmax(rewards) == 0 and envs.step(actions)[1].tolist() == rewards
    plain = SCFOVectorEnv(problem, len(actions), shield=False)
    plain.reset()
    _, earned, _, _, info = plain.step(actions)
    assert np.argmax(earned) != 0 and (earned == rewards)[info["cost"] == 0].all()
    with pytest.raises(ValueError, match="a number or 'exact'"):
        make_env(problem, violation_penalty="large")


def test_a_plain_id_takes_wrappers_and_vector_kwargs_with_no_mode_named():
    name = "scfo_gym/Obstacles-v0"
    shielded = gym.make_vec(name, 2, wrappers=[scfo_gym.SCFOWrapper])
    shielded.reset(seed=0)
    assert shielded.step(np.ones((2, 2)))[-1]["status"].tolist() == ["projected"] * 2
    same = gym.make_vec(name, 2, vector_kwargs={"autoreset_mode": "SameStep"})
    assert same.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP
    assert gym.make_vec(name, 2).compiled
