"""One page that shows a campaign: where it stands, what is next, and what that rests on."""

from __future__ import annotations

from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...files import write_atomically
from ...pages import Markup, address, glossary, page, tag
from ...shields.optimizer import NoSafeInput
from ..advising.advice import Advice, Named, Target, advise
from ..advising.replay import tells
from ..advising.steps import input_table, limit_table, outlook
from ..advising.summary import breaches
from ..advising.verdicts import its_limit
from ..describing.plant import FAILED, Plant
from ..describing.quantities import limits_of
from ..reading.cells import shortest
from ..reading.experiments import Experiment, Sheet
from ..text import in_rows, listed
from . import charts
from .overview import heading, overview, refused, sentence, title_of
from .tables import table
from .trend import trend_section

SHOWN = 300  # the last experiments, whose predictions are drawn and whose rows are listed
AGAINST = 0.02  # of an input's range: a limit that is nearer than this is named as close
_SIDES = {-1: "≤ ", 0: "", 1: "≥ "}


class Written(NamedTuple):
    """What the top of a report says, in a few lines, and what it warns of."""

    lines: list[str]
    warnings: list[str]


def write_report(
    path: Path,
    sheet: Sheet,
    target: Target | None = None,
    digits: int | None = None,
    *,
    conditions: Named | None = None,
    **asked: Any,
) -> Written:
    """Write the page, with the suggestions that :func:`advise` gives for the same arguments.

    If no input is safe, the page says so. Without ``conditions``, it takes the last that were read.
    """
    if path.suffix.lower() not in (".html", ".htm"):  # which also keeps the user's own files safe
        raise ValueError(f"the report is a web page, so its name must end in .html; got {path}")
    plant, rows = sheet.plant, [e for e in sheet.experiments if not e.pending]
    remark, advice = "", None
    known = [e for e in sheet.experiments if not np.isnan(e.conditions).any()]
    if plant.conditions and conditions is None and known:
        conditions = np.clip(known[-1].conditions, *limits_of(plant.conditions))
        remark = f", as last read in row {known[-1].row}"
    try:
        advice = advise(sheet, target, digits, conditions=conditions, foresee=SHOWN, **asked)
        said = Written(advice.summary.lines(), advice.warnings)
        top = [overview(advice, remark), _next(advice)]
    except NoSafeInput as error:
        said = Written([], [sentence(str(error))])
        samples = sheet.trend.excursions if sheet.trend else []
        top = [refused(said.warnings[0], [*breaches(sheet, None), *samples])]
    body = [
        *heading(sheet),
        *top,
        *trend_section(sheet),
        _results(sheet.plant, rows, advice),
        *([_model(rows, advice)] if advice and any(map(tells, rows)) else []),
        _path(sheet.plant, rows, advice),
        _sheet(sheet, rows, advice),
        _reading(sheet.plant, len(rows)),
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, page(title_of(plant), body))
    return said


def _section(title: str, *parts: Markup) -> Markup:
    return tag("section", tag("h2", title), *parts)


def _figures(legend: dict[str, tuple[str, str]], pictures: list[tuple[str, str]]) -> list[Markup]:
    keys = (
        tag("li", tag("span", sign, style=f"color:{colour}", aria_hidden="true"), f" {words}")
        for words, (sign, colour) in legend.items()
    )
    figures = (
        tag(
            "figure",
            tag("figcaption", tag("b", tag("bdi", name))),
            tag("img", src=address(svg), alt=name),
        )
        for name, svg in pictures
    )
    return [tag("ul", *keys, kind="legend"), tag("div", *figures, kind="figures")]


def _past(plant: Plant, e: Experiment) -> list[bool]:
    """Say for each output whether it reads past a limit."""
    past = [f.output for f in compress(plant.functions, plant.broken(e.readings, e.sides))]
    return [y in past for y in plant.outputs]


def _next(advice: Advice) -> Markup:
    plant, parts = advice.plant, []
    if advice.hold:
        parts.append(tag("p", f"Held as asked: {listed(list(advice.hold))}.", kind="quiet"))
    for step in advice.steps:
        inputs = input_table(plant, step, advice.operating_point, advice.target, advice.conditions)
        tables = (table(rows) for rows in (inputs, limit_table(plant, step)) if rows)
        parts.append(tag("h3", f"{step.status.capitalize()}: {step.verdict}."))
        parts += [tag("p", " ".join(outlook(plant, step))), tag("div", *tables, kind="pair")]
    if advice.status != "start" and (pressed := _pressed(advice)):
        parts.append(tag("p", f"At the operating point, {'; '.join(pressed)}."))
    return _section("Next experiments" if advice.steps[1:] else "Next experiment", *parts)


def _pressed(advice: Advice) -> list[str]:
    """Name the limits that the operating point stands against."""
    plant, here = advice.plant, advice.operating_point
    pressed = [
        f"{u.name} is close to its {side} limit, {shortest(limit)}"
        for u, x in zip(plant.inputs, plant.space.to_unit(here), strict=True)
        for side, limit, end in (("lower", u.lower, 0), ("upper", u.upper, 1))
        if abs(x - end) <= AGAINST and u.upper > u.lower
    ]
    assert advice.run is not None
    nudges = AGAINST * np.eye(len(here))
    points = plant.space.from_unit(plant.space.to_unit(here) + np.vstack([nudges, -nudges]))
    means = advice.run.optimizer.predict(points, conditions=advice.conditions)[0]
    near = zip(plant.functions[1:], (means[:, 1:] > 0).any(axis=0), strict=True)
    return pressed + [f"{f.output.name} is close to {its_limit(f)}" for f, close in near if close]


def _results(plant: Plant, rows: list[Experiment], advice: Advice | None) -> Markup:
    legend = {"reading": ("●", charts.READ), "predicted beforehand": ("▮", charts.FORESEEN)}
    legend |= {"next, and its worst case": ("◆", charts.NEXT)}
    if plant.functions[1:]:
        legend |= {"past a limit": ("■", charts.UNSAFE)}
    if any(e.sides.any() for e in rows):
        legend |= {"at most, at least": ("▼▲", charts.READ)}
    if any(e.failed for e in rows):
        legend |= {FAILED: ("✕", charts.PAST)}
    pictures = []
    for k, y in enumerate(plant.outputs):
        limits = [f"{f.side} {shortest(f.limit)}" for f in plant.functions[1:] if f.output is y]
        name = f"{y.name}: {', '.join(limits) or 'the objective'}"
        pictures.append((name, charts.results(plant, rows, k, advice)))
    return _section("Results", *_figures(legend, pictures))


def _model(rows: list[Experiment], advice: Advice) -> Markup:
    plant = advice.plant
    legend = {"experiment": ("●", charts.READ), "operating point": ("○", "#000")}
    legend |= {"next": ("◆", charts.NEXT), "best guess in the slice": ("★", charts.BEST)}
    if plant.functions[1:]:
        safe = "estimated to be within every limit" if plant.learns else "within every limit"
        legend |= {safe: ("■", charts.SAFE), "not known": ("■", "#d9d9d9")}
        legend |= {"expected past a limit": ("■", charts.UNSAFE)}
    pictures = [
        (" and ".join(plant.inputs[i].name for i in shown), charts.landscape(rows, shown, advice))
        for shown in charts.slices(plant, rows)
    ]
    words = f"Grey lines show the expected {plant.outputs[0].label}. Far from the experiments it "
    words += "is a guess, and so is the star: do not run it untested."
    if len(plant.inputs) > 2:
        through = "the first suggestion" if advice.steps[1:] else "the next experiment"
        words += f" Each picture is a slice through {through}. The other experiments and the "
        words += "operating point are drawn onto it, and mostly do not lie in it: the colour "
        words += "behind them says nothing of their safety."
    if advice.contradictions:
        words += " The results contradict the plant file, so no region here is to be relied on."
    return _section(
        "What the model holds", tag("p", words, kind="quiet"), *_figures(legend, pictures)
    )


def _path(plant: Plant, rows: list[Experiment], advice: Advice | None) -> Markup:
    legend = {"applied": ("●", charts.READ), "next": ("◆", charts.NEXT), "limits": ("┄", "#555")}
    columns = enumerate([*plant.inputs, *plant.conditions])
    pictures = [(u.name, charts.settings(plant, rows, i, advice)) for i, u in columns]
    return _section("Path", *_figures(legend, pictures))


def _sheet(sheet: Sheet, rows: list[Experiment], advice: Advice | None) -> Markup:
    plant, said = sheet.plant, [*sheet.notes, *sheet.actions()]
    if advice:
        above = [*(x.note for x in advice.summary.breaches), *(advice.summary.excursions or [])]
        above += [advice.held_back.text] if advice.held_back else []
        said = [x for x in advice.notes if not x.startswith(tuple(above))]
        said += [f"A surprise in {words}." for words in advice.surprises[-10:]]
    if sheet.unused:
        said.append(f"Columns that are not used: {listed(sheet.unused, 30)}.")
    parts = [tag("ul", *(tag("li", line) for line in said))] if said else []
    cells, bad = [["row", *(column.label for column in plant.columns), ""]], []
    for e in rows[-SHOWN:]:
        settings = [*map(shortest, e.input), *map(shortest, e.conditions)]
        results = zip(e.readings, e.sides, strict=True)
        read = ["" if np.isnan(x) else _SIDES[int(side)] + shortest(x) for x, side in results]
        fate = FAILED if e.failed else "lost" if e.lost else ""
        cells.append([str(e.row), *settings, *read, fate])
        bad.append([False] * (1 + len(settings)) + _past(plant, e) + [e.failed])
    if rows:
        which = "The last" if len(rows) > SHOWN else "The"
        summary = f"{which} {len(bad)} experiments used, oldest first"
        parts.append(tag("details", tag("summary", summary), table(cells, bad, labels=1)))
    if unusual := [(x, found) for x, found in sheet.handled.items() if "more" in in_rows(found)]:
        items = (tag("li", f"{x}: rows {', '.join(map(str, found))}.") for x, found in unusual)
        parts.append(tag("details", tag("summary", "The long lists in full"), tag("ul", *items)))
    return _section("The sheet", *(parts or [tag("p", "It has no experiments yet.")]))


def _reading(plant: Plant, count: int) -> Markup:
    band = "the most and the least that the plant file's ranges allowed"
    if plant.learns:
        band = "the model's estimate of how far off that could be"
    drawn = f" Only the last {SHOWN} are drawn." if count > SHOWN else ""
    known = "estimated" if plant.learns else "known"
    return glossary(
        {
            "Operating point": f"Where to run now: the best input that is {known} to be within "
            "every limit. It is never a probe.",
            "Gain": "How much better the objective is expected to be there than at the start, "
            "under the same conditions, with the least and the most that this may be.",
            "Margin": "How far the true value there is expected to stay from its limit, and how "
            "far at least. A reading adds its own noise.",
            "Predicted": "Before each experiment, the true value that was expected there (a dash), "
            f"and {band} (a bar). A reading adds its own noise.{drawn}",
            "Worst case": "The end of that bar which is nearest to the limit. An input is "
            "suggested only if this is within every limit or its leeway, or if its verdict says "
            "that it is taken on trust.",
        }
    )
