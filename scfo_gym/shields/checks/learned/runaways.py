"""What a constraint may add to its bound by running away, which a smooth fit does not foresee.

One that is flat so far may have begun to grow beneath its noise. One whose readings already look
like growth by factors is modelled by its logarithm too, and the higher bound counts.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ....arrays import Array, Indices
from .processes import Group, Processes

# Lengths are in the unit box, and deviations are those of the constraint's noise.
RUN = 4  # the sites that it takes to show one
SKEWED = 0.35  # half of their readings then lie in this lowest share of the range
BENEATH, CLEAR = 0.01, 2.0  # the floor lies this share of the range, or these deviations, lower
DOUBT = 3.0  # how far the logarithm's log posterior may lie below the plain one's
STEEP = 40.0  # the slope to reckon with for a noisy logarithm, along ways that the sites leave open
# Noise often looks like one. Such a doubtful one need only stay within some deviations past its
# limit, which bounds the harm and does not slow the search to a crawl.
DOUBTFUL, SPARED = (0.5, 3.0), 12.0  # the log odds between which those deviations shrink to none
HIDDEN = 1.5  # the deviations by which even a flat one may have begun to grow,
FOLD = 0.0335  # and the length in which it may then grow by a factor of e
RISEN = 1.5  # for one that is seen, so many times what it has risen may grow in that way,
SEEN = 0.5  # or all of that from the first, at this share of the rate
RESOLVED = 8.0  # deviations of a rise, past which the logarithm's own fit shows the rate

Fit = Callable[[Array, Array, Array], list[Group]]  # of values, their variances and least slopes


class Runaway(NamedTuple):
    """Constraints, and the processes of their logarithms above a floor.

    Attributes:
        risen: The part of each one's rise that may grow faster than those expect.
        spared: How far past its limit each may go, since it is doubtful.
    """

    functions: Indices
    processes: Processes
    floor: Array
    risen: Array
    spared: Array

    def raised(self, plain: Array, points: Array, widths: Array, growth: Array) -> Array:
        """Return their ``plain`` upper bounds, raised where a rise may grow by that share."""
        _, _, logs = self.processes.predict(points, widths[self.functions])
        highest = np.maximum(plain, self.floor + np.exp(np.minimum(logs, 300.0)))
        return np.maximum(plain, highest + growth * self.risen - self.spared)


def fit_runaways(
    fit: Fit, plain: list[Group], values: Array, variances: Array, noise: Array, rounding: Array
) -> list[Runaway]:
    """Return the constraints whose readings fit about as well as growth from a floor."""
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    floor = low - np.maximum(BENEATH * (high - low), CLEAR * noise + rounding)
    skewed = ((values - low) < SKEWED * (high - low)).mean(axis=0) >= 0.5
    skewed &= (np.arange(len(low)) > 0) & (floor < low)
    if len(values) < RUN or not skewed.any():
        return []
    some, usual = np.flatnonzero(skewed), np.zeros(len(floor))
    for functions, processes in plain:
        usual[functions] = processes.evidence
    heights, found = values[:, some] - floor[some], []
    logs, slopes = np.log(heights), np.full(len(some), STEEP * noise.any())
    for columns, processes in fit(logs, variances[:, some] / heights**2, slopes):
        functions, own = some[columns], logs[:, columns]
        evidence = processes.evidence - np.nansum(own, axis=0) + np.nanmean(own, axis=0)
        if (likely := (odds := evidence - usual[functions]) > -DOUBT).any():
            spared = noise[functions] * np.interp(odds, DOUBTFUL, [SPARED, 0.0])
            risen = np.minimum(high - floor, RESOLVED * noise)[functions]
            floors = np.where(likely, floor[functions], -np.inf)
            found.append(Runaway(functions, processes, floors, risen * likely, spared * likely))
    return found


def unseen_growth(lengths: Array) -> Array:
    """Return an exponential's terms past the cubic, which no fit to the sites would have shown."""
    folds = np.minimum(lengths / FOLD, 100.0)
    return np.maximum(np.expm1(folds) - folds * (1 + folds * (1 / 2 + folds / 6)), 0.0)


def seen_growth(unseen: Array, lengths: Array) -> Array:
    """Return the share by which a seen rise may grow, at lengths beyond the sites' hull."""
    return np.maximum(RISEN * unseen, np.expm1(np.minimum(SEEN * lengths / FOLD, 50.0)))


def beyond_box(points: Array, low: Array, high: Array) -> Array:
    """Return how far rows lie outside a box, in a norm that counts mostly the longest axis."""
    squares = np.square(np.maximum(np.maximum(points - high, low - points), 0.0))
    return np.sqrt(np.sqrt(np.einsum("pi,pi->p", squares, squares)))


def beyond_hull(points: Array, sites: Array, apart: Array) -> Array:
    """Return a lower bound on how far rows lie outside the convex hull of the sites.

    A step that joins two harmless moves stays within their box, but may go further up a runaway
    than either. ``apart`` holds the sites' squared distances from each other.
    """
    # One step of Gilbert's method: the nearest point on a segment from the nearest site gives a
    # direction w, and no point of the hull lies further along w than some site does.
    squares, rows = cdist(points, sites, "sqeuclidean"), np.arange(len(points))
    nearest = squares.argmin(axis=1)
    lengths = apart[nearest] + 1e-300
    along = 0.5 * (squares[rows, nearest, None] + lengths - squares)
    shares = np.minimum(np.maximum(along, 0.0), lengths) / lengths
    other = (shares * (2 * along - shares * lengths)).argmax(axis=1)
    ways = points - sites[nearest] - shares[rows, other, None] * (sites[other] - sites[nearest])
    lead = np.einsum("pi,pi->p", ways, points) - (ways @ sites.T).max(axis=1)
    return lead / (np.sqrt(np.einsum("pi,pi->p", ways, ways)) + 1e-12)
