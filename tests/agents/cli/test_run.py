import csv
from pathlib import Path

import numpy as np
import pytest

from scfo_agents import run
from scfo_gym import Noise


def read(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_table_json_and_csv_tell_the_same_story(scfo):
    line = "run", "WilliamsOtto", "--seed", 4, "--horizon", 40
    text = scfo(*line, "--csv", "new/path.csv", "--plot", "path.png").out
    result, rows = scfo(*line, "--json").json, read("new/path.csv")
    path = result["trajectory"]
    assert [[float(x["input FB"]), float(x["input TR"])] for x in rows] == path["input"]
    assert [float(x["objective"]) for x in rows] == path["objective"]
    assert path["objective"][0] == pytest.approx(-65.685, abs=1e-3)
    assert [x[0] for x in path["measured"]] == path["objective"]
    assert f"experiments to 1 %  {result['experiments_to_1_percent']}\n" in text
    assert "certified shield, estimated bounds" in text
    assert Path("path.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--no-shield", {"shield": False}),
        ("--method none", {"shield": False}),
        ("--start -0.45,0.1 --progress 0.9", {"start": [-0.45, 0.1], "progress": 0.9}),
        (
            "--method feasible --epsilon 1 --delta 0.01",
            {"method": "feasible", "epsilon": 1, "delta": 0.01},
        ),
        ("--randomize", {"randomize": True}),
        ("--values-only --best-estimate", {"gradients": False, "best_estimate": True}),
        ("--noise 0.1% --drift 1e-5", {"noise": "0.1% of scale", "drift": 1e-5}),
        ("--sigma 1e-3,0,0,0", {"noise": Noise(sigma=[1e-3, 0, 0, 0])}),
    ],
)
def test_flags_mean_the_librarys_options(scfo, flags, options):
    result = scfo("run", "Obstacles", "--horizon", 6, "--seed", 2, "--json", *flags.split()).json
    expected = run("Obstacles", seed=2, horizon=6, **options)
    assert np.array_equal(result["trajectory"]["input"], expected["input"])


def test_a_users_plant_may_print_and_have_any_names(scfo, write_plant):
    plant = write_plant("print('solving')", r"names=['=1+1', '[red]\x1b[2J'], units=['°C', '']")
    result = scfo("run", plant, "--json", "--csv", "path.csv", "--plot", "path.svg").json
    assert result["final_objective"] == pytest.approx(-2, abs=1e-4)
    assert result["optimal_objective"] is None and "input =1+1" in read("path.csv")[0]
    text = scfo("run", plant).out
    assert r"[red]\x1b[2J" in text and "solving" not in text and "not known" in text


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        ("OSError('pump')", 1, "my_plant.py, line 8: OSError: pump"),
        ("SystemExit(0)", 1, "my_plant.py, line 8: SystemExit"),
        ("KeyboardInterrupt", 130, ""),
    ],
)
def test_experiments_before_a_failure_are_kept(scfo, write_plant, error, code, message):
    plant = write_plant(f"if len(calls) > 5: raise {error}", options="")
    assert message in scfo("run", plant, "--csv", "path.csv", code=code).err
    assert [x["experiment"] for x in read("path.csv")] == ["0", "1", "2", "3"]


@pytest.mark.filterwarnings("default::RuntimeWarning")
def test_a_plants_warning_is_shown_but_not_scipys_note_on_rounding(scfo, write_plant, tmp_path):
    plant, path = write_plant(), tmp_path / "my_plant.py"
    said = ["Values in x were outside bounds during a minimize step", "the valve sticks"]
    lines = [f"warnings.warn({text!r}, RuntimeWarning)" for text in said]
    path.write_text("\n".join([path.read_text(), "import warnings", *lines]))
    shown = scfo("run", plant).err
    assert "warning: the valve sticks" in shown and "outside bounds" not in shown


@pytest.mark.filterwarnings("default::scfo_gym.BoundsWarning")
def test_wrong_bounds_are_reported(scfo, write_plant, tmp_path):
    plant, path = write_plant(), tmp_path / "my_plant.py"
    path.write_text(path.read_text().replace("[2, 2]", "[0.2, 0.2]"))
    result = scfo("run", plant)
    assert "warning: objective_curvature" in result.err and "no promise holds" in result.out
    assert "no promise holds" in scfo("evaluate", "fixed", "--plant", plant, "--runs", 1).out
    assert "error: objective_curvature" in scfo("run", plant, "--strict", code=1).err


def test_no_output_replaces_the_plant_or_a_record_of_real_experiments(scfo, write_plant):
    Path("experiments.csv").write_text("flow,yield\n1,2\n")
    for name in ("my_plant.py", "experiments.csv"):
        plant = write_plant()
        before = Path(name).read_bytes()
        assert "name another" in scfo("run", plant, "--csv", name, code=1).err
        assert "name another" in scfo("train", plant, "--out", name, code=1).err
        assert Path(name).read_bytes() == before
    for horizon in (3, 2):  # its own earlier output may be replaced
        scfo("run", plant, "--horizon", horizon, "--csv", "path.csv")
    assert len(read("path.csv")) == 3
