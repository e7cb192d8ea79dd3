"""An .xlsx workbook's sheets as tables, which openpyxl reads."""

from __future__ import annotations

import contextlib
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from decimal import Decimal
from functools import cached_property
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from ..describing.keys import hint
from ..text import folded, listed
from .cells import Notation, Stored, is_blank, meanings, sided
from .patching import Parts, Styles, grow_tables, is_percentage, spelt, with_row
from .survey import Merged, Place, Survey, survey
from .tables import MAX_CELLS, NewRow, Untouched, letters

SIGNATURE = b"PK\x03\x04"
MAX_UNPACKED = 30_000_000  # bytes
NO_VALUE = "#N/A"  # stands for a formula that was saved without its value, or any rare error
STRUCK = "n/a"  # stands for a number that is struck through, which is to say withdrawn
_BOOK = "xl/workbook.xml"
_RECALCULATE = re.compile(rb"<calcPr\b(?![^>]*fullCalcOnLoad)")
_EASTERN_DATES = {*range(27, 37), *range(50, 59), *range(71, 82)}  # formats that openpyxl lacks
_OTHER_KINDS = {
    "content.xml": "an OpenDocument file (.ods)",
    "xl/workbook.bin": "a binary workbook",
}
_SPELT_CONTROL = re.compile(r"_x(00[01][0-9A-Fa-f])_")


def worksheets(path: Path, data: bytes, name: str = "") -> list[Worksheet]:
    """Return the sheet of that name, or else all that are not hidden."""
    with _reading(path), zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        kinds = [kind for part, kind in _OTHER_KINDS.items() if part in archive.namelist()]
    if kinds:
        raise ValueError(
            f"{path} is {kinds[0]}, which is not read; in your spreadsheet, choose File, Save As, "
            "and the type .xlsx or CSV"
        )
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
        sheet.cell(1, index + 1, spelt(name)).data_type = "s"  # even if it starts with "="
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
        with _reading(self.path):
            found = survey(xml)
        if found.disorder:
            raise ValueError(
                f"{self.label}: row {found.disorder} or its cells are stored out of order; open "
                "the workbook in your spreadsheet, and save it again as .xlsx or CSV"
            )
        return found

    @cached_property
    def _calculation(self) -> dict[bytes, bytes]:
        """What the workbook says of how its formulas are worked out."""
        with _reading(self.path), zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            book = archive.read(_BOOK) if _BOOK in archive.namelist() else b""
        return dict(re.findall(rb'(\w+)="(\w+)"', b"".join(re.findall(rb"calcPr\b[^>]*", book))))

    @cached_property
    def _unsolved(self) -> set[Place]:
        """The formulas whose stored value is surely none of theirs."""
        says = self._calculation
        # XlsxWriter, which pandas uses, stores 0 for each formula, and asks so for the true values.
        zeros = says.get(b"calcId") == b"124519" and b"fullCalcOnLoad" in says
        wrong = (None, "0") if zeros else (None,)
        return {place for place, value in self._survey.formulas.items() if value in wrong}

    def require_calculated(self, columns: Collection[int], rows: Collection[int] = ()) -> None:
        """Refuse formulas in these columns, and rows if given, that may not be worked out."""
        says, formulas = self._calculation, self._survey.formulas
        for index in columns:
            own = [x for x in formulas if x[1] == index + 1 and (x[0] in rows or not rows)]
            zeros = [x for x in own if formulas[x] == "0"]
            doubted, why = [x for x in own if x in self._unsolved], "were not calculated"
            if says.get(b"calcMode") == b"manual" and says.get(b"calcOnSave") in (b"0", b"false"):
                doubted, why = own, "may not have been calculated, since calculation is manual"
            elif not doubted and b"calcId" not in says and 2 * len(zeros) >= len(own):
                # LibreOffice keeps another program's zeros, and leaves no trace of that.
                doubted, why = zeros, "give 0, so they were probably not calculated"
            if doubted:
                cells = listed([f"{letters(index)}{row}" for row, _ in doubted], 5)
                raise ValueError(
                    f"{self.label}: the formulas in {cells} {why}. Open the workbook, recalculate "
                    "it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice), and save it with "
                    "automatic calculation. If the values are right, paste them over the formulas"
                )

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
                cells = [self._text(cell) for cell in row]
            if (count := count + len(cells) + 1) > MAX_CELLS:
                raise ValueError(
                    f"{self.label} is past the limit of {MAX_CELLS:,} cells; delete its unused "
                    "rows and columns"
                )
            yield cells

    def _text(self, cell: Any) -> str:
        place = getattr(cell, "row", 0), getattr(cell, "column", 0)  # a gap in a row has neither
        if place in self._unsolved:
            return NO_VALUE
        if (value := self._survey.rich.get(place, cell.value)) is None:
            return ""
        if cell.data_type == "n" and cell.style_array.numFmtId in _EASTERN_DATES:
            from openpyxl.utils.datetime import from_excel

            value = from_excel(value, self._sheet.parent.epoch)
        return _text(cell, value)

    def extended(self, rows: list[NewRow], notation: Notation, free: list[int]) -> bytes:
        from openpyxl.cell.read_only import ReadOnlyCell

        shown = _trimmed(list(self.records()))
        numbers = [*free, *range(len(shown) + 1, len(shown) + len(rows) + 1)][: len(rows)]
        with _reading(self.path), zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        xml = self._writable(parts, numbers[0], numbers[-1])
        styles = Styles(parts, lambda k: ReadOnlyCell(self._sheet, 1, 1, 0, "n", k).number_format)
        expected: list[list[Any]] = [_values(cells) for cells in shown]
        for number, row in zip(numbers, rows, strict=True):
            xml = with_row(xml, number, row, shown, styles)
            grow_tables(parts, self._part, number, row)
            both = zip_longest(row, *expected[number - 1 : number], fillvalue="")
            expected[number - 1 : number] = [
                _trimmed([x[-1] if x[0] == "" else x[0] for x in both])
            ]
        data = self._repacked({**parts, self._part: xml.encode()})
        # The promise rests on this test, and not on the patterns that wrote the rows.
        new = _trimmed(list(worksheets(self.path, data, self.title)[0].records()))
        if list(map(_values, new)) != expected:
            raise Untouched("the new row would not read back as it was written")
        return data

    def _writable(self, parts: Parts, first: int, last: int) -> str:
        """Return the sheet's XML, if nothing stands in the way of rows ``first`` to ``last``."""
        name = self.path.name
        if any(self.path.with_name(x).exists() for x in (f"~${name}", f".~lock.{name}#")):
            raise Untouched("it is open in a spreadsheet, whose next save would drop the row")
        if any(part.startswith("_xmlsignatures/") for part in parts):
            raise Untouched("it is signed")
        try:
            xml = self._xml.decode()
        except UnicodeDecodeError:
            xml = ""
        numbered = not re.search(r'<(?:row|c)(?=[ >/])(?![^>]* r=")', xml)
        if "</sheetData>" not in xml or not numbered:
            raise Untouched("its sheet is stored in an unusual form")
        if re.search(r"<sheetProtection\b", xml):
            raise Untouched("its sheet is protected")
        for merged in self._survey.merged:
            if merged.top <= last and merged.bottom >= first:
                raise Untouched(f"row {max(first, merged.top)} has merged cells")
        return xml

    def _repacked(self, parts: Parts) -> bytes:
        """Return the workbook with these members. Any formulas are to be worked out anew."""
        if _BOOK in parts and any(re.search(rb"<f[ >]", data) for data in parts.values()):
            parts[_BOOK] = _RECALCULATE.sub(rb'<calcPr fullCalcOnLoad="1"', parts[_BOOK])
        out = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(self._data)) as old, zipfile.ZipFile(out, "w") as new:
            new.comment = old.comment
            for member in old.infolist():
                new.writestr(member, parts[member.filename])
        return out.getvalue()


def _values(cells: list[str]) -> list[Any]:
    return [x.value if isinstance(x, Stored) else x for x in cells]


def _text(cell: Any, value: Any) -> str:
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
    if is_percentage(cell.number_format or ""):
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
