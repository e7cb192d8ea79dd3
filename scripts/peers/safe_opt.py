"""SafeOpt, from its authors' package, with a prior fitted to each plant beforehand."""

from __future__ import annotations

import collections
import collections.abc
import itertools
import sys
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc
from trial import Case, Score, Trial, best_of

from scfo_gym import Problem
from scfo_gym.arrays import Array

PACKAGES = "safeopt GPy paramz future six decorator"
BETAS = (2.0, 3.0)  # widths of the confidence intervals, in deviations; the package's default is 2
JITTER = 1e-4  # the deviation that it assumes of exact values, in scales
SAMPLES = 64  # of the whole box, for the prior
CANDIDATES = 1500


def load(folder: Path) -> str:
    """Import SafeOpt from ``folder``. Return why that failed, or nothing."""
    sys.path.append(str(folder))  # last, so that it hides no installed package
    collections.Sequence = collections.abc.Sequence  # type: ignore[attr-defined]
    for name, kind in (("float", float), ("bool", bool)):  # names that it still uses
        vars(np).setdefault(name, kind)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import GPy  # noqa: F401
            import safeopt  # noqa: F401
    except Exception as error:
        return f"{error}. Install it with: pip install --no-deps --target {folder} {PACKAGES}"
    return ""


@cache
def prior(problem: Problem) -> list[tuple[float, Array]]:
    """Return each function's most likely variance and lengths, given samples of the whole box.

    Those samples are not counted, as those behind the shield's bounds are not.
    """
    x = qmc.Sobol(problem.n_inputs, seed=0).random(SAMPLES)
    inputs = problem.lower + x * (problem.upper - problem.lower)
    values = np.array([problem.evaluate(u)[:, 0] for u in inputs])
    values[:, 0] -= values[:, 0].mean()
    squares = (x[:, None] - x) ** 2

    def surprise(logs: Array, y: Array) -> float:
        kernel = np.exp(logs[0] - 0.5 * squares @ np.exp(-2 * logs[1:]))
        kernel += JITTER**2 * np.eye(len(y))
        return y @ np.linalg.solve(kernel, y) + np.linalg.slogdet(kernel)[1]

    limits = [(-6.0, 6.0), *[(-3.0, 4.0)] * problem.n_inputs]
    fits = []
    for y in (values / problem.scales).T:
        firsts = np.outer([-1.0, 0.0, 1.0], np.ones(len(limits)))
        found = [minimize(surprise, x0, (y,), "Powell", bounds=limits) for x0 in firsts]
        best = np.exp(min(found, key=lambda result: result.fun).x)
        fits.append((float(best[0]), best[1:]))
    return fits


def candidates(seen: Array, best: Array, rng: np.random.Generator) -> Array:
    """Return inputs to choose from: all over the box, and at every scale around those seen.

    A fixed grid fine enough to leave the start and to come within 1 % would be far too large.
    """
    third, n = CANDIDATES // 3, seen.shape[1]
    centres = np.vstack([seen[rng.integers(len(seen), size=third)], np.tile(best, (third, 1))])
    radii = 10 ** rng.uniform(-2.7, -0.5, (2 * third, 1))
    near = centres + radii * rng.normal(size=centres.shape)
    return np.vstack([seen, near.clip(0.0, 1.0), rng.random((third, n))])


def run(trial: Trial, ucb: bool, beta: float) -> None:
    """SafeOpt maximises, above a threshold, so every function is negated."""
    import GPy
    from safeopt import SafeOpt

    problem, rng = trial.problem, np.random.default_rng(trial.seed)
    best, n = trial.unit_start, problem.n_inputs
    variance = JITTER**2 + trial.noise**2 / 3  # the noise is uniform
    models: list[Any] = [
        GPy.models.GPRegression(
            best[None], -y[None], GPy.kern.RBF(n, size, lengths, ARD=True), noise_var=variance
        )
        for y, (size, lengths) in zip(trial.scaled(best), prior(problem), strict=True)
    ]
    slopes = problem.bounds.lipschitz * (problem.upper - problem.lower) / problem.scales[1:, None]
    lipschitz = [0.0, *np.linalg.norm(slopes, axis=1)]
    floors = [-np.inf, *[0.0] * problem.n_constraints]
    while True:
        choices = candidates(np.array(models[0].X), best, rng)
        method = SafeOpt(models, choices, floors, lipschitz, beta)
        method.update_confidence_intervals()
        method.compute_safe_set()
        x = trial.unit_start  # which is measured again while noise hides that anything is safe
        if method.S.any():
            best = choices[method.S][np.argmax(method.Q[method.S, 0])]
            if not ucb:
                method.compute_sets()
            x = method.get_new_query_point(ucb)
        method.add_new_data_point(x, -trial.scaled(x, again=True).T)


def safe_opt(case: Case, noise: float = 0.0) -> list[Score]:
    grid = itertools.product((True, False), BETAS)
    return best_of([case.scores(partial(run, ucb=u, beta=b), noise=noise) for u, b in grid])
