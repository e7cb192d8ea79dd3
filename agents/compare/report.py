"""The report: one HTML file that loads nothing and runs no script."""

from __future__ import annotations

import contextlib
import itertools
import json
from collections.abc import Iterable, Sequence
from typing import Any

from scfo_gym import __version__
from scfo_gym.envs.rendering import has_map
from scfo_gym.pages import COLOURS, Markup, address, glossary, page, tag
from scfo_gym.shields.interface import ASSURANCES

from ..text import number
from . import charts
from .plan import UNSHIELDED
from .processes import Pool, WorkerLost
from .results import HEADER, LEAST_SEEDS, Comparison, Result, row_of

LISTED = 50  # failures, warnings or left-out combinations
BOUNDS = {
    "no": "It has no bounds, so a shield rehearses each step on the simulator, or learns.",
    "given": "The bounds were given by the user, and the shield's promise holds if they are true.",
    "proved": "The bounds are proved for the plant's equations on the whole box.",
    "estimated": "The bounds are estimated from samples. They are not proved, nor is safety.",
}


def render(comparison: Comparison, pool: Pool) -> str:
    """Return the page. The ``pool`` draws the maps that need a user's own code."""
    results = comparison.results
    plants = [list(group) for _, group in itertools.groupby(results, lambda x: x.cell.plant)]
    links = [tag("a", x[0].cell.plant, href=f"#plant-{i}") for i, x in enumerate(plants)]
    body = [
        tag("h1", "Comparison"),
        *_overview(results),
        tag("nav", *links, tag("a", "How to read this", href="#reading")),
        *_listed("Failed runs", comparison.failures(), "bad"),
        *_listed("Warnings", comparison.warnings(), "warn"),
        *_listed("Left out", comparison.skipped, ""),
        *(_section(i, group, _colours(results), pool) for i, group in enumerate(plants)),
        _reading(len(results[0].outcomes)),
    ]
    return page("scfo-gym comparison", body)


def _overview(results: list[Result]) -> list[Markup]:
    def card(value: int, label: str, alarm: bool = False) -> Markup:
        return tag("div", tag("b", f"{value:,}"), label, kind="bad" if alarm and value else "")

    def total(key: str, among: Iterable[Result]) -> int:
        return sum(result.summary[key] or 0 for result in among)

    cards = [card(total("runs", results), "runs")]
    if failed := total("failed", results):
        cards.append(card(failed, "of them failed", True))
    for shielded, words in ((True, "with a shield"), (False, "with no shield")):
        if among := [x for x in results if (x.cell.method != UNSHIELDED) == shielded]:
            label = f"violations in {total('experiments', among):,} experiments {words}"
            cards.append(card(total("violations", among), label, True))
    if exposures := total("exposures", results):
        cards.append(card(exposures, "changes of conditions broke a constraint", True))
    jobs = max((result.cell.jobs for result in results), key=lambda x: len(x[0].options))
    options = (f"{key} {json.dumps(x, ensure_ascii=False)}" for key, x in jobs[0].options.items())
    seeds = f"seeds {jobs[0].seed} to {jobs[-1].seed}" if jobs[1:] else f"seed {jobs[0].seed}"
    settings = " · ".join([f"scfo-gym {__version__}", seeds, *options])
    return [tag("p", settings, kind="quiet"), tag("div", *cards, kind="cards")]


def _listed(title: str, items: list[str], kind: str) -> list[Markup]:
    shown = items[:LISTED] + [f"… and {len(items) - LISTED} more"] * (len(items) > LISTED)
    parts = tag("summary", f"{title} ({len(items)})"), tag("ul", *(tag("li", x) for x in shown))
    return [tag("details", *parts, kind=kind, open=("open" if kind else ""))] if items else []


def _colours(results: list[Result]) -> dict[tuple[str, str], str]:
    """Give each line a colour of its own or, if they are too many, each agent."""
    pairs = list(dict.fromkeys((x.cell.agent, x.cell.method) for x in results))
    keys: list[Any] = pairs if len(pairs) <= len(COLOURS) else [agent for agent, _ in pairs]
    order = list(dict.fromkeys(keys))
    return {x: COLOURS[order.index(key) % len(COLOURS)] for x, key in zip(pairs, keys, strict=True)}


def _section(
    index: int, results: list[Result], colours: dict[tuple[str, str], str], pool: Pool
) -> Markup:
    first = results[0].cell
    problem, origin = first.problem, first.problem.origin
    lines = {result: _series(result, colours) for result in results}
    sizes = ((problem.n_inputs, "input"), (problem.n_constraints, "constraint"))
    facts = [
        ", ".join(f"{n} {word}{'s' if n != 1 else ''}" for n, word in sizes) + ".",
        BOUNDS[origin],
    ]
    if not any(result.scored for result in results) and any(x.finished for x in results):
        facts.append("The optimum is not known, so no gap is scored.")
    parts = [
        tag("h2", tag("bdi", first.plant), " ", tag("span", f"{origin} bounds", kind=origin)),
        tag("p", " ".join(facts), kind="quiet"),
    ]
    bounded = (x.summary for x in results if x.summary["assurance"] != "learned")
    if wrong := sum(summary["contradictions"] or 0 for summary in bounded):
        text = f"Measurements contradicted these bounds {wrong:,} times, so no promise holds here."
        parts.append(tag("p", text, kind="bad"))
    parts.append(_table(results, lines))
    groups = _groups([x for x in results if x.finished], len(colours) > len(COLOURS))
    for group in groups:
        if len(groups) > 1:
            parts.append(tag("h3", f"method: {group[0].cell.method}"))
        parts += _figures(group, [lines[result] for result in group], pool)
    return tag("section", *parts, id=f"plant-{index}")


def _groups(results: list[Result], by_method: bool) -> list[list[Result]]:
    """Return the lines that share charts: no more of them than there are colours."""
    methods = dict.fromkeys(x.cell.method for x in results)
    groups = [[x for x in results if x.cell.method == method] for method in methods]
    size = len(COLOURS)
    return [
        x[i : i + size]
        for x in (groups if by_method else [results])
        for i in range(0, len(x), size)
    ]


def _series(result: Result, colours: dict[tuple[str, str], str]) -> charts.Series:
    agent, method = result.cell.agent, result.cell.method
    bare = method == UNSHIELDED
    label = f"{agent}, {'no shield' if bare else method}"
    return charts.Series(label, colours[agent, method], bare, result.finished, result.needed)


def _swatch(line: charts.Series) -> Markup:
    return tag("i", style=f"border-top:3px {'dashed' if line.dashed else 'solid'} {line.colour}")


def _table(results: list[Result], lines: dict[Result, charts.Series]) -> Markup:
    failed = any(result.summary["failed"] for result in results)
    final = f"final {results[0].cell.problem.objective_name}"
    calls = any(result.summary["calls"] is not None for result in results)
    header = [
        *HEADER,
        *["calls"] * calls,
        final,
        "corrected",
        "mean correction",
        *["failed"] * failed,
    ]
    rows = []
    for result in results:
        summary = result.summary
        agent, *cells = row_of(summary, calls)
        share = None if summary["method"] == UNSHIELDED else summary["corrected_share"]
        cells.append(number(summary["final_objective"]))
        cells += (
            ["-"] * 2 if share is None else [f"{share:.0%}", f"{summary['mean_correction']:.3f}"]
        )
        cells += [str(summary["failed"])] * failed
        alarms = dict.fromkeys((1, 2), summary["violations"]) | {len(cells) - 1: summary["failed"]}
        data = [tag("td", x, kind=("bad" if alarms.get(i) else "")) for i, x in enumerate(cells)]
        rows.append(tag("tr", tag("th", _swatch(lines[result]), agent, scope="row"), *data))
    top = tag(
        "thead", tag("tr", *(tag("th", x.replace(" %", "\xa0%"), scope="col") for x in header))
    )
    return tag("div", tag("table", top, tag("tbody", *rows)), kind="scroll", tabindex=0)


def _figures(results: list[Result], lines: list[charts.Series], pool: Pool) -> list[Markup]:
    cell, figures = results[0].cell, []

    def add(title: str, svg: str, *more: Any) -> None:
        image = tag("img", src=address(svg), alt=f"{title} on {cell.plant}")
        figures.append(tag("figure", tag("figcaption", tag("b", title), *more), image))

    if any(result.scored for result in results):
        alone = address(charts.convergence(lines, legend_title=cell.plant))
        link = tag("a", "save with legend", href=alone, download="convergence.svg")
        add("Convergence", charts.convergence(lines), link)
        add("Experiments to 1 %", charts.reached(lines, results[0].summary["horizon"]))
        add("Summed gap", charts.summed_gap(lines))
    add("Violations", charts.violations(lines))
    if shielded := [line for line in lines if not line.dashed]:
        add("Correction by the shield", charts.corrections(shielded))
    add("Paths", _paths(results[0], lines, pool))
    legend = (tag("li", _swatch(line), tag("bdi", line.label)) for line in lines)
    return [tag("ul", *legend, kind="legend"), tag("div", *figures, kind="figures")]


def _paths(result: Result, lines: Sequence[charts.Series], pool: Pool) -> str:
    """Draw the paths, on contours where all seeds share a simulator that survives the map."""
    problem, job = result.cell.problem, result.cell.jobs[0]
    if (
        has_map(problem)
        and problem.may_survey
        and not (job.options.get("randomize") or problem.conditions)
    ):
        with contextlib.suppress(WorkerLost, TimeoutError):
            if problem.traced:
                svg = charts.paths_on_map(lines, job.plant)
            else:
                svg = pool.call(charts.paths_on_map, lines, job.plant)
            if svg:
                return svg
    return charts.paths(lines, problem, contours=False)


def _reading(seeds: int) -> Markup:
    bands = (
        "Bands and brackets are 95 % confidence intervals over the seeds, point by point: order "
        "statistics for medians, Student's for means. They vanish where all seeds give one run."
    )
    if seeds < LEAST_SEEDS:
        bands += f" With fewer than {LEAST_SEEDS} seeds, a median's is only the runs' range."
    terms = {
        "Assurance": "What a shield's promise rests on. "
        + " ".join(f"“{word.capitalize()}”: {meaning}." for word, meaning in ASSURANCES.items()),
        "Calls": "The runs of a simulator in all episodes: rehearsals and differences. They are no "
        "experiments, and may be infeasible.",
        "Violations": "Experiments with a true constraint above zero, with no tolerance. The "
        "table has the total over the seeds, and the chart the mean. “Worst” is the largest "
        "sum of the constraints' excesses, each as a share of its scale.",
        "Gap": "The distance of the objective from the optimum, as a share of the start's. An "
        "infeasible input counts as no better than the start. The chart has the median, and draws "
        f"gaps below {charts.FLOOR:g} at that level.",
        "Experiments to 1 %": "The median count until the gap is first 0.01 or less, probes "
        "included. “>” means not within the horizon.",
        "Summed gap": "The mean, over the seeds, of the gaps added up over the horizon. A run "
        "that ends early, since no input is safe, keeps its last gap.",
        "Correction": "The distance from the agent's target to the applied input, with the box "
        "scaled to sides of 1. “Corrected” is the share of experiments in which they differ.",
        "Paths": f"The first {charts.POINTS} inputs of the first {charts.PATHS} seeds, as dots "
        "where there is no shield. A black dot is a start, a star the optimum, and red is "
        "infeasible. Of more than two inputs, the two that moved most are shown.",
        "Bands": bands,
        "Failed runs": "They count as not reaching 1 %, and their violations before an error are "
        "in the totals. They are in no mean, and in no chart but that of experiments to 1 %.",
    }
    return glossary(terms)
