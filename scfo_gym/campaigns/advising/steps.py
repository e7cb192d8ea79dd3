"""One suggested experiment, in the quantities that are measured."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...shields.optimizer import Suggestion
from ..describing.plant import Plant
from ..reading.cells import shortest
from ..reading.experiments import Experiment
from .digits import outwards, roughly, with_unit
from .verdicts import CONTRADICTED, verdict


@dataclass(frozen=True, eq=False)
class Step:
    """A suggestion.

    Attributes:
        worst_cases: As :class:`Advice` has them; NaN where nothing bounds one.
        predicted: A best guess of each function's quantity, if there is one.
        on_trust: Whether its safety rests on the start being safe, or on the step being short.
        row: The sheet's row in which it already waits for its results.
        errors: The size of each function's noise, which sets the digits that are shown.
    """

    input: Array
    status: str
    verdict: str
    worst_cases: Array
    predicted: Array | None = None
    on_trust: bool = False
    row: int | None = None
    errors: list[float] = field(default_factory=list)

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
                {"name": f.output.name, "side": f.side, "limit": f.limit, "leeway": f.leeway}
                | {"worst_case": worst, "predicted": mean}
                for f, worst, mean in limits
            ],
        }


def step_of(
    plant: Plant,
    found: Suggestion,
    contradicted: bool,
    pooled: list[str],
    checks: int | None = None,
) -> Step:
    """Return an optimizer's suggestion in the user's terms. It may repeat the row ``checks``."""
    worst, on_trust = np.append(found.change, found.worst_case), found.on_trust
    if on_trust and found.status != "start":  # a zero there stands for "no bound"
        if plant.learns or found.status == "best":
            worst[1:] = np.where(worst[1:] == 0, np.nan, worst[1:])
        if plant.learns and worst[0]:
            worst[0] = np.nan
    status = CONTRADICTED if contradicted and found.status != "retreat" else found.status
    words = verdict(plant, found.status, on_trust, contradicted, pooled, checks)
    guess = plant.quantities(found.predicted)
    if on_trust and plant.learns and found.status in ("probe", "estimate") and checks is None:
        guess[np.isnan(worst)] = np.nan  # a model that has no bound there has no guess either
    # Where the noise is not stated, the band shows how many digits mean something.
    errors = [
        (high - low) / 6 if f.output.estimated else f.output.error(x)
        for f, x, low, high in zip(plant.functions, guess, *found.band, strict=True)
    ]
    errors = np.nan_to_num(errors, posinf=0.0).tolist()
    return Step(found.input, status, words, plant.quantities(worst), guess, on_trust, errors=errors)


def input_table(
    plant: Plant, step: Step, here: Array, target: Array | None, conditions: Array
) -> list[list[str]]:
    """Return a header, then a row for each input and condition: what was asked, and allowed."""
    rows = [["input", "unit", "asked for", "set to", "operating point"]]
    aim = np.full(len(here), np.nan) if target is None else target
    for u, asked, new, old in zip(plant.inputs, aim, step.input, here, strict=True):
        rough = shortest(float(f"{asked:.5g}"))
        rows.append([u.name, u.unit, rough, shortest(new), shortest(old)])
    for c, value in zip(plant.conditions, conditions, strict=True):
        rows.append([f"{c.name} (as read)", c.unit, "", shortest(value), ""])
    rows += [[c.name, "", "", words[0], ""] for c, words in plant.sheet.only.items()]
    return rows if target is not None else [[*row[:2], *row[3:]] for row in rows]


def limit_table(plant: Plant, step: Step) -> list[list[str]]:
    """Return a header, then a row for each limit; nothing where nothing is known of them."""
    last = "estimated worst case" if plant.learns else "worst case"
    rows = [["constraint", "unit", "limit", "expected", last]]
    _, *limits = zip(plant.functions, step.guesses, step.worst_cases, step.errors, strict=True)
    for f, guess, worst, error in limits:
        limit, mark = f"{f.side} {shortest(f.limit)}", f.limit
        if f.leeway and step.status != "best":
            limit += f", leeway {shortest(f.leeway)}"
            mark = f.reading(f.leeway) if f.sign * (worst - mark) > 0 else mark
        numbers = roughly(guess, error), outwards(worst, f.sign, error, mark)
        rows.append([f.output.name, f.output.unit, limit, *numbers])
    return rows if rows[1:] and step.status != "start" else []


def outlook(plant: Plant, step: Step) -> list[str]:
    """Return what is expected of the objective, in a sentence or two."""
    f, change, guess, error = (
        plant.functions[0],
        step.worst_cases[0],
        step.guesses[0],
        step.errors[0],
    )
    name, unit, lines = f.output.name, f.output.unit, []
    if step.status == "start":
        return []
    if math.isfinite(guess):
        lines.append(f"Expect {name} near {with_unit(roughly(guess, error), unit)}.")
    if math.isfinite(change) and change:  # it is zero where the input stays, which says nothing
        amount = with_unit(f"{'+' if change > 0 else ''}{outwards(change, f.sign, error)}", unit)
        what = name if f.match is None else f"its distance from {shortest(f.match)}"
        how = "At worst, by the estimate" if plant.learns else "At worst"
        lines.append(f"{how}, {what} changes by {amount}.")
    return lines
