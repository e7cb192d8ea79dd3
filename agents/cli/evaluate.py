"""``scfo-gym evaluate``: score agents over many seeds, beside random steps."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from scfo_gym import plants

from .. import storage
from ..loading import load_problem
from ..roster import is_baseline, require_agent
from . import results
from .options import PLANT_HELP, SHIELD_OPTIONS, AsJson, Csv, Horizon, Plot, Seed, with_environment
from .output import print_json, stdout_kept_clean


@with_environment
def evaluate(
    agents: Annotated[
        list[str],
        typer.Argument(help="Files that `train` saved, or names from `scfo-gym list`."),
    ],
    plant: Annotated[
        str | None, typer.Option(help=PLANT_HELP, show_default="the one that it was trained on")
    ] = None,
    runs: Annotated[int, typer.Option(min=1, help="Runs an agent, each with its own seed.")] = 20,
    horizon: Horizon = 100,
    seed: Seed = 0,
    as_json: AsJson = False,
    plot: Plot = None,
    csv: Csv = None,
    *,
    options: dict[str, Any],
) -> None:
    """Score agents beside random steps under the same shield, and a trained one beside no agent.

    The first saved agent supplies the plant and options of its training; flags override them.
    """
    for agent in agents:
        if agent in plants.ALL or ".py:" in agent or agent.endswith(".py"):
            raise ValueError(f"{agent} is a plant; write `evaluate AGENT --plant {agent}`")
        require_agent(agent)
    records = (storage.read_any(agent) for agent in agents if not is_baseline(agent))
    saved = [record for record in records if "plant" in record]
    if saved:
        plant = plant or saved[0]["plant"]
        options = _over(storage.stored_options(saved[0]), options)
    if plant is None:
        raise ValueError("say which plant to evaluate on, as in --plant Obstacles")
    options["horizon"] = horizon
    with stdout_kept_clean():
        results.prepare(plot, csv, taken=agents)
        problem = load_problem(plant)
        entries = {agent: (agent, options) for agent in ("random", *agents)}
        found = results.play(
            problem, results.beside_none(entries, options), range(seed, seed + runs), csv
        )
        results.write(problem, found, plot, csv)
    if as_json:
        print_json({"plant": problem.name, "horizon": horizon, **results.document(found)})
    else:
        results.print_summary(found)


def _over(stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return the options of a training with those of the command line laid over them."""
    if any(name in given for name in SHIELD_OPTIONS):
        stored["shield"] = True
    if given.get("shield") is False:
        stored = {name: x for name, x in stored.items() if name in storage.PLANT_OPTIONS}
    if "bounds" in given:  # the learned shield is a method of its own, and reads values alone
        stored = {name: x for name, x in stored.items() if name not in ("method", "gradients")}
    return stored | given
