"""Made-up plants that take time: lags, a dead time, noise, and a load that moves.

Time counts samples, which stand for minutes. ``steady`` takes columns of inputs too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array


class Setpoint(NamedTuple):
    name: str
    unit: str
    lower: float
    upper: float
    start: float
    resolution: float
    lag: float


class Analyser(NamedTuple):
    """A reading. A constraint's ``limit`` is its ``"max"`` or its ``"min"``, as ``side`` says."""

    name: str
    unit: str
    sigma: float
    side: str = ""
    limit: float = 0.0


class Load(NamedTuple):
    name: str
    unit: str
    lower: float
    upper: float
    period: float

    def at(self, time: float) -> float:
        """Return it at a time. It swings over the middle half of its range."""
        share = 0.5 + 0.25 * np.sin(2 * np.pi * time / self.period)
        return float(self.lower + share * (self.upper - self.lower))


def _nothing(lead: Array) -> Any:
    return 0.0


@dataclass(frozen=True)
class RunningPlant:
    """Each input follows its setpoint after the ``dead`` time, with a lag of its own.

    Attributes:
        outputs: The objective, which is maximised, and then the constraints.
        steady: Their settled values, from the inputs and the load.
        settle: The samples that they need after a step.
        passing: What is added to them while the inputs lead a slower part of the plant, whose
            lag is ``catching_up``.
    """

    inputs: tuple[Setpoint, ...]
    load: Load
    outputs: tuple[Analyser, ...]
    steady: Callable[[Array, float], Array]
    dead: int
    settle: int
    passing: Callable[[Array], Any] = _nothing
    catching_up: float = 1.0

    @property
    def box(self) -> Array:
        return np.array([(u.lower, u.upper) for u in self.inputs], float).T

    @property
    def start(self) -> Array:
        return np.array([u.start for u in self.inputs], float)

    def constraints(self, readings: Array) -> Array:
        """Return how far each reading is past its limit."""
        pairs = zip(self.outputs[1:], readings[1:], strict=True)
        return np.array([x - y.limit if y.side == "max" else y.limit - x for y, x in pairs])

    def best(self, load: float) -> float:
        """Return the best settled objective at a load, over the settings that keep the limits."""
        axes = (np.arange(u.lower, u.upper + 1e-9, u.resolution) for u in self.inputs)
        values = self.steady(np.reshape(np.meshgrid(*axes), (len(self.inputs), -1)), load)
        return float(values[0, (self.constraints(values) <= 0).all(axis=0)].max())


def _heater(u: Array, duty: float) -> Array:
    """Less air and more preheat save fuel, until the flame starves or the stack condenses acid."""
    oxygen, preheat = u
    monoxide = 15 + 120 * np.exp((1.9 + 0.06 * (duty - 20) - oxygen) / 0.3)
    stack = 260 - 1.3 * preheat + 3 * oxygen + 2 * (duty - 20)
    nox = 40 + 0.35 * preheat + 5 * oxygen + 0.8 * (duty - 20)
    efficiency = 98.5 - (stack - 20) * 0.8 / (21 - oxygen) - 0.0005 * monoxide
    return np.array([efficiency, monoxide, stack, nox])


def _dryer(u: Array, wetness: float) -> Array:
    """A faster belt earns more, and needs hotter air, which browns the product."""
    air, belt, fan = u
    drying = 0.0165 * (air - 30) * (fan / 60) ** 0.5 * (5 / belt) ** 0.8
    moisture = wetness * np.exp(-1.35 * drying)
    colour = 4 + 6 * np.exp((air - 135) / 9) * (5 / belt) ** 0.5
    margin = 60 * belt - 0.012 * (air - 20) * fan - 22 * (fan / 60) ** 3
    return np.array([margin, moisture, colour])


def _boiler(u: Array, fuel: float) -> Array:
    """More firing sells more steam. Spray cools that steam, and costs a little of its worth."""
    firing, spray = u
    heat = firing * fuel / 42
    steam = 1.1 * heat + 0.6 * spray
    temperature = 400 + 1.9 * heat - 7.5 * spray * 70 / heat
    level = 20 + 0.009 * steam**2
    return np.array([21 * steam - 12 * firing - 18 * spray, temperature, level])


def _swell(lead: Array) -> Array:
    """Fuel is paid for before its steam comes, the superheater heats first, and the drum swells."""
    return np.array([-30.0, 2.5, 4.0]) * lead[0]


PLANTS = {
    "Heater": RunningPlant(
        (
            Setpoint("oxygen", "%", 1, 6, 4.5, 0.05, 8),
            Setpoint("preheat", "%", 40, 100, 55, 0.5, 14),
        ),
        Load("duty", "MW", 16, 24, 8000),
        (
            Analyser("efficiency", "%", 0.08),
            Analyser("CO", "ppm", 4, "max", 150),
            Analyser("stack", "°C", 0.8, "min", 150),
            Analyser("NOx", "ppm", 0.7, "max", 90),
        ),
        _heater,
        dead=3,
        settle=60,
    ),
    "Dryer": RunningPlant(
        (
            Setpoint("air", "°C", 90, 160, 115, 1, 16),
            Setpoint("belt", "m/min", 3, 10, 4.2, 0.05, 7),
            Setpoint("fan", "%", 40, 100, 65, 1, 10),
        ),
        Load("wetness", "%", 36, 44, 5000),
        (
            Analyser("margin", "EUR/h", 2),
            Analyser("moisture", "%", 0.15, "max", 8),
            Analyser("colour", "", 0.25, "max", 11),
        ),
        _dryer,
        dead=10,
        settle=75,
    ),
    "Boiler": RunningPlant(
        (Setpoint("firing", "%", 50, 100, 60, 0.25, 6), Setpoint("spray", "t/h", 0, 12, 3, 0.1, 9)),
        Load("fuel", "MJ/kg", 40, 44, 4500),
        (
            Analyser("margin", "EUR/h", 3),
            Analyser("temperature", "°C", 0.8, "max", 520),
            Analyser("level", "mm", 1.5, "max", 110),
        ),
        _boiler,
        dead=2,
        settle=65,
        passing=_swell,
        catching_up=13,
    ),
}
