"""A historian's samples over time, with the stretches that were averaged."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...arrays import Array
from ...pages import Markup, address, as_svg, chart, tag
from ..describing.quantities import Column
from ..reading.experiments import Sheet
from ..reading.historian.exports import Series
from ..reading.historian.holds import spacing
from ..reading.historian.trend import Trend
from ..reading.moments import DAY
from ..text import lasting
from .charts import NEXT, PAST, READ, SAFE

SHOWN = 30  # the last stretches; more could not be told apart
WIDTH, HEIGHT = 9.0, 1.7  # inches
PLACE = 0.07, 0.25, 0.86, 0.66  # of the axes in each, so that their times line up
BINS = 700  # across a chart. Each draws its lowest and highest sample, so no peak is lost


def trend_section(sheet: Sheet) -> list[Markup]:
    """Return the section, if the sheet is a historian's export."""
    if not (trend := sheet.trend) or not trend.stretches:
        return []
    stretches = list(trend.stretches.values())
    words = (
        f"Blue shows the samples. A green band is a stretch with the inputs held, after "
        f"{lasting(trend.settle)} of settling, and the dash in it is the average that was used. "
        "Red lines are limits."
    )
    if stretches[SHOWN:]:
        words += f" These are the last {SHOWN} of {len(stretches):,} stretches."
    figures = []
    for column in filter(trend.series.get, sheet.plant.columns):
        with chart("", WIDTH, HEIGHT) as axes:
            draw(axes, sheet, column)
            axes.set_position(PLACE)
            axes.tick_params(labelright=True)  # a phone shows the right end
            source = address(as_svg(axes))
        shape = f"aspect-ratio:{WIDTH}/{HEIGHT}"
        picture = tag("img", src=source, alt=f"{column.name} over time", style=shape)
        figures.append(
            tag("figure", tag("figcaption", tag("b", tag("bdi", column.label))), picture)
        )
    charts = tag("div", *figures, kind="scroll trend", tabindex=0)
    return [tag("section", tag("h2", "Trend"), tag("p", words, kind="quiet"), charts)]


def draw(axes: Axes, sheet: Sheet, column: Column) -> None:
    """Draw one of the plant's quantities over the last stretches."""
    plant, trend, k = sheet.plant, sheet.trend, sheet.plant.columns.index(column)
    assert trend is not None
    stretches = list(trend.stretches.values())
    start = stretches[-SHOWN].start if stretches[SHOWN:] else -np.inf
    ends = np.array([x.times[[0, -1]] for x in trend.series.values() if len(x)])
    start, end = max(start, ends.min()), ends.max()
    scale = DAY if trend.dated else 3600.0
    used = [e for e in sheet.experiments if e.row in trend.stretches][-SHOWN:]
    spans = np.reshape(
        [(x.settled, x.end) for x in (trend.stretches[e.row] for e in used)], (-1, 2)
    )
    means = [[*e.input, *e.conditions, *e.readings][k] for e in used]
    samples = trend.series[column]
    samples = samples[max(int(samples.times.searchsorted(start)) - 1, 0) :]
    for left, right in spans / scale:
        axes.axvspan(left, right, color=SAFE, linewidth=0)
    if column in trend.standing:
        times, values = np.r_[samples.times, end], np.r_[samples.values, samples.values[-1:]]
        axes.step(times / scale, values, where="post", color=READ, linewidth=0.9)
    elif spacing(samples) > trend.settle / 2:
        axes.plot(samples.times / scale, samples.values, "o", color=READ, markersize=3)
    else:
        times, values = _outline(samples)
        axes.plot(times / scale, values, color=READ, linewidth=0.7)
    for span, mean in zip(spans / scale, means, strict=True):
        axes.plot(span, [mean, mean], color=NEXT, linewidth=2)
    for f in plant.functions[1:]:
        if f.output is column:
            axes.axhline(f.limit, color=PAST, linewidth=1.1)
    _time_axis(axes, trend, start / scale, end / scale)


def _outline(samples: Series) -> tuple[Array, Array]:
    """Return a line through the extremes of each bin, broken where there are no samples."""
    times, width = samples.times, max(np.ptp(samples.times) / BINS, 1e-9)
    firsts = np.flatnonzero(np.diff((times - times[0]) // width, prepend=-1))
    low, high = (f.reduceat(samples.values, firsts) for f in (np.fmin, np.fmax))
    x, y = np.repeat(times[firsts], 2), np.column_stack([low, high]).ravel()
    gaps = 1 + np.flatnonzero(np.diff(x) > 3 * max(width, spacing(samples)))
    return np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan)


def _time_axis(axes: Axes, trend: Trend, start: float, end: float) -> None:
    axes.set(xlim=(start, end), xlabel="" if trend.dated else "hours")
    axes.xaxis.set_major_locator(MaxNLocator(8))
    if trend.dated:  # Matplotlib counts days from 1970, too
        locator: Any = dates.AutoDateLocator(maxticks=9)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        axes.set_xlabel("UTC" if trend.zoned else "")
