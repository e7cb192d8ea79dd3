"""Run the conformance suite at length: campaigns with two or three features, on any route.

python scripts/mixed_features.py [--campaigns 2000] [--seed 1] [--experiments 20]
"""

import argparse
import sys
from collections import Counter, defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from conformance.table import mixed

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--campaigns", type=int, default=2000)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--experiments", type=int, default=20)
options = parser.parse_args()

totals: dict[str, Counter] = defaultdict(Counter)
for cell in mixed(options.campaigns, options.seed):
    # A sheet is read afresh for each experiment, so its campaigns are half as long.
    planned = options.experiments // (2 if cell.route == "sheet" else 1)
    row = totals[cell.shield + (", noise estimated" if "estimate" in cell.features else "")]
    try:
        world = cell.play(planned)
        faults = world.faults
        row.update(experiments=world.time, violations=world.broke, stopped=world.time < planned)
        row.update(gained=int(world.gain() > 0))
    except Exception as error:
        faults = [repr(error)]
    row.update(campaigns=1, faults=len(faults))
    if faults:
        print(f"{cell}: {faults[0]}", flush=True)

columns = "campaigns", "experiments", "violations", "faults", "gained", "stopped"
print(f"| shield | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
for name, row in sorted(totals.items()):
    print(f"| {name} | {' | '.join(f'{row[key]:,}' for key in columns)} |")
sys.exit(any(row["faults"] for row in totals.values()))
