"""The plants that a problem's own might be: a model of it, and the family that it is drawn from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, checked, refuse
from .bounds import Bounds
from .results import unpacked


@dataclass(frozen=True, eq=False)
class Model:
    """A model of the plant, for the model-based agents. It may well be wrong.

    Attributes:
        function: ``(u, parameters) -> (objective, constraints)``, with the objective minimised.
        parameters: Their nominal values; the two-step agent fits them to measurements.
    """

    function: Callable[[Array, Array], tuple[Any, Any]]
    parameters: Any = ()


@dataclass(frozen=True, eq=False)
class Family:
    """Plants that differ in parameters, drawn uniformly between ``low`` and ``high``.

    The problem's ``measure`` must then take ``(u, parameters)`` too, and ``bounds``, if the
    problem has any, hold for all.
    """

    low: Any
    high: Any
    bounds: Bounds | None = None

    def __post_init__(self) -> None:
        low = checked("low", self.low)
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", checked("high", self.high, low.shape))
        refuse("low", low, low > self.high, "must not exceed high")


@dataclass(frozen=True)
class _Negated:
    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> tuple[Any, Any]:
        profit, constraints = unpacked(self.function(*arguments))
        return -np.asarray(profit), () if constraints is None else constraints


def negated(model: Any) -> Any:
    """Return a model of a profit as one of the objective, which is its negative."""
    require_model(model)
    if isinstance(model, Model):
        return replace(model, function=_Negated(model.function))
    return _Negated(model)


def require_model(model: Any) -> None:
    """Raise unless ``model`` is what the option ``model=`` takes."""
    if not (model is None or isinstance(model, Model) or callable(model)):
        raise TypeError("model must be a Model, or a function u -> (objective, constraints)")


def checked_parameters(parameters: Any, parameter_range: Any) -> tuple[Array, Array]:
    """Return the nominal parameters, and their range ``(2, p)``."""
    if parameters is None and parameter_range is not None:
        raise ValueError("parameter_range needs the nominal parameters too")
    nominal = checked("parameters", () if parameters is None else parameters).ravel()
    if parameter_range is None:
        return nominal, np.stack([nominal, nominal])
    ends = checked("parameter_range", parameter_range, (2, len(nominal)))
    outside = (nominal < ends[0]) | (nominal > ends[1])
    refuse("parameters", nominal, outside, "must lie within parameter_range")
    return nominal, ends
