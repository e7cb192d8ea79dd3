"""The paper's projection, against the same thing written plainly."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog
from trials import at_random, generated, walk

from scfo_gym import Shield, plants
from scfo_gym.shields.gradient import dual


def plain_projection(problem, u, target):
    """Halve from 1 until an LP finds the conditions feasible, then project."""
    seen, level = problem.measure(u), 1.0
    limits = np.column_stack([problem.lower - u, problem.upper - u])
    while True:
        active = np.append(True, seen.constraints >= -level * problem.scales[1:])
        rows = np.vstack([seen.gradient, seen.jacobian])[active]
        most = -level * problem.scales[active]
        if linprog(0 * u, rows, most, bounds=limits).success:
            break
        level /= 2
    d = cp.Variable(len(u))
    distance = cp.sum_squares((u + d - target) / problem.input_scales)
    conditions = [rows @ d <= most, d >= limits[:, 0], d <= limits[:, 1]]
    cp.Problem(cp.Minimize(distance), conditions).solve(cp.CLARABEL, tol_gap_abs=1e-12)
    return u + d.value


@pytest.mark.parametrize("problem", [plants.load("Obstacles"), generated(1, 4, 3)], ids=repr)
def test_the_warm_search_finds_what_halving_from_one_does(problem):
    path = walk(problem, at_random(problem), 40, method="paper")
    targets = at_random(problem)
    for u, decision in zip(path.inputs, path.decisions, strict=False):
        expected = plain_projection(problem, u, targets(u, None))
        np.testing.assert_allclose(decision.projected, expected, atol=2e-5)
        np.testing.assert_allclose(decision.input, u + decision.gain * (decision.projected - u))


def test_tiny_deltas_are_really_met():
    problem = plants.load("Parabolas")
    path = walk(problem, at_random(problem), 600, method="paper")
    path.assert_safe()
    assert path.decisions[-1].converged
    np.testing.assert_allclose(path.inputs[-1], [0.047723, 0.721584], atol=2e-6)
    for u, decision in zip(path.inputs, path.decisions, strict=False):
        assert decision.converged or problem.measure(u).gradient @ (decision.projected - u) < 0


@pytest.mark.parametrize("seed", range(3))
def test_newtons_method_on_the_multipliers_takes_the_active_set_solvers_steps(seed, monkeypatch):
    problem = plants.load("RandomQuadratic", n_inputs=70, n_constraints=30, plant_seed=seed)
    rng, u = np.random.default_rng(seed), problem.start
    quick, plain = Shield(problem, "paper"), Shield(problem, "paper")
    for _ in range(60):
        question = u, problem.measure(u), rng.uniform(-1, 1, 70)
        u = quick.step(*question).input
        with monkeypatch.context() as patched:
            patched.setattr("scfo_gym.shields.gradient.projection.MANY", 1000)
            assert u == pytest.approx(plain.step(*question).input, abs=1e-8)
    assert problem.measure(u).objective < problem.start_table[0, 0] - 1


@pytest.mark.parametrize("seed", range(40))
def test_the_multipliers_refuse_only_what_a_linear_program_refuses(seed):
    rng = np.random.default_rng(seed)
    A, box = rng.normal(size=(6, 12)), np.array([[-1.0], [1.0]]) * rng.uniform(size=(2, 12))
    A[-1] = A[0] * (-1) ** seed if seed % 4 < 2 else A[-1]  # rows that repeat or oppose each other
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    b = -rng.uniform(size=6) * rng.choice([0.2, 1.0])
    found = dual.project(rng.normal(size=12), box, A, b)
    possible = linprog(np.zeros(12), A, b, bounds=box.T).success
    if found is True:  # it cannot tell, and leaves the answer to the other solver
        assert seed % 4 < 2
    else:
        assert (found is not False) == possible
        assert found is False or (A @ found <= b + 1e-10).all()
