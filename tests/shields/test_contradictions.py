"""The watchdog, under bounds that are wrong on purpose."""

import dataclasses
import warnings

import numpy as np
import pytest
from trials import DISC_BOUNDS, at_random, disc, disc_problem, walk

from scfo_gym import Bounds, BoundsError, BoundsWarning, Measurement, Shield, plants
from scfo_gym.shields.core.contradictions import Contradiction, Surprise


def shrunk(problem, field):
    wrong = {field: getattr(problem.bounds, field) / 10}
    return problem.with_bounds(dataclasses.replace(problem.bounds, local=None, **wrong))


@pytest.mark.parametrize(
    ("field", "named", "measurements"),
    [
        ("lipschitz", r"lipschitz\[0, 0\] is contradicted for g1: .* 2.5 where 1.045", 1),
        ("objective_curvature", "objective_curvature .* 10 times as much", 2),
        ("constraint_curvature", r"constraint_curvature\[1\] .* for g2.* 10 times as much", 2),
    ],
)
def test_a_strict_shield_raises_at_the_first_contradiction(field, named, measurements):
    problem = shrunk(plants.load("Obstacles"), field)
    if measurements > 1:
        walk(problem, at_random(problem), measurements - 1, strict=True)
    with pytest.raises(BoundsError, match=named):
        walk(problem, at_random(problem), measurements, strict=True)


@pytest.mark.parametrize("name", plants.NAMES)
@pytest.mark.parametrize("field", ["lipschitz", "objective_curvature"])
def test_bounds_ten_times_too_small_are_caught_on_every_plant(name, field):
    problem = plants.load(name)
    if not getattr(problem.bounds, field).any():
        field = "constraint_curvature"
    problem = shrunk(problem, field)
    with pytest.raises(BoundsError, match=field):
        walk(problem, at_random(problem), 60, strict=True)


@pytest.mark.parametrize("method", ["certified", "paper"])
def test_by_default_it_warns_once_retreats_widens_and_still_converges(method):
    problem = disc_problem(bounds=Bounds([[0.41, 0.41]], [0, 0], [[0.2, 0.2]]))
    shield = Shield(problem, method)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        path = walk(problem, lambda u, seen: [2, 2], 400, [0.0, 0.0], shield)
    assert [warning.category for warning in said] == [BoundsWarning]
    assert path.constraints[1, 0] > 0 and path.decisions[1].status == "retreat"
    assert path.inputs[2].tolist() == [0, 0]
    assert path.constraints[2:].max() <= 0
    assert path.objectives[-1] == pytest.approx(-np.sqrt(2), abs=1e-3)
    assert shield.contradictions[0].function == "g1"


def test_a_jump_that_no_slope_explains_is_named():
    shield = Shield(disc_problem(), "filter", strict=True)
    shield.step([0, 0], disc(np.zeros(2)), [0.01, 0])
    with pytest.raises(BoundsError, match=r"lipschitz\[0\] .* changed by 0.5"):
        shield.step([0.01, 0], Measurement(-0.01, [-0.5], [-1, -1], [[0, 0]]), [0, 0])


def test_a_plant_that_drifts_past_a_limit_is_named():
    shield = Shield(disc_problem(), strict=True)
    shield.step([0, 0], disc(np.zeros(2)), [0, 0])
    with pytest.raises(BoundsError, match="noise or drift"):
        shield.step([0, 0], Measurement(0.0, [0.1], [-1, -1], [[0, 0]]), [0, 0])


def test_exact_bounds_raise_no_alarm_and_widening_spares_the_users_own():
    problem = disc_problem()
    shield = Shield(problem, strict=True)
    assert walk(problem, at_random(problem), 200, shield=shield).decisions[-1].converged
    assert shield.contradictions == []
    with pytest.warns(BoundsWarning):
        Shield(problem).step([0, 0], Measurement(0.0, [-1], [-1, -1], [[9, 0]]), [0, 0])
    assert DISC_BOUNDS.lipschitz.tolist() == [[4.1, 4.1]]


def test_numbers_that_differ_are_never_printed_alike():
    words = "g1", "lower bound", "left its band", -4.2612531, -4.2612529
    for kind in (Contradiction, Surprise):
        assert "-4.2612531" in str(kind(*words)) and "-4.2612529" in str(kind(*words))
