"""The noise of the readings: as stated, as told with each, or as the repeats show it."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from ....arrays import Array, Indices
from ..record import Record

UNLUCKY = 0.2  # the chance that noise is larger than its estimate from repeats is taken to be
REFUTES = 1e-3  # scatter that is as unlikely as this under one noise calls for another
LOCAL = 6  # the repeats, nearest first, that speak for the noise at an input


def _high(scatter: Array, freedom: Array) -> Array:
    return scatter / chdtri(np.maximum(freedom, 2), 1 - UNLUCKY)


def repeated_variance(record: Record) -> tuple[Array, Array]:
    """Return a high estimate of the noise's variance from repeats, and its degrees of freedom."""
    scatter, freedom = (table.sum(axis=0) for table in record.repeats())
    return _high(scatter, freedom), freedom


def variances_at(record: Record, sites: Indices, offsets: Array, stated: Array) -> Array:
    """Return the variance of one reading at ``sites``, given all sites' ``offsets``.

    What was ``stated`` stands, unless the repeats scatter far more. Those near a site speak for it
    where they differ from the rest.
    """
    scatters, freedoms = record.repeats()
    repeated = np.flatnonzero(freedoms.any(axis=1))
    if not len(repeated):
        return stated
    scatter, freedom = scatters.sum(axis=0), freedoms.sum(axis=0)
    if freedom.max() >= 2 * LOCAL:
        nearest = repeated[np.argsort(cdist(offsets[sites], offsets[repeated]), axis=1)]
        counted = np.cumsum(freedoms[nearest], axis=1) - freedoms[nearest] < LOCAL
        near, few = ((table[nearest] * counted).sum(axis=1) for table in (scatters, freedoms))
        ends = chdtri(np.maximum(few, 1), [[[1 - REFUTES]], [[REFUTES]]])
        ends = ends * scatter / np.maximum(freedom, 1)
        differs = ((near < ends[0]) | (near > ends[1])).any(axis=0)
        scatter, freedom = np.where(differs, near, scatter), np.where(differs, few, freedom)
    refuted = scatter > stated.max(axis=0) * chdtri(np.maximum(freedom, 1), REFUTES)
    return np.maximum(stated, _high(scatter, freedom) * refuted)
