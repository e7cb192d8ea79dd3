"""``scfo-gym train``: learn through the shield, and show what it gained."""

from __future__ import annotations

import ast
import re
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import storage, training, tuning
from ..loading import load_problem
from . import results
from .options import AsJson, Csv, Plant, Plot, Seed, with_environment
from .output import note, print_json, progress_bar, say, stdout_kept_clean

Steps = Annotated[
    int | None,
    typer.Option(
        min=1,
        help="The experiments to train on.",
        show_default=", ".join(f"{name} {count}" for name, count in tuning.STEPS.items())
        + "; fewer on a large simulator",
    ),
]


@with_environment
def train(
    plant: Plant,
    algorithm: Annotated[str, typer.Option(help=", ".join(storage.ALGORITHMS) + ".")] = "ppo",
    steps: Steps = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Where to save the agent.", show_default="out/PLANT-ALGORITHM.zip"),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint, or the saved agent.")
    ] = False,
    horizon: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="The experiments in a training episode.",
            show_default=f"{tuning.HORIZON}; {tuning.VALUES_HORIZON} from values alone; "
            f"{tuning.SHORT_HORIZON} with --observe values",
        ),
    ] = None,
    num_envs: Annotated[int | None, typer.Option(min=1, help="The plants in a batch.")] = None,
    pretrain: Annotated[
        bool | None,
        typer.Option(
            "--pretrain/--no-pretrain",
            help="First clone where the shield's own searches end.",
            show_default="where it can be done",
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A hyperparameter, such as gamma=0.9."),
    ] = None,
    runs: Annotated[
        int, typer.Option(min=0, help="Runs of 100 experiments that score the agent afterwards.")
    ] = 10,
    seed: Seed = 0,
    as_json: AsJson = False,
    plot: Plot = None,
    csv: Csv = None,
    *,
    options: dict[str, Any],
) -> None:
    """Train an agent through the shield, save it, and score it beside random steps and no agent."""
    algorithm, hyperparameters = algorithm.lower(), dict(map(_setting, settings or ()))
    storage.algorithm_class(algorithm)
    if not runs and (plot or csv):
        raise ValueError("--plot and --csv show the runs after training, so --runs cannot be 0")
    with stdout_kept_clean():
        problem = load_problem(plant)
        # Such an agent is meant for a real plant.
        if not problem.host and (problem.conditions or problem.bounds is None):
            options.setdefault("observe", "values")
        options = tuning.plant_defaults(problem, options)
        stem = re.sub(r"[^\w-]+", "-", problem.name).strip("-")[:80] or "plant"
        out = out or Path("out", f"{stem}-{algorithm}.zip")
        results.prepare(plot, csv, taken=[out])
        given = {"path": out, "resume": resume, "num_envs": num_envs, **options}
        given["pretrain"] = pretrain
        given |= {} if horizon is None else {"horizon": horizon}
        model = learn(plant, algorithm, steps, seed, hyperparameters=hyperparameters, **given)
        note(f"Wrote {out}")
        entries: dict[str, results.Entry] = {
            "random": ("random", options),
            algorithm: (model, options),
        }
        entries = results.beside_none(entries, options)
        found = results.play(problem, entries, range(seed, seed + runs), csv) if runs else {}
        results.write(problem, found, plot, csv)
    if as_json:
        about = {"plant": problem.name, "algorithm": algorithm, "path": out, "seed": seed}
        print_json({**about, "training": model.scfo["training"], **results.document(found)})
        return
    if found:
        results.print_summary(found)
    print_training(model)
    say(f"Next: {shlex.join(['scfo-gym', 'evaluate', str(out)])}")


def _setting(text: str) -> tuple[str, Any]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name.isidentifier() and value):
        raise ValueError(f"--set takes NAME=VALUE, such as gamma=0.9; got {text!r}")
    try:
        return name, ast.literal_eval({"true": "True", "false": "False"}.get(value, value))
    except (ValueError, SyntaxError):  # a word, as in ent_coef=auto
        return name, value


def learn(plant: str, algorithm: str, steps: int | None, seed: int, **options: Any) -> Any:
    """Train under a progress bar. After a signal, say how to go on, and exit as shells expect."""
    steps = steps or tuning.default_steps(algorithm, load_problem(plant))
    try:
        with progress_bar(f"Training {algorithm.upper()}", steps) as report:
            return training.train(plant, algorithm, steps, seed, report=report, **options)
    except training.Interrupted as stop:
        note(f"{stop}{'. Repeat the command with --resume to go on.' if stop.checkpoint else ''}")
        raise typer.Exit(128 + stop.signal) from None


def print_training(model: Any) -> None:
    totals = model.scfo["training"]
    exposures = f" A change of conditions broke a constraint {totals.get('exposures', 0):,} times."
    failures = f" The plant failed {totals['failures']} times." if totals["failures"] else ""
    calls = f" and {totals['calls']:,} calls of the simulator" if "calls" in totals else ""
    say(
        f"Training took {totals['experiments']:,} experiments{calls}, with "
        f"{totals['violations']:,} violations.{failures}{exposures * ('exposures' in totals)}"
    )
    if cloned := model.scfo.get("lessons"):
        say(f"{cloned:,} of them were the shield's own searches, whose ends the agent cloned.")
