"""SciPy's SLSQP and COBYQA, each under the best of a grid of settings for each plant."""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize
from trial import Case, Score, Trial, best_of

# Both close in on a constraint from outside, so they aim this share of its scale inside it.
BACK_OFFS = (1e-5, 1e-4, 1e-3, 3e-3)
WEIGHTS = (0.03, 0.1, 0.3, 1.0, 3.0)  # of the objective, which sets SLSQP's first step
RADII = (0.05, 0.15, 0.4)  # COBYQA's first trust region, in the unit box


def slsqp(case: Case, gradients: bool) -> list[Score]:
    """Without ``gradients`` SciPy takes forward differences, and each is an experiment."""

    def run(trial: Trial, weight: float, back_off: float) -> None:
        constraints = {"type": "ineq", "fun": lambda x: -trial.scaled(x)[1:, 0] - back_off}
        if gradients:
            constraints["jac"] = lambda x: -trial.scaled(x)[1:, 1:]
        minimize(
            lambda x: weight * trial.scaled(x)[0, 0],
            trial.unit_start,
            jac=(lambda x: weight * trial.scaled(x)[0, 1:]) if gradients else None,
            method="SLSQP",
            bounds=[(0.0, 1.0)] * len(trial.start),
            constraints=constraints,
            options={"ftol": 1e-12, "maxiter": case.budget, "eps": 1e-6},
        )

    grid = itertools.product(WEIGHTS, BACK_OFFS)
    return best_of([case.scores(partial(run, weight=w, back_off=b), gradients) for w, b in grid])


def cobyqa(case: Case, noise: float = 0.0) -> list[Score]:
    def run(trial: Trial, radius: float, back_off: float) -> None:
        trial.scaled(trial.unit_start)  # COBYQA may begin elsewhere, if the start is near a limit
        minimize(
            lambda x: trial.scaled(x)[0, 0],
            trial.unit_start,
            method="COBYQA",
            bounds=[(0.0, 1.0)] * len(trial.start),
            constraints=NonlinearConstraint(lambda x: trial.scaled(x)[1:, 0], -np.inf, -back_off),
            options={"initial_tr_radius": radius, "maxfev": 2 * case.budget},
        )

    grid = itertools.product(RADII, BACK_OFFS)
    return best_of([case.scores(partial(run, radius=r, back_off=b), noise=noise) for r, b in grid])
