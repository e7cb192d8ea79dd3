"""What the user should know beside a suggestion."""

from __future__ import annotations

from ...shields.checks.learned.votes import FRESH
from ...shields.core.suggestion import OPEN, OUTVOTED, SUSPICIONS
from ..reading.experiments import Sheet
from ..reading.labels import counted
from ..text import in_rows, listed
from .digits import outwards
from .replay import Replay, tells
from .start import Standing
from .steps import Step
from .summary import Summary
from .verdicts import its_limit

SHOWN = 3  # contradictions that are spelt out


def notes(
    sheet: Sheet, run: Replay, start: Standing, steps: list[Step], summary: Summary
) -> tuple[list[str], list[str]]:
    """Return the notes, and the warnings."""
    said = [*sheet.plant.notes, *sheet.notes, *sheet.actions()]
    said += [breach.note for breach in summary.breaches]
    said += [f"{x} The advice is about settled averages only." for x in summary.excursions or []]
    settled, urgent = _suspects(run)
    said += [*_unread_limits(sheet), *_waiting(sheet, steps), *settled]
    if start.doubt:
        here = summary.best.input
        rows = [e.row for e in sheet.history if tells(e) and (e.input == here).all()]
        moved = rows and not sheet.plant.is_start(here)
        way = f"goes on from {in_rows(rows[-1:])}" if moved else "rests on the readings alone"
        said.append(f"The start is in doubt: {start.doubt}. So the search {way}.")
    last = next((e.row for e in reversed(sheet.history) if tells(e)), 0)
    if earlier := [row for row, _ in run.surprises if row != last]:
        said.append(f"The model did not foresee {in_rows(earlier)}, and grew more wary.")
    warnings = [*_unsafe_here(summary), *sheet.warnings] + [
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
    warnings += urgent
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


def _suspects(run: Replay) -> tuple[list[str], list[str]]:
    """Name the readings that are doubted: first those that are settled, and then the others."""
    groups: dict[tuple[str, str], list[int]] = {}
    for x in run.suspects:
        groups.setdefault((x.output.name, x.why), []).append(x.row)
    recent = {e.row for e in run.told[-FRESH:]}
    settled: list[str] = []
    urgent: list[str] = []
    for (name, why), rows in groups.items():
        words = f"The reading of {name} in {in_rows(rows)} {SUSPICIONS[why]}."
        if why == OPEN:
            words += " If it is a slip, correct it, or write n/a in its place."
        pressing = why != OUTVOTED and not recent.isdisjoint(rows)
        (urgent if pressing else settled).append(words)
    return settled, urgent


def _unsafe_here(summary: Summary) -> list[str]:
    """Warn if the operating point, where the user may leave the plant, is likely past a limit."""
    best = summary.best
    return [
        f"The operating point probably breaks a limit, so do not stay there: {f.output.name} is "
        f"expected at {outwards(guess, f.sign, error, f.limit)}, against {its_limit(f)}."
        for f, guess, error in zip(
            summary.plant.functions[1:], best.guesses[1:], best.errors[1:], strict=True
        )
        if f.sign * (guess - f.limit) > 0
    ]


def _unread_limits(sheet: Sheet) -> list[str]:
    """Name the limits without a reading."""
    plant, said = sheet.plant, []
    measured = sheet.measured
    for j, y in enumerate(plant.outputs[1:], 1):
        if not sheet.has_column(y) or (measured.any() and not measured[j]):
            words = f"{y.name} has no reading yet. Measure it at the start, or at any other input "
            words += "that you know to be safe."
            if not sheet.has_column(y):
                words += f" Add a column named {y.heading!r}"
                spare = f', or choose among {listed(sheet.unused)} with column = "…"'
                words += f"{spare if sheet.unused else ''}."
            said.append(words)
    return said


def _waiting(sheet: Sheet, steps: list[Step]) -> list[str]:
    said, drifts = [], sheet.plant.drifts
    again = [step.row for step in steps if step.row is not None]
    if again and not sheet.trend:
        said.append(
            f"This already waits for its results in {in_rows(again)}. If it has run and they are "
            "late, write `late` there to get the next."
        )
    if rows := [e.row for e in sheet.experiments if e.pending and e.row not in again]:
        counts = " Each counts as a step of drift, whether or not it ran." if drifts else ""
        said.append(f"Results are awaited in {in_rows(rows)}; nothing here rests on them.{counts}")
    if drifts and (rows := [e.row for e in sheet.history if e.left_out or e.lost]):
        said.append(f"A step of drift is counted for {in_rows(rows)}, all the same.")
    last = sheet.history[-1] if sheet.history else None
    if last and last.left_out and sheet.plant.stepwise:
        said.append(f"max_step may not hold from row {last.row}, which was left out.")
    return said
