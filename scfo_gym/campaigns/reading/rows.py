"""Sort a table's rows into experiments and the rest."""

from __future__ import annotations

from dataclasses import dataclass

from ..describing.plant import Plant
from ..text import listed
from . import asides, remarks
from .joined import Joined
from .layout import Layout, at
from .workbook import Worksheet


@dataclass(frozen=True)
class Rows:
    """Rows go by their numbers.

    Attributes:
        experiments: Each with its cells.
        others: What each of the rest holds.
        free: Those below the last experiment that have only their number, and wait to be filled.
    """

    experiments: list[tuple[int, list[str]]]
    others: dict[int, str]
    free: list[int]


def sort_rows(layout: Layout, plant: Plant) -> Rows:
    every = layout.rows()
    others: dict[int, str] = {}
    spare = sorted([*layout.unused, *(layout.places[column][0] for column in plant.sheet.time)])
    for k, (row, cells) in enumerate(every):
        if kind := remarks.kind_of(row, cells, layout, plant, first=len(others) == k):
            others[row] = kind
    kept = [x for x in every if x[0] not in others]
    others |= dict.fromkeys(asides.labelled(layout, kept, spare), remarks.SUMMARY)
    kept = [x for x in every if x[0] not in others]
    if isinstance(layout.table, Worksheet | Joined):
        inputs = [layout.places[u][0] for u in plant.inputs]
        tried = {row for row, cells in every if any(at(cells, index) for index in inputs)}
        tried -= {row for row, kind in others.items() if kind == remarks.SUMMARY}
        if tried:
            layout.table.require_calculated([x[0] for x in layout.places.values() if x], tried)
    last = kept[-1][0] if kept else 0
    below = [x for x in every if x[0] > last and others[x[0]] != remarks.UNITS]
    return Rows(kept, dict(sorted(others.items())), asides.numbered_ahead(layout, below, spare))


def about_sheets(layout: Layout) -> list[str]:
    """Say which of a workbook's sheets are read, if it has several that could be."""
    if isinstance(layout.table, Joined):
        return [layout.table.note]
    if not layout.others:
        return []
    return [
        f"These sheets have the plant's columns too, and are not read: {listed([*layout.others])}. "
        "To read all as one, choose none by name, and write join = true under [sheet]."
    ]
