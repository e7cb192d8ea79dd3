"""What the user should know beside a suggestion."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ..reading.experiments import Sheet
from ..reading.labels import counted
from ..text import in_rows, listed
from .replay import Replay, tells
from .start import Standing
from .steps import Step, outwards
from .verdicts import its_limit

SHOWN = 3  # contradictions that are spelt out


def notes(
    sheet: Sheet, run: Replay, start: Standing, steps: list[Step], conditions: Array
) -> tuple[list[str], list[str]]:
    """Return the notes, and the warnings."""
    said = [*sheet.plant.notes, *sheet.notes, *sheet.actions(), *_limits(sheet)]
    said += _waiting(sheet, steps)
    if start.doubt:
        here = run.optimizer.operating_point
        rows = [e.row for e in sheet.history if tells(e) and (e.input == here).all()]
        moved = rows and not sheet.plant.is_start(here)
        way = f"goes on from {in_rows(rows[-1:])}" if moved else "rests on the readings alone"
        said.append(f"The start is in doubt: {start.doubt}. So the search {way}.")
    last = next((e.row for e in reversed(sheet.history) if tells(e)), 0)
    if earlier := [row for row, _ in run.surprises if row != last]:
        said.append(f"The model did not foresee {in_rows(earlier)}, and grew more wary.")
    warnings = _unsafe_here(sheet, run, conditions) + [
        f"The rows differ in {name}: {counted(counts)}. They were pooled as one plant, and the "
        f"suggestion does not say which to use. Under [sheet] in the plant file, choose with only."
        f'"{name}" = "{next(iter(counts))}", or write ignore = ["{name}"] if it does not matter.'
        for name, counts in sheet.pooled.items()
    ]
    warnings += [
        f"Row {row} is a surprise: {words}. The model is now more wary, and its steps are shorter."
        for row, words in run.surprises
        if row == last
    ]
    failures = [e.row for e in sheet.history if e.failed and sheet.plant.is_start(e.input)]
    if failures and steps[0].status == "start":
        warnings.append(
            f"The start failed in {in_rows(failures)}. If its input was the cause, give the plant "
            "file another start."
        )
    if found := run.contradictions:
        warnings += found[:SHOWN]
        warnings.append(
            f"No promise holds under wrong bounds ({len(found)} contradicted). Look for a mistyped "
            "result, or else widen slope, curvature, noise or drift."
        )
    return said, warnings


def _unsafe_here(sheet: Sheet, run: Replay, conditions: Array) -> list[str]:
    """Warn if the operating point, where the user may leave the plant, is likely past a limit."""
    here = run.optimizer.operating_point
    mean, _, high = run.optimizer.predict(here, conditions=conditions)[:, 0]
    return [
        f"The operating point probably breaks a limit, so do not stay there: {f.output.name} may "
        f"be {outwards(f, f.reading(high[j]))}, against {its_limit(f)}."
        for j, f in enumerate(sheet.plant.functions)
        if j and mean[j] > 0
    ]


def _limits(sheet: Sheet) -> list[str]:
    """Name the rows that read past a limit, left out or not, and the limits without a reading."""
    plant, said = sheet.plant, []
    shape = len(sheet.history), len(plant.outputs)
    readings = np.reshape([e.readings for e in sheet.history], shape)
    broken = plant.broken(readings, np.reshape([e.sides for e in sheet.history], shape))
    for f, past in zip(plant.functions, broken.T, strict=True):
        if rows := [sheet.history[k].row for k in np.flatnonzero(past)]:
            said.append(f"{f.output.name} reads past {its_limit(f)} in {in_rows(rows)}.")
    measured = sheet.measured
    for j, y in enumerate(plant.outputs[1:], 1):
        if not sheet.has_column(y) or (measured.any() and not measured[j]):
            words = f"{y.name} has no reading yet. Measure it at the start, or at any other input "
            words += "that you know to be safe."
            if not sheet.has_column(y):
                words += f" Add a column named {y.heading!r}"
                spare = f', or choose among {listed(sheet.unused)} with column = "…"'
                words += f"{spare * bool(sheet.unused)}."
            said.append(words)
    return said


def _waiting(sheet: Sheet, steps: list[Step]) -> list[str]:
    said, drifts = [], sheet.plant.drifts
    if again := [step.row for step in steps if step.row is not None]:
        said.append(
            f"This already waits for its results in {in_rows(again)}. If it has run and they are "
            "late, write `late` there to get the next."
        )
    if rows := [e.row for e in sheet.experiments if e.pending and e.row not in again]:
        counts = " Each counts as a step of drift, whether or not it ran." * drifts
        said.append(f"Results are awaited in {in_rows(rows)}; nothing here rests on them.{counts}")
    if drifts and (rows := [e.row for e in sheet.history if e.left_out or e.lost]):
        said.append(f"A step of drift is counted for {in_rows(rows)}, all the same.")
    last = sheet.history[-1] if sheet.history else None
    if last and last.left_out and sheet.plant.stepwise:
        said.append(f"max_step may not hold from row {last.row}, which was left out.")
    return said
