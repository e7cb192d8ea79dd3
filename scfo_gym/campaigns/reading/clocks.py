"""Columns that tell the time: dates in any country's form, times of day, and run numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ..text import folded
from . import moments
from .cells import is_blank, meanings
from .layout import split_heading

DATE, TIME = "date", "time of day"
RUN, SERIAL = "run number", "other number"  # only run numbers leave none out
_CALENDAR = (
    r"(?<!candi)(?<!vali)date|datum|fecha|timestamp|zeitstempel|horodat|日期|日付|日時|дата|^when$"
)
_CLOCK = r"^(time|zeit|uhrzeit|heure|hora|data)$"  # these may also be durations, or just data
_NUMBER = r"(no|nr|num|number|order|id|#)?\.?"
_COUNTERS = {
    RUN: rf"(run|exp|expt|experiment|trial|test|versuch|essai)?{_NUMBER}(?<!^id)",
    SERIAL: rf"(batch|charge|day|week){_NUMBER}",
}
_COUNTED = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d|\d{9}")  # 20260314, or Unix time
_SHIFT_END = re.compile(r"(?<=:\d\d) ?(?:-|to|bis) ?(\d\d?):\d\d:?$")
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


def read_clock(
    index: int, title: str, cells: list[str], dates: str = "", stated: bool = False
) -> Clock | None:
    """Return how a column tells the time, if it does. The plant file may have ``stated`` so."""
    filled, name = [cell for cell in cells if not is_blank(cell)], folded(split_heading(title)[0])
    calendar = stated or bool(re.search(_CALENDAR, name))
    if not filled:
        return None
    if 2 * sum(bool(meanings(cell)) for cell in filled) <= len(filled):
        parts = _moments(cells)
        if 2 * sum(bool(time) and not day for day, time in parts) > len(filled):
            times = [None if day else moments.seconds(time) for day, time in parts]
            return Clock(index, title, TIME, [times])
        dated = 2 * sum(moments.is_date(day) for day, _ in parts) > len(filled)
        if (dated or calendar) and (readings := _dates(parts, dates)):
            return Clock(index, title, DATE, readings)
    prefix = re.split(r"\d", filled[0], maxsplit=1)[0]  # as in R-001
    numbers = [min(meanings(cell.removeprefix(prefix)).values(), default=None) for cell in cells]
    known = [x for x in numbers if x is not None]
    if 2 * len(known) > len(filled):
        serials = all(
            moments.SERIALS[0] < x < moments.SERIALS[1] or _COUNTED.match(f"{x:.0f}") for x in known
        )
        if re.search(_CALENDAR, name) and not serials and known != sorted(known):
            return Clock(index, title, DATE, [])  # 25.02 and 25022026 are in no order as numbers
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


def _moments(cells: list[str]) -> list[tuple[str, str]]:
    """Return each cell's day and time of day, less what only the whole column explains."""
    texts = [moments.plain(cell) for cell in cells]
    # In 06:00-14:00 a shift ends, and in 06:00-04:00 a zone is named. Zones differ by an hour.
    ends = {int(found[1]) for text in texts if (found := _SHIFT_END.search(text))}
    if ends and (max(ends) > 12 or max(ends) - min(ends) > 1):
        texts = [_SHIFT_END.sub("", text) for text in texts]
    parts = [moments.split(text) for text in texts]
    names = {re.sub(r"^[^a-z]*([ap]m)? *", "", time) for _, time in parts if time}
    if len(names) == 1:  # one zone for all makes no difference, even if its name is unknown
        parts = [(day, time.removesuffix(min(names)).strip()) for day, time in parts]
    return parts


def _dates(parts: list[tuple[str, str]], dates: str) -> list[Stamps]:
    """Return the days since 1970 under each reading, if most of the cells can be read."""
    times = [moments.seconds(time) if time else 0.0 for _, time in parts]
    readings = [
        [
            None if x is None or t is None else x + t / moments.DAY
            for x, t in zip(days, times, strict=True)
        ]
        for days in moments.days([day for day, _ in parts], dates)
    ]
    filled = sum(bool(day) and not is_blank(day) for day, _ in parts)
    return [x for x in readings if 2 * (len(x) - x.count(None)) > filled]
