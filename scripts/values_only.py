"""Measure the values-only shield: experiment counts, safety under noise and drift, and ask's cost.

    python scripts/values_only.py                     # every section
    python scripts/values_only.py counts --seeds 5    # or: safety, gaussian, cost

Everything is judged by the plant's own values, which the optimizer never sees.
"""

from __future__ import annotations

import argparse
import copy
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from scfo_gym import Bounds, BoundsWarning, Noise, NoSafeInput, Optimizer, Problem, plants
from scfo_gym.arrays import Array

OPTIMA = {"Obstacles": 0.0273412, "WilliamsOtto": -75.81995, "Corner": 0.0}  # for scoring alone
KNOWLEDGE = ("two-sided", "global")
# Plant, noise, the gaps to reach as shares of the first (on Corner, the objective), and the budget.
CASES = [
    ("Obstacles", None, [0.01], 100),
    ("WilliamsOtto", None, [0.01], 100),
    ("Corner", None, [1e-2, 1e-3, 1e-6], 150),
    ("Obstacles", "0.1% of scale", [0.01], 200),
    ("Obstacles", "1% of scale", [0.1], 600),
    ("WilliamsOtto", "usual", [0.05], 300),
]
SOAKED = ("Obstacles", "WilliamsOtto", "Corner", "Benoit", "Parabolas")


class Experiment(NamedTuple):
    status: str
    constraints: Array  # their true values
    objective: float  # the true value at the operating point, after the experiment
    rose: bool  # whether a certified step was truly worse than the operating point


def known(problem: Problem, knowledge: str) -> Bounds:
    """Return the plant's own bounds, signed and local where it has them, or three global ones."""
    own = problem.bounds
    if knowledge == "two-sided":
        return own
    return Bounds(own.lipschitz, own.objective_curvature, own.constraint_curvature)


def run(
    problem: Problem, optimizer: Optimizer, seed: int, errors: str = "random", aimed: bool = False
) -> Iterator[Experiment]:
    """Yield experiments, until no input is safe. Every function drifts up at its full rate."""
    rng, noise = np.random.default_rng(seed), optimizer.noise
    size = len(noise.bound)

    def truth(u: Array) -> Array:
        return problem.evaluate(u)[:, 0] + optimizer.drift * optimizer.experiments

    while True:
        try:
            advice = optimizer.suggest(rng.uniform(problem.lower, problem.upper) if aimed else None)
        except NoSafeInput:
            return
        values, here = truth(advice.input), truth(optimizer.operating_point)
        share = {
            "random": rng.uniform(-1, 1, size),
            "low": -np.ones(size),  # every constraint looks as safe as it may
            # Steps read low and probes behind them high, so every slope ahead looks favourable.
            "flattering": np.full(size, 1.0 if advice.status in ("probe", "held") else -1.0),
            "reversing": np.where(values > here, -1.0, 1.0),  # every difference is hidden
        }[errors]
        measured = values + share * noise.bound + noise.sigma * rng.normal(size=size)
        optimizer.tell(advice.input, measured[0], measured[1:])
        rose = advice.status == "certified" and values[0] > here[0]
        yield Experiment(advice.status, values[1:], truth(optimizer.operating_point)[0], rose)


def build(name: str, knowledge: str, noise: Any, **options: Any) -> tuple[Problem, Optimizer]:
    problem = plants.load(name)
    noise = Noise(sigma=problem.usual_noise) if noise == "usual" else noise
    box, bounds = (problem.lower, problem.upper, problem.start), known(problem, knowledge)
    return problem, Optimizer(*box, bounds, noise=noise, scales=problem.scales, **options)


def counts(options: argparse.Namespace) -> None:
    print("Experiments after the start, probes included, until the operating point is within a gap")
    print(
        f"{'plant':13}{'noise':7}{'bounds':11}{'gap':>6}{'median':>8}{'worst':>7}{'violations':>12}"
    )
    for (name, noise, gaps, budget), knowledge in product(CASES, KNOWLEDGE):
        reached, violations = [], 0
        for seed in range(options.seeds if noise else 1):  # without noise, nothing is random
            problem, optimizer = build(name, knowledge, noise)
            first = 1.0 if name == "Corner" else problem.start_table[0, 0] - OPTIMA[name]
            found = np.full(len(gaps), np.inf)
            for k, experiment in enumerate(islice(run(problem, optimizer, seed), budget + 1)):
                violations += int((experiment.constraints > 0).any())
                within = experiment.objective - OPTIMA[name] <= first * np.array(gaps)
                found[within & np.isinf(found)] = k
                if within.all():
                    break
            reached.append(found)
        for gap, column in zip(gaps, np.transpose(reached), strict=True):
            median, worst = (f"{x:g}" if x <= budget else f">{budget}" for x in _summary(column))
            row = f"{name:13}{noise or 'none':7}{knowledge:11}{gap:6g}{median:>8}{worst:>7}"
            print(f"{row}{violations:12}", flush=True)


def _summary(column: Array) -> tuple[float, float]:
    return float(np.median(column)), float(column.max())


def tally(problem: Problem, optimizer: Optimizer, done: list[Experiment], budget: int) -> Counter:
    """Count what one run did."""
    violations = sum(bool((e.constraints > 0).any()) for e in done)
    rises = sum(bool(e.rose) for e in done)
    final = problem.evaluate(optimizer.operating_point)[0, 0]
    return Counter(
        {
            "runs": 1,
            "experiments": len(done),
            "certified": sum(e.status == "certified" for e in done),
            "violations": violations,
            "rises": rises,
            "broken": int(violations + rises > 0),
            "alarms": int(bool(optimizer.contradictions)),
            "gave-up": int(len(done) < budget),
            "improved": int(final < problem.start_table[0, 0]),
        }
    )


def report(title: str, totals: dict[str, Counter]) -> None:
    keys = list(next(iter(totals.values())))
    totals["all"] = sum(totals.values(), Counter())
    print(f"{title}\n{'':22}" + "".join(f"{key:>12}" for key in keys))
    for label, total in totals.items():
        print(f"{label:22}" + "".join(f"{total[key]:12}" for key in keys), flush=True)


def safety(options: argparse.Namespace) -> None:
    totals: dict[str, Counter] = {}
    kinds = list(product(("random", "low", "flattering", "reversing"), (False, True)))
    for seed in range(options.runs):
        rng = np.random.default_rng([1, seed])
        errors, drifts = kinds[seed % len(kinds)]
        problem, optimizer = build(
            str(rng.choice(SOAKED)),
            str(rng.choice(KNOWLEDGE)),
            f"{10 ** rng.uniform(-3, 0):.6f}%",
            drift=f"{drifts * 10 ** rng.uniform(-4, -1.5):.6f}%",
            best_estimate=rng.random() < 0.25,
        )
        done = list(
            islice(run(problem, optimizer, seed, errors, rng.random() < 0.5), options.steps)
        )
        total = totals.setdefault(errors + ", drift" * drifts, Counter())
        total.update(tally(problem, optimizer, done, options.steps))
    report("Bounded noise. 'Broken' runs had a violation, or a rise on a certified step", totals)


def gaussian(options: argparse.Namespace) -> None:
    totals: dict[str, Counter] = {}
    for confidence, seed in product((0.5, 0.99), range(max(options.runs // 10, 1))):
        noise = Noise(sigma=plants.load("WilliamsOtto").usual_noise, confidence=confidence)
        problem, optimizer = build("WilliamsOtto", KNOWLEDGE[seed % 2], noise)
        done = list(islice(run(problem, optimizer, seed), 2 * options.steps))
        total = totals.setdefault(f"confidence {confidence}", Counter())
        total.update(tally(problem, optimizer, done, 2 * options.steps))
    report("WilliamsOtto, usual noise. At most 1 - confidence of runs should be broken", totals)


def cost(options: argparse.Namespace) -> None:
    sizes = options.history // 10, options.history
    print(f"Milliseconds after {sizes[0]} and {sizes[1]} experiments on Obstacles, 1 % noise")
    for knowledge in KNOWLEDGE:
        problem, optimizer = build("Obstacles", knowledge, "1% of scale")
        kept = {}  # states near each size, none of which has been asked yet
        for k, _ in enumerate(islice(run(problem, optimizer, 0), sizes[1]), 1):
            if any(0 <= size - k < min(20, sizes[0]) for size in sizes):
                kept[k] = copy.deepcopy(optimizer)
        seconds = np.zeros((2, len(kept) // 2, 2))
        for i, j in product(range(len(kept) // 2), range(2)):  # in turn, so that load hits both
            state, began = kept[sizes[j] - i], time.process_time()
            u, asked = state.ask(), time.process_time()
            values = problem.evaluate(u)[:, 0]
            state.tell(u, values[0], values[1:])
            seconds[j, i] = asked - began, time.process_time() - asked
        for call, (early, late) in zip(("ask", "tell"), 1e3 * seconds.mean(axis=1).T, strict=True):
            print(f"{knowledge:11}{call:6}{early:7.2f}{late:7.2f}   ratio {late / early:.2f}")


SECTIONS = {section.__name__: section for section in (counts, safety, gaussian, cost)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default, all"
    )
    parser.add_argument("--seeds", type=int, default=20, help="for each count")
    parser.add_argument("--runs", type=int, default=1000, help="a tenth for each confidence")
    parser.add_argument("--steps", type=int, default=50, help="of a run; twice that if Gaussian")
    parser.add_argument("--history", type=int, default=2000, help="experiments before ask is timed")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    warnings.simplefilter("ignore", BoundsWarning)  # they are counted, as alarms
    for chosen in arguments.sections or SECTIONS:
        SECTIONS[chosen](arguments)
        print()
