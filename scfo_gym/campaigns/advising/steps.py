"""One suggested experiment, in the quantities that are measured."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

import numpy as np

from ...arrays import Array
from ...shields.optimizer import Suggestion
from ..describing.plant import Plant
from ..describing.quantities import Function
from ..reading.cells import shortest
from ..reading.experiments import Experiment
from .verdicts import CONTRADICTED, verdict


@dataclass(frozen=True, eq=False)
class Step:
    """A suggestion.

    Attributes:
        worst_cases: As :class:`Advice` has them; NaN where nothing bounds one.
        predicted: A best guess of each function's quantity, if there is one.
        on_trust: Whether its safety rests on the start being safe, or on the step being short.
        row: The sheet's row in which it already waits for its results.
    """

    input: Array
    status: str
    verdict: str
    worst_cases: Array
    predicted: Array | None = None
    on_trust: bool = False
    row: int | None = None

    def waiting_in(self, rows: list[Experiment], conditions: Array) -> Step:
        for e in rows:
            if (e.input == self.input).all() and not (abs(e.conditions - conditions) > 0).any():
                return replace(self, row=e.row)
        return self

    @property
    def guesses(self) -> list[float]:
        nothing = [math.nan] * len(self.worst_cases)
        return nothing if self.predicted is None else self.predicted.tolist()

    def document(self, plant: Plant) -> dict[str, Any]:
        (objective, change, guess), *limits = zip(
            plant.functions, self.worst_cases.tolist(), self.guesses, strict=True
        )
        return {
            "status": self.status,
            "verdict": self.verdict,
            "on_trust": self.on_trust,
            "input": dict(zip((u.name for u in plant.inputs), self.input.tolist(), strict=True)),
            "objective": {
                "name": objective.output.name,
                "worst_change": change,
                "predicted": guess,
            },
            "constraints": [
                {"name": f.output.name, "side": f.side, "limit": f.limit}
                | {"worst_case": worst, "predicted": mean}
                for f, worst, mean in limits
            ],
        }


def step_of(plant: Plant, found: Suggestion, contradicted: bool, pooled: list[str]) -> Step:
    """Return an optimizer's suggestion in the user's terms."""
    worst, on_trust = np.append(found.change, found.worst_case), found.on_trust
    if on_trust and plant.learns and found.status != "start":  # a zero there stands for "no bound"
        worst[1:] = np.where(worst[1:] == 0, np.nan, worst[1:])
        worst[0] = np.nan if worst[0] else 0.0
    status = CONTRADICTED if contradicted and found.status != "retreat" else found.status
    words = verdict(plant, found.status, on_trust, contradicted, pooled)
    guess = plant.quantities(found.predicted)
    return Step(found.input, status, words, plant.quantities(worst), guess, on_trust)


def outwards(function: Function, value: float) -> str:
    """Round a worst case to the worse side, with enough digits to tell it from its limit."""
    if not math.isfinite(value):
        return "unknown"
    rounding = ROUND_CEILING if function.sign > 0 else ROUND_FLOOR
    for digits in range(5, 18):
        shown = float(Context(digits, rounding).plus(Decimal(repr(float(value)))))
        if abs(shown - value) <= 0.1 * abs(function.limit - value):
            break
    return shortest(shown)


def roughly(value: float) -> str:
    return shortest(float(f"{value:.5g}")) if math.isfinite(value) else "unknown"


def input_table(
    plant: Plant, step: Step, here: Array, target: Array | None, conditions: Array
) -> list[list[str]]:
    """Return a header, then a row for each input and condition: what was asked, and allowed."""
    rows = [["input", "unit", "asked for", "set to", "operating point"]]
    aim = np.full(len(here), np.nan) if target is None else target
    for u, asked, new, old in zip(plant.inputs, aim, step.input, here, strict=True):
        rows.append([u.name, u.unit, roughly(asked), shortest(new), shortest(old)])
    for c, value in zip(plant.conditions, conditions, strict=True):
        rows.append([f"{c.name} (as read)", c.unit, "", shortest(value), ""])
    rows += [[c.name, "", "", words[0], ""] for c, words in plant.sheet.only.items()]
    return rows if target is not None else [[*row[:2], *row[3:]] for row in rows]


def limit_table(plant: Plant, step: Step) -> list[list[str]]:
    """Return a header, then a row for each limit; nothing where nothing is known of them."""
    last = "estimated worst case" if plant.learns else "worst case"
    rows = [["constraint", "unit", "limit", "expected", last]]
    _, *limits = zip(plant.functions, step.guesses, step.worst_cases, strict=True)
    for f, guess, worst in limits:
        limit = f"{f.side} {shortest(f.limit)}"
        rows.append([f.output.name, f.output.unit, limit, roughly(guess), outwards(f, worst)])
    return rows if rows[1:] and step.status != "start" else []


def outlook(plant: Plant, step: Step) -> list[str]:
    """Return what is expected of the objective, in a sentence or two."""
    f, change, guess = plant.functions[0], step.worst_cases[0], step.guesses[0]
    name, unit, lines = f.output.name, f" {f.output.unit}".rstrip(), []
    if step.status != "start" and math.isfinite(guess):
        lines.append(f"Expect {name} near {roughly(guess)}{unit}.")
    if step.status != "start" and math.isfinite(change):
        amount = f"{'+' * bool(change > 0)}{outwards(f, change)}{unit}"
        lines.append(f"At worst{', by the estimate' * plant.learns}, {name} changes by {amount}.")
    return lines
