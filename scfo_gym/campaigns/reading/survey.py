"""What a sheet's XML says, and openpyxl does not when it reads the values row by row."""

from __future__ import annotations

import io
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
Place = tuple[int, int]  # a row and a column, each from 1


class Merged(NamedTuple):
    """The first and last column and row of some cells, each from 1."""

    left: int
    top: int
    right: int
    bottom: int


@dataclass
class Survey:
    """One pass over a sheet.

    Attributes:
        last: The last row that holds anything.
        disorder: The first row that is stored out of order, or whose cells are; else 0. openpyxl
            drops those without a word.
        formulas: The stored value of each formula's cells, or None if there is none.
        rich: The texts with several fonts that the sheet holds itself, which openpyxl makes plain.
    """

    last: int = 0
    disorder: int = 0
    formulas: dict[Place, str | None] = field(default_factory=dict)
    rich: dict[Place, Any] = field(default_factory=dict)
    merged: list[Merged] = field(default_factory=list)


def survey(xml: bytes) -> Survey:
    """Survey a sheet that openpyxl has opened, and so found free of entities."""
    from openpyxl.cell.rich_text import CellRichText
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    found, row = Survey(), 0
    arrays: list[Merged] = []  # only the first cell of an array formula holds the formula
    for _, element in iterparse(io.BytesIO(xml)):
        if element.tag == f"{_MAIN}mergeCell":
            found.merged.append(Merged(*map(int, range_boundaries(element.attrib["ref"]))))
        if element.tag != f"{_MAIN}row":
            continue
        above, row, column = row, int(float(element.get("r", row + 1))), 0
        arrays = [x for x in arrays if x.bottom >= row]
        for cell in element.iterfind(f"{_MAIN}c"):
            before, name = column, cell.get("r")
            column = coordinate_to_tuple(name)[1] if name else column + 1
            if row <= above or column <= before:
                found.disorder = found.disorder or row
            if not len(cell):
                continue
            found.last = row
            formula = cell.find(f"{_MAIN}f")
            if formula is not None and formula.get("t") == "array" and formula.get("ref"):
                arrays.append(Merged(*map(int, range_boundaries(formula.attrib["ref"]))))
            if formula is not None or any(x.left <= column <= x.right for x in arrays):
                found.formulas[row, column] = _stored(cell)
            elif (text := cell.find(f"{_MAIN}is")) is not None and text.findall(f"{_MAIN}r"):
                found.rich[row, column] = list(CellRichText.from_tree(text))
        row = max(row, above)
        element.clear()
    return found


def _stored(cell: Element) -> str | None:
    if cell.find(f"{_MAIN}is") is not None:
        return ""
    value = cell.findtext(f"{_MAIN}v")
    if cell.get("t") == "str":  # whose value may well be the empty text
        return value
    return (value or "").strip() or None
