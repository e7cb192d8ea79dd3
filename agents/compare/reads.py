"""Notice the files that a user's plant reads from its own folder, such as a table of constants.

They are part of the plant, so a stored run is good only while they stay as they were.
"""

from __future__ import annotations

import contextlib
import importlib.util
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..text import LIBRARIES
from .plan import file_digest, folder_of

_COMPILED = (".nbi", ".nbc")  # Numba's cache


def unchanged(plant: str, reads: dict[str, str], digests: dict[Path, str]) -> bool:
    """Return whether the files are as they were read. ``digests`` remembers them between calls."""
    paths = [(folder_of(plant) or Path()) / name for name in reads]
    for path in (path for path in paths if path not in digests):
        digests[path] = file_digest(path) if path.is_file() else ""
    return [digests[path] for path in paths] == list(reads.values())


class Reads:
    """Watch a worker process. A plant is loaded once in it, so its reads add up over its runs."""

    def __init__(self) -> None:
        self._began = 0.0
        self._found: dict[Path, dict[str, str]] = {}
        self._seen: set[tuple[Path, str]] = set()
        self._folder: Path | None = None
        self._own: tuple[str, ...] = ()
        sys.addaudithook(self._hear)

    @contextlib.contextmanager
    def of(self, plant: str, agent: str) -> Iterator[dict[str, str]]:
        """Yield the digests, by relative path, of what the plant has read so far and reads now."""
        self._began = time.time()
        self._folder = folder = folder_of(plant)
        self._own = plant.rpartition(":")[0], agent  # which the job's key covers
        found: dict[str, str] = {}
        try:
            yield found
        finally:
            self._folder = None
            found |= self._found.get(folder, {}) if folder else {}

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        folder = self._folder
        if event != "open" or folder is None or isinstance(arguments[0], int):
            return
        self._folder = None  # the digest opens the file too
        try:
            with contextlib.suppress(OSError, ValueError, TypeError):
                self._note(folder, os.path.abspath(os.fsdecode(arguments[0])), arguments[2])
        finally:
            self._folder = folder

    def _note(self, folder: Path, name: str, flags: int) -> None:
        if name.endswith(".pyc"):
            name = importlib.util.source_from_cache(name)
        if (folder, name) in self._seen or name in self._own:
            return
        self._seen.add((folder, name))
        if name.startswith(LIBRARIES) or name.endswith(_COMPILED):
            return
        path = Path(name)
        relative = path.relative_to(folder)  # raises for a file elsewhere
        if flags & (os.O_WRONLY | os.O_RDWR) or any(x[0] == "." for x in relative.parts[:-1]):
            return
        # A file written since this run began is the plant's own output.
        if path.is_file() and not self._began <= path.stat().st_mtime <= time.time() + 1:
            self._found.setdefault(folder, {})[relative.as_posix()] = file_digest(path)
