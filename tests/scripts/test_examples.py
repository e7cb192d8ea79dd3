import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "scripts" / "examples"


def run(script, package, folder, *arguments):
    if importlib.util.find_spec(package) is None:
        pytest.skip(f"needs {package}")
    environment = {**os.environ, "MINARI_DATASETS_PATH": str(folder), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, EXAMPLES / script, *arguments]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True)


def assert_beats_random_steps_safely(output):
    found = re.findall(r"^(?:random|trained): return (\S+), violations (\d+)$", output, re.M)
    (random, first), (trained, second) = found
    assert float(trained) > float(random) > 0 and first == second == "0"


def test_rl_zoo_trains_and_logs(tmp_path):
    assert_beats_random_steps_safely(run("rl_zoo.py", "rl_zoo3", tmp_path, "--steps", "3200"))
    log = next(tmp_path.rglob("0.monitor.csv")).read_text().splitlines()
    assert log[1] == "r,l,t,objective" and log[2].split(",")[1] == "40"


def test_the_pytorch_loop_learns(tmp_path):
    assert_beats_random_steps_safely(run("pytorch_loop.py", "torch", tmp_path, "--updates", "20"))


def test_a_minari_data_set_is_safe_and_replays(tmp_path):
    output = run("minari_dataset.py", "minari", tmp_path, "--episodes", "3")
    assert output.splitlines() == [
        "3 episodes, 90 steps, violations 0",
        "replayed inputs differ by 0",
    ]
    assert list(tmp_path.rglob("*.hdf5"))


def test_pc_gyms_reactor_is_tuned(tmp_path):
    output = run("pc_gym_reactor.py", "pcgym", tmp_path)
    assert 301 < float(re.findall(r"Run the coolant at (\S+) K", output)[0]) < 301.31
