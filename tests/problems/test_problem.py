"""What a user gives: problems, bounds and measurements."""

import numpy as np
import pytest
from trials import DISC_BOUNDS, Faulty, disc, disc_problem, generated

from scfo_gym import Bounds, Family, Measurement, PlantError, Problem

GOOD = {"measure": disc, "lower": [-2, -2], "upper": [2, 2], "start": [0, 0], "bounds": DISC_BOUNDS}
SLOPES = {"lipschitz": [[1, 1]], "objective_curvature": [1, 1]}


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"start": [1, 1]}, r"infeasible: constraints\[0\] \(g1\) is 1"),
        ({"start": [1, 0]}, "must be below zero"),
        ({"start": [0, 3]}, r"start\[1\] is 3"),
        ({"start": [0]}, r"start must have shape \(2,\)"),
        ({"start": ["0", "0"]}, "start must be real numbers"),
        ({"lower": [3, -2]}, r"lower\[0\] is 3"),
        ({"lower": []}, "lower must list"),
        ({"upper": [2, np.inf]}, r"upper\[1\] is inf"),
        ({"bounds": Bounds([[1]], [1])}, "for 1 inputs"),
        ({"bounds": Bounds([], [1, 1])}, "measured constraints"),
        ({"bounds": [1, 1]}, "bounds must be a Bounds"),
        ({"scales": [1, 0]}, r"scales\[1\] is 0"),
        ({"names": "ab"}, "names must be a list of 2"),
        ({"model": 3}, "model must be"),
        ({"measure": None}, "measure must be a function"),
        ({"measure": lambda u: (0, [-1])}, "from_function"),
    ],
)
def test_a_bad_problem_is_named(change, named):
    with pytest.raises((ValueError, TypeError), match=named):
        Problem(**GOOD | change)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"lipschitz": [[1, -1]]}, r"lipschitz\[0, 1\] is -1"),
        ({"lipschitz": [[np.nan, 1]]}, r"lipschitz\[0, 0\] is nan"),
        ({"lipschitz": [1, 1]}, r"lipschitz must have shape \(m, 2\)"),
        ({"lipschitz": [[1, 1], [1]]}, "lipschitz must be real numbers in a regular array"),
        ({"objective_curvature": [1, -1]}, r"objective_curvature\[1\] is -1"),
        ({"objective_curvature": [1, np.inf]}, r"objective_curvature\[1\] is inf"),
        ({"objective_curvature": 2}, "objective_curvature must have shape"),
        ({"objective_curvature": [[1, 2], [2, 1]]}, "negative eigenvalue"),
        ({"objective_curvature": [[1e12, 2], [2, 1e-12]]}, "negative eigenvalue"),
        ({"objective_curvature": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"constraint_curvature": [1, 1]}, "constraint_curvature must have shape"),
        ({"constraint_curvature": [[[0, 1], [1, 0]]]}, r"constraint_curvature\[0\] has a negative"),
        ({"value_error": [0, -1]}, r"value_error\[1\]"),
        ({"slope_range": [np.ones((2, 2)), np.zeros((2, 2))]}, "exceeds its upper end"),
        ({"origin": "guessed"}, "origin"),
        ({"local": print}, "need constraint_curvature"),
    ],
)
def test_a_bad_bound_is_named(change, named):
    with pytest.raises(ValueError, match=named):
        Bounds(**SLOPES | change)


def test_a_problem_past_the_size_limits_is_refused():
    with pytest.raises(ValueError, match="limit of 2000 inputs"):
        Bounds([], np.ones(2001))
    with pytest.raises(ValueError, match="give diagonals"):
        Bounds(np.ones((60, 1000)), np.eye(1000))


@pytest.mark.parametrize(
    ("measurement", "named"),
    [
        (Measurement(np.nan, [-1], [1, 1], [[1, 1]]), "objective is nan"),
        (Measurement(0, [-1], [1], [[1, 1]]), r"gradient must have shape \(2,\)"),
        (Measurement(0, [-1], [1, 1]), "jacobian"),
        (Measurement(0, [-1], [1, 1], [[1, np.inf]]), r"jacobian\[0, 1\] is inf"),
        (Measurement(1j, [-1], [1, 1], [[1, 1]]), "objective must be real"),
    ],
)
def test_a_bad_measurement_is_named(measurement, named):
    with pytest.raises(PlantError, match=named):
        disc_problem(lambda u: measurement)


def test_scales_cost_no_experiment_beyond_the_start():
    plant = Faulty()
    assert (disc_problem(plant).scales > 0).all()
    assert plant.calls == 1


def test_scales_follow_the_units():
    plain, spread = generated(2), generated(2, decades=6)
    np.testing.assert_allclose(spread.scales, plain.scales * spread.measure.size, rtol=1e-9)


def test_the_users_arrays_are_neither_kept_nor_changed():
    def spoils(u):
        seen = disc(u.copy())
        u[:] = 9
        return seen

    start, lipschitz = np.zeros(2), np.full((1, 2), 4.1)
    problem = Problem(spoils, [-2, -2], [2, 2], start, Bounds(lipschitz, [0, 0]))
    start[:], lipschitz[:] = 1, 0
    assert problem.start.tolist() == [0, 0] and problem.bounds.lipschitz.min() == 4.1


def test_a_family_must_fit_its_problem():
    with pytest.raises(ValueError, match=r"low\[0\] is 2"):
        Family([2], [1], DISC_BOUNDS)
    with pytest.raises(ValueError, match="family's bounds"):
        disc_problem(family=Family([0], [1], Bounds([], [0, 0])))


@pytest.mark.parametrize(
    ("field", "shape", "words"),
    [
        ("objective_curvature", (10**6, 10**6), "past the shield's limit"),
        ("lipschitz", (10**12, 2), "past the shield's limit"),
        ("hessian_range", (2, 10**6, 10**6), "must have shape"),
    ],
)
def test_huge_bounds_are_refused_before_they_are_copied(field, shape, words):
    fields = {"lipschitz": [], "objective_curvature": [1, 1], field: np.broadcast_to(0.0, shape)}
    with pytest.raises(ValueError, match=words):
        Bounds(**fields)
