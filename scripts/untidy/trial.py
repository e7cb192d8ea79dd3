"""Run campaigns on untidy plants, and hold all that the learned shield says against the truth.

python scripts/untidy/trial.py                       # each trouble, on the plants of works.py
python scripts/untidy/trial.py none near --seeds 12
python scripts/untidy/trial.py --plants other.py     # any file with PLANTS of the same form
python scripts/untidy/trial.py --rivals out/risk.png # three risks, beside other tuners
"""

import argparse
import runpy
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import tuners
from campaign import TROUBLES, campaign

MARKS = [9, 19, 39]
RISKS = 0.001, 0.01, 0.1
HEADER = (
    "| | gain after 10, 20, 40 | broke a limit | worst | unsafe best | false stops | stuck "
    "| lost, mean (most) | `gain_left` holds | its last width |\n|---" + "|--:" * 9 + "|"
)


def play(plants, tuner, trouble, seeds):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [campaign(plant, tuner, trouble, seed) for plant in plants for seed in seeds]


def row(name, runs):
    """Gains and the width are medians, as shares of the whole gain. The worst is in deviations."""
    excess, lost = np.array([run.excess for run in runs]), [run.lost for run in runs]
    gains = np.median([run.gains for run in runs], axis=0)[MARKS]
    covered = [x for run in runs for x in run.covered]
    cells = [
        ", ".join(f"{100 * gain:.0f}" for gain in gains) + " %",
        f"{(excess > 0).mean():.2%}",
        f"{max(excess.max(), 0):.1f}",
        f"{sum(run.unsafe for run in runs) / excess.size:.2%}",
        f"{sum(run.false_stop for run in runs)}",
        f"{sum(run.stuck for run in runs)}",
        f"{np.mean(lost):.1f} ({max(lost)})",
        f"{np.mean(covered):.0%}" if covered else "–",
        f"{np.median([run.width for run in runs]):.0%}" if covered else "–",
    ]
    return f"| {name} | {' | '.join(cells)} |"


def draw(results, path):
    """Draw each tuner's gain against the share of its experiments that broke a limit."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, mark in zip(figure.subplots(1, 3, sharey=True), MARKS, strict=True):
        for (name, runs), marker in zip(results.items(), "oooDs^", strict=False):
            broke = np.mean([np.array(run.excess[: mark + 1]) > 0 for run in runs])
            gain = np.median([run.gains[mark] for run in runs])
            axes.plot(100 * broke, 100 * gain, marker, label=name, markersize=9, clip_on=False)
        axes.set_xscale("symlog", linthresh=1)
        axes.set_xticks([0, 1, 10, 100], ["0", "1", "10", "100"])
        axes.set(title=f"After {mark + 1} experiments", xlim=(-0.1, 100), ylim=(0, 102))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("median gain (%)")
    figure.supxlabel("experiments that broke a limit (%)", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("troubles", nargs="*", metavar="TROUBLE", help=", ".join(TROUBLES))
    parser.add_argument("--plants", type=Path, default=Path(__file__).with_name("works.py"))
    parser.add_argument("--only", nargs="+", metavar="PLANT")
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--rivals", type=Path, metavar="PICTURE", help="needs Optuna and PyTorch")
    given = parser.parse_args(arguments)
    if unknown := set(given.troubles) - set(TROUBLES):
        parser.error(f"there is no trouble {unknown.pop()!r}")
    named = runpy.run_path(str(given.plants))["PLANTS"]
    plants, seeds = [named[name] for name in given.only or named], range(given.seeds)
    print(HEADER)
    if not given.rivals:
        for trouble in given.troubles or TROUBLES:
            print(row(trouble, play(plants, tuners.Learned, trouble, seeds)), flush=True)
        return
    rivals = {f"ours, risk {risk:g}": partial(tuners.Learned, risk=risk) for risk in RISKS}
    rivals |= {"engineer": tuners.Engineer, "EVOP": tuners.Evop, "Optuna GP": tuners.OptunaGP}
    results = {}
    for name, tuner in rivals.items():
        results[name] = play(plants, tuner, "none", seeds)
        print(row(name, results[name]), flush=True)
    draw(results, given.rivals)


if __name__ == "__main__":
    main()
