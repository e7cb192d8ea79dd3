"""Find the table in a file: its encoding and delimiter or its sheet, its header and its columns."""

from __future__ import annotations

import csv
import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from ..describing.keys import hint
from ..describing.plant import FAILED, Plant
from ..describing.quantities import Column
from ..text import IF_SAMPLES, folded, listed, trimmed
from . import workbook
from .cells import Stored, meanings
from .joined import Joined
from .tables import MAX_CELLS, Table, letters, text_tables
from .units import is_unit, same_unit

HEADER_WITHIN = 100  # rows
MAX_TITLE = 100_000  # characters above the header; it keeps a wrong file quick to refuse
MAX_COLUMNS = 16_384  # a spreadsheet's own limit
MAX_ROWS = 10_000
MISSPELT = 0.8  # how like a missing name an unused heading must be, to be taken for a slip
IF_NEW = "If it is new to the campaign, write in each older row the value that it had then"
FAILED_COLUMN = Column(FAILED, "")


@dataclass(frozen=True)
class Layout:
    """Where a file keeps what. Rows count from 1, as a spreadsheet shows them.

    Attributes:
        header_row: 0 if the plant file names the columns.
        places: For each column wanted, the indices of the header's cells that name it.
        others: The workbook's other sheets that have the plant's columns, and are not read.
    """

    table: Table
    header_row: int
    header: list[str]
    places: dict[Column, list[int]]
    others: Sequence[str] = ()

    def rows(self) -> list[tuple[int, list[str]]]:
        """Return the rows below the header that are not empty, with their numbers."""
        number, rows = 0, []
        try:
            for number, cells in enumerate(self.table.records(), 1):
                if number > self.header_row and any(cells := tidy(cells)):
                    rows.append((number, cells))
                if len(rows) > MAX_ROWS:
                    raise ValueError(
                        f"{self.table.label} is past the limit of {MAX_ROWS:,} rows; move the "
                        f"oldest to another file. {IF_SAMPLES}"
                    )
                if len(rows) * len(self.header) > MAX_CELLS:
                    raise ValueError(
                        f"{self.table.label} is past the limit of {MAX_CELLS:,} cells; delete its "
                        "unused columns"
                    )
        except csv.Error as error:
            raise ValueError(f"{self.table.label}, row {number + 1}: {error}") from None
        return rows

    @property
    def unused(self) -> list[int]:
        """The indices of the columns that the plant file does not name."""
        taken = {index for places in self.places.values() for index in places}
        return [index for index in range(len(self.header)) if index not in taken]

    def name(self, index: int) -> str:
        return trimmed(self.header[index]) or f"column {letters(index)}"

    def where(self, row: int, index: int) -> str:
        heading = trimmed(self.header[index])
        return f"{self.table.label}, row {row}, column {letters(index)} ({heading})"

    def require_unit(self, row: int, column: Column, unit: str) -> None:
        if unit and column.unit and not same_unit(unit, column.unit):
            raise ValueError(
                f"{self.where(row, self.places[column][0])}: the plant file gives {column.name} in "
                f"{column.unit!r}, not {unit!r}; convert the column, or correct the unit"
            )

    def require_units(self) -> None:
        for column, places in self.places.items():
            for index in places[:1]:
                unit = heading(self.header[index], {folded(column.heading): column})[1]
                self.require_unit(self.header_row, column, unit)

    def require_once(self) -> None:
        for column, places in self.places.items():
            if len(places) > 1:
                raise ValueError(
                    f"{self.table.label}, row {self.header_row}: columns "
                    f"{' and '.join(map(letters, places))} are each named {column.heading!r}; "
                    "rename one"
                )

    def score(self, columns: list[Column]) -> int:
        """Count the columns found twice, less one if a unit is wrong, as in a wrong encoding."""
        named = sum(bool(self.places[column]) for column in columns)
        try:
            self.require_units()
        except ValueError:
            return 2 * named - 1
        return 2 * named


def tidy(cells: list[str]) -> list[str]:
    return [cell if isinstance(cell, Stored) else trimmed(cell) for cell in cells]


def at(cells: list[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def tables(path: Path, data: bytes, tab: str = "") -> Iterator[Table]:
    """Yield each way to read the file as a table. ``tab`` chooses a workbook's sheet."""
    if data.startswith(workbook.SIGNATURE):
        yield from workbook.worksheets(path, data, tab)
    else:
        yield from text_tables(path, data)


def sigma_columns(plant: Plant) -> dict[Column, int]:
    """Return the columns that may give a reading's own deviation, each with its output's index."""
    taken = {folded(column.heading) for column in [*plant.columns, *plant.sheet.labels]}
    return {
        Column(f"{name} sigma", y.unit): j
        for j, y in enumerate(plant.outputs)
        for name in (y.name, y.heading)
        if folded(f"{name} sigma") not in taken
    }


def find_layout(path: Path, data: bytes, plant: Plant, tab: str = "") -> Layout:
    """Return the reading of the file under which a row names each of the plant's columns once.

    A constraint may lack its column, as when it was added in mid-campaign.
    """
    name = tab or plant.sheet.name
    found: list[Table] = []
    fits: list[Layout] = []
    needed = [*plant.columns, *plant.sheet.labels]
    for table in tables(path, data, name):
        found.append(table)
        fits += _best_of(table, plant)
        if table.delimiter and fits and fits[-1].score(needed) == 2 * len(needed):
            break
    if not fits:
        raise ValueError(_no_header(path, found, plant))
    best = max(fits, key=lambda x: x.score(needed))
    if not best.table.delimiter:
        if name:
            fits = [x for table in tables(path, data) for x in _best_of(table, plant)]
        core = [*plant.inputs, plant.outputs[0]]
        best = _among_sheets(best, [x for x in fits if all(map(x.places.get, core))], plant, name)
    _require_columns(best, plant)
    return best


def _best_of(table: Table, plant: Plant) -> list[Layout]:
    """Return the table under its first header that names the most, if any names anything."""
    needed = [*plant.columns, *plant.sheet.labels]
    wanted = [*needed, FAILED_COLUMN, *sigma_columns(plant)]
    layouts = [x for x in candidates(table, wanted, plant.sheet.columns) if x.score(needed) > 0]
    return sorted(layouts, key=lambda x: -x.score(needed))[:1]


def _among_sheets(best: Layout, fits: list[Layout], plant: Plant, name: str) -> Layout:
    """Join the sheets that have the plant's columns, or name those that are not read."""
    others = [x for x in fits if x.table.label != best.table.label]
    sheets = {x.table: x.header_row for x in fits if isinstance(x.table, workbook.Worksheet)}
    if others and plant.sheet.join and not name:
        headers = [[folded(cell) for cell in x.header] for x in fits]
        if odd := [x for x, header in zip(fits, headers, strict=True) if header != headers[0]]:
            raise ValueError(
                f"{odd[0].table.label} cannot be joined to {fits[0].table.label}, since their "
                "headers differ; give them the same columns, or hide one"
            )
        return replace(fits[0], table=Joined(sheets))
    needed = [*plant.columns, *plant.sheet.labels]
    if not name and (rivals := [x for x in others if x.score(needed) == best.score(needed)]):
        raise ValueError(
            f"{best.table.label} and {rivals[0].table.label} both have the plant's columns; choose "
            "one with --sheet or with name under [sheet] in the plant file, or write join = true "
            "there to read all as one"
        )
    return replace(best, others=[x.title for x in sheets if x.label != best.table.label])


def _require_columns(layout: Layout, plant: Plant) -> None:
    where = f"{layout.table.label}, row {layout.header_row}"
    if not layout.header_row:
        where = f"{plant.path}, sheet, columns"
    layout.require_once()
    spare = [name for index in layout.unused if (name := trimmed(layout.header[index]))]
    for column, places in layout.places.items():
        if places or column not in [*plant.columns, *plant.sheet.labels]:
            continue
        bare = [folded(split_heading(name)[0]) for name in spare]
        slip = difflib.get_close_matches(folded(column.heading), bare, 1, MISSPELT)
        if slip or column not in plant.outputs[1:]:
            advice = f" ({hint(column.heading, spare[:50])})" if spare else ""
            if any(meanings(name) for name in spare):  # a row of a tag, its time and its value
                advice = f". {IF_SAMPLES}"
            elif column in [*plant.inputs, *plant.conditions] and not slip:
                advice += f". {IF_NEW}"
            raise ValueError(
                f"{where}: no column is named {column.heading!r}, as the plant file asks; add or "
                f'rename one, or give its heading there as column = "…"{advice}'
            )
    layout.require_units()


def _no_header(path: Path, found: list[Table], plant: Plant) -> str:
    names = [column.heading for column in plant.columns]
    if plant.sheet.columns:
        return f"{path} has no row of {len(plant.sheet.columns)} cells, as [sheet] columns lists"
    guess = guess_layout(found)
    advice = f"it needs a row with the names {', '.join(names)}"
    if guess and guess.header_row:
        advice += (
            f", but its headings are {listed([x for x in tidy(guess.header) if x], 30)}. Give each "
            'quantity its heading in the plant file, as column = "…"'
        )
        if any(folded(x) in ("tag", "tagname", "value") for x in guess.header):
            advice += f". {IF_SAMPLES}"
    elif guess:
        advice += f". Or list its {len(guess.header)} columns in the plant file, as columns = "
        advice += '["…", "…"] under [sheet]'
    elif not any(any(cells) for table in found for _, cells in _top(table)):
        advice += ", but it is empty"
    return f"{path} has no header that names the plant's columns: {advice}"


def _top(table: Table) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows among which a header may be."""
    above = 0
    try:
        for number, cells in enumerate(islice(table.records(), HEADER_WITHIN), 1):
            if above > MAX_TITLE:
                return
            above += sum(map(len, cells[:MAX_COLUMNS])) + len(cells)
            yield number, cells[:MAX_COLUMNS]
    except csv.Error:
        return


def candidates(table: Table, columns: list[Column], stated: Sequence[str]) -> Iterator[Layout]:
    """Yield each row near the top as the header, or else the header that the plant file states."""
    by_name = {folded(column.heading): column for column in columns}
    rows: Iterable[tuple[int, list[str]]] = _top(table)
    if stated:  # the delimiter is one that gives most rows the stated width
        filled = [cells for _, cells in rows if cells]
        split = [
            x for x in filled if len(x) >= len(stated) and not re.search(r"\d[;\t|]", "".join(x))
        ]
        fits = not table.delimiter or 2 * len(split) >= len(filled)
        rows = [(0, list(stated))] * fits
    for number, cells in rows:
        plain = folded("".join(cells))
        if not any(name in plain for name in by_name):
            continue
        places: dict[Column, list[int]] = {column: [] for column in columns}
        for index, cell in enumerate(cells):
            if column := heading(cell, by_name)[0]:
                places[column].append(index)
        yield Layout(table, number, cells, places)


def guess_layout(found: Sequence[Table]) -> Layout | None:
    """Return the table that a file seems to hold, where no plant file says what to look for.

    Its header is the fullest row of distinct words above the first row of numbers, if there is one.
    """
    best, most = None, 0
    for table in found:
        top = [(number, tidy(cells)) for number, cells in _top(table)]
        counts = [sum(bool(re.match(r"[<>]?[-+.]?\d", x)) for x in cells) for _, cells in top]
        if max(counts, default=0) < 2:
            continue
        first = next(k for k, count in enumerate(counts) if count >= max(2, max(counts) / 2))
        width = len(top[first][1])
        words = [(len(set(cells) - {""}), -number, cells) for number, cells in top[:first]]
        size, number, header = max(words, default=(0, 0, []))
        if 2 * size <= sum(map(bool, top[first][1])):
            number, header = 0, []
        # A wrong delimiter gives cells that are no numbers, or rows unlike their header.
        numbers = sum(bool(meanings(x, "%")) for _, cells in top for x in cells)
        score = (1 + numbers) * (1 + (size >= width - 1))
        if score > most:
            best, most = Layout(table, -number, header + [""] * (width - len(header)), {}), score
    return best


def heading(cell: str, columns: dict[str, Column]) -> tuple[Column | None, str]:
    """Return which column a heading such as ``feed (kg/h)`` names, if any, and in which unit.

    Names and units may hold brackets themselves, so the longest name that fits wins.
    """
    if folded(cell) in columns:
        return columns[folded(cell)], ""
    for name, unit, bracketed in _splits(trimmed(cell)):
        column = columns.get(folded(name))
        if column and (bracketed or (column.unit and same_unit(unit, column.unit))):
            return column, unit
    return None, ""


def split_heading(text: str) -> tuple[str, str]:
    """Return the name and the unit that a heading seems to hold."""
    for name, unit, bracketed in _splits(text):
        set_off = bracketed or (is_unit(unit) and re.match(r" ?/ |, | in ", text[len(name) :]))
        if name and set_off and name.count("(") == name.count(")"):
            return name.strip(), unit
    return text, ""


def _splits(text: str) -> Iterator[tuple[str, str, bool]]:
    """Yield each name and unit that a heading may be, longest name first, and if in brackets."""
    if len(text) >= 500:
        return
    if text.endswith(tuple(")]）］")):
        for bracket in reversed(list(re.finditer(r"[(\[（［]", text))):
            yield text[: bracket.start()], text[bracket.end() : -1], True
    for gap in reversed(list(re.finditer(r" in |\s*[/,_]\s*|\s+", text))):
        yield text[: gap.start()], text[gap.end() :], False
