"""Redraw the numerical studies of Bunin, François and Bonvin, arXiv 1308.2620.

Section 3: three algorithms on Parabolas, in four cases each. Section 4: two algorithms on
Obstacles, under three sets of conditions from two starts. Each algorithm gets one figure.

python scripts/paper_figures.py --out out/paper
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from scfo_agents import Run, load_problem, run
from scfo_agents.cli.output import print_json, print_table
from scfo_agents.pictures import COLOURS, draw_path, save_figure
from scfo_agents.text import number

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--out", type=Path, default=Path("out/paper"), help="the folder to draw into")
parser.add_argument("--experiments", type=int, default=300, help="in each run")
parser.add_argument("--seed", type=int, default=0, help="of the random steps")
parser.add_argument("--json", action="store_true")
arguments = parser.parse_args()
arguments.out.mkdir(parents=True, exist_ok=True)
table: list[dict] = []


def record(figure: str, case: str, done: Run) -> None:
    score = done.score()
    table.append(
        {
            "figure": figure,
            "case": case,
            "last input": done["input"][-1].tolist(),
            "mean of last 50": done["input"][-50:].mean(axis=0).tolist(),
            "final gap": score["final_gap"],
            "experiments to 1 %": score["experiments_to_1_percent"],
            "rises": score["rises"],
            "violations": score["violations"],
        }
    )


# Section 3: the filter alone jams at a constraint, and the projection slides along it.
parabolas, target = load_problem("Parabolas"), (-0.2, 0.7)
algorithms = {
    "fixed-target": "fixed:{},{}".format(*target),
    "gradient-step": "gradient",
    "constraint-adaptation": "constraint-adaptation",
}
cases: dict[str, dict] = {
    "(a) no projection": {"method": "filter"},
    "(b) ε = 0.02, δ = 0.1": {"method": "feasible", "epsilon": 0.02, "delta": 0.1},
    "(c) ε = 0.02, δ = 0.01": {"method": "feasible", "epsilon": 0.02, "delta": 0.01},
    "(d) ε = 0.1, δ = 0.1": {"method": "feasible", "epsilon": 0.1, "delta": 0.1},
}
for algorithm, agent in algorithms.items():
    name, figure = f"section3-{algorithm}", Figure(figsize=(9, 8), layout="constrained")
    for axes, (case, options) in zip(figure.subplots(2, 2).flat, cases.items(), strict=True):
        done = run(parabolas, agent, horizon=arguments.experiments, **options)
        record(name, case, done)
        handles = draw_path(axes, parabolas, done)
        if algorithm == "fixed-target":
            handles += axes.plot(*target, "X", color=COLOURS[1], markersize=9, label="target")
        axes.set_title(case)
    figure.suptitle(f"Section 3: {algorithm.replace('-', ' ')}")
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    save_figure(figure, arguments.out / f"{name}.png")

# Section 4: only the full conditions reach the optimum, and they do whatever the algorithm.
obstacles = load_problem("Obstacles")
starts = {"a": [-0.5, 0.05], "b": [0.0, 0.4]}
conditions: dict[str, dict] = {
    "filter only": {"method": "filter"},
    "feasibility conditions": {"method": "feasible", "epsilon": 0.01, "delta": 0.01},
    "full conditions": {"method": "paper"},
}
for agent in ("two-step", "random"):
    name, figure = f"section4-{agent}", Figure(figsize=(15, 7.6), layout="constrained")
    for row, (letter, start) in zip(figure.subplots(2, 4), starts.items(), strict=True):
        for i, (condition, options) in enumerate(conditions.items()):
            horizon, case = arguments.experiments, f"({i + 1}{letter}) {condition}"
            done = run(obstacles, agent, arguments.seed, horizon=horizon, start=start, **options)
            record(name, case, done)
            handles = draw_path(row[i], obstacles, done, COLOURS[i])
            row[i].set_title(case, color=COLOURS[i])
            row[3].plot(done["objective"], color=COLOURS[i], linewidth=2.6 - 0.8 * i)
        row[3].axhline(done.about["optimal_objective"], color="black", linestyle=":")
        row[3].set(xlabel="experiment", ylabel="objective", ylim=(0, None))
    figure.suptitle(f"Section 4: {agent}")
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    save_figure(figure, arguments.out / f"{name}.png")


def cell(value: str | list[float] | float | None) -> str:
    if isinstance(value, list):
        return "({:.4f}, {:.4f})".format(*np.round(value, 4) + 0.0)
    return value if isinstance(value, str) else number(value, 3)


if arguments.json:
    print_json(table)
else:
    print_table(list(table[0]), [list(map(cell, row.values())) for row in table], labels=2)
