"""Keep compiled kernels on disk, where damage costs a compilation and never a crash."""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core.serialize import dumps

from ..files import write_atomically

SEAL = hashlib.sha256().digest_size


def find_folder() -> str | None:
    """Return a private writable folder named after the kernels' source, or None.

    Numba checks only a function's own file, so it would keep a stale copy of an edited callee.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    digest = hashlib.sha256(sources).hexdigest()[:16]
    user = os.getuid() if hasattr(os, "getuid") else 0
    places: list[Callable[[], Path]] = [  # merely looking one up may fail
        lambda: Path(os.environ["NUMBA_CACHE_DIR"], "scfo-gym"),
        lambda: platformdirs.user_cache_path("scfo-gym"),
        lambda: Path(tempfile.gettempdir(), f"scfo-gym-{user}"),
    ]
    for place in places[not os.environ.get("NUMBA_CACHE_DIR") :]:
        with contextlib.suppress(OSError, KeyError, RuntimeError):
            (base := place()).mkdir(mode=0o700, parents=True, exist_ok=True)
            if base.stat().st_uid == user:  # cached code is run, so it must be the user's own
                (base / digest).mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=base / digest).close()
                return str(base / digest)
    return None


class SealedFiles:
    """Stands in for Numba's index and data files, whose bytes it runs unchecked.

    Each compiled signature has one file, which begins with the digest of the rest.
    """

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self._folder, self._name = Path(folder), f"{function.__module__}.{function.__qualname__}"

    def _path(self, key: Any) -> Path:
        identity = repr((key, numba.__version__, np.__version__, sys.version)).encode()
        return self._folder / f"{self._name}-{hashlib.sha256(identity).hexdigest()[:16]}.nbc"

    def load(self, key: Any) -> Any:
        """Return what was saved, or None, after which Numba compiles and saves it again."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(content[SEAL:]).digest() != content[:SEAL]:
            return None
        saved, data = pickle.loads(content[SEAL:])
        return data if saved == key else None

    def save(self, key: Any, data: Any) -> None:
        content = dumps((key, data))
        with contextlib.suppress(OSError):  # on a full disk, the next run compiles again
            self._folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path(key), hashlib.sha256(content).digest() + content)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}-*.nbc"):
            path.unlink(missing_ok=True)
