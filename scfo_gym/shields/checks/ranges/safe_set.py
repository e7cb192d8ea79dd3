"""Which inputs a belief lets through, and what an experiment at each would be."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....arrays import Array
from ...core.pieces import Region, Request, Verdict
from .bases import bases
from .belief import Belief

KEEP = 0.02  # the share of a constraint's slack that a step leaves for probing, without noise
KEEP_NOISY = 0.3  # with noise it leaves the noise's bound, up to this share
ROOMY = 0.8  # the share of that reserve that must be left after rounding
TINY = 8.0  # times a function's numerical noise: the least that is worth planning for
LIFE = 4  # under drift, a step stays certified for this many experiments for each input, plus one
ENDANGERED = 0.5  # the share of that life, or of the reserve, below which it retreats
NEAR = 0.01  # a constraint this far away in the unit box is nearly active
BATCH = 24  # candidates that are checked at once; the first that passes is usually among them
REAL_GAIN = 100.0  # times the objective's numerical noise; less than this does not renew patience


class ProvedSafeSet:
    """Judges inputs by ``Belief.outlook``. Sizes are in scales.

    Attributes:
        landing: What setting error can add to each function's worst case; zero for the objective.
        margin: That, and the request's drift.
        on_word: Whether its bounds rest on the user's word that the start is safe.
        reserve: What a step leaves between each constraint's worst case and zero, to go on probing.
        limits: What a plan must keep each constraint below.
    """

    def __init__(
        self, belief: Belief, request: Request, best_estimate: bool = False, on_word: bool = False
    ) -> None:
        self.belief, self.request, self.centre = belief, request, belief.u
        self.best_estimate, self.on_word = best_estimate, on_word
        self.domain = domain = request.domain
        if domain.holds(belief.u):  # a probe stays within one step of the anchor too
            self.domain = domain.after(belief.u)
        evidence, knowledge = belief.evidence, belief.knowledge
        self.noise = evidence.radius() / knowledge.scales + knowledge.extra_noise
        self.exact = not any((self.noise + evidence.drift).tolist())
        self.tiny = TINY * belief.floor
        self.landing = np.zeros(len(self.noise))
        if domain.loose:
            steepest = np.abs(knowledge.slopes[:, 1:]).max(axis=0)
            self.landing[1:] = steepest @ (domain.error / knowledge.width)
        self.margin = self.landing + request.drift / knowledge.scales
        self.leeway = (request.leeway / knowledge.scales)[1:]
        self.slack = -belief.intervals[1:, 1, 0]
        life = LIFE * (1 + len(belief.u)) * evidence.drift[1:] / knowledge.scales[1:]
        noisy = np.minimum(self.noise[1:], KEEP_NOISY * self.slack)
        self.reserve = np.maximum(np.maximum(KEEP * self.slack, noisy), self.tiny[1:]) + life
        self.endangered = any((self.slack < ENDANGERED * life).tolist())
        self._classified: tuple[bytes, tuple[str | None, Array]] | None = None

    @cached_property
    def tangent(self) -> Array:
        return self.domain.tangent(self.belief.knowledge.width)

    @cached_property
    def limits(self) -> Array:
        half = 0.5 * self.domain.resolution / self.belief.knowledge.width
        return -self.reserve - np.abs(self.belief.fit[0][1:, 1:]) @ half - self.margin[1:]

    @cached_property
    def steepness(self) -> Array:
        """The length of each function's guessed gradient."""
        return np.linalg.norm(self.belief.fit[0][:, 1:], axis=1) + 1e-12

    @cached_property
    def near(self) -> NDArray[np.bool_]:
        """The objective, and the constraints that are nearly active."""
        near = 2 * self.reserve + self.margin[1:] + NEAR * self.steepness[1:]
        return np.append(True, self.slack < near)

    @cached_property
    def bases(self) -> list[tuple[Belief, Array]]:
        return bases(self.belief, self.noise[1:], self.margin[1:])

    def feasible(self, inputs: Array, high: Array) -> Any:
        """Return which inputs are certified, leaving room for the plant's own numerical noise."""
        passed: Any = (high[:, 1:] <= self.leeway - self.belief.floor[1:]).all(axis=1)
        for k in (~passed & (high[:, 1:] <= self.leeway).all(axis=1)).nonzero()[0].tolist():
            passed[k] = self.belief.evidence.find(inputs[k]) is not None  # a repeat needs no room
        return passed

    def passing(self, inputs: Array, bases: bool = False) -> Iterator[Array]:
        """Yield, in order, the inputs that are certified feasible wherever they land."""
        beliefs = [self.belief, *(base for base, _ in (self.bases if bases else []))]
        for first in range(0, len(inputs), BATCH):
            chunk = inputs[first : first + BATCH]
            high = np.fmin.reduce([belief.outlook(chunk) for belief in beliefs])
            yield from chunk[self.feasible(chunk, high + self.margin)]

    def improves(self, high: Array) -> Any:
        """Return where worst cases prove a lower objective, with room to go on probing."""
        return (high[..., 0] < -2 * self.belief.floor[0]) & self.roomy(high)

    def roomy(self, high: Array) -> Any:
        return (high[..., 1:] <= -ROOMY * self.reserve).all(axis=-1)

    def spare(self, high: Array) -> Any:
        """Return the least slack, as a share of the reserve."""
        return (-high[..., 1:] / self.reserve).min(axis=-1, initial=np.inf)

    def judge(self, u: Array) -> Verdict:
        belief, (status, high) = self.belief, self.classify(u)
        high = high + self.landing
        if self.domain.loose:
            high[0] = belief.landing_change(u, self.domain.error)
        if belief.evidence.find(u) is None:
            high[1:] += belief.floor[1:] * (status is None)
        high = high * belief.knowledge.scales
        return Verdict(high[1:], high[0], on_trust=self.on_word, status=status or "probe")

    def region(self) -> Region:
        return Proved([self.belief], self.margin).excess

    def classify(self, u: Array, landed: bool = False) -> tuple[str | None, Array]:
        """Return what an experiment at ``u`` would be (None if unsafe), and its worst case there.

        ``u`` is a setting, or else where one has ``landed``. This depends on the evidence alone,
        so a history that is told again gives the same states.
        """
        margin = self.margin * (not landed)
        key = u.tobytes() + margin.tobytes()
        if self._classified is None or self._classified[0] != key:
            high = self.belief.outlook(u[None])
            if self.feasible(u[None], high + margin)[0]:
                status = self._kind(u, high + margin)
            else:
                for base, _ in self.bases:
                    high[:, 1:] = np.fmin(high, base.outlook(u[None]))[:, 1:]
                status = "probe" if self.feasible(u[None], high + margin)[0] else None
            self._classified = key, (status, high[0])
        return self._classified[1]

    def _kind(self, u: Array, high: Array) -> str | None:
        belief = self.belief
        if (u == belief.u).all():
            return "held"
        if self.improves(high[0]):
            return "certified"
        here = belief.intervals[:, 1, 0]
        if self.endangered and self.spare(high[0]) > max(self.spare(here), ENDANGERED):
            return "retreat"
        if self.best_estimate and self.roomy(high[0]) and belief.expect(u[None])[0, 0] < 0:
            return "estimate"
        return "probe"

    def settable(self, inputs: Array) -> Array:
        """Round inputs as the actuators would. One out of reach becomes the anchor."""
        belief = self.belief
        inputs, admitted = self.domain.settle(inputs)
        if belief.evidence.reach < 1:
            admitted &= np.abs(belief.offset(inputs)).max(axis=1) <= belief.evidence.reach
        inputs[~admitted] = belief.u
        return inputs


@dataclass(frozen=True)
class Proved:
    """Upper bounds on the constraints at rows of inputs; the objective's column is NaN."""

    beliefs: list[Belief]
    margin: Array

    def __call__(self, inputs: Array) -> Array:
        high = np.full((len(inputs), len(self.margin)), np.inf)
        for belief in self.beliefs:
            found = belief.outlook(inputs) + self.margin
            high = np.fmin(high, found * belief.knowledge.scales)
        high[:, 0] = np.nan
        return high

    def excess(self, inputs: Array) -> Array:
        """Return a number that is negative where all are within their limits, for pictures."""
        return (self(inputs) / self.beliefs[0].knowledge.scales)[:, 1:].max(axis=1, initial=-1.0)
