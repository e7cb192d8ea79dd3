"""Every shield keeps to the space of inputs: log, max_step and linear."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from scfo_agents import run
from scfo_gym import InputSpace, Problem, SCFOVectorEnv, make_env

RULES = [LinearConstraint([1, 1, 1], 1, 1), LinearConstraint([1, -1, 0], ub=0.1)]
SHIELDS = {
    "certified": {},
    "paper": {"method": "paper"},
    "feasible": {"method": "feasible"},
    "filter": {"method": "filter"},
    "rehearsed": {"method": "rehearsed"},
    "none": {"shield": False},
}


def blend(u):
    return (u[0] - 0.9) ** 2 + (u[1] - 0.2) ** 2 + u[2] ** 2, [0.01 - u[2] ** 2 - 0.1 * u[2]]


def mixture(build=Problem.from_function, fn=blend, **options):
    return build(fn, [0] * 3, [1] * 3, [0.1, 0.0, 0.9], linear=RULES, max_step=0.1, **options)


def assert_kept(inputs):
    assert np.abs(np.diff(inputs, axis=0)).max() <= 0.1
    assert np.abs(inputs.sum(axis=1) - 1).max() <= 1e-14
    assert (inputs[:, 0] - inputs[:, 1]).max() <= 0.1 + 1e-15


@pytest.mark.parametrize("name", SHIELDS)
def test_a_mixture_that_starts_on_its_rules_keeps_to_them(name):
    done = run(mixture(), "random", horizon=60, **SHIELDS[name])
    assert_kept(done["input"])
    assert len(np.unique(done["input"], axis=0)) > 10
    assert done.score()["violations"] == 0 or name == "none"
    if name in ("certified", "paper", "rehearsed"):
        assert done.score()["final_gap"] < 0.01 and done.score()["rises"] == 0


def test_a_simulator_is_never_called_off_an_equality():
    def strict(u):
        calls.append(u.sum())
        return blend(u)

    calls = []
    done = run(mixture(Problem.from_simulator, strict), "random", horizon=40)
    assert_kept(done["input"])
    assert np.abs(np.array(calls) - 1).max() < 1e-12
    assert done["objective"][-1] == pytest.approx(run(mixture(), horizon=60)["objective"][-1], 0.01)


def test_random_starts_and_batches_keep_to_the_rules():
    batch = SCFOVectorEnv(mixture(), 3, start="random")
    inputs = [batch.reset(seed=0)[1]["input"]]
    inputs += [batch.step(np.ones((3, 3)))[-1]["input"] for _ in range(5)]
    for path in np.swapaxes(inputs, 0, 1):
        assert_kept(path)


def decades(u):
    return (np.log10(u[0]) + 3) ** 2 + (u[1] - 0.6) ** 2, [u[1] + 50 * u[0] - 0.9]


def test_actions_and_observations_of_a_log_input_are_logarithmic():
    problem = Problem.from_simulator(decades, [1e-6, 0], [1, 1], [1e-6, 0.1], log=[True, False])
    env = make_env(problem, shield=False)
    env.reset(seed=0)
    observation, *_, info = env.step(np.array([0.0, 0.5], np.float32))
    assert info["input"] == pytest.approx([1e-3, 0.75]) and observation[:2] == pytest.approx(
        [0, 0.5], abs=1e-6
    )
    u, measurement = env.codec.decode(observation)
    assert u == pytest.approx([1e-3, 0.75]) and measurement.jacobian[0] == pytest.approx(
        [50, 1], 1e-4
    )
    assert env.codec.to_action(u) == pytest.approx([0, 0.5], abs=1e-6)
    assert run(problem, "random", horizon=15)["objective"][-1] < 0.09


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 6))
def test_the_nearest_input_is_admitted_whatever_the_units(seed, n):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.uniform(-4, 4, n)
    last, A = units * rng.uniform(0.2, 0.8, n), rng.normal(size=(3, n)) / units
    rules = LinearConstraint(A, A @ last - [0, 0.1, np.inf], A @ last + [0, 0.1, 0.05])
    space = InputSpace(0 * units, units, max_step=0.3 * units, linear=rules)
    u = space.nearest(units * rng.uniform(-0.5, 1.5, n), last)
    assert (np.abs(u - last) <= 0.3 * units).all() and (u >= 0).all() and (u <= units).all()
    assert (A @ u >= rules.lb - 1e-13).all() and (A @ u <= rules.ub + 1e-13).all()
    again = InputSpace(0 * units, units, **space.options())
    assert again.admits(u, last)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"log": True}, "log needs a positive limit"),
        ({"log": [1, 0]}, "log must be True or False"),
        ({"max_step": [0.1, 0]}, r"max_step\[1\] is 0"),
        ({"max_step": [1, 1, 1]}, "one number or 2"),
        ({"linear": [[1, 1]]}, "LinearConstraint"),
        ({"linear": LinearConstraint([1, 1, 1], ub=1)}, "2 columns"),
        ({"linear": LinearConstraint([1, 1], 2, 1)}, "does not exceed ub"),
        ({"linear": LinearConstraint([1, 1], 0.5, 0.5)}, "breaks rule 0.*must be 0.5"),
    ],
)
def test_a_bad_space_is_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        Problem.from_simulator(lambda u: u @ u, [0, 0], [1, 1], [0.5, 0.5], **options)
