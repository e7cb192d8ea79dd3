"""An agent is trained on a model, and saves experiments on a plant that differs from it."""

import csv
from pathlib import Path

import numpy as np
import pytest

from scfo_agents import Advisor, run, save, summarise, train
from scfo_gym import Optimizer, Problem, plants

pytestmark = pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
REAL = {"randomize": True, "observe": "values", "bounds": "learn"}
BOX = [0.0] * 4, [2.0] * 4
PLANT_FILE = """\
format = 1
bounds = "learn"
[objective]
name = "cost"
goal = "minimize"
[[constraint]]
name = "load"
max = 6.0
[[condition]]
name = "price"
lower = 0.5
upper = 1.5
""" + "".join(f'[[input]]\nname = "{x}"\nlower = 0\nupper = 2\nstart = 0.1\n' for x in "dcba")


def mill(u, p):
    best = [p[0], 2 - p[0], 1.5, 0.8 * p[1]]
    return sum((x - y) ** 2 for x, y in zip(u, best, strict=True)), [sum(u) - 6]


def model(fn=mill, box=BOX, **options):
    options = {"conditions": [0], "condition_names": ["price"], "names": [*"abcd"], **options}
    family = {"parameters": [1, 1], "parameter_range": ([0.5, 0.9], [1.5, 1.1])}
    return Problem.from_function(fn, *box, [0.1] * 4, **family, **options)


@pytest.fixture(scope="module")
def agent():
    return train(model(), "ppo", 3000, observe="values")


def test_it_saves_experiments_under_a_shield_that_it_never_met(agent):
    problem = model()
    alone, advised = (
        summarise([run(problem, x, seed, horizon=15, start="own", **REAL) for seed in range(3)])
        for x in ("none", agent)
    )
    assert advised["summed_gap"] < 0.5 * alone["summed_gap"] and advised["violations"] == 0
    assert agent.scfo["training"]["violations"] == 0
    assert agent.scfo["training"]["experiments"] == agent.num_timesteps > agent.scfo["lessons"] > 0


def test_it_runs_unchanged_on_a_plant_with_other_scales(agent):
    own, other = (
        run(x, agent, horizon=1, observe="values") for x in (model(), model(scales=[50, 0.1]))
    )
    assert other["target"][1] == pytest.approx(own["target"][1], abs=1e-4)


def test_it_advises_an_optimizer(agent, tmp_path):
    save(agent, tmp_path / "agent.zip")
    advisor = Advisor(tmp_path / "agent.zip")
    optimizer = Optimizer(*BOX, [0.1] * 4, "learn")
    for _ in range(8):
        u = optimizer.ask(advisor.target(optimizer, conditions=[1.4]))
        optimizer.tell(u, *mill(u, [1.4, 1.1]))
    assert mill(optimizer.operating_point, [1.4, 1.1])[0] < 0.1


def test_it_advises_a_spreadsheet_whose_inputs_stand_in_another_order(agent, scfo):
    save(agent, "agent.zip")
    Path("plant.toml").write_text(PLANT_FILE)
    rows = [[*"abcd", "price", "cost", "load"]]
    words = "suggest", "--agent", "agent.zip", "--condition", "price=1.4"
    for _ in range(10):
        with open("experiments.csv", "w", newline="") as file:
            csv.writer(file).writerows(rows)
        found = scfo(*words, "--json").json
        u = [found["input"][name] for name in "abcd"]
        rows.append([*u, 1.4, mill(u, [1.4, 1.1])[0], sum(u)])
    assert [found["target"][name] for name in "abc"] == pytest.approx([1.4, 0.6, 1.5], abs=0.1)
    assert min(row[-2] for row in rows[1:]) < 0.1 and "asked" in scfo(*words).out
    Path("plant.toml").write_text(PLANT_FILE.replace("upper = 2", "upper = 3"))
    assert "narrow them" in scfo(*words, code=1).err


@pytest.mark.parametrize(
    ("plant", "options", "words"),
    [
        (model, {"observe": "all"}, "observe='values'"),
        (lambda: model(condition_names=["tariff"]), {}, "conditions.*price.*tariff"),
        (lambda: model(conditions=None, condition_names=None), {}, "conditions.*price.*none"),
        (lambda: model(box=([0] * 4, [3] * 4)), {}, "the plant mill, with box"),
        (lambda: plants.load("TwoBasins"), {}, "mill, with 4 inputs"),
    ],
)
def test_a_mismatch_is_refused_by_name(agent, plant, options, words):
    with pytest.raises(ValueError, match=words):
        run(plant(), agent, **{"observe": "values", **options})


def test_an_advisor_refuses_by_name(agent):
    with pytest.raises(ValueError, match=r"inputs \['a', 'b', 'c', 'd'\]"):
        Advisor(agent).target(Optimizer(*BOX, [0.1] * 4, "learn", names=[*"wxyz"]), [1.0])
    with pytest.raises(ValueError, match="price"):
        Advisor(agent).target(Optimizer(*BOX, [0.1] * 4, "learn"))
    with pytest.raises(ValueError, match="observe='values'"):
        Advisor(object())


def test_it_learns_which_basin_a_condition_favours():
    advisor = Advisor(train("TwoBasins", "ppo", 6000, observe="values"))
    for start in ([72.0, 40.0], [105.0, 20.0]):
        values = plants.load("TwoBasins").values(np.array(start))
        cool, hot = (advisor.aim(np.array(start), values, [x])[0] for x in (-0.25, 0.25))
        assert cool < 82 and hot > 98


def test_a_trained_agent_is_shown_beside_no_agent(agent, scfo):
    scfo("train", "TwoBasins", "--steps", 1500, "--runs", 0, "--out", "a.zip")
    words = "evaluate", "a.zip", "--runs", 2, "--horizon", 5, "--learn", "--noise", "usual"
    assert "none (the shield alone)" in scfo(*words).out
    found = scfo(*words, "--json").json
    assert found["none"]["assurance"] == "learned" and len(found["agents"]) == 2
    words = "compare", "TwoBasins", "--agent", "a.zip", "--observe", "values", "--workers", 1
    rows = scfo(*words, "--seeds", 1, "--horizon", 3, "--json").json["summary"]
    assert [(x["agent"], x["method"]) for x in rows][-1] == ("none", "certified")
