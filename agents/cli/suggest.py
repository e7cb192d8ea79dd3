"""``scfo-gym init``, ``suggest`` and ``report``: optimise a plant that is run by hand."""

from __future__ import annotations

import math
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from scfo_gym.campaigns import Advice, Sheet, advise, read_plant, write_draft, write_templates
from scfo_gym.campaigns.advising.advice import MAX_COUNT, Target
from scfo_gym.campaigns.advising.steps import input_table, limit_table, outlook
from scfo_gym.campaigns.advising.verdicts import ASSURANCES
from scfo_gym.campaigns.describing.plant import FAILED
from scfo_gym.campaigns.describing.quantities import Column
from scfo_gym.campaigns.reading.tables import Untouched

from ..advisor import Advisor
from .options import AsJson
from .output import note, print_json, print_table, say

PLANT, EXPERIMENTS = Path("plant.toml"), Path("experiments.csv")
PlantFile = Annotated[Path, typer.Argument(help="The TOML file that describes the plant.")]
ExperimentsFile = Annotated[
    Path, typer.Argument(help="The CSV or .xlsx workbook with a row for each experiment.")
]
Tab = Annotated[str, typer.Option("--sheet", metavar="NAME", help="Which of a workbook's sheets.")]
Targets = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUE",
        help="Head this way, as far as is safe. Repeat it, or list every input: 80,2.5.",
    ),
]
Agent = Annotated[
    Path | None,
    typer.Option(help="Head where this agent asks: a file that `train --observe values` saved."),
]
Conditions = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="What a condition reads now. Repeat it for each."),
]
Hold = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="Keep an input at this value. Repeat it for each."),
]
Shared = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="With --count: an input that has one value throughout."),
]
Count = Annotated[
    int,
    typer.Option(min=1, max=MAX_COUNT, help="Suggest so many, each safe whatever the others give."),
]
Digits = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=12,
        help="Move inputs without a resolution in steps near 10^-digits of their range.",
        show_default="6",
    ),
]
Objective = Annotated[
    str, typer.Option(metavar="COLUMN", help="With --from: the objective, and its goal.")
]


def init(
    plant: PlantFile = PLANT,
    experiments: ExperimentsFile = EXPERIMENTS,
    learn: Annotated[
        bool, typer.Option("--learn", help="Write the short plant file, which needs no bounds.")
    ] = False,
    log: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="LOG", help="Draft the plant file from a log that you have."
        ),
    ] = None,
    sheet: Tab = "",
    maximize: Objective = "",
    minimize: Objective = "",
) -> None:
    """Write a plant file and an empty experiments file, or draft a plant file from a log."""
    if (maximize and minimize) or (log is None and (maximize or minimize or sheet)):
        raise ValueError("--sheet, and one of --maximize and --minimize, go with --from")
    readings = []
    if log is None:
        for path in write_templates(plant, experiments, learn):
            say(f"Wrote {path}")
        for condition in read_plant(plant).conditions:
            readings += ["--condition", f"{condition.name}=VALUE"]
    else:
        goal = "maximize" if maximize else "minimize" if minimize else ""
        write_draft(plant, log, sheet, maximize or minimize, goal)
        say(f"Wrote {plant}. Check each line marked CONFIRM, then delete the line `draft = true`.")
    words = ["scfo-gym", "suggest", str(plant), str(log or experiments), *readings, "--append"]
    say(f"Next: {shlex.join(words)}")


def suggest(
    plant: PlantFile = PLANT,
    experiments: ExperimentsFile = EXPERIMENTS,
    target: Targets = None,
    append: Annotated[
        bool, typer.Option("--append", help="Add the input to the file, as a row without results.")
    ] = False,
    digits: Digits = None,
    as_json: AsJson = False,
    count: Count = 1,
    condition: Conditions = None,
    sheet: Tab = "",
    agent: Agent = None,
    hold: Hold = None,
    shared: Shared = None,
) -> None:
    """Print the next safe experiment for a real plant, with each constraint's worst case."""
    log, aim, read = _question(plant, experiments, sheet, target, agent, condition)
    held = _numbers("--hold", hold, log.plant.inputs)
    advice = advise(log, aim, digits, count=count, conditions=read, hold=held, shared=shared or ())
    new = _to_append(log, advice) if append else []
    paste, obstacle = [], ""
    try:
        if new:
            log.append(new, advice.conditions)
    except Untouched as error:
        paste, obstacle = log.to_paste(new, advice.conditions), str(error)
    if as_json:
        print_json({**advice.document(), "appended": bool(new and not paste), "paste": paste})
    else:
        _show(advice, count)
        if new and not paste:
            it = "them" if new[1:] else "it"
            say(f"Added {it} to {experiments}. Run {it}, fill in the results, and ask again.")
        elif paste:
            say("Paste this below your last experiment, in column A:")
            print(*paste, sep="\n")  # with its tabs, which set off the cells
        for line in advice.notes:
            note(f"note: {line}")
    untouched = [f"{experiments} was left as it is, since {obstacle}."] if paste else []
    for line in [*advice.warnings, *untouched]:
        note(f"warning: {line}", "yellow")


def report(
    plant: PlantFile = PLANT,
    experiments: ExperimentsFile = EXPERIMENTS,
    out: Annotated[Path, typer.Option(help="The page to write.")] = Path("report.html"),
    target: Targets = None,
    digits: Digits = None,
    count: Count = 1,
    condition: Conditions = None,
    sheet: Tab = "",
    agent: Agent = None,
    hold: Hold = None,
    shared: Shared = None,
) -> None:
    """Write one HTML page of a campaign: where to run now, what that gains, and what is next."""
    from scfo_gym.campaigns.report import write_report  # `suggest` need not wait for Matplotlib

    log, aim, read = _question(plant, experiments, sheet, target, agent, condition)
    held = _numbers("--hold", hold, log.plant.inputs)
    page = write_report(
        out, log, aim, digits, count=count, conditions=read, hold=held, shared=shared or ()
    )
    for line in page.lines:
        say(line)
    for line in page.warnings:
        note(f"warning: {line}", "yellow")
    say(f"Wrote {out}")


def _question(
    plant: Path,
    experiments: Path,
    tab: str,
    target: list[str] | None,
    agent: Path | None,
    condition: list[str] | None,
) -> tuple[Sheet, Target | None, dict[str, float] | None]:
    """Return the sheet, the target and the conditions that a command's arguments name."""
    log = Sheet(experiments, read_plant(plant), tab)
    if agent and target:
        raise ValueError("--agent chooses the target; leave out it or --target")
    aim = Advisor(agent).for_sheet(log) if agent else _numbers("--target", target, log.plant.inputs)
    return log, aim, _numbers("--condition", condition, log.plant.conditions)


def _numbers(
    flag: str, items: list[str] | None, columns: Sequence[Column]
) -> dict[str, float] | None:
    """Read ``NAME=VALUE`` for some of ``columns``, or one list of numbers for all."""
    if not items:
        return None
    names, found = [column.name for column in columns], {}
    if len(items) == 1 and "=" not in items[0] and len(values := items[0].split(",")) == len(names):
        items = [f"{name}={value}" for name, value in zip(names, values, strict=True)]
    for item in items:
        name, _, value = item.rpartition("=")
        if not name:
            raise ValueError(
                f"{flag} takes NAME=VALUE, or one number each for {','.join(names)}; got {item!r}"
            )
        try:
            found[name] = float(value)
        except ValueError:
            found[name] = math.nan
        if not math.isfinite(found[name]):
            raise ValueError(f"{flag}: {name} must be a number such as 2.5, got {value!r}")
    return found


def _to_append(sheet: Sheet, advice: Advice) -> list[list[float]]:
    """Return the suggestions that do not wait in the sheet already."""
    sheet.require_appendable()
    last = sheet.experiments[-1] if sheet.experiments else None
    planned = any(step.row is not None for step in advice.steps)
    if last is not None and last.pending and not (last.late or planned):
        raise ValueError(
            f"{sheet.label}, row {last.row} waits for results at another input, so nothing was "
            f"added; fill it in, write `late` or `{FAILED}` in it, or remove it"
        )
    waiting = [e.input.tolist() for e in advice.pending if not e.late]
    new = (step.input.tolist() for step in advice.steps if step.row is None)
    return [u for u in new if u not in waiting]


def _show(advice: Advice, count: int) -> None:
    plant = advice.plant
    first = advice.experiments + len(advice.pending) + 1
    first -= sum(step.row is not None for step in advice.steps)
    for number, step in enumerate(advice.steps, first):
        say(f"Experiment {number} ({step.status}): {step.verdict}.", "bold")
        inputs = input_table(plant, step, advice.operating_point, advice.target, advice.conditions)
        for table in filter(None, (inputs, limit_table(plant, step))):
            say("")
            print_table(table[0], table[1:], labels=2)
        say("")
        for line in outlook(plant, step):
            say(line)
        if outlook(plant, step):
            say("")
    if len(advice.steps) < count:
        say(f"Only {len(advice.steps)} of {count} can be suggested until more results are in.")
    if advice.experiments:
        for line in advice.summary.lines():
            say(line)
    say(f"Assurance: {advice.assurance}; {ASSURANCES[advice.assurance]}.")
