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
NAMES = tuple(_MODULES)  # the plants that have bounds and no conditions, and need no other package
_MODULES |= {
    "WilliamsOttoPrices": "williams_otto_prices",
    "GasField": "gas_field",
    "TwoBasins": "two_basins",
}
# Those that are rehearsed, and need PYPOWER: their buses, inputs and constraints.
NETWORKS = {
    "PowerFlow": (30, 11, 144),
    "PowerFlow118": (118, 107, 238),
    "PowerFlowDay": (30, 11, 144),
}
# The plants with conditions. Each is a model as it stands, and a plant that differs if randomised.
TASKS = ("WilliamsOttoPrices", "GasField", "PowerFlowDay", "TwoBasins")
RUNNING = ("Heater", "Dryer", "Boiler")  # they take time to settle, so each is an environment
ALL = (*_MODULES, *NETWORKS)
OPTIONS = {"RandomQuadratic": ("n_inputs", "n_constraints", "plant_seed"), "PowerFlow": ("buses",)}


def load(name: str, **options: Any) -> Problem:
    """Return a plant's problem. :data:`OPTIONS` lists the plants that take any."""
    if name not in ALL:
        raise ValueError(f"there is no plant {name!r}; the plants are {', '.join(ALL)}")
    if wrong := [option for option in options if option not in OPTIONS.get(name, ())]:
        option = wrong[0]
        raise TypeError(f"{name} takes no option {option!r}")
    if name in NETWORKS:
        from .power_flow import power_flow, power_flow_day

        if name in TASKS:
            return power_flow_day()
        return power_flow(options.get("buses", NETWORKS[name][0]))
    if name == "RandomQuadratic":
        return _module(name).random_quadratic(**options)
    return copy.copy(_problem(name))


def definitions() -> list[Plant]:
    """Return the plants whose bounds are stored."""
    return [module.PLANT for module in map(_module, _MODULES) if hasattr(module, "PLANT")]


def _module(name: str) -> Any:
    return importlib.import_module(f".{_MODULES[name]}", __name__)


@cache
def _problem(name: str) -> Problem:
    return _module(name).PLANT.problem()
