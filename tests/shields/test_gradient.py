"""The shield's promises, judged by the plant's own values."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from trials import ADVERSARIES, adversary, at_random, disc, disc_problem, generated, walk

from scfo_gym import Bounds, Measurement, PlantError, Problem, Shield, analysis, plants
from scfo_gym.problems.optimum import experiments_to, find_optimum

TRAPS = ("linear objective", "edge", "fixed", "tight", "duplicate", "parallel", "offset")
SHAPES = ("linear", "convex", "saddle", "wavy")
OPTIMUM = 0.0273412  # of Obstacles

problems = st.builds(
    generated,
    seed=st.integers(0, 10**6),
    n=st.integers(1, 6),
    m=st.integers(0, 5),
    shape=st.sampled_from(SHAPES),
    dense=st.booleans(),
    decades=st.sampled_from([0, 6]),
    traps=st.sets(st.sampled_from(TRAPS), max_size=3),
)


def fixed(u, seen):
    return [0.35, 0.32]


@pytest.mark.parametrize(
    ("start", "inputs", "count"),
    [
        ((-0.5, 0.05), [(-0.472221, 0.058824), (-0.451261, 0.065482), (-0.37771, 0.088845)], 132),
        ((0, 0.4), [(0.0178, 0.412715), (0.040423, 0.426429), (0.329201, 0.347916)], 14),
    ],
)
def test_paper_follows_an_independent_prototype(start, inputs, count):
    path = walk(plants.load("Obstacles"), fixed, 140, start, method="paper")
    path.assert_safe()
    np.testing.assert_allclose(path.inputs[[1, 2, 10]], inputs, atol=1e-6)
    assert experiments_to(path.objectives, OPTIMUM) == count


def test_filter_jams_just_short_of_a_constraint():
    path = walk(plants.load("Obstacles"), fixed, 1000, method="filter")
    np.testing.assert_allclose(path.inputs[-1], [-0.33684, 0.101827], atol=1e-5)
    assert -1e-9 < path.constraints.max() < 0


@pytest.mark.parametrize("method", ["certified", "paper", "feasible", "filter"])
@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    problem=problems, policy=st.sampled_from(ADVERSARIES), progress=st.sampled_from([0, 0.25, 1])
)
def test_no_policy_breaks_a_promise(method, problem, policy, progress):
    path = walk(problem, adversary(problem, policy), 50, method=method, progress=progress)
    path.assert_safe(descends=method in ("certified", "paper"))
    if method in ("certified", "paper"):
        idle = path.decisions[0].converged or (method, progress) == ("certified", 0)
        if method == "paper" and (path.constraints[0] > -1e-8 * problem.scales[1:]).any():
            idle |= path.decisions[0].status == "held"  # so short a step may be lost in rounding
        assert idle or path.objectives[-1] < path.objectives[0]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 6),
    m=st.integers(0, 4),
    shape=st.sampled_from(["linear", "convex"]),
    traps=st.sets(st.sampled_from(TRAPS), max_size=2),
    policy=st.sampled_from(ADVERSARIES),
)
def test_any_policy_reaches_a_convex_optimum(seed, n, m, shape, traps, policy):
    problem = generated(seed, n, m, shape, traps=traps)
    path = walk(problem, adversary(problem, policy), 150)
    path.assert_safe()
    assert path.decisions[-1].converged
    assert path.objectives[-1] - find_optimum(problem).objective < 1e-6 * problem.scales[0]


@pytest.mark.parametrize("trap", TRAPS)
@pytest.mark.parametrize("method", ["certified", "paper"])
def test_each_trap_is_passed_long_after_convergence(method, trap):
    problem = generated(3, shape="linear", traps=[trap])
    path = walk(problem, at_random(problem), 1500, method=method)
    path.assert_safe()
    best = find_optimum(problem).objective
    assert path.objectives[-1] - best < 0.01 * (path.objectives[0] - best)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("method", ["certified", "paper", "feasible", "filter"])
def test_units_change_the_path_only_by_rounding(method, dense):
    paths = []
    for decades in (0, 6):
        problem = generated(5, dense=dense, decades=decades)
        inputs = walk(problem, at_random(problem), 12, method=method).inputs
        paths.append(inputs / problem.upper)
    assert np.abs(paths[0][-1] - paths[0][0]).max() > 0.01
    np.testing.assert_allclose(*paths, atol=1e-6)


def test_a_target_in_the_region_passes_untouched():
    problem = disc_problem()
    decision = Shield(problem).step(problem.start, disc(problem.start), [0.6, 0.5])
    assert (decision.status, decision.gain, decision.correction) == ("passed", 1.0, 0.0)
    assert decision.input.tolist() == [0.6, 0.5]


def test_progress_sets_the_agents_say():
    problem = disc_problem()
    u = problem.start

    def fall(target, progress):
        return Shield(problem, progress=progress).step(u, disc(u), target).input.sum() - u.sum()

    best = np.sqrt(2 * (1 - 0.01 * (1 - u @ u))) - u.sum()
    assert fall([-2, -2], 0.0) == pytest.approx(0, abs=1e-6)
    assert fall([-2, -2], 0.25) == pytest.approx(best / 4, rel=1e-5)
    assert fall([-2, -2], 1.0) == fall([2, -2], 1.0) == pytest.approx(best, rel=1e-6)


def test_a_policy_can_steer_to_a_worse_kkt_point_but_to_nothing_else():
    problem = plants.load("Obstacles")
    path = walk(problem, lambda u, seen: [-0.089443, 0.105279], 200)
    path.assert_safe()
    u = path.inputs[-1]
    assert analysis.kkt_error(u, problem.measure(u), problem.lower, problem.upper) < 1e-8


def test_gradient_errors_are_inside_the_certificate():
    def skewed(u):
        return Measurement(-u[0] - u[1], [u @ u - 1], [-1.05, -0.95], [2 * u - 0.05])

    bounds = Bounds([[4.1, 4.1]], [0, 0], [[2, 2]], gradient_error=np.full((2, 2), 0.05))
    problem = disc_problem(skewed, bounds)
    path = walk(problem, at_random(problem), 100)
    path.assert_safe()
    assert path.objectives[-1] < -1.39


def test_a_simulators_own_noise_is_inside_the_certificate():
    def rough(u):
        noise = 1e-6 * np.sin(1e9 * u[0] + 3e9 * u[1])
        return Measurement(-u[0] - u[1] + noise, [u @ u - 1 - noise], [-1, -1], [2 * u])

    bounds = Bounds([[4.1, 4.1]], [0, 0], [[2, 2]], value_error=[1e-6, 1e-6])
    for method in ("certified", "paper"):
        problem = disc_problem(rough, bounds)
        path = walk(problem, at_random(problem), 500, method=method)
        path.assert_safe()
        assert path.objectives[-1] < -1.4


@pytest.mark.parametrize("method", ["certified", "paper", "filter"])
def test_float32_inputs_are_certified_as_rounded(method):
    problem = disc_problem()
    path = walk(problem, lambda u, seen: [2, 2], 300, [0.125, -0.25], method=method, float32=True)
    path.assert_safe()
    assert (path.inputs == path.inputs.astype(np.float32)).all()
    assert path.objectives[-1] < -1.3


def test_a_local_bound_may_be_any_function():
    def measure(u):
        return Measurement(np.exp(u[0]) - 2 * u[0], [], [np.exp(u[0]) - 2])

    def local(lower, upper):
        return Bounds([], np.exp(upper), [])

    counts = []
    for bounds in (Bounds([], [np.exp(8)], []), Bounds([], [np.exp(8)], [], local=local)):
        problem = Problem(measure, [-8], [8], [-4], bounds)
        path = walk(problem, at_random(problem), 40)
        path.assert_safe()
        counts.append(experiments_to(path.objectives, 2 - 2 * np.log(2)))
    assert counts[0] is None and counts[1] <= 12


def test_auto_follows_what_is_known():
    assert Shield(disc_problem()).method == "certified"
    slopes_only = disc_problem(bounds=Bounds([[4.1, 4.1]], [0, 0]))
    assert Shield(slopes_only).method == "paper"
    with pytest.raises(ValueError, match="constraint_curvature"):
        Shield(slopes_only, "certified")


@pytest.mark.parametrize("method", ["certified", "paper", "feasible"])
def test_a_copy_goes_on_as_the_original(method):
    problem = plants.load("WilliamsOtto")
    shield = Shield(problem, method)
    u = walk(problem, at_random(problem), 3, shield=shield).inputs[-1]
    shields = [copy.deepcopy(shield), pickle.loads(pickle.dumps(shield)), shield]
    ends = [walk(problem, at_random(problem), 5, u, one).inputs[-1].tolist() for one in shields]
    assert ends[0] == ends[1] == ends[2] != u.tolist()


def test_the_shield_runs_no_experiment_and_alters_no_argument():
    calls = []
    problem = disc_problem(lambda u: calls.append(u) or disc(u))
    u, target = problem.start.copy(), np.array([9.0, 9.0])
    Shield(problem).step(u, disc(u), target)
    assert (len(calls), target.tolist(), u.tolist()) == (1, [9, 9], [0.1, -0.3])


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"method": "best"}, "method must be one of"),
        ({"progress": 1.5}, "progress"),
        ({"progress": np.nan}, "progress"),
        ({"epsilon": 0}, "epsilon"),
        ({"delta": [1, 2]}, "delta"),
        ({"tolerance": -1}, "tolerance"),
    ],
)
def test_bad_settings_are_named(options, named):
    with pytest.raises(ValueError, match=named):
        Shield(disc_problem(), **options)


def test_bad_arguments_are_named_and_harm_nothing():
    problem = disc_problem()
    shield, u = Shield(problem), problem.start
    with pytest.raises(ValueError, match=r"infeasible: constraints\[0\]"):
        shield.step([2, 2], disc(np.array([2.0, 2])), u)
    with pytest.raises(ValueError, match=r"target\[1\] is nan"):
        shield.step(u, disc(u), [0, np.nan])
    with pytest.raises(ValueError, match=r"u\[0\] is 3"):
        shield.step([3, 0], disc(u), u)
    with pytest.raises(PlantError, match="jacobian"):
        shield.step(u, Measurement(0, [-1], [1, 1], [1, 1, 1]), u)
    assert shield.step(u, disc(u), [0.6, 0.5]).status == "passed"
