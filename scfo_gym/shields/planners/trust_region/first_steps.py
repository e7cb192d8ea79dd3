"""The first step in each direction. No data cover it, so it is short, and taken on trust."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ....arrays import Array
from ...checks.learned.posterior import MEAN
from ...checks.learned.safe_set import LearnedSafeSet, feasible
from ...core.pieces import Choice
from ..rays import rays

CAREFUL = 0.25  # the share of a slack that a first step may use, at the steepest slope seen
DEEP = 0.3  # it sets out from a site that has this share of each slack of the first site
SHARES = np.array([1.0, 0.5, 0.25])  # of its length, for where a limit is in the way


def first_step(
    safe: LearnedSafeSet, others: Array, is_open: Callable[[Array], Any]
) -> Choice | None:
    """Return a step in a direction that neither an experiment nor one of ``others`` has tried."""
    chart, unknown = safe.chart, safe.unknown
    if len(others):
        _, sizes, axes = np.linalg.svd(chart.offsets(others) @ unknown.T)
        unknown = axes[(sizes > safe.least).sum() :] @ unknown
    if not len(unknown):
        return None
    base, here = _base(safe)
    begin = chart.offsets(base)
    length = min(safe.first, max(_careful(safe, begin, here), 2 * safe.least))
    ways = begin + rays(unknown.T @ unknown, length * SHARES)
    inputs, band, _ = safe.screen(np.vstack([chart.inputs(ways), safe.domain.neighbours(base)]))
    offsets = chart.offsets(inputs) - begin
    new = np.linalg.norm(offsets @ unknown.T, axis=1)
    usable = (new >= safe.least) & is_open(inputs)
    usable &= (band[MEAN, :, 1:] <= np.maximum(here[1:], 0.0)).all(axis=1)
    if safe.proof is not None:
        usable &= ~(safe.proof(inputs)[:, 1:] + safe.request.drift[1:] > 0).any(axis=1)
    if not usable.any():
        return None
    # The purest of about the wanted length. Between equals: one that the model allows, then one
    # towards the middle of the box, then the first axis.
    lengths = np.linalg.norm(offsets, axis=1) + 1e-300
    middle = chart.offsets(safe.domain.limits).mean(axis=0) - begin
    fitness = np.round(new / lengths - np.abs(np.log(lengths / length)), 1)
    order = np.lexsort([offsets @ middle <= 0, ~feasible(band), -fitness, ~usable])
    return Choice(inputs[order[0]], "probe")


def _base(safe: LearnedSafeSet) -> tuple[Array, Array]:
    """Return the best site with slack to spare, and its values.

    A target's line may have led close to a constraint that is steep across that line.
    """
    sites = np.vstack([safe.centre, safe.sites[safe.within(safe.chart.offsets(safe.sites))]])
    means = safe.posterior.predict(sites)[MEAN]
    deep = (means[:, 1:] <= np.minimum(DEEP * means[min(1, len(means) - 1), 1:], 0.0)).all(axis=1)
    best = 0 if deep[0] else int(np.argmin(np.where(deep, means[:, 0], np.inf)))
    return sites[best], means[best]


def _careful(safe: LearnedSafeSet, begin: Array, here: Array) -> float:
    """Return the length that uses a safe share of the slack at the steepest slopes seen."""
    posterior = safe.posterior
    lengths = np.linalg.norm(safe.chart.offsets(posterior.inputs) - begin, axis=1)
    rises = np.abs(posterior.record.means(posterior.sites) - here) - 2 * posterior.noise
    slopes = np.fmax.reduce(rises[:, 1:] / np.maximum(lengths, safe.least)[:, None])
    steep = slopes > 0
    return float((CAREFUL * np.maximum(-here[1:], 0.0)[steep] / slopes[steep]).min(initial=np.inf))
