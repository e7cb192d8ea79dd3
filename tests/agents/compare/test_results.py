import numpy as np
import pytest
from scipy import stats

from scfo_agents import run
from scfo_agents.compare.charts import Series
from scfo_agents.compare.results import mean_band, median_band, row_of

pytestmark = pytest.mark.usefixtures("inline", "no_report")


@pytest.mark.parametrize(("n", "low", "high"), [(1, 1, 1), (6, 1, 6), (10, 2, 9), (20, 6, 15)])
def test_the_median_band_takes_the_textbook_ranks(n, low, high):
    assert median_band(np.arange(n, 0.0, -1)).tolist() == [low, (n + 1) / 2, high]


def test_the_median_band_keeps_its_confidence_on_skewed_samples():
    low, _, high = median_band(np.random.default_rng(0).lognormal(0, 3, (17, 20_000)))
    assert 0.945 < np.mean((low <= 1) & (high >= 1)) < 0.97


def test_the_mean_band_is_students():
    samples = np.array([3.0, 4.0, 8.0, 5.0])
    low, high = stats.t.interval(0.95, 3, 5.0, stats.sem(samples))
    assert mean_band(samples) == pytest.approx([low, 5.0, high])


def test_steps_are_tidy_across_plants_of_different_sizes(small, table):
    small(["WilliamsOtto", "SemiBatch"], "random", "auto")
    rows = table("steps.csv")
    assert len({(row["plant"], row["seed"], row["experiment"]) for row in rows}) == len(rows) == 24
    mine = [row for row in rows if (row["plant"], row["seed"]) == ("WilliamsOtto", "1")]
    played = run("WilliamsOtto", "random", 1, horizon=5)
    assert [float(row["objective"]) for row in mine] == (-played["objective"]).tolist()  # a profit
    assert [float(row["constraint_2"]) for row in mine] == played["constraints"][:, 1].tolist()
    assert [float(row["input_2"]) for row in mine] == played["input"][:, 1].tolist()
    assert {row["input_3"] for row in mine} == {""}
    assert {row["bounds"] for row in table("summary.csv")} == {"estimated"}


def test_a_failed_run_keeps_its_violations_and_counts_as_not_reached(small, write_plant, table):
    plant = write_plant(
        """
    measure.count = getattr(measure, "count", 0) + 1 if x > 0.7 else 0
    assert measure.count < 3, "the vessel burst"
    """
    )
    failed, fine = small(plant, ["fixed:0.8,0", "fixed:0.2,0"], "none").summary()
    assert [failed[key] for key in ("failed", "violations", "summed_gap")] == [2, 4, None]
    assert row_of(failed)[-4:] == ["0/2", ">5", "-", "none"]
    assert row_of(fine)[-4:-2] == ["2/2", "1"]
    assert [row["experiments"] for row in table("runs.csv")] == ["2", "2", "5", "5"]


def test_without_an_optimum_no_gap_is_made_up(small, write_plant):
    (summary,) = small(write_plant(optimum=None), "random", "auto").summary()
    assert row_of(summary)[2:] == ["0", "-", "-", "-", "-", "given"]


def test_a_plant_that_uses_the_global_generator_repeats(small, write_plant):
    plant = write_plant("import numpy as np; extra = np.random.rand() * (x > 0.4)")
    first, second = (small(plant, "fixed:0.5,0", "none", fresh=True).runs() for _ in range(2))
    assert first == second
    assert first[0]["final_objective"] != first[1]["final_objective"]


def test_a_run_that_ends_early_earns_no_smaller_summed_gap(small):
    found = small("Obstacles", "random", "auto", seeds=1, horizon=30, drift="5% of scale")
    (row,), (summary,), (result,) = found.runs(), found.summary(), found.results
    assert row["experiments"] < 10
    assert summary["summed_gap"] == row["summed_gap"] >= 30 * row["final_gap"] - 1e-9
    (gaps,) = Series("", "", False, result.finished, result.needed).gaps
    assert gaps[1:].sum() == pytest.approx(row["summed_gap"])
