"""What a worker process does: take calls from a pipe, and play jobs."""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import random
import signal
import sys
import threading
import warnings
from functools import cache
from typing import IO, Any

import numpy as np

from ..loading import fingerprint
from ..runs import Episode, run
from ..text import explain
from .plan import UNSHIELDED, Job, agent_digest, code_digest, env_options
from .reads import Reads
from .store import Outcome

IDLE_SECONDS = 120.0  # after which a worker leaves, so that none stays behind on a cluster
STARTED = "started"  # sent when the time limit should start to count
MAX_WARNINGS = 5


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """Answer each ``(prepare, function, arguments)`` with ``STARTED``, and then its result."""
    calls: queue.Queue[Any] = queue.Queue()

    def listen() -> None:
        with contextlib.suppress(Exception):
            while True:
                calls.put(pickle.load(requests))
        _leave()  # the pipe closes however the parent ends, SIGKILL included

    def reply(message: Any) -> None:
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, ValueError):
                stream.flush()
        replies.write(pickle.dumps(message))
        replies.flush()

    if hasattr(os, "fork"):  # or a plant's forked child would hide this process's death
        os.register_at_fork(after_in_child=lambda: os.dup2(0, replies.fileno(), False))
    _reads()
    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(queue.Empty, BrokenPipeError):
        while True:
            prepare, function, arguments = pickle.loads(calls.get(timeout=IDLE_SECONDS))
            if prepare is not None:
                prepare(*arguments)
            reply(STARTED)
            reply(function(*arguments))
    _leave()


def _leave() -> None:
    """End now, with the programs that a plant started, if this process leads their group."""
    with contextlib.suppress(AttributeError, OSError):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)


def warm_up(job: Job) -> None:
    """Load and compile what a job needs, so that its time limit counts the run alone."""
    with contextlib.suppress(Exception), warnings.catch_warnings():  # play() reports any fault
        warnings.simplefilter("ignore")
        with _reads().of(job.plant, job.agent):
            fingerprint(job.plant)
        _compile(job.method)
        if os.path.isabs(job.agent):
            import stable_baselines3  # noqa: F401


def play(job: Job) -> Outcome:
    """Play a job, if this process sees the code, plant and agent that it was planned with."""
    episode, error = None, ""
    with warnings.catch_warnings(record=True) as caught, _reads().of(job.plant, job.agent) as reads:
        warnings.simplefilter("default")
        for noise in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", noise)
        try:
            with warnings.catch_warnings():  # what loading has to say was said when planning
                warnings.simplefilter("ignore")
                _require_same(job)
            _seed_globals(job.seed)
            episode = Episode(
                job.plant, job.agent, job.seed, **env_options(job.method, job.options)
            )
            _seed_globals(job.seed + 2**31)  # the optimum is searched for in a first run only
            episode.play()
        except BaseException as failure:  # a plant may call sys.exit
            error = explain(failure)
    said = list(dict.fromkeys(str(warning.message) for warning in caught))[:MAX_WARNINGS]
    return Outcome(None if episode is None else episode.so_far(), error, said, reads)


def _seed_globals(seed: int) -> None:
    """For a plant that draws from the global generators: no run depends on the one before."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002


def _require_same(job: Job) -> None:
    if code_digest() != job.digests["code"]:
        raise ValueError("the worker has another version of scfo-gym; install the same everywhere")
    for what, found in (("plant", fingerprint(job.plant)), ("agent", agent_digest(job.agent))):
        if found != job.digests[what]:
            raise ValueError(
                f"the worker sees another {what} than the comparison began with: its files have "
                "changed since, or it is built from random numbers that have no seed"
            )


@cache
def _compile(method: str) -> None:
    for gradients in (True, False)[: 1 + (method in ("auto", "certified", UNSHIELDED))]:
        run("Obstacles", **env_options(method, {"horizon": 5, "gradients": gradients}))


@cache
def _reads() -> Reads:
    return Reads()
