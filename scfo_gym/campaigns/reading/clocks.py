"""Columns that tell the time: dates in any country's form, times of day, and run numbers."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from datetime import datetime, timezone

from dateutil import parser

from ..describing.plant import DAY_FIRST
from ..text import folded
from .cells import is_blank, meanings
from .layout import split_heading

DATE, TIME = "date", "time of day"
RUN, SERIAL = "run number", "other number"  # only run numbers leave none out
_CALENDAR = r"date|datum|fecha|timestamp|zeitstempel|horodat|日期|日付|дата|^when$"
_CLOCK = r"^(time|zeit|uhrzeit|heure|hora|data)$"  # these may also be durations, or just data
_NUMBER = r"(no|nr|num|number|order|id|#)?\.?"
_COUNTERS = {
    RUN: rf"(run|exp|expt|experiment|trial|test|versuch|essai)?{_NUMBER}(?<!^id)",
    SERIAL: rf"(batch|charge|day|week){_NUMBER}",
}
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


@dataclass(frozen=True)
class Clock:
    """One column. Dates such as 01/02/2026 have two readings, and those of an unknown form none."""

    index: int
    name: str
    kind: str
    readings: list[Stamps]

    @property
    def known(self) -> list[float]:
        return [stamp for stamp in self.readings[0] if stamp is not None]

    @property
    def yearless(self) -> bool:
        return self.kind == DATE and min(self.known) < 0


def read_clock(index: int, title: str, cells: list[str], dates: str, stated: bool) -> Clock | None:
    """Return how a column tells the time, if it does. The plant file may have ``stated`` so."""
    filled, name = [cell for cell in cells if not is_blank(cell)], folded(split_heading(title)[0])
    calendar = stated or bool(re.search(_CALENDAR, name))
    if not filled:
        return None
    if 2 * sum(bool(_TIME.fullmatch(cell)) for cell in filled) > len(filled):
        return Clock(index, title, TIME, [[_time(cell) for cell in cells]])
    if 2 * sum(bool(_DATE.search(_plain(cell))) for cell in filled) > len(filled):
        firsts = [dates == DAY_FIRST] if dates else [True, False]
        readings = [[_date(cell, day_first) for cell in cells] for day_first in firsts]
        if (unread := min(reading.count(None) for reading in readings)) < len(cells):
            return Clock(index, title, DATE, [x for x in readings if x.count(None) == unread])
    prefix = re.split(r"\d", filled[0], maxsplit=1)[0]  # as in R-001
    numbers = [min(meanings(cell.removeprefix(prefix)).values(), default=None) for cell in cells]
    known = [x for x in numbers if x is not None]
    if 2 * len(known) > len(filled):
        serials = all(_SERIALS[0] < x < _SERIALS[1] or x > 1e7 for x in known)
        if stated or (serials and (calendar or re.search(_CLOCK, name))):
            return Clock(index, title, DATE, [numbers])
        if calendar:
            return Clock(index, title, SERIAL, [numbers])
        # "NO" and "Test (ppm)" are measurements.
        whole = all(x % 1 == 0 for x in known) and title != "NO" and folded(title) == name
        for kind, pattern in _COUNTERS.items():
            if whole and re.fullmatch(pattern, name):
                return Clock(index, title, kind, [numbers])
    return Clock(index, title, DATE, []) if calendar else None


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
