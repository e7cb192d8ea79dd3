"""The top of a campaign's report, for a reader who reads nothing else."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

from ...pages import Markup, tag
from ..advising.advice import Advice
from ..advising.digits import roughly, with_unit
from ..advising.summary import Breach, Summary
from ..advising.verdicts import ASSURANCES
from ..describing.plant import Plant
from ..reading.cells import shortest
from ..reading.experiments import Sheet
from ..text import in_rows
from .tables import table


def sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def title_of(plant: Plant) -> str:
    aim = plant.functions[0]
    goal = f"{'highest' if aim.sign < 0 else 'lowest'} {aim.output.name}"
    if aim.match is not None:
        goal = with_unit(f"{aim.output.name} at {shortest(aim.match)}", aim.output.unit)
    return f"{plant.name or plant.path.name}: {goal}"


def heading(sheet: Sheet) -> list[Markup]:
    today, count = date.today(), sum(not e.pending for e in sheet.experiments)
    source = f"{count:,} {'experiment' if count == 1 else 'experiments'} in {sheet.path.name}"
    words = f"Report of {today.day} {today:%B %Y}, from {source}"
    return [tag("h1", tag("bdi", title_of(sheet.plant))), tag("p", words, kind="quiet")]


def overview(advice: Advice, remark: str) -> Markup:
    """Return where to run now, what that gains, what is left, and how the limits stand."""
    plant, summary, assurance = advice.plant, advice.summary, advice.assurance
    parts = [tag("p", line, kind="alert") for line in advice.warnings]
    parts.append(_cards(summary))
    if advice.held_back:
        parts.append(tag("p", advice.held_back.text))
    parts.append(tag("h2", "Where to run now" if summary.safe else "The operating point"))
    if not summary.safe:
        parts.append(tag("p", sentence(summary.best.verdict), kind="bad"))
    if plant.conditions:
        parts.append(tag("p", f"All this is for {summary.under}{remark}."))
    parts.append(tag("div", _settings(summary), *_margins(summary), kind="pair"))
    parts += _breaches([*summary.breaches, *(summary.excursions or [])])
    badge = tag("span", f"assurance: {assurance}", kind="estimated" if plant.learns else assurance)
    parts.append(tag("p", badge, f" {sentence(ASSURANCES[assurance])}", kind="assurance"))
    return tag("section", *parts, id="overview")


def refused(reason: str, breaches: Sequence[Breach | str]) -> Markup:
    parts = tag("h2", "Where to run now"), tag("p", reason, kind="alert")
    return tag("section", *parts, *_breaches(breaches), id="overview")


def _card(label: str, figure: str, words: str, kind: str = "") -> Markup:
    return tag("div", label, tag("b", figure), tag("small", words), kind=kind)


def _cards(summary: Summary) -> Markup:
    plant, (figure, doubt) = summary.plant, summary.gained()
    if doubt:
        doubt = f"in {plant.outputs[0].name}: {doubt}"
    if doubt and plant.conditions:
        doubt += ", at equal conditions"
    over = summary.gain.over if summary.gain else "the start"
    left = summary.left()
    cards = [
        _card(f"Gain over {over}", figure, doubt),
        _card("Left to gain", left, "" if left == "not known" else summary.left_is),
    ]
    if plant.functions[1:]:
        cards.append(_broken(summary))
    return tag("div", *cards, kind="cards")


def _broken(summary: Summary) -> Markup:
    breaches, sampled = summary.breaches, summary.excursions is not None
    every = {row for breach in breaches for row in breach.rows}
    plain = {row for breach in breaches for row in breach.unexcused}
    label = f"{'Settled averages' if sampled else 'Runs that read'} past a limit"
    if not every:
        return _card(
            label, "none", "but single samples are: see below" if summary.excursions else ""
        )
    words = in_rows(list(every))
    if plain != every:
        why = " or ".join({x: None for breach in breaches for x in breach.excuses})
        words = f"{len(every - plain):,} of them {why}" if plain else why
    return _card(label, f"{len(every):,}", words, "bad" if plain else "")


def _settings(summary: Summary) -> Markup:
    plant, best = summary.plant, summary.best
    rows = [["input", "set to", "start"]]
    for u, value in zip(plant.inputs, best.input, strict=True):
        rows.append([u.label, shortest(value), "" if u.start is None else shortest(u.start)])
    y, expected = plant.outputs[0], roughly(best.guesses[0], best.errors[0])
    shown = table([row[: 2 if plant.start is None else 3] for row in rows], labels=1)
    if expected == "unknown":
        return shown
    return tag("div", shown, tag("p", f"Expect {y.name} near {with_unit(expected, y.unit)} there."))


def _margins(summary: Summary) -> list[Markup]:
    plant, best = summary.plant, summary.best
    if best.status != "best" or not plant.functions[1:]:
        return []
    rows, bad = [["constraint", "limit", "expected", "margin", "at least"]], []
    for f, likely, least in summary.margins():
        j = plant.functions.index(f)
        expected = roughly(best.guesses[j], best.errors[j])
        rows.append([f.output.label, f"{f.side} {shortest(f.limit)}", expected, likely, least])
        bad.append([not f.sign * (best.worst_cases[j] - f.limit) <= 0] * len(rows[0]))
    return [table(rows, bad, labels=1)]


def _breaches(breaches: Sequence[Breach | str]) -> list[Markup]:
    if not breaches:
        return []
    return [
        tag("h3", "Readings past a limit"),
        tag("ul", *(tag("li", x) for x in breaches)),
    ]
