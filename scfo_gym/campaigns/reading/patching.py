"""Write rows into a workbook's own XML.

openpyxl cannot save a workbook whole, since it drops formulas' values, charts and more.
"""

from __future__ import annotations

import posixpath
import re
from collections.abc import Callable
from decimal import Decimal
from xml.sax.saxutils import escape

from .cells import Stored
from .tables import NewRow, Percent, Untouched, letters

Parts = dict[str, bytes]  # a workbook's members, by name
_STYLES = "xl/styles.xml"
_ROW = re.compile(r"<row\b([^>]*?)(?:/>|>(.*?)</row>)", re.DOTALL)
_CELL = re.compile(r"<c\b([^>]*?)(?:/>|>(.*?)</c>)", re.DOTALL)
_STYLE = re.compile(r"<xf\b[^>]*?(?:/>|>.*?</xf>)", re.DOTALL)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f]")  # which a workbook spells as _x000D_
_LITERAL = r'"[^"]*"|[\\_*].|\[[^]]*\]'  # in a number format
_DIGITS = r"[#,?0]*[#?0](?:\.([#?0]*))?"


def spelt(text: str) -> str:
    return _CONTROL.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def is_percentage(form: str) -> bool:
    return "%" in re.sub(_LITERAL, "", form)


def fitting(form: str, value: float) -> str:
    """Return a number format that shows ``value`` in full: ``form``, or one that is like it.

    Example:
        >>> fitting('0.0 "bar"', 3.25), fitting("0%", Percent(12.5)), fitting("0%", 12.0)
        ('0.00 "bar"', '0.0%', '0')
    """
    needed = max(-int(Decimal(repr(float(value))).normalize().as_tuple().exponent), 0)
    decimals = f".{'0' * needed}" if needed else ""
    sections = re.sub(_LITERAL, "", form).split(";")[:2]
    found = [re.fullmatch(rf"[-+( $€£]*{_DIGITS} ?%?[) $€£]*", x) for x in sections]
    if form == "General":
        return form
    if not all(found) or (is_percentage(form) and not isinstance(value, Percent)):
        return f"0{decimals}"
    if all(x and len(x[1] or "") >= needed for x in found):
        return form
    return re.sub(
        f"({_LITERAL})|{_DIGITS}", lambda x: x[1] or x[0].partition(".")[0] + decimals, form
    )


class Styles:
    """A workbook's cell styles, and copies of them that show more digits."""

    def __init__(self, parts: Parts, format_of: Callable[[int], str]) -> None:
        self._parts, self._format_of = parts, format_of
        self._added: dict[tuple[int, str], int] = {}

    def showing(self, style: int, value: float) -> tuple[int, float]:
        """Return a style like this one under which a cell shows ``value``, and what to store."""
        form = fitting(old := self._format_of(style), value)
        if form != old:
            if (style, form) not in self._added:
                self._added[style, form] = self._add(style, form)
            style = self._added[style, form]
        return style, float(Decimal(repr(float(value))) / (100 if is_percentage(form) else 1))

    def _add(self, style: int, form: str) -> int:
        xml = self._parts.get(_STYLES, b"").decode(errors="surrogateescape")
        if not (found := re.search(r"<cellXfs\b[^>]*>(.*?)</cellXfs>", xml, re.DOTALL)):
            raise Untouched("its cells would not show every digit")
        styles = _STYLE.findall(found[1])
        number = 1 + max([163, *map(int, re.findall(r'numFmtId="(\d+)"', xml))])
        copy = re.sub(r'\s(numFmtId|applyNumberFormat)="\w*"', "", styles[style])
        copy = f'<xf numFmtId="{number}" applyNumberFormat="1"{copy.removeprefix("<xf")}'
        listed = f'<cellXfs count="{len(styles) + 1}">{found[1]}{copy}</cellXfs>'
        xml = xml[: found.start()] + listed + xml[found.end() :]
        code = escape(form, {'"': "&quot;"})
        old = re.search(r"<numFmts\b[^>]*?(?:/>|>(.*?)</numFmts>)|(?=<fonts\b)", xml, re.DOTALL)
        if old is None:
            raise Untouched("its cells would not show every digit")
        forms = f'{old[1] or ""}<numFmt numFmtId="{number}" formatCode="{code}"/>'
        listed = f'<numFmts count="{forms.count("<numFmt ")}">{forms}</numFmts>'
        xml = xml[: old.start()] + listed + xml[old.end() :]
        self._parts[_STYLES] = xml.encode(errors="surrogateescape")
        return len(styles)


def with_row(xml: str, number: int, row: NewRow, shown: list[list[str]], styles: Styles) -> str:
    """Return the sheet with a row filled in. A new cell looks like the last number above it."""
    rows = {int(_attribute(found[1], "r")): found for found in _ROW.finditer(xml)}
    there = _cells(rows.get(number))
    texts = shown[number - 1] if number <= len(shown) else []
    numbering = {letters(k) for k, text in enumerate(texts) if text}
    if any("<f" in (cell[2] or "") for x, cell in there.items() if x not in numbering):
        raise Untouched(f"row {number} holds formulas, which only your spreadsheet can work out")
    if number in rows and _attribute(rows[number][1], "hidden") in ("1", "true"):
        raise Untouched(f"row {number} is hidden")
    cells = {column: cell[0] for column, cell in there.items()}
    for index, value in enumerate(row):
        if value == "":
            continue
        column = letters(index)
        last = max((k for k, x in enumerate(shown, 1) if any(x[index : index + 1])), default=0)
        like = _cells(rows.get(last)).get(column)
        if like and "<f" in (like[2] or ""):
            raise Untouched(f"column {column} holds formulas")
        if not (last and isinstance(shown[last - 1][index], Stored)):
            like = there.get(column)
        style = int(_attribute(like[1], "s") or 0) if like else 0
        if isinstance(value, str):  # an inline string is never run as a formula
            content = f' t="inlineStr"><is><t>{escape(spelt(value))}</t></is>'
        else:
            style, stored = styles.showing(style, value)
            content = f"><v>{stored!r}</v>"
        cells[column] = f'<c r="{column}{number}" s="{style}"{content}</c>'
    return _with_cells(xml, rows, number, cells)


def _with_cells(
    xml: str, rows: dict[int, re.Match[str]], number: int, cells: dict[str, str]
) -> str:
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


def grow_tables(parts: Parts, sheet: str, number: int, row: NewRow) -> None:
    """Make the formatted table that ends above a new row take it in."""
    from openpyxl.utils.cell import range_boundaries

    folder, name = posixpath.split(sheet)
    links = parts.get(f"{folder}/_rels/{name}.rels", b"").decode(errors="replace")
    for target in re.findall(r'Target="([^"]*tables/[^"]*)"', links):
        part = posixpath.normpath(posixpath.join(folder, target)).lstrip("/")
        if not (found := re.search(rb'<table\b[^>]*\sref="([\w:]+)"', parts.get(part, b""))):
            raise Untouched("its sheet has a formatted table in an unusual form")
        left, _, right, bottom = map(int, range_boundaries(found[1].decode()))
        if all(value == "" for value in row[left - 1 : right]):
            continue
        if bottom <= number and re.search(rb'totalsRowCount="[1-9]', parts[part]):
            raise Untouched("its formatted table has a row of totals")
        if bottom < number - 1:
            raise Untouched(f"its formatted table ends in row {bottom}, above the last row")
        if bottom == number - 1:
            ends = rb'(<(?:table|autoFilter)\b[^>]*\sref="\w+:[A-Z]+)\d+'
            parts[part] = re.sub(ends, rb"\g<1>%d" % number, parts[part])


def _attribute(attributes: str, name: str) -> str:
    return found[1] if (found := re.search(rf'\s{name}="(\w+)"', attributes)) else ""


def _cells(row: re.Match[str] | None) -> dict[str, re.Match[str]]:
    """Return a row's cells by their columns' letters."""
    cells = _CELL.finditer(row[2] or "") if row else ()
    return {_attribute(cell[1], "r").rstrip("0123456789"): cell for cell in cells}
