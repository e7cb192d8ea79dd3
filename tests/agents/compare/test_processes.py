import contextlib
import os
import sys
import time

import psutil
import pytest

from scfo_agents.compare.processes import Pool


@pytest.mark.usefixtures("no_report")
def test_each_kind_of_failure_takes_only_its_own_run(write_plant, small, table, tmp_path):
    plant = write_plant(
        """
    os.write(1, b"chatter that must not reach the pipe")
    if x == 0.5 and not (DESK / "once").exists():
        (DESK / "once").touch()
        if not os.fork():  # a child that outlives the worker
            time.sleep(600)
        os._exit(3)
    """
    )
    agents = ["fixed:1,0", "fixed:0,-1", "fixed:-1,0", "fixed:0.5,0", "fixed:0.25,0"]
    others = set(psutil.Process().children())
    found = small(plant, agents, "none", seeds=1, workers=1)
    errors = [row["error"] for row in table("runs.csv")]
    assert errors[0].startswith("my_plant.py, line") and "the pump tripped" in errors[0]
    assert "no licence" in errors[1]
    assert "died" in errors[2] and "SIGKILL" in errors[2]
    assert errors[3:] == ["", ""]  # a single death gets a second try
    assert [row["failed"] for row in found.summary()] == [1, 1, 1, 0, 0]
    assert len(list((tmp_path / "out/runs").iterdir())) == 2
    assert set(psutil.Process().children()) <= others


def test_a_hanging_call_is_stopped_with_its_programs_but_preparing_is_not_timed(gone):
    with contextlib.closing(Pool(timeout=1.0)) as pool:
        assert pool.call(abs, 1.2, prepare=time.sleep) == 1.2
        worker = pool.call(os.getpid)
        sleeper = [sys.executable, "-c", "import time; time.sleep(600)"]
        program = pool.call(os.spawnv, os.P_NOWAIT, sys.executable, sleeper)
        with pytest.raises(TimeoutError, match="timeout of 1 s"):
            pool.call(time.sleep, 600)
        assert not psutil.pid_exists(worker)
        gone(program)
