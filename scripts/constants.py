"""Switch off each constant of the learned shield in turn, and list those that no quick test misses.

python scripts/constants.py [votes.GROSS ...]

The tests are those of tests/shields/learned/test_constants*.py, and each one's docstring names the
constants that it is for. Only a failed assertion counts, since a zero may also just crash a sum.
"""

import argparse
import ast
import re
import runpy
import sys
import warnings
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import numpy as np

from scfo_gym.shields.checks.learned import posterior, prior

ROOT = Path(__file__).parents[1]
PACKAGES = "scfo_gym/shields/checks/learned", "scfo_gym/shields/planners/trust_region"
INDICES = {"MEAN", "LOWER", "UPPER"}
INF, MANY, TINY = np.inf, 10**9, 1e-9  # the last two where a count is needed, or a divisor

# fmt: off
OFF = {
    "check": {
        "RISK": 0.49, "DOUBTED": 0, "LINGERING": INF, "LINGER": 1, "REAL": 0, "REMEMBERED": MANY,
        "LIKE": MANY, "REPEATS": 1, "LONG": INF, "AGEING": INF,
    },
    "failures": {
        "CHANCE": (TINY, 7), "TOGETHER": 1, "SHARES": (0,), "PATIENCE": INF, "EARLY": INF,
        "SHY": 1, "INSIDE": 0,
    },
    "family": {
        "SPREAD": TINY, "EXACT": 0, "DIFFERENCE": 1, "CLOSE": TINY, "FAR": INF, "UNSEEN": 0,
        "TESTED": 0, "USED": MANY,
    },
    "noise": {"UNLUCKY": 0.5, "REFUTES": 0, "LOCAL": INF},
    "operating": {"WARY": 0, "BETWEEN": np.zeros(1), "BETTER": 0},
    "posterior": {
        "WIDE": INF, "FOLDS": INF, "THIN": 0, "THINNEST": TINY, "INERT": 1, "STEEP": (0, 0),
        "EARLY": posterior.LATE, "LATE": posterior.EARLY, "GROWN": (MANY, 2 * MANY),
        "CLEARLY": (MANY, 2 * MANY), "LASTING": 0, "ROUNDING": 0, "SHARP": 1, "HUDDLED": 0,
        "REPEATED": 1, "ROUGH": 0,
    },
    "prior": {"LARGEST": INF, "MISMATCH": TINY},
    "processes": {
        "LENGTHS": np.ones(1), "USUAL": 2.0**-8, "SHORT": 0, "FINEST": INF, "POWERS": np.zeros(1),
        "JITTER": 0,
    },
    "runaways": {
        "RUN": 0, "SKEWED": INF, "BENEATH": 0, "CLEAR": 0, "DOUBT": 0, "STEEP": 0,
        "DOUBTFUL": (-2 * MANY, -MANY), "SPARED": 0, "HIDDEN": 0, "FOLD": INF, "RISEN": 0,
        "SEEN": 0, "RESOLVED": INF,
    },
    "safe_set": {
        "FIRST_EXACT": 1, "FIRST_NOISY": (0, 1), "SWING": TINY, "ALIKE": INF, "GRAINS": 0,
        "PLAIN": INF, "TRIED": (TINY, TINY), "JUMP": (0, 0), "GROWTH": 0, "LONGEST": INF,
        "USUAL": MANY, "SINK": INF, "SAME": 0, "OPTIMISM": 0, "ROOMY": INF,
    },
    "votes": {
        "SUSPECT": 0, "GROSS": 0, "FRESH": MANY, "TIGHT": INF, "APART": INF, "RUN": INF, "FLUKE": 1,
    },
    "wariness": {
        "SURELY": TINY, "BREAKS": MANY, "SHRINK": (1, 1), "ASTRAY": 1, "LEAST": 0, "RECOVER": 1,
        "WIDEN": (1, 1), "WIDEST": INF, "FADE": 1, "SCAR": 1,
    },
    "first_steps": {"CAREFUL": INF, "DEEP": 0, "SHARES": np.ones(1)},
    "outlook": {"HOPE": 0, "NEAR": INF, "BEYOND": 1, "EDGE": INF},
    "planner": {
        "KEEP": 0, "BARRIER": (0, 0), "SHALLOW": TINY, "LENIENCE": 0, "WORTH": (0, 0),
        "NEGLIGIBLE": 0, "LITTLE": INF, "AGAIN": MANY, "FAINT": 0, "GREED": {False: 0, True: 0},
        "ROAM": INF, "SELDOM": MANY, "RADII": np.ones(1), "SHORTER": np.ones(1),
    },
    "program": {"DIFFERENCE": 1, "ITERATIONS": MANY, "ACCURACY": (0, 0)},
    "targets": {
        "SHARES": np.ones(1), "ALIGNED": 0, "PAYS": 0, "JOURNEY": 0, "STRIDE": 0, "FAR": 0,
    },
}
# fmt: on
VALUES = {f"{stem}.{name}": value for stem, row in OFF.items() for name, value in row.items()}


def constants():
    """Return the constants that the sources assign, each with its module's full name."""
    return {
        f"{path.stem}.{node.id}": f"{package.replace('/', '.')}.{path.stem}"
        for package in PACKAGES
        for path in sorted((ROOT / package).glob("*.py"))
        for statement in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(statement, ast.Assign | ast.AnnAssign)
        for node in ast.walk(statement)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        if node.id.isupper() and node.id not in INDICES
    }


def complaints():
    found = constants().keys()
    missing = [f"{key} is missing from the table" for key in sorted(found - VALUES.keys())]
    return missing + [f"{key} is in the table only" for key in sorted(VALUES.keys() - found)]


def switched_off(key, home):
    """Return a context without a constant, in its own module and in those that imported it."""
    name, stack = key.partition(".")[2], ExitStack()
    usual = getattr(import_module(home), name)
    # Equal small integers are one object, so a namesake is known by its own row of the table.
    for path, module in list(sys.modules.items()):
        namesake = path != home and f"{path.rpartition('.')[2]}.{name}" in VALUES
        if path.startswith("scfo_gym.") and vars(module).get(name) is usual and not namesake:
            stack.enter_context(patch.object(module, name, VALUES[key]))
    if key == "prior.MISMATCH":  # a class keeps a copy of it
        stack.enter_context(patch.object(prior.Prior, "mismatch", VALUES[key]))
    return stack


def quick_tests():
    paths = sorted((ROOT / "tests/shields/learned").glob("test_constants*.py"))
    files = [runpy.run_path(str(path)) for path in paths]
    return [test for file in files for name, test in file.items() if name.startswith("test_")]


def named_by(test):
    return re.findall(r"\w+\.[A-Z_]+\b", test.__doc__ or "")


def fails(test):
    try:
        test()
    except Exception as error:
        return isinstance(error, AssertionError)
    return False


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("constants", nargs="*", default=list(VALUES), help="by default, all")
    parser.add_argument("--named", action="store_true", help="run only the tests that name each")
    options = parser.parse_args(arguments)
    unknown = [f"{key} is no constant" for key in options.constants if key not in VALUES]
    if faults := complaints() + unknown:
        sys.exit("\n".join(faults))
    warnings.simplefilter("ignore")
    tests, homes, unnoticed = quick_tests(), constants(), []
    for test in tests:
        test()  # one that fails anyway would seem to notice everything
    for key in options.constants:
        own = [test for test in tests if key in named_by(test)]
        others = [] if options.named else [test for test in tests if test not in own]
        with switched_off(key, homes[key]):
            failed = next((test for test in own + others if fails(test)), None)
        if failed is None:
            unnoticed.append(key)
        else:
            print(f"{key}: {failed.__name__}{'' if failed in own else ' (by the way)'}", flush=True)
    print(f"No test notices {len(unnoticed)} of {len(options.constants)}:", *unnoticed, sep="\n  ")


if __name__ == "__main__":
    main()
