"""Millions of time stamps, read quickly."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from ....arrays import Array
from ...text import SECONDS
from .. import moments
from ..cells import meanings
from ..chronology import TWO_READINGS
from ..layout import split_heading
from ..moments import DAY

SLOT = 8 * DAY  # a stamp is its day's index times this, plus its seconds, until all days are known
REMEMBERED = 600_000  # cells; a year of minutes
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d(\.\d{1,9})?)?Z?")
_USUAL = re.compile(r"([ -~]+?)[ T](\d\d?:\d\d[\d:.,]* ?[A-Za-z]*(?:[-+][\d:]+)?)")


class Stamps(dict[str, float]):
    """One column of times. Whether its dates have the day first shows only when all are read.

    Attributes:
        numeric: Whether it holds numbers: elapsed time, a spreadsheet's days, or Unix time.
        zoned: Whether its times are known in UTC.
        dated: Whether it tells the date.
    """

    def __init__(self, where: str, heading: str, top: Sequence[str]) -> None:
        self.where, self._unit = where, SECONDS.get(split_heading(heading)[1].lower())
        filled = [cell for cell in top if re.search(r"\d", cell)]
        self.numeric = 2 * sum(bool(meanings(cell)) for cell in filled) > len(filled)
        self.zoned, self.dated, self._timed = False, True, self.numeric
        self._days: dict[str, int] = {}
        self._times: dict[str, float | None] = {}

    def read(self, cells: list[str]) -> Array:
        """Return a stamp for each cell, or NaN. :meth:`resolve` makes them seconds."""
        if len(self) > REMEMBERED:
            self.clear()
            self._times.clear()
        texts = np.array(cells, object)
        new = np.r_[True, texts[1:] != texts[:-1]]  # a long layout repeats each time for every tag
        cells, which = texts[new].tolist(), np.cumsum(new) - 1
        if _ISO.fullmatch(cells[-1]) and set(map(len, cells)) == {len(cells[-1])}:
            with contextlib.suppress(ValueError):
                return self._iso(cells)[which]
        return np.fromiter(map(self.__getitem__, cells), float, len(cells))[which]

    def _iso(self, cells: list[str]) -> Array:
        zoned = cells[-1].endswith("Z")
        bare = [cell.removesuffix("Z") for cell in cells] if zoned else cells
        days, milliseconds = np.divmod(
            np.array(bare, "datetime64[ms]").astype(np.int64), 86_400_000
        )
        found, which = np.unique(days, return_inverse=True)
        slots = np.array([self._slot(str(day)) for day in found.astype("datetime64[D]")])
        self.zoned, self._timed = self.zoned or zoned, True
        return slots[which] + milliseconds / 1000

    def __missing__(self, cell: str) -> float:
        if self.numeric:
            self[cell] = min(meanings(cell.strip()).values(), default=np.nan)
            return self[cell]
        usual = _USUAL.fullmatch(cell)
        day, time = usual.groups() if usual else moments.split(moments.plain(cell))
        seconds = self._seconds(time) if time else 0.0
        self[cell] = np.nan if seconds is None or not (day or time) else self._slot(day) + seconds
        return self[cell]

    def _seconds(self, time: str) -> float | None:
        if time not in self._times:
            self._times[time] = moments.seconds(time.lower())
            self.zoned, self._timed = self.zoned or moments.zone(time.lower()) is not None, True
        return self._times[time]

    def _slot(self, day: str) -> float:
        if day not in self._days:
            if day and not any(moments.day(moments.plain(day), x) for x in moments.ORDERS):
                return np.nan
            self._days[day] = len(self._days)
        return self._days[day] * SLOT + 2 * DAY

    def resolve(self, stamps: Array, order: str, alone: bool, settle: float) -> Array:
        """Return seconds, since 1970 if ``dated``. ``alone`` says that no other clock is read."""
        if not len(stamps):
            return stamps
        if self.numeric:
            return self._scaled(stamps)
        if not self._timed and settle < DAY:
            raise ValueError(f"{self.where} gives no times of day; export them with the dates")
        slots, seconds = np.divmod(stamps, SLOT)
        if "" not in self._days:
            return self._calendar(order, alone)[slots.astype(int)] * DAY + seconds - 2 * DAY
        if len(self._days) > 1 or (np.diff(seconds) < -DAY / 2).any():
            raise ValueError(f"{self.where} has times without a date; give each row its date")
        self.dated = False
        return seconds - 2 * DAY

    def _calendar(self, order: str, alone: bool) -> Array:
        """Return the day of each slot. Of two readings, one with day after day is the right one."""
        texts = [moments.plain(day) for day in self._days]
        readings = [np.array(days, float) for days in moments.days(texts, order)]
        if np.isnan(readings[0]).any():
            day = list(self._days)[int(np.isnan(readings[0]).argmax())]
            raise ValueError(f"{self.where}: {day!r} is not written as the other dates are")
        if len(readings) > 1 and len(texts) > 1:
            readings = [days for days in readings if np.ptp(days) < len(days)] or readings
        if len(readings) > 1 and (len(texts) > 1 or not alone):
            raise ValueError(f"{self.where}: {TWO_READINGS}")
        if readings[0].min() < 0 and np.ptp(readings[0]) > 365 / 2:
            raise ValueError(f"{self.where}: its dates may pass a New Year; give them their years")
        return readings[0]

    def _scaled(self, numbers: Array) -> Array:
        low, high = numbers.min(), numbers.max()
        for per_second in (1, 1e3, 1e6, 1e9):
            if low / per_second > 5e8 and high / per_second < 5e9:  # 1985 to 2128
                self.zoned = True
                return numbers / per_second
        if self._unit:
            self.dated = False
            return numbers * self._unit
        if moments.SERIALS[0] < low and high < moments.SERIALS[1]:
            return np.round((numbers - moments.SERIAL_1970) * DAY)
        raise ValueError(
            f"{self.where} holds numbers without a unit; head it 'time (min)', or export dates"
        )
