"""How far a measured value may be from the true one."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..arrays import Array, checked, checked_number, refuse


@dataclass(frozen=True, eq=False)
class Noise:
    """Measurement noise, in plant units: one number for all, or a list with the objective first.

    Attributes:
        bound: A hard bound on the error, under which the promise is certain.
        sigma: The standard deviation of independent Gaussian errors, on top of ``bound``.
        confidence: The chance that the promise holds over a whole run, however long, if there
            is a ``sigma``.
        relative_bound: A further hard bound, as a share of each reading: 0.02 for 2 %.
        relative_sigma: A further standard deviation, likewise.
        zero: The value that is told when an instrument reads zero, from which those two shares
            are counted. For a constraint told as ``reading − limit``, it is ``−limit``.

    For ``bound`` and ``sigma``, a string such as ``"0.1%"`` means that share of each function's
    scale, and not of the reading.
    """

    bound: Any = 0.0
    _: KW_ONLY
    sigma: Any = 0.0
    confidence: float = 0.99
    relative_bound: Any = 0.0
    relative_sigma: Any = 0.0
    zero: Any = 0.0

    def __post_init__(self) -> None:
        if checked_number("confidence", self.confidence, 0.5, 1.0) == 1.0:
            raise ValueError("confidence must be below 1; only a hard bound on noise is certain")

    def resolved(self, functions: int, scales: Array | None) -> Noise:
        """Return the same noise with an array of plant units in each field."""
        shares: dict[str, Any] = {}
        for name in ("relative_bound", "relative_sigma"):
            shares[name] = checked(name, getattr(self, name), (functions,), (), signed=False)
            shares[name] = shares[name] + np.zeros(functions)
            refuse(name, shares[name], shares[name] >= 1, "must be a share below 1, such as 0.02")
        return replace(
            self,
            bound=per_function("noise", self.bound, functions, scales),
            sigma=per_function("sigma", self.sigma, functions, scales),
            zero=checked("zero", self.zero, (functions,), ()) + np.zeros(functions),
            **shares,
        )

    @property
    def relative(self) -> bool:
        """Whether any of it is a share of the reading."""
        return bool(np.any(self.relative_bound) or np.any(self.relative_sigma))

    def variance(self, values: Array) -> Array:
        """Return the variance of one reading near ``values``, if bounded errors are uniform."""
        size = np.abs(values - self.zero)
        bounded = (self.bound + self.relative_bound * size) ** 2 / 3
        return bounded + self.sigma**2 + (self.relative_sigma * size) ** 2

    def relative_radius(self, values: Array, time: int, shares: int) -> Array:
        """Return the error bound that the shares add to the time-th reading, ``values``.

        If a share s of the true size t is the error, a reading r has |t| ≤ |r| / (1 − s).
        """
        share = self.relative_bound + self._deviations(time, 1, shares) * self.relative_sigma
        size = np.abs(values - self.zero) + self.radius(time, 1, shares)
        return np.where(share < 1, share * size / np.maximum(1 - share, 1e-300), np.inf)

    def radius(self, site: int, repeats: Any, shares: int = 1) -> Array:
        """Return the error bound on the mean of the first ``repeats`` values at the site-th input.

        That mean's error is Gaussian whatever the shield chose to do. The risk is shared out
        over all functions, sites and counts by weights that sum to one, which is a union bound.
        This family of bounds takes one of ``shares`` equal parts of the risk.
        """
        return self.bound + self._deviations(site, repeats, shares) * self.sigma / np.sqrt(repeats)

    def _deviations(self, site: int, repeats: Any, shares: int) -> Any:
        noisy = np.count_nonzero(self.sigma + self.relative_sigma)
        if not noisy:
            return 0.0
        share = 60 / ((site + 60) * (site + 61)) * 3 / ((repeats + 2) * (repeats + 3))
        return -ndtri(0.5 * (1 - self.confidence) * share / (noisy * shares))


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
