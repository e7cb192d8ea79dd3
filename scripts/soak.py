"""Run every plant under every method and several policies, far past convergence.

    python scripts/soak.py [--steps 1000000]

Safety is judged by the plant's own values, with no tolerance. The exit code is 1 on any fault.
"""

import argparse
import itertools
import sys
from collections import Counter

import numpy as np

from scfo_gym import make_env, plants

METHODS = ("certified", "paper", "feasible", "filter")
HORIZONS = (60, 60, 60, 3000)  # many fresh starts, and runs that go on long after convergence

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=1_000_000, help="at least this many in all")
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()
rng = np.random.default_rng(options.seed)


def choose(policy: str, observation: np.ndarray, n: int, m: int, fixed: np.ndarray) -> np.ndarray:
    values, slopes = observation[n : n + 1 + m], observation[n + 1 + m :].reshape(1 + m, n)
    if policy == "uphill":
        return np.sign(slopes[0])
    if policy == "breach":  # straight at the nearest constraint
        return np.sign(slopes[1 + np.argmax(values[1:])])
    return fixed if policy == "fixed" else rng.uniform(-1, 1, n)


cases = list(itertools.product(METHODS, plants.NAMES, (False, True)))
budget = -(-options.steps // len(cases))
tallies = {method: Counter[str]() for method in METHODS}
for method, name, randomize in cases:
    env = make_env(name, method=method, randomize=randomize, horizon=max(HORIZONS))
    problem, tally, left = plants.load(name), tallies[method], budget
    while left:
        policy = rng.choice(["random", "uphill", "breach", "fixed"])
        fixed, steps = rng.uniform(-1, 1, problem.n_inputs), min(rng.choice(HORIZONS), left)
        start = "random" if left < budget else None
        observation, first = env.reset(seed=int(rng.integers(2**31)), options={"start": start})
        last = first
        for _ in range(steps):
            action = choose(policy, observation, problem.n_inputs, problem.n_constraints, fixed)
            observation, *_, info = env.step(action)
            tally["violations"] += bool((info["constraints"] > 0).any())
            tally["rises"] += info["objective"] > last["objective"]
            tally[info["status"]] += 1
            last = info
        tally.update(steps=int(steps), runs=1, improved=last["objective"] < first["objective"])
        left -= steps
    tally["alarms"] += env.get_wrapper_attr("shield").watchdog.count

columns = ["steps", "runs", "improved", "converged", "fallback", "held"]
columns += ["violations", "rises", "alarms"]
print(f"| method | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
for method, tally in tallies.items():
    print(f"| `{method}` | {' | '.join(f'{tally[column]:,}' for column in columns)} |")
faults = sum(tally["violations"] + tally["alarms"] for tally in tallies.values())
faults += tallies["certified"]["rises"] + tallies["paper"]["rises"]  # the others may rise
sys.exit(1 if faults else 0)
