import contextlib
import csv
import time

import psutil
import pytest

from scfo_agents.compare import compare, processes, report, worker

# Each corner of the box holds another kind of fault, and the constraint keeps a shield off them.
PLANT = """
import os, signal, sys, time
from pathlib import Path
from scfo_gym import Bounds, Measurement, Problem

DESK = Path(__file__).parent.parent

def measure(u):
    x, y = u
    if x > 0.9:
        raise RuntimeError("the pump tripped")
    if x < -0.9:
        os.kill(os.getpid(), signal.SIGKILL)
    if y > 0.9:
        time.sleep(600)
    if y < -0.9:
        sys.exit("no licence")
    extra = 0.0
    EXTRA
    objective = (x - 0.2) ** 2 + y**2 + extra
    return Measurement(objective, [x**2 + y**2 - 0.5], [2 * (x - 0.2), 2 * y], [[2 * x, 2 * y]])

bounds = Bounds([[2.1, 2.1]], [2, 2], [[2, 2]])
problem = Problem(measure, [-1, -1], [1, 1], [-0.3, 0.4], bounds, **OPTIONS)
"""
# With one experiment a run: each run signs the log, and those after the second wait for the gate.
GATED = """
    if (x, y) != (-0.3, 0.4) and (x, y) != (0.2, 0.0):
        with open(DESK / "log", "a") as log:
            print(os.getpid(), os.getppid(), file=log)
        while len((DESK / "log").read_text().splitlines()) > 2 and not (DESK / "gate").exists():
            time.sleep(0.02)
"""


@pytest.fixture
def write_plant(tmp_path):
    def write(extra="", name="my_plant.py", **options):
        path = tmp_path / "plant" / name
        path.parent.mkdir(exist_ok=True)
        source = PLANT.replace("EXTRA", extra.strip())
        path.write_text(source.replace("OPTIONS", ascii({"optimum": [0.2, 0.0], **options})))
        return f"{path}:problem"

    return write


@pytest.fixture
def gated(write_plant, tmp_path):
    """A plant whose third run hangs until the gate opens, and a reader of its log."""

    def log(at_least=0):
        deadline = time.monotonic() + 300
        while True:
            lines = (tmp_path / "log").read_text().splitlines()
            if len(lines) >= at_least:
                return [tuple(map(int, line.split())) for line in lines]
            assert time.monotonic() < deadline
            time.sleep(0.02)

    (tmp_path / "log").touch()
    yield write_plant(GATED), log
    (tmp_path / "gate").touch()


@pytest.fixture
def gone():
    """Wait for a process to end; an orphan may stay a zombie."""

    def wait(pid):
        deadline = time.monotonic() + 60
        with contextlib.suppress(psutil.NoSuchProcess):
            while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
                time.sleep(0.02)

    return wait


@pytest.fixture
def inline(monkeypatch):
    """Play jobs in this process, since a worker takes seconds to start."""
    monkeypatch.setattr(processes.Pool, "play", lambda self, job: worker.play(job))
    monkeypatch.setattr("scfo_agents.compare.cores", lambda: 1)


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(report, "render", lambda *_: "")


@pytest.fixture
def small(tmp_path):
    def run(*names, **options):
        return compare(*names, **{"seeds": 2, "horizon": 5, "out": tmp_path / "out", **options})

    return run


@pytest.fixture
def table(tmp_path):
    def read(name):
        with open(tmp_path / "out" / name, newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return read
