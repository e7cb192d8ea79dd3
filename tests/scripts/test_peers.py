import importlib
import json
import sys
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[2] / "scripts" / "peers"


@pytest.fixture
def peers(monkeypatch):
    """Import the benchmark's modules as its own folder does, and forget them afterwards."""
    monkeypatch.syspath_prepend(FOLDER)
    yield importlib.import_module
    for path in FOLDER.glob("*.py"):
        sys.modules.pop(path.stem, None)


@pytest.fixture
def benchmark(peers, tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "GPy", None)

    def run(words=""):
        small = "--plants Benoit --starts 2 --budget 25 --steps 600"
        places = ["--saved", str(tmp_path / "peers.json"), "--safeopt", str(tmp_path / "safeopt")]
        peers("benchmark").main([*f"{small} {words}".split(), *places])
        text = capsys.readouterr().out
        cells = [line.strip("| ").split(" | ") for line in text.splitlines() if line[:1] == "|"]
        return {tuple(row[:2]): row[2:] for row in cells[2:]}, text

    return run


def test_the_table_has_every_contender_and_our_rows_can_be_rerun(benchmark, peers, monkeypatch):
    rows, text = benchmark()
    theirs = {"SLSQP", "COBYQA", "EVOP", "PPO, penalty"}
    assert {name for _, name in rows if "ours" not in name} == theirs
    assert text.count("SafeOpt is skipped") == 1 and "pip install --no-deps --target" in text
    for (group, name), (cell, _, violations, worst) in rows.items():
        if "ours" in name:
            assert (violations, worst) == ("0", "0")
        if group in ("gradients", "values") and name != "EVOP":
            assert 1 <= float(cell.split()[0]) <= 25
    assert int(rows["in training", "PPO, penalty"][2]) > 100
    assert int(rows["gradients", "SLSQP"][2]) > 0

    monkeypatch.setattr(peers("solvers"), "minimize", None)  # no peer may run now
    again, text = benchmark("--only Optimizer")
    assert again == rows and "As saved" in text
    other, text = benchmark("--only Optimizer --budget 24")
    assert all("Optimizer" in name for _, name in other) and "left out" in text


def test_every_evaluation_but_the_start_is_an_experiment(peers, monkeypatch):
    case = peers("trial").Case.of("WilliamsOtto", 1, 100)
    solvers, inputs, evaluate = peers("solvers"), [], case.problem.evaluate
    monkeypatch.setattr(case.problem, "evaluate", lambda u: inputs.append(u) or evaluate(u))
    for name, value in (("WEIGHTS", [1.0]), ("RADII", [0.15]), ("BACK_OFFS", [1e-3])):
        monkeypatch.setattr(solvers, name, value)
    for contender in (lambda: solvers.slsqp(case, False), lambda: solvers.cobyqa(case)):
        inputs.clear()
        (score,) = contender()
        values = np.array([evaluate(u)[:, 0] for u in inputs if (u != case.starts[0]).any()])
        broken = (values[:, 1:] > 0).any(axis=1)
        good = ~broken & (-values[:, 0] >= 75.81995 - 0.01 * (75.81995 + 65.685))
        assert np.flatnonzero(good).tolist() == [len(values) - 1]
        assert score[:2] == (len(values), broken.sum()) and broken.any()


def test_a_contender_sees_only_what_its_group_measures(peers):
    trial = peers("trial")
    case = trial.Case.of("Obstacles", 1, 50)
    noisy, truth = trial.Trial(case, 0, False, 1e-3), case.problem.evaluate(case.starts[0])
    seen = np.array([noisy.measure(case.starts[0]) for _ in range(50)])
    errors = np.abs(seen[..., 0] - truth[:, 0]) / case.problem.scales
    assert seen.shape == (50, 4, 1) and 0.9e-3 < errors.max() <= 1e-3
    with pytest.raises(trial.Finished):  # repeats of the start count
        noisy.measure(case.starts[0])
    basic = peers("ours").known(trial.Case.of("WilliamsOtto", 1, 1).problem, basic=True)
    assert (basic.local, basic.slope_range, basic.hessian_range) == (None, None, None)


def test_losses_are_listed(peers):
    module, score = peers("benchmark"), peers("trial").Score
    rows = [module.Row("values", name, None) for name in ("ours: A", "B")]
    needed = {"values, ours: A": (5, np.inf, 9), "values, B": (5, 7, 12)}
    results = {
        key: {p: [score(n, 0, 0)] for p, n in zip("xyz", ns, strict=True)}
        for key, ns in needed.items()
    }
    assert module.losses(rows, [*"xyz"], results) == ["- values, ours: A: y (B)"]


def test_scores_of_a_newer_format_are_left_alone(benchmark, tmp_path):
    (tmp_path / "peers.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(SystemExit, match="format 2"):
        benchmark()
    assert json.loads((tmp_path / "peers.json").read_text()) == {"format": 2}
