"""Rank possible probes by how much they would tell about the step that the guess favours."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from .belief import Belief

RADII = 0.5 ** np.concatenate([np.arange(1, 7, 0.5), np.arange(7, 28, 1.5)])
DECISIVE = 3.0  # a probe that should miss the worst case by this many errors rules it out
TIRING = 8.0  # repeats at which a site's score has halved
PLENTY = 300.0  # and one that misses it by more is no better


def candidates(belief: Belief, wanted: Array, reach: float) -> Array:
    """Return inputs along the axes, the ``wanted`` step, the guessed slopes, and at random."""
    n, knowledge = len(belief.u), belief.knowledge
    rng = np.random.default_rng(belief.evidence.time)  # the same history gives the same probe
    directions = np.vstack([np.eye(n), wanted, belief.fit[0][:, 1:], rng.normal(size=(3, n))])
    directions = directions * knowledge.free
    length = np.linalg.norm(directions, axis=1, keepdims=True)
    directions = (directions / np.where(length > 0, length, 1.0))[length[:, 0] > 0]
    radii = RADII[RADII <= reach]  # noqa: SIM300
    offsets = (np.append(radii, -radii)[:, None, None] * directions).reshape(-1, n)
    return np.clip(belief.u + offsets * knowledge.width, *knowledge.box)


def scores(belief: Belief, inputs: Array, visits: Array, wanted: Array, weights: Array) -> Array:
    """Score ``inputs``, of which the first are sites, measured ``visits`` times so far.

    ``weights`` say how much each function's uncertainty at the offset ``wanted`` costs.
    """
    evidence, scales = belief.evidence, belief.knowledge.scales
    (guess, root), known = belief.fit, len(visits)
    rows = np.column_stack([np.ones(len(inputs)), belief.offset(inputs)])
    bends = belief.bends(inputs)
    middle, doubt = belief.likely_bend(inputs, bends)
    floor = belief.floor + belief.knowledge.extra_noise

    # How clearly would the measurement contradict the z that makes the worst case? With only an
    # upper bound on curvature, just a value above that z's tangent can.
    miss = rows @ (belief.tangents(wanted[None])[1][0] - guess).T
    usable = ~np.isnan(np.where(miss > 0, bends[:, 0], bends[:, 1]))
    error = (evidence.radius(None) + evidence.drift) / scales + floor + doubt
    clarity = np.minimum(np.abs(miss) * usable / error, PLENTY)
    decisive = np.log(np.maximum(clarity / DECISIVE, 1.0)) @ weights

    # Where none would, take the probe that most narrows the guess, as a linear design would.
    noise = evidence.noise
    variance = (noise.sigma**2 + noise.bound**2 / 3 + evidence.drift**2) / scales**2 + floor**2
    asked = np.einsum("fi,fik->fk", belief.questions(wanted[None])[0], root)
    probed = np.einsum("pi,fik->pfk", rows, root)
    shared = np.einsum("pfk,fk->pf", probed, asked) ** 2
    total = ((probed**2).sum(axis=2) + variance + doubt**2) * ((asked**2).sum(axis=1) + 1e-300)
    narrowing = (shared / total * np.where(usable, 1.0, 0.2)) @ weights
    if noise.sigma.any():  # only repeats are averaged in the certificate
        narrowing[:known] *= 3.0
    # Each repeat narrows an interval less than the one before.
    tired = np.ones(len(inputs))
    tired[:known] += visits / TIRING

    # Between equals, prefer the probe that is likely to have the lower objective.
    rise = rows[:, 1:] @ guess[0, 1:] + middle[:, 0]
    return (
        (decisive + narrowing)
        / tired
        * (1.0 - 0.02 * np.tanh(rise / (np.abs(rise).mean() + 1e-300)))
    )
