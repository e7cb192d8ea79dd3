"""``scfo-gym run``: one agent on one plant, experiment by experiment."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
import typer

from scfo_gym import Problem
from scfo_gym.problems.simulator import Simulator
from scfo_gym.shields.interface import ASSURANCES

from .. import storage
from ..loading import load_problem
from ..roster import is_baseline, require_agent
from ..runs import Episode, Run
from ..text import number
from . import results
from .options import AsJson, Csv, Horizon, Plant, Plot, Seed, with_environment
from .output import print_json, print_table, progress_bar, say, stdout_kept_clean

ROWS = 16  # of experiments in the table
INPUTS = 3  # columns of inputs in it


@with_environment
def run(
    plant: Plant,
    agent: Annotated[
        str, typer.Option(help="A name from `scfo-gym list`, or a file that `train` saved.")
    ] = "random",
    horizon: Horizon = 100,
    seed: Seed = 0,
    every: Annotated[bool, typer.Option("--all", help="Show every experiment.")] = False,
    as_json: AsJson = False,
    plot: Plot = None,
    csv: Csv = None,
    *,
    options: dict[str, Any],
) -> None:
    """Run one agent on one plant, and show its experiments."""
    with stdout_kept_clean():
        results.prepare(plot, csv, taken=[agent])
        problem = load_problem(plant)
        require_agent(agent)
        if not is_baseline(agent):
            observe = storage.read_any(agent).get("observe", "all")
            options = options if problem.host else {"observe": observe, **options}
        episode = Episode(problem, agent, seed, horizon=horizon, **options)
        try:
            with progress_bar(problem.name, horizon) as report:
                done = episode.play(report)
            results.write(problem, {agent: [done]}, None, csv)
        except BaseException:  # experiments are dear, so those done are kept
            results.write(problem, {agent: [episode.so_far()]}, None, csv)
            raise
        results.write(problem, {agent: [done]}, plot)
    if as_json:
        path = {name: done[name] for name in done.columns if name != "operating_objective"}
        path["objective"] = done.sign * done["objective"]
        path["measured"] = done["measured"] * [done.sign, *[1.0] * problem.n_constraints]
        about = {"agent": agent, **done.about, "names": problem.names, **done.score()}
        print_json({**about, "final_input": done["operating_point"][-1], "trajectory": path})
    else:
        _print_experiments(problem, done, f"{agent} on {results.setting(done.about)}", every)
        say("")
        _print_score(problem, done)


def _shown(done: Run, every: bool) -> list[int]:
    """Return the experiments to show: the first few, then ever fewer, and the one at 1 %."""
    last = len(done["gap"]) - 1
    if every or last <= ROWS:
        return list(range(last + 1))
    spread = np.geomspace(1, last, ROWS).round().astype(int).tolist()
    return sorted({0, done.score()["experiments_to_1_percent"] or 0, *spread})


def _print_experiments(problem: Problem, done: Run, title: str, every: bool) -> None:
    names = problem.names if problem.n_inputs <= INPUTS else ()
    calls, largest = ["calls"] * ("calls" in done.columns), done.largest()
    rows = [
        [
            k,
            done["status"][k],
            *(number(x, 5) for x in done["input"][k][: len(names)]),
            number(done.sign * done["objective"][k]),
            number(largest[k], 3),
            number(100 * done["gap"][k], 3),
            *(int(done[name][k]) for name in calls),
        ]
        for k in _shown(done, every)
    ]
    header = ["#", "status", *names, problem.objective_name, "largest constraint", "gap, %"]
    print_table(header + calls, rows, title, labels=2)
    if done["probe"].any():
        say("The gap and the final figures are the operating point's; a probe may be worse.")


def _print_score(problem: Problem, done: Run) -> None:
    score = done.score()
    point = zip(problem.names, done["operating_point"][-1], problem.units, strict=True)
    lines = {
        "assurance": f"{done.assurance}: it rests on {ASSURANCES[done.assurance]}",
        "experiments": f"{score['experiments']}"
        + (f" of {done.about['horizon']}" if score["experiments"] < done.about["horizon"] else ""),
        "probes among them": score["probes"],
        "calls of the simulator": f"{score['calls']}, of which {score['failed_calls']} failed",
        "violations": score["violations"],
        "exposures": f"{score['exposures']} changes of conditions broke a constraint",
        "experiments to 1 %": number(score["experiments_to_1_percent"], missing="not reached"),
        f"final {problem.objective_name}": number(score["final_objective"]),
        "at the optimum": number(score["optimal_objective"], missing="not known"),
        "final input": ", ".join(f"{x} = {number(u)} {unit}".strip() for x, u, unit in point),
    }
    if done.about["gradients"] or done.assurance == "rehearsed":
        del lines["probes among them"]
    if score["optimal_objective"] is None:
        del lines["experiments to 1 %"]
        lines["at the optimum"] += (
            f".{results.UNKNOWN_OPTIMUM}" if score["calls"] is not None else ""
        )
    if not score["exposures"]:
        del lines["exposures"]
    if "conditions" in done.columns and problem.conditions is not None:
        read = zip(problem.conditions.names, done["conditions"][-1], strict=True)
        lines["final conditions"] = ", ".join(f"{name} = {number(x)}" for name, x in read)
    if score["calls"] is None:
        del lines["calls of the simulator"]
    elif isinstance(problem.measure, Simulator):
        lines["calls of the simulator"] += (
            f"; {problem.measure.total.calls - score['calls']} more to set up and score"
        )
    if score["contradictions"] and done.assurance == "learned":
        lines["surprises"] = score["contradictions"]
    elif score["contradictions"]:
        lines["contradicted bounds"] = f"{score['contradictions']}, so no promise holds"
    width = max(map(len, lines))
    for name, value in lines.items():
        say(f"{name:<{width}}  {value}")
