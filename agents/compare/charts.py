"""The report's pictures, as SVG whose words are text."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from scfo_gym import Problem
from scfo_gym.arrays import Array
from scfo_gym.envs.rendering import draw_map, has_map
from scfo_gym.pages import as_svg, caption, chart

from ..loading import load_problem
from ..runs import GOAL, Run
from .results import mean_band, median_band

FLOOR = 1e-6  # smaller gaps are drawn at this one
PATHS = 3  # seeds whose path is drawn
POINTS = 500  # of a curve, at most


@dataclass(frozen=True, eq=False)
class Series:
    """The finished runs of one line. ``needed`` is each seed's experiments to 1 %."""

    label: str
    colour: str
    dashed: bool
    runs: list[Run]
    needed: Array

    @property
    def gaps(self) -> list[Array]:
        """Each scored run's gaps; one that ended early keeps its last up to the horizon."""
        scored = [run for run in self.runs if np.isfinite(run["gap"]).all()]
        return [
            np.pad(x["gap"], (0, x.about["horizon"] + 1 - len(x["gap"])), "edge") for x in scored
        ]

    @property
    def style(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": (0, (3, 1.5)) if self.dashed else "solid"}


def convergence(lines: Sequence[Series], legend_title: str | None = None) -> str:
    """Draw the median gap with its band; with a title, as a figure that stands alone."""
    with chart("gap to the optimum (start = 1)", width=3.9 if legend_title is None else 5) as axes:
        for line in lines:
            _curve(axes, line, line.gaps, lambda x: median_band(x.clip(FLOOR)))
        low, high = axes.dataLim.intervaly
        axes.set(ylim=(0.6 * min(low, GOAL), 1.5 * max(high, 1.0)))
        axes.set_yscale("log")
        axes.axhline(GOAL, color="0.35", linewidth=0.8, linestyle=":")
        if legend_title is not None:
            axes.set_title(caption(legend_title))
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
            axes.figure.set_layout_engine("none")  # type: ignore[union-attr]
        return as_svg(axes, tight=legend_title is not None)


def reached(lines: Sequence[Series], horizon: int) -> str:
    """Draw the share of the runs that have come within 1 %."""
    with chart("runs within 1 %") as axes:
        for line in lines:
            counts = np.sort(line.needed[np.isfinite(line.needed)])
            shares = np.r_[np.arange(len(counts) + 1), len(counts)] / len(line.needed)
            axes.step(np.r_[0, counts, horizon], shares, where="post", **line.style)
        axes.set_ylim(-0.04, 1.04)
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
        return as_svg(axes)


def summed_gap(lines: Sequence[Series]) -> str:
    """Draw the mean of the gaps added up so far."""
    with chart("summed gap so far") as axes:
        for line in lines:
            _curve(axes, line, [np.cumsum(gap) - gap[0] for gap in line.gaps], mean_band)
        return as_svg(axes)


def violations(lines: Sequence[Series]) -> str:
    """Draw the mean count of violations so far."""
    with chart("violations so far, per run") as axes:
        for line in lines:
            broken = [np.r_[0, (run["constraints"][1:] > 0).any(axis=1)] for run in line.runs]
            _curve(axes, line, [np.cumsum(x) for x in broken], mean_band)
        top = max(axes.get_ylim()[1], 1.0)
        axes.set_ylim(-0.04 * top, top)
        return as_svg(axes)


def corrections(lines: Sequence[Series]) -> str:
    """Draw the mean distance from the target to the input."""
    with chart("correction (unit box)") as axes:
        for line in lines:
            _curve(axes, line, [run["correction"] for run in line.runs], mean_band, first=1)
        axes.set_ylim(bottom=-0.04 * axes.get_ylim()[1])
        return as_svg(axes)


def paths_on_map(lines: Sequence[Series], plant: str) -> str:
    """Do as :func:`paths` in a worker process; return nothing if the plant fails on the map."""
    try:
        with warnings.catch_warnings():  # what loading has to say was said when planning
            warnings.simplefilter("ignore")
            return paths(lines, load_problem(plant), contours=True)
    except Exception:
        return ""


def paths(lines: Sequence[Series], problem: Problem, contours: bool) -> str:
    """Draw the first seeds' inputs: on a map, or the two that moved most, or one against time."""
    runs = [run for line in lines for run in line.runs[:PATHS]]
    width = problem.upper - problem.lower
    travel = sum(np.abs(run["input"][-1] - run["input"][0]) for run in runs)
    moved = np.divide(travel, width, out=np.full(len(width), -1.0), where=width > 0)
    shown = sorted(np.argsort(-moved, kind="stable")[: min(2, max(1, (width > 0).sum()))])
    labels = [
        caption(
            f"{problem.names[i]} ({problem.units[i]})" if problem.units[i] else problem.names[i]
        )
        for i in shown
    ]

    def place(inputs: Array) -> Array:
        return (
            inputs[:, shown].T if len(shown) > 1 else np.c_[range(len(inputs)), inputs[:, shown]].T
        )

    with chart(labels[-1]) as axes:
        if len(shown) > 1:
            axes.grid(False)
            axes.xaxis.set_major_locator(MaxNLocator(5))
            if has_map(problem):
                problem = copy.copy(problem)
                problem.simulator &= contours
                draw_map(axes, problem)
            axes.set(xlabel=labels[0], ylabel=labels[1])
        for line in lines:
            for run in line.runs[:PATHS]:
                x, y = place(run["input"][:POINTS])
                if line.dashed:  # an unshielded agent may jump all over the box
                    axes.plot(x, y, ".", color=line.colour, markersize=2.5, alpha=0.6, zorder=2)
                else:
                    axes.plot(x, y, color=line.colour, linewidth=1.1, alpha=0.85, zorder=3)
        for run in runs:
            axes.plot(*place(run["input"][:1]), "o", color="k", markersize=4, zorder=4)
            if (optimum := run.about["optimum"]) is not None and len(shown) > 1:
                axes.plot(*np.array(optimum)[shown], "*", c="w", mec="k", markersize=11, zorder=5)
            elif optimum is not None:
                axes.axhline(optimum[shown[0]], color="0.35", linewidth=0.8, linestyle=":")
        return as_svg(axes)


def _curve(
    axes: Axes, line: Series, rows: list[Array], band: Callable[[Array], Array], first: int = 0
) -> None:
    """Draw a statistic over the seeds. A run that ended early stays at its last value."""
    if not rows or (length := max(map(len, rows))) <= first:
        return
    k = np.unique(np.linspace(first, length - 1, POINTS).round().astype(int))
    low, middle, high = band(np.array([row[k.clip(max=len(row) - 1)] for row in rows], float))
    axes.fill_between(k, low, high, color=line.colour, alpha=0.18, linewidth=0)
    axes.plot(k, middle, label=caption(line.label), marker="o" if len(k) == 1 else "", **line.style)
