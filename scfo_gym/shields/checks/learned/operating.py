"""The best input that a posterior calls safe: to plan from, or to leave the plant at."""

from __future__ import annotations

import numpy as np

from ....arrays import Array, filled
from ...core.domain import Domain
from .posterior import MEAN, UPPER, Posterior
from .wariness import SURELY

WARY = 0.1  # the share of its band's upper half that counts against an input's objective
BETWEEN = np.array([0.25, 0.5, 0.75])  # shares of the way from the best safe site to a better one
BETTER = 6  # how many of those are looked at


def best_input(
    posterior: Posterior, domain: Domain, start: Array, leeway: Array, lasting: bool
) -> tuple[Array, bool]:
    """Return the best safe input under the domain's conditions, and whether a bound covers it.

    It is a site. Under noise, one that is to last may also lie between two sites. Where no site
    is safe, it is the start, unless its readings speak against it; or else the least unsafe.
    """
    sites, n = posterior.inputs, domain.chosen
    moved = np.clip(sites, *domain.limits)
    outside = ((moved != sites) & domain.free).any(axis=1)
    if outside.any() or domain.held:
        moved[outside], _ = domain.settle(moved[outside])
    there = (moved == sites).all(axis=1)
    band = posterior.predict(moved, lasting)
    own = np.where(there[:, None], posterior.ceilings(lasting), np.inf)
    high = (np.where(np.isfinite(own) & posterior.exact, own, np.fmin(own, band[UPPER])) - leeway)[
        :, 1:
    ]
    usable = ~outside & (not domain.ruled or np.array([domain.holds(u) for u in moved]))
    if leeway.any():
        usable &= (
            np.where(there[:, None] & posterior.exact, posterior.values, band[MEAN])[:, 1:] <= 0
        ).all(axis=1)
    safe, worth = usable & (high <= 0).all(axis=1), _worth(band)
    trusted = there & usable & (sites[:, :n] == start).all(axis=1)
    trusted &= ~(posterior.values > SURELY * posterior.noise)[:, 1:].any(axis=1)
    if (chosen := safe if lasting and safe.any() else safe | trusted).any():
        best = int(np.argmin(np.where(chosen, worth, np.inf)))
        if lasting and safe[best] and not posterior.exact:
            better = [k for k in np.argsort(worth)[:BETTER] if worth[k] < worth[best]]
            return _between(posterior, domain, moved[best], moved[better]), True
        return moved[best], bool(safe[best])
    sizes = np.abs(posterior.values[:, 1:]).max(
        axis=0, initial=1e-300, where=posterior.values[:, 1:] < np.inf
    )
    return moved[np.argmin(filled(high / sizes).max(axis=1, initial=0.0))], False


def _worth(band: Array) -> Array:
    """Return what is minimised. An unknown objective ranks last."""
    return filled(band[MEAN, :, 0] + WARY * (band[UPPER] - band[MEAN])[:, 0], nan=1e300)


def _between(posterior: Posterior, domain: Domain, safe: Array, better: Array) -> Array:
    """Return the best setting that is safe to stay at, from ``safe`` towards ``better`` sites."""
    if not len(better):
        return safe
    ways = safe + BETWEEN[:, None, None] * (better - safe)
    inputs, admitted = domain.settle(ways.reshape(-1, len(safe)))
    inputs = np.vstack([safe, inputs[admitted]])
    band = posterior.predict(inputs, lasting=True)
    passing = np.append(True, (band[UPPER, 1:, 1:] <= 0).all(axis=1))
    return inputs[np.argmin(np.where(passing, _worth(band), np.inf))]
