"""Send jobs to a Dask cluster. Each of its threads drives a worker process, as on one machine.

A plant that crashes therefore costs the cluster no worker, and Dask reruns the jobs of any that
it does lose.
"""

from __future__ import annotations

import contextlib
import logging
import secrets
import warnings
from collections.abc import Generator, Iterator, Sequence
from typing import Any

from ..text import explain
from .plan import Job
from .processes import Pool
from .store import Outcome

CONNECT_SECONDS = 15.0
_crews: dict[str, Pool] = {}  # in a Dask worker: one for each comparison


def require_dask() -> Any:
    """Return the module ``distributed``, or say how to install it."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError(
            f"a scheduler needs Dask ({error}). Install the extra 'cluster': "
            'pip install ".[cluster]" in the checkout, or pip install "dask[distributed]"'
        ) from error
    return distributed


def on_cluster(
    jobs: Sequence[Job], address: str, timeout: float | None
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job's outcome as it comes."""
    dask, comparison = require_dask(), secrets.token_hex(8)
    try:
        client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`, "
            "and give the address that it prints"
        ) from None
    with _without_tracebacks(), client:
        if not client.nthreads():
            warnings.warn(f"waiting for a worker: start `dask worker {address}`", stacklevel=2)
        names = {f"run-{job.key}-{comparison}": job for job in jobs}
        futures = client.map(_play, jobs, key=list(names), comparison=comparison, timeout=timeout)
        try:
            for future in dask.as_completed(futures, loop=client.loop):
                yield names[future.key], _outcome(future, address)
                future.release()
        finally:
            with contextlib.suppress(Exception):  # idle workers also leave by themselves
                if client.status == "running":
                    client.cancel(futures)
                    client.run(_close, comparison, on_error="ignore")


@contextlib.contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask logs a lost scheduler with a traceback; we raise an error that says what to do."""
    logger, keep = logging.getLogger("distributed.client"), lambda record: not record.exc_info
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)


def _outcome(future: Any, address: str) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        if future.status == "error":
            return Outcome(error=f"the cluster could not run it: {explain(error)}")
        raise ConnectionError(
            f"the scheduler at {address} was lost, or dropped the runs. Those that finished are "
            "kept, and the same command goes on from them"
        ) from None


def _play(job: Job, comparison: str, timeout: float | None) -> Outcome:
    return _crews.setdefault(comparison, Pool(timeout)).play(job)


def _close(comparison: str) -> None:
    # It stays listed, so that a job that is still on its way starts no new process.
    _crews.setdefault(comparison, Pool()).close()
