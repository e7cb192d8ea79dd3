"""Follow an agent's target along its line, which needs no probe off that line."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ..suggestion import Choice
from .check import Check, passes
from .model import LOWER, MEAN, UPPER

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

    def __init__(self, check: Check, keep: Array, gained: float) -> None:
        self.check, self.keep, self.gained = check, keep, gained
        self.here = check.band(check.centre[None])

    def _aim(self, target: Array) -> Array:
        """Return a target's offset, among the moves that the room allows."""
        check = self.check
        target = np.clip(target, *check.room.space.box)
        return check.chart.offsets(target) @ check.tangent.T @ check.tangent

    def _walk(self, begin: Array, end: Array, keep: Array) -> tuple[Array, Array, Array]:
        """Return the inputs between two offsets that pass, with their bands and offsets.

        Of the way's part in unknown directions, only half a first step is taken.
        """
        check = self.check
        moves = np.outer(SHARES, end - begin)
        aside = moves @ check.unknown.T @ check.unknown
        length = np.linalg.norm(aside, axis=1, keepdims=True)
        moves -= aside * np.maximum(1 - 0.5 * check.first / (length + 1e-300), 0.0)
        moves = moves[check.reach_used(moves) <= 1.25]
        inputs, admitted = check.room.settle(check.chart.inputs(begin + moves))
        inputs = inputs[admitted]
        offsets, band = check.chart.offsets(inputs), check.landed(inputs)
        usable = passes(band, check.margin - keep) & check.fresh(inputs) & check.within(offsets)
        usable &= (check.reach_used(offsets - begin) <= 2.0) & (offsets != begin).any(axis=1)
        return inputs[usable], band[:, usable], offsets[usable]

    def _choice(self, u: Array, band: Array, offset: Array, aim: Array) -> Choice:
        check = self.check
        better = band[MEAN, 0] < self.here[MEAN, 0, 0]
        share = min(float(np.linalg.norm(offset) / np.linalg.norm(aim)), 1.0)
        trust = bool(np.linalg.norm(check.unknown @ offset) > check.least)
        return Choice(u, "estimate" if better else "probe", share * bool(better), trust)

    def early(self, target: Array) -> Choice | None:
        """Return a step on the target's line, while other directions are still unknown."""
        check, aim = self.check, self._aim(target)
        if (length := np.linalg.norm(aim)) < check.first:
            return None
        if np.linalg.norm(check.axes @ aim) < ALIGNED * length:
            return self._set_out(aim / length) if not len(check.axes) else None
        inputs, band, offsets = self._walk(0 * aim, aim, self.keep)
        gains = check.hope(self.here)[0, 0] - check.hope(band)[:, 0]
        if len(gains) and gains.max() > PAYS * self.gained:
            best = int(np.argmax(gains))
            return self._choice(inputs[best], band[:, best], offsets[best], aim)
        return self.journey(target) if check.model.record.time <= JOURNEY else None

    def _set_out(self, way: Array) -> Choice | None:
        """Return the first step of all, which is taken on trust."""
        check = self.check
        inputs, _, _ = check.judge(check.chart.inputs(check.first * way[None]))
        if not len(inputs) or np.linalg.norm(check.chart.offsets(inputs)) < check.least:
            return None
        if check.proof is not None and (check.proof(inputs)[0, 1:] + check.margin > 0).any():
            return None
        return Choice(inputs[0], "probe", on_trust=True)

    def journey(self, target: Array) -> Choice | None:
        """Return a step towards a far target from the safe site nearest to it, even uphill.

        None says that it is reached, barred by a constraint, or known to be no better.
        """
        check, aim = self.check, self._aim(target)
        bands, offsets = check.band(check.sites), check.chart.offsets(check.sites)
        distances = np.linalg.norm(offsets - aim, axis=1)
        base = int(np.argmin(distances))
        if distances[base] < FAR * check.size or (bands[UPPER, base, 1:] > 0).any():
            return None
        keep = np.maximum(self.keep, check.margin - 0.3 * bands[UPPER, base, 1:])
        there = check.band(check.chart.inputs(aim[None]))[:, 0]
        if (there[LOWER, 1:] > 0).any():
            return None
        inputs, band, steps = self._walk(offsets[base], aim, keep)
        left = np.linalg.norm(steps - aim, axis=1)
        stride = min(STRIDE * distances[base], 0.3 * check.radii.min(initial=np.inf))
        if not len(left) or left.min() > distances[base] - stride:
            return None
        best = int(np.argmin(left))
        return self._choice(inputs[best], band[:, best], steps[best], aim)

    def instead(self, target: Array, own: Choice, progress: float) -> Choice | None:
        """Return a step towards the target, if it earns the share ``progress`` of the own one's."""
        check, aim = self.check, self._aim(target)
        if progress >= 1 or not aim.any():
            return None
        inputs, band, offsets = self._walk(0 * aim, aim, self.keep)
        gains = self.here[MEAN, 0, 0] - band[MEAN, :, 0]
        rival = self.here[MEAN, 0, 0] - check.band(own.input[None])[MEAN, 0, 0]
        enough = max(progress * rival, PAYS * self.gained, check.model.noise[0])
        if not len(gains) or gains.max() <= enough:
            return None
        best = int(np.argmax(gains))
        return self._choice(inputs[best], band[:, best], offsets[best], aim)
