"""Put a sheet's rows in the order in which they were run, by its dates, times and run numbers."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timezone
from itertools import pairwise, product
from typing import Any

from dateutil import parser

from .cells import is_blank, meanings
from .layout import MAX_ROWS, Layout, at, split_heading
from .plant import DAY_FIRST, MONTH_FIRST
from .text import folded, in_rows

_CALENDAR = r"date|datum|fecha|timestamp|zeitstempel|horodat|日期|日付|дата|^(day|tag|when|week)$"
_CLOCK = r"^(time|zeit|uhrzeit|heure|hora|data)$"  # these may also be durations, or just data
_COUNTER = r"(run|exp|expt|experiment|trial|test|versuch|essai)?(no|nr|num|number|order|#)?\.?"
_SERIALS = (25_000, 80_000)  # days since 1900 that are taken for dates: 1968 to 2119
_MONTHS = {  # English abbreviations for those of German, French, Spanish, Italian and Dutch
    "jan": "janv|ene|gen|jän",
    "feb": "f[ée]v",
    "mar": "mär|mrz|mrt|maa",
    "apr": "avr|abr",
    "may": "mai|mag|mei",
    "jun": "juin|giu",
    "jul": "juil|lug",
    "aug": "ao[uû]|ago",
    "sep": "set",
    "oct": "okt|ott",
    "nov": "nov",
    "dec": "dez|d[ée]c|dic",
}
_MONTH = "|".join(f"{english}|{others}" for english, others in _MONTHS.items())
_DATE = re.compile(
    rf"(?<![\w.-])\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}(?!\d)"
    rf"|\d[ .-]+({_MONTH})|\b({_MONTH})\w*[ .-]+\d",
    re.IGNORECASE,
)
_TIME = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? *([ap]m)?", re.IGNORECASE)
_NO_YEAR = datetime(1904, 1, 1)  # a leap year before 1970, for dates that name none
Stamps = list[float | None]  # for each row; None where it has none


@dataclass
class Chronology:
    """The order of the rows, as indices into them.

    Attributes:
        columns: Those that tell the time.
        gaps: For a row, how many runs before it are missing from the numbering.
        repeats: Rows that are copies of an earlier one, time and all.
        doubt: Why the order may be another, if it may.
    """

    order: list[int]
    columns: list[int] = field(default_factory=list)
    gaps: dict[int, int] = field(default_factory=dict)
    repeats: set[int] = field(default_factory=set)
    doubt: str = ""
    note: str = ""


@dataclass(frozen=True)
class _Clock:
    """One column. Dates such as 01/02/2026 have two readings."""

    index: int
    kind: str  # "date", "time" of day, or "count"
    readings: list[Stamps]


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
        if clock := _clock(index, layout.name(index), cells, dates, bool(stated)):
            clocks.append(clock)
        elif stated and not all(map(is_blank, cells)):
            row, cell = next((r, x) for (r, _), x in zip(rows, cells, strict=True) if x)
            raise ValueError(
                f"{layout.where(row, index)}: {cell!r} is no date, time or number, but the plant "
                "file takes the order from this column"
            )
    found = Chronology(list(range(len(rows))), [clock.index for clock in clocks])
    days, hours, counts = ([x for x in clocks if x.kind == k] for k in ("date", "time", "count"))
    if not days and not counts:  # a time of day alone orders rows of one day only
        if hours and _falls(hours[0].readings[0]):
            days, hours = hours[:1], []
            found.doubt = f"{layout.name(days[0].index)} runs backwards, and no date is given"
        else:
            return found
    # Each date or count may tell the order. Times of day, and then run numbers, break its ties.
    options = []
    for first in [*days, *filter(_unique, counts)] if days else counts:
        chosen = [first, *hours[:1], *counts[:1]] if first.kind != "count" else [first]
        for stamps in product(*(clock.readings for clock in chosen)):
            options.append((first, list(zip(*stamps, strict=True))))
    if repeats := _repeats(rows, options[0][1], bool(counts or hours)):
        kept = [k for k in found.order if k not in repeats]
        rest = [rows[k] for k in kept], [waiting[k] for k in kept]
        found = find_order(layout, *rest, spare, stated, dates)
        gaps = {kept[k]: gap for k, gap in found.gaps.items()}
        return replace(found, order=[kept[k] for k in found.order], gaps=gaps, repeats=repeats)
    orders = [_sorted(keys, waiting, [row for row, _ in rows]) for _, keys in options]
    plain = [found.order, found.order[::-1]]
    k = min(range(len(orders)), key=lambda k: [*plain, orders[k][0]].index(orders[k][0]))
    (clock, keys), (order, doubt) = options[k], orders[k]
    name = layout.name(clock.index)
    for (other, _), (rival, _) in zip(options, orders, strict=True):
        if rival != order and other is clock:
            doubt = "its dates may have the day or the month first; say which under [sheet] in "
            doubt += f'the plant file, as dates = "{DAY_FIRST}" or dates = "{MONTH_FIRST}"'
        elif rival != order:
            doubt = f"{layout.name(other.index)} gives another order; choose under [sheet] in the "
            doubt += f'plant file, as time = "{name}"'
    yearless = [key[0] for key in keys if clock.kind == "date" and (key[0] or 0) < 0]
    if any(abs(a - b) > 365 / 2 for a, b in pairwise(yearless)):
        doubt = "its dates may pass a New Year; give them their years"
    found.doubt = found.doubt or (doubt and f"by the column {name}, {doubt}")
    if found.doubt and order != plain[1]:
        return found
    if order != found.order:
        found.note = f"The rows are not oldest first, so they were put in order of {name}."
    found.order = order
    if counts and not stated:
        found.gaps = _gaps(order, counts[0].readings[0])
    return found


def _unique(clock: _Clock) -> bool:
    known = [x for x in clock.readings[0] if x is not None]
    return len(set(known)) == len(known)


def _falls(stamps: Stamps) -> bool:
    known = [x for x in stamps if x is not None]
    return len(set(known)) > 1 and all(a >= b for a, b in pairwise(known))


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


def _clock(index: int, name: str, cells: list[str], dates: str, stated: bool) -> _Clock | None:
    """Return how a column tells the time, if it does."""
    filled = [cell for cell in cells if not is_blank(cell)]
    name = folded(split_heading(name)[0])
    calendar = stated or bool(re.search(_CALENDAR, name))
    if not filled:
        return None
    if 2 * sum(bool(_TIME.fullmatch(cell)) for cell in filled) > len(filled):
        return _Clock(index, "time", [[_time(cell) for cell in cells]])
    numbers = [min(meanings(cell).values(), default=None) for cell in cells]
    known = [x for x in numbers if x is not None]
    if 2 * len(known) > len(filled):
        serials = all(_SERIALS[0] < x < _SERIALS[1] or 1e9 < x < 5e9 for x in known)
        if calendar or (serials and re.search(_CLOCK, name)):
            return _Clock(index, "date", [numbers])
        counts = name and re.fullmatch(_COUNTER, name) and all(x % 1 == 0 for x in known)
        return _Clock(index, "count", [numbers]) if counts else None
    if 2 * sum(bool(_DATE.search(_plain(cell))) for cell in filled) <= len(filled):
        return None
    firsts = [dates == DAY_FIRST] if dates else [True, False]
    readings = [[_date(cell, day_first) for cell in cells] for day_first in firsts]
    unread = [reading.count(None) for reading in readings]
    if min(unread) == len(cells) and not calendar:
        return None
    return _Clock(index, "date", [x for x in readings if x.count(None) == min(unread)])


def _time(cell: str) -> float | None:
    if not (found := _TIME.fullmatch(cell)):
        return None
    hour = int(found[1]) % 12 + 12 * (found[4].lower() == "pm") if found[4] else int(found[1])
    return 3600 * hour + 60 * int(found[2]) + float(found[3] or 0)


def _plain(cell: str) -> str:
    """Return a date with Western digits and signs."""
    return re.sub("日", " ", re.sub("[年月]", "-", unicodedata.normalize("NFKC", cell[:60])))


def _date(cell: str, day_first: bool) -> float | None:
    """Return days since 1970, or None if the cell is no date with its day in that place."""
    text = _plain(cell)
    if not _DATE.search(text):
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        for english, others in _MONTHS.items():
            text = re.sub(rf"(?i)\b(?:{others})[^\W\d]*", english, text)
        numeric = re.search(r"(?<!\d)(\d{1,4})([-/.])(\d\d?)\2\d", text)
        if numeric and len(numeric[1]) == 4:
            day_first, numeric = False, None
        elif numeric and numeric[2] == ".":  # no country writes its month first with dots
            day_first = True
        try:
            moment = parser.parse(text, default=_NO_YEAR, dayfirst=day_first, tzinfos=_zone)
        except (ValueError, OverflowError):
            return None
        if numeric and moment.month != int(numeric[3 if day_first else 1]):
            return None
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp() / 86_400


def _zone(name: str | None, offset: int | None) -> int:
    """Use a stated offset, and never this computer's own zone."""
    return offset or 0
