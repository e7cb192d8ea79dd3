"""The scripts about derived bounds, on small budgets."""

import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from derive.samples import shielded

from scfo_gym import Problem
from scfo_gym.plants import library

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.fixture
def script(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(SCRIPTS / name), run_name="__main__")
        return capsys.readouterr().out.splitlines()

    return run


def test_derive_bounds_regenerates_what_is_stored(script, tmp_path, monkeypatch):
    """CSTR and SemiBatch take too long for a test. They share their code with WilliamsOtto."""
    stored, names = (
        library.STORED,
        ["Parabolas", "Obstacles", "Benoit", "Corner", "WilliamsOtto", "GasLift"],
    )
    monkeypatch.setattr(library, "STORED", tmp_path)
    assert script("derive_bounds.py", *names)[3:5] == ["Corner: proved", "WilliamsOtto: estimated"]
    paths = list(tmp_path.iterdir())
    assert len(paths) == 2 * len(names)
    for path in paths:
        with np.load(path) as new, np.load(stored / path.name) as old:
            assert sorted(new) == sorted(old)
            assert new["origin"] == old["origin"]
            for key in set(new) - {"origin"}:
                assert np.abs(new[key] - old[key]).max() <= 1e-4 * np.abs(old[key]).max() + 1e-13


def test_derive_bounds_refuses_an_unknown_plant(script, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(library, "STORED", tmp_path)
    with pytest.raises(SystemExit):
        script("derive_bounds.py", "Benoit", "Otto")
    assert "'Otto' has no stored bounds" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_textbook_problems_take_a_median_of_twenty_experiments(script):
    lines = script("textbook.py", "unseen", "--seeds", "2")
    rows = [json.loads(line.split(maxsplit=1)[1]) for line in lines[1:-1]]
    assert len(rows) == 12
    assert {(row["bounds"], row["violations"], row["rises"]) for row in rows} == {("proved", 0, 0)}
    counts = [row["experiments"] for row in rows]
    assert np.median(counts) <= 20 and max(counts) < 100
    assert lines[-1].startswith(f"unseen: median {np.median(counts):g} ")


@pytest.mark.parametrize("name", ["welded_beam", "box_programme", "hs34", "hs100"])
def test_units_change_a_textbook_path_only_by_rounding(name):
    fn, *box = runpy.run_path(str(SCRIPTS / "textbook.py"))["SETS"]["tuning"][name]
    inputs = np.resize([1e6, 1e-6], len(box[2]))

    def scaled(u):
        objective, constraints = fn(u / inputs)
        return 1e-6 * objective, [1e6 * g for g in constraints]

    plain = shielded(Problem.from_function(fn, *box), 20)
    other = shielded(Problem.from_function(scaled, *(box * inputs)), 20) / inputs
    assert np.abs((other - plain) / (box[1] - box[0])).max() < 1e-7
    assert fn(plain[-1])[0] < fn(plain[0])[0]


def test_textbook_can_hide_the_equations(script):
    row = json.loads(script("textbook.py", "hs12", "--seeds", "1", "--untraced")[1][20:])
    assert (row["bounds"], row["violations"], row["rises"]) == ("estimated", 0, 0)
    assert row["experiments"] <= 25


def test_both_tracers_give_the_same_derivatives(script):
    inputs, *_, difference = script("tracers.py", "--stages", "2")[-1].strip("| ").split(" | ")
    assert inputs == "4"
    assert float(difference) < 1e-12
