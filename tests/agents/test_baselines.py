import copy
import pickle

import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecMonitor

from scfo_agents import (
    FixedTarget,
    GradientStep,
    RandomStep,
    SCFOVecEnv,
    ToldWorstCorner,
    TwoStep,
    load_problem,
    run,
)
from scfo_agents.roster import BASELINES, make_agent
from scfo_gym import make_env

OPTIMUM = np.array([0.353449, 0.323424])


def first_observation(plant="Obstacles", **options):
    return make_env(plant, **options).reset(seed=0)[0]


@pytest.mark.parametrize("name", [x for x in BASELINES if x != "none"])
def test_evaluate_policy_takes_every_baseline(name):
    single = Monitor(make_env("Obstacles", horizon=6))
    batch = VecMonitor(SCFOVecEnv("Obstacles", 2, horizon=6))
    returns = []
    for env in (single, batch):
        agent = make_agent(name, single.unwrapped, 0, OPTIMUM)
        rewards, lengths = evaluate_policy(agent, env, 4, return_episode_rewards=True)
        assert lengths == [6] * 4
        returns += rewards
    assert min(returns) > 0
    if name != "random":  # so no memory passes between episodes or plants
        np.testing.assert_allclose(returns, returns[0], rtol=1e-5)


def test_random_steps_follow_their_seed_and_fill_the_box():
    seen = np.tile(first_observation(), (400, 1))
    first, again, other = (RandomStep("Obstacles", x).predict(seen)[0] for x in (1, 1, 2))
    assert first.dtype == np.float32 and first.shape == (400, 2)
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    np.testing.assert_allclose([first.min(0), first.max(0)], [[-1, -1], [1, 1]], atol=0.05)


def test_gradient_steps_diminish_and_restart_with_the_episode():
    agent, seen = GradientStep("Parabolas", size=0.4), first_observation("Parabolas")
    starts = [True, False, False, True]
    heights = [0.4 + 0.4 * agent.predict(seen, episode_start=[x])[0][1] for x in starts]
    np.testing.assert_allclose(heights, 0.1 + 0.4 / np.array([1, 2, 3, 1]), atol=1e-6)


def test_a_state_may_be_used_twice():
    agent, seen = GradientStep("Parabolas", size=0.4), first_observation("Parabolas")
    state = agent.predict(seen)[1]
    assert np.array_equal(agent.predict(seen, state)[0], agent.predict(seen, state)[0])


def test_an_agent_can_be_copied_in_mid_episode():
    env, agent = make_env("Obstacles"), TwoStep("Obstacles")
    seen = env.step(agent.predict(env.reset(seed=0)[0])[0])[0]
    copies = [copy.deepcopy(agent), pickle.loads(pickle.dumps(agent))]
    expected = agent.predict(seen)[0]
    assert all(np.array_equal(x.predict(seen)[0], expected) for x in copies)


def test_the_adversary_aims_at_the_farthest_corner():
    assert ToldWorstCorner("Obstacles", OPTIMUM).target.tolist() == [-0.5, 0.8]


@pytest.mark.parametrize(
    "name", [x for x in BASELINES if x != "none" and not x.startswith("told-")]
)
def test_no_baseline_measures_the_plant_itself(name, monkeypatch):
    env = make_env(load_problem("WilliamsOtto"))
    seen, problem = env.reset(seed=0)[0], env.unwrapped.problem
    for spied in ("measure", "traced", "evaluate"):
        monkeypatch.setattr(problem, spied, None)
    assert env.action_space.contains(make_agent(name, env.unwrapped, 0, None).predict(seen)[0])


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: FixedTarget("Obstacles", [0.9, 0.1]), r"target\[0\] is 0.9"),
        (lambda: FixedTarget("Obstacles", [0.1]), "shape"),
        (lambda: GradientStep("Obstacles", size=-1), "size"),
        (lambda: RandomStep("Obstacles", seed=-1), "seed"),
        (lambda: RandomStep("Obstacles").predict(np.zeros(3)), "has 14 entries"),
        (lambda: RandomStep("Obstacles").predict(np.full(14, np.nan)), "finite"),
        (lambda: RandomStep("Obstacles").predict(np.zeros((3, 14)), None, [1, 0]), "3 observ"),
        (lambda: run("Obstacles", "gradient", noise="0.1% of scale"), "needs measured gradients"),
        (lambda: GradientStep("Obstacles").predict(np.zeros(6)), "needs measured gradients"),
    ],
)
def test_a_mistake_is_named(act, message):
    with pytest.raises(ValueError, match=message):
        act()
