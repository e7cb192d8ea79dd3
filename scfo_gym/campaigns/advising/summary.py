"""Where a campaign stands: where to run now, what that gains, and how the limits have fared."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...shields.checks.learned.wariness import SURELY
from ...shields.core.suggestion import OUTVOTED
from ..describing.plant import Plant
from ..describing.quantities import Function
from ..reading.cells import shortest
from ..reading.experiments import Experiment, Sheet
from ..text import LISTED, in_rows, listed
from .digits import between, outwards, roughly, with_unit
from .replay import Replay, tells
from .steps import Step
from .verdicts import its_limit

DEVIATIONS = 2.6  # of the start's mean reading, which hold its true value 99 times in 100
NAMED = 3  # limits that a line names


class Gain(NamedTuple):
    """How much better the objective is than at the start, under the same conditions.

    Attributes:
        low: The least that it may be, and ``high`` the most.
        row: The row that stands for a start which was never measured.
    """

    expected: float
    low: float
    high: float
    row: int | None = None

    @property
    def over(self) -> str:
        return "the start" if self.row is None else f"row {self.row}"


class Breach(NamedTuple):
    """The rows that read past one limit, and their worst reading.

    Attributes:
        excuses: Those of the rows that show no broken limit, or only a soft one, by the reason.
    """

    function: Function
    rows: list[int]
    worst: float
    excuses: dict[str, list[int]]

    @property
    def unexcused(self) -> list[int]:
        return sorted(set(self.rows).difference(*self.excuses.values()))

    @property
    def note(self) -> str:
        f = self.function
        return f"{f.output.name} reads past {its_limit(f)} in {in_rows(self.rows)}."

    @property
    def excused(self) -> str:
        """The excuses, in brackets."""
        parts = [
            why if rows == self.rows else f"{_few(rows)} {why}"
            for why, rows in self.excuses.items()
        ]
        return f" ({'; '.join(parts)})" if parts else ""

    def __str__(self) -> str:
        worst = with_unit(shortest(self.worst), self.function.output.unit)
        which = "The worst" if self.rows[1:] else "That"
        return f"{self.note[:-1]}{self.excused}. {which} reading is {worst}."

    def document(self) -> dict[str, Any]:
        f = self.function
        limit = {"name": f.output.name, "side": f.side, "limit": f.limit}
        return {**limit, "rows": self.rows, "unexcused": self.unexcused, "worst": self.worst}


@dataclass(frozen=True, eq=False)
class Summary:
    """What the terminal and the top of the report say. ``Advice`` explains the fields."""

    plant: Plant
    best: Step
    conditions: Array
    gain: Gain | None
    gain_left: tuple[float, float]
    breaches: list[Breach]
    pooled: bool = False  # whether rows that may be of different plants were taken together
    excursions: list[str] | None = None  # of a historian's samples, which the averages may hide

    @property
    def safe(self) -> bool:
        """Whether a bound shows the best input to be within every limit."""
        return self.best.status == "best" and not (self.best.on_trust or self.pooled)

    @property
    def under(self) -> str:
        """The conditions, in words."""
        return _settings(self.plant.conditions, self.conditions)

    def gained(self) -> tuple[str, str]:
        """Return the gain as a figure, and its uncertainty in words."""
        gain, unit, error = self.gain, self.plant.outputs[0].unit, self.best.errors[0]
        if gain is None:
            return "not known", ""
        if gain.low == gain.high == 0:
            return "none yet", ""
        error = max(error, (gain.high - gain.low) / 10)
        figure = with_unit(roughly(gain.expected, error), unit)
        shown = "" if gain.low > 0 else ", so no gain is shown"
        return figure, f"{between(gain.low, gain.high, error)}{shown}"

    def left(self) -> str:
        """Return what may be left to gain, as a figure."""
        (low, high), error = self.gain_left, self.best.errors[0]
        unit = self.plant.outputs[0].unit
        if not math.isfinite(high):
            return "not known"
        error = max(error, high / 10)
        if low > 0:
            return with_unit(between(low, high, error), unit)
        return with_unit(f"up to {outwards(high, 1, error)}", unit) if high else "nothing"

    @property
    def left_is(self) -> str:
        """What that figure rests on."""
        if self.plant.learns or self.plant.conditions or self.plant.functions[0].match is not None:
            return "an estimate, for inputs near these"
        return "as far as the ranges tell"

    def margins(self) -> list[tuple[Function, str, str]]:
        """Return each limit with its expected margin and its least, the tightest first."""
        best, found = self.best, []
        for j, f in enumerate(self.plant.functions[1:], 1):
            likely, least = (f.sign * (f.limit - x[j]) for x in (best.guesses, best.worst_cases))
            error = best.errors[j]
            tightness = likely / (error or abs(f.limit) or 1.0)
            shown = f, roughly(likely, error), outwards(least, -1, error)
            found.append((-math.inf if math.isnan(tightness) else tightness, shown))
        return [shown for _, shown in sorted(found, key=lambda each: each[0])]

    def lines(self) -> list[str]:
        """Return it all in a few lines."""
        plant, best = self.plant, self.best
        where = _settings(plant.inputs, best.input)
        if plant.conditions:
            where += f" (for {self.under})"
        if self.safe:
            lines = [f"Run now at: {where}."]
        else:
            lines = [f"Operating point: {where}; {best.verdict}."]
        if self.gain is not None:
            figure, doubt = self.gained()
            doubt = f" ({doubt})" if doubt else ""
            lines.append(f"Gain over {self.gain.over}: {figure}{doubt}.")
        if math.isfinite(self.gain_left[1]):
            lines.append(f"Left to gain: {self.left()} ({self.left_is}).")
        if self.safe and (margins := self.margins()):
            parts = [
                f"{f.output.name} {with_unit(likely, f.output.unit)} from {its_limit(f)} "
                f"(at least {least})"
                for f, likely, least in margins
            ]
            lines.append(f"Margin there: {listed(parts, NAMED, 200)}.")
        if plant.functions[1:]:
            parts = [
                f"{x.function.output.name} in {_few(x.rows)}{x.excused}" for x in self.breaches
            ]
            what = "Readings" if self.excursions is None else "Settled averages"
            lines.append(f"{what} past a limit: {listed(parts, NAMED, 200) or 'none'}.")
            if self.excursions:
                lines[-1] += f" {self.excursions[0]}"
        return lines


def _few(rows: list[int]) -> str:
    return f"{len(rows):,} rows" if rows[LISTED:] else in_rows(rows)


def _settings(columns: Any, values: Array) -> str:
    pairs = zip(columns, values, strict=True)
    return ", ".join(with_unit(f"{x.name} {shortest(value)}", x.unit) for x, value in pairs)


def breaches(sheet: Sheet, run: Replay | None) -> list[Breach]:
    """Return each limit that a row reads past, whether that row is left out or not."""
    plant, shape = sheet.plant, (len(sheet.history), len(sheet.plant.outputs))
    readings = np.reshape([e.readings for e in sheet.history], shape)
    broken = plant.broken(readings, np.reshape([e.sides for e in sheet.history], shape))
    outvoted = {(x.row, x.output) for x in (run.suspects if run else []) if x.why == OUTVOTED}
    columns = zip(plant.functions, broken.T, plant.of_functions(readings).T, strict=True)
    found = []
    for f, past, values in columns:
        read = {sheet.history[k].row: float(values[k]) for k in np.flatnonzero(past)}
        excuses = defaultdict(list)
        for row, value in read.items():
            if why := _excuse(f, f.sign * (value - f.limit), (row, f.output) in outvoted):
                excuses[why].append(row)
        if read:
            worst = (max if f.sign > 0 else min)(read.values())
            found.append(Breach(f, list(read), worst, dict(excuses)))
    return found


def _excuse(f: Function, excess: float, outvoted: bool) -> str:
    if outvoted:
        return "not borne out by a repeat"
    if excess <= f.leeway:
        return "within its leeway"
    if excess <= f.output.noise.at(f.limit) + SURELY * f.output.sigma.at(f.limit):
        return "by no more than its noise"
    return ""


def gain_of(sheet: Sheet, run: Replay, best: Array, conditions: Array) -> Gain | None:
    """Return what ``best`` gains over the start, or else over the first row, if that is known."""
    plant, aim = sheet.plant, sheet.plant.functions[0]
    read = [e for e in sheet.history if tells(e) and not e.failed and not np.isnan(e.readings[0])]
    if not read:
        return None
    first = next((e for e in read if plant.is_start(e.input)), read[0])
    row = None if plant.is_start(first.input) else first.row
    if (first.input == best).all():
        return Gain(0.0, 0.0, 0.0, row)
    origin = first.input if plant.learns else np.clip(first.input, *plant.space.box)
    then, now = run.optimizer.predict([origin, best], conditions=conditions)[:, :, 0].T
    if plant.learns and (own := _own_band(plant, run, read, first)) is not None:
        then = own  # a learned model is local, and may have left the start far behind
    then, now = _costs(aim, then), _costs(aim, now)
    if not np.isfinite([then, now]).all():
        return None
    # Proved ends add up. Estimated ones are deviations, which add in squares.
    doubts = np.abs([then[1:] - then[0], now[:0:-1] - now[0]])
    less, more = np.hypot(*doubts) if plant.learns else doubts.sum(axis=0)
    expected = then[0] - now[0]
    return Gain(float(expected), float(expected - less), float(expected + more), row)


def _own_band(plant: Plant, run: Replay, read: list[Experiment], first: Experiment) -> Array | None:
    """Return the objective's mean and bounds at an input from its own readings, if they tell."""
    y = plant.outputs[0]
    if y.estimated or y.drift or plant.conditions or any(u.setting_error for u in plant.inputs):
        return None
    doubted = {x.row for x in run.suspects if x.output is y}
    rows = [e for e in read if (e.input == first.input).all() and e.row not in doubted]
    rows = [e for e in rows if not e.sides[0] and np.isnan(e.sigma[0])]
    if not rows:
        return None
    readings = np.array([e.readings[0] for e in rows])
    mean = readings.mean()
    sigma = max(y.sigma.at(mean), readings.std(ddof=1) if rows[1:] else 0.0)
    reach = y.noise.at(mean) + DEVIATIONS * sigma / math.sqrt(len(rows))
    return plant.functions[0].sign * mean + reach * np.array([0.0, -1.0, 1.0])


def _costs(aim: Function, band: Array) -> Array:
    """Return the guess and the bounds of what the search lowers, given the objective's."""
    if aim.match is None:
        return band
    guess, *ends = aim.cost(band)
    return np.array([guess, 0.0 if band[1] <= aim.match <= band[2] else min(ends), max(ends)])
