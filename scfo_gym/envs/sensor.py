"""Simulated noise and drift, between a plant's true values and what is measured."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..problems.noise import Noise, as_noise, per_function
from ..problems.problem import Problem

PERIODS = (100.0, 400.0)  # of drift, in experiments


class Sensor:
    """Adds a slow wave to each function, no steeper than ``drift``, and then ``noise``.

    Bounded noise is drawn uniformly within its bound.
    """

    def __init__(self, problem: Problem, noise: Any, drift: Any) -> None:
        if isinstance(noise, str) and noise == "usual":
            if problem.usual_noise is None:
                raise ValueError(f"{problem.name} has no usual noise; give noise='0.1%', say")
            noise = Noise(sigma=problem.usual_noise)
        functions = 1 + problem.n_constraints
        self.noise = as_noise(noise, functions, problem.scales)
        self.drift = per_function("drift", drift, functions, problem.scales)
        self._rates = np.ones(functions)

    @property
    def perfect(self) -> bool:
        noise = self.noise
        return not (noise.bound.any() or noise.sigma.any() or noise.relative or self.drift.any())

    def restart(self, rng: np.random.Generator) -> None:
        """Draw each wave's period and first direction."""
        size = len(self.drift)
        self._rates = 2 * np.pi / rng.uniform(*PERIODS, size) * rng.choice([-1.0, 1.0], size)

    def offset(self, experiment: int) -> Array:
        """Return how far each true function has drifted."""
        return self.drift / np.abs(self._rates) * np.sin(self._rates * experiment)

    def error(self, rng: np.random.Generator, values: Any = 0.0) -> Array:
        """Draw the errors of a measurement whose true values are ``values``."""
        noise, count, size = self.noise, len(self.drift), np.abs(values - self.noise.zero)
        bounded = (noise.bound + noise.relative_bound * size) * rng.uniform(-1, 1, count)
        return bounded + np.hypot(noise.sigma, noise.relative_sigma * size) * rng.normal(size=count)
