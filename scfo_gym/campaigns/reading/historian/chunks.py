"""An export's rows as columns, some thousands at a time, so that it is never all in memory."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from ..layout import Layout, tidy
from ..remarks import require_unshifted
from ..tables import TextTable
from .header import Export

BLOCK = 2**19  # characters that are split at once
BATCH = 400  # rows that are held as lists; more would keep Python's collector busy
CHUNK = 10_000  # rows
Cells = list[list[str]]  # a list for each column of the header


def chunks(export: Export) -> Iterator[tuple[int, Cells]]:
    """Yield the columns below the header, each time with the number of their first row."""
    layout, first = export.layout, export.layout.header_row + 1
    table = layout.table
    if not isinstance(table, TextTable):
        yield from _of_rows(islice(table.records(), layout.header_row, None), layout, first)
        return

    def parsed(lines: Iterable[str]) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=table.delimiter, skipinitialspace=True)

    with open(export.path, encoding=table.encoding, errors="replace") as file:
        lines = chain([file.readline().lstrip("\ufeff")], file)
        list(islice(parsed(lines), layout.header_row))
        block = "" if layout.header_row else next(lines)
        while block := block + file.read(BLOCK) + file.readline():
            rows = block.removesuffix("\n")
            if '"' in block:  # a cell may then hold delimiters, and run over lines
                rest = chain((f"{line}\n" for line in rows.split("\n")), file)
                yield from _of_rows(parsed(rest), layout, first)
            elif cells := _split(rows, table.delimiter, len(layout.header)):
                yield first, cells
            else:
                yield from _of_rows(parsed(rows.split("\n")), layout, first)
            first, block = first + rows.count("\n") + 1, ""


def _split(rows: str, delimiter: str, width: int) -> Cells:
    """Return the columns if every row has ``width`` cells, four times as fast as ``csv`` does."""
    flat = rows.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)
    ends = rows.count("\n")
    if len(flat) != (width + 1) * ends + width or flat[width :: width + 1].count("\n") != ends:
        return []
    return [flat[k :: width + 1] for k in range(width)]


def _of_rows(rows: Iterator[list[str]], layout: Layout, first: int) -> Iterator[tuple[int, Cells]]:
    while True:
        cells: Cells = [[] for _ in layout.header]
        while len(cells[0]) < CHUNK and (batch := _batch(rows, layout, first + len(cells[0]))):
            for column, more in zip(cells, zip(*batch, strict=False), strict=False):
                column += more
        if not cells[0]:
            return
        yield first, cells
        first += len(cells[0])


def _batch(rows: Iterator[list[str]], layout: Layout, first: int) -> list[list[str]]:
    """Return some rows, each at least as wide as the header."""
    width, label = len(layout.header), layout.table.label
    try:
        batch = list(islice(rows, BATCH))
    except csv.Error as error:
        raise ValueError(f"{label}, near row {first}: {error}; is a quote open?") from None
    for row, cells in enumerate(batch, first):
        if len(cells) > width:
            require_unshifted(f"{label}, row {row}", tidy(cells), layout)
        elif len(cells) < width:
            cells += [""] * (width - len(cells))
    return batch
