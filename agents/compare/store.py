"""A comparison's folder: a file for each finished run, written all or nothing."""

from __future__ import annotations

import contextlib
import gzip
import json
import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout

from scfo_gym.files import write_atomically

from ..runs import Run
from .plan import Job
from .reads import unchanged

FORMAT = 1
MARKER, LOCK, RUNS = "comparison.json", ".lock", "runs"
_DRAFTS = ".*.tmp"  # what a writer that was killed leaves


@dataclass(frozen=True)
class Outcome:
    """What came of a job.

    Attributes:
        run: All of it or, if there is an ``error``, the part before that, if any.
        reads: The digest of each file that the plant read beside its own.
    """

    run: Run | None = None
    error: str = ""
    warnings: list[str] = field(default_factory=list)
    reads: dict[str, str] = field(default_factory=dict)


class Store:
    """The finished runs in a folder that :func:`open_store` has locked."""

    def __init__(self, folder: Path) -> None:
        self._runs = folder / RUNS
        self._runs.mkdir(exist_ok=True)
        self._digests: dict[Path, str] = {}

    def _path(self, job: Job) -> Path:
        return self._runs / f"{job.key}.json.gz"

    def get(self, job: Job) -> Outcome | None:
        """Return a job's stored outcome, unless that is missing, damaged or out of date."""
        try:
            stored = json.loads(gzip.decompress(self._path(job).read_bytes()))
            if stored["format"] != FORMAT or stored["key"] != job.key:
                return None
            if not unchanged(job.plant, stored["reads"], self._digests):
                return None
            return Outcome(Run.from_json(stored["run"]), "", stored["warnings"], stored["reads"])
        except (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError):
            return None

    def drop(self, job: Job) -> None:
        self._path(job).unlink(missing_ok=True)

    def put(self, job: Job, outcome: Outcome) -> None:
        """Keep a finished run. A failed one is not kept, so the next comparison tries it again."""
        if outcome.error or outcome.run is None:
            return
        stored = {"format": FORMAT, "key": job.key, "job": vars(job), "run": outcome.run.to_json()}
        stored |= {"warnings": outcome.warnings, "reads": outcome.reads}
        content = gzip.compress(json.dumps(stored).encode(), 1, mtime=0)
        write_atomically(self._path(job), content, sweep=False)  # open_store has swept


@contextlib.contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """Make or reopen a comparison's folder, and keep other comparisons out of it meanwhile."""
    require_usable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise ValueError(
            f"another comparison is running in {folder}; wait for it, or name another folder"
        ) from None
    try:
        if not (folder / MARKER).exists():  # each file beside it is swept when it is written
            write_atomically(folder / MARKER, json.dumps({"format": FORMAT}) + "\n")
        for draft in (folder / RUNS).glob(_DRAFTS):
            draft.unlink()
        yield Store(folder)
    finally:
        lock.release()


def require_usable(folder: Path) -> None:
    """Raise unless the folder is new, empty or a comparison's, so that no user's file is lost."""
    if not os.path.lexists(folder):
        return
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder; name a folder for the results")
    if not (marker := folder / MARKER).exists():
        if any(not entry.name.startswith(".") for entry in folder.iterdir()):
            raise ValueError(f"{folder} holds other files; name a new or empty folder")
        return
    try:
        found = json.loads(marker.read_bytes())["format"]
        newer = found > FORMAT
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{marker} is damaged, or is not scfo-gym's; name another folder or, if this one is a "
            f'comparison\'s, write {{"format": {FORMAT}}} in that file'
        ) from None
    if newer:
        raise ValueError(
            f"{folder} has format {found}, but this release reads up to {FORMAT}; upgrade scfo-gym"
        )
