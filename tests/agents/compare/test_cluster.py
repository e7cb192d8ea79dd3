import contextlib
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from scfo_agents import run
from scfo_agents.compare import cluster

pytestmark = pytest.mark.usefixtures("no_report")
HOST = "127.0.0.1"


@contextlib.contextmanager
def loopback_cluster(folder):
    """Yield a scheduler's address, and its two workers by process id."""
    from distributed import LocalCluster

    settings = {"host": HOST, "protocol": "tcp://", "scheduler_port": 0, "dashboard_address": None}
    with LocalCluster(n_workers=0, **settings) as local, contextlib.ExitStack() as stack:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]
        command += ["--no-nanny", "--nthreads", "1", "--local-directory", folder]
        workers = [stack.enter_context(subprocess.Popen(command)) for _ in range(2)]
        for worker in workers:
            stack.callback(worker.kill)
        local.wait_for_workers(2, timeout=300)
        yield local.scheduler_address, {worker.pid: worker for worker in workers}


def test_a_cluster_that_loses_a_worker_gives_every_run(gated, small, tmp_path):
    plant, log = gated
    with ThreadPoolExecutor(1) as thread, loopback_cluster(tmp_path) as (address, workers):
        sockets = [x for pid in (None, *workers) for x in psutil.Process(pid).net_connections()]
        assert {x.laddr.ip for x in sockets} == {HOST}
        options = {"seeds": 6, "horizon": 1, "scheduler": address}
        future = thread.submit(small, plant, "random", "auto", **options)
        try:
            workers.pop(log(3)[2][1]).kill()  # in the middle of a run
        finally:
            (tmp_path / "gate").touch()
        found = future.result(300)
        assert not psutil.Process(*workers).children()
    assert found.failures() == []
    assert len(log()) > 6  # the lost run was played again
    alone = [run(plant, "random", seed, horizon=1).score()["summed_gap"] for seed in range(6)]
    assert [row["summed_gap"] for row in found.runs()] == alone
    assert small(plant, "random", "auto", seeds=6, horizon=1).reused == 6


def test_a_scheduler_that_does_not_answer_is_named(small, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind((HOST, 0))  # ours, and not listening
        address = f"tcp://{HOST}:{closed.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"no Dask scheduler answers at {address}"):
            small("Obstacles", scheduler=address)


def test_without_dask_the_extra_is_named(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"\[cluster\]"):
        small("Obstacles", scheduler=f"tcp://{HOST}:1")
