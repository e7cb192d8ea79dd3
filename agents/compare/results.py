"""A finished comparison, its statistics, and its tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import bdtr, stdtrit

from scfo_gym.arrays import Array

from ..runs import Run, summarise
from ..text import jsonable, number, to_csv
from .plan import Cell
from .store import Outcome

CONFIDENCE = 0.95
LEAST_SEEDS = 6  # for an interval on a median: below that, even the whole range is less sure
HEADER = (
    "agent",
    "method",
    "violations",
    "worst",
    "reached 1 %",
    "experiments to 1 %",
    "summed gap",
    "assurance",
)
_STEP_COLUMNS = ("gap", "cost", "gain", "correction", "status", "probe")


def median_band(samples: Array) -> Array:
    """Return the low end, the median and the high end along the first axis.

    The ends are order statistics, so the interval assumes nothing of the distribution. With too
    few samples they are the least and the greatest.
    """
    ordered, n = np.sort(samples, axis=0), len(samples)
    # The median lies below the (k+1)-th least sample only if at most k samples lie below it.
    k = max(int((bdtr(np.arange(n), n, 0.5) <= (1 - CONFIDENCE) / 2).sum()) - 1, 0)
    return np.stack([ordered[k], np.median(ordered, axis=0), ordered[n - 1 - k]])


def mean_band(samples: Array) -> Array:
    """Return Student's interval and the mean between its ends, for samples that are at least 0."""
    mean, n, half = np.mean(samples, axis=0), len(samples), 0.0
    if n > 1:
        half = stdtrit(n - 1, (1 + CONFIDENCE) / 2) * np.std(samples, axis=0, ddof=1) / np.sqrt(n)
    return np.stack([np.maximum(mean - half, 0.0), mean, mean + half])


@dataclass(frozen=True, eq=False)
class Result:
    """A cell with the outcome of each of its seeds."""

    cell: Cell
    outcomes: list[Outcome]

    @property
    def names(self) -> dict[str, str]:
        cell = self.cell
        origin = cell.problem.origin
        return {"plant": cell.plant, "bounds": origin, "agent": cell.agent, "method": cell.method}

    @cached_property
    def finished(self) -> list[Run]:
        return [x.run for x in self.outcomes if x.run is not None and not x.error]

    @cached_property
    def scored(self) -> list[Run]:
        """The finished runs whose optimum is known."""
        return [run for run in self.finished if run.about["optimal_objective"] is not None]

    @cached_property
    def needed(self) -> Array:
        """Each seed's experiments to 1 %; infinite if it failed, or never got there."""
        counts = [run.score()["experiments_to_1_percent"] for run in self.scored]
        reached = [count for count in counts if count is not None]
        return np.append(reached, np.full(len(self.outcomes) - len(reached), np.inf))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Scores over the seeds. Totals count failed runs too, so that no violation is hidden."""
        played = [x.run for x in self.outcomes if x.run is not None]
        totals = summarise(played) if played else {}
        averages = summarise(self.finished) if self.finished else {}
        sums = np.array([run.score()["summed_gap"] for run in self.scored])
        known = any(run.about["optimal_objective"] is not None for run in played)
        counted = ("experiments", "probes", "violations", "worst_violation", "rises")
        averaged = ("final_objective", "optimal_objective", "corrected_share", "mean_correction")
        row = {
            **self.names,
            "horizon": self.cell.jobs[0].options["horizon"],
            "runs": len(self.outcomes),
            "failed": len(self.outcomes) - len(self.finished),
            **{key: totals.get(key) for key in (*counted, "contradictions")},
            "reached": int(np.isfinite(self.needed).sum()) if known else None,
            **_ends("experiments_to_1_percent", median_band(self.needed)),
            **_ends("summed_gap", mean_band(sums) if sums.size else np.full(3, np.nan)),
            **{key: averages.get(key) for key in averaged},
            "assurance": totals.get("assurance"),
            "exposures": totals.get("exposures"),
            "calls": totals.get("calls"),
        }
        return jsonable(row)


def row_of(summary: dict[str, Any], calls: bool = False) -> list[str]:
    """Return a summary's cells under ``HEADER``, and then perhaps its calls."""

    def interval(key: str, digits: int, missing: str) -> str:
        ends = ("_low", "", "_high")
        values = (summary[key + x] and round(summary[key + x], 4) for x in ends)
        low, middle, high = (number(value, digits, missing) for value in values)
        return middle if low == high else f"{middle} [{low}, {high}]"

    scored = summary["reached"] is not None
    return [
        summary["agent"],
        summary["method"],
        number(summary["violations"]),
        number(summary["worst_violation"] or None, 2),
        f"{summary['reached']}/{summary['runs']}" if scored else "-",
        interval("experiments_to_1_percent", 7, f">{summary['horizon']}") if scored else "-",
        interval("summed_gap", 3 if (summary["summed_gap_high"] or 0) < 999 else 5, "-"),
        summary["assurance"] or "-",
        *[number(summary["calls"], 12)] * calls,
    ]


def _ends(name: str, band: Array) -> dict[str, float]:
    return {name: band[1], f"{name}_low": band[0], f"{name}_high": band[2]}


@dataclass(frozen=True, eq=False)
class Comparison:
    """What :func:`~scfo_agents.compare.compare` found.

    Attributes:
        folder: Holds ``report.html``, ``summary.csv``, ``runs.csv`` and ``steps.csv``.
        results: One for each plant, agent and method.
        skipped: The combinations that cannot be run, each with its reason.
        reused: How many runs were in the folder already.
    """

    folder: Path
    results: list[Result]
    skipped: list[str]
    reused: int

    def summary(self) -> list[dict[str, Any]]:
        """Return the rows of ``summary.csv``."""
        return [dict(result.summary) for result in self.results]

    def runs(self) -> list[dict[str, Any]]:
        """Return the rows of ``runs.csv``. A failed run has its counts up to the error, if any."""
        return [
            {**names, **(x.run.score() if x.run else {}), "error": x.error}
            for names, x in self._outcomes()
        ]

    def failures(self) -> list[str]:
        """Return each different failure once, with its place and count."""
        return self._tally((names, [x.error] if x.error else []) for names, x in self._outcomes())

    def warnings(self) -> list[str]:
        """Return each different warning of the runs once, with its place and count."""
        return self._tally((names, x.warnings) for names, x in self._outcomes())

    def tables(self) -> Iterator[tuple[str, bytes]]:
        """Yield the name and content of each CSV file."""
        for name, rows in (("summary.csv", self.summary()), ("runs.csv", self.runs())):
            header = [*max(rows, key=len)]
            yield name, to_csv([header, *([row.get(x) for x in header] for row in rows)]).encode()
        yield "steps.csv", b"".join(part.encode() for part in self._steps())

    def _outcomes(self) -> Iterator[tuple[dict[str, Any], Outcome]]:
        for result in self.results:
            for job, outcome in zip(result.cell.jobs, result.outcomes, strict=True):
                yield {**result.names, "seed": job.seed}, outcome

    @staticmethod
    def _tally(messages: Iterator[tuple[dict[str, Any], list[str]]]) -> list[str]:
        counts = Counter(
            (f"{names['plant']}, {names['agent']}, {names['method']}", text)
            for names, texts in messages
            for text in texts
        )
        return [f"{at} ({n} run{'s' if n > 1 else ''}): {text}" for (at, text), n in counts.items()]

    def _steps(self) -> Iterator[str]:
        problems = [result.cell.problem for result in self.results]
        n, m = max(x.n_inputs for x in problems), max(x.n_constraints for x in problems)
        spread = {"input": n, "target": n, "constraints": m}
        header = ["plant", "agent", "method", "seed", "experiment", "objective", *_STEP_COLUMNS]
        header += [f"{x.rstrip('s')}_{i + 1}" for x, size in spread.items() for i in range(size)]
        yield to_csv([header])
        for names, outcome in self._outcomes():
            if (run := outcome.run) is None:
                continue
            wide = [
                np.pad(run[x], [(0, 0), (0, size - run[x].shape[1])], constant_values=np.nan)
                for x, size in spread.items()
            ]
            columns = [run.sign * run["objective"], *(run[x] for x in _STEP_COLUMNS)]
            rows = zip(*(x.tolist() for x in (*columns, *np.hstack(wide).T)), strict=True)
            labels = [names[key] for key in header[:4]]
            yield to_csv([*labels, k, *row] for k, row in enumerate(rows))
