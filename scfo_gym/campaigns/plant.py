"""The plant file: what the user knows of a real plant, in the terms in which it is measured."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, widths
from ..problems.bounds import Bounds
from ..problems.noise import Noise
from ..problems.space import TYPED, InputSpace
from ..shields.optimizer import MAX_CONSTRAINTS, MAX_INPUTS, Optimizer
from .derivatives import to_bounds
from .keys import Keys, read_keys
from .quantities import (
    Column,
    Condition,
    Function,
    Input,
    Output,
    read_condition,
    read_input,
    read_limits,
    read_objective,
)
from .text import folded

FORMAT = 1  # keys may be added to it; a new number is for a key whose meaning changes
DIGITS = 6
FAILED = "failed"  # the column, or the word in place of a result, that marks a failed experiment
DAY_FIRST, MONTH_FIRST = "day first", "month first"
NEARBY = 0.25  # of its range: how far outside an input's limits a row is still learned from
_TABLES = ("input", "condition", "rule", "objective", "constraint", "sheet", "options")
_OPTIONS = ("bounds", "confidence", "progress", "best_estimate", "strict", "digits", "decimal")


@dataclass(frozen=True)
class SheetOptions:
    """The ``[sheet]`` table: how to read the experiments file.

    Attributes:
        name: Which of a workbook's sheets.
        columns: The headings of a file that has none.
        time: The columns that tell the order of the rows.
        dates: Whether 01/02/2026 has its day or its month first.
        only: For columns of words, those of the rows to use. New rows get the first.
        ignore: Columns that make no difference to the plant.
        read_back: Whether the inputs are where the valves landed, and not their settings.
    """

    name: str = ""
    columns: list[str] = field(default_factory=list)
    time: list[Column] = field(default_factory=list)
    dates: str = ""
    only: dict[Column, list[str]] = field(default_factory=dict)
    ignore: list[str] = field(default_factory=list)
    read_back: bool = False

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
    learns: bool = False
    conditions: list[Condition] = field(default_factory=list)
    rules: list[dict[str, Any]] = field(default_factory=list)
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
            [u.lower for u in inputs],
            [u.upper for u in inputs],
            log=[u.log for u in inputs],
            max_step=[u.max_step for u in inputs],
            linear=self.rules,
        )

    @property
    def function_names(self) -> list[str]:
        """They differ, even for the two limits of one quantity."""
        both = [f.output for f in self.functions]
        return [f.output.name + f" ({f.side})" * (both.count(f.output) > 1) for f in self.functions]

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
    def timed(self) -> str:
        """The key, if any, under which a promise rests on the order of the experiments."""
        return "drift" if self.drifts else "max_step" * any(u.max_step for u in self.inputs)

    def is_start(self, u: Array) -> bool:
        return u.tolist() == [x.start for x in self.inputs]

    def usable(self, x: Condition) -> tuple[float, float]:
        """Return between which values of ``x`` a row tells anything.

        Stated ranges hold between the limits only, but a model can learn from just outside them.
        """
        if not self.learns or any(y.derivatives.stated for y in self.outputs):
            error = x.setting_error if isinstance(x, Input) and not self.learns else 0.0
            return x.lower - error, x.upper + error
        if isinstance(x, Input) and x.log:
            factor = (x.upper / x.lower) ** NEARBY
            return x.lower / factor, x.upper * factor
        margin = NEARBY * (x.upper - x.lower)
        return x.lower - margin, x.upper + margin

    def of_functions(self, results: Any) -> Array:
        """Return an entry for each function, given one for each output."""
        return np.asarray(results)[..., [self.outputs.index(f.output) for f in self.functions]]

    def values(self, results: Any) -> Array:
        """Return each function's value, given a measurement of each output."""
        signs, limits = np.array([(f.sign, f.limit) for f in self.functions]).T
        return signs * (self.of_functions(results) - limits)

    def quantities(self, values: Array) -> Array:
        """Return what is measured where the functions have ``values``, along the last axis."""
        signs, limits = np.array([(f.sign, f.limit) for f in self.functions]).T
        return limits + signs * values

    def optimizer(
        self, digits: int | None = None, *, seen: Any = (), trust_start: bool = True
    ) -> Optimizer:
        """Return an optimizer that has been told nothing.

        It can be told the rows ``seen``, of inputs and then conditions, even outside the limits.
        """
        inputs, outputs, n = self.inputs, [f.output for f in self.functions], len(self.inputs)
        limits = np.array([(x.lower, x.upper) for x in [*inputs, *self.conditions]]).T
        points = np.vstack([limits, *seen]) if self.learns else limits
        low, high = points.min(axis=0), points.max(axis=0)
        start = self.start
        if start is None:  # it is never suggested, and only anchors the search under bounds
            start = self.space.nearest(seen[0][:n] if len(seen) else limits[0, :n])
            if start is None:
                raise ValueError(f"{self.path}: no input meets all its rules at once")
        optimizer = Optimizer(
            low[:n],
            high[:n],
            start,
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
            **self.space.options(),
            **self.options,
        )
        if (optimizer.box != self.space.box).any():
            optimizer.narrow(*self.space.box)
        return optimizer

    def _known(self) -> dict[str, dict[str, Array]]:
        """Return the ranges that are stated although the rest is learned."""
        by = [*self.inputs, *self.conditions]
        sizes = widths(*np.array([(x.lower, x.upper) for x in by]).T)
        named = zip(self.function_names, self.functions, strict=True)
        known = {name: f.output.derivatives.times(f.sign).known(sizes) for name, f in named}
        return {name: ranges for name, ranges in known.items() if ranges and self.learns}


def read_plant(path: str | Path) -> Plant:
    """Read a plant file, or raise a ``ValueError`` that names the key at fault."""
    top, encoding = read_keys(Path(path))
    options = _checked_top(top)
    learns = any(keys.text("bounds", "", among=["learn"]) for keys in (top, options))
    listed, constraints = top.tables("input"), top.tables("constraint")
    read = top.tables("condition")
    limits = sum(max(("max" in keys) + ("min" in keys), 1) for keys in constraints)
    if not listed or len(listed + read) > MAX_INPUTS or limits > MAX_CONSTRAINTS:
        top.refuse(
            f"it may have 1 to {MAX_INPUTS} [[input]] tables, conditions included, and up to "
            f"{MAX_CONSTRAINTS} max or min limits in [[constraint]] tables, but has "
            f"{len(listed + read)} and {limits}"
        )
    inputs, conditions = list(map(read_input, listed)), list(map(read_condition, read))
    _require_distinct(top, [*inputs, *conditions])
    if len({u.start is None for u in inputs}) > 1:
        listed[[u.start for u in inputs].index(None)].refuse("the key 'start' is missing")
    names = [x.name for x in [*inputs, *conditions]]
    functions = [read_objective(top.table("objective"), names, learns)]
    functions += [f for keys in constraints for f in read_limits(keys, names, learns)]
    outputs = list(dict.fromkeys(f.output for f in functions))
    if len({y.estimated for y in outputs}) > 1:
        name = next(y.name for y in outputs if y.estimated)
        top.refuse(f"give {name} a noise or sigma too, or give none, and all are estimated")
    sheet = _sheet(top.table("sheet", {}))
    _require_distinct(top, columns := [*inputs, *conditions, *outputs, *sheet.labels])

    confidence = options.number("confidence", 0.99, least=0.5)
    progress, digits = options.number("progress", 0.25, least=0), options.number("digits", DIGITS)
    if confidence >= 1:
        options.refuse(f"confidence must be below 1, such as 0.99; got {confidence:g}")
    if progress > 1:
        options.refuse(f"progress must be between 0 and 1, got {progress:g}")
    if digits % 1 or not 1 <= digits <= 12:
        options.refuse(f"digits must be a whole number from 1 to 12, got {digits:g}")
    notes = [*_shares(outputs), *([] if learns else _unused_knowledge(outputs))]
    labels = "".join(column.heading + column.unit for column in columns)
    if not encoding.startswith("utf") and not labels.isascii():
        notes.append(f"{path} is not UTF-8, so its names and units were read as {encoding}.")
    return Plant(
        inputs,
        outputs,
        functions,
        None if learns else _bounds(functions, [*inputs, *conditions]),
        confidence,
        int(digits),
        options.text("decimal", "", among=(".", ",")),
        {"progress": progress, **{x: options.flag(x) for x in ("best_estimate", "strict")}},
        notes,
        path=Path(path),
        learns=learns,
        conditions=conditions,
        rules=[_rule(keys, inputs) for keys in top.tables("rule")],
        sheet=sheet,
    )


def _checked_top(top: Keys) -> Keys:
    """Check the version and the tables' names, and return the options."""
    top.entries = {"format" if folded(k) == "format" else k: x for k, x in top.entries.items()}
    if "format" not in top:
        top.refuse(
            f"the line `format = {FORMAT}` must come first; `scfo-gym init` writes a template"
        )
    if (version := top.number("format", least=1)) != FORMAT:
        top.refuse(f"it has format {version:g}, but this release reads {FORMAT}; upgrade scfo-gym")
    if top.only(("format", "bounds", "draft", *_TABLES)).flag("draft"):
        top.refuse(
            "it is a draft, whose guesses nobody has confirmed. Check each line that is marked "
            "CONFIRM, then delete the line `draft = true`"
        )
    return top.table("options", {}).only(_OPTIONS)


def _bounds(functions: list[Function], by: list[Condition]) -> Bounds:
    sizes = widths(*np.array([(x.lower, x.upper) for x in by]).T)
    rounding = [1e-15 * abs(f.limit) for f in functions]  # of a reading near its limit
    return to_bounds([f.output.derivatives.times(f.sign) for f in functions], sizes, rounding)


def _rule(keys: Keys, inputs: list[Input]) -> dict[str, Any]:
    """Read a sum of inputs, given as a list of names or a table of their factors."""
    keys.only(("name", "sum", "min", "max", "equals"))
    names, terms = [u.name for u in inputs], keys.get("sum")
    terms = terms if isinstance(terms, dict) else dict.fromkeys(keys.words("sum"), 1)
    factors = Keys(f"{keys.where}, sum", terms).only(names)
    row = np.array([factors.number(name, 0.0) for name in names])
    if not row.any():
        keys.refuse('sum must name some inputs, as in sum = ["a", "b"] or sum = { a = 2, b = -1 }')
    if ("equals" in keys) == ("min" in keys or "max" in keys):
        keys.refuse("give either equals, or else min, max or both")
    low = keys.number("equals" if "equals" in keys else "min", -math.inf)
    high = keys.number("equals" if "equals" in keys else "max", math.inf)
    least, most = np.sort(row * np.array([(u.lower, u.upper) for u in inputs]).T, axis=0).sum(1)
    if max(low, least) > min(high, most) + TYPED * max(abs(least), abs(most)):
        keys.refuse(f"no input meets it: within their limits, the sum is {least:g} to {most:g}")
    if inputs[0].start is not None:
        terms = row * np.array([u.start for u in inputs])
        if max(low - terms.sum(), terms.sum() - high) > TYPED * np.abs(terms).sum():
            keys.refuse(f"the start breaks it, with a sum of {terms.sum():.12g}")
    return {"A": row, "lb": low, "ub": high}


def _sheet(keys: Keys) -> SheetOptions:
    keys.only(("name", "columns", "time", "dates", "only", "ignore", "read_back"))
    chosen = keys.table("only", {}).flattened()
    only = {Column(name, ""): chosen.words(name) for name in chosen.entries}
    if not all(only.values()):
        chosen.refuse('give each column a word or more, as in only.catalyst = "A"')
    return SheetOptions(
        keys.text("name", ""),
        keys.words("columns"),
        [Column(name, "") for name in keys.words("time")],
        keys.text("dates", "", among=(DAY_FIRST, MONTH_FIRST)),
        only,
        keys.words("ignore"),
        keys.flag("read_back"),
    )


def _require_distinct(top: Keys, columns: Sequence[Column]) -> None:
    for words in ([x.name for x in columns], [x.heading for x in columns]):
        taken = {FAILED: "the column that marks failed experiments", "": "a column without a name"}
        for word in words:
            if (key := folded(word)) in taken:
                top.refuse(f"the name {word!r} cannot be told from {taken[key]}; change it")
            taken[key] = repr(word)


def _shares(outputs: list[Output]) -> list[str]:
    """Say what a percentage is of, since in Python it is of a function's scale."""
    return [
        f"The {key} of {y.name} is taken as {f'{error.amount:g} plus ' * bool(error.amount)}"
        f"{100 * error.share:g} % of each reading."
        for y in outputs
        for key, error in (("noise", y.noise), ("sigma", y.sigma))
        if error.share
    ]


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
