"""Put a sheet's rows in the order in which they were run, by its dates, times and run numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import Any

from ..describing.plant import DAY_FIRST, MONTH_FIRST, YEAR_FIRST
from ..text import in_rows
from .clocks import DATE, RUN, SERIAL, TIME, Clock, Stamps, read_clock
from .layout import MAX_ROWS, Layout, at
from .moments import DAY

DENSE = 2  # run numbers in no order are believed if their range is at most this times their count
TWO_READINGS = (
    "its dates can be read in two ways; say which under [sheet] in the plant file, as "
    f'dates = "{DAY_FIRST}", "{MONTH_FIRST}" or "{YEAR_FIRST}"'
)


@dataclass
class Chronology:
    """The order of the rows, as indices into them.

    Attributes:
        columns: Those that tell the time.
        gaps: For a row, how many runs before it are missing from the numbering.
        repeats: Rows that are copies of an earlier one, time and all.
        times: The rows' times in seconds, in no order.
        doubt: Why the order may be another, if it may.
    """

    order: list[int]
    columns: list[int] = field(default_factory=list)
    gaps: dict[int, int] = field(default_factory=dict)
    repeats: set[int] = field(default_factory=set)
    times: list[float] = field(default_factory=list)
    doubt: str = ""
    note: str = ""


def find_order(
    layout: Layout,
    rows: Sequence[tuple[int, list[str]]],
    waiting: Sequence[bool],
    spare: list[int],
    stated: list[int],
    dates: str = "",
) -> Chronology:
    """Return the order of ``rows`` by the ``stated`` columns, or by the ``spare`` that tell time.

    A row that is ``waiting`` for all its results needs no time.
    """
    clocks = []
    for index in stated or spare:
        cells = [at(cells, index) for _, cells in rows]
        if clock := read_clock(index, layout.name(index), cells, dates, bool(stated)):
            clocks.append(clock)
    found = Chronology(list(range(len(rows))), [clock.index for clock in clocks])
    found.times = _times(clocks)
    if not (options := _options([clock for clock in clocks if clock.readings])):
        for clock in (clock for clock in clocks if not clock.readings):
            words = f"the column {clock.name} cannot be read as dates; write them as 2026-03-14"
            found.note = _as_they_stand(words)
            if stated or any(re.search(r"\d", at(cells, clock.index)) for _, cells in rows):
                found.doubt = f'{words}, or write ignore = ["{clock.name}"] under [sheet]'
        return found
    if repeats := _repeats(rows, options[0][1], any(clock.kind != DATE for clock in clocks)):
        kept = [k for k in found.order if k not in repeats]
        rest = [rows[k] for k in kept], [waiting[k] for k in kept]
        found = find_order(layout, *rest, spare, stated, dates)
        gaps = {kept[k]: gap for k, gap in found.gaps.items()}
        return replace(found, order=[kept[k] for k in found.order], gaps=gaps, repeats=repeats)

    numbers = [row for row, _ in rows]
    orders = [(*_sorted(keys, waiting, numbers), clock, keys) for clock, keys in options]
    order, doubt, clock, keys = min(orders, key=lambda x: (x[0] != found.order, not _falls(x[3])))
    for rival, _, other, _ in orders:
        if rival != order and other is clock:
            doubt = TWO_READINGS
        elif rival != order:
            doubt = f"{other.name} gives another order; {_choose(clock)}"
    if doubt := _unreliable(clock, order != found.order, _falls(keys)) or doubt:
        found.doubt = f"by the column {clock.name}, {doubt}"
        found.note = _as_they_stand(found.doubt)
    if order != found.order and (_falls(keys) or not doubt):
        found.order = order
        found.note = f"The rows are not oldest first, so they were put in order of {clock.name}."
    for clock in (clock for clock in clocks[::-1] if clock.kind == RUN):
        found.gaps = _gaps(found.order, clock.readings[0])
    return found


def _times(clocks: list[Clock]) -> list[float]:
    for clock in sorted(clocks, key=lambda x: x.kind != TIME):
        if clock.readings and clock.kind in (DATE, TIME):
            scale = DAY if clock.kind == DATE and max(clock.known) < 1e7 else 1.0
            return [scale * stamp for stamp in clock.known]
    return []


def _as_they_stand(reason: str) -> str:
    return f"The rows are taken as oldest first, though {reason}."


def _choose(clock: Clock) -> str:
    return (
        f'under [sheet] in the plant file, give the column to go by, as time = "{clock.name}"'
        f', or else write ignore = ["{clock.name}"] there'
    )


def _options(clocks: list[Clock]) -> list[tuple[Clock, list[Any]]]:
    """Return each column that may tell the order, with a key for each row under each reading.

    Times of day, and then numbers, break the ties of dates.
    """
    days, hours = ([x for x in clocks if x.kind == kind] for kind in (DATE, TIME))
    counts = [x for kind in (RUN, SERIAL) for x in clocks if x.kind == kind]
    unique = [x for x in counts if len(set(x.known)) == len(x.known)]
    backwards = [x for x in hours[:1] if _falls([(stamp,) for stamp in x.known])]
    options = []
    for first in [*days, *unique] or counts or backwards:
        chosen = [first, *hours[:1], *counts[:1]] if first.kind == DATE else [first]
        for stamps in product(*(clock.readings for clock in chosen)):
            options.append((first, list(zip(*stamps, strict=True))))
    return options


def _falls(keys: list[Any]) -> bool:
    """Say whether the rows that have a time stand newest first."""
    known = [key[0] for key in keys if key[0] is not None]
    return len(set(known)) > 1 and all(a >= b for a, b in pairwise(known))


def _unreliable(clock: Clock, moves: bool, falls: bool) -> str:
    """Return why a column that tells the time only in part may have it wrong."""
    known = clock.known
    if clock.kind == TIME:
        return "time runs backwards, and no date is given; add a column of dates"
    if clock.yearless and any(abs(a - b) > 365 / 2 for a, b in pairwise(known)):
        return "its dates may pass a New Year; give them their years"
    dense = clock.kind == RUN and max(known) - min(known) <= DENSE * len(known)
    if clock.kind != DATE and moves and not (falls or dense):
        return f"its numbers neither rise nor fall; {_choose(clock)}"
    return ""


def _sorted(keys: list[Any], waiting: Sequence[bool], rows: list[int]) -> tuple[list[int], str]:
    """Return the order by ``keys``, and what is doubtful about it."""
    indices = range(len(keys))
    dated = [k for k in indices if keys[k][0] is not None]

    def compared(a: int, b: int) -> float:
        pairs = zip(keys[a], keys[b], strict=True)
        return next((x - y for x, y in pairs if None not in (x, y) and x != y), 0.0)

    steps = [compared(a, b) for a, b in pairwise(dated)]
    if all(step <= 0 for step in steps):
        return list(indices), ""  # oldest first, so a row without a time is where it belongs
    newest_first = all(step >= 0 for step in steps)
    order = sorted(dated[:: -1 if newest_first else 1], key=lambda k: [x or 0 for x in keys[k]])
    above = [k for k in indices if newest_first and k < dated[0]][::-1]
    rest = sorted(set(indices) - {*dated, *above}, key=lambda k: (waiting[k], k))
    doubt = ""
    # A spreadsheet that sorts by date keeps the rows of one day in their old order.
    if tied := [rows[k] for pair in pairwise(order) if not compared(*pair) for k in pair]:
        doubt = f"{in_rows(tied)} share a time; add times of day or a column of run numbers"
    if undated := [rows[k] for k in above + rest if not waiting[k]]:
        doubt = f"no time can be read in {in_rows(undated)}; fill it in"
    return order + above + rest, doubt


def _repeats(rows: Sequence[tuple[int, list[str]]], keys: list[Any], fine: bool) -> set[int]:
    """Return the copies of rows. Those of one day may be true repeats, unless timed or numbered."""
    seen: dict[tuple[str, ...], int] = {}
    return {
        k
        for k, ((_, cells), key) in enumerate(zip(rows, keys, strict=True))
        if None not in key and (fine or key[0] % 1) and seen.setdefault(tuple(cells), k) != k
    }


def _gaps(order: list[int], counts: Stamps) -> dict[int, int]:
    numbered = [(place, k, x) for place, k in enumerate(order) if (x := counts[k]) is not None]
    gaps = {k: int(y - x) - (j - i) for (i, _, x), (j, k, y) in pairwise(numbered)}
    gaps = {k: gap for k, gap in gaps.items() if gap > 0}
    return gaps if sum(gaps.values()) <= MAX_ROWS else {}  # or else they are labels, and no count
