"""Find what an export keeps where, from its first rows alone."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from ...describing.plant import Plant
from ...describing.quantities import Column
from ...text import folded, listed, read_bytes
from .. import moments, workbook
from ..clocks import DATE, TIME, read_clock
from ..layout import Layout, at, candidates, guess_layout, split_heading, tables, tidy

HEAD = 2**19  # bytes that show the encoding, the delimiter and the header
TOP = 2000  # rows that show which columns tell the time, and how numbers are written
_LONG = {
    Column("tag", ""): "tag tagname tagid name item itemid point pointname variable parameter "
    "signal sensor node nodeid channel attribute test analysis component path varname field",
    Column("value", ""): "value val varvalue result reading wert messwert valeur valor",
    Column("unit", ""): "unit units uom engunits einheit",
}
TAG, VALUE, UNIT = _LONG
_PAIR = DATE, TIME
_QUALITY = r"(data|opc|is)?(qual(ity|ität)?|status|good|valid(ity)?|questionable)(code)?(\.\d+)?"
_ELAPSED = r"t|(elapsed|sample|run)?(time|zeit)|elapsed|ts|tstamp|epoch|unixtime"


@dataclass(frozen=True)
class Export:
    """One file. In a *long* one each row has a tag and a value; in a *wide* one, a tag is a column.

    Attributes:
        top: The first rows below the header.
        clocks: Each column of times, or a column of dates and one of times of day.
    """

    path: Path
    layout: Layout
    top: list[list[str]]
    clocks: list[tuple[int, ...]]
    ignored: set[str]

    @property
    def long(self) -> bool:
        return TAG in self.layout.places

    @property
    def places(self) -> dict[Column, int]:
        return {column: found[0] for column, found in self.layout.places.items() if found}

    def clock_of(self, index: int) -> tuple[int, ...]:
        """Return the times of a column: the nearest to its left, or else the first."""
        return max((x for x in self.clocks if x[0] < index), default=self.clocks[0])

    def quality_of(self, index: int) -> int | None:
        """Return the column that says whether the samples in another are good, if there is one."""
        names = [re.sub(r"[()\[\]]", "", folded(x)) for x in self.layout.header]
        own = re.escape(folded(split_heading(self.layout.name(index))[0]))
        spare = [k for k in self.layout.unused if folded(self.layout.name(k)) not in self.ignored]
        marks = [k for k in spare if re.fullmatch(_QUALITY, names[k])]
        named = [k for k in spare if re.fullmatch(rf"{own}\W?{_QUALITY}", names[k])]
        if self.long:
            return min(marks, key=lambda k: "qual" not in names[k], default=None)
        beside = [k for k in marks if k == index + 1 and marks[1:]]  # one for each tag
        # One for the whole row must show that it is no product's quality, nor the plant's state.
        whole = [k for k in marks if any(folded(at(x, k)) in ("good", "192") for x in self.top)]
        return next(iter(named + beside + ([] if marks[1:] else whole)), None)


def open_export(path: Path, plant: Plant, tab: str = "", main: bool = True) -> Export:
    """Read a file's header. The plant file's ``columns`` are those of the ``main`` file only."""
    layout = _layout(path, plant, tab, plant.sheet.columns if main else [])
    layout.require_once()
    layout.require_units()
    rows = islice(layout.table.records(), layout.header_row, layout.header_row + TOP)
    top = [tidy(cells) for cells in rows]
    if not any(map(any, top)):
        raise ValueError(f"{layout.table.label} has no samples below its header; export it again")
    ignored = set(map(folded, plant.sheet.ignore))
    export = Export(path, layout, top, _clocks(layout, top, plant, ignored), ignored)
    used = {export.clock_of(index) for index in export.places.values()}
    rivals = [x for x in export.clocks if x[0] < min(export.places.values()) or export.long]
    if len(rivals) > 1 and set(rivals) - (set() if export.long else used):
        names = [layout.name(clock[0]) for clock in rivals]
        raise ValueError(
            f"{layout.table.label}: the columns {listed(names)} each tell a time; say when the "
            f'samples were taken under [sheet] in the plant file, as time = "{names[0]}"'
        )
    return export


def _head(path: Path) -> bytes:
    """Return a workbook whole, and of a text its first whole lines."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}; export the samples to it")
    with open(path, "rb") as file:
        data = file.read(HEAD)
    if data.startswith(workbook.SIGNATURE):
        return read_bytes(path)
    if len(data) < HEAD or b"\0" in data:  # UTF-16 and UTF-32 may be cut at any fourth byte
        return data
    return data[: 1 + max(data.rfind(b"\n"), data.rfind(b"\r"))]


def _layout(path: Path, plant: Plant, tab: str, stated: list[str]) -> Layout:
    """Return the reading under which a row names most of the plant's tags, or else is long."""
    found = list(tables(path, _head(path), tab))
    wanted = [*plant.columns, *plant.sheet.only]
    wide = [x for table in found for x in candidates(table, wanted, stated)]
    # In a long layout, a tag stands beside a time and a value.
    wide = [x for x in wide if not (x.score(wanted) <= 2 and any(map(_is_day, x.header)))]
    best = max(wide, key=lambda x: x.score(wanted), default=None)
    if best is None or best.score(wanted) <= 2:
        words = [Column(word, "") for text in _LONG.values() for word in text.split()]
        for layout in (x for table in found for x in candidates(table, words, stated)):
            places = {role: _first_of(layout, text) for role, text in _LONG.items()}
            if places[TAG] and places[VALUE]:
                return replace(layout, places=places)
    if best is None or not best.score(wanted):
        guess = guess_layout(found)
        headings = (
            f", but has {listed(tidy(guess.header), 30)}" if guess and guess.header_row else ""
        )
        raise ValueError(
            f"{path} needs a column of times, and either a column for each of "
            f"{listed([x.heading for x in wanted])}, or one named 'tag' and one named 'value'"
            f'{headings}. Give each quantity its tag in the plant file, as column = "…"'
        )
    rivals = [
        x for x in wide if x.score(wanted) == best.score(wanted) and x.table is not best.table
    ]
    if rivals and not best.table.delimiter:
        raise ValueError(
            f"{best.table.label} and {rivals[0].table.label} both have the plant's columns; choose "
            "one with --sheet, or export all samples to one CSV"
        )
    return best


def _is_day(cell: str) -> bool:
    return moments.is_date(moments.split(moments.plain(cell))[0])


def _first_of(layout: Layout, words: str) -> list[int]:
    return next(filter(None, (layout.places[Column(word, "")] for word in words.split())), [])


def _clocks(
    layout: Layout, top: list[list[str]], plant: Plant, ignored: set[str]
) -> list[tuple[int, ...]]:
    names = {k: folded(layout.name(k)) for k in layout.unused}
    bare = {k: folded(split_heading(layout.name(k))[0]) for k in names}
    chosen = {folded(column.heading) for column in plant.sheet.time}
    stated = [k for k in names if {names[k], bare[k]} & chosen]
    kinds = {}
    for k in stated or [k for k in names if names[k] not in ignored]:
        cells = [cell for row in top if (cell := at(row, k))][:40]
        clock = read_clock(k, layout.name(k), cells, plant.sheet.dates, bool(stated))
        if clock and clock.kind in (DATE, TIME):
            kinds[k] = clock.kind
    pairs = {k: (k, j) for k in kinds for j in (k - 1, k + 1) if (kinds[k], kinds.get(j)) == _PAIR}
    taken = {k for pair in pairs.values() for k in pair}
    clocks: list[tuple[int, ...]] = sorted([*pairs.values(), *((k,) for k in set(kinds) - taken)])
    # InfluxDB writes the ends of the query in every row.
    clocks = [x for x in clocks if len({at(row, x[-1]) for row in top} - {""}) > 1] or clocks
    clocks = clocks or [(k,) for k in stated or names if re.fullmatch(_ELAPSED, bare[k]) or stated]
    if not clocks:
        raise ValueError(
            f"{layout.table.label} has no column of times, which settle needs; name it under "
            '[sheet] in the plant file, as time = "…"'
        )
    return clocks
