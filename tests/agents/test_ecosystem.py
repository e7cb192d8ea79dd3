"""The environments under Stable-Baselines3's own tools."""

import functools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from scfo_agents import SCFOVecEnv, ShieldLogger
from scfo_gym import SCFOWrapper, plants

IDS = [f"scfo_gym/{safe}{name}-v0" for name in plants.NAMES for safe in ("", "Safe")]


def play(env, steps=12):
    """Return the inputs that seeded actions lead to, and every step's infos."""
    env.seed(3)
    env.reset()
    actions = np.random.default_rng(0).uniform(-1, 1, (steps, env.num_envs, 2)).astype(np.float32)
    infos = [env.step(action)[3] for action in actions]
    env.close()
    return np.array([[info["input"] for info in row] for row in infos]), infos


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in IDS),
        ("scfo_gym/SafeWilliamsOtto-v0", {"randomize": True}),
        ("scfo_gym/SafeWilliamsOtto-v0", {"noise": "usual"}),
    ],
)
def test_check_env_has_no_complaint(name, options):
    env = gym.make(name, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env)


def test_workers_that_never_imported_the_package_give_the_same_path():
    make = functools.partial(gym.make, "scfo_gym:scfo_gym/SafeObstacles-v0", horizon=5)
    inputs, _ = play(SubprocVecEnv([make] * 2, start_method="spawn"))
    assert np.array_equal(inputs, play(SCFOVecEnv("Obstacles", 2, horizon=5))[0])


@pytest.mark.parametrize(
    ("name", "wrapper"),
    [("scfo_gym/SafeObstacles-v0", None), ("scfo_gym/Obstacles-v0", SCFOWrapper)],
)
def test_make_vec_env_works_with_its_monitor_on_either_side_of_the_shield(name, wrapper):
    env = make_vec_env(name, 2, wrapper_class=wrapper, env_kwargs={"horizon": 6})
    assert env.render_mode == "rgb_array" and all(env.env_is_wrapped(SCFOWrapper))
    inputs, infos = play(env)
    assert np.array_equal(inputs, play(SCFOVecEnv("Obstacles", 2, horizon=6))[0])
    assert infos[5][0]["episode"]["l"] == 6 and infos[5][0]["episode"]["r"] > 0


def test_vec_normalize_changes_no_input_and_can_be_stored(tmp_path):
    env = VecNormalize(SCFOVecEnv("WilliamsOtto", 2, horizon=5))
    assert np.array_equal(play(env)[0], play(SCFOVecEnv("WilliamsOtto", 2, horizon=5))[0])
    env.save(tmp_path / "statistics")
    again = VecNormalize.load(tmp_path / "statistics", SCFOVecEnv("WilliamsOtto", 2))
    assert np.array_equal(again.obs_rms.mean, env.obs_rms.mean) and env.obs_rms.mean.any()


@pytest.mark.parametrize("safe", ["Safe", ""])
def test_the_callback_counts_and_logs_in_a_users_own_training(safe):
    logger, env = ShieldLogger(), VecNormalize(make_vec_env(f"scfo_gym/{safe}Obstacles-v0", 2))
    model = PPO("MlpPolicy", env, n_steps=32, n_epochs=1, seed=0, device="cpu")
    model.learn(64, logger, log_interval=None)
    assert logger.experiments == 64
    assert (logger.violations == 0, logger.corrected > 0) == (bool(safe), bool(safe))
    assert model.logger.name_to_value["shield/violations"] == logger.violations
