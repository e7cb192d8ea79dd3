"""Measure what an agent learns through the shield, always beside random steps under the same one.

python scripts/learning.py             # experiments to 1 %, and the gap on plants never seen
python scripts/learning.py --timing    # the shield's share of training time; needs a quiet machine
"""

import argparse
import time
from statistics import median

from scfo_agents import load_problem, run, summarise, train
from scfo_agents.cli.output import print_json, print_table
from scfo_agents.text import number

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--algorithm", default="ppo", choices=["ppo", "sac", "td3"])
parser.add_argument("--steps", type=int, help="of each training; by default, the algorithm's own")
parser.add_argument("--seeds", type=int, default=5, help="trainings for each plant")
parser.add_argument("--runs", type=int, default=20, help="evaluation runs of 40 experiments")
parser.add_argument("--timing", action="store_true", help="only time training")
parser.add_argument("--json", action="store_true")
arguments = parser.parse_args()
if min(arguments.seeds, arguments.runs, arguments.steps or 1) < 1:
    parser.error("--steps, --seeds and --runs must be at least 1")


def learning(plant: str, randomize: bool) -> list[dict]:
    """Score random steps, the middle (where an untrained network aims), none, and each agent."""
    problem = load_problem(plant)
    agents = [("random", "random", None), ("middle of the box", "fixed", None)]
    agents.append(("none", "none", None))
    for seed in range(arguments.seeds):
        model = train(problem, arguments.algorithm, arguments.steps, seed, randomize=randomize)
        agents.append((f"{arguments.algorithm}, seed {seed}", model, model.scfo["training"]))
    rows: list[dict] = []
    for label, agent, training in agents:
        # Training draws its plants from seeds above 2**64, so these are new to the agent.
        seeds = range(arguments.runs)
        score = summarise([run(problem, agent, x, horizon=40, randomize=randomize) for x in seeds])
        rows.append(
            {
                "plant": plant + ", randomised" * randomize,
                "agent": label,
                "experiments to 1 %": score["experiments_to_1_percent"],
                "summed gap": score["summed_gap"],
                "share of random's": score["summed_gap"] / rows[0]["summed gap"] if rows else 1.0,
                "violations": score["violations"],
                "training steps": training and training["experiments"],
                "training violations": training and training["violations"],
            }
        )
    return rows


def timing(plant: str) -> dict:
    """Time trainings in pairs, taking turns to go first, and return the medians."""
    seconds: dict[bool, list[float]] = {True: [], False: []}
    for shield in seconds:  # imports and compiled kernels are loaded before the clock starts
        train(plant, arguments.algorithm, 600, shield=shield)
    for seed in range(arguments.seeds):
        for shield in (True, False) if seed % 2 else (False, True):
            start = time.perf_counter()
            train(plant, arguments.algorithm, arguments.steps, seed, shield)
            seconds[shield].append(time.perf_counter() - start)
    ratios = [a / b for a, b in zip(seconds[True], seconds[False], strict=True)]
    return {
        "plant": plant,
        "agent": arguments.algorithm,
        "seconds with the shield": median(seconds[True]),
        "seconds without": median(seconds[False]),
        "ratio": median(ratios),
        "least": min(ratios),
        "most": max(ratios),
    }


if arguments.timing:
    table = [timing("Obstacles"), timing("WilliamsOtto")]
else:
    table = learning("Obstacles", False) + learning("WilliamsOtto", False)
    table += learning("WilliamsOtto", True)

if arguments.json:
    print_json(table)
else:
    cells = [[x if isinstance(x, str) else number(x, 3) for x in row.values()] for row in table]
    print_table(list(table[0]), cells, labels=2)
