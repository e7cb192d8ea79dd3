"""The command when its plant fails oddly, when it is stopped, and where it is installed oddly."""

import csv
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import typer

FIFTH = "if len(calls) == 6: "  # the problem and the reset measure the start first


@pytest.mark.parametrize(
    "error", ["EOFError('hung up')", "BrokenPipeError(32, 'hung up')", "SystemExit('hung up')"]
)
@pytest.mark.parametrize("command", [["run"], ["evaluate", "random", "--plant"]])
def test_an_error_that_typer_would_swallow_is_the_plants(scfo, write_plant, error, command):
    result = scfo(*command, write_plant(f"{FIFTH}raise {error}"), "--no-shield", code=1)
    assert result.err.startswith("error: my_plant.py, line 8: ") and "hung up" in result.err


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGINT"])
@pytest.mark.parametrize("command", [["run"], ["evaluate", "random", "--plant"]])
def test_a_signal_keeps_the_experiments_so_far(scfo, write_plant, name, command, tmp_path):
    number, usual = getattr(signal, name), signal.SIG_DFL
    before = signal.signal(number, usual)  # the tests may be run with it ignored
    plant = write_plant(f"{FIFTH}import signal; signal.raise_signal(signal.{name})", options="")
    try:
        scfo(*command, plant, "--no-shield", "--csv", "kept.csv", code=128 + number)
    finally:
        assert signal.signal(number, before) == usual
    with open("kept.csv", newline="") as file:
        assert [row["experiment"] for row in csv.DictReader(file)] == ["0", "1", "2", "3"]
    assert not list(tmp_path.glob(".*.tmp"))


def test_a_failure_before_every_agent_has_run_keeps_the_experiments(scfo, write_plant):
    plant = write_plant(f"{FIFTH}raise OSError('hung up')", options="")
    line = "evaluate", "gradient", "--plant", plant, "--no-shield", "--csv", "kept.csv"
    assert "hung up" in scfo(*line, code=1).err
    with open("kept.csv", newline="") as file:
        assert [row["agent"] for row in csv.DictReader(file)] == ["random"] * 4


def test_typer_may_be_installed_anywhere_and_a_closed_stdout_is_silent(tmp_path):
    shutil.copytree(Path(typer.__file__).parent, tmp_path / "own" / "typer")
    variables = os.environ | {"PYTHONPATH": str(tmp_path / "own")}
    command = [sys.executable, "-m", "scfo_agents"]
    done = subprocess.run([*command, "--version"], env=variables, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*command, "-h"], env=variables, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.stderr == b""


@pytest.mark.parametrize("algorithm", ["A2C", "SAC"])
def test_an_agent_that_stable_baselines_saved_by_itself_is_scored(scfo, algorithm):
    import stable_baselines3

    from scfo_agents import run
    from scfo_gym import make_env

    model = getattr(stable_baselines3, algorithm)("MlpPolicy", make_env("Obstacles"), seed=0)
    model.save("own.zip")
    line = "evaluate", "own.zip", "--runs", 1, "--horizon", 5
    scored = scfo(*line, "--plant", "Obstacles", "--json").json["agents"][1]
    assert scored["final_objective"] == run("Obstacles", model, horizon=5)["objective"][-1]
    alone = scfo("run", "Obstacles", "--agent", "own.zip", "--horizon", 5, "--json").json
    assert alone["final_objective"] == scored["final_objective"]
    assert "--plant" in scfo(*line, code=1).err
    assert "shapes [14] and [2]" in scfo(*line, "--plant", "GasLift", code=1).err
    refusal = scfo("train", "Obstacles", "--out", "own.zip", code=1).err
    assert "holds something else" in refusal
