"""Functions that ask for arrays of floats or return other libraries' numbers; and the messages."""

import math
import threading
import time
import warnings
from types import SimpleNamespace

import casadi
import numpy as np
import pytest
from derive.samples import assert_safe, flat, shielded
from numba.core import event
from numpy import zeros
from scipy.optimize import LinearConstraint

from scfo_gym import EstimatedBoundsWarning, Problem
from scfo_gym.derive import progress

BOX = [0.2, 0.3], [0.9, 1.4], [0.5, 0.6]
CONSTRUCTORS = {name: getattr(np, name) for name in ("array", "asarray", "zeros", "empty", "eye")}


def converted(u):
    u = np.asarray(u, float)
    return np.exp(u).sum(), [0.4 - u[0]]


def written(u):
    g, weights = np.zeros(3), np.ones((2, 2), dtype=np.float64)
    g[0], g[1] = 0.4 - u[0], u[1] - 1
    g[2] -= 1
    weights[0, 1] = u[0]
    return u @ weights @ u, g


def imported(u):
    rates = zeros(2)
    rates += u**2
    return rates.sum(), np.full(2, u[0], float) - 1


def shared_and_copied(u):
    view, copy = np.asarray(u, dtype=float), np.array(u, dtype=float)
    view[0] *= 2
    copy[1] *= 3
    return u @ u + copy.sum(), []


def with_a_constant_solve(u):
    matrix = np.eye(2) + np.ones((2, 2))
    return np.array([u[0], 2], dtype="float64") @ np.linalg.inv(matrix) @ u, []


class Unit:
    def __call__(self, u):
        return self.duty(np.ascontiguousarray(u, float)).sum(), []

    def duty(self, x):
        out = np.empty_like(x, dtype=float)
        out[:] = np.log(x) ** 2
        return out


@pytest.mark.parametrize(
    "fn", [converted, written, imported, shared_and_copied, with_a_constant_solve, Unit()]
)
def test_arrays_of_floats_are_traced_and_numpy_is_left_as_it_was(fn):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        problem = Problem.from_function(fn, *BOX)
    assert problem.bounds.origin == "proved" and zeros is CONSTRUCTORS["zeros"]
    assert all(getattr(np, name) is function for name, function in CONSTRUCTORS.items())
    for u in np.random.default_rng(0).uniform(*BOX[:2], (3, 2)):
        assert problem.evaluate(u)[:, 0] == pytest.approx(flat(fn(u.copy())), rel=1e-13)
    objectives = assert_safe(fn, shielded(problem, 20))
    assert objectives[-1] < objectives[0] - 0.01


@pytest.mark.filterwarnings("ignore::scfo_gym.EstimatedBoundsWarning")
@pytest.mark.parametrize("like", [np.float32([0]), [0]])
def test_an_array_that_would_round_is_not_traced(like):
    def fn(u):
        g = np.zeros_like(like)
        g[0] = 1e6 * u[0]
        return (u[1] - 1) ** 2, [1e-6 * g[0] - 1]

    assert Problem.from_function(fn, *BOX, local=False).traced is None


def test_another_thread_gets_plain_arrays_during_the_trace():
    seen = []

    def fn(u):
        other = threading.Thread(target=lambda: seen.append(np.zeros(1).dtype))
        other.start()
        other.join()
        return written(u)

    assert Problem.from_function(fn, *BOX).bounds.origin == "proved"
    assert set(seen) == {np.dtype(float)}


def test_the_warning_names_the_line_that_cannot_be_helped():
    def fn(u):
        u = np.asarray(u, float)
        return math.exp(u[0])

    line = fn.__code__.co_firstlineno + 2
    with pytest.warns(EstimatedBoundsWarning, match=f"line {line}.*from_simulator"):
        Problem.from_function(fn, [0], [1], [0.5], local=False)
    assert np.asarray is CONSTRUCTORS["asarray"]


X = casadi.SX.sym("x", 2)
COMPILED = casadi.Function("f", [X], [casadi.sumsqr(X - 1), casadi.vertcat(X[0] - 0.7, -X[1])])


@pytest.mark.filterwarnings("ignore::scfo_gym.EstimatedBoundsWarning")
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "fn",
    [
        COMPILED,
        lambda u: (COMPILED(u)[0], [COMPILED(u)[1][0], -u[1]]),
        lambda u: (np.matrix(u - 1) @ np.matrix(u - 1).T, np.matrix([[u[0] - 0.7], [-u[1]]])),
    ],
)
def test_casadi_values_and_matrices_are_numbers(fn):
    problem = Problem.from_function(fn, *BOX, local=False)
    assert problem.start_table[:, 0] == pytest.approx([0.41, -0.2, -0.6])
    assert shielded(problem, 40)[-1] == pytest.approx([0.7, 1], abs=0.01)


def test_a_casadi_expression_is_refused_with_the_fix():
    with pytest.raises(ValueError, match=r"casadi\.Function"):
        Problem.from_function(lambda u: X[0] + u[0], *BOX)


@pytest.mark.filterwarnings("ignore::scfo_gym.EstimatedBoundsWarning")
@pytest.mark.parametrize(
    ("fn", "n"),
    [
        (lambda u: u.sum(), 31),
        (lambda u: float(u.sum()), 13),
        (lambda u: (u[0], [-1.0] * 51), 1),
        (lambda u: abs(u[0] - 0.3), 1),
        (lambda u: max(u[0], 0.3), 1),
        (lambda u: math.log(u[0]), 1),
        (lambda u: (u[0], [u[0]]), 1),
    ],
)
def test_a_refusal_points_to_from_simulator(fn, n):
    with pytest.raises((ValueError, RuntimeError), match="from_simulator"):
        Problem.from_function(fn, [0] * n, [1] * n, [0.5] * n)


@pytest.mark.filterwarnings("ignore::scfo_gym.EstimatedBoundsWarning")
def test_a_long_set_up_shows_progress_and_a_short_one_nothing(monkeypatch, capsys):
    calls = []

    def fn(u):
        calls.append(u)
        return math.exp(u[0]) + u[1] ** 2

    monkeypatch.setattr(progress.time, "monotonic", lambda: 1e-4 * len(calls))
    Problem.from_function(fn, *BOX, local=False)
    assert "calls" not in capsys.readouterr().err
    monkeypatch.setattr(progress.time, "monotonic", lambda: 0.1 * len(calls))
    problem = Problem.from_function(fn, *BOX, local=False)
    out, err = capsys.readouterr()
    lines = err.splitlines()
    assert not out and 3 < len(lines) < 20
    assert "searching for kinks" in lines[0] and "from_simulator" in lines[0]
    assert "estimating bounds" in lines[-1] and "from_simulator" not in lines[-1]
    shielded(problem, 100)
    assert not capsys.readouterr().err


def test_compiling_does_not_make_a_set_up_long(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0.1)
    with progress.shown_progress():
        with event.trigger_event("numba:compile", {"dispatcher": SimpleNamespace(py_func=None)}):
            time.sleep(0.2)
        progress.tick()
    assert not capsys.readouterr().err


def test_the_space_is_checked_before_fn_is_called_and_then_obeyed():
    with pytest.raises(ValueError, match="max_step"):
        Problem.from_function(pytest.fail, *BOX, max_step=-1)
    rule = LinearConstraint([1, 1], 1.1, 1.1)
    problem = Problem.from_function(converted, *BOX, max_step=0.01, linear=rule, log=[True, False])
    inputs = shielded(problem, 20)
    assert np.abs(np.diff(inputs, axis=0)).max() <= 0.01
    assert inputs[-1] == pytest.approx([0.55, 0.55], abs=2e-3)


def test_more_decades_than_the_solver_resolves_are_named():
    with pytest.warns(RuntimeWarning, match="u1 spans more than 9 decades"):
        Problem.from_function(lambda u: np.log(1e6 * u[0]) ** 2, [1e-13], [1], [1e-13])
