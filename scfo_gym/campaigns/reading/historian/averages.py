"""Average a result over each settled stretch, and tell from its scatter how sure that is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....arrays import Array, Mask
from .exports import Series
from .holds import Stretch

BATCHES = 4  # whose means show how much of the scatter does not average out
ENOUGH = 3 * BATCHES  # samples, before a stretch says anything of its trend
POOLED = 10  # samples that the other stretches' scatter counts for
MOVING = 5.0  # deviations between the halves of a stretch that is still moving
SETTLED = 0.01  # of the step: a change that is smaller is no movement
FROZEN = 10  # equal samples in a row, of a tag that is noisy
WILD = 8.0  # deviations, past which a sample is a dropout, a calibration or a spike
REPEATED = 0.8  # of the samples, in a tag that keeps its last result until the next


@dataclass(frozen=True)
class Averages:
    """For each stretch. ``sigma`` is NaN if no stretch has two samples."""

    readings: Array
    sides: Array
    sigma: Array
    moving: Mask


def last_digit(values: Array) -> float:
    """Return the place of the last decimal that is written, or 0 if there are many."""
    some = values[:: 1 + len(values) // 5000]
    places = (10.0**-k for k in range(7))
    return next((x for x in places if np.allclose(some / x, np.round(some / x), 0, 1e-4)), 0.0)


def new_results(series: Series, moves: Array, delayed: bool) -> Series | None:
    """Return the changes alone, if a tag repeats a result until the next one comes.

    A result without noise repeats too, but it changes with the inputs' ``moves``, in bursts, or
    by its last digit.
    """
    good = series.good
    changes = 1 + np.flatnonzero(np.diff(good.values))
    if len(good) < ENOUGH or len(changes) > (1 - REPEATED) * len(good):
        return None
    if not delayed:
        steps = np.abs(good.values[changes] - good.values[changes - 1])
        if not len(changes) or steps.mean() < 1.5 * last_digit(good.values):
            return None
        if np.isin(good.times[changes], moves).mean() > 0.8 or (np.diff(changes) == 1).sum() > (
            len(changes) / 3
        ):
            return None
    return good[changes]  # the first value is of unknown age


def jitter(series: Series) -> float:
    """Return the usual change from one sample to the next, or infinity if that is not noise."""
    steps = np.diff(series.values)
    steps = steps[np.nan_to_num(steps) != 0]
    noisy = len(steps) > ENOUGH and (steps[1:] * steps[:-1] < 0).mean() > 0.4
    return float(np.median(np.abs(steps))) if noisy else np.inf


def frozen(series: Series, noise: float) -> Mask:
    """Say for each sample whether it is a noisy tag's that has stuck at its value."""
    values, zero = series.values, series.values == 0
    lengths = np.diff(np.flatnonzero(np.r_[True, np.diff(values) != 0, True]))
    stuck = (lengths >= FROZEN) & (noise < np.inf) & ((lengths == 1).mean() > 0.75)
    # A zero may be true, if it is usual or other samples come near it.
    true = zero.mean() > 0.5 or (~zero & (np.abs(values) < WILD * noise)).any()
    return np.repeat(stuck, lengths)[: len(series)] & ~(zero & true)


def strays(series: Series, stretches: list[Stretch], noise: float) -> Array:
    """Return 1 or -1 for each sample that lies far above or below the rest of its settled part."""
    sides, good = np.zeros(len(series)), series.good
    for x in stretches:
        if len(part := good.between(x.settled, x.end).values) >= ENOUGH:
            middle = np.median(part)
            reach = WILD * max(noise, 1.5 * np.median(np.abs(part - middle)))
            which = slice(
                series.times.searchsorted(x.settled), series.times.searchsorted(x.end, "right")
            )
            away = series.values[which] - middle
            sides[which] = np.where(np.abs(away) > reach, np.sign(away), 0)
    return sides


def averages(series: Series, stretches: list[Stretch]) -> Averages:
    """Return the mean of each settled part, or of its later half if it was still moving."""
    good = series.good
    digit = last_digit(good.values)
    parts = [good.between(x.settled, x.end).values for x in stretches]
    # The sample before the move, or else the first, shows how large the step was.
    before = [good.values[max(good.times.searchsorted(x.start) - 1, 0) :][:1] for x in stretches]
    trends = np.array([_trend(x, y, digit) for x, y in zip(parts, before, strict=True)])
    parts = [x[len(x) // 2 :] if trend else x for x, trend in zip(parts, trends, strict=True)]
    sigma = np.hypot(_errors(parts, digit), trends)
    sides = np.array([_side(series.between(x.settled, x.end)) for x in stretches])
    means = np.array([x[0] + (x - x[0]).mean() if len(x) else np.nan for x in parts])
    means[np.isnan(sides)] = np.nan
    if np.isfinite(sigma).all():  # digits far below the noise would only clutter the report
        means = means.round(2 - int(np.floor(np.log10(sigma.min()))))
    return Averages(means, np.where(np.isnan(means), 0, sides), sigma, trends > 0)


def _side(part: Series) -> float:
    """A mean with samples that are "at most x" is at most its value. NaN if there are both."""
    sides = set(part.sides[part.sides != 0].tolist())
    return np.nan if len(sides) > 1 else float(sum(sides))


def _trend(values: Array, before: Array, digit: float) -> float:
    """Return by how much the halves differ, if noise cannot explain it; or else 0."""
    if (n := len(values)) < ENOUGH:
        return 0.0
    change = abs(values[n // 2 :].mean() - values[: n // 2].mean())
    if change <= max(digit, SETTLED * abs(values.mean() - before[0])):
        return 0.0
    x, y = np.arange(n) - (n - 1) / 2, values - values.mean()
    rest = y - x * (x @ y) / (x @ x)
    kept = np.clip(rest[1:] @ rest[:-1] / (rest @ rest or 1.0), 0, 0.9)  # from sample to sample
    error = 2 * rest.std(ddof=2) * np.sqrt((1 + kept) / (1 - kept) / n)
    return float(change) if change > MOVING * error else 0.0


def _errors(parts: list[Array], digit: float) -> Array:
    """Return the standard error of each part's mean."""
    counts = np.array([max(len(x), 1) for x in parts])
    own = np.array([x.var(ddof=1) if len(x) > 1 else 0.0 for x in parts])
    if not (counts > 1).any():
        return np.full(len(parts), np.nan)
    usual = np.median(own[counts >= min(counts.max(), ENOUGH)])
    variance = ((counts - 1) * own + POOLED * usual) / (counts - 1 + POOLED)
    # Neighbouring samples share their errors, so n of them are worth fewer.
    shared, kept = np.array([_alike(x) for x in parts]).T
    alike = np.maximum(shared / 2, 1)
    if (long := (counts >= ENOUGH) & (own > 0)).any():
        memory = np.clip(np.median(kept[long]), 0, 0.98)
        # The median of a variance from so few batches is 1.3 times too small.
        alike = np.maximum(alike, max(1.3 * np.median(shared[long]), (1 + memory) / (1 - memory)))
        variance *= 1 + np.minimum(alike / counts, 1)  # what they share is not in their scatter
    rounding = np.where(variance < digit**2 / 4, digit**2 / 12, 0.0)  # which then never averages
    least = 1e-7 * max(np.abs(x).max(initial=1e-9) for x in parts)
    return np.sqrt(variance * np.minimum(alike / counts, 1) + rounding + least**2)


def _alike(values: Array) -> tuple[float, float]:
    """Return how many samples are worth one by their batches, and the neighbours' correlation."""
    if (n := len(values)) < ENOUGH or not (variance := values.var(ddof=1)):
        return 1.0, 0.0
    size, rest = n // BATCHES, values - values.mean()
    means = values[-size * BATCHES :].reshape(BATCHES, size).mean(axis=1)
    kept = rest[1:] @ rest[:-1] / (rest @ rest)
    return float(size * means.var(ddof=1) / variance), float(kept + (1 + 4 * kept) / n)  # unbiased
