"""How the commands show scored runs: as a table, JSON, a picture and a CSV file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from scfo_gym import Problem
from scfo_gym.files import write_atomically

from ..roster import NONE, Agent, is_baseline, resolve
from ..runs import Episode, Run, summarise
from ..text import number, to_csv
from .output import note, print_table, progress_bar, say

PICTURES = (".png", ".svg", ".pdf")
UNKNOWN_OPTIMUM = " Give from_simulator optimum=, or survey=True to search for it in many calls."
ALONE = "none (the shield alone)"  # its label where nobody asked for it
KEYS = ("agent", "seed", "experiment")  # the first columns of a CSV
Results = Mapping[str, Sequence[Run]]
Entry = tuple[str | Agent, dict[str, Any]]  # an agent, and the options of its environment


def prepare(plot: Path | None, csv: Path | None = None, taken: Iterable[str | Path] = ()) -> None:
    """Refuse now, not after the work, a file that cannot be written or that serves already."""
    if plot is not None and plot.suffix.lower() not in PICTURES:
        raise ValueError(f"--plot must end in {', '.join(PICTURES)}; got {plot}")
    used = {Path(name).resolve() for name in taken}
    for path in filter(None, (plot, csv)):
        if path.is_dir():
            raise ValueError(f"{path} is a folder; name a file")
        if path.resolve() in used:
            raise ValueError(f"{path} is named for two purposes; name another file")
        if path is csv and path.is_file() and path.stat().st_size and not _is_trajectories(path):
            raise ValueError(f"{path} holds something else; remove it, or name another")
        used.add(path.resolve())
        path.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ValueError(f"{path} cannot be written; choose another place")


def _is_trajectories(path: Path) -> bool:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.readline(100).startswith(",".join(KEYS))


def play(
    problem: Problem, entries: Mapping[str, Entry], seeds: range, csv: Path | None = None
) -> Results:
    """Run each entry once for each seed. If that is cut short, ``csv`` gets what was done."""
    results: dict[str, list[Run]] = {label: [] for label in entries}
    agents = [resolve(agent) for agent, _ in entries.values()]
    episodes: dict[str, list[Episode]] = {label: [] for label in entries}
    try:
        with progress_bar("Evaluating", len(entries) * len(seeds)) as report:
            for seed in seeds:
                for agent, (label, (_, options)) in zip(agents, entries.items(), strict=True):
                    episodes[label] = [Episode(problem, agent, seed, **options)]
                    results[label].append(episodes[label][0].play())
                    episodes[label] = []
                    report(sum(map(len, results.values())))
    except BaseException:  # experiments are dear
        done = {x: results[x] + [each.so_far() for each in episodes[x]] for x in entries}
        write(problem, done, None, csv if any(done.values()) else None)
        raise
    return results


def setting(about: Mapping[str, Any]) -> str:
    """Return the words for a run's plant and shield."""
    words = [about["name"] + (" (randomised)" if about["parameters"] is not None else "")]
    words += [] if about["gradients"] else ["values only"]
    if about["method"] == "none":
        return ", ".join([*words, "no shield"])
    words.append(f"{about['method']} shield")
    bounded = about.get("assurance", about["bounds"]) == about["bounds"]
    return ", ".join([*words, *[f"{about['bounds']} bounds"] * bounded])


def beside_none(entries: Mapping[str, Entry], options: dict[str, Any]) -> dict[str, Entry]:
    """Put the shield's own best step before the first trained agent, which it may well match."""
    trained = [
        key
        for key, (agent, _) in entries.items()
        if not (isinstance(agent, str) and is_baseline(agent))
    ]
    if NONE in entries or not trained or not options.get("shield", True):
        return dict(entries)
    items = list(entries.items())
    items.insert(list(entries).index(trained[0]), (ALONE, (NONE, options)))
    return dict(items)


def print_summary(results: Results) -> None:
    """Print a row for each agent."""
    runs = list(results.values())[-1]
    about, scores = runs[0].about, {label: summarise(each) for label, each in results.items()}
    calls = any(score["calls"] is not None for score in scores.values())
    read = runs[0].columns.get("conditions")
    shown = {"violations": "violations"}
    if read is not None:
        shown |= {"exposures": "exposures"} if (read != read[0]).any() else {}
        shown |= {"experiments_to_10_percent": "experiments to 10 %"}
    shown |= {"experiments_to_1_percent": "experiments to 1 %", "summed_gap": "summed gap"}
    shown |= {"final_objective": f"final {about['objective_name']}", "assurance": "assurance"}
    shown |= {"calls": "calls"} if calls else {}
    rows = [[label, *(_cell(score, key) for key in shown)] for label, score in scores.items()]
    print_table(["agent", *shown.values()], rows, setting(about))
    count = f"{len(runs)} run{'s' if len(runs) != 1 else ''} of {about['horizon']} experiments each"
    totals = "violations and calls" if calls else "violations"
    say(f"\n{count}: total {totals}, mean summed gap, medians otherwise.")
    if "exposures" in shown:
        say("An exposure is a change of conditions that made the present input infeasible.")
    if (optimum := summarise(runs)["optimal_objective"]) is None:
        say(f"The optimum is not known, so no gap is scored.{UNKNOWN_OPTIMUM * calls}")
    else:
        drawn = " (the median of the plants drawn)" if about["parameters"] is not None else ""
        say(f"At the optimum, {about['objective_name']} is {number(optimum)}{drawn}.")
    if wrong := sum(x.about["contradictions"] for each in results.values() for x in each):
        if about["assurance"] == "learned":
            say(f"{wrong} readings surprised the learned shield, which then grew more careful.")
        else:
            say(f"Measurements contradicted the bounds {wrong} times, so no promise holds.", "red")


def _cell(score: Mapping[str, Any], key: str) -> str:
    if key == "assurance":
        return str(score[key])
    if not key.startswith("experiments_to"):
        return number(score[key], {"summed_gap": 3, "final_objective": 6}.get(key, 12))
    if score["optimal_objective"] is None:
        return "-"
    text = number(score[key], missing="not reached")
    if key == "experiments_to_1_percent" and 0 < score["reached"] < score["runs"]:
        share = f"{score['reached']} of {score['runs']} runs"
        return f"only in {share}" if score[key] is None else f"{text} ({share})"
    return text


def document(results: Results) -> dict[str, Any]:
    """Return what ``--json`` prints of several agents' runs."""
    rows = {
        label: {
            "agent": label,
            "method": runs[0].about["method"],
            **summarise(runs),
            "scores": [{"seed": each.about["seed"], **each.score()} for each in runs],
        }
        for label, runs in results.items()
    }
    alone = rows.pop(ALONE, rows.get(NONE))  # "agents" lists only those that were asked for
    return {"agents": list(rows.values()), NONE: alone}


def write(problem: Problem, results: Results, plot: Path | None, csv: Path | None = None) -> None:
    """Write the files that were asked for."""
    if csv is not None:
        text = to_csv(trajectories(problem, results))
        # Without a byte-order mark, Excel reads a name such as °C in a legacy code page.
        write_atomically(csv, text.encode("ascii" if text.isascii() else "utf-8-sig"))
        note(f"Wrote {csv}")
    if plot is not None:
        from ..pictures import draw_runs, save_figure

        save_figure(draw_runs(problem, {label: runs[0] for label, runs in results.items()}), plot)
        note(f"Wrote {plot}")


def trajectories(problem: Problem, results: Results) -> list[list[Any]]:
    """Return a header, and a row for each experiment. Prefixes keep a user's names apart."""
    plain = ("status", "gain", "correction", "cost", "gap")
    header = [*KEYS, *(f"input {x}" for x in problem.names), "objective"]
    header += [f"constraint {name}" for name in problem.constraint_names]
    header += [*plain, *(f"target {name}" for name in problem.names), "measured objective"]
    header += [f"measured constraint {name}" for name in problem.constraint_names]
    calls = any("calls" in each.columns for runs in results.values() for each in runs)
    rows: list[list[Any]] = [header + ["calls"] * calls]
    for label, runs in results.items():
        for each in runs:
            for k, (objective, *constraints) in enumerate(each["measured"]):
                true = each.sign * each["objective"][k], *each["constraints"][k]
                row = [label, each.about["seed"], k, *each["input"][k], *true]
                row += [*(each[name][k] for name in plain), *each["target"][k]]
                rows.append([*row, each.sign * objective, *constraints])
                rows[-1] += [int(each["calls"][k]) if "calls" in each.columns else None] * calls
    return rows
