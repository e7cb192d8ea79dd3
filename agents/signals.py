"""Stop on a signal as on Ctrl-C, so that what was done is kept."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from typing import Any

# What a job scheduler sends, and what a terminal sends when it closes.
ENDINGS = tuple(getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name))


class _Handler:
    def __init__(self, deferred: int) -> None:
        self.received: list[int] = []
        self._deferred, self._process = deferred, os.getpid()

    def __call__(self, number: int, _: Any) -> None:
        if os.getpid() != self._process:  # a plant's forked child has nothing to keep
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        self.received.append(number)
        if len(self.received) > self._deferred:
            raise KeyboardInterrupt


@contextlib.contextmanager
def interruptible(deferred: int = 0) -> Iterator[list[int]]:
    """Yield the signals received. All but the first ``deferred`` raise ``KeyboardInterrupt``.

    A signal that the program ignores, or handles itself, is left alone.
    """
    handler, before = _Handler(deferred), {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, *ENDINGS):
            now = signal.getsignal(number)
            if now in (signal.SIG_DFL, signal.default_int_handler) or isinstance(now, _Handler):
                before[number] = signal.signal(number, handler)
    try:
        yield handler.received
    finally:
        for number, old in before.items():
            signal.signal(number, old)
