"""How far a measured value may be from the true one."""

from __future__ import annotations

import re
import warnings
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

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

    ``bound`` and ``sigma`` may be text, as in a plant file: ``"2%"`` of the reading,
    ``"0.1 + 2%"``, or ``"0.1% of scale"``.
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
        sizes: dict[str, Any] = {"zero": checked("zero", self.zero, (functions,), ())}
        for field, name in (("bound", "noise"), ("sigma", "sigma")):
            sizes[field], shares = _sizes(name, getattr(self, field), functions, scales)
            name = f"relative_{field}"
            sizes[name] = shares + checked(
                name, getattr(self, name), (functions,), (), signed=False
            )
            refuse(name, sizes[name], sizes[name] >= 1, "must be a share below 1, such as 0.02")
        return replace(self, **{name: size + np.zeros(functions) for name, size in sizes.items()})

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
    """Return a size for each function from None, a number, a list, or a share of the scales."""
    sizes, shares = _sizes(name, value, functions, scales)
    if shares.any():
        raise ValueError(f"{name} cannot be a share of the reading; give numbers, or '1% of scale'")
    return sizes


class Percentage(NamedTuple):
    """What text such as ``"0.1 + 2% of reading"`` says. ``of`` is empty if it does not say."""

    amount: float
    share: float
    of: str


def percentage(text: str) -> Percentage | None:
    """Read a size with a percentage in it, or return None. Every route reads one here."""
    number = r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)"
    pattern = rf"(?:{number}\+)?{number}%(?:of(?:the)?(reading|scale)s?)?"
    found = re.fullmatch(pattern, text.replace(" ", ""))
    return found and Percentage(float(found[1] or 0), float(found[2]) / 100, found[3] or "")


def _sizes(name: str, value: Any, functions: int, scales: Array | None) -> Array:
    """Return for each function the amount, and the share of its reading, that ``value`` gives."""
    texts = isinstance(value, list | tuple) and any(isinstance(item, str) for item in value)
    if texts and len(value) == functions:
        each = [_sizes(name, item, functions, scales)[:, f] for f, item in enumerate(value)]
        return np.transpose(each)
    sizes = np.zeros((2, functions))
    if not (isinstance(value, str) and "%" in value):
        sizes[0] = checked(name, 0.0 if value is None else value, (functions,), (), signed=False)
        return sizes
    if (found := percentage(value)) is None:
        raise ValueError(f"{name} must be a percentage such as '0.1% of reading', got {value!r}")
    of = found.of
    if not (of or found.amount or scales is None):
        of = "scale"  # as released programs mean it
        words = f"{name}={value!r} is taken of the scales here; write '{value} of scale'"
        warnings.warn(f"{words}, since elsewhere it is of the reading", DeprecationWarning, 2)
    if of != "scale":
        sizes[0], sizes[1] = found.amount, found.share
    elif scales is None:
        raise ValueError(f"{name}={value!r} is a share of the scales, so give scales too")
    else:
        sizes[0] = found.amount + found.share * scales
    return sizes
