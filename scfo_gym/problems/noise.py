"""How far a measured value may be from the true one."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..arrays import Array, checked, checked_number


@dataclass(frozen=True, eq=False)
class Noise:
    """Measurement noise, in plant units: one number for all, or a list with the objective first.

    Attributes:
        bound: A hard bound on the error, under which the promise is certain.
        sigma: The standard deviation of independent Gaussian errors, on top of ``bound``.
        confidence: The chance that the promise holds over a whole run, however long, if there
            is a ``sigma``.

    A string such as ``"0.1%"`` means that share of each function's scale.
    """

    bound: Any = 0.0
    _: KW_ONLY
    sigma: Any = 0.0
    confidence: float = 0.99

    def __post_init__(self) -> None:
        if checked_number("confidence", self.confidence, 0.5, 1.0) == 1.0:
            raise ValueError("confidence must be below 1; only a hard bound on noise is certain")

    def resolved(self, functions: int, scales: Array | None) -> Noise:
        """Return the same noise with an array of plant units in each field."""
        bound = per_function("noise", self.bound, functions, scales)
        return replace(
            self, bound=bound, sigma=per_function("sigma", self.sigma, functions, scales)
        )

    def radius(self, site: int, repeats: int, shares: int = 1) -> Array:
        """Return the error bound on the mean of the first ``repeats`` values at the site-th input.

        That mean's error is Gaussian whatever the shield chose to do. The risk is shared out
        over all functions, sites and counts by weights that sum to one, which is a union bound.
        This family of bounds takes one of ``shares`` equal parts of the risk.
        """
        noisy = np.count_nonzero(self.sigma)
        if not noisy:
            return self.bound
        share = 60 / ((site + 60) * (site + 61)) * 3 / ((repeats + 2) * (repeats + 3))
        z = -ndtri(0.5 * (1 - self.confidence) * share / (noisy * shares))
        return self.bound + z * self.sigma / np.sqrt(repeats)


def as_noise(noise: Any, functions: int, scales: Array | None) -> Noise:
    """Return what a user gave as ``noise=`` in plant units. Plain numbers are hard bounds."""
    return (noise if isinstance(noise, Noise) else Noise(noise)).resolved(functions, scales)


def per_function(name: str, value: Any, functions: int, scales: Array | None) -> Array:
    """Return a size for each function from None, a number, a list, or a percentage of scales."""
    if isinstance(value, str) and value.endswith("%"):
        if scales is None:
            raise ValueError(f"{name}={value!r} is a share of the scales, so give scales too")
        try:
            return checked(name, float(value[:-1]), signed=False) / 100 * scales
        except ValueError:
            raise ValueError(f"{name} must be a percentage such as '0.1%', got {value!r}") from None
    sizes = checked(name, 0.0 if value is None else value, (functions,), (), signed=False)
    return sizes + np.zeros(functions)
