"""Tell the rows that are no experiments: remarks, totals, and rows of headings, units or types."""

from __future__ import annotations

import re
from itertools import pairwise

from ..describing.plant import FAILED, Plant
from ..describing.quantities import Column
from ..text import folded
from .asides import is_label
from .cells import is_blank, meanings, sided
from .layout import Layout, at, heading
from .units import is_unit, same_unit

HEADINGS, UNITS = "headings again", "units or types"
REMARK, SUMMARY, UNUSED = "a remark", "a summary or a target", "formulas without inputs"


def kind_of(row: int, cells: list[str], layout: Layout, plant: Plant, first: bool) -> str:
    """Return what a row holds if it is no experiment, and refuse a row that may be either.

    ``first`` says that no experiment stands above it.
    """
    ours = {c: at(cells, layout.places[c][0]) for c in plant.columns if layout.places[c]}
    where = f"{layout.table.label}, row {row}"
    delimiter = layout.table.delimiter
    if delimiter:
        _require_closed_quotes(where, cells, delimiter, len(plant.inputs))
    if re.match(r"# |```", cells[0]) and not meanings(cells[0][1:].strip()):
        return REMARK
    if not delimiter and not any(ours[u] for u in plant.inputs) and _idle(ours):
        return UNUSED
    if not any(_has_number(cell, column) for column, cell in ours.items()):
        if any(len(re.findall(r"[,;\t|] *[-+]?\d", cell)) >= len(ours) - 1 for cell in cells):
            how = f"set off by {delimiter!r}" if delimiter else "in columns of their own"
            raise ValueError(f"{where}: its cells must be {how}, as above")
        if kind := _text_row(row, cells, ours, layout, first):
            return kind
    require_unshifted(where, cells, layout)
    if not layout.header_row and delimiter and len(cells) < len(layout.header) and first:
        raise ValueError(
            f"{where} has {len(cells)} cells, but the plant file lists {len(layout.header)} columns"
        )
    leading = next(index for index, cell in enumerate(cells) if cell)
    in_ours = any(layout.places[column][0] == leading for column in ours)
    return SUMMARY if in_ours and is_label(cells[leading]) else ""


def _has_number(cell: str, column: Column) -> bool:
    return any(meanings(sided(cell)[1], unit) for unit in (column.unit, "%"))


def _idle(ours: dict[Column, str]) -> bool:
    """Say whether cells hold just what formulas give for empty inputs: errors and zeros."""
    filled = {column: cell for column, cell in ours.items() if cell}
    idle = (x.startswith("#") or 0 in meanings(x, c.unit).values() for c, x in filled.items())
    return bool(filled) and all(idle)


def _text_row(
    row: int, cells: list[str], ours: dict[Column, str], layout: Layout, first: bool
) -> str:
    """Return what a row without any number of the plant's holds."""
    by_name = {folded(column.heading): column for column in ours}
    named = {index: found for index, x in enumerate(cells) if (found := heading(x, by_name))[0]}
    if len(named) >= 2:
        for index, (column, unit) in named.items():
            assert column is not None
            if index != layout.places[column][0]:
                raise ValueError(
                    f"{layout.where(row, index)}: the headings stand here again, in another order; "
                    "give all rows the same columns"
                )
            layout.require_unit(row, column, unit)
        return HEADINGS
    written = {column: re.sub(r"^[(\[](.*)[)\]]$", r"\1", x) for column, x in ours.items()}
    written = {column: x for column, x in written.items() if not is_blank(x)}
    if any(folded(cell) == FAILED for cell in written.values()):
        return ""
    matching = any(same_unit(x, column.unit) for column, x in written.items())
    for column, cell in written.items():
        if matching or is_unit(cell):
            layout.require_unit(row, column, cell)
    if matching or (first and len(written) == len(ours)) or any(map(is_unit, written.values())):
        return UNITS
    if any(re.search(r"\d", cell) for cell in written.values()) and len(written) > 1:
        return ""  # numbers in a form that cannot be read, which must be said
    return REMARK


def require_unshifted(where: str, cells: list[str], layout: Layout) -> None:
    delimiter = layout.table.delimiter
    if delimiter and len(cells) > len(layout.header) and _is_shifted(cells, layout):
        raise ValueError(
            f"{where} has {len(cells)} cells, but the header has {len(layout.header)}; name every "
            f"column, and put quotes round a cell that holds {delimiter!r}"
        )


def _is_shifted(cells: list[str], layout: Layout) -> bool:
    """Say whether a row longer than the header may have a cell that its delimiter split."""
    if any(cells[len(layout.header) :]):
        return True
    halves = any(re.fullmatch(r"-?\d+ \d+", f"{a} {b}") for a, b in pairwise(cells))
    return layout.table.delimiter == "," and halves and not any("." in cell for cell in cells)


def _require_closed_quotes(where: str, cells: list[str], delimiter: str, inputs: int) -> None:
    """Refuse a cell whose stray quote has swallowed the rows below it."""
    for cell in cells:
        for line in cell.splitlines()[1:]:
            parts = [part.strip() for part in line.split(delimiter)]
            if len(parts) > inputs and sum(bool(meanings(part)) for part in parts) >= inputs:
                raise ValueError(
                    f"{where}: a quote is not closed, and hides the rows below; close it"
                )
