"""Read the plant file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import widths
from ...problems.bounds import Bounds
from ...problems.space import TYPED
from ...shields.optimizer import MAX_CONSTRAINTS, MAX_INPUTS
from ..text import folded
from .derivatives import to_bounds
from .keys import Keys, read_keys
from .plant import DAY_FIRST, FAILED, MONTH_FIRST, Plant, SheetOptions
from .quantities import (
    Column,
    Condition,
    Function,
    Input,
    Output,
    limits_of,
    read_condition,
    read_input,
    read_limits,
    read_objective,
)

FORMAT = 1  # keys may be added to it; a new number is for a key whose meaning changes
DIGITS = 6
_TABLES = ("input", "condition", "rule", "objective", "constraint", "sheet", "options")
_OPTIONS = ("bounds", "confidence", "progress", "best_estimate", "strict", "digits", "decimal")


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
    sizes = widths(*limits_of(by))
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
    least, most = np.sort(row * limits_of(inputs), axis=0).sum(1)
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
    """Say what each percentage is of."""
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
