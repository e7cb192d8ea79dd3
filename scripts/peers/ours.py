"""The shield and the optimiser, with bounds and without, with one setting for all plants."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np
from trial import Case, Score, Trial

from scfo_gym import Bounds, Measurement, Optimizer, Problem, Shield, SurpriseWarning
from scfo_gym.shields.driver import Driver
from scfo_gym.shields.methods import LEARNED


def known(problem: Problem, basic: bool) -> Bounds:
    """Return the library's bounds; ``basic`` leaves only global slopes and upper curvature."""
    if not basic:
        return problem.bounds
    return dataclasses.replace(problem.bounds, local=None, slope_range=None, hessian_range=None)


def shield(case: Case, basic: bool = False, random: bool = False) -> list[Score]:
    """With no agent, take the best certified step; else follow random targets, by default."""
    problem = case.problem.with_bounds(known(case.problem, basic))

    def run(trial: Trial) -> None:
        guard = Shield(problem) if random else Shield(problem, progress=1.0)
        u, rng = trial.start, np.random.default_rng(trial.seed)
        while True:
            target = rng.uniform(problem.lower, problem.upper) if random else u
            u = guard.step(u, Measurement.from_table(trial.measure(u)), target).input

    return case.scores(run, gradients=True)


def optimizer(
    case: Case, basic: bool = False, noise: float = 0.0, swapped: bool = False
) -> list[Score]:
    """With ``swapped``, the learned shield's planner chooses the steps that the ranges check."""
    problem = case.problem

    def run(trial: Trial) -> None:
        given: dict[str, Any] = {"noise": noise * problem.scales, "scales": problem.scales}
        guard = Optimizer(problem.lower, problem.upper, trial.start, known(problem, basic), **given)
        if swapped:
            guard._driver = Driver(guard.spec, LEARNED)
        while True:
            u = guard.ask()
            values = trial.measure(u)[:, 0]
            guard.tell(u, values[0], values[1:])

    return case.scores(run, noise=noise)


def learned(case: Case, noise: float = 0.0) -> list[Score]:
    """It is told the limits, the start and the noise."""
    problem = case.problem

    def run(trial: Trial) -> None:
        told = noise * problem.scales if noise else None
        guard = Optimizer(problem.lower, problem.upper, trial.start, "learn", noise=told)
        while True:
            u = guard.ask()
            values = trial.measure(u)[:, 0]
            guard.tell(u, values[0], values[1:])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurpriseWarning)
        return case.scores(run, noise=noise)
