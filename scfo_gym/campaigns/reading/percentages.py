"""A column in which only some cells are percentages, as when a format has spread along a row."""

from __future__ import annotations

from ..describing.quantities import Column
from .asides import Rows
from .cells import Stored, meanings, shortest
from .layout import Layout, at

NEAR = 3.0  # the factor around the plain numbers, within which one of two readings must lie


def match_percentages(layout: Layout, column: Column, rows: Rows, mark: str) -> list[int]:
    """Put such cells on the scale of the plain numbers, and return the rows that were changed."""
    index, changed = layout.places[column][0], []
    if not any(at(cells, index).endswith("%") for _, cells in rows):
        return []
    found = [(row, x, value) for row, x in rows if (value := meanings(at(x, index), "%").get(mark))]
    plain = [abs(value) for _, cells, value in found if not cells[index].endswith("%")]
    for row, cells, shown in found:
        if not (plain and cells[index].endswith("%")):
            continue
        share = float(f"{shown / 100:.15g}")
        fits = [x for x in (shown, share) if min(plain) / NEAR <= abs(x) <= NEAR * max(plain)]
        if "%" in column.unit and fits == [share]:
            raise ValueError(
                f"{layout.where(row, index)}: it shows {shortest(shown)}%, but other rows show "
                "plain numbers a hundred times smaller; give all its cells one format"
            )
        if "%" not in column.unit and len(fits) == 1:
            cells[index] = Stored(fits[0])
            changed.append(row)
    return changed
