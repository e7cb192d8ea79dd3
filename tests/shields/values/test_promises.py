"""Safety and progress. ``drive`` checks each suggestion's worst case against the true values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shields.values.rig import OPTIMA, anywhere, bowl, drive, for_bowl, gap, library, tell

from scfo_gym import Bounds, Noise, NoSafeInput, Optimizer

KNOWLEDGE = ["two-sided", "global"]
USUAL = Noise(sigma=[0.5, 5e-4, 5e-4])


@pytest.mark.parametrize("knowledge", KNOWLEDGE)
@pytest.mark.parametrize(
    ("name", "noise", "share", "most"),
    [
        ("Obstacles", None, 0.01, 30),
        ("WilliamsOtto", None, 0.01, 35),
        ("Corner", None, 1e-6, 60),
        ("Obstacles", "0.1% of scale", 0.01, 50),
        ("Obstacles", "1% of scale", 0.1, 300),
        ("WilliamsOtto", USUAL, 0.05, 150),
    ],
)
def test_reaches_the_optimum_within_budget(name, noise, share, most, knowledge):
    counts = []
    for seed in range(3 if noise else 1):
        plant, optimizer = library(name, knowledge, noise=noise)
        until = OPTIMA[name] + share * (plant(optimizer.start)[0] - OPTIMA[name])
        counts.append(len(drive(plant, optimizer, most + 2, seed=seed, until=until)) - 1)
    assert np.median(counts) <= most


@pytest.mark.parametrize("knowledge", KNOWLEDGE)
@pytest.mark.parametrize("name", ["Obstacles", "WilliamsOtto"])
def test_an_exact_plant_converges_and_stays(name, knowledge):
    plant, optimizer = library(name, knowledge)
    last = drive(plant, optimizer, 80)[-10:]
    assert {advice.status for advice in last} == {"converged"}
    assert all((advice.input == optimizer.operating_point).all() for advice in last)
    assert gap(plant, optimizer, OPTIMA[name]) < 1e-5


def test_a_noisy_plant_is_mostly_held_once_little_is_left_to_gain():
    optimizer = for_bowl(noise=Noise(sigma=1e-3))
    late = [advice.status for advice in drive(bowl, optimizer, 110)[-35:]]
    assert late.count("held") >= 25 and gap(bowl, optimizer, 0.08) < 0.03


@pytest.mark.parametrize("errors", ["low", "flattering", "reversing"])
@pytest.mark.parametrize("knowledge", KNOWLEDGE)
@pytest.mark.parametrize("drift", [None, "0.002% of scale"])
def test_misleading_noise_breaks_nothing(errors, knowledge, drift):
    plant, optimizer = library("WilliamsOtto", knowledge, noise="0.2% of scale", drift=drift)
    drive(plant, optimizer, 35, errors)
    assert gap(plant, optimizer, OPTIMA["WilliamsOtto"]) < 0.5


@pytest.mark.parametrize("noise", [None, "0.01% of scale"])
def test_slope_bounds_alone_keep_constraints(noise):
    plant, optimizer = library("WilliamsOtto", "slopes", noise=noise)
    drive(plant, optimizer, 50)
    assert gap(plant, optimizer, OPTIMA["WilliamsOtto"]) < 0.3


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 4),
    m=st.integers(0, 3),
    knowledge=st.sampled_from(["two-sided", "global", "slopes"]),
    noise=st.sampled_from([0.0, 1e-5, 1e-2]),
    drift=st.sampled_from([0.0, 0.0, 1e-4]),
    errors=st.sampled_from(["random", "low", "flattering", "reversing"]),
    flags=st.tuples(st.booleans(), st.booleans(), st.booleans()),
)
def test_worst_cases_hold_on_wavy_plants(seed, n, m, knowledge, noise, drift, errors, flags):
    rng, (aimed, best_estimate, stepped) = np.random.default_rng(seed), flags
    linear, waves = rng.normal(size=(2, 1 + m, n)) * [[[1.0]], [[3.0]]]
    heights, slack = rng.uniform(0, 0.3, 1 + m), rng.uniform(0.1, 0.6, 1 + m)
    unit, size = 10 ** rng.uniform(-5, 5, n), 10 ** rng.uniform(-5, 5, 1 + m)

    def plant(u):
        return size * (linear @ (u / unit) + heights * np.sin(waves @ (u / unit)) - slack)

    sway = np.abs(heights[:, None] * waves)
    slopes = np.stack([linear - sway, linear + sway]) * size[:, None] / unit
    bend = np.einsum("f,fi,fk->fik", size * heights, waves / unit, waves / unit)
    bend += 1e-6 * bend * np.eye(n)
    ranges = {"slope_range": slopes, "hessian_range": [-bend, bend]}
    bounds = Bounds(
        1.001 * np.abs(slopes[:, 1:]).max(axis=0),
        bend[0],
        None if knowledge == "slopes" else bend[1:],
        **(ranges if knowledge == "two-sided" else {}),
    )
    optimizer = Optimizer(
        -unit,
        unit,
        np.zeros(n),
        bounds,
        noise=noise * size,
        drift=drift * size,
        best_estimate=best_estimate,
        resolution=1e-3 * unit if stepped else None,
    )
    try:
        drive(plant, optimizer, 20, errors, seed, anywhere(optimizer) if aimed else None)
    except NoSafeInput:
        assert drift
    if knowledge == "two-sided" and not (noise or drift):
        assert plant(optimizer.operating_point)[0] < plant(optimizer.start)[0]


@pytest.mark.parametrize("knowledge", KNOWLEDGE)
def test_intervals_hold_the_true_values_and_gradients(knowledge):
    plant, optimizer = library("Obstacles", knowledge, noise="0.01% of scale")
    for seed in range(15):
        drive(plant, optimizer, 1, seed=seed)
        u, (low, high) = optimizer.operating_point, optimizer.intervals()
        slopes = [(plant(u + step) - plant(u - step)) / 2e-4 for step in 1e-4 * np.eye(2)]
        truth = np.column_stack([plant(u), *slopes])
        assert (low <= truth + 1e-9).all() and (truth <= high + 1e-9).all()
    assert (high - low)[:, 0].max() < 1e-3
    assert knowledge == "global" or (high - low).max() < 0.05


def test_an_unbounded_slope_is_not_assumed_small():
    optimizer = Optimizer([-1, -1], [1, 1], [0, 0], Bounds([], [0, 0]))
    for u in ([0, 0], [0.5, 0]):
        optimizer.tell(u, u[0] + 1e9 * u[1])
    assert np.isinf(optimizer.intervals()[:, 0, 2]).all()
    advice = optimizer.suggest([-0.9, 1e-7])
    assert advice.input[0] + 1e9 * advice.input[1] <= advice.change


@pytest.mark.parametrize("offset", [0.0, 100.0])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_a_linear_objective_in_any_unit_is_solved(unit, offset):
    def plant(u):
        return np.array([unit * (offset - u[0] - u[1]), u @ u - 0.5])

    optimizer = Optimizer([0, 0], [1, 1], [0.1, 0.3], Bounds([[2.1, 2.1]], [0, 0], [[2, 2]]))
    drive(plant, optimizer, 40)
    assert gap(plant, optimizer, unit * (offset - 1)) < 0.01


@pytest.mark.parametrize("hard", ["fixed input", "corner start", "twin constraints", "none"])
def test_degenerate_problems(hard):
    m = {"twin constraints": 2, "none": 0}.get(hard, 1)
    lower, upper = ([0, 0.4], [1, 0.4]) if hard == "fixed input" else ([0, 0], [1, 1])
    bounds = Bounds(np.full((m, 2), 1.1), [2, 2], np.zeros((m, 2)))
    optimizer = Optimizer(lower, upper, [0, 0] if hard == "corner start" else [0.1, 0.4], bounds)
    drive(lambda u: bowl(u)[[0] + [1] * m], optimizer, 40)
    assert optimizer.operating_point == pytest.approx([0.6, 0.4] if m else [0.8, 0.6], abs=0.01)


def test_numerical_noise_has_a_floor():
    rng, optimizer = np.random.default_rng(0), for_bowl()
    for _ in range(60):
        u = optimizer.ask()
        values = bowl(u) + 3e-10 * rng.uniform(-1, 1, 2)
        assert values[1] < 0
        tell(optimizer, u, values)
    assert not optimizer.contradictions and gap(bowl, optimizer, 0.08) < 1e-4


def test_drift_makes_the_shield_retreat():
    bounds = Bounds([[1.1, 1.1]], [2, 2], [[0, 0]], hessian_range=[[[2, 2], [0, 0]]] * 2)
    optimizer = Optimizer([0, 0], [1, 1], [0.1, 0.2], bounds, noise=1e-4, drift=[0, 2e-3])
    made = drive(bowl, optimizer, 100)
    assert "retreat" in {advice.status for advice in made}
    assert 0.7 < optimizer.operating_point.sum() < 0.8  # the limit has come down from 1 to 0.8


def test_drift_with_nowhere_to_go_is_reported_in_time():
    optimizer = Optimizer([0], [1], [0.5], Bounds([[0]], [2], [[0]]), drift=[0, 0.01])
    with pytest.raises(NoSafeInput, match=r"g1 may have reached.*known to be safe"):
        drive(lambda u: np.array([u[0] ** 2, -0.095]), optimizer, 20)
    assert optimizer.experiments == 10
    optimizer.tell([0.9], 0.81, [-0.5 * 0.01])  # within the drift's bound, but with no room
    with pytest.raises(NoSafeInput):
        optimizer.ask()


def test_old_data_age():
    optimizer = for_bowl(drift=[0, 0.01])
    tell(optimizer, optimizer.start, bowl(optimizer.start))
    for _ in range(9):
        optimizer.tell([0.9, 0.0], None, None)
    assert optimizer.intervals()[:, 1, 0] == pytest.approx([-0.8, -0.6], abs=1e-6)


def test_best_estimate_steps_are_flagged_and_feasible():
    statuses = {}
    for best_estimate in (False, True):
        optimizer = for_bowl(noise=[0.5, 1e-3], best_estimate=best_estimate)
        for _ in range(40):  # the readings are far better than the shield has been told
            advice = optimizer.suggest()
            assert bowl(advice.input)[1] <= advice.worst_case[0] <= 0
            tell(optimizer, advice.input, bowl(advice.input))
            statuses.setdefault(best_estimate, set()).add(advice.status)
        assert (
            gap(bowl, optimizer, 0.08) < 0.3 if best_estimate else gap(bowl, optimizer, 0.08) == 1
        )
    assert "estimate" in statuses[True] - statuses[False]


def test_a_safe_measurement_ends_no_safe_input():
    optimizer = for_bowl(start=[0.5, 0.495], drift=[0, 0.01])
    tell(optimizer, optimizer.start, bowl(optimizer.start))
    with pytest.raises(NoSafeInput) as caught:
        optimizer.ask()
    assert (caught.value.constraint, caught.value.worst_case) == (0, pytest.approx(0.005, abs=1e-6))
    tell(optimizer, [0.1, 0.1], bowl([0.1, 0.1]) + optimizer.drift)
    assert optimizer.operating_point.tolist() == [0.1, 0.1]
    drive(bowl, optimizer, 10)
    assert bowl(optimizer.operating_point)[0] < 0.5
