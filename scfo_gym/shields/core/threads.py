"""Keep BLAS to one thread while a shield plans.

Its matrices are small, and BLAS's threads wait for each other by spinning. Where another program
keeps a core busy, that makes a learned step tens of times slower.
"""

from __future__ import annotations

import os
import threading
from contextlib import ContextDecorator
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _OneThread(ContextDecorator):
    """The limit is the whole process's, so the first to come sets it, and the last restores it."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits = [(x, n) for x in _libraries() if (n := x.get_num_threads()) != 1]
                for library, _ in self._limits:
                    library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *error: Any) -> None:
        with self._lock:
            self._users = max(self._users - 1, 0)
            if not self._users:
                for library, threads in self._limits:
                    library.set_num_threads(threads)


on_one_thread = _OneThread()
if hasattr(os, "register_at_fork"):  # a child has none of the threads that held the lock
    os.register_at_fork(after_in_child=on_one_thread.forget)
