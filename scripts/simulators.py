"""Count the rehearsed shield's experiments and calls to 1 % of the gap, beside SLSQP's calls.

Name `textbook`, `power` (the library's power flows, by differences), or files of your own that
define fn, LOWER, UPPER, START and BEST, the best objective. Safety is judged by fn's own values.
"""

import argparse
import json
import runpy
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from textbook import SETS

from scfo_gym import Problem, make_env, plants
from scfo_gym.problems.optimum import find_optimum


class Timed:
    """A simulator that counts its calls and its time."""

    def __init__(self, fn):
        self.fn, self.calls, self.seconds = fn, 0, 0.0

    def __call__(self, u):
        began = time.process_time()
        try:
            return self.fn(u)
        finally:
            self.calls += 1
            self.seconds += time.process_time() - began


def values(fn, u):
    objective, constraints = fn(u)
    return np.concatenate([np.ravel(objective), *map(np.ravel, constraints)]).astype(float)


def episode(problem, timed, best, seed, horizon, progress):
    """Return the experiments and calls to 1 %, the faults, and the shield's time."""
    env = make_env(problem, horizon=horizon, progress=progress)
    env.action_space.seed(seed)
    seen = [values(timed.fn, env.reset(seed=seed)[1]["input"])]
    own = 0.0
    while len(seen) <= horizon and seen[-1][0] - best > 0.01 * (seen[0][0] - best):
        before = time.process_time() - timed.seconds
        info = env.step(env.action_space.sample())[-1]
        own += time.process_time() - timed.seconds - before
        seen.append(values(timed.fn, info["input"]))
    seen = np.array(seen)
    reached = seen[-1, 0] - best <= 0.01 * (seen[0, 0] - best)
    faults = (seen[:, 1:] > 0).any(axis=1).sum() + (np.diff(seen[:, 0]) > 0).sum()
    return len(seen) - 1 if reached else np.inf, info["calls"], faults, own, len(seen) - 1


def slsqp(fn, lower, upper, start, best):
    """Return SLSQP's calls, on the unit box, to its first feasible input within 1 %."""
    width, known = np.subtract(upper, lower), {}
    first = values(fn, np.array(start, float))

    def at(x):
        if x.tobytes() not in known:
            seen = known[x.tobytes()] = values(fn, lower + width * x)
            if seen[0] - best <= 0.01 * (first[0] - best) and (seen[1:] <= 1e-6).all():
                raise StopIteration
        return known[x.tobytes()]

    try:
        minimize(
            lambda x: at(x)[0] / abs(first[0]),
            np.subtract(start, lower) / width,
            method="SLSQP",
            bounds=[(0, 1)] * len(width),
            constraints=[{"type": "ineq", "fun": lambda x: -at(x)[1:]}] * (len(first) > 1),
            options={"maxiter": 200, "ftol": 1e-12},
        )
    except StopIteration:
        return len(known)
    except Exception:  # it walked to where the simulator fails
        pass
    return np.inf


def measure(fn, lower, upper, start, best, options):
    timed = Timed(fn)
    problem = Problem.from_simulator(timed, lower, upper, start)
    setup = timed.calls
    alone = episode(problem, timed, best, 0, options.horizon, 1.0)  # this compiles the solver too
    timed.seconds = 0.0
    runs = [episode(problem, timed, best, k, options.horizon, 0.25) for k in range(options.seeds)]
    experiments, calls, faults, own, steps = np.array(runs).T
    return {
        "inputs": len(start),
        "constraints": problem.n_constraints,
        "setup_calls": setup,
        "experiments": float(np.median(experiments)),
        "most": float(experiments.max()),
        "calls": float(np.median(calls)),
        "best_step": [float(x) for x in alone[:2]],
        "slsqp_calls": slsqp(fn, lower, upper, start, best) if options.slsqp else None,
        "violations_and_rises": int(faults.sum() + alone[2]),
        "shield_ms": round(1e3 * own.sum() / steps.sum(), 1),
        "share_of_simulator": round(own.sum() / timed.seconds, 3),
    }


def simulators(name):
    if name in ("textbook", *SETS):
        for group in SETS if name == "textbook" else [name]:
            for title, definition in SETS[group].items():
                yield title, *definition, find_optimum(Problem.from_function(*definition)).objective
    elif name == "power":
        for plant in (plants.load("PowerFlow"), plants.load("PowerFlow", buses=118)):

            def fn(u, plant=plant):
                objective, *constraints = plant.values(u)
                return objective, [np.array(constraints)]

            best = find_optimum(plant).objective
            yield plant.name, fn, plant.lower, plant.upper, plant.start, best
    else:
        found = runpy.run_path(name)
        yield Path(name).stem, *(found[x] for x in ("fn", "LOWER", "UPPER", "START", "BEST"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["textbook", "power"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--horizon", type=int, default=100, help="a longer run counts as inf")
    parser.add_argument("--slsqp", action="store_true", help="run SLSQP too")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.names:
        counts = []
        for title, *definition in simulators(name):
            row = measure(*definition, options)
            counts.append(row["experiments"])
            print(f"{title:20}", json.dumps(row), flush=True)
        if len(counts) > 2:
            reached = f"{np.isfinite(counts).sum()} of {len(counts)} reach 1 %"
            print(f"{name}: {reached}, with a median of {np.median(counts):g} experiments")


if __name__ == "__main__":
    main()
