"""``scfo-gym init`` and ``scfo-gym suggest``: optimise a plant that is run by hand."""

from __future__ import annotations

import math
import shlex
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from pathlib import Path
from typing import Annotated

import typer

from scfo_gym.campaigns import Advice, Plant, Sheet, advise, read_plant, write_templates
from scfo_gym.campaigns.cells import shortest
from scfo_gym.campaigns.keys import hint
from scfo_gym.campaigns.plant import FAILED, Function
from scfo_gym.campaigns.text import folded

from .output import note, print_json, print_table, say

PlantFile = Annotated[Path, typer.Argument(help="The TOML file that describes the plant.")]
ExperimentsFile = Annotated[Path, typer.Argument(help="The CSV with a row for each experiment.")]
KINDS = {
    "start": "your start, which is safe on your word alone",
    "certified": "within every limit, and no worse than the operating point",
    "probe": "within every limit; it measures slopes, and may be worse than the operating point",
    "estimate": "within every limit, and likely but not certain to improve",
    "converged": "no further gain can be certified, so stay at the operating point",
    "held": "no step can be certified now, so measure the operating point again",
    "retreat": "a step back to where the limits are safer",
}


def init(
    plant: PlantFile = Path("plant.toml"), experiments: ExperimentsFile = Path("experiments.csv")
) -> None:
    """Write a commented plant file and an empty experiments file, whichever is missing."""
    for path in write_templates(plant, experiments):
        say(f"Wrote {path}")
    say(f"Next: {shlex.join(['scfo-gym', 'suggest', str(plant), str(experiments), '--append'])}")


def suggest(
    plant: PlantFile = Path("plant.toml"),
    experiments: ExperimentsFile = Path("experiments.csv"),
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="Head this way, as far as is safe. Repeat it, or list every input: 80,2.5.",
        ),
    ] = None,
    append: Annotated[
        bool, typer.Option("--append", help="Add the input to the CSV, as a row without results.")
    ] = False,
    digits: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=12,
            help="Move inputs without a resolution in steps near 10^-digits of their range.",
            show_default="6",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Print the next safe experiment for a real plant, with each constraint's worst case."""
    described = read_plant(plant)
    aim = _target(target, described) if target else None
    sheet = Sheet(experiments, described)
    advice = advise(sheet, aim, digits)
    appended = append and _append(sheet, advice)
    if as_json:
        print_json({**advice.document(), "appended": appended})
    else:
        _show(advice)
        if appended:
            say(f"Added it to {experiments}. Run it, fill in the results, and ask again.")
        for line in advice.notes:
            note(f"note: {line}")
    _warn(advice.contradictions)


def _target(items: list[str], plant: Plant) -> dict[str, float]:
    names = [u.name for u in plant.inputs]
    if len(items) == 1 and "=" not in items[0] and len(values := items[0].split(",")) == len(names):
        items = [f"{name}={value}" for name, value in zip(names, values, strict=True)]
    by_key, aim = {folded(name): name for name in names}, {}
    for item in items:
        name, _, value = item.rpartition("=")
        if not name:
            raise ValueError(
                f"--target takes NAME=VALUE, or one number each for {','.join(names)}; got {item!r}"
            )
        if folded(name) not in by_key:
            raise ValueError(f"--target: there is no input {name!r}; {hint(name, names)}")
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise ValueError(f"--target: {name} must be a number such as 2.5, got {value!r}")
        aim[by_key[folded(name)]] = number
    return aim


def _append(sheet: Sheet, advice: Advice) -> bool:
    """Add the suggestion, unless it is there already."""
    last = sheet.experiments[-1] if sheet.experiments else None
    if last is not None and last.pending and (last.input != advice.input).any():
        raise ValueError(
            f"{sheet.path}, row {last.row} waits for results at another input, so nothing was "
            f"added; fill it in, mark it {FAILED}, or remove it"
        )
    if any((waiting.input == advice.input).all() for waiting in advice.pending):
        return False
    sheet.append(advice.input)
    return True


def _show(advice: Advice) -> None:
    objective, *limits = advice.plant.functions
    change, *worst = advice.worst_cases
    kind = KINDS[advice.status]
    if advice.contradictions:
        kind = "NOT CERTIFIED, since the results contradict the plant file"
    say(f"Experiment {advice.experiments + 1} ({advice.status}): {kind}.", "bold")
    inputs = zip(advice.plant.inputs, advice.input, advice.operating_point, strict=True)
    say("")
    print_table(
        ["input", "unit", "set to", "operating point"],
        [(u.name, u.unit, shortest(new), shortest(old)) for u, new, old in inputs],
        labels=2,
    )
    if advice.status == "start":
        say("")
        return
    if limits:
        say("")
        print_table(
            ["constraint", "unit", "limit", "worst case"],
            [
                (f.output.name, f.output.unit, f"{f.side} {shortest(f.limit)}", _outwards(f, value))
                for f, value in zip(limits, worst, strict=True)
            ],
            labels=2,
        )
    say("")
    if math.isfinite(change):
        amount = f"{'+' * bool(change > 0)}{_outwards(objective, change)} {objective.output.unit}"
        say(f"At worst, {objective.output.name} changes by {amount.strip()}.")


def _outwards(function: Function, value: float) -> str:
    """Round a worst case to the worse side, with enough digits to tell it from its limit."""
    if not math.isfinite(value):
        return "unknown"
    rounding = ROUND_CEILING if function.sign > 0 else ROUND_FLOOR
    for digits in range(5, 18):
        shown = float(Context(digits, rounding).plus(Decimal(repr(float(value)))))
        if abs(shown - value) <= 0.1 * abs(function.limit - value):
            break
    return shortest(shown)


def _warn(contradictions: list[str]) -> None:
    for line in contradictions[:3]:
        note(f"warning: {line}", "yellow")
    if contradictions:
        note(
            f"warning: no promise holds under wrong bounds ({len(contradictions)} contradicted). "
            "Look for a mistyped result, or else widen slope, curvature, noise or drift.",
            "yellow",
        )
