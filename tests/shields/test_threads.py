"""A learned shield plans on one BLAS thread, and leaves the user's setting as it was."""

import threading

from threadpoolctl import threadpool_info, threadpool_limits

from scfo_gym import Optimizer
from scfo_gym.shields.core.threads import _libraries, on_one_thread


def threads():
    return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}


def test_the_learned_shield_plans_on_one_thread():
    def model(u):
        seen.append(threads())
        return u[0] ** 2, []

    seen = []
    _libraries.cache_clear()  # other tests may have loaded more libraries since
    with threadpool_limits(2, "blas"):
        before = threads()
        optimizer = Optimizer([0], [1], [0.5], "learn", model=model)
        for _ in range(3):
            optimizer.tell(u := optimizer.ask(), u[0] ** 2)
        assert seen[-1] == {1} and threads() == before


def test_shields_in_two_threads_leave_the_limit_as_it_was():
    entered, left = threading.Event(), threading.Event()

    def second():
        with on_one_thread:
            entered.set()
            left.wait()
            seen.append(threads())

    seen = []
    _libraries.cache_clear()
    with threadpool_limits(2, "blas"):
        before = threads()
        with on_one_thread:  # the first to come leaves first
            (other := threading.Thread(target=second)).start()
            entered.wait()
        left.set()
        other.join()
        assert seen == [{1}] and threads() == before
