"""The plant file: what the user knows of a real plant, in the terms in which it is measured."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, widths
from ..problems.bounds import Bounds
from ..problems.noise import Noise
from ..shields.optimizer import MAX_CONSTRAINTS, MAX_INPUTS, Optimizer
from . import derivatives
from .derivatives import Derivatives, read_derivatives, to_bounds
from .keys import Keys, read_keys
from .text import folded

FORMAT = 1
DIGITS = 6
FAILED = "failed"  # the column, or the word in place of a result, that marks a failed experiment
_GOALS = {"minimize": 1.0, "maximize": -1.0, "minimise": 1.0, "maximise": -1.0}
_MEASURED = ("name", "unit", "noise", "sigma", "drift", *derivatives.KEYS)
_OPTIONS = ("confidence", "progress", "best_estimate", "strict", "digits", "decimal")


@dataclass(frozen=True)
class Column:
    """A quantity that has a column in the experiments file."""

    name: str
    unit: str


@dataclass(frozen=True)
class Input(Column):
    lower: float
    upper: float
    start: float
    resolution: float | None

    def step(self, digits: int) -> float:
        """Return the stated resolution, or else the power of ten near 10^−digits of the range."""
        if self.resolution is not None:
            return self.resolution
        size = self.upper - self.lower or abs(self.upper) or 1.0
        return float(f"1e{round(math.log10(size)) - digits}")


@dataclass(frozen=True, eq=False)
class Output(Column):
    noise: float
    sigma: float
    drift: float
    derivatives: Derivatives


@dataclass(frozen=True, eq=False)
class Function:
    """``sign · (output − limit)``: the objective to minimise, or a constraint to keep ≤ 0."""

    output: Output
    sign: float
    limit: float = 0.0

    @property
    def side(self) -> str:
        return "max" if self.sign > 0 else "min"


@dataclass(frozen=True, eq=False)
class Plant:
    """A checked plant file. ``outputs`` and ``functions`` both start with the objective."""

    inputs: list[Input]
    outputs: list[Output]
    functions: list[Function]
    bounds: Bounds
    confidence: float
    digits: int
    decimal: str
    options: dict[str, Any]
    notes: list[str]

    @property
    def columns(self) -> list[Column]:
        return [*self.inputs, *self.outputs]

    def values(self, results: Any) -> Array:
        """Return each function's value, given a measurement of each output."""
        measured = dict(zip(self.outputs, results, strict=True))
        return np.array([f.sign * (measured[f.output] - f.limit) for f in self.functions])

    def optimizer(self, digits: int | None = None) -> Optimizer:
        """Return an optimizer that has been told nothing."""
        outputs = [f.output for f in self.functions]
        return Optimizer(
            [u.lower for u in self.inputs],
            [u.upper for u in self.inputs],
            [u.start for u in self.inputs],
            self.bounds,
            noise=Noise(
                [y.noise for y in outputs],
                sigma=[y.sigma for y in outputs],
                confidence=self.confidence,
            ),
            drift=[y.drift for y in outputs],
            function_names=[y.name for y in outputs],
            resolution=[u.step(digits or self.digits) for u in self.inputs],
            **self.options,
        )


def read_plant(path: str | Path) -> Plant:
    """Read a plant file, or raise a ``ValueError`` that names the key at fault."""
    top, encoding = read_keys(Path(path))
    if "format" not in top:
        top.refuse(
            f"the line `format = {FORMAT}` must come first; `scfo-gym init` writes a template"
        )
    if (version := top.number("format", least=1)) != FORMAT:
        top.refuse(f"it has format {version:g}, but this release reads {FORMAT}; upgrade scfo-gym")
    top.only(("format", "input", "objective", "constraint", "options"))
    listed, constraints = top.tables("input"), top.tables("constraint")
    limits = sum(max(("max" in keys) + ("min" in keys), 1) for keys in constraints)
    if not 1 <= len(listed) <= MAX_INPUTS or limits > MAX_CONSTRAINTS:
        top.refuse(
            f"it may have 1 to {MAX_INPUTS} [[input]] tables and up to {MAX_CONSTRAINTS} max or "
            f"min limits in [[constraint]] tables, but has {len(listed)} and {limits}"
        )
    inputs = [_input(keys) for keys in listed]
    _require_distinct(top, inputs)
    names = [u.name for u in inputs]
    functions = [_objective(top.table("objective"), names)]
    functions += [f for keys in constraints for f in _limits(keys, names)]
    outputs = list(dict.fromkeys(f.output for f in functions))
    _require_distinct(top, [*inputs, *outputs])
    sizes = widths(np.array([u.lower for u in inputs]), np.array([u.upper for u in inputs]))
    rounding = [1e-15 * abs(f.limit) for f in functions]  # of a reading near its limit
    bounds = to_bounds([f.output.derivatives.times(f.sign) for f in functions], sizes, rounding)

    options = top.table("options", {}).only(_OPTIONS)
    confidence = options.number("confidence", 0.99, least=0.5)
    progress, digits = options.number("progress", 0.25, least=0), options.get("digits", DIGITS)
    if confidence >= 1:
        options.refuse(f"confidence must be below 1, such as 0.99; got {confidence:g}")
    if progress > 1:
        options.refuse(f"progress must be between 0 and 1, got {progress:g}")
    if type(digits) is not int or not 1 <= digits <= 12:
        options.refuse(f"digits must be a whole number from 1 to 12, got {digits!r}")
    decimal = options.text("decimal", "", among=(".", ","))
    flags = {name: options.flag(name) for name in ("best_estimate", "strict")}
    notes = _unused_knowledge(outputs)
    labels = "".join(column.name + column.unit for column in [*inputs, *outputs])
    if not encoding.startswith("utf") and not labels.isascii():
        notes.append(f"{path} is not UTF-8, so its names and units were read as {encoding}.")
    settings = {"progress": progress, **flags}
    return Plant(inputs, outputs, functions, bounds, confidence, digits, decimal, settings, notes)


def _input(keys: Keys) -> Input:
    keys.only(("name", "unit", "lower", "upper", "start", "resolution"))
    lower, upper, start = (keys.number(key) for key in ("lower", "upper", "start"))
    resolution = keys.number("resolution", None)
    if not 0 <= upper - lower < math.inf:
        keys.refuse(f"lower ({lower:g}) must not exceed upper ({upper:g})")
    if not lower <= start <= upper:
        keys.refuse(f"start ({start:g}) must lie between lower ({lower:g}) and upper ({upper:g})")
    if resolution is not None and not 0 < resolution <= (upper - lower or math.inf):
        keys.refuse(f"resolution must be above 0 and at most upper − lower, got {resolution:g}")
    return Input(keys.text("name"), keys.text("unit", ""), lower, upper, start, resolution)


def _output(keys: Keys, names: list[str], signs: list[float]) -> Output:
    if "noise" not in keys and "sigma" not in keys:
        keys.refuse(
            "give noise (the most that a reading can be off, its rounding included) or sigma (the "
            "standard deviation of Gaussian errors); noise = 0 says that readings are exact"
        )
    noise, sigma, drift = (keys.number(key, 0.0, least=0) for key in ("noise", "sigma", "drift"))
    ranges = read_derivatives(keys, names, signs)
    return Output(keys.text("name"), keys.text("unit", ""), noise, sigma, drift, ranges)


def _objective(keys: Keys, names: list[str]) -> Function:
    sign = _GOALS[keys.only(("goal", *_MEASURED)).text("goal", among=_GOALS)]
    output = _output(keys, names, [sign])
    if output.derivatives.seconds is None:
        keys.refuse("curvature is missing; curvature = 0 says that the objective is linear")
    return Function(output, sign)


def _limits(keys: Keys, names: list[str]) -> list[Function]:
    keys.only(("max", "min", *_MEASURED))
    limits = {sign: keys.number(key) for key, sign in (("max", 1.0), ("min", -1.0)) if key in keys}
    if not limits:
        keys.refuse("give its limit, as max, min or both")
    if limits.get(-1.0, -math.inf) >= limits.get(1.0, math.inf):
        keys.refuse("min must be below max")
    output = _output(keys, names, list(limits))
    if output.derivatives.slopes is None:
        keys.refuse("slope is missing; without it no step can be certified")
    return [Function(output, sign, limit) for sign, limit in limits.items()]


def _require_distinct(top: Keys, columns: list[Input] | list[Column]) -> None:
    taken = {FAILED: "the column that marks failed experiments", "": "a column without a name"}
    for column in columns:
        if (key := folded(column.name)) in taken:
            top.refuse(f"the name {column.name!r} cannot be told from {taken[key]}; change it")
        taken[key] = repr(column.name)


def _unused_knowledge(outputs: list[Output]) -> list[str]:
    """Say where one missing bound keeps the others from saving experiments."""
    notes = []
    if flat := [y.name for y in outputs if y.derivatives.seconds is None]:
        notes.append(
            f"No curvature is given for {', '.join(flat)}, so steps near all limits rest on slopes "
            "alone. Giving it saves many experiments."
        )
    slopes = [y.derivatives.slopes for y in outputs]
    if slopes[0] is None and any(ends is not None and ends.sum(axis=0).any() for ends in slopes):
        notes.append(
            f"The signs of the constraints' slopes go unused until {outputs[0].name} has a slope."
        )
    return notes
