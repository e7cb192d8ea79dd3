"""What the user knows of a real plant, in the terms in which it is measured."""

from __future__ import annotations

from collections import Counter
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import NonlinearConstraint

from ...arrays import Array, widths
from ...problems.bounds import Bounds
from ...problems.noise import Noise
from ...problems.space import InputSpace
from ...shields.optimizer import Optimizer
from .quantities import Column, Condition, Function, Input, Output, limits_of

FAILED = "failed"  # the column, or the word in place of a result, that marks a failed experiment
DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day first", "month first", "year first"
TRIED = 1000  # rows, and then other inputs, among which one must meet the rules
NEARBY = 0.25  # of its range: how far outside an input's limits a row is still learned from


@dataclass(frozen=True)
class SheetOptions:
    """The ``[sheet]`` table: how to read the experiments file.

    Attributes:
        name: Which of a workbook's sheets.
        join: Whether all of its sheets that have the plant's columns are read as one.
        columns: The headings of a file that has none.
        time: The columns that tell the order of the rows.
        dates: Whether 01/02/2026 has its day or its month first, or 26-02-01 its year.
        only: For columns of words, those of the rows to use. New rows get the first.
        ignore: Columns that make no difference to the plant.
        read_back: Whether the inputs are where the valves landed, and not their settings.
        settle: The seconds that a move needs. Above 0, the rows are a historian's samples; 0 is
            the user's word that they are not.
        longest: The seconds of one experiment, where a longer hold is to count as several.
        lab: More files of samples.
        delay: For a quantity, the seconds by which its times are late.
        steady: For an input or a condition, how far it may stray either way while it is held.
    """

    name: str = ""
    columns: list[str] = field(default_factory=list)
    time: list[Column] = field(default_factory=list)
    dates: str = ""
    only: dict[Column, list[str]] = field(default_factory=dict)
    ignore: list[str] = field(default_factory=list)
    read_back: bool = False
    _: KW_ONLY
    join: bool = False
    settle: float | None = None
    longest: float = np.inf
    lab: list[str] = field(default_factory=list)
    delay: dict[str, float] = field(default_factory=dict)
    steady: dict[str, float] = field(default_factory=dict)

    @property
    def labels(self) -> list[Column]:
        return [*self.time, *self.only]


@dataclass(frozen=True, eq=False)
class Plant:
    """A checked plant file. ``outputs`` and ``functions`` both start with the objective."""

    inputs: list[Input]
    outputs: list[Output]
    functions: list[Function]
    bounds: Bounds | None
    confidence: float
    digits: int
    decimal: str
    options: dict[str, Any]
    notes: list[str]
    _: KW_ONLY
    path: Path = Path("plant.toml")
    name: str = ""
    learns: bool = False
    conditions: list[Condition] = field(default_factory=list)
    rules: list[dict[str, Any]] = field(default_factory=list)
    formulas: list[NonlinearConstraint] = field(default_factory=list)
    sheet: SheetOptions = field(default_factory=SheetOptions)

    @property
    def columns(self) -> list[Column]:
        return [*self.inputs, *self.conditions, *self.outputs]

    @property
    def start(self) -> Array | None:
        starts = [u.start for u in self.inputs]
        return None if None in starts else np.array(starts)

    @cached_property
    def space(self) -> InputSpace:
        inputs = self.inputs
        return InputSpace(
            *limits_of(inputs),
            log=[u.log for u in inputs],
            max_step=[u.max_step for u in inputs],
            linear=self.rules,
        )

    @property
    def function_names(self) -> list[str]:
        """They differ, even for the two limits of one quantity."""
        counts = Counter(f.output for f in self.functions)
        return [
            f"{f.output.name} ({f.side})" if counts[f.output] > 1 else f.output.name
            for f in self.functions
        ]

    @property
    def soft(self) -> bool:
        """Whether any limit has a leeway."""
        return any(f.leeway for f in self.functions)

    @property
    def noise(self) -> Noise:
        outputs = [f.output for f in self.functions]
        return Noise(
            [y.noise.amount for y in outputs],
            sigma=[y.sigma.amount for y in outputs],
            confidence=self.confidence,
            relative_bound=[y.noise.share for y in outputs],
            relative_sigma=[y.sigma.share for y in outputs],
            zero=self.values(np.zeros(len(self.outputs))),
        )

    @property
    def drifts(self) -> bool:
        return any(y.drift for y in self.outputs)

    @property
    def stepwise(self) -> bool:
        """Whether any input has a ``max_step``."""
        return any(u.max_step for u in self.inputs)

    @property
    def timed(self) -> str:
        """The key, if any, under which a promise rests on the order of the experiments."""
        return "drift" if self.drifts else "max_step" if self.stepwise else ""

    def is_start(self, u: Array) -> bool:
        return u.tolist() == [x.start for x in self.inputs]

    def usable(self, x: Condition) -> tuple[float, float]:
        """Return between which values of ``x`` a row tells anything.

        Stated ranges hold between the limits only, but a model can learn from just outside them.
        """
        if not self.learns or any(y.derivatives.stated for y in self.outputs):
            landed = self.sheet.read_back and not self.learns  # a valve may land past a limit
            error = x.setting_error if isinstance(x, Input) and landed else 0.0
            return x.lower - error, x.upper + error
        if isinstance(x, Input) and x.log:
            factor = (x.upper / x.lower) ** NEARBY
            return x.lower / factor, x.upper * factor
        margin = NEARBY * (x.upper - x.lower)
        return x.lower - margin, x.upper + margin

    def meets_formulas(self, inputs: Array) -> Any:
        """Say which rows of inputs meet the rules that are formulas."""
        met = np.ones(np.shape(inputs)[:-1], bool)
        for rule in self.formulas:
            values = rule.fun(inputs)
            met &= (rule.lb <= values) & (values <= rule.ub)
        return met

    @cached_property
    def _terms(self) -> tuple[Any, Array, Array]:
        """For each function, the place of its output, its sign and its limit."""
        places = {y: k for k, y in enumerate(self.outputs)}
        signs, limits = np.array([(f.sign, f.limit) for f in self.functions]).T
        return np.array([places[f.output] for f in self.functions]), signs, limits

    def of_functions(self, results: Any) -> Array:
        """Return an entry for each function, given one for each output."""
        return np.asarray(results)[..., self._terms[0]]

    def values(self, results: Any) -> Array:
        """Return each function's value, given a measurement of each output."""
        _, signs, limits = self._terms
        return signs * (self.of_functions(results) - limits)

    def broken(self, results: Any, sides: Any) -> NDArray[np.bool_]:
        """Say for each function whether it reads past its limit; the objective never does.

        ``sides`` are an experiment's: a reading of "at most x" shows no max to be broken.
        """
        past = (self.values(results) > 0) & (self.of_functions(sides) * self._terms[1] >= 0)
        past[..., 0] = False
        return past

    def quantities(self, values: Array) -> Array:
        """Return what is measured where the functions have ``values``, along the last axis."""
        _, signs, limits = self._terms
        return limits + signs * values

    def optimizer(
        self, digits: int | None = None, *, seen: Any = (), trust_start: bool = True
    ) -> Optimizer:
        """Return an optimizer that has been told nothing.

        It can be told the rows ``seen``, of inputs and then conditions, even outside the limits.
        """
        inputs, outputs, n = self.inputs, [f.output for f in self.functions], len(self.inputs)
        limits = limits_of([*inputs, *self.conditions])
        points = np.vstack([limits, *seen]) if self.learns else limits
        low, high = points.min(axis=0), points.max(axis=0)
        optimizer = Optimizer(
            low[:n],
            high[:n],
            self._stand_in(seen) if self.start is None else self.start,
            "learn" if self.bounds is None else self.bounds,
            noise="estimate" if outputs[0].estimated else self.noise,
            drift=[y.drift for y in outputs],
            known=self._known() or None,
            setting_error=[u.setting_error for u in inputs],
            conditions=(low[n:], high[n:]) if self.conditions else None,
            names=[u.name for u in inputs],
            function_names=self.function_names,
            resolution=[u.step(digits or self.digits) for u in inputs],
            trust_start=trust_start and self.start is not None,
            leeway=[f.leeway for f in self.functions[1:]] if self.soft else None,
            match=self.functions[0].match,
            nonlinear=self.formulas or None,
            **self.space.options(),
            **self.options,
        )
        if (optimizer.box != self.space.box).any():
            optimizer.narrow(*self.space.box)
        return optimizer

    def _stand_in(self, seen: Any) -> Array:
        """Return a start for a file that has none. It only anchors the search under bounds."""
        space = self.space
        spread = space.from_unit(np.random.default_rng(0).random((TRIED, len(self.inputs))))
        for u in (*seen[:TRIED], space.box[0], *spread):
            start = space.nearest(u[: len(self.inputs)])
            if start is None:
                break
            if self.meets_formulas(start):
                return start
        raise ValueError(f"{self.path}: no input was found that meets all its rules at once")

    def _known(self) -> dict[str, dict[str, Array]]:
        """Return the ranges that are stated although the rest is learned."""
        sizes = widths(*limits_of([*self.inputs, *self.conditions]))
        named = zip(self.function_names, self.functions, strict=True)
        known = {name: f.output.derivatives.times(f.sign).known(sizes) for name, f in named}
        return {name: ranges for name, ranges in known.items() if ranges and self.learns}
