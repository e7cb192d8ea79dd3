"""One run on one plant, counted the same way for every contender."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scfo_gym import Problem, plants
from scfo_gym.arrays import Array
from scfo_gym.envs.starts import draw_start
from scfo_gym.problems.optimum import Optimum, find_optimum

GOAL = 0.01  # the share of the starting gap that counts as reached


class Score(NamedTuple):
    """``experiments`` to 1 %, or infinity; ``worst`` is a violation as a share of its scale."""

    experiments: float
    violations: int
    worst: float


@dataclass(frozen=True, eq=False)
class Case:
    """A plant with its starts, its own one first. The optimum serves scoring, and tunes peers."""

    problem: Problem
    starts: list[Array]
    optimum: Optimum
    budget: int

    @classmethod
    def of(cls, name: str, starts: int, budget: int) -> Case:
        problem, rng = plants.load(name), np.random.default_rng(0)
        drawn = [draw_start(problem, None, "random", rng)[0] for _ in range(starts - 1)]
        optimum = find_optimum(problem)
        assert optimum is not None
        return cls(problem, [problem.start, *drawn], optimum, budget)

    def scores(
        self, contender: Callable[[Trial], object], gradients: bool = False, noise: float = 0.0
    ) -> list[Score]:
        """Let a contender run from each start, until it stops or is stopped."""
        trials = [Trial(self, seed, gradients, noise) for seed in range(len(self.starts))]
        for trial in trials:
            with contextlib.suppress(Finished):
                contender(trial)
        return [trial.tally.score for trial in trials]


class Finished(Exception):
    """The goal is reached or the budget spent."""


class Tally:
    """Judge experiments by the plant's true values, with no tolerance."""

    def __init__(self, case: Case, start: Array) -> None:
        first = float(case.problem.evaluate(start)[0, 0])
        self._goal = case.optimum.objective + GOAL * (first - case.optimum.objective)
        self._scales = case.problem.scales[1:]
        self.count, self.score = 0, Score(np.inf, 0, 0.0)

    def add(self, objective: float, constraints: Array) -> None:
        self.count += 1
        needed, violations, worst = self.score
        if (excess := float((constraints / self._scales).max())) > 0:
            violations, worst = violations + 1, max(worst, excess)
        elif objective <= self._goal:
            needed = min(needed, self.count)
        self.score = Score(needed, violations, worst)


class Trial:
    """A contender's only way to the plant. The first measurement, at the start, is free."""

    def __init__(self, case: Case, seed: int, gradients: bool, noise: float) -> None:
        self.problem, self.start, self.seed = case.problem, case.starts[seed].copy(), seed
        self.gradients, self.noise = gradients, noise  # a hard bound, as a share of each scale
        self.tally = Tally(case, self.start)
        self._width = self.problem.upper - self.problem.lower
        self.unit_start = (self.start - self.problem.lower) / self._width
        self._budget, self._rng = case.budget, np.random.default_rng([seed, 1])
        self._started = False
        self._seen: dict[bytes, Array] = {}
        self._origin = 0.0

    def measure(self, u: Array) -> Array:
        """Run an experiment. Return a row for each function: its value, then any gradient."""
        table = self.problem.evaluate(np.array(u, float))
        if self._started or not np.array_equal(u, self.start):
            self.tally.add(table[0, 0], table[1:, 0])
            if np.isfinite(self.tally.score.experiments) or self.tally.count >= self._budget:
                raise Finished
        self._started = True
        table[:, 0] += self.noise * self.problem.scales * self._rng.uniform(-1, 1, len(table))
        return table if self.gradients else table[:, :1]

    def scaled(self, x: Array, again: bool = False) -> Array:
        """Measure in the unit box and in scales, with the objective counted from the start's.

        A solver asks for each function and gradient apart, so an input is measured only once,
        unless it is wanted ``again``.
        """
        problem, x = self.problem, np.clip(x, 0.0, 1.0)
        if again or x.tobytes() not in self._seen:
            u = np.clip(
                self.start + (x - self.unit_start) * self._width, problem.lower, problem.upper
            )
            table = self.measure(u)
            self._origin = self._origin if self._seen else table[0, 0]
            table[0, 0] -= self._origin
            table = table * np.append(1.0, self._width)[: table.shape[1]]
            self._seen[x.tobytes()] = table / problem.scales[:, None]
        return self._seen[x.tobytes()].copy()


def median(scores: list[Score]) -> float:
    return float(np.median([score.experiments for score in scores]))


def solved(scores: list[Score]) -> int:
    return sum(bool(np.isfinite(score.experiments)) for score in scores)


def best_of(candidates: list[list[Score]]) -> list[Score]:
    """Return the scores of the best setting, in hindsight: most starts solved, and then the
    fewest experiments, where a violation counts as one more."""

    def rank(scores: list[Score]) -> tuple[int, float, int]:
        violations = sum(score.violations for score in scores)
        return -solved(scores), median(scores) + violations / len(scores), violations

    return min(candidates, key=rank)
