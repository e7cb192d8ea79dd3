"""Run a simulator's calls side by side, in processes, so that one with a state stays correct."""

from __future__ import annotations

import multiprocessing
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import wait
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Array

Batch = Callable[[Array, Array], list[Any]]  # (points, parameters) -> a result for each point
METHOD = "fork" if sys.platform == "linux" else "spawn"  # a fork inherits the simulator as it is
PATIENCE = 10.0, 20.0  # for a fork's first call: seconds, plus so many times the parent's call
ALIKE = 1e-4  # of each value: how closely a worker must repeat its parent's result
_served: Batch | str  # in a worker: the simulator, or why it did not load


class Workers:
    """Share points among processes, which start when first needed and end with their parent.

    A new process may lack the simulator or its state, and a fork may hang on its parent's threads.
    So one must first repeat a call of the parent's. If it cannot, all calls run in the parent.
    """

    def __init__(self, call: Batch, count: int) -> None:
        self.call, self.count = call, count
        self._pool: tuple[int, futures.ProcessPoolExecutor] | None = None  # and who owns it

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_pool": None}

    def map(self, points: Array, parameters: Array) -> list[Any]:
        """Return the result at each point; the words of the failure where a worker died."""
        count = min(self.count, len(points))
        if count < 2 or multiprocessing.current_process().daemon:  # a daemon may have no children
            return self.call(points, parameters)
        if self._pool is None or self._pool[0] != os.getpid():
            results = [self._start(points[:1], parameters)]
            rest = self.call if self._pool is None else self.map
            return results + rest(points[1:], parameters)
        try:
            shares = self._pool[1].map(_run, np.array_split(points, count), [parameters] * count)
            return [result for share in shares for result in share]
        except BrokenProcessPool:
            self.close()
            return ["a worker process died"] * len(points)

    def _start(self, point: Array, parameters: Array) -> Any:
        """Return the parent's result at a point. If there is one, try the workers on it."""
        began, self._pool = time.monotonic(), None
        (result,) = self.call(point, parameters)
        patience = PATIENCE[0] + PATIENCE[1] * (time.monotonic() - began)
        if isinstance(result, str) or not np.isfinite(result).all():
            return result
        if fault := self._fault(point, parameters, result, patience):
            self._kill()
            self.count = 1
            warnings.warn(
                f"the simulator's calls run in turn, without workers, since {fault}",
                RuntimeWarning,
                stacklevel=2,
            )
        return result

    def _fault(self, point: Array, parameters: Array, expected: Array, patience: float) -> str:
        """Start the workers, and return why they do not serve, with the fix; or else nothing."""
        forks = METHOD == "fork"
        try:
            call = self.call if forks else cloudpickle.dumps(self.call)
        except Exception as error:
            return f"it does not pickle ({error}); let it open its files and handles when called"
        context = multiprocessing.get_context(METHOD)
        pool = futures.ProcessPoolExecutor(self.count, context, _serve, (call,))
        self._pool, trial = (os.getpid(), pool), pool.submit(_run, point, parameters)
        try:
            (found,) = trial.result(patience if forks else None)
        except futures.TimeoutError:
            return f"a forked worker gave no result in {patience:.0f} s; let it use one thread"
        except BrokenProcessPool:
            guard = 'put your script under `if __name__ == "__main__":`'
            return f"a worker died; {'let the simulator use one thread' if forks else guard}"
        fix = "let the simulator set up all that it needs itself"
        if isinstance(found, str):
            return f"it fails in a worker ({found}); {fix}"
        near = ALIKE * (np.abs(expected) + ALIKE * np.abs(expected).max())
        if found.shape != expected.shape or not (np.abs(found - expected) <= near).all():
            return f"a worker gave {found.tolist()} in place of {expected.tolist()}; {fix}"
        return ""

    def _kill(self) -> None:
        if self._pool is not None:
            for process in list(self._pool[1]._processes.values()):
                process.kill()
        self.close()

    def close(self) -> None:
        if self._pool is not None and self._pool[0] == os.getpid():
            self._pool[1].shutdown(cancel_futures=True)
        self._pool = None


def _serve(call: Batch | bytes) -> None:
    global _served
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        _served = cloudpickle.loads(call) if isinstance(call, bytes) else call
    except Exception as error:
        _served = f"{type(error).__name__}: {error}"
    threadpool_limits(1, "openmp")  # a fork has none of the threads that OpenMP would wait for


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([parent.sentinel])
    os._exit(1)


def _run(points: Array, parameters: Array) -> list[Any]:
    return [_served] * len(points) if isinstance(_served, str) else _served(points, parameters)
