"""The batched environment, against Gymnasium's own loop over single ones."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers.vector import NormalizeObservation, RecordEpisodeStatistics
from trials import disc, disc_problem

from scfo_gym import (
    Bounds,
    BoundsError,
    BoundsWarning,
    Family,
    Measurement,
    Problem,
    SCFOVectorEnv,
    make_env,
    plants,
)

SAFE = "scfo_gym:scfo_gym/SafeObstacles-v0"


def rollout(envs, steps, seed=3):
    rng, results = np.random.default_rng(0), [envs.reset(seed=seed)]
    for _ in range(steps):
        results.append(envs.step(rng.uniform(-1, 1, envs.action_space.shape).astype(np.float32)))
        ended = results[-1][2] | results[-1][3]
        if envs.metadata["autoreset_mode"] == AutoresetMode.DISABLED and ended.any():
            results.append(envs.reset(options={"reset_mask": ended}))
    envs.close()
    return results


def comparable(item, mask=None):
    """Return a result as plain lists, without the entries that an info's masks rule out."""
    if isinstance(item, dict):
        return {key: comparable(item[key], item[f"_{key}"]) for key in item if key[0] != "_"}
    if isinstance(item, np.ndarray):
        return [comparable(x) for x in (item if mask is None else item[mask]).tolist()]
    return [comparable(x) for x in item] if isinstance(item, tuple | list) else item


def assert_same_as_single(plant, count, steps, mode=AutoresetMode.NEXT_STEP, **options):
    batch = SCFOVectorEnv(plant, count, autoreset_mode=mode, threads=2, **options)
    singles = SyncVectorEnv([lambda: make_env(plant, **options)] * count, autoreset_mode=mode)
    for ours, theirs in zip(rollout(batch, steps), rollout(singles, steps), strict=True):
        assert comparable(ours) == comparable(theirs)
    return batch


@pytest.mark.parametrize("name", plants.NAMES)
@pytest.mark.parametrize("randomize", [False, True])
def test_a_batch_follows_single_environments_to_the_last_bit(name, randomize):
    batch = assert_same_as_single(name, 3, 12, horizon=8, randomize=randomize)
    assert batch.compiled == (name != "RandomQuadratic")


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "options",
    [
        {"start": "random", "stop_at_convergence": True, "correction_penalty": 0.1},
        {"shield": False, "violation_penalty": 2.0, "start": [1.2, -0.2]},
        {"method": "paper"},
        {"noise": "0.1% of scale", "randomize": True},
    ],
)
def test_in_each_autoreset_mode(mode, options):
    assert_same_as_single("Benoit", 3, 45, mode, horizon=30, **options)


def test_threads_change_nothing():
    assert_same_as_single("WilliamsOtto", 130, 6, randomize=True)


def test_a_users_traced_plant_is_compiled_and_any_other_loops():
    def plant(u):
        return np.exp(u[0]) - 2 * u[0] + u[1] ** 4, [u[0] * u[1] - 0.2]

    traced = Problem.from_function(plant, [-3, -2], [3, 2], [-2, 1])
    assert assert_same_as_single(traced, 3, 15).compiled
    assert not assert_same_as_single(disc_problem(), 3, 15).compiled


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("kind", ["sync", "async"])
def test_make_vec_gives_the_same_in_every_way(kind, mode):
    ours = gym.make_vec(SAFE, 2, horizon=4, autoreset_mode=mode)
    assert isinstance(ours, SCFOVectorEnv)
    spawn = {"context": "spawn"} if (kind, mode) == ("async", AutoresetMode.NEXT_STEP) else {}
    theirs = gym.make_vec(SAFE, 2, kind, {"autoreset_mode": mode, **spawn}, horizon=4)
    assert comparable(rollout(ours, 10)) == comparable(rollout(theirs, 10))


def test_violations_of_later_plants_are_not_hidden_by_the_first():
    envs = gym.make_vec("scfo_gym/Obstacles-v0", 2)
    envs.reset()
    cost = envs.step(np.array([[0, 0], [1, 1]], np.float32))[-1]["cost"]
    assert cost.tolist() == [0, pytest.approx(0.4)]


def test_vector_wrappers_serve():
    envs = NormalizeObservation(RecordEpisodeStatistics(gym.make_vec(SAFE, 4, horizon=30)))
    info = rollout(envs, 30)[-1][-1]
    assert info["episode"]["l"].tolist() == [30] * 4 and info["objective"].max() < 0.03


def test_the_spec_and_copies_rebuild_a_batch():
    envs = gym.make_vec(SAFE, 2, horizon=7)
    assert comparable(rollout(gym.make_vec(envs.spec), 9)) == comparable(rollout(envs, 9))
    copies = [copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))]
    results = [one.step(np.ones((2, 2))) for one in (envs, *copies)]
    assert all(data_equivalence(results[0], other, exact=True) for other in results[1:])


def fragile(u):
    if u[0] > 0.5:
        raise RuntimeError("the pump tripped")
    return disc(u)


def traced_with_a_hole():
    """Obstacles' tape on a box that it was never meant for: it overflows at the far end."""
    measure = plants.load("Obstacles").measure
    bounds = plants.load("Obstacles").bounds
    return Problem(measure, [-0.5, 0], [1e200, 0.8], [-0.5, 0.05], bounds, scales=[1] * 4)


@pytest.mark.parametrize("problem", [disc_problem(fragile), traced_with_a_hole()], ids=repr)
def test_one_failing_plant_does_not_spoil_the_others(problem):
    envs = SCFOVectorEnv(problem, 3, shield=False)
    assert envs.compiled == (problem.traced is not None)
    first, _ = envs.reset(seed=0)
    actions = np.array([[-1, 0], [1, 0], [-1, 0]], float)
    with pytest.warns(RuntimeWarning, match="plant 1 of the batch failed"):
        observations, rewards, _, truncated, info = envs.step(actions)
    assert truncated.tolist() == info["_error"].tolist() == [False, True, False]
    assert observations[1].tolist() == first[1].tolist() and rewards[1] == 0
    assert observations[0].tolist() == observations[2].tolist() != first[0].tolist()
    assert "error" not in envs.step(actions)[-1]


def test_a_plant_that_fails_at_reset_tries_again():
    def measure(u, p=(0.0,)):
        return Measurement(np.nan, [-1], [1, 1], [[1, 1]]) if p[0] > 0.5 else disc(u)

    problem = disc_problem(measure, family=Family([0], [1], disc_problem().bounds))
    with pytest.warns(RuntimeWarning, match="failed"):
        results = rollout(SCFOVectorEnv(problem, 6, randomize=True), 50)
    assert results[0][-1]["_error"].any() and results[-1][-1]["objective"].max() < -1.41


def test_the_watchdog_watches_a_batch():
    wrong = Bounds(plants.load("Obstacles").bounds.lipschitz, [0.2, 0.2], np.zeros((3, 2)))
    with pytest.warns(BoundsWarning, match="curvature"):
        assert_same_as_single("Obstacles", 3, 30, bounds=wrong)
    with pytest.raises(BoundsError):
        rollout(gym.make_vec(SAFE, 3, bounds=wrong, strict=True), 3)


def test_bad_calls_are_named_and_move_no_plant():
    envs, twin = gym.make_vec(SAFE, 2), gym.make_vec(SAFE, 2)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((2, 2)))
    envs.reset(), twin.reset()
    with pytest.raises(ValueError, match=r"actions\[1, 0\] is nan"):
        envs.step([[0, 0], [np.nan, 0]])
    with pytest.raises(ValueError, match="shape"):
        envs.step([0, 0])
    with pytest.raises(ValueError, match="infeasible"):
        envs.reset(options={"start": [0.5, 0.8]})
    assert comparable(envs.step(np.ones((2, 2)))) == comparable(twin.step(np.ones((2, 2))))
