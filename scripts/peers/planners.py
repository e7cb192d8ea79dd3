"""Weigh the two planners under the check by ranges: experiments to 1 %, and time a step.

python scripts/peers/planners.py [--starts 5] [--budget 60]
"""

import argparse
import itertools
import time

import ours
from benchmark import NOISE, PLANTS, cell
from trial import Case

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--starts", type=int, default=5)
parser.add_argument("--budget", type=int, default=60)
given = parser.parse_args()
cases = [Case.of(name, given.starts, given.budget) for name in PLANTS]

print(f"| bounds | noise | planner | {' | '.join(PLANTS)} | ms a step |")
print("|---" * 3 + "|--:" * (len(PLANTS) + 1) + "|")
for basic, noise, swapped in itertools.product((False, True), (0.0, NOISE), (False, True)):
    began = time.process_time()
    scores = [ours.optimizer(case, basic, noise, swapped) for case in cases]
    steps = sum(min(score.experiments, given.budget) for each in scores for score in each)
    words = "basic" if basic else "library", f"{noise:.1%}"
    planner = "trust region" if swapped else "cutting planes"
    speed = f"{1e3 * (time.process_time() - began) / steps:.1f}"
    print(f"| {' | '.join([*words, planner, *map(cell, scores), speed])} |", flush=True)
