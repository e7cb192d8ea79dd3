"""Keep BLAS to one thread while a shield plans.

Its matrices are small, and BLAS's threads wait for each other by spinning. Where another program
keeps a core busy, that makes a learned step tens of times slower.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_owner = threading.Lock()  # the limit is the whole process's, so one call at a time may change it


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def on_one_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run ``function`` with one BLAS thread, and restore the caller's setting afterwards."""

    @wraps(function)
    def limited(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        if not _owner.acquire(blocking=False):
            return function(*arguments, **options)
        before = []
        try:
            before = [(blas, count) for blas in _libraries() if (count := blas.num_threads) != 1]
            for blas, _ in before:
                blas.set_num_threads(1)
            return function(*arguments, **options)
        finally:
            for blas, count in before:
                blas.set_num_threads(count)
            _owner.release()

    return limited
