"""Inputs that span decades, with no ``log`` given: scales, convergence, the optimum and the gap."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from scfo_agents import FixedTarget, run
from scfo_gym import Bounds, Measurement, Problem, plants
from scfo_gym.problems.optimum import find_optimum

SHAPES = {  # of a ratio r; each is least at r = 1, where it is 0
    "logarithm": lambda r: np.log(r) ** 2,
    "reciprocal": lambda r: 1 / r + r - 2,
    "inhibition": lambda r: 0.25 - r / (1 + r) ** 2,
    "root": lambda r: (np.sqrt(r) - 1) ** 2,
    "wall": lambda r: (r - 1) ** 2,
}
SPANS = [(1e-5, 1e-3, 1.0), (1e-9, 1e-5, 1.0), (10.0, 1e4, 1e9)]  # lower, best and upper


def dosing(shape, lower, best, upper):
    def fn(u):
        return SHAPES[shape](u[0] / best) + (u[1] - 0.7) ** 2, [u[1] + u[0] / upper - 0.95]

    return Problem.from_function(fn, [lower, 0], [upper, 1], [lower, 0.2])


@pytest.mark.parametrize("span", SPANS)
@pytest.mark.parametrize("shape", SHAPES)
def test_a_run_across_decades_ends_at_the_optimum(shape, span):
    problem = dosing(shape, *span)
    score = run(problem, horizon=60).score()
    gap = score["start_objective"]
    assert gap / 100 < problem.scales[0] < 100 * gap
    assert abs(score["optimal_objective"]) < 1e-6 * gap
    assert score["final_objective"] < 0.01 * gap and score["violations"] == 0


def test_decades_above_a_limit_of_zero():
    def fn(u):
        return np.log((u[0] + 1e-9) / 1e-6) ** 2, [np.log(u[0] + 1e-9) + 2]

    problem = Problem.from_function(fn, [0], [1], [0])
    assert (problem.scales < 1e3).all()
    assert find_optimum(problem).input[0] == pytest.approx(1e-6 - 1e-9, rel=1e-4)
    assert run(problem, horizon=60).score()["final_gap"] < 0.01


def logarithm(u):
    return Measurement(np.log(1e3 * u[0]) ** 2, [], 2 * np.log(1e3 * u) / u, np.zeros((0, 1)))


@pytest.mark.parametrize("start", [1e-6, 1e-5, 0.5])
def test_given_bounds_across_decades_give_a_scale_of_the_right_size(start):
    problem = Problem(logarithm, [1e-6], [1], [start], Bounds([], [1.6e13]), simulator=True)
    assert 10 < problem.scales[0] < 1000  # the objective lies between 0 and 48
    assert find_optimum(problem).input[0] == pytest.approx(1e-3, rel=1e-4)


def test_a_run_that_can_only_crawl_is_not_called_converged():
    def bowl(u):
        return Measurement((u[0] - 0.9) ** 2, [], 2 * (u - 0.9), np.zeros((0, 1)))

    for problem in (
        Problem(logarithm, [1e-6], [1], [1e-6], Bounds([], [1.6e13])),
        Problem(bowl, [-1], [1], [0.0], Bounds([], [2e5])),
    ):
        done = run(problem, horizon=30)
        assert "converged" not in done["status"] and (np.diff(done["objective"]) < 0).all()


@pytest.mark.parametrize("scales", [None, [1e11]])
def test_a_run_that_never_moves_keeps_its_whole_gap(scales):
    problem = Problem(
        logarithm, [1e-6], [1], [1e-6], Bounds([], [1.6e13]), simulator=True, scales=scales
    )
    score = run(problem, FixedTarget(problem, [1e-6]), shield=False, horizon=3).score()
    assert score["final_gap"] == pytest.approx(1) and score["experiments_to_1_percent"] is None
    assert score["optimal_objective"] == pytest.approx(0, abs=1e-6)


def test_a_straight_function_of_such_an_input_keeps_its_tangents_scale():
    problem = Problem.from_function(lambda u: (-3 * u[0], [u[0] - 0.1]), [1e-8], [1], [1e-8])
    np.testing.assert_allclose(problem.scales, [1.5, 0.5], rtol=1e-6)


def test_the_librarys_scales_are_those_that_saved_agents_rely_on():
    scales = {"Benoit": 3.30203125, "CSTR": 43.22753452, "SemiBatch": 0.37661119}
    scales |= {"WilliamsOtto": 288.619024, "GasLift": 0.49906745, "Corner": 1.3055625}
    for name, scale in scales.items():
        assert plants.load(name).scales[0] == pytest.approx(scale, rel=1e-6)


@pytest.mark.parametrize(
    ("rule", "best"),
    [
        (LinearConstraint([1, 1, 1], 1, 1), [0.5, 0.3, 0.2]),
        (LinearConstraint([1, 1, 1], -np.inf, 1.3), [0.6, 0.4, 0.3]),
        (
            LinearConstraint([[1, -1, 0], [0, 0, 1]], [-np.inf, 0.1], [0.1, 0.35]),
            [0.75, 0.65, 0.35],
        ),
    ],
)
@pytest.mark.parametrize("log", [None, [True, False, True]])
def test_the_optimum_meets_the_linear_rules(rule, best, log):
    def fn(u):
        return np.sum((u - [0.8, 0.6, 0.5]) ** 2), []

    problem = Problem.from_function(fn, [0.01] * 3, [1] * 3, [0.3, 0.4, 0.3], linear=rule, log=log)
    found = find_optimum(problem).input
    np.testing.assert_allclose(found, best, atol=1e-6)
    assert problem.space.admits(found)
