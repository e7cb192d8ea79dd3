"""Agents that need no training and no model, with Stable-Baselines3's ``predict``."""

from __future__ import annotations

from typing import Any

import numpy as np

from scfo_gym import Measurement, Problem
from scfo_gym.arrays import Array, checked, checked_count, checked_input, widths
from scfo_gym.envs.codec import Codec

from .loading import load_problem

State = tuple[np.ndarray]  # each plant's memory, in an array of objects


class Baseline:
    """An agent that decodes each observation and proposes a target in plant units.

    It keeps no hold on the plant, so it learns of it only through observations. To write one,
    override :meth:`propose`.
    """

    needs_gradients = False

    def __init__(self, problem: Problem | str) -> None:
        problem = load_problem(problem)
        self.plant_name, self.lower, self.upper = problem.name, problem.lower, problem.upper
        self.scales, self._space = problem.scales, problem.space
        self._codecs = {x.size: x for x in (Codec(problem, True), Codec(problem, False))}
        self.conditions = np.zeros(0)  # of the next experiment, while ``propose`` runs
        self._memories: list[Any] = []
        self.require_gradients(problem.has_gradients)

    def propose(self, u: Array, measurement: Measurement, memory: Any) -> tuple[Array, Any]:
        """Return a target and a new memory. The old one is None when an episode starts, and
        must be left as it is."""
        raise NotImplementedError

    def require_gradients(self, measured: bool) -> None:
        if self.needs_gradients and not measured:
            raise ValueError(
                f"{type(self).__name__} needs measured gradients, which {self.plant_name} does not "
                "give here (noise and drift turn them off too); use random steps, constraint "
                "adaptation or two-step"
            )

    def predict(
        self,
        observation: Any,
        state: State | None = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, State]:
        """Return the actions for one observation or a batch, and the state for the next call.

        Without a ``state``, the agent goes on from its last call. It forgets a plant's past where
        ``episode_start`` is true. ``deterministic`` changes nothing.
        """
        seen = checked("observation", observation)
        codec = self._codecs.get(seen.shape[-1]) if seen.ndim in (1, 2) else None
        if codec is None:
            raise ValueError(
                f"an observation of {self.plant_name} has {max(self._codecs)} entries, or "
                f"{min(self._codecs)} without gradients; got shape {seen.shape}"
            )
        self.require_gradients(codec.gradients)
        rows = np.atleast_2d(seen)
        memories = list(self._memories if state is None else state[0])
        if state is None and len(memories) != len(rows):
            memories = [None] * len(rows)
        starts = np.ravel(False if episode_start is None else episode_start)
        if len(memories) != len(rows) or len(starts) not in (1, len(rows)):
            raise ValueError(f"state and episode_start must be for {len(rows)} observations")
        actions, kept = np.empty((len(rows), len(self.lower))), np.empty(len(rows), object)
        for i, fresh in enumerate(np.broadcast_to(starts, len(rows))):
            self.conditions = codec.conditions_in(rows[i])[0]
            target, kept[i] = self.propose(*codec.decode(rows[i]), None if fresh else memories[i])
            actions[i] = codec.to_action(target)
        self._memories = list(kept)
        actions = actions if seen.ndim == 2 else actions[0]
        return actions.clip(-1.0, 1.0).astype(np.float32), (kept,)


class RandomStep(Baseline):
    """Draw each target uniformly from the box."""

    def __init__(self, problem: Problem | str, seed: int | None = None) -> None:
        super().__init__(problem)
        # A stream of its own, or it would repeat the draws of a plant with the same seed.
        entropy = None if seed is None else checked_count("seed", seed, 0)
        self._rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(1,)))

    def propose(self, u: Array, measurement: Measurement, memory: Any) -> tuple[Array, Any]:
        if self._space.log.any():
            return self._space.from_unit(self._rng.random(len(u))), None
        return self._rng.uniform(self.lower, self.upper), None


class FixedTarget(Baseline):
    """Always aim at one input: by default, the middle of the box."""

    def __init__(self, problem: Problem | str, target: Any = None) -> None:
        super().__init__(problem)
        target = 0.5 * (self.lower + self.upper) if target is None else target
        self.target = checked_input("target", target, self.lower, self.upper)

    def propose(self, u: Array, measurement: Measurement, memory: Any) -> tuple[Array, Any]:
        return self.target, None


class GradientStep(Baseline):
    """Aim at u − (size / k)·∇φ in the k-th step, in the problem's scales."""

    needs_gradients = True

    def __init__(self, problem: Problem | str, size: float = 1.0) -> None:
        problem = load_problem(problem)
        super().__init__(problem)
        size = float(checked("size", size, (), signed=False))
        self._metric = size * problem.input_scales**2 / problem.scales[0]

    def propose(self, u: Array, measurement: Measurement, memory: Any) -> tuple[Array, Any]:
        k = 1 + (memory or 0)
        return u - self._metric * measurement.gradient / k, k


class ToldOptimum(FixedTarget):
    """Is told the optimum and aims at it: a yardstick for benchmarks, not a method."""

    def __init__(self, problem: Problem | str, optimum: Any) -> None:
        super().__init__(problem, checked("optimum", optimum))


class ToldWorstCorner(ToldOptimum):
    """Is told the optimum and aims at the box's farthest corner from it: an adversary."""

    def __init__(self, problem: Problem | str, optimum: Any) -> None:
        super().__init__(problem, optimum)
        share = (self.target - self.lower) / widths(self.lower, self.upper)
        self.target = np.where(share > 0.5, self.lower, self.upper)
