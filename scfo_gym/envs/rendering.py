"""Pictures of a plant and a run: a map for two inputs, traces for any number."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..arrays import Array
from ..pages import plain
from ..problems.problem import Problem
from ..problems.simulator import Simulator, Tally

INFEASIBLE, REGION, PATH, TARGET = "#f3c5bf", "#56b881", "#1f5fa8", "#d9820b"
LEGEND_UP_TO = 8  # lines in one panel


def has_map(problem: Problem) -> bool:
    return problem.n_inputs == 2 and bool((problem.upper > problem.lower).all())


def _grid(problem: Problem, low: Any, high: Any, count: int) -> tuple[Array, Array, Array]:
    """Return the inputs on a grid between two points of the unit box: as x, y, and as rows."""
    x, y = np.meshgrid(*np.linspace(low, high, count).T)
    points = problem.space.from_unit(np.stack([x, y], axis=-1))
    return points[..., 0], points[..., 1], points.reshape(-1, 2)


def draw_map(axes: Axes, problem: Problem, parameters: Array | None = None) -> list[Patch]:
    """Draw a two-input plant's contours and infeasible region; return handles for a legend.

    A plant that may not be surveyed gets bare axes, since a map takes a thousand calls or more.
    """
    labels = [
        plain(f"{name} ({unit})" if unit else name)
        for name, unit in zip(problem.names, problem.units, strict=True)
    ]
    log = problem.space.log
    pad = 0.015 * np.array([[-1.0], [1.0]]) * np.diff(problem.space.warp(problem.space.box), axis=0)
    limits = np.where(log, problem.space.box * np.exp(pad * log), problem.space.box + pad)
    axes.set(xscale="log" if log[0] else "linear", yscale="log" if log[1] else "linear")
    axes.set(xlabel=labels[0], xlim=limits[:, 0], ylabel=labels[1], ylim=limits[:, 1])
    if not problem.may_survey:
        return []
    x, y, points = _grid(problem, [0, 0], [1, 1], 81 if problem.traced else 31)
    if isinstance(problem.measure, Simulator):  # where it fails, the map stays blank
        values = problem.measure.values(points, parameters, Tally()).T
    else:
        values = np.array([problem.values(u, parameters) for u in points]).T
    values = values.reshape(-1, *x.shape)
    shown = -values[0] if problem.maximize else values[0]
    lines = axes.contour(x, y, shown, 12, colors="0.62", linewidths=0.6, linestyles="solid")
    axes.clabel(lines, list(lines.levels)[::2], fontsize=7, colors="0.4")
    sums, (least, most) = points @ problem.space.rules.T, problem.space.ends
    beyond = np.maximum(least - sums, sums - most).T.reshape(-1, *x.shape)
    broken = [c for c in (*values[1:], *beyond[least < most]) if (c > 0).any()]
    for line in (sums - most).T[least == most]:
        axes.contour(x, y, line.reshape(x.shape), [0], colors="0.3", linewidths=0.9)
    for constraint in broken:
        axes.contourf(x, y, constraint, [0, np.inf], colors=[INFEASIBLE], zorder=0)
        axes.contour(x, y, constraint, [0], colors="#b5493b", linewidths=0.9)
    return [Patch(color=INFEASIBLE, label="infeasible")] if broken else []


def _draw_region(axes: Axes, problem: Problem, path: Array, region: Callable[..., Array]) -> None:
    """Shade the shield's region, on a grid that closes in on it."""
    low, high = np.zeros(2), np.ones(2)
    for count in (41, 101):
        x, y, points = _grid(problem, low, high, count)
        inside = region(points) < 0
        cell = (high - low) / (count - 1)
        seen = problem.space.to_unit(np.vstack([points[inside], path[-2:]]))
        low, high = np.clip([seen.min(axis=0) - 3 * cell, seen.max(axis=0) + 3 * cell], 0, 1)
    if inside.any():
        shade = inside.reshape(x.shape).astype(float)
        axes.contourf(x, y, shade, [0.5, 2], colors=[REGION], alpha=0.55, zorder=1)


class Display:
    """An environment's picture. It records the episode, and draws only when asked."""

    def __init__(self, problem: Problem, window: bool) -> None:
        self._problem, self._window = problem, window
        self._inputs: list[Array] = []
        self._values: list[Array] = []
        self._parameters: Array | None = None
        self._overlay: Any = None
        self._figure: Figure | None = None
        self._backdrop: tuple[set[Any], list[Patch]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_figure": None, "_backdrop": None}

    def record(
        self, step: int, u: Array, values: Array, parameters: Array | None, overlay: Any
    ) -> None:
        if step == 0:
            self._inputs, self._values = [], []
        if not np.array_equal(parameters, self._parameters):  # type: ignore[arg-type]
            self._backdrop = None
        self._inputs.append(u.copy())
        self._values.append(values.copy())
        self._parameters, self._overlay = parameters, overlay

    def draw(self) -> np.ndarray | None:
        """Show the episode so far in the window, or return it as an RGB array."""
        figure = self._figure = self._figure or self._new_figure()
        problem, inputs, values = self._problem, np.array(self._inputs), np.array(self._values)
        first, objective, constraints = figure.axes
        if problem.picture is not None:
            first.clear()
            problem.picture(first, inputs[-1], values[-1], self._parameters)
        elif has_map(problem):
            self._draw_path(first, inputs)
        else:
            shares = problem.space.to_unit(inputs)
            _trace(first, shares, problem.names, "inputs, as shares of their ranges")
            first.set(ylim=(-0.03, 1.03), xlabel="experiment")
        first.set_title(plain(f"{problem.name}, experiment {len(inputs) - 1}"))
        sign = -1.0 if problem.maximize else 1.0
        _trace(objective, sign * values[:, :1], (), problem.objective_name)
        scaled = values[:, 1:] / problem.scales[1:]
        _trace(constraints, scaled, problem.constraint_names, "constraints / scale")
        constraints.axhline(0.0, color="#b5493b", linewidth=0.9)
        constraints.set_xlabel("experiment")
        canvas: Any = figure.canvas
        canvas.draw()
        if self._window:
            if canvas.required_interactive_framework:
                canvas.start_event_loop(0.05)
            return None
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def _new_figure(self) -> Figure:
        if self._window:
            from matplotlib import pyplot

            figure = pyplot.figure(figsize=(9.6, 4.8), dpi=100)
            if figure.canvas.required_interactive_framework:
                figure.show()
        else:
            figure = Figure(figsize=(9.6, 4.8), dpi=100)
            FigureCanvasAgg(figure)
        grid = figure.add_gridspec(2, 2, left=0.08, right=0.98, bottom=0.17, top=0.93, wspace=0.27)
        for place in (grid[:, 0], grid[0, 1], grid[1, 1]):
            figure.add_subplot(place)
        return figure

    def _draw_path(self, axes: Axes, path: Array) -> None:
        if self._backdrop is None:
            axes.clear()
            handles = draw_map(axes, self._problem, self._parameters)
            self._backdrop = set(axes.get_children()), handles
        kept, patches = self._backdrop
        for artist in set(axes.get_children()) - kept:
            artist.remove()
        shown: list[Any] = [*patches, *axes.plot(*path.T, ".-", color=PATH, lw=1, label="path")]
        axes.plot(*path[-1], "o", color=PATH, markeredgecolor="white", markersize=8)
        if self._overlay is not None:
            target, region = self._overlay
            _draw_region(axes, self._problem, path, region)
            axes.plot(*np.transpose([target, path[-1]]), ":", color=TARGET, lw=1)
            shown += axes.plot(*target, "X", color=TARGET, markersize=8, label="target")
            shown.append(Patch(color=REGION, alpha=0.55, label="allowed region"))
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.13)}
        axes.legend(handles=shown, ncols=4, fontsize=8, frameon=False, **place)

    def close(self) -> None:
        if self._window and self._figure is not None:
            from matplotlib import pyplot

            pyplot.close(self._figure)
        self._figure = self._backdrop = None


def _trace(axes: Axes, columns: Array, names: tuple[str, ...], label: str) -> None:
    axes.clear()
    lines = axes.plot(columns, ".-", linewidth=1, markersize=3) if columns.size else []
    axes.set(ylabel=plain(label), xlim=(-0.5, max(len(columns), 10)))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if 0 < len(names) <= LEGEND_UP_TO:
        axes.legend(lines, list(map(plain, names)), fontsize=8, ncols=min(len(names), 3))
