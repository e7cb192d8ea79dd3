"""Each task has conditions that matter, a reference optimum, a picture and hidden differences."""

import gymnasium as gym
import numpy as np
import pytest

from scfo_agents import run
from scfo_gym import plants
from scfo_gym.problems.optimum import find_optimum


@pytest.mark.parametrize("name", plants.TASKS)
def test_the_conditions_move_the_optimum_and_the_plant_differs_from_the_model(name):
    problem = plants.load(name)
    known, family = problem.conditions, problem.family
    low, high = (find_optimum(problem, known.into(known.nominal, c)).input for c in known.limits)
    assert np.linalg.norm(problem.space.to_unit(low) - problem.space.to_unit(high)) > 0.15
    other = known.into(family.high, known.nominal[known.indices])
    objective, constraints = problem.model.function(low, known.nominal)
    assert np.append(objective, constraints) == pytest.approx(problem.values(low, known.nominal))
    assert abs(problem.values(low, other)[0] - objective) > 1e-3 * problem.scales[0]


@pytest.mark.parametrize("name", plants.TASKS)
def test_its_own_start_is_feasible_on_every_drawn_plant(name):
    problem, rng = plants.load(name), np.random.default_rng(0)
    drawn = rng.uniform(problem.family.low, problem.family.high, (100, len(problem.family.low)))
    assert max(problem.values(problem.start, p)[1:].max() for p in drawn) < 0


@pytest.mark.parametrize("name", plants.TASKS)
def test_the_shield_alone_improves_it_safely_and_it_is_drawn(name):
    steady = {"change": 0.0, "randomize": True, "start": "own", "strict": True}
    score = run(name, "none", horizon=20, **steady).score()
    assert score["violations"] == score["rises"] == 0 and score["final_gap"] < 0.7
    env = gym.make(f"scfo_gym/Safe{name}-v0", render_mode="rgb_array")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert env.render().std() > 10
