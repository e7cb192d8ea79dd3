"""The compiled step against CVXPY, and the check against a solver that lies."""

import cvxpy as cp
import numpy as np
import pytest
from trials import at_random, disc, disc_problem, generated, walk

from scfo_gym import Shield, plants
from scfo_gym.arrays import full
from scfo_gym.kernels import certificate, certified, newton, qcqp
from scfo_gym.kernels import state as st
from scfo_gym.problems.optimum import find_optimum


def by_cvxpy(problem, u, target, progress):
    seen, width = problem.measure(u), problem.upper - problem.lower
    d = cp.Variable(len(u))
    slopes = np.vstack([seen.gradient, seen.jacobian])
    rises = [
        slope @ d + 0.5 * cp.quad_form(d, cp.psd_wrap(Q))
        for slope, Q in zip(slopes, full(problem.bounds.curvature()), strict=True)
    ]
    safe = [u + d >= problem.lower, u + d <= problem.upper]
    safe += [g + rise <= 0.01 * g for g, rise in zip(seen.constraints, rises[1:], strict=True)]
    best = cp.Problem(cp.Minimize(rises[0]), safe).solve(cp.CLARABEL)
    distance = cp.sum_squares((u + d - target) / width)
    cp.Problem(cp.Minimize(distance), [*safe, rises[0] <= progress * best]).solve(cp.CLARABEL)
    return u + d.value


CASES = [generated(n, n, m, dense=dense) for n, m in [(1, 1), (3, 0), (8, 6)] for dense in (0, 1)]


@pytest.mark.parametrize("progress", [0.25, 0.9])
@pytest.mark.parametrize("problem", [plants.load("Obstacles"), *CASES], ids=repr)
def test_the_kernel_agrees_with_cvxpy(problem, progress):
    path = walk(problem, at_random(problem), 4, progress=progress)
    targets = at_random(problem)
    for u, decision in zip(path.inputs, path.decisions, strict=False):
        expected = by_cvxpy(problem, u, targets(u, None), progress)
        np.testing.assert_allclose(decision.input, expected, atol=3e-4)


@pytest.mark.parametrize(("n", "m"), [(40, 20), (150, 8)], ids=["dense", "low rank"])
def test_the_kernel_agrees_with_cvxpy_at_many_inputs(n, m):
    problem = plants.load("RandomQuadratic", n_inputs=n, n_constraints=m)
    u, target = problem.start, at_random(problem)(problem.start, None)
    decision = Shield(problem).step(u, problem.measure(u), target)
    np.testing.assert_allclose(decision.input, by_cvxpy(problem, u, target, 0.25), atol=3e-4)


@pytest.mark.parametrize("trap", ["duplicate", "parallel", "fixed", "tight", "edge"])
def test_the_low_rank_factors_stay_stable_up_to_a_degenerate_optimum(trap):
    problem = generated(0, 30, 4, "linear", dense=False, decades=6, traps=[trap])
    path = walk(problem, at_random(problem), 120)
    path.assert_safe()
    assert {decision.status for decision in path.decisions} == {"projected", "converged"}
    assert path.objectives[-1] - find_optimum(problem).objective < 1e-7 * problem.scales[0]


def test_dense_and_low_rank_shields_take_turns_in_one_process():
    problems = [plants.load("RandomQuadratic", n_inputs=n, n_constraints=2) for n in (4, 110)]
    assert [Shield(problem).workspace().newton.ndim for problem in problems] == [2, 3]
    for problem in 2 * problems:
        u, target = problem.start, at_random(problem)(problem.start, None)
        decision = Shield(problem).step(u, problem.measure(u), target)
        np.testing.assert_allclose(decision.input, by_cvxpy(problem, u, target, 0.25), atol=3e-4)


@pytest.fixture
def interpreted(monkeypatch):
    """Run the kernels as plain Python, so that a test can replace the solver."""
    for module in (certified, certificate, qcqp, newton):
        for name, value in list(vars(module).items()):
            if hasattr(value, "py_func"):
                monkeypatch.setattr(module, name, value.py_func)
    monkeypatch.setattr(
        "scfo_gym.shields.gradient.shield._certified_steps",
        dict.fromkeys((2, 3), certified.decide_alone),
    )
    return monkeypatch


@pytest.mark.parametrize("lie", [np.nan, np.inf, 0.9, -0.9, "random"])
@pytest.mark.parametrize("program", [0, 1], ids=["projection", "best step"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_lying_solver_breaks_no_promise(interpreted, program, lie):
    rng, honest = np.random.default_rng(0), certified.solve

    def lying(posed, first, *hints):
        if first != program:
            return honest(posed, first, *hints)
        posed.vectors[qcqp.X] = rng.uniform(-1, 1, 2) if lie == "random" else lie
        return True

    interpreted.setattr(certified, "solve", lying)
    problem = disc_problem()
    path = walk(problem, at_random(problem), 15)
    path.assert_safe()
    if program == 0:  # the best step stands in
        assert path.objectives[-1] < -1.39


def test_a_solver_that_fails_makes_the_shield_hold(interpreted):
    interpreted.setattr(certified, "solve", lambda *_: False)
    problem = disc_problem()
    shield = Shield(problem)
    decision = shield.step(problem.start, disc(problem.start), [2, 2])
    assert (decision.status, decision.input.tolist()) == ("held", problem.start.tolist())
    assert not shield.state.flags[0, st.SETTLED]
