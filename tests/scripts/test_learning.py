import json
import runpy
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts" / "learning.py"


@pytest.fixture
def learning(monkeypatch, capsys):
    def call(line):
        monkeypatch.setattr(sys, "argv", [str(SCRIPT), *line.split()])
        runpy.run_path(str(SCRIPT), run_name="__main__")
        return capsys.readouterr().out

    return call


def test_each_trained_agent_stands_beside_random_steps(learning):
    rows = json.loads(learning("--steps 600 --seeds 1 --runs 2 --json"))
    assert [x["agent"] for x in rows] == ["random", "middle of the box", "none", "ppo, seed 0"] * 3
    assert rows[-1]["plant"] == "WilliamsOtto, randomised"
    for random, trained in zip(rows[::4], rows[3::4], strict=True):
        assert (trained["training steps"], trained["training violations"]) == (600, 0)
        assert trained["violations"] == random["violations"] == 0
        assert trained["share of random's"] == trained["summed gap"] / random["summed gap"]


@pytest.mark.filterwarnings("ignore:.*it is untrained")
def test_timing_gives_a_ratio_for_each_plant(learning):
    rows = [x.split() for x in learning("--timing --steps 60 --seeds 1").splitlines()[2:]]
    assert [x[0] for x in rows] == ["Obstacles", "WilliamsOtto"]
    for shielded, bare, ratio in (map(float, x[2:5]) for x in rows):
        assert ratio == pytest.approx(shielded / bare, rel=0.02)
