"""Run a simulator's calls side by side, in processes, so that one with a state stays correct."""

from __future__ import annotations

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import wait
from typing import Any

import numpy as np

from ..arrays import Array

Batch = Callable[[Array, Array], list[Any]]  # (points, parameters) -> a result for each point
_served: Batch  # in a worker


class Workers:
    """Share points among processes, which start when first needed and end with their parent."""

    def __init__(self, call: Batch, count: int) -> None:
        self.call, self.count = call, count
        self._pool: tuple[int, ProcessPoolExecutor] | None = None  # and the process that owns it

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_pool": None}

    def map(self, points: Array, parameters: Array) -> list[Any]:
        """Return the result at each point; the words of the failure where a worker died."""
        count = min(self.count, len(points))
        if count < 2 or multiprocessing.current_process().daemon:  # a daemon may have no children
            return self.call(points, parameters)
        if self._pool is None or self._pool[0] != os.getpid():
            # A fork inherits the simulator, which therefore need not pickle.
            context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
            self._pool = os.getpid(), ProcessPoolExecutor(self.count, context, _serve, (self.call,))
        try:
            shares = self._pool[1].map(_run, np.array_split(points, count), [parameters] * count)
            return [result for share in shares for result in share]
        except BrokenProcessPool:
            self.close()
            return ["a worker process died"] * len(points)

    def close(self) -> None:
        if self._pool is not None and self._pool[0] == os.getpid():
            self._pool[1].shutdown(cancel_futures=True)
        self._pool = None


def _serve(call: Batch) -> None:
    global _served
    _served = call
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([parent.sentinel])
    os._exit(1)


def _run(points: Array, parameters: Array) -> list[Any]:
    return _served(points, parameters)
