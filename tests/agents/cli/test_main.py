import subprocess
import sys

import pytest

from scfo_agents.cli import main
from scfo_gym import __version__, plants

WITHOUT_RL = """
import sys
sys.modules["stable_baselines3"] = sys.modules["torch"] = None  # as if they were not installed
from scfo_agents.cli import main

for line in ("run Obstacles --horizon 30", "train Obstacles", "demo"):
    try:
        main(line.split())
    except SystemExit as stop:
        print("exit", stop.code)
"""


def test_help_names_every_command(scfo):
    text = scfo("--help").out
    for name in ("list", "demo", "run", "train", "evaluate", "compare", "check", "init", "suggest"):
        assert f" {name} " in text
        assert "Usage" in scfo(name, "-h").out
    assert scfo("--version").out == f"scfo-gym {__version__}\n"


def test_all_that_is_listed_runs(scfo):
    listed = scfo("list", "--json").json
    assert [x["name"] for x in listed["plants"]] == list(plants.ALL)
    assert "WilliamsOtto" in scfo("list").out
    lines = [[x["name"]] for x in listed["plants"]]
    lines += [
        ["Obstacles", f"--{kind}", x] for kind in ("agent", "method") for x in listed[f"{kind}s"]
    ]
    for line in lines:
        result = scfo("run", *line, "--horizon", 2, "--json").json
        assert (result["experiments"], result["violations"]) == (2, 0)


def test_without_the_extra_run_works_and_train_says_what_to_install(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_RL], cwd=tmp_path, capture_output=True, text=True
    )
    assert [x for x in done.stdout.splitlines() if "exit" in x] == ["exit 0", "exit 1", "exit 1"]
    assert done.stderr.count('pip install ".[rl]"') == 2 and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run Obstacle", "did you mean Obstacles?"),
        ("run Obstacles --agent two_step", "did you mean two-step?"),
        ("run Obstacles --agent ppo", "must be trained first"),
        ("run Obstacles --agent gone.zip", "there is no file gone.zip"),
        ("run Obstacles --agent fixed:a,b", "must be numbers"),
        ("run Obstacles --agent fixed:", "must be numbers"),
        ("run Obstacles --start 0,0.15", "is infeasible"),
        ("run Obstacles --start 0", "start must have shape (2,)"),
        ("run Obstacles --start nan,0", "must be finite"),
        ("run Obstacles --method best", "method must be one of"),
        ("run Obstacles --method paper --no-shield", "--method is an option of the shield"),
        ("run Obstacles --method paper --values-only", "needs exact gradients"),
        ("run Obstacles --progress 2", "progress must be"),
        ("run Obstacles --noise -1", "must not be negative"),
        ("run Obstacles --noise 0,1%", "percentage such as"),
        ("run Obstacles --noise usual", "has no usual noise"),
        ("run Obstacles --plot paths.txt", "--plot must end in"),
        ("run Obstacles --csv .", "is a folder"),
        ("run Obstacles --csv a.png --plot a.png", "name another"),
        ("train Obstacles --algorithm dqn", "one of ppo, sac, td3"),
        ("train Obstacles --set gamma", "--set takes NAME=VALUE"),
        ("train Obstacles --set gama=0.5", "did you mean gamma?"),
        ("train Obstacles --set gamma=high", "gamma must be a number"),
        ("train Obstacles --resume", "no agent or checkpoint"),
        ("train Obstacles --out .", "is a folder"),
        ("evaluate random", "--plant Obstacles"),
        ("evaluate Obstacles", "is a plant"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(scfo, line, message):
    result = scfo(*line.split(), code=1)
    assert result.out == "" and result.err.count("\n") == 1
    assert result.err.startswith("error: ") and message in result.err


def test_a_traceback_can_be_had(monkeypatch):
    monkeypatch.setenv("SCFO_GYM_TRACEBACK", "1")
    with pytest.raises(ValueError, match="there is no plant"):
        main(["run", "nothing"])
