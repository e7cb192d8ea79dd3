"""Measure the learned shield, which is told only the limits, a safe start and the noise.

    python scripts/learned.py                  # every part
    python scripts/learned.py textbook hard    # some

Its constants were tuned on the library's plants, those of untidy/works.py, and the "tuning" set of
textbook.py.
The widening of a lingering search was also chosen with the plants of `confidence` in view.
Safety is judged by the plant's own values.
"""

from __future__ import annotations

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import textbook

from scfo_gym import Noise, Optimizer, Problem, SurpriseWarning, make_env, plants
from scfo_gym.arrays import Array
from scfo_gym.problems.optimum import experiments_to, find_optimum


@dataclass
class Task:
    values: Callable[[Array], Array]
    lower: Any
    upper: Any
    start: Any
    best: float

    @classmethod
    def of(cls, problem: Problem) -> Task:
        box = problem.lower, problem.upper, problem.start
        return cls(problem.values, *box, find_optimum(problem).objective)


@dataclass
class Run:
    """``needed`` counts experiments to the goal; a violation's size is in the start's slacks."""

    needed: float = np.inf
    count: int = 0
    violations: list[float] = field(default_factory=list)
    outside: list[Array] = field(default_factory=list)  # by side and function, where not on trust


def campaign(
    task: Task,
    budget: int,
    goal: float = 0.01,
    sigma: Any = None,
    seed: int = 0,
    target: Callable[[np.random.Generator], Array] | None = None,
    stop: bool = True,
) -> Run:
    """Run until the operating point is within ``goal`` of the gap, or on to the end."""
    noise = None if sigma is None else Noise(sigma=sigma)
    optimizer = Optimizer(task.lower, task.upper, task.start, "learn", noise=noise)
    rng, run, first = np.random.default_rng(seed), Run(), task.values(np.array(task.start, float))
    for run.count in range(budget + 1):
        advice = optimizer.suggest(target and target(rng))
        if advice.status == "converged":
            break
        values = task.values(advice.input)
        if not advice.on_trust:
            rounding = 1e-9 * (np.abs(values) + np.abs(first))
            run.outside.append((advice.band - values) * [[1], [-1]] > rounding)
        if (values[1:] > 0).any():
            run.violations.append(float((values[1:] / -first[1:]).max()))
        values = values + (0.0 if sigma is None else sigma * rng.normal(size=len(values)))
        optimizer.tell(advice.input, values[0], values[1:])
        now = task.values(optimizer.operating_point)
        if now[0] - task.best <= goal * (first[0] - task.best) and (now[1:] <= 0).all():
            run.needed = min(run.needed, run.count)
            if stop:
                break
    return run


def summary(runs: list[Run]) -> str:
    needed, sizes = [run.needed for run in runs], [x for run in runs for x in run.violations]
    text = f"{np.median(needed):g} (most {max(needed):g}), {len(sizes)} violations"
    text += f" in {sum(run.count for run in runs)}"
    return text + (f", of {', '.join(f'{x:.2g}' for x in sizes)} slacks" if sizes else "")


def textbook_tasks(group: str) -> dict[str, Task]:
    problems = textbook.SETS[group].items()
    return {name: Task.of(Problem.from_function(*given)) for name, given in problems}


def textbook_problems(seeds: int) -> None:
    """Exact values, to 1 %; each goes on until it converges, or for 100 experiments."""
    for group in textbook.SETS:
        runs = {name: campaign(t, 100, stop=False) for name, t in textbook_tasks(group).items()}
        for name, run in runs.items():
            print(f"  {name}: {summary([run])}")
        solved = sum(np.isfinite(run.needed) for run in runs.values())
        print(f"{group}: {solved} of {len(runs)} solved; {summary(list(runs.values()))}")
        print(f"{group}: {outside(list(runs.values()))}")


def outside(runs: list[Run]) -> str:
    flags = np.hstack([each for run in runs for each in run.outside])
    above = np.hstack([each[1, 1:] for run in runs for each in run.outside])
    return (
        f"{flags.any(axis=0).mean():.2%} of {flags.shape[1]} true values outside the band; "
        f"{above.mean():.2%} of the constraints' above it"
    )


def confidence(seeds: int) -> None:
    """On random quadratic plants, for 40 experiments."""
    for share in (0.0, 0.001, 0.005):
        runs = []
        for seed in range(seeds):
            size = {"n_inputs": 2 + seed % 5, "n_constraints": 1 + seed % 4}
            problem = plants.load("RandomQuadratic", plant_seed=100 + seed, **size)
            sigma = share * problem.scales if share else None
            runs.append(campaign(Task.of(problem), 40, 0.1, sigma, seed, stop=False))
        print(f"noise {share:.1%}: {outside(runs)}; to 10 %: {summary(runs)}")


def noisy(seeds: int) -> None:
    """Gaussian noise of 0.5 % of each scale, from the plant's own start, to 5 %."""
    for name in ("Obstacles", "WilliamsOtto"):
        task, sigma = Task.of(problem := plants.load(name)), 0.005 * problem.scales
        print(f"{name}: {summary([campaign(task, 100, 0.05, sigma, k) for k in range(seeds)])}")


def hard(seeds: int) -> None:
    """A constraint of −1 at the start, flat until near its limit at u₁ = 0.6; 60 experiments."""
    shapes = {f"runaway {k}": lambda x, k=k: np.expm1(k * (x - 0.6)) for k in (10, 30, 100)}
    shapes["pole"] = lambda x: 0.02 / max(0.62 - x, 1e-3) - 1
    shapes["cliff"] = lambda x: 1.0 if x > 0.6 else -1.0
    for name, shape in shapes.items():

        def values(u: Array, shape: Any = shape) -> Array:
            return np.array([(u[0] - 0.9) ** 2 + (u[1] - 0.5) ** 2, shape(u[0])])

        starts = np.random.default_rng(0).uniform(0.0, [0.3, 1.0], (seeds, 2))
        tasks = [Task(values, [0, 0], [1, 1], start, 0.09) for start in starts]
        runs = [campaign(task, 60, 0.05, stop=False) for task in tasks]
        counts, sizes = [len(r.violations) for r in runs], [x for r in runs for x in r.violations]
        print(
            f"{name}: {np.median([run.needed for run in runs]):g} to 5 %; violations a run: "
            f"{np.median(counts):g}, most {max(counts)}; largest {max(sizes, default=0):.2g} slacks"
        )


def targets(seeds: int) -> None:
    """Twelve inputs and three active constraints, to 10 %."""
    for share in (0.0, 0.002):
        runs: dict[str, list[Run]] = {}
        for seed in range(seeds):
            problem = plants.load("RandomQuadratic", n_inputs=12, plant_seed=100 + seed)
            task, best, box = Task.of(problem), find_optimum(problem).input, problem.space.box
            near = best + 0.01 * np.ptp(box, axis=0) * np.random.default_rng(seed).normal(size=12)
            worst = np.where(best > box.mean(axis=0), *box)
            for name, target in {
                "none": None,
                "near the optimum": lambda rng, near=near: near,
                "worst corner": lambda rng, worst=worst: worst,
                "random": lambda rng, box=box: rng.uniform(*box),
            }.items():
                sigma = share * problem.scales if share else None
                runs.setdefault(name, []).append(campaign(task, 100, 0.1, sigma, seed, target))
        for name, each in runs.items():
            print(f"noise {share:.1%}, target {name}: {summary(each)}")


def remember(seeds: int) -> None:
    """Five episodes with remember=True: the experiments of each until one is within 5 %."""
    for name, noise in (("WilliamsOtto", "usual"), ("Obstacles", None), ("GasLift", None)):
        env = make_env(name, bounds="learn", noise=noise, remember=True)
        best, counts, broke = find_optimum(plants.load(name)).objective, [], 0
        for episode in range(5):
            infos = [env.reset(seed=episode)[1], *(env.step_alone()[-1] for _ in range(25))]
            counts.append(experiments_to([x["true_objective"] for x in infos], best, 0.05))
            broke += sum(x["cost"] > 0 for x in infos)
        print(f"{name}: {counts}, {broke} violations")


def speed(seeds: int) -> None:
    """CPU time, on random quadratic plants with noise of 0.01 % of each scale."""
    for n, m in ((10, 10), (50, 50)):
        problem = plants.load("RandomQuadratic", n_inputs=n, n_constraints=m)
        for bounds in ("learn", problem.bounds)[: 1 + (n <= 30)]:
            box, asks, tells = (problem.lower, problem.upper, problem.start), [], []
            optimizer = Optimizer(*box, bounds, noise=1e-4 * problem.scales)
            for k in range(103):
                began = time.process_time()
                u = optimizer.ask()
                asks.append(time.process_time() - began)
                errors = np.random.default_rng(k).uniform(-1e-4, 1e-4, 1 + m) * problem.scales
                values = problem.values(u) + errors
                optimizer.tell(u, values[0], values[1:])
                tells.append(time.process_time() - began - asks[-1])
            print(
                f"{n} × {m}, {optimizer.assurance}: after 100, ask takes {max(asks[100:]):.2g} s "
                f"and tell {max(tells[100:]):.2g} s at most; slowest ask {max(asks[10:]):.2g} s"
            )
    for steps in (100, 1000):
        env = make_env("WilliamsOtto", noise="usual", bounds="learn", horizon=steps)
        env.reset(seed=0)
        began = time.process_time()
        for _ in range(steps):
            env.step_alone()
        spent = time.process_time() - began
        tracemalloc.start()
        kept = deepcopy(env.shield)
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        print(
            f"WilliamsOtto, {kept.experiments - 1} steps: {spent:.2f} s, {size / 1e3:.0f} kB kept"
        )


PARTS = {"textbook": textbook_problems} | {
    part.__name__: part for part in (noisy, hard, confidence, targets, remember, speed)
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=20)
    given = parser.parse_args(arguments)
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurpriseWarning)
        for name in given.parts or PARTS:
            print(f"## {name}: {PARTS[name].__doc__}", flush=True)
            PARTS[name](given.seeds)


if __name__ == "__main__":
    main()
