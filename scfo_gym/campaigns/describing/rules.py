"""Read the ``[[rule]]`` tables: what is known of the inputs by arithmetic."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

from ...problems.space import TYPED
from .formula import Formula
from .keys import Keys
from .quantities import Input, limits_of


def read_rules(
    tables: list[Keys], inputs: list[Input]
) -> tuple[list[dict[str, Any]], list[NonlinearConstraint]]:
    """Return the sums and the formulas, as ``Optimizer`` takes ``linear`` and ``nonlinear``."""
    for keys in tables:
        keys.only(("name", "sum", "formula", "min", "max", "equals"))
        if ("sum" in keys) == ("formula" in keys):
            keys.refuse('give either sum, as in sum = ["a", "b"], or formula, as in "a * b"')
        if ("equals" in keys) == ("min" in keys or "max" in keys):
            keys.refuse("give either equals, or else min, max or both")
    sums = [_sum(keys, inputs) for keys in tables if "sum" in keys]
    return sums, [_formula(keys, inputs) for keys in tables if "formula" in keys]


def _sum(keys: Keys, inputs: list[Input]) -> dict[str, Any]:
    """Read a sum of inputs, given as a list of names or a table of their factors."""
    names, terms = [u.name for u in inputs], keys.get("sum")
    terms = terms if isinstance(terms, dict) else dict.fromkeys(keys.words("sum"), 1)
    factors = Keys(f"{keys.where}, sum", terms).only(names)
    row = np.array([factors.number(name, 0.0) for name in names])
    if not row.any():
        keys.refuse('sum must name some inputs, as in sum = ["a", "b"] or sum = { a = 2, b = -1 }')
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


def _formula(keys: Keys, inputs: list[Input]) -> NonlinearConstraint:
    low, high = keys.number("min", -math.inf), keys.number("max", math.inf)
    if "equals" in keys or low >= high:
        keys.refuse(
            "a formula needs min, max or both, with min below max; for an equality, work one input "
            "out from the others"
        )
    text = keys.text("formula")
    try:
        formula = Formula(text, [u.name for u in inputs])
    except ValueError as error:
        keys.refuse(f"formula: {error}")
    if inputs[0].start is not None:
        value = formula(np.array([u.start for u in inputs]))
        if not low <= value <= high:
            found = "no value" if np.isnan(value) else f"the value {float(value)!r}"
            keys.refuse(f"the start breaks it: the formula has {found} there")
    return NonlinearConstraint(formula, low, high)
