"""Say what a long set-up is doing. A short one says nothing."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

from numba.core import event

from .messages import INSTEAD

PATIENCE = 5.0  # seconds before the first line; each later one waits half as long again
LONGEST = 60.0  # seconds between two lines


@dataclass
class _Progress:
    began: float
    due: float
    compiling: event.TimingListener  # kernels announce that wait themselves, so it does not count
    stage: str = "tracing fn"
    sampling: bool = False
    calls: int = 0
    advised: bool = False


_current: ContextVar[_Progress | None] = ContextVar("progress", default=None)


@contextlib.contextmanager
def shown_progress() -> Iterator[None]:
    """Report on stderr, now and then, what is done within."""
    compiling = event.TimingListener()
    token = _current.set(_Progress(time.monotonic(), PATIENCE, compiling))
    try:
        with event.install_listener("numba:compile", compiling):
            yield
    finally:
        _current.reset(token)


def stage(what: str, sampling: bool = True) -> None:
    """Name the work that follows, and say whether it samples the box."""
    if (progress := _current.get()) is not None:
        progress.stage, progress.sampling = what, sampling


def tick(calls: int = 0) -> None:
    """Count calls of the user's function, and print a line if one is due."""
    if (progress := _current.get()) is None:
        return
    progress.calls += calls
    compiled = progress.compiling.duration if progress.compiling.done else 0.0
    if (seconds := time.monotonic() - progress.began - compiled) < progress.due:
        return
    progress.due = seconds + min(max(0.5 * seconds, PATIENCE), LONGEST)
    line = f"scfo-gym: {progress.stage} ({seconds:.0f} s so far; calls of fn: {progress.calls:,})"
    if progress.sampling and not progress.advised:
        progress.advised, line = True, f"{line}. This takes thousands of calls; {INSTEAD}"
    print(line, file=sys.stderr, flush=True)
