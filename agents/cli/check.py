"""``scfo-gym check``: test a problem's start, gradients and bounds."""

from __future__ import annotations

import math
from typing import Annotated

import typer

import scfo_gym
from scfo_gym.derive.report import Finding, Report

from ..loading import load_problem
from .options import AsJson
from .output import note, print_json, print_table, say, stdout_kept_clean

TESTS = ("start", "gradient", "slope", "curvature", "local curvature")
ORIGINS = {
    "given": "given (taken on your word)",
    "proved": "proved (by interval arithmetic, or in closed form)",
    "estimated": "estimated (from samples, with a margin)",
}
LOOSE = 30.0  # a curvature bound this many times the truth costs many experiments


def check(
    plant: Annotated[str, typer.Argument(help="A plant's name, or my_plant.py:problem.")],
    samples: Annotated[int, typer.Option(min=1, help="Points at which to test the bounds.")] = 200,
    seed: Annotated[int, typer.Option(min=0, help="Of those points.")] = 0,
    simulator: Annotated[
        bool,
        typer.Option("--simulator", help="Vouch that the plant is harmless anywhere in the box."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Test a simulator's start, gradients and bounds, and exit with 1 at a fault.

    It evaluates the whole box, infeasible parts included: never use it on a real plant.
    """
    with stdout_kept_clean():
        problem = load_problem(plant)
        if problem.known_bounds() and (problem.simulator or simulator):
            note(f"Evaluating {problem.name} over the whole box, infeasible parts included.")
        report = scfo_gym.check(problem, seed=seed, samples=samples, simulator=simulator)
    if as_json:
        print_json(report.to_json())
    else:
        _show(report)
    if not report.passed:
        raise typer.Exit(1)


def _show(report: Report) -> None:
    for family, origin in ((False, report.origin), (True, report.family_origin)):
        if origin is not None:
            title = "Its family's bounds" if family else f"{report.name}: bounds"
            _table([x for x in report.findings if x.family == family], f"{title} {ORIGINS[origin]}")
            say("")
    say("A ratio is the bound over the truth: where they came closest, and (typically).")
    loose = [
        x.function
        for x in report.findings
        if x.test == "curvature" and not x.family and LOOSE < (x.tightest or 0.0) < math.inf
    ]
    if loose:
        other = ", or from_function's prove=False," if report.origin == "proved" else ""
        say(
            f"The curvature bound is over {LOOSE:g} times the truth everywhere for "
            f"{', '.join(loose)}. That is safe, but shortens steps; tighter bounds, narrower "
            f"limits{other} may save experiments."
        )
    for fault in report.faults:
        say(f"Fault: {fault}.", "red")
    done = f"{report.evaluations:,} evaluations (seed {report.seed})"
    if report.passed:
        say(f"Passed: no fault found in {done}. Sampling is evidence, not proof.", "green")
    else:
        say(f"Failed after {done}. No promise of the shield holds until this is corrected.", "red")


def _table(findings: list[Finding], title: str) -> None:
    cells = {(x.index, x.test): _cell(x) for x in findings}
    tests = [test for test in TESTS if any(x.test == test for x in findings)]
    names = sorted({(x.index, x.function) for x in findings})
    rows = [[name, *(cells.get((f, test), "-") for test in tests)] for f, name in names]
    print_table(["function", *tests], rows, title, labels=1 + len(tests))


def _cell(finding: Finding) -> str:
    if finding.fault:
        return "WRONG"
    if finding.tightest is None:
        return "ok"
    if math.isinf(finding.tightest):
        return "ok, 0 would do"
    return f"ok {finding.tightest:.3g}x ({finding.typical:.3g}x)"
