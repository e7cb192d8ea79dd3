"""Conditions are drawn, shown and changed, and a change that breaks a constraint is counted."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import TransformObservation

from scfo_agents import run
from scfo_gym import Problem, RTOEnv, SCFOVectorEnv, SCFOWrapper, make_env

pytestmark = pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
LEARNED = {"bounds": "learn"}


def market(u, p):
    """A price, a capacity that is measured, and a hidden efficiency."""
    return (u[0] - p[0]) ** 2 + p[2] * (u[1] - 1) ** 2, [u[0] + u[1] - p[1]]


def problem(build=Problem.from_function, **options):
    family = {"parameters": [1, 1.5, 1], "parameter_range": ([0.5, 1, 0.8], [1.5, 2, 1.2])}
    options = {"conditions": [0, 1], "condition_names": ["price", "capacity"], **options}
    return build(market, [0, 0], [2, 2], [0.2, 0.2], **family, **options)


PROBLEM = problem()


def test_conditions_are_drawn_at_each_reset_and_the_rest_only_on_request():
    for randomize in (False, True):
        env, drawn = make_env(PROBLEM, randomize=randomize), []
        for seed in range(3):
            observation, info = env.reset(seed=seed)
            drawn.append(env.unwrapped.parameters)
            assert info["conditions"].tolist() == drawn[-1][:2].tolist()
            assert observation[-4:] == pytest.approx([*(2 * (drawn[-1][:2] - [1, 1.5])), 0, 0])
            assert info["objective"] == pytest.approx(market(info["input"], drawn[-1])[0])
        assert (np.ptp(drawn, axis=0) > 0).tolist() == [True, True, randomize]


def test_conditions_can_be_given():
    env = make_env(PROBLEM, conditions=[0.6, 1.9])
    assert env.reset(seed=0)[1]["conditions"].tolist() == [0.6, 1.9]
    info = env.reset(options={"conditions": {"capacity": 1.2, "price": 1.0}})[1]
    assert info["conditions"].tolist() == [1.0, 1.2]


def test_conditions_sweep_within_their_limits_and_the_agent_sees_the_next():
    env = make_env(PROBLEM, shield=False, change=0.3)
    observation, info = env.reset(seed=0)
    for _ in range(20):
        shown, change = env.codec.conditions_in(observation)
        assert change == pytest.approx(info["next_conditions"] - info["conditions"], abs=1e-6)
        observation, *_, info = env.step([-1, -1])
        assert info["conditions"] == pytest.approx(shown) and 0 < np.abs(change).max() < 0.3001
        assert info["objective"] == pytest.approx(market([0, 0], [*shown, 1])[0], 1e-6)
        assert env.observation_space.contains(observation)


SCHEDULE = [[1.2, 2.0]] * 12 + [[1.2, 1.2]]  # the capacity drops under the operating point


@pytest.mark.parametrize("build", [Problem.from_function, Problem.from_simulator])
def test_a_change_that_breaks_a_constraint_is_counted_and_recovered_from(build):
    done = run(problem(build, survey=True), "none", conditions=SCHEDULE, horizon=25)
    score = done.score()
    assert (score["exposures"], score["violations"], score["rises"]) == (1, 0, 0)
    assert done["exposure"][11] > 0 and done["status"][12] == "recover"
    assert all(
        market(u, [*c, 1])[1][0] <= 0
        for u, c in zip(done["input"], done["conditions"], strict=True)
    )
    assert done["input"][-1] == pytest.approx([0.7, 0.5], abs=1e-3) and score["final_gap"] < 1e-3
    assert score["contradictions"] == 0


@pytest.mark.parametrize("build", [Problem.from_function, Problem.from_simulator])
def test_a_plant_that_cannot_get_back_in_one_step_says_so_and_its_violations_count(build):
    done = run(problem(build, max_step=0.15), "none", conditions=SCHEDULE, horizon=20)
    assert done["status"][12:15].tolist() == ["stranded", "stranded", "recover"]
    assert done.score()["violations"] == 2 and (np.diff(done["constraints"][12:15, 0]) < 0).all()
    assert np.abs(np.diff(done["input"], axis=0)).max() <= 0.15


def test_without_curvature_a_broken_constraint_is_held_and_counted():
    bounds = PROBLEM.family.bounds
    slopes = type(bounds)(bounds.lipschitz, bounds.objective_curvature)
    done = run(PROBLEM, "fixed:1,0.9", conditions=SCHEDULE, horizon=15, bounds=slopes)
    assert set(done["status"][12:]) == {"stranded"} and done.score()["violations"] == 4


def test_the_learned_shield_follows_conditions_that_change():
    score = run(PROBLEM, "none", 1, change=0.02, horizon=50, **LEARNED).score()
    assert score["violations"] <= 1 and score["final_gap"] < 0.1


def test_the_model_spares_the_learned_shield_experiments():
    options = {"randomize": True, "start": "own", "horizon": 25, **LEARNED}
    gaps = [
        run("GasField", "none", model=x, **options).score()["summed_gap"] for x in (False, True)
    ]
    assert gaps[1] < gaps[0]


def test_the_values_observation_means_the_same_under_every_shield():
    shields = [{}, {"method": "rehearsed"}, {"gradients": False}, LEARNED, {"shield": False}]
    envs = [make_env(PROBLEM, observe="values", randomize=True, **x) for x in shields]
    first = [env.reset(seed=3, options={"start": [0.3, 0.4]})[0] for env in envs]
    assert all(np.array_equal(x, first[0]) for x in first)
    probes = 0
    for env in envs:
        for _ in range(10):
            observation, *_, info = env.step([0.5, -0.5])
            u, seen = env.unwrapped.codec.decode(observation)
            objective, constraints = market(u, env.unwrapped.parameters)
            assert u == pytest.approx(info.get("operating_point", info["input"]), abs=1e-6)
            assert [seen.objective, *seen.constraints] == pytest.approx(
                [objective, *constraints], abs=1e-5
            )
            probes += info.get("probe", False)
    assert probes


@pytest.mark.parametrize("options", [{}, {"observe": "values", "reward": "gain"}, {"change": 0.1}])
def test_a_batch_follows_single_environments(options):
    options = {"randomize": True, "horizon": 4, **options}
    batch, env = SCFOVectorEnv(PROBLEM, 2, **options), make_env(PROBLEM, **options)
    assert batch.compiled == ("change" not in options)
    assert np.array_equal(batch.reset(seed=4)[0][1], env.reset(seed=5)[0])
    for action in np.random.default_rng(0).uniform(-1, 1, (4, 2, 2)):
        together, alone = batch.step(action), env.step(action[1])
        assert np.array_equal(together[0][1], alone[0]) and together[1][1] == pytest.approx(
            alone[1]
        )
        assert all(np.array_equal(together[4][key][1], x) for key, x in alone[4].items())
    assert np.array_equal(batch.step(action)[0][1], env.reset()[0])


def test_the_gain_reward_tells_a_good_agent_from_a_poor_one():
    def total(aim):
        env = make_env(PROBLEM, conditions=[1, 1.5], reward="gain", correction_penalty=0.1)
        env.reset(seed=0)
        return sum(env.step(env.unwrapped.codec.to_action(np.array(aim)))[1] for _ in range(6))

    assert total([0.74, 0.74]) > 1.5 * total([0, 2]) > 0


def test_options_survive_a_spec_and_a_pickle():
    env = gym.make("scfo_gym/SafeTwoBasins-v0", change=0.1, observe="values", conditions=[0.1])
    again = gym.make(type(env.spec).from_json(env.spec.to_json()))
    assert np.array_equal(env.reset(seed=0)[0], again.reset(seed=0)[0])
    copied = pickle.loads(pickle.dumps(env))
    assert np.array_equal(env.step([0, 0])[0], copied.step([0, 0])[0])


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: problem(conditions=[3]), "indices of the 3 parameters"),
        (lambda: problem(conditions=[0, 0]), "different indices"),
        (lambda: problem(conditions=None), "need conditions"),
        (
            lambda: Problem.from_function(lambda u: u[0], [0], [1], [0.5], conditions=[0]),
            "parameter_range",
        ),
        (lambda: make_env("Benoit", change=0.1), "Benoit has no conditions"),
        (lambda: make_env(PROBLEM, conditions=[9, 1]), r"conditions\[0\] is 9"),
        (lambda: make_env(PROBLEM, conditions=SCHEDULE, change=0.1), "leave out change"),
        (lambda: make_env(PROBLEM, change=0.1, noise="1% of scale"), "bounds='learn'"),
        (lambda: make_env(PROBLEM, observe="some"), "'all' or 'values'"),
        (lambda: make_env(PROBLEM, model=True), "has a model"),
        (lambda: run(PROBLEM, "none", shield=False), "needs a shield"),
        (
            lambda: SCFOWrapper(
                TransformObservation(RTOEnv(PROBLEM, gradients=False, observe="values"), abs, None)
            ),
            "outside SCFOWrapper",
        ),
    ],
)
def test_a_mistake_is_named(build, words):
    with pytest.raises(ValueError, match=words):
        build()


@pytest.mark.filterwarnings("ignore::scfo_gym.BoundsWarning")
def test_a_recovery_heeds_bounds_that_the_watchdog_has_widened():
    def disc(u, p):
        return (u[0] - 1) ** 2, [u[0] ** 2 - p[0]]

    family = {"parameters": [2], "parameter_range": ([0.25], [4]), "conditions": [0]}
    plant = Problem.from_function(disc, [-2], [2], [0.1], **family)
    flat = type(plant.bounds)([[4.4]], [2], [[0]])  # the constraint's curvature is really 2
    done = run(plant, "none", conditions=[[4]] * 3 + [[0.25]], horizon=4, bounds=flat)
    assert done.score()["contradictions"] > 0 and done["exposure"][2] > 0
    assert done["status"][3] == "stranded" or done["constraints"][3, 0] <= 0
    assert done["constraints"][3, 0] < 0.75
