"""``scfo-gym demo``: train on a model, then tune a noisy plant that differs from it."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from scfo_gym import SurpriseWarning

from .. import storage, tuning
from ..loading import load_problem
from . import results
from .options import AsJson, Csv, Plot, Seed
from .output import note, print_json, say
from .train import learn, print_training

PLANT, HORIZON, RUNS = "GasField", 80, 8
STEPS = tuning.STEPS["ppo"]


def demo(
    out: Annotated[Path, typer.Option(help="The folder for the picture and agent.")] = Path("out"),
    steps: Annotated[int, typer.Option(min=1, help="The experiments to train on.")] = STEPS,
    seed: Seed = 0,
    as_json: AsJson = False,
    plot: Plot = None,
    csv: Csv = None,
    runs: Annotated[int, typer.Option(min=1, help="The plants to tune afterwards.")] = RUNS,
    horizon: Annotated[int, typer.Option(min=1, help="The experiments on each.")] = HORIZON,
) -> None:
    """Train an agent on a model of twelve oil wells, then tune noisy plants that differ from it."""
    storage.require_rl()
    from ..pictures import draw_campaigns, save_figure

    plot, path = plot or out / "demo.png", out / "demo.zip"
    results.prepare(plot, csv, taken=[path])
    problem = load_problem(PLANT)
    note("1. Train on the model, behind the certified shield.")
    model = learn(PLANT, "ppo", steps, seed, observe="values")
    storage.save(model, path)
    note(f"Wrote {path}")

    note(f"2. Tune {runs} noisy plants that differ from the model, with no bounds.")
    real: dict[str, Any] = {"randomize": True, "start": "own", "noise": "usual"}
    real |= {"observe": "values", "horizon": horizon}
    entries: dict[str, results.Entry] = {
        "agent, no shield": (model, {**real, "shield": False}),
        "shield alone": ("none", {**real, "bounds": "learn"}),
        "shield with agent": (model, {**real, "bounds": "learn"}),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurpriseWarning)  # the summary counts them
        found = results.play(problem, entries, range(seed, seed + runs), csv)
    results.write(problem, found, None, csv)
    save_figure(draw_campaigns(problem, found), plot)
    note(f"Wrote {plot}")
    if as_json:
        about = {"plant": problem.name, "path": path, "plot": plot, "seed": seed}
        print_json({**about, "training": model.scfo["training"], **results.document(found)})
    else:
        results.print_summary(found)
        print_training(model)
        say("The learned shield's safety is a statistical estimate, and no certificate.")
