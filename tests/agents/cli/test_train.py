from pathlib import Path

import pytest
from matplotlib.image import imread

from scfo_agents import load

pytestmark = pytest.mark.filterwarnings("ignore:.*it is untrained")


@pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
def test_the_demo_shows_what_the_shield_and_the_agent_each_add(scfo):
    result = scfo("demo", "--steps", 6000, "--runs", 4, "--horizon", 12, "--json").json
    bare, alone, advised = result["agents"]
    assert bare["violations"] > 0 and (alone["assurance"], bare["assurance"]) == ("learned", "none")
    assert alone["violations"] == advised["violations"] == result["training"]["violations"] == 0
    assert advised["summed_gap"] < 0.5 * alone["summed_gap"]
    assert imread("out/demo.png").std() > 0.05 and Path("out/demo.zip").is_file()


def test_a_users_plant_is_trained_and_then_evaluated_from_elsewhere(
    scfo, write_plant, tmp_path, monkeypatch
):
    write_plant()
    flags = "--steps", 60, "--runs", 1, "--set", "gamma=0.5", "--horizon", 7
    text = scfo("train", "my_plant.py:problem", *flags).out
    assert "final yield" in text and "60 experiments, with 0 violations" in text
    path = tmp_path / "out" / "my_plant-ppo.zip"
    assert load(path).gamma == 0.5 and load(path).scfo["options"]["horizon"] == 7
    monkeypatch.chdir(tmp_path / "out")
    result = scfo("evaluate", path.name, "--runs", 1, "--json").json
    assert (result["plant"], result["horizon"]) == ("my_plant", 100)
    assert result["agents"][1]["reached"] == 1


def test_ctrl_c_keeps_a_checkpoint_that_can_be_scored_and_resumed(scfo, write_plant):
    plant = write_plant("if len(calls) == 100: raise KeyboardInterrupt")
    line = "train", plant, "--steps", 300, "--runs", 0, "--out", "agent.zip"
    stopped = scfo(*line, code=130)
    assert "agent.checkpoint.zip" in stopped.err and "--resume" in stopped.err
    assert scfo("run", plant, "--agent", "agent.checkpoint.zip", "--json").json["violations"] == 0
    assert scfo(*line, "--resume", "--json").json["training"]["experiments"] == 300
    assert [x.name for x in Path().glob("*.zip")] == ["agent.zip"]
