"""Problem.from_simulator takes a simulator as it is, in a few calls."""

import copy
import os
import pickle
import sys

import casadi
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import sparse

import scfo_gym
from scfo_agents import run, summarise
from scfo_gym import Measurement, PlantError, Problem, SCFOVectorEnv, make_env, plants

BOX = [-2, -2], [2, 2]
START = [-1.0, -1.0]
TABLE = [[8, -4, -4], [-3, 1, 1], [-1, -2, 0]]


def bowl(u, p=(1.0,)):
    return (u[0] - p[0]) ** 2 + (u[1] - 1) ** 2, [u[0] + u[1] - 1, u[0] ** 2 - 2]


def slopes(u):
    return np.array([2 * (u - 1), [1, 1], [2 * u[0], 0]])


def best(p):
    return [p[0] / 2, 1 - p[0] / 2]


class Counted:
    def __init__(self, fn):
        self.fn, self.calls = fn, 0

    def __call__(self, *arguments):
        self.calls += 1
        return self.fn(*arguments)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda f, g: [f, tuple(g)],
        lambda f, g: (np.array([f]), np.array(g)[:, None]),
        lambda f, g: (np.array([[f]]), [np.array([[x]]) for x in g]),
        lambda f, g: (casadi.DM(f), [casadi.DM(x) for x in g]),
        lambda f, g: (casadi.DM(f), casadi.DM(g)),
        lambda f, g: (complex(f), [g[0], np.array(g[1:])]),
        lambda f, g: (f, sparse.csr_array([g])),
        Measurement,
    ],
)
def test_it_takes_what_simulators_return(wrap):
    problem = Problem.from_simulator(lambda u: wrap(*bowl(u)), *BOX, START)
    np.testing.assert_allclose(problem.start_table, TABLE, atol=1e-5)


@pytest.mark.parametrize(
    "form",
    [lambda J: J, lambda J: J.tolist(), lambda J: (J[0], J[1:]), sparse.csr_array, casadi.DM],
)
def test_a_jacobian_spares_the_differences(form):
    fn = Counted(bowl)
    env = make_env(Problem.from_simulator(fn, *BOX, START, jacobian=lambda u: form(slopes(u))))
    assert env.unwrapped.problem.start_table.tolist() == TABLE
    env.reset(seed=0)
    assert env.step([0.2, 0.2])[-1]["calls"] == 3  # the start, the target, and its repeat


@pytest.mark.parametrize("n", [1, 2, 10])
def test_the_set_up_costs_at_most_eight_gradients(n):
    fn = Counted(lambda u: (u @ u, [u.sum() - 100]))
    problem = Problem.from_simulator(fn, [0] * n, [1] * n, [0.5] * n)
    assert problem.measure.total.calls == fn.calls <= 8 * n and problem.bounds is None


def path(problem, **options):
    return run(problem, "random", horizon=8, **options)["input"]


@pytest.mark.parametrize("stack", [list, np.column_stack])
def test_a_vectorized_simulator_takes_the_same_steps_in_fewer_runs(stack):
    def fn(U):
        objective, constraints = bowl(U.T)
        return objective, stack(constraints)

    many, plain = Counted(fn), Counted(bowl)
    together = Problem.from_simulator(many, *BOX, START, vectorized=True)
    assert np.array_equal(path(together), path(Problem.from_simulator(plain, *BOX, START)))
    assert many.calls < plain.calls == together.measure.total.calls


def test_workers_share_the_differences_and_change_nothing(tmp_path):
    def fn(u):
        (tmp_path / str(os.getpid())).touch()
        return bowl(u)

    shared = Problem.from_simulator(fn if sys.platform == "linux" else bowl, *BOX, START, workers=2)
    assert np.array_equal(path(shared), path(Problem.from_simulator(bowl, *BOX, START)))
    assert len(list(tmp_path.iterdir())) > 1 or sys.platform != "linux"


@pytest.mark.parametrize("start", [None, [2.0, 2.0]])
def test_it_finds_a_feasible_start_on_request(start):
    def fn(u):
        if abs(u[0]) < 0.1:
            raise RuntimeError("no steady state")
        return u[0], [np.sum((u - [1.5, -1]) ** 2) - 0.01]

    problem = Problem.from_simulator(fn, *BOX, start, find_start=True)
    assert fn(problem.start)[1][0] < 0


def test_it_names_the_constraints_that_it_could_not_meet():
    with pytest.raises(ValueError, match=r"not below zero: purity is 1\b"):
        Problem.from_simulator(
            lambda u: (0, [-1, 3 - u[0]]), *BOX, constraint_names=["heat", "purity"]
        )


@pytest.mark.parametrize(
    ("fn", "options", "error", "words"),
    [
        (lambda u: {}["feed"], {}, KeyError, "feed"),
        (lambda u: (np.nan, []), {}, PlantError, "finite numbers at the start"),
        (lambda u: (0.0, [1.0]), {}, ValueError, "g1.*find_start=True"),
        (lambda u: (0.0, [u[0] < 1]), {}, PlantError, "True or False"),
        (lambda u: {"cost": 1}, {}, PlantError, r"must return \(objective, constraints\)"),
        (lambda u: [1.0, -1.0, -1.0], {}, PlantError, "one number, then a list"),
        (bowl, {"jacobian": lambda u: np.ones((2, 2))}, PlantError, r"shape \(3, 2\)"),
        (bowl, {"jacobian": 3}, TypeError, "jacobian must be a function"),
        (bowl, {"workers": 0}, ValueError, "workers"),
        (bowl, {"prove": False}, TypeError, "no option 'prove'.*find_start"),
    ],
)
def test_a_mistake_is_named(fn, options, error, words):
    with pytest.raises(error, match=words):
        Problem.from_simulator(fn, *BOX, START, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"method": "certified"}, "needs bounds"), ({"noise": "1% of scale"}, "bounds='learn'")],
)
def test_no_other_assurance_is_taken_in_silence(options, words):
    with pytest.raises(ValueError, match=words):
        make_env(Problem.from_simulator(bowl, *BOX, START), **options)


def test_a_real_plant_is_never_rehearsed():
    real = Problem(Problem.from_simulator(bowl, *BOX, START).measure, *BOX, START, None)
    with pytest.raises(ValueError, match="only on a simulator"):
        make_env(real)
    with pytest.raises(ValueError, match="no bounds"):
        scfo_gym.check(real, simulator=True)


def test_a_profit_rises():
    def profit(u):
        return -bowl(u)[0], bowl(u)[1]

    problem = Problem.from_simulator(profit, *BOX, START, maximize=True, optimum=[0.5, 0.5])
    assert run(problem, "random", horizon=30).score()["final_objective"] == pytest.approx(
        -0.5, 0.02
    )


def test_scores_and_pictures_make_no_hidden_calls():
    fn = Counted(bowl)
    problem = Problem.from_simulator(fn, *BOX, START)
    before = fn.calls
    done = run(problem, "random", horizon=5, render_mode="rgb_array")
    score = done.score()
    assert (score["assurance"], score["final_gap"]) == ("rehearsed", None)
    assert score["calls"] == summarise([done])["calls"] == fn.calls - before
    env = make_env(problem, render_mode="rgb_array")
    env.reset(seed=0)
    env.step([1, 1])
    before = fn.calls
    assert env.render().std() > 0 and fn.calls == before


def test_a_survey_finds_the_optimum_past_a_hole():
    def fn(u):
        return bowl(u) if u[0] < 1 and u[1] > -1.5 else (np.nan, [0, 0])

    score = run(Problem.from_simulator(fn, *BOX, START, survey=True), "random", horizon=25).score()
    assert score["optimal_objective"] == pytest.approx(0.5) and score["final_gap"] < 0.01


def family():
    options = {"parameters": [1.0], "parameter_range": ([0.5], [1.5]), "optimum": best}
    return Problem.from_simulator(bowl, *BOX, START, **options)


def test_a_family_is_drawn_and_scored_by_each_plants_own_optimum():
    for seed in range(3):
        done = run(family(), "random", seed, randomize=True, horizon=30)
        p = done.about["parameters"]
        assert done.about["optimal_objective"] == bowl(best(p), p)[0]
        assert done.score()["final_gap"] < 0.01 and done.score()["violations"] == 0


def test_a_drawn_plant_gets_a_feasible_start_where_the_own_one_is_not():
    def fn(u, p):
        return u[1], [np.abs(u[0] - p[0]) - 0.1]

    problem = Problem.from_simulator(fn, *BOX, [0, 0], parameters=[0], parameter_range=([-1], [1]))
    env = make_env(problem, randomize=True)
    for seed in range(10):
        info = env.reset(seed=seed)[1]
        assert fn(info["input"], env.unwrapped.parameters)[1][0] < 0 and info["calls"] < 25


def test_a_batch_follows_single_environments():
    batch = SCFOVectorEnv(family(), 3, randomize=True)
    batch.reset(seed=5)
    env = make_env(family(), randomize=True)
    env.reset(seed=7)
    for action in np.random.default_rng(0).uniform(-1, 1, (6, 3, 2)):
        together, alone = batch.step(action)[-1], env.step(action[2])[-1]
        assert np.array_equal(together["input"][2], alone["input"])
        assert together["calls"][2] == alone["calls"]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_in_mid_episode_goes_on_alike(clone):
    env = make_env(Problem.from_simulator(bowl, *BOX, START, workers=2))
    env.reset(seed=0)
    env.step([1, -1])
    other = clone(env)
    first, second = env.step([-1, 1])[-1], other.step([-1, 1])[-1]
    assert np.array_equal(first["input"], second["input"]) and first["calls"] == second["calls"]
    env.close(), other.close()


@pytest.mark.filterwarnings("ignore:.*(unwrapped|spec)")
@pytest.mark.parametrize("gradients", [True, False])
def test_gymnasiums_checker_passes(gradients):
    env = make_env(family(), randomize=True, gradients=gradients)
    check_env(env, skip_render_check=True)
    assert env.reset(seed=0)[1].keys() == env.step([0, 0])[-1].keys()
    assert (env.assurance, env.shield.method) == ("rehearsed", "rehearsed")


def test_a_library_plant_can_be_rehearsed_too():
    assert gym.make("scfo_gym/SafeBenoit-v0", method="rehearsed").assurance == "rehearsed"
    score = run(plants.load("WilliamsOtto"), "random", method="rehearsed", horizon=25).score()
    assert score["final_gap"] < 0.01 and score["violations"] == 0 and score["calls"] > 25
