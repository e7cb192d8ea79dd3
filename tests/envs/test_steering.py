"""The task in which an action steers the shield's own step."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from scfo_gym import make_env


def play(env, act):
    infos, rewards, done = [env.reset(seed=0)[1]], [], False
    while not done:
        _, reward, terminated, truncated, info = env.step(act())
        infos.append(info), rewards.append(reward)
        done = terminated or truncated
    return infos, rewards


@pytest.mark.filterwarnings("ignore:.*unwrapped")
def test_it_is_a_proper_environment():
    check_env(gym.make("scfo_gym/SteerWilliamsOtto-v0"), skip_render_check=True)


@pytest.mark.parametrize("options", [{}, {"bounds": "learn", "horizon": 8}])
def test_a_small_action_takes_the_shields_own_step(options):
    infos, _ = play(make_env("Obstacles", steer=True, **options), lambda: [0.2, -0.2])
    alone = make_env("Obstacles", **options)
    alone.reset(seed=0)
    for info in infos[1:]:
        assert info["input"].tolist() == alone.step_alone()[-1]["input"].tolist()
        assert not info["applied_action"].any()


def test_any_steering_is_safe_and_each_experiment_costs():
    env, rng = gym.make("scfo_gym/SteerObstacles-v0"), np.random.default_rng(0)
    infos, rewards = play(env, lambda: rng.uniform(-1, 1, 2))
    own, best = play(env, lambda: [0, 0])
    assert max(info["constraints"].max() for info in infos) <= 0
    assert (np.diff([info["objective"] for info in infos]) <= 0).all()
    assert infos[-1]["objective"] == pytest.approx(own[-1]["objective"], abs=0.01)
    assert len(own) < len(infos) < 30 and sum(best) > sum(rewards)
