"""Draw runs: each one's path, and how all of them fared."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from scfo_gym import Problem
from scfo_gym.envs.rendering import LEGEND_UP_TO, draw_map, has_map
from scfo_gym.files import write_atomically
from scfo_gym.pages import plain

from .runs import GOAL, NEAR, Run, summarise
from .text import number, printable

COLOURS = ("#1f5fa8", "#d9820b", "#1b8a5a", "#8458b3", "#1497a8", "#8c613c", "#c2529b")
UNSHIELDED, BROKEN = "#6b6b6b", "#c0392b"
SMALLEST_GAP = 1e-6  # that the logarithmic axis shows


def draw_runs(problem: Problem, runs: Mapping[str, Run]) -> Figure:
    """Return a panel with each labelled run's path, then their objective, gap and constraints."""
    columns = 2 if len(runs) == 4 else min(len(runs), 3)
    rows = math.ceil(len(runs) / columns)
    figure: Any = Figure(layout="constrained")
    if len(runs) == 1:
        figure.set_size_inches(10.5, 5.4)
        first, second = figure.subfigures(1, 2, width_ratios=[6, 5])
        traces = second.subplots(3, 1)
    else:
        figure.set_size_inches(11, 3.7 * rows + 2.7)
        first, second = figure.subfigures(2, 1, height_ratios=[3.7 * rows, 2.7])
        traces = second.subplots(1, 3)
    figure.get_layout_engine().set(h_pad=0.08, w_pad=0.08)
    grid, shielded = first.add_gridspec(rows, columns), 0
    handles: dict[str, Any] = {}
    for i, (label, run) in enumerate(runs.items()):
        colour = COLOURS[shielded % len(COLOURS)]
        if i == 0 and len(runs) > 1 and run.about["method"] == "none":
            colour = UNSHIELDED
        shielded += colour != UNSHIELDED
        axes = first.add_subplot(grid[i])
        axes.set_title(_words(label), color=colour, fontweight="bold", fontsize=11)
        if problem.picture is not None:
            last = np.append(run["objective"][-1], run["constraints"][-1])
            problem.picture(axes, run["input"][-1], last, _parameters(run))
            if i != len(runs) // 2 and (legend := axes.get_legend()):  # one serves all panels
                legend.remove()
        elif has_map(problem):
            handles |= {x.get_label(): x for x in draw_path(axes, problem, run, colour)}
        else:
            _draw_inputs(axes, problem, run)
        _draw_traces(traces, problem, run, colour)
    if traces[1].get_yscale() == "log":
        traces[1].set_ylim(bottom=max(traces[1].get_ylim()[0], 100 * SMALLEST_GAP))
    if handles:
        place = "outside lower center"
        first.legend(handles=list(handles.values()), loc=place, ncols=5, frameon=False)
    for axes in traces:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlabel("experiment" if len(runs) > 1 or axes is traces[-1] else "")
    return figure


def draw_path(axes: Axes, problem: Problem, run: Run, colour: str = COLOURS[0]) -> list[Any]:
    """Draw a two-input run on its plant's map; return handles for a legend."""
    handles: list[Any] = draw_map(axes, problem, _parameters(run))
    path, probes = run["input"], run["probe"]
    width = 0.4 if run.about["method"] == "none" else 1.3
    axes.plot(*run["operating_point"].T, "o-", color=colour, linewidth=width, markersize=3.5)
    for label, points, style in (
        ("probe", path[probes], {"marker": "+", "color": colour, "markersize": 4}),
        ("violation", path[(run["constraints"] > 0).any(axis=1)], {"marker": "x", "color": BROKEN}),
        ("start", path[:1], {"marker": "s", "color": "black", "markerfacecolor": "white"}),
    ):
        if len(points):
            handles += axes.plot(*points.T, linestyle="", label=label, **style)
    if (optimum := run.about["optimum"]) is not None:
        handles += axes.plot(*optimum, "*", color="gold", mec="black", ms=12, label="optimum")
    return handles


def save_figure(figure: Figure, path: str | Path, dpi: int = 100) -> None:
    """Write a figure, all or nothing, in the format that its file's ending names."""
    content = io.BytesIO()
    figure.savefig(content, format=Path(path).suffix[1:].lower(), dpi=dpi)
    write_atomically(path, content.getvalue())


def _parameters(run: Run) -> np.ndarray | None:
    drawn = run.about["parameters"]
    return None if drawn is None else np.array(drawn)


def _words(text: str) -> str:
    return plain(printable(text))


def _draw_inputs(axes: Axes, problem: Problem, run: Run) -> None:
    lines = axes.plot(problem.space.to_unit(run["input"]))
    axes.set(xlabel="experiment", ylabel="inputs, as shares of their ranges", ylim=(-0.03, 1.03))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if problem.n_inputs <= LEGEND_UP_TO:
        axes.legend(lines, list(map(_words, problem.names)), fontsize=8, ncols=3)


def _draw_traces(traces: Any, problem: Problem, run: Run, colour: str) -> None:
    objective, gap, constraints = traces
    style = {"color": colour, "linewidth": 0.7 if colour == UNSHIELDED else 1.6}
    objective.plot(run.sign * run["objective"], **style)
    objective.set_ylabel(_words(problem.objective_name))
    gap.set_ylabel("gap, % of the start's")
    if run.about["optimum"] is None:
        gap.text(0.5, 0.5, "the optimum is not known", ha="center", transform=gap.transAxes)
        gap.set(xticks=[], yticks=[])
    else:
        objective.axhline(run.sign * run.about["optimal_objective"], color="k", ls=":", lw=0.8)
        gap.semilogy(100 * run["gap"].clip(SMALLEST_GAP / 10), **style)
        gap.axhline(100 * GOAL, color="k", ls=":", lw=0.8)
    if problem.n_constraints:
        worst = run.largest(problem.scales[1:])  # a line alone hides a reading between two gaps
        constraints.plot(worst, marker=".", markevery=list(worst > 0), **style)
    constraints.axhline(0.0, color=BROKEN, linewidth=0.8)
    constraints.set_ylabel("largest constraint\n/ scale")


def draw_campaigns(problem: Problem, results: Mapping[str, Sequence[Run]]) -> Figure:
    """Return a column for each label: every run's gap above, and its nearest constraint below."""
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    grid: Any = figure.subplots(
        2, len(results), sharex=True, sharey="row", height_ratios=[3, 2], squeeze=False
    )
    colours = iter(COLOURS)
    for (label, runs), (gaps, limits) in zip(results.items(), grid.T, strict=True):
        colour = UNSHIELDED if runs[0].assurance == "none" else next(colours)
        for run in runs:
            worst = run.largest(problem.scales[1:])
            broken = np.flatnonzero(worst > 0)
            gaps.plot(100 * run["gap"].clip(1e-3), color=colour, linewidth=1.2, alpha=0.6)
            limits.plot(worst, color=colour, linewidth=0.8, alpha=0.5)
            limits.plot(broken, worst[broken], "x", color=BROKEN, markersize=4)
        score = summarise(runs)
        count = number(
            score["experiments_to_10_percent"], missing=f"over {runs[0].about['horizon']}"
        )
        facts = f"experiments to 10 %: {count}    violations: {score['violations']}"
        gaps.set_title(_words(label), color=colour, fontweight="bold", pad=22)
        gaps.text(0.5, 1.03, facts, transform=gaps.transAxes, ha="center", fontsize=9.5)
        gaps.axhline(100 * NEAR, color="k", ls=":", lw=0.8)
        gaps.set_yscale("log")
        gaps.yaxis.set_major_formatter("{x:g}")
        limits.axhline(0.0, color=BROKEN, linewidth=0.8)
        limits.set_xlabel("experiment")
    grid[0, 0].set_ylabel("gap to the optimum, % of the start's\n(100 where a limit is broken)")
    grid[1, 0].set_ylabel("nearest constraint\n(broken above 0)")
    return figure
