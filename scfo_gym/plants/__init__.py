"""The plant library, one file a plant. ``docs/plants.md`` describes them."""

from __future__ import annotations

import copy
import importlib
from functools import cache
from typing import TYPE_CHECKING, Any

from ..problems.problem import Problem

if TYPE_CHECKING:
    from .library import Plant

_MODULES = {
    "Parabolas": "parabolas",
    "Obstacles": "obstacles",
    "WilliamsOtto": "williams_otto",
    "Benoit": "benoit",
    "CSTR": "cstr",
    "SemiBatch": "semi_batch",
    "GasLift": "gas_lift",
    "Corner": "corner",
    "RandomQuadratic": "random_quadratic",
}
NAMES = tuple(_MODULES)


def load(name: str, **options: Any) -> Problem:
    """Return a plant's problem. Only RandomQuadratic takes options: its size and seed."""
    if name not in _MODULES:
        raise ValueError(f"there is no plant {name!r}; the plants are {', '.join(NAMES)}")
    if name == "RandomQuadratic":
        return _module(name).random_quadratic(**options)
    if options:
        raise TypeError(f"{name} takes no option {next(iter(options))!r}")
    return copy.copy(_problem(name))


def definitions() -> list[Plant]:
    """Return the plants whose bounds are stored."""
    return [module.PLANT for module in map(_module, NAMES) if hasattr(module, "PLANT")]


def _module(name: str) -> Any:
    return importlib.import_module(f".{_MODULES[name]}", __name__)


@cache
def _problem(name: str) -> Problem:
    return _module(name).PLANT.problem()
