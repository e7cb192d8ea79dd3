"""An .xlsx workbook's sheets as tables.

openpyxl reads them. It cannot save one whole, since it drops formulas' values, charts and more. So
new rows are written into the sheet's own XML, and the rest is copied.
"""

from __future__ import annotations

import contextlib
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from .cells import Notation, Stored
from .keys import hint
from .tables import MAX_CELLS, NewRow, Untouched, letters
from .text import folded

SIGNATURE = b"PK\x03\x04"
MAX_UNPACKED = 30_000_000  # bytes
NOT_WORKED_OUT = "#N/A"  # stands for a formula that was saved without its value
STRUCK = "n/a"  # stands for a number that is struck through, which is to say withdrawn
_ROW = re.compile(r"<row\b([^>]*?)(?:/>|>(.*?)</row>)", re.DOTALL)
_CELL = re.compile(r"<c\b([^>]*?)(?:/>|>(.*?)</c>)", re.DOTALL)
_RECALCULATE = re.compile(rb"<calcPr\b(?![^>]*fullCalcOnLoad)")
_HINDRANCES = {
    r"<sheetProtection\b": "its sheet is protected",
    r"<tablePart\b": "its sheet has a formatted table, which only your spreadsheet can extend",
}


def worksheets(path: Path, data: bytes, name: str = "") -> list[Worksheet]:
    """Return the sheet of that name, or else all that are not hidden."""
    with _reading(path), zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED:  # no member is ever unpacked past the size that it declares
        raise ValueError(
            f"{path} unpacks to {size / 1e6:,.0f} MB, past the limit of {MAX_UNPACKED // 10**6} "
            "MB; copy the experiments to a workbook of their own, or save their sheet as CSV"
        )
    sheets = _load(path, data, values=True).worksheets
    if not name:
        return [Worksheet(path, data, x) for x in sheets if x.sheet_state == "visible"]
    for sheet in sorted(sheets, key=lambda x: x.title != name):
        if folded(sheet.title) == folded(name):
            return [Worksheet(path, data, sheet)]
    raise ValueError(f"{path} has no sheet {name!r}; {hint(name, [x.title for x in sheets])}")


def new_workbook(header: list[str]) -> bytes:
    """Return a workbook that holds one row of text."""
    import openpyxl

    book, out = openpyxl.Workbook(), io.BytesIO()
    sheet = book.worksheets[0]
    sheet.title, sheet.freeze_panes = "experiments", "A2"
    for index, name in enumerate(header):
        sheet.cell(1, index + 1, name).data_type = "s"  # even if it starts with "="
        sheet.column_dimensions[letters(index)].width = max(10, min(len(name) + 2, 40))
    book.save(out)
    return out.getvalue()


def _load(path: Path, data: bytes, values: bool) -> Any:
    import openpyxl  # a tenth of a second, which a CSV need not wait for

    with _reading(path):
        file = io.BytesIO(data)
        return openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Put any failure of the library into one message, and hush what it says of features."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        raise ValueError(
            f"{path} is damaged, or is not an .xlsx workbook ({str(error)[:100]}); save it again "
            "as .xlsx or CSV"
        ) from None


class Worksheet:
    """One sheet, with the values that its formulas had when it was last saved."""

    delimiter = ""

    def __init__(self, path: Path, data: bytes, sheet: Any) -> None:
        self.path, self.title, self._data, self._sheet = path, sheet.title, data, sheet
        self._part = sheet._worksheet_path  # the library has no public name for it
        self.label = f"{path}, sheet {self.title!r}"

    @cached_property
    def _xml(self) -> bytes:
        with _reading(self.path), zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            return archive.read(self._part)

    @cached_property
    def unsolved(self) -> set[str]:
        """The cells, such as ``C4``, whose formula has no stored value."""
        pattern = rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
        return {name.decode() for name in re.findall(pattern, self._xml)}

    def records(self) -> Iterator[list[str]]:
        self._sheet.reset_dimensions()  # some programs state them wrongly
        rows, count, unsolved = self._sheet.iter_rows(), 0, self.unsolved
        while True:
            with _reading(self.path):
                if (row := next(rows, None)) is None:
                    return
                cells = [_text(cell, unsolved) for cell in row]
            if (count := count + len(cells) + 1) > MAX_CELLS:
                raise ValueError(
                    f"{self.label} is past the limit of {MAX_CELLS:,} cells; delete its unused "
                    "rows and columns"
                )
            while cells and not cells[-1]:
                cells.pop()
            yield cells

    def extended(self, rows: list[NewRow], notation: Notation) -> bytes:
        old = _trimmed(list(self.records()))
        xml = self._writable(len(old) + 1, len(old) + len(rows))
        for number, row in enumerate(rows, len(old) + 1):
            xml = _with_row(xml, number, row, len(old), old[-1] if old else [])
        data = self._repacked(xml.encode())
        # The promise rests on this test, and not on the patterns above.
        new = _trimmed(list(worksheets(self.path, data, self.title)[0].records()))
        added = [[x.value if isinstance(x, Stored) else x for x in row] for row in new[len(old) :]]
        if new[: len(old)] != old or added != [_trimmed(list(row)) for row in rows]:
            raise Untouched("the new row would not read back as it was written")
        return data

    def _writable(self, first: int, last: int) -> str:
        """Return the sheet's XML, if nothing stands in the way of rows ``first`` to ``last``."""
        name = self.path.name
        if any(self.path.with_name(x).exists() for x in (f"~${name}", f".~lock.{name}#")):
            raise Untouched("it is open in a spreadsheet, whose next save would drop the row")
        with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            if any(part.startswith("_xmlsignatures/") for part in archive.namelist()):
                raise Untouched("it is signed")
        try:
            xml = self._xml.decode()
        except UnicodeDecodeError:
            xml = ""
        numbered = not re.search(r'<(?:row|c)(?=[ >/])(?![^>]* r=")', xml)
        if "</sheetData>" not in xml or not numbered:
            raise Untouched("its sheet is stored in an unusual form")
        for pattern, reason in _HINDRANCES.items():
            if re.search(pattern, xml):
                raise Untouched(reason)
        for top, bottom in re.findall(r'<mergeCell ref="\D+(\d+):\D+(\d+)"', xml):
            if int(top) <= last and int(bottom) >= first:
                raise Untouched(f"row {max(first, int(top))} has merged cells")
        return xml

    def _repacked(self, xml: bytes) -> bytes:
        """Return the workbook with this sheet's XML. Any formulas are to be worked out anew."""
        out = io.BytesIO()
        with _reading(self.path), zipfile.ZipFile(io.BytesIO(self._data)) as old:
            parts = {member: old.read(member) for member in old.infolist()}
            formulas = any(re.search(rb"<f[ >]", data) for data in parts.values())
            with zipfile.ZipFile(out, "w") as new:
                new.comment = old.comment
                for member, data in parts.items():
                    if formulas and member.filename == "xl/workbook.xml":
                        data = _RECALCULATE.sub(rb'<calcPr fullCalcOnLoad="1"', data)
                    new.writestr(member, xml if member.filename == self._part else data)
        return out.getvalue()


def _text(cell: Any, unsolved: set[str]) -> str:
    value = cell.value
    if value is None:
        return NOT_WORKED_OUT if getattr(cell, "coordinate", "") in unsolved else ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if cell.font is not None and cell.font.strike:
        return STRUCK
    if "%" in re.sub(r'"[^"]*"|[\\_*].', "", cell.number_format or ""):
        return Stored(float(Decimal(repr(value)) * 100), percent=True)
    return Stored(float(value))


def _trimmed(items: list[Any]) -> list[Any]:
    while items and items[-1] in ("", []):
        items.pop()
    return items


def _attribute(attributes: str, name: str) -> str:
    return found[1] if (found := re.search(rf'\s{name}="(\w+)"', attributes)) else ""


def _cells(row: re.Match[str] | None) -> dict[str, re.Match[str]]:
    """Return a row's cells by their columns' letters."""
    cells = _CELL.finditer(row[2] or "") if row else ()
    return {_attribute(cell[1], "r").rstrip("0123456789"): cell for cell in cells}


def _with_row(xml: str, number: int, row: NewRow, last: int, above: list[str]) -> str:
    """Return the sheet with an empty row filled. New cells look like those of row ``last``."""
    rows = {int(_attribute(found[1], "r")): found for found in _ROW.finditer(xml)}
    there, model = _cells(rows.get(number)), _cells(rows.get(last))
    if any("<f" in (cell[2] or "") for cell in there.values()):
        raise Untouched(f"row {number} holds formulas, which only your spreadsheet can work out")
    cells = {column: cell[0] for column, cell in there.items()}
    for index, value in enumerate(row):
        if value == "":
            continue
        column, over = letters(index), above[index] if index < len(above) else ""
        if "<f" in ((column in model and model[column][2]) or ""):
            raise Untouched(f"column {column} holds formulas")
        like = model.get(column) if isinstance(over, Stored) else there.get(column)
        style = _attribute(like[1], "s") if like else ""
        head = f'<c r="{column}{number}"' + (f' s="{style}"' if style else "")
        if isinstance(value, str):  # an inline string is never run as a formula
            cells[column] = f'{head} t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        else:
            shown = 100 if isinstance(over, Stored) and over.percent else 1
            cells[column] = f"{head}><v>{float(Decimal(repr(float(value))) / shown)!r}</v></c>"
    inner = "".join(cells[column] for column in sorted(cells, key=lambda x: (len(x), x)))
    if number in rows:
        start, end = rows[number].span()
        attributes = re.sub(r'\sspans="[^"]*"', "", rows[number][1])
    else:
        later = (found.start() for k, found in rows.items() if k > number)
        start = end = min(later, default=xml.index("</sheetData>"))
        attributes = f' r="{number}"'
    xml = f"{xml[:start]}<row{attributes}>{inner}</row>{xml[end:]}"

    def grown(found: re.Match[str]) -> str:
        column = max([found[2], *cells], key=lambda x: (len(x), x))
        return f'{found[1]}{column}{max(int(found[3]), number)}"'

    return re.sub(r'(<dimension ref="\w+:)([A-Z]+)(\d+)"', grown, xml, count=1)
