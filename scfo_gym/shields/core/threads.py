"""Keep BLAS to one thread while a shield plans.

Its matrices are small, and BLAS's threads wait for each other by spinning. Where another program
keeps a core busy, that makes a learned step tens of times slower.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_controller = cache(ThreadpoolController)
_owner = threading.Lock()  # the limit is the whole process's, so one call at a time may change it


def on_one_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run ``function`` with one BLAS thread, and restore the caller's setting afterwards."""

    @wraps(function)
    def limited(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        if not _owner.acquire(blocking=False):
            return function(*arguments, **options)
        try:
            with _controller().limit(limits=1, user_api="blas"):
                return function(*arguments, **options)
        finally:
            _owner.release()

    return limited
