"""The library's plants, against optima computed elsewhere from the published equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve
from trials import at_random, column, episode, walk

from scfo_gym import make_env, plants
from scfo_gym.problems.optimum import experiments_to, find_optimum

# The objective at the start, at the optimum, and the optimum; each to its last digit.
KNOWN = {
    "Parabolas": (-0.1, -0.721584, [0.047723, 0.721584]),
    "Obstacles": (1.1225, 0.0273412, [0.353449, 0.323424]),
    "WilliamsOtto": (65.685, -75.81995, [4.38936, 80.4948]),
    "Benoit": (1.11, 0.145403, [0.368458, -0.392993]),
    "CSTR": (-9.1088, -15.42468, [17.2020, 30.2981]),
    "SemiBatch": (-0.367193, -0.507920, [7.867, 1.13924e-3, 229.139]),
    "GasLift": (-160.4509, -160.69499, [1.2227, 1, 1.4170, 1, 1, 1.1275]),
    "Corner": (0.981, 0.0, [0, 0]),
}


@pytest.mark.parametrize("name", KNOWN)
def test_start_and_optimum(name):
    problem, (first, best, where) = plants.load(name), KNOWN[name]
    assert problem.measure(problem.start).objective == pytest.approx(first, rel=2e-5)
    optimum = find_optimum(problem)
    assert abs(optimum.objective - best) < 3e-5 * (first - best)
    assert np.abs((optimum.input - where) / (problem.upper - problem.lower)).max() < 2e-3


@pytest.mark.parametrize("name", plants.NAMES)
def test_random_steps_reach_the_optimum_safely(name):
    problem = plants.load(name)
    best = KNOWN[name][1] if name in KNOWN else find_optimum(problem).objective
    for seed in range(3):
        path = walk(problem, at_random(problem, seed), 150)
        path.assert_safe()
        assert experiments_to(path.objectives, best, 1e-4) is not None


@pytest.mark.parametrize(("name", "most"), [("Obstacles", 22), ("WilliamsOtto", 15)])
def test_experiments_to_one_per_cent(name, most):
    runs = [column(episode(make_env(name), 40, seed), "objective") for seed in range(20)]
    assert np.median([experiments_to(run, KNOWN[name][1]) for run in runs]) <= most


def test_williams_otto_under_the_worst_corner():
    path = walk(plants.load("WilliamsOtto"), lambda u, seen: [7, 100], 60)
    path.assert_safe()
    assert experiments_to(path.objectives, KNOWN["WilliamsOtto"][1]) is not None


@pytest.mark.parametrize("name", plants.NAMES)
def test_families_differ_and_each_member_is_improved_safely(name):
    env, ends = make_env(name, randomize=True), []
    for seed in range(6):
        infos = episode(env, 60, seed)
        objectives = column(infos, "objective")
        assert column(infos, "constraints").max() <= 0 and np.diff(objectives).max() <= 0
        assert objectives[-1] < objectives[0]
        ends.append(objectives[-1])
    assert len(set(ends)) == 6


@pytest.mark.parametrize("name", plants.NAMES)
def test_gradients_match_differences(name):
    problem = plants.load(name)
    width = problem.upper - problem.lower
    for share in np.random.default_rng(0).uniform(0.01, 0.99, (3, problem.n_inputs)):
        u = problem.lower + share * width
        changes = [problem.evaluate(u + h) - problem.evaluate(u - h) for h in np.diag(1e-5 * width)]
        error = np.array(changes)[:, :, 0].T / 2e-5 - problem.evaluate(u)[:, 1:] * width
        assert np.abs(error.T / problem.scales).max() < 1e-5


def test_williams_otto_solves_all_six_balances():
    def balances(x, feed, celsius):
        a, b, c, _, p, _ = x
        k = [1.6599e6, 7.2117e8, 2.6745e12] * np.exp(
            -np.array([6666.7, 8333.3, 11111]) / (celsius + 273.15)
        )
        r1, r2, r3 = 2105.2 * k * [a * b, b * c, c * p]
        made = [1.8275 - r1, feed - r1 - r2, 2 * (r1 - r2) - r3, 2 * r2, r2 - r3 / 2, 1.5 * r3]
        return made - (1.8275 + feed) * x

    for u in [(4, 70), (4, 100), (7, 70), (7, 100), (5, 85)]:
        x = fsolve(balances, [0.1, 0.4, 0.02, 0.3, 0.1, 0.1], u, xtol=1e-12)
        seen = plants.load("WilliamsOtto").measure(u)
        np.testing.assert_allclose(seen.constraints, [x[0] - 0.12, x[5] - 0.08], atol=1e-10)


def test_semi_batch_agrees_with_an_adaptive_integrator():
    def rates(_, x, feed):
        a, b, c, d, v = x
        made = [-0.053 * a * b, -0.053 * a * b - 0.256 * b * b - 0.028 * b - 0.001 * b * c]
        made += [0.053 * a * b - 0.001 * b * c, 0.128 * b * b]
        return [*(made + feed / v * np.array([-a, 5 - b, -c, -d])), feed]

    for tm, fs, ts in [(7.867, 1.13924e-3, 229.139), (30, 0.002, 200), (1, 0, 249)]:
        x = [0.72, 0.05, 0.08, 0.01, 1]
        for span, feed in [((0, tm), 0.002), ((tm, ts), fs), ((ts, 250), 0)]:
            x = solve_ivp(rates, span, x, args=(feed,), rtol=1e-11, atol=1e-13).y[:, -1]
        seen = plants.load("SemiBatch").measure([tm, fs, ts])
        expected = [-x[2] * x[4], x[1] - 0.025, x[3] - 0.15]
        np.testing.assert_allclose([seen.objective, *seen.constraints], expected, atol=2e-6)


def test_the_williams_otto_models_optimum_breaks_the_plant():
    problem, u = plants.load("WilliamsOtto"), np.array([4.568, 100])
    assert problem.model.function(u, problem.model.parameters)[1].max() < 1e-4
    assert problem.measure(u).constraints[1] + 0.08 == pytest.approx(0.161, abs=1e-3)


@pytest.mark.parametrize("n", [1, 30, 150])
def test_random_quadratic_at_any_size(n):
    problem = plants.load("RandomQuadratic", n_inputs=n, n_constraints=6, plant_seed=n)
    path = walk(problem, at_random(problem), 20)
    path.assert_safe()
    assert path.objectives[-1] < 0.5 * find_optimum(problem).objective


def test_an_unknown_plant_is_named():
    with pytest.raises(ValueError, match="the plants are Parabolas"):
        plants.load("Otto")
