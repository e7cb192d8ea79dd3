import json

import numpy as np
import pytest

from scfo_agents import Run, load_problem, run, summarise


def test_a_score_agrees_with_the_plants_own_equations():
    done = run("Obstacles", "random", 3, shield=False, horizon=50)
    x, y = done["input"].T
    limits = [-6 * x**2 - 3.5 * x + y - 0.6, 2 * x**2 + x / 2 + y - 0.75]
    broken = np.max([*limits, 0.01 - x**2 - (y - 0.15) ** 2], axis=0) > 0
    objective = (x - 0.5) ** 2 + (y - 0.4) ** 2
    gap = (objective - 0.0273412) / (objective[0] - 0.0273412)
    score = done.score()
    assert score["violations"] == broken.sum() > 0
    assert score["rises"] == (np.diff(objective) > 0).sum()
    # An infeasible input is no better than the start, however low its objective.
    assert (gap[broken] < 0.01).any()
    expected = np.where(broken, np.maximum(gap, 1), gap)[1:].sum()
    assert score["summed_gap"] == pytest.approx(expected, abs=1e-4)


def test_the_designs_reference_count():
    done = run("Obstacles", "fixed:0.35,0.32", method="paper", start=[0, 0.4], horizon=20)
    assert done.score()["experiments_to_1_percent"] == 14


def test_a_profit_is_scored_as_a_profit():
    score = run("WilliamsOtto", horizon=2).score()
    assert score["start_objective"] == pytest.approx(-65.685, abs=1e-3)
    assert score["optimal_objective"] == pytest.approx(75.81995, abs=1e-4)


def test_one_seed_gives_one_run_and_each_drawn_plant_has_its_own_optimum():
    a, b, c = (run("WilliamsOtto", seed=x, randomize=True, horizon=60) for x in (1, 1, 2))
    assert np.array_equal(a["input"], b["input"])
    assert abs(a.about["optimal_objective"] - c.about["optimal_objective"]) > 0.1
    assert max(x.score()["final_gap"] for x in (a, c)) < 0.01


def test_noisy_runs_are_scored_by_true_values_at_the_operating_point():
    done = run("Obstacles", noise="0.1% of scale", horizon=40)
    x, y = done["operating_point"].T
    np.testing.assert_allclose(done["operating_objective"], (x - 0.5) ** 2 + (y - 0.4) ** 2)
    assert not np.array_equal(done["measured"][:, 0], done["objective"])
    assert done.score()["probes"] > 0 and done.score()["rises"] == 0


def test_a_plant_that_is_no_simulator_is_measured_only_in_experiments(write_plant):
    problem = load_problem(write_plant(options=""))
    calls = problem.measure.__globals__["calls"]
    calls.clear()
    done = run(problem, horizon=5)
    assert np.array_equal(calls, done["input"])
    assert done.score()["summed_gap"] is None and summarise([done])["reached"] == 0
    with pytest.raises(ValueError, match="is not known"):
        run(problem, "told-optimum")


def test_a_run_that_ends_early_keeps_its_gap_to_the_horizon():
    with pytest.warns(RuntimeWarning, match="episode ends here"):
        score = run("Obstacles", drift="5% of scale", horizon=30).score()
    assert score["experiments"] < 10 and score["violations"] == 0
    assert score["summed_gap"] >= 29.99 * score["final_gap"] > 0


def test_a_start_at_the_optimum_has_no_gap(write_plant):
    plant = write_plant(options="optimum=[0.1, 0.3]")
    assert run(plant, horizon=3).score()["experiments_to_1_percent"] == 0


def test_a_run_that_never_arrives_counts_against_the_median():
    slow, fast = (run("Obstacles", "told-optimum", horizon=x) for x in (2, 30))
    assert summarise([slow, slow, fast])["experiments_to_1_percent"] is None
    both = summarise([slow, fast, fast])
    assert both["experiments_to_1_percent"] == fast.score()["experiments_to_1_percent"]
    assert (both["reached"], both["experiments"]) == (2, 62)


def test_a_run_survives_strict_json():
    done = run("WilliamsOtto", randomize=True, horizon=5)
    again = Run.from_json(json.loads(json.dumps(done.to_json(), allow_nan=False)))
    assert again.score() == done.score()


def test_an_agent_may_be_a_path(saved_agent):
    by_path, by_name = (run("Obstacles", x, horizon=3) for x in (saved_agent, str(saved_agent)))
    assert np.array_equal(by_path["input"], by_name["input"])
    with pytest.raises(TypeError, match="object with predict"):
        run("Obstacles", 3)
