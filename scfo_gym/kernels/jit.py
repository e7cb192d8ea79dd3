"""Compile with Numba on first use, say so, and cache the result outside the installation."""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder() -> str | None:
    """Return a private writable folder named after the kernels' source, or None.

    Numba checks only a function's own file, so it would keep a stale copy of an edited callee.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    digest = hashlib.sha256(sources).hexdigest()[:16]
    user = os.getuid() if hasattr(os, "getuid") else 0
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for base in [
        *([Path(chosen, "scfo-gym")] if chosen else []),
        platformdirs.user_cache_path("scfo-gym"),
        Path(tempfile.gettempdir(), f"scfo-gym-{user}"),
    ]:
        try:
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            if base.stat().st_uid == user:  # cached code is run, so it must be the user's own
                (base / digest).mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=base / digest).close()
                return str(base / digest)
        except OSError:
            continue
    return None


class _Notice(event.Listener):
    said = False

    def on_start(self, compilation: Any) -> None:
        if not self.said and compilation.data["dispatcher"].__module__.startswith(__package__):
            self.said = True
            kept = "cached for later runs" if _CACHE else "not cached: set NUMBA_CACHE_DIR"
            print(f"scfo-gym: compiling kernels (a few seconds; {kept})", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


_CACHE = _cache_folder()
event.register("numba:compile", _Notice())


def kernel(function: Function) -> Function:
    """Compile ``function`` without fast-math or reference counting, and free of the GIL."""
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, _CACHE or config.CACHE_DIR
    options: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=bool(_CACHE), nogil=True, **options)(function))
    finally:
        config.CACHE_DIR = before
