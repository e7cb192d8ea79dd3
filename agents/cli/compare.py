"""``scfo-gym compare``: plants × agents × methods × seeds, into tables and a report."""

from __future__ import annotations

import contextlib
import functools
import inspect
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from scfo_gym.shields.choice import METHODS

from ..compare import Comparison
from ..compare import compare as run_comparison
from ..compare.results import HEADER, row_of
from ..roster import BASELINES, NONE, is_baseline
from ..text import number
from .options import PLANT_HELP, AsJson, Horizon, with_environment
from .output import note, print_json, print_table, progress_bar, say, stdout_kept_clean

SHOWN = 10  # failures, warnings or left-out combinations in the terminal
Command = Callable[..., None]


def _without(*names: str) -> Callable[[Command], Command]:
    """Take away the shared flags that a comparison has no use for."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        kept = [x for x in signature.parameters.values() if x.name not in names]
        fewer = functools.wraps(command)(lambda **given: command(**given, **dict.fromkeys(names)))
        fewer.__signature__ = signature.replace(parameters=kept)  # type: ignore[attr-defined]
        return fewer

    return decorate


def _option(*flags: str, **settings: Any) -> Any:
    settings.setdefault("show_default", False)
    return typer.Option(*flags, **settings)


@_without("shield", "method", "learn", "violation_penalty")
@with_environment
def compare(
    plants: Annotated[list[str], typer.Argument(help=PLANT_HELP, show_default=False)],
    agents: Annotated[
        list[str] | None,
        _option(
            "--agent",
            help="A name from `scfo-gym list`, or a file that `train` saved, whose path may hold "
            "{plant} and {seed}. Repeat it for more.",
            show_default="random",
        ),
    ] = None,
    methods: Annotated[
        list[str] | None,
        _option(
            "--method",
            help=f"{', '.join(METHODS)}, or none for no shield. Repeat it, or use commas.",
            show_default="none,auto",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="How many runs of each combination.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    horizon: Horizon = 100,
    out: Annotated[
        Path, typer.Option(help="The folder for the results. Runs that it holds are reused.")
    ] = Path("comparison"),
    fresh: Annotated[bool, typer.Option("--fresh", help="Reuse no run.")] = False,
    workers: Annotated[
        int | None, _option(min=1, help="How many processes.", show_default="one a core")
    ] = None,
    scheduler: Annotated[
        str | None, _option(help="Send the runs to this Dask scheduler.", metavar="ADDRESS")
    ] = None,
    timeout: Annotated[
        float | None, _option(help="Fail a run that takes longer.", metavar="SECONDS")
    ] = None,
    as_json: AsJson = False,
    *,
    options: dict[str, Any],
) -> None:
    """Compare agents and methods over plants and seeds; write CSV tables and an HTML report."""
    counts: list[int] = []
    with stdout_kept_clean(), contextlib.ExitStack() as stack:
        bar: list[Callable[[int], None]] = []

        def report(done: int, total: int) -> None:
            if not counts:
                note(f"{total} runs" + (f", of which {done} are in {out} already" if done else ""))
                bar.append(stack.enter_context(progress_bar("runs", total)))
            counts[:] = done, total
            bar[0](done)

        named = [name for given in agents or ["random"] for name in _agents(given)]
        kinds = [name.strip() for given in methods or ["none,auto"] for name in given.split(",")]
        shielded = any(kind not in ("none", "unshielded") for kind in kinds)
        try:  # a trained agent is always shown beside no agent
            found = run_comparison(
                plants,
                named + [NONE] * (shielded and not all(map(is_baseline, named))),
                kinds,
                seeds,
                out=out,
                first_seed=seed,
                horizon=horizon,
                workers=workers,
                scheduler=scheduler,
                timeout=timeout,
                fresh=fresh,
                report=report,
                **options,
            )
        except KeyboardInterrupt:
            stack.close()
            if counts:
                again = "the same command" + (" without --fresh" if fresh else "")
                note("stopped after {} of {} runs; {} goes on from there".format(*counts, again))
            raise typer.Exit(130) from None
    _show(found, as_json)
    if found.failures():
        raise typer.Exit(1)


def _agents(given: str) -> list[str]:
    """Split a list of baselines; a path or ``fixed:0.3,0.2`` keeps its commas."""
    parts = [part.strip() for part in given.split(",")]
    return parts if parts[0] in BASELINES else [given]


def _show(found: Comparison, as_json: bool) -> None:
    remarks = {"skipped": found.skipped, "warnings": found.warnings(), "failures": found.failures()}
    page = found.folder / "report.html"
    if as_json:
        print_json({"report": page, "reused": found.reused, "summary": found.summary(), **remarks})
    else:
        for key, rows in itertools.groupby(found.summary(), lambda x: (x["plant"], x["bounds"])):
            among = list(rows)
            calls = any(row["calls"] is not None for row in among)
            cells = [[*row_of(row, calls), number(row["final_objective"])] for row in among]
            header = [*HEADER, *["calls"] * calls, "final objective"]
            print_table(header, cells, "{} ({} bounds)".format(*key), labels=2)
            say("")
        say(f"The report is {page}, beside summary.csv, runs.csv and steps.csv.")
    kinds = ("left out", ""), ("warning", "yellow"), ("failed", "red")
    for (word, style), lines in zip(kinds, remarks.values(), strict=True):
        for line in lines[:SHOWN]:
            note(f"{word}: {line}", style)
        if len(lines) > SHOWN:
            note(f"{word}: {len(lines) - SHOWN} more", style)
