"""Let a function that asks NumPy for arrays of floats be traced all the same.

``np.asarray(u, float)`` and ``g = np.zeros(2); g[0] = u[0]`` want plain numbers, and NumPy offers
no hook for either. So, for the length of one trace, its constructors are replaced by ones that give
arrays of objects. They do so only for the user's own code, in the thread that is tracing.

This is sound because an array of objects does the same arithmetic on each entry, with the same
views and copies, as one of float64. Any other type, which would round, is left alone. What cannot
work on objects raises, and the trace is compared with the unchanged function afterwards.
"""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..files import LIBRARIES
from .symbols import Symbol, Untraceable, recording

# Each function's name, and the position of its dtype.
CONVERTERS = {"array": 1, "asarray": 1, "asanyarray": 1, "ascontiguousarray": 1}
ALLOCATORS = {"zeros": 1, "ones": 1, "empty": 1, "full": 2, "eye": 3, "identity": 1}
ALLOCATORS |= {"zeros_like": 1, "ones_like": 1, "empty_like": 1, "full_like": 2}
_LOCK = threading.RLock()


@contextlib.contextmanager
def taking_symbols(names: Iterable[str], namespaces: Iterable[dict[str, Any]]) -> Iterator[None]:
    """Replace the named functions in NumPy, and wherever ``namespaces`` have imported them."""
    with _LOCK:
        lenient = {id(getattr(np, name)): _lenient(name) for name in names}
        places = [
            (namespace, key, value)
            for namespace in (vars(np), *namespaces)
            for key, value in list(namespace.items())
            if id(value) in lenient
        ]
        try:
            for namespace, key, value in places:
                namespace[key] = lenient[id(value)]
            yield
        finally:
            for namespace, key, value in places:
                namespace[key] = value


def _lenient(name: str) -> Callable[..., Any]:
    original, position = getattr(np, name), (CONVERTERS | ALLOCATORS)[name]
    filled = getattr(np, name.replace("empty", "zeros"))  # an empty array of objects holds None

    @functools.wraps(original)
    def construct(*arguments: Any, **options: Any) -> Any:
        if recording.get(None) is None or sys._getframe(1).f_code.co_filename.startswith(LIBRARIES):
            return original(*arguments, **options)
        dtype = arguments[position] if len(arguments) > position else options.get("dtype")
        if dtype is not None and np.dtype(dtype) != np.float64:
            return original(*arguments, **options)
        if name in ALLOCATORS and not (name.startswith("full") and _has_symbols(arguments[1:2])):
            made = filled(*arguments, **options)
            return made.astype(object) if made.dtype == np.float64 else made
        if dtype is None or not _has_symbols(arguments[:position]):
            return original(*arguments, **options)
        options.pop("dtype", None)
        made = original(*arguments[:position], object, *arguments[position + 1 :], **options)
        for index, entry in np.ndenumerate(made):
            if isinstance(entry, np.ndarray | list | tuple):
                raise Untraceable("it makes an array of rows that differ in length")
            if not isinstance(entry, Symbol):  # whole numbers and float32 become float64
                made[index] = float(entry)
        return made

    return construct


def _has_symbols(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.dtype == object and any(map(_has_symbols, item.flat))
    return any(map(_has_symbols, item)) if isinstance(item, list | tuple) else type(item) is Symbol
