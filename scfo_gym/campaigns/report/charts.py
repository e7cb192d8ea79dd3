"""The pictures of a campaign's report, as SVG."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ...arrays import Array
from ...pages import COLOURS, as_svg, caption, chart
from ..advising.advice import Advice
from ..describing.plant import Plant
from ..describing.quantities import Condition, Input
from ..reading.experiments import Experiment

READ, NEXT, BEST = COLOURS[0], COLOURS[7], COLOURS[4]
PAST, SAFE, UNSAFE, UNSURE, FORESEEN = "#b3261e", "#d5ecdc", "#f3c9c4", "#ececec", "#9aa4b0"
GRID = 41  # points along each side of a map
MAPPED = 4  # inputs, whose every pair gets a map
CROWDED = 60  # experiments, past which marks are drawn smaller
THRONG = 1000  # and past which they are drawn as one image, to keep the page small
_ON_TOP: Any = {"clip_on": False, "zorder": 5, "markeredgecolor": "k", "markeredgewidth": 0.7}


def results(plant: Plant, rows: list[Experiment], k: int, advice: Advice | None) -> str:
    """Draw the k-th output by experiment: its readings, limits, and what was predicted."""
    y, steps = plant.outputs[k], advice.steps if advice else []
    x, ahead = _places(rows, len(steps))
    own = [j for j, f in enumerate(plant.functions) if f.output is y]
    limits = [plant.functions[j] for j in own if j]
    read, sides = np.array([(e.readings[k], e.sides[k]) for e in rows]).reshape(-1, 2).T
    past = np.zeros(len(rows), bool)
    for f in limits:
        past |= (f.sign * (read - f.limit) > 0) & (f.sign * sides >= 0)
    guesses = [step.guesses[own[0]] for step in steps]
    worst = [[step.worst_cases[j] for j in own if j] for step in steps]
    with chart(caption(y.label)) as axes:
        match = None if k else plant.functions[0].match
        marks = [f.limit for f in limits] if match is None else [match]
        _frame(axes, [*read, *guesses, *np.ravel(worst), *marks])
        _by_row(axes, rows, len(ahead))
        if match is not None:
            axes.axhline(match, color="0.25", linewidth=0.9, linestyle="--")
        for f in limits:
            axes.axhline(f.limit, color=PAST, linewidth=1.1)
            axes.axhspan(f.limit, axes.get_ylim()[f.sign > 0], color=UNSAFE, alpha=0.5, linewidth=0)
        if advice and advice.run:
            _foreseen(axes, plant, rows, own[0], advice.run.foreseen)
        for side, marker in ((0, "o"), (-1, "v"), (1, "^")):
            for colour, chosen in ((READ, ~past), (PAST, past)):
                _marks(axes, x, np.where(chosen & (sides == side), read, np.nan), marker, colour)
        failed = [e.failed for e in rows]
        axes.plot(
            x[failed], [0.03] * sum(failed), "x", c=PAST, transform=axes.get_xaxis_transform()
        )
        for at, guess, ends in zip(ahead, guesses, worst, strict=True):
            axes.plot([at] * (1 + len(ends)), [guess, *ends], color=NEXT, linewidth=1.2)
            axes.plot([at] * len(ends), ends, "_", color=NEXT, markersize=8)
            axes.plot(at, guess, "D", color=NEXT, markersize=5)
        return as_svg(axes)


def settings(plant: Plant, rows: list[Experiment], i: int, advice: Advice | None) -> str:
    """Draw the i-th of the inputs and conditions by experiment, between its limits."""
    u = [*plant.inputs, *plant.conditions][i]
    path = np.array([[*e.input, *e.conditions][i] for e in rows])
    planned = [[*step.input, *advice.conditions][i] for step in advice.steps] if advice else []
    x, ahead = _places(rows, len(planned))
    with chart(caption(u.label)) as axes:
        _frame(axes, [*path, u.lower, u.upper], log=_is_log(u))
        _by_row(axes, rows, len(ahead))
        for limit in (u.lower, u.upper):
            axes.axhline(limit, color="0.45", linewidth=0.8, linestyle=":")
        if len(rows) <= THRONG:
            axes.plot(x, path, color=READ, linewidth=0.8, alpha=0.4)
        _marks(axes, x, path, "o", READ)
        axes.plot(ahead, planned, "D", color=NEXT, markersize=5)
        return as_svg(axes)


def _is_log(u: Condition) -> bool:
    return isinstance(u, Input) and u.log


def _places(rows: list[Experiment], ahead: int) -> tuple[Array, Array]:
    """Return where the experiments are drawn, oldest first, and where so many next ones are."""
    x = min((e.row for e in rows), default=1) + np.arange(float(len(rows) + ahead))
    return x[: len(rows)], x[len(rows) :]


def _by_row(axes: Axes, rows: list[Experiment], ahead: int) -> None:
    """Label the experiments by the sheet's own row numbers, in whatever order those run."""
    x, count = np.concatenate(_places(rows, max(ahead, 2 - len(rows)))), len(rows) + ahead
    labels = {at: str(e.row) for at, e in zip(x.tolist(), rows, strict=False)}
    axes.xaxis.set_major_formatter(FuncFormatter(lambda at, _: labels.get(at, "")))
    margin = 0.5 + 0.02 * count
    axes.set(xlabel="row of the sheet", xlim=(x[0] - margin, x[-1] + margin))


def _frame(axes: Axes, values: list[float], log: bool = False) -> None:
    """Fix the view on the readings, so that a wide prediction does not flatten them."""
    known = np.array([value for value in values if np.isfinite(value)] or [0.0])
    low, high = np.log([known.min(), known.max()]) if log else (known.min(), known.max())
    margin = 0.1 * (high - low) or 0.05 * abs(high) or 1.0
    ends = np.array([low - margin, high + margin])
    axes.set(yscale="log" if log else "linear", ylim=np.exp(ends) if log else ends)


def _marks(axes: Axes, x: Array, y: Array, marker: str, colour: str) -> None:
    size = (4.0 if len(x) <= CROWDED else 2.5) * (1 if marker == "o" else 1.4)
    many = len(x) > THRONG
    axes.plot(x, y, marker, color=colour, ms=1.2 if many else size, mew=0, rasterized=many)


def _foreseen(
    axes: Axes, plant: Plant, rows: list[Experiment], j: int, foreseen: dict[int, Array]
) -> None:
    x = _places(rows, 0)[0][[e.row in foreseen for e in rows]]
    bands = np.reshape([foreseen[e.row][:, j] for e in rows if e.row in foreseen], (-1, 3))
    f = plant.functions[j]
    mean, *ends = (f.limit + f.sign * bands).T
    shown = np.clip(np.where(np.isnan(mean), np.nan, ends), *axes.get_ylim())
    width = float(np.clip(120 / max(len(rows), 1), 0.6, 4.0))
    axes.vlines(x, *shown, color=FORESEEN, alpha=0.45, linewidth=width)
    axes.plot(x, mean, "_", color="0.25", markersize=1.5 * width + 1, markeredgewidth=0.9)


def slices(plant: Plant, rows: list[Experiment]) -> list[tuple[int, ...]]:
    """Return the pairs of inputs to map: of those that moved most; or the only free one."""
    free = np.flatnonzero(plant.space.free)
    units = [plant.space.to_unit(np.clip(e.input, *plant.space.box)) for e in rows]
    moved = np.ptp(units, axis=0)[free] if rows else np.zeros(len(free))
    chosen = sorted(free[np.argsort(-moved, kind="stable")[:MAPPED]].tolist())
    directions = len(free) - plant.space.equalities.sum()
    return list(combinations(chosen, 2)) if directions > 1 else [(i,) for i in chosen[:1]]


def _plane(plant: Plant, here: Array, shown: tuple[int, ...]) -> tuple[Array, Any]:
    """Return a grid over the inputs ``shown``, and which of its points meet the rules.

    The other inputs stay as they are ``here``, unless an equality makes them take up the change.
    """
    space = plant.space
    lines = np.meshgrid(*[np.linspace(0, 1, GRID * (5 if len(shown) == 1 else 1))] * len(shown))
    unit = np.tile(space.to_unit(here), (lines[0].size, 1))
    unit[:, shown] = np.reshape(lines, (len(shown), -1)).T
    points = space.from_unit(unit)
    width = np.ptp(space.box, axis=0)
    width[list(shown)] = 0.0
    rules, sums = space.rules[space.equalities], space.ends[0, space.equalities]
    points += (sums - points @ rules.T) @ np.linalg.pinv(rules * width).T * width
    inside = np.clip(points, *space.box)
    return inside, (space.excess(inside) < 1e-6).all(axis=1) & plant.meets_formulas(inside)


def landscape(rows: list[Experiment], shown: tuple[int, ...], advice: Advice) -> str:
    """Draw what the model holds of a slice through the next experiment, with the path on it."""
    plant, here = advice.plant, advice.operating_point
    assert advice.run is not None
    points, allowed = _plane(plant, advice.input, shown)
    mean, low, high = advice.run.optimizer.predict(points, conditions=advice.conditions)
    # As shares of each constraint's spread, so that their maximum has smooth contours.
    sizes = np.nanmax(np.abs(np.nan_to_num(mean[:, 1:])), axis=0, initial=1e-300)
    likely, sure = (
        np.nan_to_num(x[:, 1:] / sizes, nan=1e3).clip(-1e3, 1e3).max(axis=1, initial=-1.0)
        for x in (np.where(np.isnan(mean), -np.inf, mean), high)
    )
    aim = plant.functions[0]
    hope = np.where(allowed & (likely <= 0) & ~np.isnan(mean[:, 0]), aim.cost(mean[:, 0]), np.inf)
    value = np.where(allowed, aim.sign * mean[:, 0], np.nan)
    first, last = plant.inputs[shown[0]], plant.inputs[shown[-1]]
    path = np.reshape([e.input for e in rows], (-1, len(here)))
    with chart(caption((last if shown[1:] else aim.output).label)) as axes:
        axes.grid(False)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.set(xlabel=caption(first.label), xscale="log" if first.log else "linear")
        x = points[:, shown[0]]
        if shown[1:]:
            axes.set(yscale="log" if last.log else "linear")
            y, ys = points[:, shown[1]], path[:, shown[1]]
            _regions(axes, x, y, np.where(allowed, [sure, likely], np.nan), value, aim.sign)
            if len(rows) <= THRONG:
                axes.plot(path[:, shown[0]], ys, color=READ, linewidth=0.7, alpha=0.35)
            marked = [u[shown[1]] for u in (here, *(step.input for step in advice.steps))]
        else:
            y, ys = value, np.array([e.readings[0] for e in rows])
            _strip(axes, x, np.where(allowed, [sure, likely], np.nan), [*y, *ys])
            ends = np.clip(aim.sign * np.stack([low[:, 0], high[:, 0]]), *axes.get_ylim())
            axes.fill_between(x, *ends, color=FORESEEN, alpha=0.3, linewidth=0)
            axes.plot(x, y, color="0.25", linewidth=1.1)
            nearest = np.abs(x - here[shown[0]]).argmin()
            marked = [y[nearest], *(step.guesses[0] for step in advice.steps)]
        _marks(axes, path[:, shown[0]], ys, "o", READ)
        if np.isfinite(hope[best := hope.argmin()]):
            axes.plot(x[best], y[best], "*", color=BEST, markersize=15, **_ON_TOP)
        xs = [u[shown[0]] for u in (here, *(step.input for step in advice.steps))]
        axes.plot(xs[0], marked[0], "o", color="w", markersize=7, **_ON_TOP)
        axes.plot(xs[1:], marked[1:], "D", color=NEXT, markersize=5, **_ON_TOP)
        return as_svg(axes)


def _regions(axes: Axes, x: Array, y: Array, excess: Array, value: Array, sign: float) -> None:
    x, y, sure, likely, value = (a.reshape(GRID, GRID) for a in (x, y, *excess, value))
    axes.contourf(x, y, sure, [-2e3, 0, 2e3], colors=[SAFE, UNSURE])
    axes.contourf(x, y, likely, [0, 2e3], colors=[UNSAFE])
    known = value[np.isfinite(value)]
    if len(known) and np.ptp(known) > 1e-9 * np.abs(known).max():
        levels = MaxNLocator(7).tick_values(known.min(), known.max())
        lines = axes.contour(x, y, value, levels, colors="0.4", linewidths=0.6, linestyles="solid")
        axes.clabel(lines, fontsize=7, fmt="%.4g")


def _strip(axes: Axes, x: Array, excess: Array, values: list[float]) -> None:
    _frame(axes, values)
    axes.set(xlim=(x.min(), x.max()))
    sure, likely = excess
    for colour, where in ((UNSURE, sure > -np.inf), (SAFE, sure <= 0), (UNSAFE, likely > 0)):
        axes.fill_between(x, *axes.get_ylim(), where=where, color=colour, linewidth=0)
