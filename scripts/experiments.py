"""Count the experiments that each method needs on each library plant, under random targets.

python scripts/experiments.py [--seeds 20] [--progress 0.25] [--plants Obstacles ...]
"""

import argparse
import dataclasses

import numpy as np

from scfo_gym import Problem, make_env, plants
from scfo_gym.problems.optimum import experiments_to, find_optimum

HORIZON = 3000

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, default=20)
parser.add_argument("--progress", type=float, default=0.25)
parser.add_argument("--plants", nargs="+", default=plants.NAMES, choices=plants.NAMES)
options = parser.parse_args()
tally = {"steps": 0, "violations": 0, "rises": 0}


def counts(problem: Problem, method: str, shares: list[float], corner: bool = False) -> np.ndarray:
    """Return the experiments to each share of the gap, a row a seed; infinite if not reached.

    With ``corner``, the target is always the corner of the box farthest from the optimum.
    """
    optimum = find_optimum(problem)
    assert optimum is not None
    farthest = np.where(2 * optimum.input > problem.lower + problem.upper, -1.0, 1.0)
    env = make_env(problem, method=method, progress=options.progress, horizon=HORIZON, strict=True)
    rows = []
    for seed in range(1 if corner else options.seeds):
        objectives = [env.reset(seed=seed)[1]["objective"]]
        env.action_space.seed(seed)
        goal = optimum.objective + min(shares) * (objectives[0] - optimum.objective)
        while objectives[-1] > goal and len(objectives) <= HORIZON:
            info = env.step(farthest if corner else env.action_space.sample())[-1]
            tally["steps"] += 1
            tally["violations"] += bool((info["constraints"] > 0).any())
            tally["rises"] += info["objective"] > objectives[-1]
            objectives.append(info["objective"])
        reached = [experiments_to(np.array(objectives), optimum.objective, s) for s in shares]
        rows.append([np.inf if count is None else count for count in reached])
    return np.array(rows, float)


print("| plant | `paper` | `certified` | ratio | `certified`, global bounds | ", end="")
print("`certified`, worst corner | `certified` to 0.01 %, median (most) |")
print("|---|--:|--:|--:|--:|--:|--:|")
ratios = []
for name in options.plants:
    problem = plants.load(name)
    whole = problem.with_bounds(dataclasses.replace(problem.bounds, local=None))
    paper = np.median(counts(problem, "paper", [0.01]))
    near, nearer = counts(problem, "certified", [0.01, 1e-4]).T
    ratios.append(paper / np.median(near))
    cells = [f"{paper:g}", f"{np.median(near):g}", f"{ratios[-1]:.1f}"]
    cells.append(f"{np.median(counts(whole, 'certified', [0.01])):g}")
    cells.append(f"{counts(problem, 'certified', [0.01], corner=True).item():g}")
    cells.append(f"{np.median(nearer):g} ({nearer.max():g})")
    print(f"| {name} | {' | '.join(cells)} |", flush=True)
print(f"\nGeometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.2f}")
print("{steps} steps, {violations} violations, {rises} rises".format(**tally))
