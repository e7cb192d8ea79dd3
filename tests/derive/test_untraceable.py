"""Functions that can only be evaluated."""

import math
from pathlib import Path

import numpy as np
import pytest
from derive.samples import assert_safe, shielded
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import scfo_gym
from scfo_gym import EstimatedBoundsWarning, NotSmooth, PlantError, Problem, check, make_env
from scfo_gym.problems.optimum import find_optimum

pytestmark = pytest.mark.filterwarnings("ignore::scfo_gym.EstimatedBoundsWarning")

SQUARE = [-1, -1], [1, 1], [-0.5, -0.6]
TANK = [0.5, 0.1], [3, 3], [2, 0.5]


def with_math(u):
    return math.exp(u[0]) + (u[1] - 1) ** 2, [u[0] ** 2 + u[1] ** 2 - 0.9]


def with_fsolve(u):
    x = fsolve(lambda x: x**3 + u[0] * x - u[1], 1.0)[0]
    return (x - 1.2) ** 2 + 0.1 * u[0], [x * u[1] - 1.5]


def with_loose_root(u):
    return -brentq(lambda x: x**3 + u[0] * x - u[1], 0, 5, xtol=1e-5), [u[1] ** 2 - u[0] - 1]


def with_solve_ivp(u):
    def rates(_, c):
        return [-u[0] * c[0], u[0] * c[0] - 0.3 * u[0] ** 2 * c[1]]

    a, b = solve_ivp(rates, (0, 2), [1, 0]).y[:, -1]
    return -b, [1 - a - b - 0.15]


def with_branch(u):
    bowl = u[0] ** 2 if u[0] > 0 else 3 * u[0] ** 2
    return bowl + (u[1] - 1) ** 2, [u[1] + max(u[0], 0) ** 2 - 0.5]


def with_float_array(u):
    g = np.linspace(0, 0, 2)
    g[0] = u[0] - 0.5
    return -u[0] + u[1] ** 2, g - [0, 1]


def with_small_jump(u):
    return -u[0] + u[1] ** 2, [u[0] - 0.5 + 1e-4 * (u[0] > 0.49995)]


def in_float32(u):
    x, y = np.float32(u)
    return (x - 1) ** 2 + y**2, [x - np.float32(0.5)]


@pytest.mark.parametrize(
    ("fn", "box", "best"),
    [
        (with_math, SQUARE, None),
        (with_fsolve, TANK, None),
        (with_loose_root, TANK, -0.91539),
        (with_solve_ivp, ([0.2], [2], [0.3]), None),
        (with_branch, SQUARE, 0.25),
        (with_float_array, SQUARE, -0.5),
        (with_small_jump, SQUARE, -0.5),
        (in_float32, SQUARE, 0.25),
    ],
)
def test_it_is_estimated_with_a_warning_and_improved_safely(fn, box, best, capfd):
    seen = []

    def watched(u):
        seen.extend([u.copy()] if u.dtype == float else [])
        return fn(u)

    with pytest.warns(EstimatedBoundsWarning) as warned:
        problem = Problem.from_function(watched, *box)
    assert "whole box" in str(warned[0].message)
    assert "at test_untraceable.py line" in str(warned[0].message)
    assert warned[0].filename == __file__
    assert "Error" not in capfd.readouterr().err
    assert problem.bounds.origin == "estimated"
    assert problem.bounds.gradient_error.all()
    objectives = assert_safe(fn, shielded(problem, 80))
    assert (np.min(seen, axis=0) >= box[0]).all() and (np.max(seen, axis=0) <= box[1]).all()
    best = find_optimum(problem).objective if best is None else best
    assert objectives[-1] - best < 0.01 * (objectives[0] - best)


def test_the_line_is_named_in_a_folder_whose_name_begins_like_the_packages():
    file = f"{Path(scfo_gym.__file__).parent}_work/mine.py"
    fn = eval(compile("lambda u: float(u[0])", file, "eval"))
    with pytest.warns(EstimatedBoundsWarning, match=r"at mine\.py line 1"):
        Problem.from_function(fn, [0], [1], [0.5], local=False)


def test_the_gradients_lie_within_their_stated_error():
    problem = Problem.from_function(with_math, *SQUARE)
    for u in [*np.random.default_rng(0).uniform(-1, 1, (50, 2)), np.ones(2), -np.ones(2)]:
        exact = [[np.exp(u[0]), 2 * u[1] - 2], 2 * u]
        assert (np.abs(problem.evaluate(u)[:, 1:] - exact) <= problem.bounds.gradient_error).all()
    assert problem.bounds.gradient_error.max() < 1e-3
    assert check(problem, samples=40).passed


def falls_back(u):
    try:
        return math.exp(u[0]) + u[1] ** 2
    except Exception:
        return 1.0 + u[1] ** 2


def looks_at_types(u):
    return np.exp(30 * u[1]) * 1e-13 + (u[0] ** 2 if isinstance(u[0], float) else u[0] ** 2 + 1e-10)


def draws(u, rng=np.random.default_rng(0)):  # noqa: B008
    return u @ u + 1e-11 * rng.normal()


@pytest.mark.parametrize("fn", [falls_back, looks_at_types, draws])
def test_a_function_that_acts_otherwise_on_symbols_is_not_traced(fn):
    problem = Problem.from_function(fn, *SQUARE, local=False)
    assert problem.traced is None
    assert problem.bounds.origin == "estimated"


@pytest.mark.parametrize(
    ("fn", "truth"),
    [
        (lambda u: -math.log(u[0] + 1.0002) + u[1], 0.0002**-2),
        (lambda u: math.sqrt((u[0] - 0.3 * u[1] - 0.123) ** 2 + 1e-7), 1e-7**-0.5),
        (lambda u: math.tanh(500 * (u[0] - 0.3 * u[1] - 0.123)), 0.7698 * 500**2),
    ],
)
def test_a_narrow_smooth_feature_is_covered(fn, truth):
    problem = Problem.from_function(fn, *SQUARE)
    assert truth < problem.bounds.objective_curvature[0, 0] < 10 * truth
    assert check(problem, samples=40).passed


@pytest.mark.parametrize(
    ("fn", "what", "where"),
    [
        (lambda u: math.fabs(u[0] - 0.3) + u[1] ** 2, "a kink in objective", 0.3),
        (lambda u: (u[1], [np.maximum(u[0], 0.2) - 0.5]), "a kink in g1", 0.2),
        (lambda u: math.hypot(u[0] - 0.31, u[1] + 0.17), "a kink", 0.31),
        (lambda u: u[1] + (u[0] > 0.2), "a jump", 0.2),
        (lambda u: u[1] + (u[0] > -1), "a jump", -1),
        (lambda u: 1 / float(u[0] - 0.3), "a pole", 0.3),
        (lambda u: 1 / math.hypot(u[0] - 0.31, u[1] + 0.5 * u[0]), "a pole", 0.31),
        (lambda u: math.sqrt(u[0] + 1) + u[1], "an infinite slope", -1),
    ],
)
def test_a_kink_or_pole_is_named_with_its_place(fn, what, where):
    with pytest.raises(NotSmooth, match=what) as caught:
        Problem.from_function(fn, *SQUARE)
    assert caught.value.where[0] == pytest.approx(where, abs=1e-4)


def test_a_small_kink_is_named_and_crossed_safely():
    def fn(u):
        return -u[0] + u[1] ** 2, [u[0] - 0.5 + 0.01 * math.fabs(u[0] - 0.4)]

    with pytest.warns(EstimatedBoundsWarning, match=r"small kink near u = \[0\.(4|39999)"):
        problem = Problem.from_function(fn, *SQUARE)
    inputs = shielded(problem, 60)
    assert_safe(fn, inputs)
    assert inputs[-1, 0] > 0.49


@pytest.mark.parametrize(
    ("fn", "words"),
    [
        (lambda u: math.log(u[0] + 0.9), r"fails \(ValueError.* at u = \[-1.0"),
        (lambda u: (u[0], [-1] if u[0] < 0 else [-1, -1]), "returns 2 constraints"),
    ],
)
def test_a_failure_in_the_box_is_named(fn, words):
    with pytest.raises(PlantError, match=words):
        Problem.from_function(fn, *SQUARE)


def test_estimates_too_wide_to_move_on_are_named():
    with pytest.warns(EstimatedBoundsWarning, match="error of g1 exceeds its slack.*narrow"):
        Problem.from_function(lambda u: (-u[0], [math.exp(u[0]) - 9]), [0], [100], [1])


def test_a_fixed_input_and_a_family():
    def fn(u, p):
        return math.exp(p[0] * u[0] * u[1]) + u[2] ** 2 + u[3], [-u[0] - p[1]]

    ranged = {"parameters": [1, 0.5], "parameter_range": ([0.5, 0.2], [1.2, 0.6])}
    problem = Problem.from_function(fn, [-1, 1, -1, 0], [1, 1, 1, 0], [0.5, 1, 0.5, 0], **ranged)
    env = make_env(problem, randomize=True, strict=True)
    inputs = [env.reset(seed=0)[1]["input"]]
    env.action_space.seed(0)
    inputs += [env.step(env.action_space.sample())[-1]["input"] for _ in range(60)]
    drawn = env.unwrapped.parameters
    assert_safe(lambda u: fn(u, drawn), inputs)
    assert inputs[-1] == pytest.approx([-drawn[1], 1, 0, 0], abs=0.01)


def with_a_ridge(u):
    x, y, z = u
    ridge = math.atan((math.sin(3 * (z + 0.06)) - (x + 0.12) * (z - 0.34)) / 0.3)
    return -z - 0.3 * x + 0.1 * y**2, [ridge + 0.7]


def with_a_twisted_step(u):
    return -u[0], [math.tanh(4 * (u[0] + u[1] * u[2])) - 0.5]


@pytest.mark.parametrize("fn", [with_a_ridge, with_a_twisted_step])
def test_features_finer_than_the_grid_widen_the_estimate(fn):
    problem = Problem.from_function(fn, [-1] * 3, [1] * 3, [-0.3, 0, -0.6])
    assert check(problem).faults == []
    env = make_env(problem, start="random", strict=True)
    for seed in range(30):
        first = env.reset(seed=seed)[1]
        env.action_space.seed(seed)
        seen = [fn(env.step(env.action_space.sample())[-1]["input"]) for _ in range(15)]
        assert max(g for _, (g,) in seen) <= 0 and seen[-1][0] < first["objective"]


def test_constraints_in_a_dict_are_named():
    with pytest.raises(ValueError, match="constraints as a list"):
        Problem.from_function(lambda u: (-u[0], {"T": u[0] - 1}), [0], [2], [0.1])
