"""Follow an agent's target along its line, which needs no probe off that line."""

from __future__ import annotations

import numpy as np

from ....arrays import Array
from ...checks.learned.posterior import LOWER, MEAN, UPPER
from ...checks.learned.safe_set import LearnedSafeSet, passes
from ...core.pieces import Choice

SHARES = np.unique(np.append(2.0 ** -np.arange(3.0, 11.0, 0.5), np.linspace(0.125, 1.0, 29)))
ALIGNED = 0.8  # the cosine with the known directions, from which a target counts as on their line
PAYS = 0.03  # the share of the gain so far that one more step along the line must add
JOURNEY = 6  # the experiments at the outset that may go towards a target against a rise
STRIDE = 0.15  # the share of the remaining way that each of those must cover
FAR = 0.15  # a target nearer than this to a site, for two inputs, is in no other basin


class Lines:
    """Steps towards a target whose bounds stay ``keep`` below each limit.

    ``gained`` is the objective's range so far.
    """

    def __init__(self, safe: LearnedSafeSet, keep: Array, gained: float) -> None:
        self.safe, self.keep, self.gained = safe, keep, gained
        self.here = safe.here

    def _aim(self, target: Array) -> Array:
        """Return a target's offset, among the moves that the domain allows."""
        safe = self.safe
        target = np.clip(target, *safe.domain.space.box)
        return safe.chart.offsets(target) @ safe.tangent.T @ safe.tangent

    def _walk(self, begin: Array, end: Array, keep: Array) -> tuple[Array, Array, Array]:
        """Return the inputs between two offsets that pass, with their bands and offsets.

        Of the way's part in unknown directions, only half a first step is taken.
        """
        safe = self.safe
        moves = np.outer(SHARES, end - begin)
        aside = moves @ safe.unknown.T @ safe.unknown
        length = np.linalg.norm(aside, axis=1, keepdims=True)
        moves -= aside * np.maximum(1 - 0.5 * safe.first / (length + 1e-300), 0.0)
        moves = moves[safe.trust_used(moves) <= 1.25]
        inputs, admitted = safe.domain.settle(safe.chart.inputs(begin + moves))
        inputs = inputs[admitted & safe.works(inputs)]
        offsets, band = safe.chart.offsets(inputs), safe.landed(inputs)
        usable = passes(band, safe.margin - keep) & safe.fresh(inputs) & safe.within(offsets)
        usable &= (safe.trust_used(offsets - begin) <= 2.0) & (offsets != begin).any(axis=1)
        return inputs[usable], band[:, usable], offsets[usable]

    def _choice(self, u: Array, band: Array, offset: Array, aim: Array) -> Choice:
        better = band[MEAN, 0] < self.here[MEAN, 0, 0]
        share = min(float(np.linalg.norm(offset) / np.linalg.norm(aim)), 1.0)
        return Choice(u, "estimate" if better else "probe", share * bool(better))

    def early(self, target: Array) -> Choice | None:
        """Return a step on the target's line, while other directions are still unknown."""
        safe, aim = self.safe, self._aim(target)
        if (length := np.linalg.norm(aim)) < safe.first:
            return None
        if np.linalg.norm(safe.axes @ aim) < ALIGNED * length:
            return self._set_out(aim / length) if not len(safe.axes) else None
        inputs, band, offsets = self._walk(0 * aim, aim, self.keep)
        gains = safe.hope(self.here)[0, 0] - safe.hope(band)[:, 0]
        if len(gains) and gains.max() > PAYS * self.gained:
            best = int(np.argmax(gains))
            return self._choice(inputs[best], band[:, best], offsets[best], aim)
        return self.journey(target) if safe.posterior.record.time <= JOURNEY else None

    def _set_out(self, way: Array) -> Choice | None:
        """Return the first step of all, which is taken on trust."""
        safe = self.safe
        inputs, _, _ = safe.screen(safe.chart.inputs(safe.first * way[None]))
        if not len(inputs) or np.linalg.norm(safe.chart.offsets(inputs)) < safe.least:
            return None
        if safe.proof is not None and (safe.proof(inputs)[0, 1:] + safe.margin > 0).any():
            return None
        return Choice(inputs[0], "probe")

    def journey(self, target: Array) -> Choice | None:
        """Return a step towards a far target from the safe site nearest to it, even uphill.

        None says that it is reached, barred by a constraint, or known to be no better.
        """
        safe, aim = self.safe, self._aim(target)
        bands, offsets = safe.band(safe.sites), safe.chart.offsets(safe.sites)
        distances = np.linalg.norm(offsets - aim, axis=1)
        base = int(np.argmin(distances))
        if distances[base] < FAR * safe.size or (bands[UPPER, base, 1:] > 0).any():
            return None
        keep = np.maximum(self.keep, safe.margin - 0.3 * bands[UPPER, base, 1:])
        there = safe.band(safe.chart.inputs(aim[None]))[:, 0]
        if (there[LOWER, 1:] > 0).any():
            return None
        inputs, band, steps = self._walk(offsets[base], aim, keep)
        left = np.linalg.norm(steps - aim, axis=1)
        stride = min(STRIDE * distances[base], 0.3 * safe.radii.min(initial=np.inf))
        if not len(left) or left.min() > distances[base] - stride:
            return None
        best = int(np.argmin(left))
        return self._choice(inputs[best], band[:, best], steps[best], aim)

    def instead(self, target: Array, own: Choice, progress: float) -> Choice | None:
        """Return a step towards the target, if it earns the share ``progress`` of the own one's."""
        safe, aim = self.safe, self._aim(target)
        if progress >= 1 or not aim.any():
            return None
        inputs, band, offsets = self._walk(0 * aim, aim, self.keep)
        gains = self.here[MEAN, 0, 0] - band[MEAN, :, 0]
        rival = self.here[MEAN, 0, 0] - safe.band(own.input[None])[MEAN, 0, 0]
        enough = max(progress * rival, PAYS * self.gained, safe.posterior.noise[0])
        if not len(gains) or gains.max() <= enough:
            return None
        best = int(np.argmax(gains))
        return self._choice(inputs[best], band[:, best], offsets[best], aim)
