"""Find the stretches of time in which every input was held."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ....arrays import Array
from ...describing.plant import Plant
from ...describing.quantities import Column, Condition, Input
from .exports import Series

INSTANT, HOUR = 1e-3, 3600.0  # seconds
JITTER = 7.0  # deviations of its calmer spells, by which a measured input may stray while held
WIDEST = 0.02  # of its range: the most that is put down to an input's noise
WANDER = 0.25  # of its range: how far a condition may stray in one experiment
Spans = Array  # rows of a start and an end, both included, in order


@dataclass(frozen=True)
class Stretch:
    """When the inputs came to rest, when the plant had settled, and when they were last seen so."""

    start: float
    settled: float
    end: float


def spacing(series: Series) -> float:
    """Return the usual time between samples."""
    return float(np.median(np.diff(series.times))) if len(series) > 1 else np.inf


def stored_on_change(series: Series, results: Series, settle: float) -> bool:
    """Say whether a tag is mostly silent while results come in, so that each value stands."""
    steps = np.diff(series.times)
    silent = 2 * steps[steps > settle / 2].sum() >= steps.sum()
    return bool(silent and np.isin(results.times, series.times).sum() <= 0.8 * len(results))


def band(x: Column, series: Series, plant: Plant, settle: float, on_change: bool) -> float:
    """Return how far a quantity may stray from its mean while it counts as held."""
    if x.name in plant.sheet.steady or not isinstance(x, Condition):
        return plant.sheet.steady.get(x.name, 0.0)
    if not isinstance(x, Input):
        return WANDER * (x.upper - x.lower)
    size = int(np.clip(settle / spacing(series) / 2, 5, 30))
    values = series.good.values
    spells = values[: len(values) // size * size].reshape(-1, size)
    running = spells[(spells.mean(axis=1) > x.lower) & (spells.mean(axis=1) < x.upper)]
    spells = running if len(running) else spells
    steps, coarse = np.diff(values), spacing(series) > settle / 5  # then each spell may hold a move
    if on_change or not len(spells) or (coarse and (steps == 0).mean() > 0.4):
        return 0.0
    rest, line = spells - spells[:, :1], np.arange(size) - (size - 1) / 2
    rest -= np.outer(rest @ line, line) / (line @ line)  # a slow ramp is no noise
    calm = np.quantile(rest.std(axis=1, ddof=2), 0.2)  # 0 for a setpoint
    later = np.diff(series.good.times) > 0
    blips = np.abs(
        steps[1:][(steps[1:] != 0) & (values[2:] == values[:-2]) & later[1:] & later[:-1]]
    )
    flicker = 1.5 * np.median(blips) if len(blips) > 2 and not coarse else 0.0  # of a last digit
    return float(min(max(JITTER * calm, flicker), WIDEST * (x.upper - x.lower)))


def holds(series: Series, band: float, settle: float, on_change: bool) -> Spans:
    """Return when a tag was held: each time for at least ``settle``, and the last time.

    A move is put at the first sample that shows it, and a hold ends with the last that does not.
    A gap that is shorter than ``settle`` is bridged, if the value is the same on both sides.
    """
    good = ~np.isnan(series.values)
    times, values = series.times[good], series.values[good]
    until = np.append(series.times[1:] - INSTANT, np.inf)[good] if on_change else times
    repeats = np.diff(np.flatnonzero(np.diff(values)))
    if on_change and len(repeats) > 1 and (repeats == 2).all():
        # Compression keeps both ends of each hold, and between two holds there may be a ramp.
        until[:-1] = np.where(np.diff(values), times[:-1], until[:-1])
    unseen = times[1:] - until[:-1] > max(settle, 0 if on_change else 3 * spacing(series))
    edges = np.flatnonzero(np.r_[True, unseen | (np.abs(np.diff(values)) > 2 * band), True])
    long = (until[edges[1:] - 1] - times[edges[:-1]] >= settle) | (edges[1:] == len(times))
    pieces = [
        (times[first + a], until[first + b - 1])
        for first, last in zip(edges[:-1][long], edges[1:][long], strict=True)
        for a, b in _steady(values[first:last], band)
    ]
    return np.array(pieces).reshape(-1, 2)


def _steady(values: Array, band: float) -> Iterator[tuple[int, int]]:
    """Cut values wherever one strays further than ``band`` from the mean since the last cut."""
    first, size = 0, 64
    while first < len(values):
        ahead = values[first : first + size] - values[first]
        means = np.cumsum(ahead)[:-1] / np.arange(1, len(ahead))
        if len(strays := np.flatnonzero(np.abs(ahead[1:] - means) > band)):
            yield first, first + int(strays[0]) + 1
            first, size = first + int(strays[0]) + 1, 64
        elif first + size >= len(values):
            yield first, len(values)
            return
        else:
            size *= 4


def recorded(series: Series, settle: float, span: tuple[float, float]) -> Spans:
    """Return when the historian was running, going by the tag that it stores most often."""
    steps, usual = np.diff(series.times), spacing(series)
    regular = len(steps) > 0 and (usual < settle or np.isclose(steps, usual, rtol=0.1).mean() > 0.8)
    forward = (np.abs(steps - usual - HOUR) < usual / 2) & (usual < HOUR / 2)  # as in spring
    gaps = np.flatnonzero(((steps > max(settle, 3 * usual)) | forward) & regular)
    return np.column_stack([[span[0], *series.times[gaps + 1]], [*series.times[gaps], span[1]]])


def doubled(series: Series) -> Spans:
    """Return each hour whose times come twice, as when the clocks go back."""
    twice = series.times[1:][np.diff(series.times) == 0]
    hours = [
        x[[0, -1]] for x in np.split(twice, 1 + np.flatnonzero(np.diff(twice) > HOUR)) if x[2:].size
    ]
    return np.reshape([x for x in hours if HOUR / 2 <= x[1] - x[0] <= HOUR], (-1, 2))


def overlap(a: Spans, b: Spans) -> Spans:
    """Return the times that lie in both."""
    firsts, lasts = b[:, 1].searchsorted(a[:, 0]), b[:, 0].searchsorted(a[:, 1], "right")
    pairs = np.array([(i, j) for i in range(len(a)) for j in range(firsts[i], lasts[i])], int)
    i, j = pairs.reshape(-1, 2).T
    return np.column_stack([np.maximum(a[i, 0], b[j, 0]), np.minimum(a[i, 1], b[j, 1])])


def cut_by(spans: Spans, series: Series, band: float) -> Spans:
    """Begin a new span wherever a condition has strayed."""
    good = series.good
    pieces: list[tuple[float, float]] = []
    for start, end in spans:
        first = max(int(good.times.searchsorted(start, "right")) - 1, 0)
        part = good[first : good.times.searchsorted(end, "right")]
        cuts = [part.times[a] for a, _ in _steady(part.values, band) if a]
        pieces += zip([start, *cuts], [*(t - INSTANT for t in cuts), end], strict=True)
    return np.array(pieces).reshape(-1, 2)


def stretches(spans: Spans, settle: float, longest: float) -> list[Stretch]:
    """Return the spans that outlast the settling. One of several times ``longest`` is so many."""
    found = []
    for start, end in spans[spans[:, 1] - spans[:, 0] >= settle].tolist():
        count = max(int((end - start) / longest + 0.25), 1)
        edges = [start, *(start + k * longest for k in range(1, count)), end + INSTANT / 2]
        for a, b in pairwise(edges):
            found.append(Stretch(a, max(a, start + settle), b - INSTANT / 2))
    return found
