"""Run batches of generated and library plants under hostile policies, and count steps that move.

    python scripts/soak.py [--shields certified ...] [--steps 100000000] [--seconds 600]

A step that holds its input proves nothing, so a batch starts afresh once most of its plants hold.
Safety is judged by the plant's own values, with no tolerance. The exit code is 1 if a shield broke
a promise that it makes; the learned shield makes none, and its violations are a rate. Ctrl-C
ends one shield's soak, with its counts so far.
"""

import argparse
import contextlib
import itertools
import sys
import time
import warnings
from collections import Counter

import numpy as np

from scfo_gym import Problem, SCFOVectorEnv, plants

SHIELDS = {  # each one's options, and whether it promises that the objective never rises
    "certified": ({}, True),
    "paper": ({"method": "paper"}, True),
    "feasible": ({"method": "feasible"}, False),
    "filter": ({"method": "filter"}, False),
    "values-only": ({"noise": "0.01% of scale"}, False),  # a probe may rise
    "rehearsed": ({"method": "rehearsed"}, True),
    "learned": ({"bounds": "learn"}, False),
}
COMPILED, LOOPED = 512, 4  # plants in a batch
EPISODES, HORIZON = 8, 100  # on one problem, and the most steps in one
LIBRARY = 10  # every so many problems, one is the library's, with its family
EDGE = 1e-3  # a start with less slack than this, in scales, is almost on a limit

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--shields", nargs="+", default=list(SHIELDS), choices=SHIELDS)
parser.add_argument("--steps", type=float, default=np.inf, help="moving steps for each shield")
parser.add_argument("--seconds", type=float, help="of CPU for each; 60 unless --steps is given")
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()
seconds = options.seconds or (60 if options.steps == np.inf else np.inf)


def generated(rng: np.random.Generator) -> Problem:
    """Return indefinite quadratics with waves, in units up to six decades apart, proved."""
    n, m = rng.integers(1, 5, 2)
    a, k = rng.normal(size=(2, 1 + m, n))
    H, waves = rng.normal(size=(1 + m, n, n)) * rng.choice([0, 0.5]), rng.uniform(0, 0.3, 1 + m)
    unit, size = 10 ** rng.uniform(-3, 3, n), 10 ** rng.uniform(-3, 3, 1 + m)
    shift, start = unit * rng.choice([0, 300]), rng.uniform(-1.1, 1.1, n).clip(-1, 1)

    def shapes(x: np.ndarray) -> np.ndarray:
        return (a + H @ x) @ x + waves * np.sin(3 * k @ x)

    levels = shapes(start) + rng.uniform(0.05, 0.5, 1 + m) * rng.choice([1, 1e-4], p=[0.8, 0.2])

    def fn(u: np.ndarray) -> tuple:
        values = size * (shapes((u - shift) / unit) - levels)
        return values[0], values[1:]

    return Problem.from_function(fn, shift - unit, shift + unit, shift + start * unit, local=False)


def hostile(envs: SCFOVectorEnv, seen: np.ndarray, info: dict, rng: np.random.Generator, fixed):
    """Return targets: a quarter each random, uphill, at the nearest constraint, and fixed."""
    count, n = fixed.shape
    constraints = info["constraints"] / envs.problem.scales[1:]
    if envs.plant.gradients:
        slopes = seen[:, n + 1 + constraints.shape[1] :].reshape(count, -1, n)
    else:  # the attacker knows more than the shield does
        tables = map(envs.problem.evaluate, info["input"], envs.parameters)
        slopes = np.array(list(tables))[:, :, 1:]
    actions = rng.uniform(-1, 1, fixed.shape)
    breach = slopes[np.arange(count), 1 + constraints.argmax(axis=1)]
    # Each plant keeps a random part, so that no two repeat one path.
    actions[1::4] = np.sign(slopes[1::4, 0]) + 0.3 * actions[1::4]
    actions[2::4] = np.sign(breach[2::4]) + 0.3 * actions[2::4]
    actions[3::4] = fixed[3::4]
    return actions


def soak(shield: str, tally: Counter) -> None:
    rng, began = np.random.default_rng(options.seed), time.process_time()

    def finished() -> bool:
        return tally["moving"] >= options.steps or time.process_time() - began > seconds

    for number in itertools.count(1):
        settings = {"horizon": HORIZON + 1, "progress": rng.choice([0.02, 0.25, 0.9])}
        if number % LIBRARY:
            problem = generated(rng)
        else:
            problem = plants.load(plants.NAMES[number // LIBRARY % len(plants.NAMES)])
            settings["randomize"] = True
        # Each of the library's plants draws its start in Python, which is slow.
        fast = shield == "certified" and number % LIBRARY and options.steps > HORIZON * COMPILED
        count = COMPILED if fast else LOOPED
        envs = SCFOVectorEnv(problem, count, threads=1, **settings, **SHIELDS[shield][0])
        tally["problems"] += 1
        envs.reset(seed=int(rng.integers(2**31)))
        for _ in range(EPISODES if fast else 1):
            seen, last = envs.reset()
            fixed = rng.uniform(-1, 1, envs.action_space.shape)
            true = "true_" * ("true_objective" in last)
            inside = (last[f"{true}constraints"] < -EDGE * problem.scales[1:]).all(axis=1)
            for _ in range(HORIZON):
                seen, _, _, ended, info = envs.step(hostile(envs, seen, last, rng, fixed))
                moved = (info["input"] != last["input"]).any(axis=1)
                broken = (info[f"{true}constraints"] > 0).any(axis=1)
                tally.update(
                    steps=count,
                    moving=int(moved.sum()),
                    violations=int(broken.sum()),
                    moving_inside=int(moved[inside].sum()),
                    violations_inside=int(broken[inside].sum()),
                    rises=int((info[f"{true}objective"] > last[f"{true}objective"]).sum()),
                    errors=int(np.sum(info.get("_error", 0))),
                )
                last = info
                if finished():
                    return
                if 2 * moved.sum() < count or ended.any():
                    break


columns, faults = ["problems", "steps", "moving", "violations", "rises", "errors"], 0
print(f"| shield | {' | '.join(columns)} | alarms | violations a step |\n|---|{'--:|' * 8}")
for shield in options.shields:
    tally = Counter[str]()
    with warnings.catch_warnings(record=True) as caught, contextlib.suppress(KeyboardInterrupt):
        warnings.simplefilter("always")
        soak(shield, tally)
    alarms = sum(warning.category.__name__ == "BoundsWarning" for warning in caught)
    cells = " | ".join(f"{tally[column]:,}" for column in columns)
    print(
        f"| {shield} | {cells} | {alarms} | {tally['violations'] / max(tally['moving'], 1):.2g} |",
        flush=True,
    )
    if tally["violations"]:
        inside = f"{tally['violations_inside']:,} in {tally['moving_inside']:,} moving steps"
        print(f"{shield}, from starts not almost on a limit: {inside}", file=sys.stderr)
    faults += tally["errors"] + alarms + tally["rises"] * SHIELDS[shield][1]
    faults += tally["violations"] * (shield != "learned")
sys.exit(1 if faults else 0)
