"""The quantities of a plant file, each read from its own table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Array
from ...problems.noise import percentage
from . import derivatives
from .derivatives import Derivatives, read_derivatives
from .keys import REQUIRED, Keys

GOALS = {"minimize": 1.0, "maximize": -1.0, "minimise": 1.0, "maximise": -1.0}
RISKIEST = 0.4
_NAMED = ("name", "unit", "column", "node")
_MEASURED = (*_NAMED, "noise", "sigma", "drift", *derivatives.KEYS)
_SETTABLE = ("start", "resolution", "log", "max_step", "setting_error")
_LEARN = 'or put bounds = "learn" at the top of the file, to learn them from the experiments'


@dataclass(frozen=True)
class Column:
    """A quantity that has a column in the experiments file, under its name or under ``column``."""

    name: str
    unit: str
    column: str = field(default="", kw_only=True)
    node: str = field(default="", kw_only=True)  # on an OPC UA server

    @property
    def heading(self) -> str:
        return self.column or self.name

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def limits(self) -> tuple[float, float] | None:
        return (self.lower, self.upper) if isinstance(self, Condition) else None


@dataclass(frozen=True)
class Condition(Column):
    """A quantity with limits, which is read before each experiment."""

    lower: float
    upper: float


@dataclass(frozen=True)
class Input(Condition):
    """One that is chosen. Without a ``start``, the search begins at a row of the sheet."""

    start: float | None
    resolution: float | None
    log: bool = False
    max_step: float | None = None
    setting_error: float = 0.0

    def step(self, digits: int) -> float:
        """Return the stated resolution, or else the power of ten near 10^−digits of the range."""
        if self.resolution is not None:
            return self.resolution
        size = self.upper - self.lower or abs(self.upper) or 1.0
        size = min(size, 10 * self.lower) if self.log else size  # its lowest decade
        return float(f"1e{round(math.log10(size)) - digits}")


@dataclass(frozen=True)
class Error:
    """The size of a reading's error: a fixed amount, or a share of the reading."""

    amount: float = 0.0
    share: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.amount or self.share)

    def at(self, reading: float) -> float:
        return self.amount + self.share * abs(reading)


@dataclass(frozen=True, eq=False)
class Output(Column):
    """A result. With ``estimated``, its noise is not given, and comes from repeats."""

    noise: Error
    sigma: Error
    estimated: bool
    drift: float
    derivatives: Derivatives

    def error(self, reading: float) -> float:
        """Return the stated size of a reading's error."""
        return self.noise.at(reading) + self.sigma.at(reading)


@dataclass(frozen=True, eq=False)
class Function:
    """``sign · (output − limit)``: the objective to minimise, or a constraint to keep ≤ 0.

    Attributes:
        leeway: How far past the limit an experiment may go.
        risk: The share of experiments that may break it, if it has one of its own.
        match: The value that the objective is to be brought to, in place of being minimised.
    """

    output: Output
    sign: float
    limit: float = 0.0
    leeway: float = 0.0
    risk: float | None = None
    match: float | None = None

    @property
    def side(self) -> str:
        return "max" if self.sign > 0 else "min"

    def reading(self, value: float) -> float:
        """Return the quantity at which the function has ``value``."""
        return self.limit + self.sign * value

    def cost(self, value: Any) -> Any:
        """Return what the search lowers, where the objective has ``value``."""
        return value if self.match is None else np.abs(value - self.match)


def limits_of(columns: Sequence[Condition]) -> Array:
    """Return the lower and the upper limits of some inputs or conditions."""
    return np.array([(x.lower, x.upper) for x in columns]).T


def _names(keys: Keys) -> dict[str, str]:
    return {key: keys.text(key, REQUIRED if key == "name" else "") for key in _NAMED}


def _range(keys: Keys) -> tuple[float, float]:
    lower, upper = keys.number("lower"), keys.number("upper")
    if not 0 <= upper - lower < math.inf:
        keys.refuse(f"lower ({lower:g}) must not exceed upper ({upper:g})")
    return lower, upper


def read_condition(keys: Keys) -> Condition:
    lower, upper = _range(keys.only((*_NAMED, "lower", "upper")))
    return Condition(lower=lower, upper=upper, **_names(keys))


def read_input(keys: Keys) -> Input:
    lower, upper = _range(keys.only((*_NAMED, "lower", "upper", *_SETTABLE)))
    start, resolution, step = (keys.number(x, None) for x in ("start", "resolution", "max_step"))
    log, error = keys.flag("log"), keys.number("setting_error", 0.0, least=0)
    if start is not None and not lower <= start <= upper:
        keys.refuse(f"start ({start:g}) must lie between lower ({lower:g}) and upper ({upper:g})")
    if resolution is not None and not 0 < resolution <= (upper - lower or math.inf):
        keys.refuse(f"resolution must be above 0 and at most upper − lower, got {resolution:g}")
    if step is not None and not (step > 0 and step >= (resolution or 0)):
        keys.refuse(f"max_step must be above 0 and at least the resolution, got {step:g}")
    if log and lower <= 0:
        keys.refuse(f"log = true needs a lower limit above 0, got {lower:g}")
    name, unit, column, node = _names(keys).values()
    settable = start, resolution, log, step, error
    return Input(name, unit, lower, upper, *settable, column=column, node=node)


def read_objective(keys: Keys, names: list[str], learns: bool) -> Function:
    match = keys.only(("goal", "match", *_MEASURED)).number("match", None)
    if match is not None and "goal" in keys:
        keys.refuse("match brings the objective to a value, so leave out goal")
    sign = GOALS[keys.text("goal", among=GOALS)] if match is None else 1.0
    output = _output(keys, names, [sign], learns)
    if output.derivatives.seconds is None and (output.derivatives.stated or not learns):
        keys.refuse(_missing("curvature", learns))
    return Function(output, sign, match=match)


def read_limits(keys: Keys, names: list[str], learns: bool) -> list[Function]:
    keys.only(("max", "min", "leeway", "risk", *_MEASURED))
    limits = {sign: keys.number(key) for key, sign in (("max", 1.0), ("min", -1.0)) if key in keys}
    if not limits:
        keys.refuse("give its limit, as max, min or both")
    if limits.get(-1.0, -math.inf) >= limits.get(1.0, math.inf):
        keys.refuse("min must be below max")
    output = _output(keys, names, list(limits), learns)
    if output.derivatives.slopes is None and (output.derivatives.stated or not learns):
        keys.refuse(_missing("slope", learns))
    leeway = keys.number("leeway", 0.0, least=0)
    risk = read_risk(keys, learns and not output.derivatives.stated)
    return [Function(output, sign, limit, leeway, risk) for sign, limit in limits.items()]


def read_risk(keys: Keys, learned: bool) -> float | None:
    risk: float | None = keys.number("risk", None)
    if risk is not None and not learned:
        keys.refuse(
            "risk is for limits that are learned: under true ranges no experiment breaks one. For "
            "a soft limit, give leeway"
        )
    if risk is not None and not 0 < risk <= RISKIEST:
        keys.refuse(f"risk must be a share above 0 and at most {RISKIEST}, got {risk:g}")
    return risk


def _missing(key: str, learns: bool) -> str:
    if learns:
        return f"{key} is missing, and the other ranges tell nothing without it; add it or none"
    return f"{key} is missing. Give ranges that are sure to hold, {_LEARN}"


def _output(keys: Keys, names: list[str], signs: list[float], learns: bool) -> Output:
    estimated = "noise" not in keys and "sigma" not in keys
    if estimated and not learns:
        keys.refuse(
            "give noise (the most that a reading can be off, its rounding included) or sigma (the "
            "standard deviation of Gaussian errors); noise = 0 says that readings are exact"
        )
    name, unit, column, node = _names(keys).values()
    noise, sigma = (_error(keys, key, unit) for key in ("noise", "sigma"))
    drift, ranges = keys.number("drift", 0.0, least=0), read_derivatives(keys, names, signs)
    return Output(name, unit, noise, sigma, estimated, drift, ranges, column=column, node=node)


def _error(keys: Keys, key: str, unit: str) -> Error:
    """Read ``0.5``, ``"2% of reading"`` or ``"0.5 + 2%"``."""
    text = keys.get(key, None)
    if not isinstance(text, str) or "%" not in text:
        return Error(keys.number(key, 0.0, least=0))
    found = percentage(text)
    if found is None or found.share >= 1 or found.of == "scale":
        keys.refuse(
            f'{key} must be a number, or a share below 100 % such as "2% of reading" or '
            f'"0.1 + 2% of reading"; got {text!r}'
        )
    if "%" in unit and not found.of:
        keys.refuse(
            f'{key} = "{text}" has two meanings, since the unit is {unit}; write {key} = '
            f'{100 * found.share:g} for percentage points, or {key} = "{text} of reading"'
        )
    return Error(found.amount, found.share)
