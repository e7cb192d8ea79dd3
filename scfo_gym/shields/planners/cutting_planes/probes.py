"""Rank possible probes by how much they would tell about the step that the guess favours."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ....arrays import Array
from ...checks.ranges.belief import Belief
from ...checks.ranges.safe_set import ENDANGERED, ProvedSafeSet
from ...core.domain import Domain
from ..rays import apart, rays
from .program import CuttingPlanes, Move, along

RADII = 0.5 ** np.concatenate([np.arange(1, 7, 0.5), np.arange(7, 28, 1.5)])
DECISIVE = 3.0  # a probe that should miss the worst case by this many errors rules it out
TIRING = 8.0  # repeats at which a site's score has halved
PLENTY = 300.0  # and one that misses it by more is no better
BLIND, SETTLED = 3.0, 3e-4  # deviations of a guessed slope, in scales across the box
HIDDEN = 3.0  # times the likely gain, that errors in those slopes may hide before they come first
LOOK = 0.1  # how far along the least known direction a probe should clear the way
IDLE = 1e-3  # the weight of a function that is not in the way


def candidates(belief: Belief, domain: Domain, wanted: Array) -> Array:
    """Return inputs along the axes, the ``wanted`` step, the guessed slopes, and at random."""
    n, knowledge = len(belief.u), belief.knowledge
    rng = np.random.default_rng(belief.evidence.time)  # the same history gives the same probe
    directions = np.vstack([np.eye(n), wanted, belief.fit[0][:, 1:], rng.normal(size=(3, n))])
    tangent = domain.tangent(knowledge.width)
    offsets = rays(directions @ tangent.T @ tangent, RADII[RADII <= belief.evidence.reach])  # noqa: SIM300
    return np.vstack([belief.u + offsets * knowledge.width, domain.neighbours(belief.u)])


def scores(belief: Belief, inputs: Array, visits: Array, wanted: Array, weights: Array) -> Array:
    """Score ``inputs``, of which the first are sites, measured ``visits`` times so far.

    ``weights`` say how much each function's uncertainty at the offset ``wanted`` costs.
    """
    evidence, scales = belief.evidence, belief.knowledge.scales
    (guess, root), known = belief.fit, len(visits)
    rows = np.column_stack([np.ones(len(inputs)), belief.offset(inputs)])
    middle, doubt = belief.likely_bend(inputs)
    floor = belief.floor + belief.knowledge.extra_noise

    # How clearly would the measurement contradict the z that makes the worst case? With only an
    # upper bound on curvature, just a value above that z's tangent can.
    miss = rows @ (belief.worst_z(wanted) - guess).T
    below, above = belief.knowledge.curved
    usable = np.where(miss > 0, below, above) | ~rows[:, 1:].any(axis=1, keepdims=True)
    error = (evidence.radius() + evidence.drift) / scales + floor + doubt
    clarity = np.minimum(np.abs(miss) * usable / error, PLENTY)
    decisive = np.log(np.maximum(clarity / DECISIVE, 1.0)) @ weights

    # Where none would, take the probe that most narrows the guess, as a linear design would.
    noise = evidence.noise
    variance = (
        noise.sigma**2 + noise.bound**2 / 3 + evidence.doubt**2 / 3 + evidence.drift**2
    ) / scales**2 + floor**2
    asked = np.einsum("fi,fik->fk", belief.questions(wanted), root)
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


class Prober:
    """Chooses probes that lie in a safe set, apart from the ``others`` that wait for their results.

    A *question* is an offset, and how much each function's uncertainty there costs.
    """

    def __init__(self, safe: ProvedSafeSet, others: Array) -> None:
        self.safe, self.belief, self.others = safe, safe.belief, others

    @cached_property
    def blind(self) -> bool:
        """Whether the objective's slope is quite unknown in some direction."""
        return self._least_known(np.arange(len(self.belief.floor)) == 0)[0] > BLIND

    def hopeful(self, likely: Move) -> bool:
        """Return whether errors in the guessed slopes could hide far more than the likely gain."""
        deviation = self._least_known(self.safe.near)[0]
        curvature = 1 + np.trace(self.belief.ladder.convex[likely.rung].sum(axis=0))
        return bool(deviation > SETTLED and deviation**2 / curvature > -HIDDEN * likely.change)

    def _least_known(self, functions: NDArray[np.bool_]) -> tuple[float, Array]:
        """Return the largest deviation of these functions' guessed slopes, and its direction."""
        root = self.safe.tangent @ self.belief.fit[1][functions, 1:]
        values, vectors = np.linalg.eigh(np.einsum("fik,fjk->ij", root, root))
        direction = vectors[:, -1] @ self.safe.tangent
        return abs(values[-1]) ** 0.5, direction * np.sign(direction[np.abs(direction).argmax()])

    def unexplored(self, blind: bool) -> tuple[Array, Array] | None:
        """Return the question that the guess knows least about; None if it knows all."""
        belief = self.belief
        near = np.arange(len(belief.floor)) == 0 if blind else self.safe.near
        deviation, direction = self._least_known(near)
        if deviation < SETTLED and not belief.evidence.drift.any():
            return None
        return LOOK * direction * (-1) ** belief.evidence.time, np.where(near, 1.0, 0.0) + IDLE

    def in_the_way(self, likely: Move) -> tuple[Array, Array]:
        """Return the likely step, and the share of its decrease that each uncertainty costs."""
        safe = self.safe
        worst = self.belief.outlook(along(safe, likely)[:1])[0] + safe.margin
        lost = np.maximum(worst - np.append(likely.change, -safe.reserve), 0.0)
        shares = safe.steepness[0] / safe.steepness * lost / (-likely.change or 1e-300)
        return likely.offset, np.minimum(shares, 1.0) + IDLE

    def _options(self, wanted: Array) -> tuple[Array, Array]:
        """Return the sites, then fresh candidates; and how often each site has been measured."""
        belief, domain = self.belief, self.safe.domain
        fresh = self.safe.settable(candidates(belief, domain, wanted))
        near = np.abs(belief.offset(belief.inputs)).max(axis=1) <= belief.evidence.reach
        sites = belief.sites[
            near & (domain.admits(belief.inputs) | (belief.sites == belief.sites[0]))
        ]
        return np.vstack([belief.evidence.inputs[sites], fresh]), belief.evidence.visits[sites, 0]

    def first(self, inputs: Array) -> Array | None:
        """Return the first input that passes and is neither an exact repeat nor waiting."""
        safe = self.safe
        inputs = inputs[~(inputs[:, None] == self.others).all(axis=2).any(axis=1)]
        if safe.exact:
            inputs = inputs[[not self.belief.evidence.complete(u) for u in inputs]]
        return next(iter(safe.passing(inputs)), None)

    def probe(self, wanted: Array, weights: Array) -> Array:
        """Return the most telling input that is certified feasible, else the anchor."""
        belief = self.belief
        inputs, visits = self._options(wanted)
        worth = scores(belief, inputs, visits, wanted, weights)
        worth *= apart(belief.offset(inputs), belief.offset(self.others))
        order = np.argsort(-worth, kind="stable")
        order = order[(belief.expect(inputs)[order, 1:] <= self.safe.leeway).all(axis=1)]
        return belief.u if (u := self.first(inputs[order])) is None else u

    def beside(self, program: CuttingPlanes, likely: Move) -> Array:
        """Return one more input for a batch: the likely best that is feasible, then probes."""
        belief = self.belief
        if len(self.others) == 1 and not self.blind:
            step = program.certain(likely, guessed=True)
            inputs = along(self.safe, step)[:1]
            gap = np.linalg.norm(belief.offset(inputs) - belief.offset(self.others))
            if gap > LOOK * np.linalg.norm(step.offset) and (u := self.first(inputs)) is not None:
                return u
        way = self.safe.tangent[len(self.others) % len(self.safe.tangent)]
        return self.probe(
            LOOK * way * (-1) ** (len(self.others) // len(way)),
            np.where(self.safe.near, 1.0, 0.0) + IDLE,
        )

    def neighbour(self) -> Array | None:
        """Return the likely best setting one step of the resolution away that may be better."""
        belief, safe = self.belief, self.safe
        if not safe.domain.steps.any():
            return None
        inputs = safe.settable(safe.domain.neighbours(belief.u))
        guess, low, _ = belief.band(inputs)[:, :, 0]
        return self.first(inputs[[k for k in np.argsort(guess) if low[k] < 0]])

    def retreat(self, likely: Move) -> Array | None:
        """Return the likely best input with room to spare, else the one with the most room."""
        belief, safe = self.belief, self.safe
        inputs, _ = self._options(likely.offset)
        high = belief.outlook(inputs) + safe.margin
        spare = np.where(safe.feasible(inputs, high), safe.spare(high), -np.inf)
        age = belief.evidence.time - belief.evidence.visits[belief.sites[0], 1]
        if age > 1 + len(belief.u) and spare[0] >= 0:  # a fresh value may show that all is well
            return belief.u
        if spare.max() >= 1:
            return inputs[np.argmin(np.where(spare >= 1, belief.expect(inputs)[:, 0], np.inf))]
        best = int(np.argmax(spare))
        return inputs[best] if spare[best] > max(spare[0], ENDANGERED) or spare[0] < 0 else None
