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

    @on_one_thread
    def second():
        entered.set()
        left.wait()

    @on_one_thread
    def first():  # it comes first, and leaves first
        other.start()
        entered.wait()

    other = threading.Thread(target=second)
    _libraries.cache_clear()
    with threadpool_limits(2, "blas"):
        before = threads()
        first()
        left.set()
        other.join()
        assert threads() == before
