"""Time ``Shield.step`` against the same steps through CVXPY, and through linprog and SLSQP.

    python scripts/speed/solvers.py [--rounds 9] [--inputs 2 10 100 1000]

Every rival gets the same measurements and targets, from the start of a random-step run: on
Obstacles for 2 inputs, else on RandomQuadratic with half as many constraints, 50 at the most.
"""

import argparse
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import plainly
from timing import duration, race, ratio

from scfo_gym import Problem, Shield, plants

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--rounds", type=int, default=9)
parser.add_argument("--inputs", type=int, nargs="+", default=[2, 10, 100, 1000])
options = parser.parse_args()


def record(problem: Problem, method: str, steps: int) -> tuple[list[Any], list[Any], int]:
    """Return a run's questions, the shield's answers, and its peak memory in bytes."""
    rng, u, questions, answers = np.random.default_rng(0), problem.start, [], []
    shield = Shield(problem, method)
    for _ in range(steps):
        questions.append((u, problem.measure(u), rng.uniform(problem.lower, problem.upper)))
        answers.append(u := shield.step(*questions[-1]).input)
    tracemalloc.start()
    Shield(problem, method).step(*questions[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return questions, answers, peak


def replay(step: Callable[..., Any], questions: list[Any], times: int = 1) -> int:
    for question in questions * times:
        step(*question)
    return len(questions) * times


print("| inputs × constraints | method | shield | written plainly | ratio | ", end="")
print("largest difference | shield's memory |\n|---|---|--:|--:|--:|--:|--:|")
for n in options.inputs:
    size = {"n_inputs": n, "n_constraints": min(n // 2, 50)}
    problem = plants.load("Obstacles") if n == 2 else plants.load("RandomQuadratic", **size)
    others = {
        "certified": plainly.Certified(problem).step,
        "paper": partial(plainly.paper, problem),
    }
    for method, other in others.items():
        steps = (12 if method == "certified" else 60) if n <= 10 else 4 if n <= 100 else 1
        questions, answers, peak = record(problem, method, steps)
        difference = np.abs(np.array([other(*question) for question in questions]) - answers).max()
        ours = partial(replay, Shield(problem, method).step, questions, 20 if n <= 10 else 1)
        rounds = options.rounds if n <= 100 else 1
        seconds = race({"ours": ours, "plain": partial(replay, other, questions)}, rounds)
        cells = [f"{n} × {problem.n_constraints}", f"`{method}`", *map(duration, seconds.values())]
        cells += [ratio(seconds["plain"], seconds["ours"]), f"{difference:.0e}"]
        print(f"| {' | '.join(cells)} | {peak / 1e6:.3g} MB |", flush=True)
