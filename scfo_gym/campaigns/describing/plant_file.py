"""Read the plant file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...arrays import widths
from ...problems.bounds import Bounds
from ...shields.checks.learned.check import RISK
from ...shields.methods import limits_of_size
from ..text import folded
from .derivatives import to_bounds
from .keys import Keys, read_keys
from .plant import DAY_FIRST, FAILED, MONTH_FIRST, YEAR_FIRST, Plant, SheetOptions
from .quantities import (
    Column,
    Condition,
    Function,
    Output,
    limits_of,
    read_condition,
    read_input,
    read_limits,
    read_objective,
    read_risk,
)
from .rules import read_rules

FORMAT = 1  # keys may be added to it; a new number is for a key whose meaning changes
DIGITS, CONFIDENCE = 6, 0.99
_TABLES = ("input", "condition", "rule", "objective", "constraint", "sheet", "options", "opcua")
_OPTIONS = (
    *("bounds", "confidence", "risk", "progress"),
    *("best_estimate", "strict", "digits", "decimal"),
)


def read_plant(path: str | Path) -> Plant:
    """Read a plant file, or raise a ``ValueError`` that names the key at fault."""
    top, encoding = read_keys(Path(path))
    options = _checked_top(top)
    learns = any(keys.text("bounds", "", among=["learn"]) for keys in (top, options))
    listed, constraints = top.tables("input"), top.tables("constraint")
    read = top.tables("condition")
    _require_size(top, len(listed), len(read), learns)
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
    sheet = _sheet(top.table("sheet", {}), names, [y.name for y in outputs])
    _require_distinct(top, columns := [*inputs, *conditions, *outputs, *sheet.labels])

    confidence, digits, passed = _options(options)
    rules, formulas = read_rules(top.tables("rule"), inputs)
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
        digits,
        options.text("decimal", "", among=(".", ",")),
        {**passed, "risk": _risks(options, functions, learns)},
        notes,
        path=Path(path),
        learns=learns,
        conditions=conditions,
        name=top.text("name", ""),
        rules=rules,
        formulas=formulas,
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
    if top.only(("format", "name", "bounds", "draft", *_TABLES)).flag("draft"):
        top.refuse(
            "it is a draft, whose guesses nobody has confirmed. Check each line that is marked "
            "CONFIRM, then delete the line `draft = true`"
        )
    return top.table("options", {}).only(_OPTIONS)


def _bounds(functions: list[Function], by: list[Condition]) -> Bounds:
    sizes = widths(*limits_of(by))
    rounding = [1e-15 * abs(f.limit) for f in functions]  # of a reading near its limit
    return to_bounds([f.output.derivatives.times(f.sign) for f in functions], sizes, rounding)


def _risks(options: Keys, functions: list[Function], learns: bool) -> list[float] | None:
    """Return the risk of each limit, if the file gives any. Its own outranks the general one."""
    usual, own = read_risk(options, learns), [f.risk for f in functions[1:]]
    if usual is None and not any(own):
        return None
    if usual is None:  # a confidence is of both sides
        confidence = options.number("confidence", CONFIDENCE)
        usual = RISK if confidence == CONFIDENCE else (1 - confidence) / 2
    return [risk or usual for risk in own] or None


def _require_size(top: Keys, inputs: int, conditions: int, learns: bool) -> None:
    tables = top.tables("constraint")
    limits = sum(max(("max" in keys) + ("min" in keys), 1) for keys in tables)
    most_inputs, most_limits = limits_of_size(learns)
    if not inputs or inputs + conditions > most_inputs or limits > most_limits:
        more = ""
        if inputs and not learns:
            more = '; bounds = "learn" allows {} and {}'.format(*limits_of_size(True))
        top.refuse(
            f"it may have 1 to {most_inputs} [[input]] tables, conditions included, and up to "
            f"{most_limits} max or min limits in [[constraint]] tables, but has "
            f"{inputs + conditions} and {limits}{more}"
        )


def _options(keys: Keys) -> tuple[float, int, dict[str, Any]]:
    """Return the confidence, the digits, and what goes to ``Optimizer`` as it is."""
    confidence = keys.number("confidence", CONFIDENCE, least=0.5)
    progress, digits = keys.number("progress", 0.25, least=0), keys.number("digits", DIGITS)
    if confidence >= 1:
        keys.refuse(f"confidence must be below 1, such as 0.99; got {confidence:g}")
    if progress > 1:
        keys.refuse(f"progress must be between 0 and 1, got {progress:g}")
    if digits % 1 or not 1 <= digits <= 12:
        keys.refuse(f"digits must be a whole number from 1 to 12, got {digits:g}")
    flags = {name: keys.flag(name) for name in ("best_estimate", "strict")}
    return confidence, int(digits), {"progress": progress, **flags}


def _sheet(keys: Keys, settings: list[str], results: list[str]) -> SheetOptions:
    of_rows, of_samples = ("join",), ("longest", "lab", "delay", "steady")
    of_both = ("name", "columns", "time", "dates", "only", "ignore", "read_back", "settle")
    keys.only((*of_both, *of_rows, *of_samples))
    settle = keys.duration("settle", least=0) if "settle" in keys else None
    for key in of_rows if settle else of_samples:
        if key in keys:
            keys.refuse(f"{key} has no use {'with' if settle else 'without'} a time to settle")
    if "name" in keys and keys.flag("join"):
        keys.refuse("name chooses one sheet and join reads all; keep one of them")
    steady = keys.table("steady", {}).only(settings)
    delay = keys.table("delay", {}).only([*settings, *results])
    chosen = keys.table("only", {}).flattened()
    only = {Column(name, ""): chosen.words(name) for name in chosen.entries}
    if not all(only.values()):
        chosen.refuse('give each column a word or more, as in only.catalyst = "A"')
    return SheetOptions(
        keys.text("name", ""),
        keys.words("columns"),
        [Column(name, "") for name in keys.words("time")],
        keys.text("dates", "", among=(DAY_FIRST, MONTH_FIRST, YEAR_FIRST)),
        only,
        keys.words("ignore"),
        keys.flag("read_back"),
        join=keys.flag("join"),
        settle=settle,
        longest=keys.duration("longest", 1.25 * settle)
        if settle and "longest" in keys
        else math.inf,
        lab=keys.words("lab"),
        delay={name: delay.duration(name) for name in delay.entries},
        steady={name: steady.number(name, least=0) for name in steady.entries},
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
        f"The {key} of {y.name} is taken as {f'{error.amount:g} plus ' if error.amount else ''}"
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
