"""What a sheet is told of wrong readings, and of when to stop."""

from dataclasses import replace

import numpy as np
import pytest

from scfo_gym import Optimizer
from scfo_gym.campaigns import Sheet, advise
from scfo_gym.shields.core.suggestion import HELD_BACK, LITTLE_LEFT

PLANT = """format = 1
bounds = "learn"
input = [{ name = "air", lower = 0, upper = 10, start = 2, resolution = 0.01 }]
objective = { name = "heat", goal = "maximize", sigma = 0.05 }
constraint = [{ name = "CO", min = -50, max = 100, sigma = 0.5 }]
"""
AIRS = 2, 2.5, 3, 4, 5, 6, 7


def line(air):
    return air, 20 + 10 * air


@pytest.fixture
def ask(files):
    """Advise on rows of air, heat and CO. The first stands in row 4, below a title."""

    def answer(rows, *edits):
        files.toml.write_text(PLANT)
        files.edit(*edits)
        lines = (",".join(map(str, row)) for row in rows)
        files.csv.write_text("\n".join(["Burner", "", "air,heat,CO", *lines]))
        return advise(Sheet(files.csv, files.plant()))

    return answer


def measured(airs, plant=line, seed=0):
    rng = np.random.default_rng([seed, len(airs)])
    return [[air, *(plant(air) + rng.normal(0, [0.05, 0.5])).round(2)] for air in airs]


def test_a_slip_is_named_repeated_and_outvoted(ask):
    rows = [*measured(AIRS[:3]), [3.3, "n/a", "n/a"], *measured(AIRS[3:]), [6.5, 6.5, 58]]
    doubting = ask(rows)
    assert doubting.document()["suspects"] == [{"row": 12, "name": "CO", "why": "open"}]
    assert any("CO in row 12 is far from" in x for x in doubting.warnings)
    assert doubting.input == 6.5 and "a repeat of row 12" in doubting.steps[0].verdict
    settled = ask([*rows, [6.5, 6.5, 85]])
    assert any("CO in row 12 was outvoted" in x for x in settled.notes) and not settled.warnings
    assert "history[" not in str(doubting.document()) + str(settled.document())


def test_a_frozen_analyser_is_named_and_the_search_waits(ask):
    rows = measured(AIRS[:5])
    advice = ask(rows + [[air, air, rows[-1][2]] for air in (5.5, 6.5, 7.5, 8.5)])
    assert advice.held_back.reason == "frozen" and advice.held_back.culprits == ["CO"]
    assert any("CO in rows 9 to 12" in x and "frozen" in x for x in advice.warnings)
    assert line(advice.input[0])[1] <= 100 and line(advice.best.input[0])[1] <= 100
    assert advice.gain_left[1] == np.inf


@pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
def test_writing_n_a_retracts_a_row(ask):
    rows = measured(AIRS)
    live = ask([*rows[:4], [4.5, 45, 6.5], *rows[4:]]).run.optimizer
    live.retract(4)
    advice = ask([*rows[:4], [4.5, "n/a", "n/a"], *rows[4:]])
    assert advice.input == live.ask() == ask(rows).input and not advice.surprises


def test_last_rows_past_a_limit_are_no_reason_to_stop(ask):
    rows = measured([*AIRS, 7.5, *[7.8, 7.85] * 12])
    for count in (1, 2, 4):
        advice = ask(rows + [[7.85, 7.85, 120 + k] for k in range(count)])
        assert "can stop" not in str(advice.document())
        assert advice.summary.breaches[0].unexcused == list(range(36, 36 + count))


@pytest.mark.parametrize("reason", HELD_BACK)
def test_one_can_stop_only_where_little_is_left(ask, monkeypatch, reason):
    rows, suggest = measured([*AIRS, 7.7, 7.8, 7.8]), Optimizer.suggest_many

    def held_back(rows, status):
        def forced(*arguments, **options):
            found = suggest(*arguments, **options)[0]
            return [replace(found, held_back=reason, status=status, culprits=("CO (max)",))]

        monkeypatch.setattr(Optimizer, "suggest_many", forced)
        advice = ask(rows)
        stop = bool(advice.held_back and advice.held_back.can_stop)
        assert stop == any("you can stop" in x for x in advice.notes)
        return advice.held_back, stop

    found, stop = held_back(rows, "held")
    assert found.reason == reason and "(CO)" in found.text and stop == (reason in LITTLE_LEFT)
    assert not held_back(rows, "retreat")[1] and not held_back(rows[:3], "held")[1]


@pytest.mark.parametrize(
    ("plant", "best"),
    [
        (lambda air: (10 - air, 98.5 + 8 * (air - 2)), 0.0),  # it starts near the limit
        (lambda air: (air, 20 + np.exp(2 * (air - 5))), 7.19),  # flat, and then steep
    ],
)
def test_a_campaign_gains_and_its_words_hold(ask, plant, best):
    rows = []
    for k in range(18):
        advice = ask(rows, "min = -50, ", "")
        (air,), (here,) = advice.input, advice.best.input
        assert plant(air)[1] <= 105 and (advice.best.on_trust or plant(here)[1] <= 100)
        left = plant(best)[0] - plant(here)[0]
        assert left < 0.3 or "can stop" not in str(advice.notes)
        rows += measured([air], plant, seed=k)
    assert left < 0.3 * (plant(best)[0] - plant(2)[0])


def test_scatter_in_one_region_does_not_condemn_another(ask):
    rng = np.random.default_rng(0)
    rows = [[air, air, round(line(air)[1] + rng.normal(0, 12), 2)] for air in [2, 2.5] * 8]
    advice = ask(rows + measured([5, 7, 7.7] * 8), ", sigma = 0.05", "", ", sigma = 0.5", "")
    assert 7.7 <= advice.best.input[0] <= 8 and not advice.best.on_trust


def test_where_to_run_follows_the_conditions_that_are_asked_for(files):
    files.toml.write_text(PLANT + 'condition = [{ name = "load", lower = 0, upper = 2 }]')
    runs = [(air, load) for air in (2, 4, 5.5, 7.5) for load in (2, 1, 0)]
    lines = (f"{air},{load},{air + 3 * load},{20 + 10 * air + 10 * load}" for air, load in runs)
    files.csv.write_text("\n".join(["air,load,heat,CO", *lines]))
    advice = advise(Sheet(files.csv, files.plant()), conditions=[2])
    (here,) = advice.operating_point
    assert 5.5 <= here == advice.best.input[0] <= 6
    assert advice.gain.low <= here - 2 <= advice.gain.high < here  # the load's part is no gain
