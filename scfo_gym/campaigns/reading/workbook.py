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
from itertools import islice
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from ..describing.keys import hint
from ..text import folded
from .cells import Notation, Stored, is_blank, meanings, sided
from .survey import Merged, Survey, survey
from .tables import MAX_CELLS, NewRow, Untouched, letters

SIGNATURE = b"PK\x03\x04"
MAX_UNPACKED = 30_000_000  # bytes
NO_VALUE = "#N/A"  # stands for a formula that was saved without its value, or any rare error
STRUCK = "n/a"  # stands for a number that is struck through, which is to say withdrawn
_BOOK = "xl/workbook.xml"
_ROW = re.compile(r"<row\b([^>]*?)(?:/>|>(.*?)</row>)", re.DOTALL)
_CELL = re.compile(r"<c\b([^>]*?)(?:/>|>(.*?)</c>)", re.DOTALL)
_RECALCULATE = re.compile(rb"<calcPr\b(?![^>]*fullCalcOnLoad)")
# XlsxWriter, which pandas uses, stores 0 for each formula, and asks so for the true values.
_ZEROS_STAND_IN = b'<calcPr calcId="124519" fullCalcOnLoad="1"/>'
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f]")  # which a workbook spells as _x000D_
_SPELT_CONTROL = re.compile(r"_x(00[01][0-9A-Fa-f])_")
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
    if not (sheets := _load(path, data).worksheets):
        raise ValueError(
            f"{path} has no sheet that can be read, as in a Strict Open XML workbook; save it "
            "again as a plain .xlsx workbook, or as CSV"
        )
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
        sheet.cell(1, index + 1, _spelt(name)).data_type = "s"  # even if it starts with "="
        sheet.column_dimensions[letters(index)].width = max(10, min(len(name) + 2, 40))
    book.save(out)
    return out.getvalue()


def _load(path: Path, data: bytes) -> Any:
    import openpyxl  # a tenth of a second, which a CSV need not wait for

    with _reading(path):
        return openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False, rich_text=True
        )


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Put any failure of the library into one message, and hush what it says of features."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        cause = str(error.__cause__ or error)[:100]
        raise ValueError(
            f"{path} is damaged, or is not an .xlsx workbook that openpyxl can read ({cause}); "
            "open it in your spreadsheet, and save it again as .xlsx or CSV"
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
    def _survey(self) -> Survey:
        xml = self._xml
        with _reading(self.path), zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            book = archive.read(_BOOK) if _BOOK in archive.namelist() else b""
            found = survey(xml, "0" if _ZEROS_STAND_IN in book else "")
        if found.disorder:
            raise ValueError(
                f"{self.label}: row {found.disorder} or its cells are stored out of order; open "
                "the workbook in your spreadsheet, and save it again as .xlsx or CSV"
            )
        return found

    @property
    def unsolved(self) -> set[str]:
        """The cells, such as ``C4``, whose formula has no stored value."""
        return {f"{letters(column - 1)}{row}" for row, column in self._survey.unsolved}

    def records(self) -> Iterator[list[str]]:
        for cells in _as_merged(self._rows(), self._survey.merged):
            yield _trimmed(cells)

    def _rows(self) -> Iterator[list[str]]:
        self._sheet.reset_dimensions()  # some programs state them wrongly
        # After the rows come print settings and the like, which openpyxl may refuse.
        rows, count = islice(self._sheet.iter_rows(), self._survey.last), 0
        while True:
            with _reading(self.path):
                if (row := next(rows, None)) is None:
                    return
                cells = [_text(cell, self._survey) for cell in row]
            if (count := count + len(cells) + 1) > MAX_CELLS:
                raise ValueError(
                    f"{self.label} is past the limit of {MAX_CELLS:,} cells; delete its unused "
                    "rows and columns"
                )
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
        for merged in self._survey.merged:
            if merged.top <= last and merged.bottom >= first:
                raise Untouched(f"row {max(first, merged.top)} has merged cells")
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
                    if formulas and member.filename == _BOOK:
                        data = _RECALCULATE.sub(rb'<calcPr fullCalcOnLoad="1"', data)
                    new.writestr(member, xml if member.filename == self._part else data)
        return out.getvalue()


def _text(cell: Any, found: Survey) -> str:
    place = getattr(cell, "row", 0), getattr(cell, "column", 0)  # a gap in a row has neither
    if place in found.unsolved:
        return NO_VALUE
    if (value := found.rich.get(place, cell.value)) is None:
        return ""
    if cell.data_type == "e":
        return value if is_blank(value) else NO_VALUE
    if isinstance(value, str | list):
        return _words(value, bool(cell.font is not None and cell.font.strike))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta) and value.days > 0:  # 25:00:00, as it is shown
        hours, rest = divmod(value, datetime.timedelta(hours=1))
        return f"{hours}{str(rest)[1:]}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if cell.font is not None and cell.font.strike:
        return STRUCK
    if "%" in re.sub(r'"[^"]*"|[\\_*].', "", cell.number_format or ""):
        return Stored(float(Decimal(repr(value)) * 100), percent=True)
    return Stored(float(value))


def _words(value: str | list[Any], struck: bool) -> str:
    """Return a text, less what is struck out of it. A list holds its runs, each in one font."""
    runs = [value] if isinstance(value, str) else value
    kept = [run for run in runs if not (struck if isinstance(run, str) else run.font.strike)]
    left = "".join(map(str, kept))
    text = left if left.strip() else "".join(map(str, runs))
    text = _SPELT_CONTROL.sub(lambda found: chr(int(found[1], 16)), text)
    if left.strip():
        return text
    number = sided(text.strip())[1]
    return STRUCK if meanings(number, re.split(r"\d", number)[-1].strip()) else text


def _spelt(text: str) -> str:
    return _CONTROL.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def _as_merged(rows: Iterator[list[str]], merged: list[Merged]) -> Iterator[list[str]]:
    """Empty the cells that hold something else than the merged cell which covers them shows."""
    waiting = sorted(merged, key=lambda x: -x.top)
    shown: dict[Merged, str] = {}
    for number, cells in enumerate(rows, 1):
        shown = {x: text for x, text in shown.items() if x.bottom >= number}
        while waiting and waiting[-1].top <= number:
            x = waiting.pop()
            shown[x] = cells[x.left - 1] if x.left <= len(cells) else ""
        for x, text in shown.items():
            for index in range(x.left - 1, min(x.right, len(cells))):
                if cells[index] != text:
                    cells[index] = ""
        yield cells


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
    if number in rows and _attribute(rows[number][1], "hidden") in ("1", "true"):
        raise Untouched(f"row {number} is hidden")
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
            cells[column] = f'{head} t="inlineStr"><is><t>{escape(_spelt(value))}</t></is></c>'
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
