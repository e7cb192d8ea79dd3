"""Choose the next experiment from a belief: a certified step if it is worth it, else a probe."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from . import probes
from .actuator import Actuator
from .belief import Belief
from .steps import Planner, Step

KEEP = 0.02  # the share of a constraint's slack that a step leaves for probing, without noise
WORTH = 0.5  # a step is taken if it certifies this share of the likely decrease, at first
PATIENCE = 8  # probes for each input, and one more, after which an exact plant has converged
LIFE = 4  # under drift, a step stays certified for this many experiments for each input, plus one
SHORTER = np.array([1.0, 0.99, 0.9, 0.75, 0.5, 0.25, 0.1])


class Policy:
    """Every input that :meth:`choose` returns has passed ``Belief.outlook``."""

    def __init__(self, belief: Belief, actuator: Actuator, best_estimate: bool) -> None:
        self.belief, self.actuator, self.best_estimate = belief, actuator, best_estimate
        evidence, scales = belief.evidence, belief.knowledge.scales
        self._noise = evidence.radius(None) / scales + belief.knowledge.extra_noise
        self._drift = evidence.drift[1:] / scales[1:]
        self._slack = -belief.intervals[1:, 1, 0]
        # What a step leaves between each constraint's worst case and zero, to go on probing.
        self._life = LIFE * (1 + len(belief.u)) * self._drift
        self.reserve = np.maximum(
            KEEP * self._slack, np.minimum(self._noise[1:], 0.3 * self._slack)
        )
        self.reserve = np.maximum(self.reserve, 8 * belief.floor[1:]) + self._life
        self.endangered = bool((self._slack < 0.5 * self._life).any())

    def feasible(self, inputs: Array, high: Array) -> Array:
        """Return which inputs are certified, leaving room for the plant's own numerical noise."""
        repeat = (inputs[:, None] == self.belief.inputs).all(axis=2).any(axis=1)
        return (high[:, 1:] <= np.where(repeat[:, None], 0.0, -self.belief.floor[1:])).all(axis=1)

    def improves(self, high: Array) -> Array:
        """Return where worst cases prove a lower objective, with room to go on probing."""
        return (high[..., 0] < -2 * self.belief.floor[0]) & self._roomy(high)

    def _roomy(self, high: Array) -> Array:
        return (high[..., 1:] <= -0.8 * self.reserve).all(axis=-1)

    def _room(self, high: Array) -> Array:
        """Return the least slack, as a share of the reserve."""
        return (-high[..., 1:] / self.reserve).min(axis=-1, initial=np.inf)

    def classify(self, u: Array) -> tuple[str | None, Array]:
        """Return what an experiment at ``u`` would be (None if unsafe), and its worst case.

        This depends on the evidence alone, so a history that is told again gives the same states.
        """
        belief, high = self.belief, self.belief.outlook(u[None]).high
        if not self.feasible(u[None], high)[0]:
            return None, high[0]
        if (u == belief.u).all():
            return "held", high[0]
        if self.improves(high[0]):
            return "certified", high[0]
        if self.endangered and self._room(high[0]) > max(self._room(self._here), 0.5):
            return "retreat", high[0]
        if self.best_estimate and self._roomy(high[0]) and belief.expect(u[None])[0, 0] < 0:
            return "estimate", high[0]
        return "probe", high[0]

    @property
    def _here(self) -> Array:
        return np.append(0.0, -self._slack)

    def choose(
        self, target: Array | None, progress: float, idle: int, reach: float
    ) -> tuple[Array | None, float]:
        """Return the next input and its gain; None if converged. ``idle`` counts since a move."""
        belief, n = self.belief, len(self.belief.u)
        guess = belief.fit[0]
        rounding = np.abs(guess[1:, 1:]) @ (0.5 * self.actuator.resolution / belief.knowledge.width)
        planner = Planner(belief, -self.reserve - rounding, reach)
        likely = planner.likely()
        if self.endangered and (u := self._retreat(likely, reach)) is not None:
            return u, 1.0
        negligible = 8 * belief.floor[0] + 0.01 * self._noise[0]
        if likely.change < -negligible:
            best = planner.certain(likely.rung)
            if best.change < WORTH / (1 + (idle / (1 + n)) ** 2) * likely.change:
                steps = [best]
                if target is not None and progress < 1:
                    aim = belief.offset(target), min(progress * best.change, -0.5 * negligible)
                    steps.insert(0, planner.certain(best.rung, aim))
                for step in steps:
                    inputs = self._along(step)
                    if target is not None and step is not best:
                        inputs = np.vstack([self.actuator.round(target), inputs])
                    high = belief.outlook(inputs).high
                    passed = self.improves(high) & (high[:, 0] <= 0.9 * progress * best.change)
                    for k in np.flatnonzero(passed):
                        return inputs[k], float(SHORTER[max(k + len(SHORTER) - len(inputs), 0)])
            if self.best_estimate and idle > n:
                inputs = self._along(planner.certain(likely.rung, first=1))
                for u, gain in zip(inputs, SHORTER, strict=True):
                    if self.classify(u)[0] in ("estimate", "certified"):
                        return u, float(gain)
        exact = not (self._noise.any() or belief.evidence.drift.any())
        if exact and idle >= PATIENCE * (1 + n):
            return None, 0.0
        return self._probe(likely, negligible, reach), 0.0

    def _along(self, step: Step) -> Array:
        belief = self.belief
        offsets = np.outer(SHORTER, step.offset) * belief.knowledge.width
        return self.actuator.round(np.clip(belief.u + offsets, *belief.ladder.boxes[step.rung]))

    def _options(self, wanted: Array, reach: float) -> tuple[Array, int]:
        """Return the sites, then fresh candidates, and how many are sites."""
        belief = self.belief
        fresh = self.actuator.round(probes.candidates(belief, wanted, reach))
        sites = belief.inputs[np.abs(belief.offsets).max(axis=1) <= reach]
        return np.vstack([sites, fresh]), len(sites)

    def _probe(self, likely: Step, negligible: float, reach: float) -> Array | None:
        belief = self.belief
        guess, root = belief.fit
        steep = np.linalg.norm(guess[:, 1:], axis=1)
        wanted = likely.offset
        if likely.change < -negligible or self.endangered:
            # Weigh each function by the share of the likely decrease that its uncertainty costs.
            worst = belief.outlook(self._along(likely)[:1]).high[0]
            lost = np.maximum(worst - np.append(likely.change, -self.reserve), 0.0)
            price = (steep[0] + 1e-300) / (steep + 1e-9 * steep[0] + 1e-300)
            weights = np.minimum(price * lost / max(-likely.change, negligible), 1.0) + 1e-3
        else:
            # The guess sees no decrease. Ask along the direction that it knows least about.
            near = np.append(True, self._slack < 2 * self.reserve + 0.01 * steep[1:])
            spread = np.einsum("fik,fjk->ij", root[near, 1:], root[near, 1:])
            values, vectors = np.linalg.eigh(spread)
            if values[-1] < 1e-7 and not belief.evidence.drift.any():
                return None
            side = vectors[:, -1] * np.sign(vectors[np.argmax(np.abs(vectors[:, -1])), -1])
            wanted, weights = 0.1 * side * (-1) ** belief.evidence.time, near + 1e-3
        inputs, known = self._options(wanted, reach)
        order = np.argsort(-probes.scores(belief, inputs, known, wanted, weights), kind="stable")
        order = order[(belief.expect(inputs)[order, 1:] <= 0).all(axis=1)]
        for first in range(0, len(order), 24):
            chunk = inputs[order[first : first + 24]]
            for k in np.flatnonzero(self.feasible(chunk, belief.outlook(chunk).high)):
                return chunk[k]
        return belief.u

    def _retreat(self, likely: Step, reach: float) -> Array | None:
        """Return the likely best input with room to spare, else the one with the most room."""
        belief = self.belief
        inputs, _ = self._options(likely.offset, reach)
        high = belief.outlook(inputs).high
        room = np.where(self.feasible(inputs, high), self._room(high), -np.inf)
        stale = belief.evidence.time - belief.evidence.visits[belief.sites[0], 2] > 1 + len(
            belief.u
        )
        if stale and room[0] >= 0:  # a fresh value may show that all is well
            return belief.u
        if room.max() >= 1:
            return inputs[np.argmin(np.where(room >= 1, belief.expect(inputs)[:, 0], np.inf))]
        best = int(np.argmax(room))
        return inputs[best] if room[best] > max(room[0], 0.5) or room[0] < 0 else None
