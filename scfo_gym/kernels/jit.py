"""Compile with Numba on first use, say so, and cache the result outside the installation."""

from __future__ import annotations

import gc
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from .cache import SealedFiles, find_folder
from .pipeline import PIPELINE

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba compiles a callee anew for each literal that it is given. These casts hide a literal.
whole: Any = np.int64
truth: Any = np.bool_


class _Compiling(event.Listener):
    """Says once that kernels are compiling, and sets the optimiser's effort.

    Numba vectorises every loop, and keeps the garbage collector busy. Most kernels need neither.
    Other packages' functions compile as they always do.
    """

    def __init__(self) -> None:
        self._said = False
        self._before: list[tuple[Any, Any, bool]] = []

    def on_start(self, compilation: Any) -> None:
        function = compilation.data["dispatcher"].py_func
        self._before.append((_CONFIG.LOOP_VECTORIZE, _CONFIG.OPT, gc.isenabled()))
        if function in _VECTORISES:
            gc.disable()
            _CONFIG.LOOP_VECTORIZE, _CONFIG.OPT = _VECTORISES[function], type(_CONFIG.OPT)(2)
            if not self._said:
                self._said = True
                kept = "cached for later runs" if _CACHE else "not cached: set NUMBA_CACHE_DIR"
                print(f"scfo-gym: compiling kernels (about 10 seconds; {kept})", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        _CONFIG.LOOP_VECTORIZE, _CONFIG.OPT, collecting = self._before.pop()
        if collecting:
            gc.enable()


_CONFIG: Any = numba.config
_CACHE = find_folder()
_VECTORISES: dict[Any, bool] = {}
event.register("numba:compile", _Compiling())


def _compiled(function: Function, wrapper: bool, vectorise: bool) -> Function:
    _VECTORISES[function] = vectorise
    before, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, _CACHE or _CONFIG.CACHE_DIR
    options: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
    options |= {"cache": bool(_CACHE), "nogil": True, "no_cpython_wrapper": not wrapper}
    try:
        dispatcher: Any = numba.njit(pipeline_class=PIPELINE, **options)(function)
    finally:
        _CONFIG.CACHE_DIR = before
    if _CACHE and hasattr(dispatcher, "py_func"):  # NUMBA_DISABLE_JIT leaves a plain function
        dispatcher._cache._cache_file = SealedFiles(dispatcher.stats.cache_path, function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: no fast-math, no reference counts, and no GIL."""
    return _compiled(function, wrapper=True, vectorise=False)


def inner(function: Function) -> Function:
    """Compile a function that only kernels may call; Python would crash on it."""
    return _compiled(function, wrapper=False, vectorise=False)


def inlined(function: Function) -> Function:
    """Paste a function into its one caller, which spares compiling its callees once more."""
    return cast(Function, numba.njit(inline="always")(function))


def vectorised(function: Function) -> Function:
    """Compile an inner function whose loops are long when there are many inputs."""
    return _compiled(function, wrapper=False, vectorise=True)


def direct(function: Function) -> Function:
    """Call a kernel without Numba's look at each argument's type, which can cost more than it.

    Nothing is checked any more, so every call must pass the types and layouts of the first:
    use this only with arrays that the caller made itself.
    """
    entry: Any = None if hasattr(function, "py_func") else function  # NUMBA_DISABLE_JIT

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = cast(Any, function).compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(Function, call)
