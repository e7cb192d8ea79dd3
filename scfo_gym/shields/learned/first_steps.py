"""The first step in each direction. No data cover it, so it is short, and taken on trust."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array
from ..probes import rays
from ..suggestion import Choice
from .check import Check, feasible
from .model import MEAN

CAREFUL = 0.25  # the share of a slack that a first step may use, at the steepest slope seen
DEEP = 0.3  # it sets out from a site that has this share of each slack of the first site
SHARES = np.array([1.0, 0.5, 0.25])  # of its length, for where a limit is in the way


def first_step(check: Check, others: Array, is_open: Callable[[Array], Any]) -> Choice | None:
    """Return a step in a direction that neither an experiment nor one of ``others`` has tried."""
    chart, unknown = check.chart, check.unknown
    if len(others):
        _, sizes, axes = np.linalg.svd(chart.offsets(others) @ unknown.T)
        unknown = axes[(sizes > check.least).sum() :] @ unknown
    if not len(unknown):
        return None
    base, here = _base(check)
    begin = chart.offsets(base)
    length = min(check.first, max(_careful(check, begin, here), 2 * check.least))
    ways = begin + rays(unknown.T @ unknown, length * SHARES)
    inputs, band, _ = check.judge(np.vstack([chart.inputs(ways), check.room.neighbours(base)]))
    offsets = chart.offsets(inputs) - begin
    new = np.linalg.norm(offsets @ unknown.T, axis=1)
    usable = (new >= check.least) & is_open(inputs)
    usable &= (band[MEAN, :, 1:] <= np.maximum(here[1:], 0.0)).all(axis=1)
    if check.proof is not None:
        usable &= ~(check.proof(inputs)[:, 1:] > 0).any(axis=1)
    if not usable.any():
        return None
    # The purest of about the wanted length. Between equals: one that the model allows, then one
    # towards the middle of the box, then the first axis.
    lengths = np.linalg.norm(offsets, axis=1) + 1e-300
    middle = chart.offsets(check.room.limits).mean(axis=0) - begin
    fitness = np.round(new / lengths - np.abs(np.log(lengths / length)), 1)
    order = np.lexsort([offsets @ middle <= 0, ~feasible(band), -fitness, ~usable])
    return Choice(inputs[order[0]], "probe", on_trust=True)


def _base(check: Check) -> tuple[Array, Array]:
    """Return the best site with slack to spare, and its values.

    A target's line may have led close to a constraint that is steep across that line.
    """
    sites = np.vstack([check.centre, check.sites[check.within(check.chart.offsets(check.sites))]])
    means = check.model.predict(sites)[MEAN]
    deep = (means[:, 1:] <= np.minimum(DEEP * means[min(1, len(means) - 1), 1:], 0.0)).all(axis=1)
    best = 0 if deep[0] else int(np.argmin(np.where(deep, means[:, 0], np.inf)))
    return sites[best], means[best]


def _careful(check: Check, begin: Array, here: Array) -> float:
    """Return the length that uses a safe share of the slack at the steepest slopes seen."""
    model = check.model
    lengths = np.linalg.norm(check.chart.offsets(model.inputs) - begin, axis=1)
    rises = np.abs(model.record.means(model.sites) - here) - 2 * model.noise
    slopes = np.fmax.reduce(rises[:, 1:] / np.maximum(lengths, check.least)[:, None])
    steep = slopes > 0
    return float((CAREFUL * np.maximum(-here[1:], 0.0)[steep] / slopes[steep]).min(initial=np.inf))
