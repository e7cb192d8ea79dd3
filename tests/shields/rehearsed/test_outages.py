"""Neither an outage of the simulator nor a worker that cannot run it ends the search."""

import os
import sys
import time

import numpy as np
import pytest

from scfo_gym import Problem, make_env
from scfo_gym.problems import workers

BOX, START, BEST = ([-2] * 3, [2] * 3), [-1.0] * 3, 4 / 3
forks = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def bowl(u):
    return np.sum((u - 1) ** 2), [u.sum() - 1]


def play(env, steps):
    return [env.step_alone()[-1] for _ in range(steps)]


@pytest.mark.parametrize("gradients", [True, False])
@pytest.mark.parametrize("begins", [0, 2, 5, 9])
@pytest.mark.parametrize("lasts", [3, 7, 20, 45, 90])
def test_it_goes_on_after_an_outage(begins, lasts, gradients):
    def flaky(u):
        if out and out.pop():
            raise RuntimeError("no licence")
        return bowl(u)

    out = []
    env = make_env(Problem.from_simulator(flaky, *BOX, START), gradients=gradients, horizon=200)
    env.reset(seed=0)
    out += [True] * lasts + [False] * begins
    infos = play(env, lasts + 10)
    assert bowl(infos[-1]["input"])[0] == pytest.approx(BEST, abs=1e-5)
    for info in infos:
        objective, (constraint,) = bowl(info["input"])
        assert constraint <= 0 and (info["status"] != "converged" or objective < BEST + 1e-5)


def test_a_hole_is_no_outage_and_costs_no_call_once_settled():
    env = make_env(
        Problem.from_simulator(lambda u: (-u[0] if u[0] < 1 else np.nan, []), [0], [2], [0.5])
    )
    env.reset(seed=0)
    *_, before, last = play(env, 60)
    assert last["calls"] == before["calls"] and 0.999 < last["input"][0] < 1


def reaches_the_optimum(fn):
    env = make_env(Problem.from_simulator(fn, *BOX, START, workers=2))
    env.reset(seed=0)
    found = play(env, 10)[-1]["input"]
    env.close()
    return bowl(found)[0] == pytest.approx(BEST, abs=1e-5)


@forks
@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        (lambda u: time.sleep(60), "gave no result in"),
        (lambda u: os._exit(1), "a worker died"),
        (lambda u: {}["model"], r"fails in a worker \(KeyError"),
        (lambda u: (0.0, [-1.0]), "in place of"),
    ],
)
def test_a_worker_that_cannot_serve_is_named_and_done_without(trouble, words, monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE", (0.3 if "result" in words else 60.0, 0.0))
    parent = os.getpid()
    with pytest.warns(RuntimeWarning, match=words):
        assert reaches_the_optimum(lambda u: bowl(u) if os.getpid() == parent else trouble(u))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_spawned_workers_run_a_function_that_has_no_module(monkeypatch):
    monkeypatch.setattr(workers, "METHOD", "spawn")
    assert reaches_the_optimum(lambda u: (np.sum((u - 1) ** 2), [u.sum() - 1]))
