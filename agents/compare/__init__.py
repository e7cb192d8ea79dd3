"""Compare agents and methods over plants and seeds, and report.

plan ──jobs──▶ pool or cluster ──outcomes──▶ store ──results──▶ tables and report
"""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import cloudpickle

from scfo_gym.arrays import checked_count, checked_number
from scfo_gym.files import write_atomically

from ..roster import is_baseline
from ..storage import require_rl
from .cluster import on_cluster, require_dask
from .plan import make_plan
from .processes import Pool, cores, on_this_machine
from .results import Comparison, Result
from .store import open_store, require_usable

__all__ = ["Comparison", "Result", "compare"]

Names = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
MAX_SECONDS = 1e6


def compare(
    plants: Names | Callable[[], Any] | Sequence[Any],
    agents: Names = "random",
    methods: Names = ("none", "auto"),
    seeds: int = 10,
    *,
    out: str | os.PathLike[str] = "comparison",
    first_seed: int = 0,
    horizon: int = 100,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    fresh: bool = False,
    report: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Comparison:
    """Play every combination that ``out`` does not hold yet, and write its tables and report.

    A run that fails is reported in the result, and raises nothing.

    Args:
        plants: Library plants, ``file.py:problem``, or environments by their ids or factories.
        agents: Baselines' names or saved agents' paths, which may hold ``{plant}`` and ``{seed}``.
        methods: The shield's, or ``"none"`` for no shield.
        seeds: How many, counting from ``first_seed``.
        out: A new or empty folder, or an earlier comparison's.
        horizon: The experiments in a run.
        workers: How many processes to use here; by default, one a core.
        scheduler: The address of a Dask scheduler, whose workers then play the runs.
        timeout: The seconds after which a run is stopped, and has failed.
        fresh: Play every run again.
        report: Is told the runs done and the runs in all, for a progress bar.
        options: As :func:`scfo_gym.make_env` takes them.
    """
    first = checked_count("first_seed", first_seed, 0)
    chosen = range(first, first + checked_count("seeds", seeds))
    if workers is not None and scheduler is not None:
        raise ValueError("a scheduler has its own workers; give workers or a scheduler, not both")
    count = cores() if workers is None else checked_count("workers", workers)
    if timeout is not None and not checked_number("timeout", timeout, 0.0, MAX_SECONDS):
        raise ValueError("timeout must be above zero; leave it out for no limit")
    if scheduler is not None:
        require_dask()
    require_usable(folder := Path(out).expanduser())
    listed = plants if isinstance(plants, list | tuple) else [plants]
    plants = [_as_file(x, folder) if callable(x) else x for x in listed]
    names = _names("plants", plants), _names("agents", agents), _names("methods", methods)
    options = {"horizon": checked_count("horizon", horizon), **options}
    cells, skipped = make_plan(*names, chosen, options)
    jobs = {job.key: job for cell in cells for job in cell.jobs}

    with open_store(folder) as store, contextlib.closing(Pool(timeout)) as pool:
        for job in jobs.values() if fresh else ():  # at once, so that resuming meets no old run
            store.drop(job)
        found = ((key, store.get(job)) for key, job in jobs.items())
        outcomes = {key: outcome for key, outcome in found if outcome is not None}
        reused, tell = len(outcomes), report or (lambda done, total: None)
        tell(reused, len(jobs))
        if todo := [job for key, job in jobs.items() if key not in outcomes]:
            if scheduler is not None:
                stream = on_cluster(todo, scheduler, timeout)
            else:
                if not all(is_baseline(job.agent) for job in todo):
                    require_rl()
                stream = on_this_machine(todo, count, pool)
            with contextlib.closing(stream):
                for job, outcome in stream:
                    store.put(job, outcome)
                    outcomes[job.key] = outcome
                    tell(len(outcomes), len(jobs))
        results = [Result(cell, [outcomes[job.key] for job in cell.jobs]) for cell in cells]
        comparison = Comparison(folder, results, skipped, reused)
        _write(comparison, pool)
    return comparison


def _as_file(factory: Callable[[], Any], folder: Path) -> str:
    """Write a factory where other processes can load it, and return its name there."""
    content = cloudpickle.dumps(factory)
    path = folder / ".factories" / f"{hashlib.sha256(content).hexdigest()[:16]}.py"
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, f"import pickle\n\nmake = pickle.loads({content!r})\n")
    return f"{path}:make"


def _write(comparison: Comparison, pool: Pool) -> None:
    from .report import render  # which imports Matplotlib

    for name, content in comparison.tables():
        write_atomically(comparison.folder / name, content)
    write_atomically(comparison.folder / "report.html", render(comparison, pool))


def _names(what: str, given: Any) -> list[str]:
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not items:
        raise ValueError(f"{what} is empty; name at least one")
    if wrong := [item for item in items if not isinstance(item, str | os.PathLike)]:
        item = wrong[0]
        raise TypeError(
            f"{what} are given by name or path, so that other processes can load them; got "
            f"{item!r}. Put a problem in a file, as my_plant.py:problem, and save an agent"
        )
    return list(dict.fromkeys(map(os.fspath, items)))
