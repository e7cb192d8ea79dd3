"""The short cuts by which many experiments, or large ones, are told quickly."""

import numpy as np
import pytest

from scfo_gym import Bounds, Noise, Optimizer
from scfo_gym.shields.checks.learned import check
from scfo_gym.shields.checks.ranges import belief
from scfo_gym.shields.checks.ranges.witness import witnesses

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_witness_is_inside_and_an_empty_polytope_has_none():
    rng = np.random.default_rng(0)
    rows = np.vstack([np.eye(6), rng.normal(size=(30, 6))])
    values = rng.normal(size=(8, 6)) @ rows.T + rng.uniform(-0.1, 0.1, (8, 36))
    ends = np.stack([values - 0.12, values + 0.12], axis=1)
    ends[1, 0, 6:], ends[2, :, 9] = -np.inf, ends[2, :, 9] + 5
    points, found = witnesses(rows, ends)
    assert found.tolist() == [f != 2 for f in range(8)]
    assert (np.abs(points @ rows.T - values)[[0, *range(3, 8)]] <= 0.12).all()


def test_a_large_problem_finds_what_linear_programs_do(monkeypatch):
    n, m, rng = 12, 14, np.random.default_rng(0)
    slopes, bends = rng.uniform(-1, 1, (1 + m, n)), np.full((1 + m, n), 0.1)
    bounds = Bounds(np.full((m, n), 1.2), bends[0], bends[1:], hessian_range=[-bends, bends])
    inputs = np.vstack([np.zeros(n), rng.uniform(-0.05, 0.05, (29, n))])
    values = inputs @ slopes.T - 1 + rng.uniform(-1e-3, 1e-3, (30, 1 + m))
    values[25, 3] += 0.03  # which only the curvature rules out

    def told():
        optimizer = Optimizer([-1] * n, [1] * n, [0] * n, bounds, noise=1e-3)
        for u, y in zip(inputs, values, strict=True):
            optimizer.tell(u, y[0], y[1:])
        return optimizer

    quick = told()
    assert quick._driver.check._safe.belief.rough
    monkeypatch.setattr(
        belief, "witnesses", lambda rows, ends: (0 * ends[:, 0, : n + 1], ends[:, 0, 0] > np.inf)
    )
    slow = told()
    assert quick.contradictions == slow.contradictions and quick.contradictions[0].function == "g3"
    assert quick.ask().tolist() == slow.ask().tolist()
    assert (slopes @ quick.ask() < [-0.1, *[1] * m]).all()


def test_a_long_log_is_seldom_fitted_and_questions_change_nothing(monkeypatch):
    monkeypatch.setattr(check, "LONG", 20)
    monkeypatch.setattr(check, "AGEING", 0.3)
    fits, fit = [], check.LearnedCheck._fit
    monkeypatch.setattr(check.LearnedCheck, "_fit", lambda self: fits.append(self) or fit(self))
    rng = np.random.default_rng(0)
    inputs = np.append(0.1, rng.uniform(0, 0.6, 79))
    inputs[-1] = 0.68  # the best, which only a fit of all the rows knows
    values = np.c_[-inputs, inputs - 0.8] + rng.normal(0, 0.01, (80, 2))
    values[60, 1] += 0.3
    silent, asked = (Optimizer([0], [1], [0.1], "learn", noise=Noise(sigma=0.01)) for _ in "ab")
    for k, (u, y) in enumerate(zip(inputs, values, strict=True)):
        for optimizer in (silent, asked):
            optimizer.tell([u], y[0], y[1:])
        if k % 3 == 0:
            asked.best()
    assert fits.count(silent._driver.check) < 35
    assert silent.ask() == asked.ask() and silent.contradictions == asked.contradictions
    assert [x.experiment for x in silent.suspects] == [60] and silent.best().input == 0.68
