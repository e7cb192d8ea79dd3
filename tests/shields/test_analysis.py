import numpy as np
import pytest
from trials import at_random, disc, walk

from scfo_gym import Measurement, analysis, plants


def test_the_kkt_error_vanishes_just_at_kkt_points():
    problem = plants.load("Obstacles")

    def error(u):
        return analysis.kkt_error(u, problem.measure(u), problem.lower, problem.upper)

    assert error([0.353449, 0.323424]) < 1e-10
    assert error([-0.089443, 0.105279]) < 1e-10
    assert error(problem.start) > 0.01


def test_the_kkt_error_by_hand():
    # (−1 + ζ)² + (ζ · 2)² is least at ζ = 1/5, where it is 4/5; at the limit it is zero.
    seen = Measurement(0.0, [], [-1.0])
    assert analysis.kkt_error([1], seen, [-1e6], [3]) == pytest.approx(0.8)
    assert analysis.kkt_error([3], seen, [0], [3]) == pytest.approx(0)
    u = np.sqrt([0.5, 0.5])
    assert analysis.kkt_error(u, disc(u), [-2, -2], [2, 2]) < 1e-20


def test_the_quadratic_bound_dominates_every_hessian_within_the_bounds():
    rng = np.random.default_rng(0)
    for _ in range(200):
        most = rng.random((4, 4))
        hessian = most * rng.choice([-1, 1], (4, 4))
        gap = np.diag(analysis.quadratic_bound(most)) - (hessian + hessian.T) / 2
        assert np.linalg.eigvalsh(gap)[0] > -1e-12


def test_the_least_gain_is_theorem_3s_and_holds_in_a_run():
    problem = plants.load("Parabolas")
    bounds, box = problem.bounds, (problem.lower, problem.upper)
    known = problem.measure(problem.start).constraints, bounds.lipschitz
    floor = analysis.least_gain(*known, bounds.constraint_curvature, *box, 0.02, 0.1, 1 / 1.1)
    assert floor == pytest.approx((1 - 1 / 1.1) * (2 * 0.1 / 4) * 0.1 * 1.1 / (2.75 + 1.1 * 0.8))
    path = walk(problem, lambda u, seen: [-0.2, 0.7], 300, method="feasible")
    assert min(decision.gain for decision in path.decisions) > floor


def test_the_least_decrease_and_the_iteration_bound():
    box = [-0.5, 0], [0.5, 0.8]
    decrease = 0.01 * 0.1 - 0.01**2 / 2 * (2 + 2 * 0.64)
    assert analysis.least_decrease(0.01, 0.1, [2, 2], *box) == pytest.approx(decrease)
    assert analysis.iteration_bound(1.1, 0.01, 0.1, [2, 2], *box) == pytest.approx(1.1 / decrease)
    with pytest.raises(ValueError, match="no decrease"):
        analysis.least_decrease(0.5, 0.1, [2, 2], *box)


def test_the_least_decrease_holds_in_a_run():
    problem = plants.load("Obstacles")
    path = walk(problem, at_random(problem), 100, method="paper")
    checked = 0
    for k, decision in enumerate(path.decisions):
        u = path.inputs[k]
        delta = -problem.measure(u).gradient @ (decision.projected - u)
        gain = min(decision.gain, delta / 4)
        least = analysis.least_decrease(gain, delta, [2, 2], problem.lower, problem.upper)
        if decision.gain + gain <= delta / np.sum((decision.projected - u) ** 2):  # its premise
            assert path.objectives[k] - path.objectives[k + 1] >= least
            checked += 1
    assert checked > 50


@pytest.mark.parametrize(
    ("rows", "spanned"),
    [
        ([], False),
        ([[1, 0]], False),
        ([[0, 0]], True),
        ([[1, 0], [0, 1], [1, 1]], False),
        ([[1, 2], [-2, -4]], True),
        ([[1, 0], [0, 1], [-1, -1]], True),
        ([[1, 1e-3], [-1, 1e-3]], False),
        ([[1e6, 1e-6], [-1e-3, 1e-15]], False),
    ],
)
def test_negative_spanning(rows, spanned):
    assert analysis.negatively_spanned(rows) is spanned


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="square"):
        analysis.quadratic_bound([[1, 2]])
    with pytest.raises(ValueError, match=r"start_constraints\[0\]"):
        analysis.least_gain([0.1], [[1]], [[1]], [0], [1], 0.1, 0.1, 0.5)
    with pytest.raises(ValueError, match="one gradient a row"):
        analysis.negatively_spanned([1, 2])
