"""Draft a plant file from a log that exists, marking each guess for the user to confirm."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Array, Mask
from ..describing.keys import hint
from ..describing.plant import FAILED
from ..describing.plant_file import FORMAT
from ..reading import asides, labels
from ..reading.cells import LONGEST, Notation, is_blank, meanings, shortest, sided
from ..reading.chronology import find_order
from ..reading.layout import Layout, at, guess_layout, split_heading, tables
from ..reading.tables import letters
from ..reading.units import is_unit
from ..reading.workbook import Worksheet
from ..text import folded, listed, read_bytes

LOG_RATIO = 100.0  # an input whose log spans this factor is offered a logarithmic scale
STEPS = 2  # the resolution that is offered is near 10^-STEPS of an input's range
LEAST_REPEATS = 3  # degrees of freedom, before repeated rows give a sigma
_MAX_STEP = "# max_step = …  # the most that it may move from one experiment to the next"
_HIGHER = r"yi?e?ld|profit|margin|purity|conv|selectiv|productiv|throughput|effici|kpi|^ton$|^sty$"
_LOWER = r"cost|impurit|waste|e-?factor|loss|emission|error|defect"


@dataclass(frozen=True, eq=False)
class _Numbers:
    """A column of numbers, with NaN where a row has none."""

    name: str
    unit: str
    values: Array

    @property
    def head(self) -> list[str]:
        words = {"name": self.name, "unit": self.unit}
        return [f"{key} = {_quoted(text)}" for key, text in words.items() if text]


def draft(log: Path, tab: str = "", objective: str = "", goal: str = "") -> str:
    """Return the text of a plant file for ``log``, which ``suggest`` refuses until confirmed.

    Columns of numbers to the left of the first result are taken for inputs. Without a named
    ``objective``, results are told by their headings, or else the last column is one.
    """
    found = list(tables(log, read_bytes(log), tab))
    layouts = list(filter(None, (guess_layout([x]) for x in found if not x.delimiter)))
    if len(layouts) > 1:
        raise ValueError(
            f"{' and '.join(x.table.label for x in layouts[:3])} hold tables; choose with --sheet"
        )
    if (layout := guess_layout(found)) is None:
        raise ValueError(f"{log} has no table of numbers; `scfo-gym init --learn` needs none")
    rows, extra = _rows(layout)
    body, every = [cells for _, cells in rows], list(range(len(layout.header)))
    clocks = find_order(layout, rows, [False] * len(rows), every, []).columns
    spare = [i for i in every if i not in clocks and not _is_mark(layout.name(i))]
    numbers = _numeric(layout, body, extra, spare)
    if isinstance(layout.table, Worksheet):
        layout.table.require_calculated(spare, {row for row, _ in rows})
    words = labels.categories(layout, body, [i for i in spare if i not in numbers])
    if not layout.header_row:
        words = {}
    if len(numbers) < 2:
        raise ValueError(f"{log} needs a column of numbers for an input and one for a result")
    inputs, aim, others = _roles(list(numbers.values()), objective)
    chosen, only = _choice(layout, body, words)
    settings = np.column_stack([x.values for x in inputs])
    lines = [
        f"# Drafted from {_comment(log.name)}, which has {len(body)} rows.",
        f"format = {FORMAT}",
        "draft = true  # delete this line when you have checked each line marked CONFIRM",
        'bounds = "learn"  # CONFIRM: safety is estimated from the experiments, and not proved',
        "",
        "# CONFIRM that you can set each input. One that you can only read is a [[condition]].",
        "# No start is given, so the search goes on from the rows that are within every limit.",
    ]
    for x in inputs:
        lines += ["[[input]]", *x.head, *_limits(x.values, chosen), _MAX_STEP, ""]
    goal = goal or ("minimize" if re.search(_LOWER, folded(aim.name)) else "maximize")
    mark = "" if objective else "  # CONFIRM the objective and its goal"
    lines += ["[objective]", *aim.head, f'goal = "{goal}"{mark}']
    lines += [_sigma(aim.values[chosen], settings[chosen]), ""]
    lines += ["# CONFIRM: each result with a limit needs a [[constraint]], with its max or min."]
    for y in others or [_Numbers("…", "", np.zeros(1))]:
        span = f"  # the log has {_span(y.values)}" if others else ""
        table = ["[[constraint]]", *y.head, f"max = …{span}"]
        table += [_sigma(y.values[chosen], settings[chosen])] if others else []
        lines += [*(f"# {x.removeprefix('# ')}" for x in table), ""]
    sheet = [f"name = {_quoted(title)}"] if (title := getattr(layout.table, "title", "")) else []
    if not layout.header_row:
        names = ", ".join(_quoted(letters(i)) for i in every)
        sheet += [f"columns = [{names}]  # CONFIRM: there is no header; rename here and above"]
    return "\n".join([*lines, *(["[sheet]", *sheet, *only, ""] if sheet or only else [])])


def _rows(layout: Layout) -> tuple[list[tuple[int, list[str]]], list[list[str]]]:
    """Return the rows that count, and those above them, which may hold units."""
    below, every = layout.rows(), range(len(layout.header))
    rows = [(k, cells) for k, cells in below if sum(bool(re.search(r"\d", x)) for x in cells) > 1]
    rows = [(k, cells) for k, cells in rows if sum(map(labels.is_number, cells)) > 1] or rows
    extra = [cells for k, cells in below if k < rows[0][0]]
    marks = [k for k in every if folded(layout.name(k)) == FAILED]
    summaries = asides.labelled(layout, rows, every)
    kept = [
        (k, cells)
        for k, cells in rows
        if not (k in summaries or cells[0].startswith("# ") or FAILED in map(folded, cells))
        and not asides.is_excluded(layout, cells, every)
        and not any(folded(at(cells, index)) in asides.YES for index in marks)
    ]
    return kept or rows, extra


def _is_mark(heading: str) -> bool:
    return folded(heading) == FAILED or asides.says_excluded(heading)


def _choice(
    layout: Layout, body: list[list[str]], words: dict[int, dict[str, int]]
) -> tuple[Mask, list[str]]:
    """Return which rows have the commonest words, and the lines that choose them."""
    chosen, only = np.ones(len(body), bool), []
    for index, counts in words.items():
        name, commonest = _quoted(layout.name(index)), next(iter(counts))
        key = name[1:-1] if re.fullmatch(r'"[A-Za-z0-9_-]+"', name) else name
        only += [f"# CONFIRM: it holds {_comment(labels.counted(counts))}."]
        if 2 * len(counts) > len(body) >= 4:
            only += [f"# only.{key} = {_quoted(commonest)}  # if it matters to the plant"]
            continue
        commonest = next(iter(labels.tally(at(body[k], index) for k in np.flatnonzero(chosen))))
        chosen &= [labels.is_among(at(cells, index), [commonest]) for cells in body]
        only += [
            f"only.{key} = {_quoted(commonest)}  # or, if it does not matter: ignore = [{name}]"
        ]
    return chosen, only


def _numeric(
    layout: Layout, body: list[list[str]], extra: list[list[str]], spare: Sequence[int]
) -> dict[int, _Numbers]:
    """Return the columns that hold numbers, other than one that only counts the rows."""
    named = {}
    for index in spare:
        name, unit = (
            split_heading(layout.name(index)) if layout.header_row else (letters(index), "")
        )
        tails = labels.tally(re.sub(r".*\d\s*", "", at(cells, index)[:LONGEST]) for cells in body)
        units = [*(at(cells, index).strip("()[]") for cells in extra), *list(tails)[:1]]
        if at(layout.header, index) or not layout.header_row:
            named[index] = name, unit or next(filter(is_unit, units), "")
    cells_of = ((at(cells, i), unit) for cells in body for i, (_, unit) in named.items())
    notation, found = Notation.of(cells_of, layout.table.delimiter), {}
    for index, (name, unit) in named.items():
        values = np.array([_value(notation, at(cells, index), unit) for cells in body])
        filled = sum(not is_blank(at(cells, index)) for cells in body)
        counter = index == 0 and len(body) > 3 and (np.diff(values) == 1).all() and values[0] <= 1
        if 2 * np.isfinite(values).sum() > filled and not (counter and not unit):
            found[index] = _Numbers(name, unit, values)
    return found


def _value(notation: Notation, cell: str, unit: str) -> float:
    number = sided(cell)[1]
    try:
        return notation.read(number, unit)
    except ValueError:  # `suggest` will name an ambiguous cell
        return meanings(number, unit).get(notation.mark, math.nan)


def _roles(
    columns: list[_Numbers], objective: str
) -> tuple[list[_Numbers], _Numbers, list[_Numbers]]:
    """Return the inputs, the objective and the other results."""
    results = [x for x in columns[1:] if re.search(f"{_HIGHER}|{_LOWER}", folded(x.name))]
    aim = results[0] if results else columns[-1]
    if objective:
        by_name = {folded(x.name): x for x in columns}
        if folded(objective) not in by_name:
            names = [x.name for x in columns]
            raise ValueError(
                f"no column of numbers is named {objective!r}; {hint(objective, names)}"
            )
        aim = by_name[folded(objective)]
    first = min(columns.index(x) for x in [aim, *results])
    inputs = columns[:first] or [x for x in columns if x is not aim and x not in results]
    if not inputs:
        raise ValueError(f"no column of {listed([x.name for x in columns])} seems to be an input")
    return inputs, aim, [x for x in columns if x is not aim and x not in inputs]


def _limits(values: Array, chosen: Mask) -> list[str]:
    known = values[np.isfinite(values) & chosen]
    known = known if len(known) else values[np.isfinite(values)]
    low, high = known.min(), known.max()
    lines = [
        f"lower = {shortest(low)}  # CONFIRM: the lowest in the log",
        f"upper = {shortest(high)}  # CONFIRM: the highest in the log",
    ]
    if high > low:
        step = 10.0 ** (round(math.log10(high - low)) - STEPS)
        if low > 0 and high >= LOG_RATIO * low:
            return [*lines, "log = true  # CONFIRM: the log spans decades"]
        lines.append(f"resolution = {shortest(float(f'{step:.0e}'))}  # CONFIRM: what you can set")
    return lines


def _sigma(values: Array, settings: Array) -> str:
    """Return the line for a result's noise, pooled over the rows that repeat a setting."""
    known = np.isfinite(values) & np.isfinite(settings).all(axis=1)
    groups = np.unique(settings[known], axis=0, return_inverse=True)[1].ravel()
    counts = np.bincount(groups)
    freedom = int((counts - 1).sum())
    if freedom < LEAST_REPEATS:
        return "# sigma = …  # CONFIRM: the standard deviation of repeats; estimated if left out"
    means = np.bincount(groups, values[known]) / counts
    sigma = math.sqrt(((values[known] - means[groups]) ** 2).sum() / freedom)
    return (
        f"sigma = {shortest(float(f'{sigma:.2g}'))}  # CONFIRM: from {freedom} repeats in the log"
    )


def _span(values: Array) -> str:
    return f"{shortest(np.nanmin(values))} to {shortest(np.nanmax(values))}"


def _quoted(text: str) -> str:
    """Return a TOML string; those of JSON are such, but for one sign."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def _comment(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", " ", text)
