from pathlib import Path

from scfo_agents import run, summarise


def test_a_saved_agent_brings_its_plant_and_options_and_stands_beside_random(scfo, saved_agent):
    line = "evaluate", saved_agent, "--runs", 3, "--seed", 5, "--horizon", 8
    result = scfo(*line, "--json", "--csv", "all.csv").json
    assert [x["agent"] for x in result["agents"]] == ["random", str(saved_agent)]
    for row in result["agents"]:
        runs = [run("Obstacles", row["agent"], x, horizon=8, progress=0.5) for x in (5, 6, 7)]
        assert row["summed_gap"] == summarise(runs)["summed_gap"]
    assert len(Path("all.csv").read_text("utf-8").splitlines()) == 1 + 3 * 3 * 9


def test_flags_override_the_options_of_training(scfo, saved_agent):
    result = scfo("evaluate", saved_agent, "--no-shield", "--runs", 1, "--json").json
    assert {x["method"] for x in result["agents"]} == {"none"}
    assert result["agents"][0]["violations"] > 0


def test_baselines_need_only_a_plant(scfo):
    text = scfo("evaluate", "gradient", "random", "--plant", "Benoit", "--runs", 2).out
    assert [x.split()[:2] for x in text.splitlines()[3:5]] == [["random", "0"], ["gradient", "0"]]
    assert "objective is 0.145403" in text
