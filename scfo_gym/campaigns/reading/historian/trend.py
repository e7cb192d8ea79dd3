"""A historian's record, reduced to one experiment for each settled stretch."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from datetime import datetime, timedelta
from functools import reduce
from pathlib import Path

import numpy as np

from ....arrays import Array, Mask
from ...describing.keys import hint
from ...describing.plant import Plant
from ...describing.quantities import Column, Input, Output
from ...text import folded, in_rows, lasting, listed
from .. import labels
from ..cells import shortest
from ..experiment import Experiment
from . import holds
from .averages import Averages, averages, frozen, jitter, new_results, strays
from .exports import Reader, Series
from .header import open_export
from .holds import Stretch

_NONE = Series(np.zeros(0), np.zeros(0), np.zeros(0, np.int8), np.zeros(0, np.int32))


class Trend:
    """The samples of a plant, and the experiments in them.

    Attributes:
        series: For each quantity that is found, its samples in order of time.
        experiments: Oldest first. Each goes by the row at which its inputs came to rest, and the
            last may still wait to settle.
        stretches: Those of the experiments that have settled, by their rows.
        standing: The inputs that are stored only when they change.
        excursions: For each result with samples past a limit, a sentence.
        dated: Whether times are seconds since 1970; ``zoned``, whether they are then of UTC.
    """

    def __init__(self, path: Path, plant: Plant, tab: str = "") -> None:
        assert plant.sheet.settle
        self.plant, self.settle = plant, plant.sheet.settle
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.excursions: list[str] = []
        self.standing: list[Column] = []
        exports = [open_export(path, plant, tab or plant.sheet.name)]
        exports += [open_export(plant.path.parent / x, plant, main=False) for x in plant.sheet.lab]
        readers = [Reader(export, plant) for export in exports]
        self.label = exports[0].layout.table.label
        self.unused, self.pooled = _others(readers[0])
        self.series = self._merged(readers)
        self._require_tags([name for reader in readers for name in _others(reader)[0]])
        self._main = list(readers[0].clocks)
        self._densest = max((self.series[x] for x in self._main), key=len, default=_NONE)
        found = holds.stretches(self._spans(), self.settle, plant.sheet.longest)
        self.experiments = self._experiments(found) if found else []
        self.stretches = {e.row: x for e, x in zip(self.experiments, found, strict=True)}
        self._add_the_last_move(found)

    def when(self, time: float) -> str:
        """Return a time for a message."""
        if not self.dated:
            return lasting(time)
        moment = datetime(1970, 1, 1) + timedelta(seconds=time)
        return f"{moment:%Y-%m-%d %H:%M}{' UTC' if self.zoned else ''}"

    def _merged(self, readers: list[Reader]) -> dict[Column, Series]:
        sheet, parts = self.plant.sheet, defaultdict(list)
        clocks = [(x, clock) for reader in readers for x, clock in reader.clocks.items()]
        alone = len({id(clock) for _, clock in clocks}) == 1
        for reader in readers:
            for x, clock in reader.clocks.items():
                found = Series.joined(reader.parts.pop(x))
                times = clock.resolve(found.times, sheet.dates, alone, self.settle)
                parts[x].append(replace(found, times=times - sheet.delay.get(x.name, 0.0)))
            self._name_bad_cells(reader)
        clocks = [(x, clock) for x, clock in clocks if any(map(len, parts[x]))]
        self.dated, self.zoned = all(x.dated for _, x in clocks), all(x.zoned for _, x in clocks)
        for x, clock in clocks:
            first = clocks[0][1]
            if clock.dated != first.dated:
                raise ValueError(f"only one of {first.where} and {clock.where} has dates; add them")
            if clock.zoned != first.zoned and x.name not in sheet.delay:
                raise ValueError(
                    f"only one of {first.where} and {clock.where} names its time zone; say how far "
                    f'the times of {x.name} are ahead, as delay."{x.name}" = "1 h" under [sheet]'
                )
        return {x: _in_order(Series.joined(parts.pop(x))) for x in list(parts)}

    def _name_bad_cells(self, reader: Reader) -> None:
        label = reader.layout.table.label
        if words := list({x: None for values in reader.values.values() for x in values.words}):
            self.notes.append(f"These words in {label} were taken as no value: {listed(words, 8)}.")
        for k, quality in reader.quality.items():
            if bad := [
                x for x, good in quality.items() if not good and x != reader.layout.header[k]
            ]:
                name = reader.layout.name(k)
                self.notes.append(
                    f"Samples in {label} are not used where {name} is {listed(bad, 8)}. If those "
                    f'are true, write ignore = ["{name}"] under [sheet].'
                )
        if reader.timeless:
            self.notes.append(f"Skipped for want of a time: {in_rows(reader.timeless)} of {label}.")

    def _require_tags(self, others: list[str]) -> None:
        plant = self.plant
        for x in [*plant.inputs, *plant.conditions, *plant.sheet.only, plant.outputs[0]]:
            if x not in self.series:
                advice = f" ({hint(x.heading, others[:50])})" if others else ""
                raise ValueError(
                    f"{self.label} has no tag {x.heading!r}, as the plant file asks; give its tag "
                    f'there as column = "…", or its file as lab = "…" under [sheet]{advice}'
                )
            if not len(self.series[x].good) and x is not plant.outputs[0]:
                raise ValueError(f"{self.label} has no good sample of {x.name}; export it again")

    def _spans(self) -> holds.Spans:
        """Return when all inputs were held, the conditions were steady and the words were right."""
        plant, settle, series = self.plant, self.settle, self.series
        results = max((series.get(y, _NONE) for y in plant.outputs), key=len)
        times = [t for x in series.values() if len(x) for t in x.times[[0, -1]]]
        each = {}
        for x in [*plant.inputs, *plant.sheet.only]:
            on_change = holds.stored_on_change(series[x], results, settle)
            band = holds.band(x, series[x], plant, settle, on_change)
            each[x] = holds.holds(series[x], band, settle, on_change)
            if on_change:
                self.standing.append(x)
                self.notes.append(
                    f"{x.name} is stored seldom, so each value stands until the next."
                )
            if band > 1e-9 * np.nanmax(np.abs(series[x].values)):
                self.notes.append(f"{x.name} counts as held within {band:.2g} of its mean.")
        running = holds.recorded(self._densest, settle, (min(times), max(times)))
        for start, end in holds.doubled(self._densest):
            running = holds.overlap(running, np.array([[-np.inf, start - 1], [end + 1, np.inf]]))
            self.notes.append(
                f"The hour from {self.when(start)} comes twice, as when the clocks go back, and is "
                "not used."
            )
        self._held = each
        spans = reduce(holds.overlap, each.values(), running)
        for x in plant.conditions:
            spans = holds.cut_by(spans, series[x], holds.band(x, series[x], plant, settle, False))
        return spans

    def _experiments(self, found: list[Stretch]) -> list[Experiment]:
        plant = self.plant
        rows = [self._row(x.start) for x in found]
        means = [self._averages(y, found, rows) for y in plant.outputs]
        readings, sides, sigma = (
            np.column_stack([getattr(x, name) for x in means])
            for name in ("readings", "sides", "sigma")
        )
        ends = np.array([x.end for x in found])
        # Drift is by the experiment, so a pause counts for as many as would have fitted into it.
        usual = np.median([x.end - x.start for x in found]) or np.inf
        steps = np.round(np.diff(ends, prepend=ends[0]) / usual).astype(int) * plant.drifts
        experiments = []
        for k, x in enumerate(found):
            lost = bool(np.isnan(readings[k]).all()) and k + 1 < len(found)
            e = Experiment(rows[k], *self._settings(x), readings[k], sides[k], sigma[k], lost=lost)
            experiments.append(
                replace(e, left_out=self._unchosen(x), unlisted=max(steps[k] - 1, 0))
            )
        self.notes.insert(
            0,
            f"The samples from {self.when(found[0].start)} to {self.when(ends[-1])} gave "
            f"{len(found):,} {'stretches' if found[1:] else 'stretch'} with the inputs held. Each "
            f"is averaged after {lasting(self.settle)} of settling, and goes by its first row.",
        )
        return experiments

    def _row(self, time: float) -> int:
        times = self._densest.times
        return int(self._densest.rows[min(int(times.searchsorted(time)), len(times) - 1)])

    def _during(self, x: Column, stretch: Stretch) -> Array:
        """Return the samples of a stretch's settled part, or else the last before it."""
        series = self.series[x]
        part = series.between(stretch.settled, stretch.end).good.values
        if len(part):
            return part
        last = series.values[: series.times.searchsorted(stretch.settled)]
        return last[-1:] if x in self.plant.conditions else last[~np.isnan(last)][-1:]

    def _settings(self, stretch: Stretch) -> tuple[Array, Array]:
        plant = self.plant
        inputs = [_setting(u, self._during(u, stretch), plant) for u in plant.inputs]
        conditions = [_mean(self._during(c, stretch)) for c in plant.conditions]
        return np.array(inputs), np.array(conditions)

    def _unchosen(self, stretch: Stretch) -> str:
        for column, words in self.plant.sheet.only.items():
            if not self._during(column, stretch).all():
                return f"its {column.name} is not {listed(words)}"
        return ""

    def _averages(self, y: Output, found: list[Stretch], rows: list[int]) -> Averages:
        samples = self._fresh(y, found)
        means = averages(samples, found)
        if y.estimated and (np.isnan(means.sigma) & ~np.isnan(means.readings)).any():
            raise ValueError(
                f"{self.label}: no stretch has two samples of {y.name} to show its noise; give "
                "it a sigma in the plant file, and sigma = 0 to results whose samples show theirs"
            )
        if moving := [row for row, x in zip(rows, means.moving, strict=True) if x]:
            (self.warnings if 4 * len(moving) > len(rows) else self.notes).append(
                f"{y.name} was still moving after {lasting(self.settle)} in {in_rows(moving)}, so "
                "only the later half was used there, as a less sure reading. If the plant had not "
                "settled, lengthen settle."
            )
        self._name_unused(y, samples.good, found)
        stated = np.array([y.sigma.at(reading) for reading in means.readings])
        return replace(means, sigma=np.maximum(means.sigma, stated))

    def _fresh(self, y: Output, found: list[Stretch]) -> Series:
        """Return a result's samples, less those that repeat an old value or would flatter it."""
        series = self.series.get(y, _NONE)
        moves = np.concatenate([spans[:, 0] for spans in self._held.values()])
        if (new := new_results(series, moves, y.name in self.plant.sheet.delay)) is not None:
            self.notes.append(f"{y.name} repeats its last result, so only its changes count.")
            return new
        if (noise := jitter(series)) == np.inf:
            return series
        series = self._without(y, series, frozen(series, noise), "is stuck")
        worse = sum(f.sign for f in self.plant.functions[1:] if f.output is y)
        sides = strays(series, found, noise)
        return self._without(y, series, (sides != 0) & (sides != worse), "leaps far from the rest")

    def _without(self, y: Output, series: Series, doubted: Mask, why: str) -> Series:
        """Drop samples, but none past a limit: the analyser may be off its scale."""
        if not (doubted := doubted & ~self._past(y, series)).any():
            return series
        count, first = f"{doubted.sum():,} of its samples", self.when(series.times[doubted][0])
        self.notes.append(f"{y.name} {why} in {count}, first at {first}; those are not used.")
        return series[~doubted]

    def _past(self, y: Output, series: Series) -> Mask:
        past = np.zeros(len(series), bool)
        for f in self.plant.functions[1:]:
            if f.output is y:
                past |= (f.sign * (series.values - f.limit) > 0) & (f.sign * series.sides >= 0)
        return past

    def _name_unused(self, y: Output, samples: Series, found: list[Stretch]) -> None:
        """Say what the averages hide: samples past a limit, and results that fit nowhere."""
        if (past := self._past(y, samples)).any():
            worst = samples[past]
            k = np.abs(worst.values - np.median(samples.values)).argmax()
            self.excursions.append(
                f"{y.name} is past a limit in {len(worst):,} of its {len(samples):,} samples, and "
                f"reaches {shortest(worst.values[k])} at {self.when(worst.times[k])}."
            )
        seldom = max(self.settle / 2, 1.5 * holds.spacing(self._densest))  # as a laboratory's are
        if len(samples) and (holds.spacing(samples) > seldom or y not in self._main):
            used = sum(len(samples.between(x.settled, x.end)) for x in found)
            words = f"{used:,} of the {len(samples):,} results of {y.name} are in a settled part."
            if y.name not in self.plant.sheet.delay:
                words += " Their times are taken as those of sampling; if they are later, write "
                words += f'delay."{y.name}" = "2 h", or as much as it is, under [sheet].'
            self.notes.append(words)

    def _add_the_last_move(self, found: list[Stretch]) -> None:
        """Add where the inputs are now, if they have not settled there. Steps start from it."""
        plant = self.plant
        start = max(self._held[u][-1, 0] for u in plant.inputs)
        if found and found[-1].end >= start:
            return
        if not found and self._densest.times[-1] - self._densest.times[0] > 2 * self.settle:
            raise ValueError(self._never_held())
        inputs, conditions = self._settings(Stretch(start, start, np.inf))
        conditions[:] = np.nan  # the next advice needs them as they are then
        none = np.full(len(plant.outputs), np.nan)
        waiting = Experiment(self._row(start), inputs, conditions, none, np.zeros(len(none)), none)
        self.experiments.append(waiting)
        self.warnings.append(
            f"The inputs have been held since {self.when(start)}, which is too short to settle. "
            f"To learn from them, export again well after {self.when(start + self.settle)}."
        )

    def _never_held(self) -> str:
        held = {x: np.diff(spans).max(initial=0) for x, spans in self._held.items()}
        x = min(held, key=held.__getitem__)
        words = f"{self.label}: the inputs are never all held for {lasting(self.settle)}"
        if held[x] >= self.settle:
            return f"{words}, with steady conditions and no gap; hold them longer, or check settle"
        return (
            f"{words}, and {x.name} is not even by itself. Export setpoints, or say how far it "
            f'strays while it is held, as steady."{x.name}" = … under [sheet]. If each row is an '
            "experiment, delete settle"
        )


def _others(reader: Reader) -> tuple[list[str], dict[str, dict[str, int]]]:
    """Return a file's tags that the plant file does not name, and those with words that differ."""
    layout, ignored = reader.layout, reader.export.ignored
    if reader.export.long:
        return [x for x in reader.others if x and folded(x) not in ignored], {}
    taken = {*reader.used, *(k for clock in reader.export.clocks for k in clock)}
    spare = [k for k in layout.unused if k not in taken and folded(layout.name(k)) not in ignored]
    places = reader.export.places.values()
    rows = [x for x in reader.glimpses if any(labels.is_number(x[k]) for k in places)]
    words = labels.categories(layout, rows, spare)
    return [layout.name(k) for k in spare], {layout.name(k): x for k, x in words.items()}


def _in_order(series: Series) -> Series:
    """Sort samples by time, and drop the copies that overlapping exports leave."""
    if (np.diff(series.times) > 0).all():
        return series
    series = series[np.lexsort((series.values, series.times))]
    return series[np.r_[True, (np.diff(series.times) != 0) | (np.diff(series.values) != 0)]]


def _mean(values: Array) -> float:
    return float(values[0] + (values - values[0]).mean()) if len(values) else np.nan


def _setting(u: Input, values: Array, plant: Plant) -> float:
    """Return an input's mean, or the setting that differs from it by no more than its noise."""
    mean = _mean(values)
    if np.isnan(mean) or plant.sheet.read_back:
        return mean
    doubt = 4 * values.std() / np.sqrt(len(values)) + 1e-7 * abs(mean)  # or a 32-bit number's
    step = u.resolution or np.inf
    settings = [u.start, u.lower, u.upper, round(mean / step) * step if u.resolution else None]
    near = [x for x in settings if x is not None and abs(x - mean) <= doubt]
    return float(f"{near[0]:.12g}") if near else mean
