"""Print one table of experiments to 1 % and violations: the shield against its peers.

    python scripts/peers/benchmark.py                # every row
    python scripts/peers/benchmark.py --only ours    # these rows anew, the others as last saved

docs/peers.md gives each contender's settings and the reasons for them.
"""

from __future__ import annotations

import argparse
import hashlib
import importlib.util
import json
import math
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import evop
import ours
import ppo
import safe_opt
import solvers
from trial import Case, Score, median, solved

from scfo_gym import plants
from scfo_gym.files import write_atomically

FORMAT = 1
NOISE = 1e-3  # a hard bound, as a share of each scale
PLANTS = [name for name in plants.NAMES if name != "RandomQuadratic"]
Results = dict[str, dict[str, list[Score]]]  # by row, then by plant


class Row(NamedTuple):
    group: str  # what is measured; rows compare only within one
    name: str
    run: Callable[[Case], list[Score]]

    @property
    def key(self) -> str:
        return f"{self.group}, {self.name}"


def contenders(steps: int) -> list[Row]:
    rows = [
        Row("gradients", "SLSQP", partial(solvers.slsqp, gradients=True)),
        Row("gradients", "ours: Shield", ours.shield),
        Row("gradients", "ours: Shield, basic bounds", partial(ours.shield, basic=True)),
        Row("values", "SLSQP", partial(solvers.slsqp, gradients=False)),
    ]
    for group, noise in (("values", 0.0), ("noisy values", NOISE)):
        optimizer = partial(ours.optimizer, noise=noise)
        rows += [
            Row(group, "COBYQA", partial(solvers.cobyqa, noise=noise)),
            Row(group, "EVOP", partial(evop.evop, noise=noise)),
            Row(group, "SafeOpt", partial(safe_opt.safe_opt, noise=noise)),
            Row(group, "ours: Optimizer", optimizer),
            Row(group, "ours: Optimizer, basic bounds", partial(optimizer, basic=True)),
            Row(group, "ours: learned", partial(ours.learned, noise=noise)),
        ]
    trained = cache(partial(ppo.ppo, steps=steps))

    def phase(case: Case, shield: bool, index: int) -> list[Score]:
        return trained(case, shield)[index]

    for index, group in enumerate(("in training", "after training")):
        rows += [
            Row(group, "PPO, penalty", partial(phase, shield=False, index=index)),
            Row(group, "ours: PPO, shield", partial(phase, shield=True, index=index)),
        ]
    return [
        *rows,
        Row("after training", "ours: random steps, shield", partial(ours.shield, random=True)),
    ]


def missing(row: Row, folder: Path) -> str:
    """Return the line that says why a row cannot be run, or nothing."""
    if row.name == "SafeOpt" and (why := safe_opt.load(folder)):
        return f"SafeOpt is skipped: {why}"
    if "PPO" in row.name and importlib.util.find_spec("stable_baselines3") is None:
        return 'PPO is skipped: it needs the extra rl. Install it with: pip install ".[rl]"'
    return ""


def cell(scores: list[Score]) -> str:
    needed = f"{median(scores):g}" if math.isfinite(median(scores)) else "–"
    share = f" ({solved(scores)} of {len(scores)})" * (0 < solved(scores) < len(scores))
    violations = sum(score.violations for score in scores)
    return f"{needed}{share} / " + (f"**{violations:,}**" if violations else "0")


def mean(scores: list[list[Score]]) -> str:
    """Return the geometric mean of the plants' medians."""
    value = math.prod(map(median, scores)) ** (1 / len(scores))
    return f"{value:.1f}" if math.isfinite(value) else "–"


def table(rows: list[Row], names: list[str], results: Results) -> str:
    lines = [["measured", "contender", *names, "mean", "violations", "worst"]]
    lines.append(["---"] * 2 + ["--:"] * (len(names) + 3))
    for row in rows:
        scores = [results[row.key][name] for name in names]
        every = [score for each in scores for score in each]
        totals = f"{sum(x.violations for x in every):,}", f"{max(x.worst for x in every):.2g}"
        lines.append([row.group, row.name, *map(cell, scores), mean(scores), *totals])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def losses(rows: list[Row], names: list[str], results: Results) -> list[str]:
    """Return, for each of our rows, the plants on which a peer does better, violations aside."""

    def beats(theirs: list[Score], own: list[Score]) -> bool:
        return median(theirs) < median(own) or solved(theirs) > solved(own)

    lines = []
    for mine in (row for row in rows if row.name.startswith("ours")):
        peers = [x for x in rows if x.group == mine.group and not x.name.startswith("ours")]
        lost = []
        for name in names:
            own = results[mine.key][name]
            faster = [peer.name for peer in peers if beats(results[peer.key][name], own)]
            lost += [f"{name} ({', '.join(faster)})"] * bool(faster)
        lines += [f"- {mine.key}: {', '.join(lost)}"] * bool(lost)
    return lines


def read(path: Path) -> dict[str, list[Any]]:
    if not path.exists():
        return {}
    try:
        saved = json.loads(path.read_bytes())
        if saved["format"] <= FORMAT:
            return dict(saved["scores"])
    except (ValueError, KeyError, TypeError):
        sys.exit(f"{path} does not hold this benchmark's scores; name another file with --saved")
    sys.exit(f"{path} has format {saved['format']}, but this release reads up to {FORMAT}")


def label(row: Row, case: Case, steps: int) -> str:
    """Name saved scores by their row and by the task, which a changed plant or budget alters."""
    values = [case.problem.evaluate(u)[:, 0] for u in case.starts]
    numbers = [x for array in (*case.starts, *values, case.problem.scales) for x in array]
    task = " ".join(f"{x:.6g}" for x in (*numbers, case.budget, steps * ("PPO" in row.name)))
    return f"{row.key}, {case.problem.name}, {hashlib.sha256(task.encode()).hexdigest()[:12]}"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--only", nargs="+", metavar="WORD", help="run only the rows with one of these words")
    add("--plants", nargs="+", choices=PLANTS, default=PLANTS, metavar="NAME")
    add("--starts", type=int, default=10, help="the plant's own, then random feasible ones")
    add("--budget", type=int, default=100, help="experiments from each start")
    add("--steps", type=int, default=30_000, help="experiments to train PPO on")
    add("--saved", type=Path, default=Path("out/peers.json"), help="where scores are kept")
    add("--safeopt", type=Path, default=Path("out/safeopt"), help="where SafeOpt is installed")
    given = parser.parse_args(arguments)
    if min(given.starts, given.budget, given.steps) < 1:
        parser.error("--starts, --budget and --steps must be at least 1")
    rows = contenders(given.steps)
    for word in given.only or ():
        if not any(word.lower() in row.key.lower() for row in rows):
            parser.error(f"no row has the word {word!r}; try ours, Optimizer, SafeOpt or PPO")

    saved, results, reused = read(given.saved), {}, []
    notes: dict[str, None] = {}  # each once, in order
    given.saved.parent.mkdir(parents=True, exist_ok=True)
    cases = [Case.of(name, given.starts, given.budget) for name in given.plants]
    for row in rows:
        labels = {case: label(row, case, given.steps) for case in cases}
        wanted = any(word.lower() in row.key.lower() for word in given.only or [""])
        if wanted and (why := missing(row, given.safeopt)):
            notes[why] = None
            continue
        if wanted:
            print(row.key, file=sys.stderr, flush=True)
            saved |= {labels[case]: row.run(case) for case in cases}
            write_atomically(given.saved, json.dumps({"format": FORMAT, "scores": saved}))
        if all(name in saved for name in labels.values()):
            found = {case.problem.name: saved[name] for case, name in labels.items()}
            results[row.key] = {name: [Score(*x) for x in each] for name, each in found.items()}
            reused += [row.name] * (not wanted)
        else:
            notes["Rows that were neither run nor saved for these settings are left out."] = None

    rows = [row for row in rows if row.key in results]
    print(table(rows, given.plants, results))
    print(
        f"\nA cell is: median experiments to 1 % / violations until then, summed over "
        f"{given.starts} starts. A dash is not within {given.budget} experiments, and brackets "
        "count the starts solved if not all. “Mean” is geometric. "
        "“Worst” is a share of the constraint's scale. "
        f"“In training” is one training of {given.steps:,} experiments, with all its violations."
    )
    if lost := losses(rows, given.plants, results):
        print("\nWhere a peer is faster, or solves more starts:\n", *lost, sep="\n")
    if reused:
        notes[f"As saved in {given.saved}: {'; '.join(dict.fromkeys(reused))}."] = None
    for note in notes:
        print(f"\n{note}")


if __name__ == "__main__":
    main()
