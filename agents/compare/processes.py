"""Play jobs in worker processes, so that a plant that crashes or hangs takes only its own run.

The standard process pool cannot serve: one death fails all its tasks, it cannot stop a task, its
workers outlive a killed parent, and it runs the user's script again in each of them.
"""

from __future__ import annotations

import contextlib
import json
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

from . import worker
from .plan import Job
from .store import Outcome

_ONE_THREAD = ("OMP", "MKL", "OPENBLAS", "NUMBA")
# No file in the working folder may stand in for a module, and Ctrl-C is the parent's to handle.
# The pipes move aside, so that whatever a plant prints, even from C, goes to stderr.
_BOOT = """
import sys; sys.path[:] = filter(None, sys.path)
import json, os, signal
if os.name == "nt": signal.signal(signal.SIGINT, signal.SIG_IGN)
pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0); os.dup2(2, 1)
sys.path[:] = json.loads(sys.argv.pop())
from scfo_agents.compare.worker import serve; serve(*pipes)
"""


class WorkerLost(RuntimeError):
    """A worker process ended before it answered."""


class Pool:
    """Worker processes, started as they are needed: one for each thread that calls at a time."""

    def __init__(self, timeout: float | None = None) -> None:
        self._timeout, self._lock, self._closed = timeout, threading.Lock(), False
        self._all: set[subprocess.Popen[bytes]] = set()
        self._idle: list[subprocess.Popen[bytes]] = []

    def play(self, job: Job) -> Outcome:
        """Return a job's outcome. A death may not be the job's fault, so it gets a second try."""
        prepare = None if self._timeout is None else worker.warm_up
        for _ in range(2):
            try:
                return self.call(worker.play, job, prepare=prepare)
            except TimeoutError as error:
                return Outcome(error=str(error))
            except WorkerLost as error:
                death = error
        return Outcome(error=f"two worker processes died in this run, the second {death}")

    def call(self, function: Callable[..., Any], *arguments: Any, prepare: Any = None) -> Any:
        """Return ``function(*arguments)`` from a worker; ``prepare`` runs first, untimed."""
        process, late = self._borrow(), threading.Event()
        assert process.stdin is not None and process.stdout is not None

        def stop() -> None:
            late.set()
            _kill(process)

        timer = threading.Timer(self._timeout or 0.0, stop)
        try:
            # Pickled twice, so that the worker's listening thread imports nothing.
            pickle.dump(pickle.dumps((prepare, function, arguments)), process.stdin)
            process.stdin.flush()
            pickle.load(process.stdout)
            if self._timeout is not None:
                timer.start()
            result = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            code = self._dismiss(process)
            if late.is_set():
                raise TimeoutError(f"it ran past the timeout of {self._timeout:g} s") from None
            raise WorkerLost(_cause(code)) from None
        finally:
            timer.cancel()
        with self._lock:
            self._idle.append(process)
        return result

    def close(self) -> None:
        """End every worker, busy or not."""
        with self._lock:
            self._closed, processes = True, list(self._all)
        for process in processes:
            _kill(process)
        for process in processes:
            self._dismiss(process)

    def _borrow(self) -> subprocess.Popen[bytes]:
        while True:
            with self._lock:
                if self._closed:
                    raise WorkerLost("when the comparison was stopped")
                if not self._idle:
                    self._all.add(process := _start())
                    return process
                process = self._idle.pop()
            if process.poll() is None:
                return process
            self._dismiss(process)

    def _dismiss(self, process: subprocess.Popen[bytes]) -> int:
        with contextlib.suppress(subprocess.TimeoutExpired):  # so that its own exit code is seen
            process.wait(1.0)
        _kill(process)
        for pipe in filter(None, (process.stdin, process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
        with self._lock:
            self._all.discard(process)
        return process.wait()


def on_this_machine(
    jobs: Sequence[Job], workers: int, pool: Pool
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job's outcome as it comes."""
    threads = ThreadPoolExecutor(workers)
    try:
        futures = {threads.submit(pool.play, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:  # the busy threads end when the pool is closed
        threads.shutdown(wait=False, cancel_futures=True)


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start() -> subprocess.Popen[bytes]:
    settings = {f"{name}_NUM_THREADS": "1" for name in _ONE_THREAD} | dict(os.environ)
    command = [sys.executable, "-c", _BOOT, json.dumps([str(entry) for entry in sys.path])]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=settings, start_new_session=True)


def _kill(process: subprocess.Popen[bytes]) -> None:
    """End a worker, and the programs that its plant started: they are in its process group."""
    with contextlib.suppress(AttributeError, OSError):  # Windows has no such groups
        os.killpg(process.pid, signal.SIGKILL)
    process.kill()


def _cause(code: int) -> str:
    try:
        return f"of {signal.Signals(-code).name}"
    except ValueError:
        return f"with exit code {code}"
