"""Readings that may be wrong: a surprise is repeated, and the repeat votes with the prediction.

Until then the bad side is believed. A reading that looks too good is left out, and one that looks
too bad is kept, since a real runaway looks just like a spike. Where two agree that a constraint
is far worse than it read at the same setting before, the plant has changed, and it is learned anew.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from ....arrays import Array
from ...core.pieces import Reading
from ...core.spec import Spec
from ...core.suggestion import CHANGED, CONSTANT, FROZEN, OPEN, OUTVOTED, Suspect
from ..record import Record
from .posterior import MEAN, UPPER, Posterior
from .prior import LARGEST
from .wariness import Test, Wariness

SUSPECT = 1.5  # a noisy reading this far out, where 1 ends its band, is worth a repeat
GROSS = 3.0  # and an exact one that misses by this many times the range of all before it
FRESH = 3  # experiments after a suspect reading, within which it is repeated
TIGHT = 5.0  # deviations that a band or a limit's excess may span, if a break is to be repeated
APART = 7.0  # deviations by which two readings that agree overrule an earlier one at their input
RUN = 3  # equal readings at different inputs that show a frozen analyser, if chance would not
FLUKE = 1e-3  # give them more often than this


@dataclass(eq=False)
class Row:
    """An experiment, with the functions whose readings are doubted, and why."""

    reading: Reading
    number: int
    time: int
    doubted: dict[int, str] = field(default_factory=dict)
    withheld: set[int] = field(default_factory=set)

    def value(self, f: int) -> float:
        low, high = self.reading.ends[:, f]
        return float(low) if low == high else np.nan

    def enter(self, record: Record, width: Array) -> None:
        # An instrument's code for "out of range" keeps its sign, and cannot overflow the fit.
        ends = self.reading.ends
        ends = np.where(np.isfinite(ends), ends.clip(-LARGEST, LARGEST), ends)
        ends[:, list(self.withheld)] = [[-np.inf], [np.inf]]
        record.add(self.reading.input, ends, self.reading.doubt, width, self.reading.sigma)


@dataclass(eq=False)
class Case:
    """A suspect reading of function ``f``, with the posterior and the wariness before it."""

    row: Row
    f: int
    miss: float
    posterior: Posterior
    wariness: Wariness
    repeatable: bool


class Votes:
    """Keeps every experiment, and decides which of their readings are believed.

    Attributes:
        changed: Whether the last experiment changed that for an earlier one.
        frozen: The functions whose analysers seem frozen now.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec, self.changed = spec, False
        self.rows: list[Row] = []
        self.cases: list[Case] = []
        self.frozen: set[int] = set()
        self._odd: dict[int, int] = {}  # each function's last experiment that was far out

    @property
    def suspects(self) -> list[Suspect]:
        names = self.spec.functions
        return [Suspect(x.number, names[f], why) for x in self.rows for f, why in x.doubted.items()]

    def _same(self, u: Array, row: Row) -> bool:
        """Return whether two experiments had the same setting, whatever their conditions."""
        error = self.spec.domain.actuator.error
        return bool((np.abs(u - row.reading.input)[: len(error)] <= 2 * error).all())

    def repeated_by(self, u: Array) -> Case | None:
        return next((case for case in reversed(self.cases) if self._same(u, case.row)), None)

    @property
    def due(self) -> Case | None:
        """The case whose input should be measured again next."""
        recent = [row.number for row in self.rows[-FRESH:]]
        cases = (case for case in reversed(self.cases) if case.row.number in recent)
        return next((case for case in cases if case.repeatable), None)

    def hear(self, row: Row, test: Test, posterior: Posterior, wariness: Wariness) -> list[Case]:
        """Add an experiment that was tested on ``posterior``. Return the cases that it clears."""
        self.changed, cleared, upsets = False, [], []
        suspect = self._suspect(row, test)
        for case in [case for case in self.cases if not np.isnan(row.value(case.f))]:
            f, repeats = case.f, self._same(row.reading.input, case.row)
            agrees = test.misses[f] / case.miss > 0.5
            if repeats and not agrees:
                self._close(case, OUTVOTED)
                cleared.append(case)
            elif repeats or (suspect[f] and test.misses[f] * case.miss > 0):
                self._close(case, "")
                self._odd[f] = row.number
                if self._worsened(case, row, test):
                    upsets.append(case)
                else:
                    self._outvote(case.row, row, f, test.noise[f])
                suspect[f] = False
            elif self._fits(case, posterior):
                self._close(case, "")
        for case in upsets:
            self._outdate(case.row, case.f)
        for f in np.flatnonzero(suspect).tolist():
            row.doubted[f], self._odd[f] = OPEN, row.number
            if test.misses[f] < 0:
                row.withheld.add(f)
            # A narrow band makes a spike likely, and a slight excess makes a repeat cheap.
            excess, width = test.values - self.spec.leeways, test.band[UPPER] - test.band[MEAN]
            tight, past = min(width[f], excess[f]) <= TIGHT * test.noise[f], excess[1:] > 0
            repeatable = not past.any() or bool(f and tight and past.sum() == past[f - 1])
            self.cases.append(Case(row, f, test.misses[f], posterior, wariness, repeatable))
        self.rows.append(row)
        for f in np.flatnonzero(test.noise > 0).tolist():
            self._watch_for_freezing(f, test.noise[f])
        return cleared

    def _suspect(self, row: Row, test: Test) -> Array:
        suspect = (test.ratios > SUSPECT) & test.strayed & (row.reading.ends[0] == test.values)
        for f in np.flatnonzero(suspect & (test.noise == 0)).tolist():
            earlier = [x for x in (other.value(f) for other in self.rows) if not np.isnan(x)]
            extent = (
                max(np.ptp(earlier), abs(test.band[MEAN, f] - earlier[-1])) if earlier else np.inf
            )
            suspect[f] = abs(test.misses[f]) > GROSS * extent and test.ratios[f] > 10 * SUSPECT
        return suspect & (row.reading.ends[1] == test.values)

    def _fits(self, case: Case, posterior: Posterior) -> bool:
        """Return whether what was learned since bears out a reading that was left out."""
        if case.f not in case.row.withheld or posterior is case.posterior:
            return False
        mean = posterior.measured(case.row.reading.input[None])[MEAN, 0, case.f]
        return bool(abs(case.row.value(case.f) - mean) < 0.3 * abs(case.miss))

    def _close(self, case: Case, verdict: str) -> None:
        self.cases.remove(case)
        self._mark(case.row, case.f, verdict)

    def _mark(self, row: Row, f: int, verdict: str) -> None:
        """Leave a reading out for this reason, or believe it again if there is none."""
        self.changed |= (f in row.withheld) != bool(verdict)
        row.withheld.discard(f)
        row.doubted.pop(f, None)
        if verdict:
            row.withheld.add(f)
            row.doubted[f] = verdict

    def _outvote(self, first: Row, second: Row, f: int, noise: float) -> None:
        """Leave out one earlier reading at an input where two have now agreed against it."""
        u, value = second.reading.input, second.value(f)
        there = [x for x in self.rows if (x.reading.input == u).all() and not np.isnan(x.value(f))]
        odd = [row for row in there if abs(row.value(f) - value) > APART * noise]
        if first in there and first not in odd and len(odd) == 1:
            self._mark(odd[0], f, OUTVOTED)

    def _worsened(self, case: Case, second: Row, test: Test) -> bool:
        """Return whether a constraint's two surprises lie far above an earlier reading there."""
        f, apart = case.f, APART * test.noise[case.f]
        pair = (case.row, case.miss), (second, test.misses[f])
        return f > 0 and any(
            self._same(row.reading.input, old) and row.value(f) - old.value(f) > apart
            for row, miss in pair
            if miss > apart > 0
            for old in self.rows[: self.rows.index(case.row)]
            if f not in old.withheld
        )

    def _outdate(self, first: Row, f: int) -> None:
        """Leave out a constraint's readings before ``first``, except those past its limit."""
        before = self.rows[: self.rows.index(first)]
        self.changed, first.doubted[f] = True, CHANGED
        self.cases = [case for case in self.cases if not (case.f == f and case.row in before)]
        for old in before:
            if old.reading.ends[0, f] < 0:
                old.withheld.add(f)

    def _watch_for_freezing(self, f: int, noise: float) -> None:
        if math.isnan(last := self.rows[-1].value(f)):
            return
        earlier = (row.value(f) for row in self.rows[-2:-201:-1])
        if next((x for x in earlier if not math.isnan(x)), None) != last:
            self.frozen.discard(f)
            return
        rows = [row for row in self.rows[-200:] if not math.isnan(row.value(f))]
        values = np.array([row.value(f) for row in rows])
        run = rows[int(np.flatnonzero(values != values[-1]).max(initial=-1)) + 1 :]
        inputs, before = len({row.reading.input.tobytes() for row in run}), values[: -len(run)]
        # A round number below all others is where the instrument's range ends.
        clipped = len(before) > 2 and values[-1] < before.min()
        if not len(before) or (clipped and _last_digit(values[-1:]) > 50 * _last_digit(before)):
            if inputs >= RUN and not any(row.doubted.get(f) == CONSTANT for row in run):
                run[0].doubted[f] = CONSTANT
            return
        chance = min(_step(values) / (2.5 * noise), 1.0) ** (len(run) - 1)
        odd = self._odd.get(f, -1) > run[0].number
        unlikely = chance < FLUKE or odd if inputs >= RUN else inputs > 1 and chance < FLUKE**2
        if f in self.frozen or unlikely:
            self.frozen.add(f)
            self.cases = [case for case in self.cases if not (case.f == f and case.row in run)]
            for row in run[1:]:
                self._mark(row, f, FROZEN)


def _last_digit(values: Array) -> float:
    """Return the largest power of ten of which all values are multiples."""
    exponents = (Decimal(f"{x:.12g}").normalize().as_tuple().exponent for x in values.tolist())
    return float(10.0 ** min(map(int, exponents)))


def _step(values: Array) -> float:
    """Return the step in which an instrument seems to read: a digit, or a converter's count."""
    gaps = np.diff(np.unique(values))
    counts = gaps / gaps.min()
    counted = len(gaps) > 2 and np.abs(counts - counts.round()).max() < 0.01
    return float(gaps.min()) if counted else _last_digit(values)
