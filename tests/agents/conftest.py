import json
import sys
from types import SimpleNamespace

import pytest

from scfo_agents import train
from scfo_agents.cli import main

# A plant with given bounds, which may be evaluated only where the agent takes it. Its best
# input is (1, 1) on the constraint, with a yield of -2.
PLANT_FILE = """
from scfo_gym import Bounds, Measurement, Problem

calls = []

def measure(u):
    calls.append(u)
    {inside}
    return Measurement(((u - 2) ** 2).sum(), [u.sum() - 2], 2 * (u - 2), [[1, 1]])

bounds = Bounds([[1.1, 1.1]], [2, 2], [[0, 0]])
problem = Problem(
    measure, [0, 0], [3, 3], [0.1, 0.3], bounds, maximize=True, objective_name="yield", {options}
)
"""


@pytest.fixture
def write_plant(tmp_path, monkeypatch):
    """Write a user's plant file, with one more line in its function and more options."""
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def write(inside="", options="optimum=[1, 1]", name="my_plant.py"):
        (tmp_path / name).write_text(PLANT_FILE.format(inside=inside, options=options), "utf-8")
        return f"{tmp_path / name}:problem"

    return write


@pytest.fixture
def scfo(tmp_path, monkeypatch, capsys):
    """Run the command in a scratch folder, and check its exit code."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main([str(x) for x in arguments])
        out, err = capsys.readouterr()
        assert (stop.value.code or 0) == code, err
        document = json.loads(out) if "--json" in arguments and not code else None
        return SimpleNamespace(out=out, err=err, json=document)

    return call


@pytest.fixture(scope="session")
def saved_agent(tmp_path_factory):
    """The file of a PPO agent that has barely begun to learn on Obstacles."""
    path = tmp_path_factory.mktemp("agent") / "agent.zip"
    train("Obstacles", steps=600, path=path, progress=0.5)
    return path
