"""Workbooks are read by their stored values, and lose nothing when a row is added."""

import re
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.chart import LineChart, Reference
from openpyxl.comments import Comment
from openpyxl.styles import Font
from openpyxl.worksheet.table import Table

from scfo_gym.campaigns import Sheet
from scfo_gym.campaigns.reading.tables import Untouched
from scfo_gym.campaigns.reading.workbook import MAX_UNPACKED, new_workbook, worksheets

HEADER = ["date", "temperature (°C)", "feed", "profit", "pressure", "purity"]
PART, STYLES = "xl/worksheets/sheet2.xml", "xl/styles.xml"


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def repack(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def workbook(files, change=lambda sheet: None):
    """Newest first, with a cover, a chart, a comment, a formula and a percentage."""
    book = openpyxl.Workbook()
    book.active["A1"] = "Reactor 2"
    sheet = book.create_sheet("Runs")
    sheet.append(HEADER)
    sheet.append([datetime(2026, 3, 2, 8), 70.8, 2.09, "=2*39.395", 3.519, 0.97876])
    sheet.append([datetime(2026, 3, 1), 70, 2, "76,5", 3.4, 0.9795])
    sheet["F2"].number_format = sheet["F3"].number_format = "0.0%"
    sheet["C3"].number_format = "0.00"
    sheet["B2"].comment = Comment("new pump", "")
    chart = LineChart()
    chart.add_data(Reference(sheet, 4, 1, 4, 3))
    sheet.add_chart(chart, "H2")
    change(sheet)
    book.save(path := files.csv.with_suffix(".xlsx"))
    members = parts(path)  # a spreadsheet stores each formula's value, which openpyxl does not
    members[PART] = re.sub(rb"(39.395</f>)<v ?(/>|></v>)", rb"\1<v>78.79</v>", members[PART])
    repack(path, members)
    return path


def numbers(path, files, tab=""):
    return [[*e.input, *e.readings] for e in Sheet(path, files.plant(), tab).experiments]


def rewritten(path, pattern, new, part=PART):
    members = parts(path)
    members[part], count = re.subn(pattern, new, members[part])
    assert count
    repack(path, members)
    return path


def shown(path):
    return list(worksheets(path, path.read_bytes())[-1].records())


def test_dates_formulas_and_percentages_are_read_as_they_show(files):
    files.edit("[options]", '[options]\ndecimal = ","')  # which is for text only
    expected = [[70, 2, 76.5, 3.4, 97.95], [70.8, 2.09, 78.79, 3.519, 97.876]]
    assert numbers(workbook(files), files) == expected


def test_a_percentage_needs_its_unit(files):
    files.edit('unit = "%"', "")
    with pytest.raises(ValueError, match=r"'Runs', row 2, column F.*share of 1 or of 100"):
        numbers(workbook(files), files)


@pytest.mark.parametrize(
    ("pattern", "new"),
    [
        (rb"1\+2", b"1+2"),
        (rb'<c r="E2"', b'<c s="0" r="E2"'),
        (rb"><", b">\n<"),
        (rb'<c r="E2".*?</c>', b'<c t="str"><f>1+2</f></c>'),
    ],
)
def test_a_formula_without_a_stored_value_is_named(files, pattern, new):
    path = rewritten(workbook(files, lambda x: x.cell(2, 5, "=1+2")), pattern, new)
    with pytest.raises(ValueError, match="the formulas in E2 were not calculated"):
        numbers(path, files)


XLSXWRITER, EXCEL = b'calcId="124519" fullCalcOnLoad="1"', b'calcId="191029"'
MANUAL, LIBREOFFICE = b'calcId="124519" calcMode="manual" calcOnSave="0"', b'refMode="A1"'


@pytest.mark.parametrize("formula", [b"<f>1+2</f>", b'<f t="array" ref="E2:E3">1+2</f>'])
@pytest.mark.parametrize("program", [XLSXWRITER, MANUAL, LIBREOFFICE, EXCEL])
def test_a_zero_that_stands_in_for_a_formula_s_value_stops(files, formula, program):
    path = rewritten(workbook(files), b"<v>3.519</v>", formula + b"<v>0</v>")
    rewritten(path, rb"<v>3.4</v>", b"<v>0</v>")
    rewritten(path, rb"<f>2\*39.395</f>", b"")
    rewritten(path, rb"<calcPr.*?>", b"<calcPr %s/>" % program, "xl/workbook.xml")
    if program == EXCEL:
        assert [row[3] for row in numbers(path, files)] == [0, 0]
    else:
        cells = "E2, E3" if b"array" in formula else "E2"
        with pytest.raises(ValueError, match=f"formulas in {cells} [a-z].* calculated"):
            numbers(path, files)


@pytest.mark.parametrize(("stored", "read"), [(2.09, 2.09), (0.0209, 2.09)])
def test_a_row_that_is_formatted_as_percentages_is_read_like_the_others(files, stored, read):
    def percentages(sheet):
        sheet["C2"] = stored
        for cell in sheet["B2:F2"][0]:
            cell.number_format = "0.00%"

    assert numbers(workbook(files, percentages), files)[1] == [70.8, read, 78.79, 3.519, 97.876]


def test_a_share_of_one_among_percentages_stops(files):
    with pytest.raises(ValueError, match=r"row 2, column F.*a hundred times smaller"):
        numbers(workbook(files, lambda x: setattr(x["F3"], "number_format", "0.000")), files)


@pytest.mark.parametrize("number", [b"31", b"57"])
def test_east_asian_date_formats_are_dates(files, number):
    path = rewritten(workbook(files), b'<xf numFmtId="164"', b'<xf numFmtId="%s"' % number, STYLES)
    assert [row[0] for row in shown(path)[1:]] == ["2026-03-02 08:00:00", "2026-03-01"]


@pytest.mark.parametrize("value", [3.5, "3,5", "<3.5 bar"])
def test_a_number_that_is_struck_through_is_withdrawn(files, value):
    def strike(sheet):
        sheet.cell(2, 5, value).font = sheet["E1"].font = Font(strike=True)

    assert np.isnan(numbers(workbook(files, strike), files)[1][3])


def test_a_corrected_number_is_not_joined_to_the_struck_one(files):
    corrected = CellRichText([TextBlock(InlineFont(strike=True), "12"), " 130"])
    assert numbers(workbook(files, lambda x: x.cell(2, 5, corrected)), files)[1][3] == 130


@pytest.mark.parametrize("error", [b"#SPILL!", b"#GETTING_DATA"])
def test_any_error_is_a_missing_reading(files, error):
    path = rewritten(workbook(files, lambda x: x.cell(2, 5, "#REF!")), b"#REF!", error)
    assert np.isnan(numbers(path, files)[1][3])


def test_a_value_that_a_merged_cell_hides_is_not_read(files):
    merged = b'</sheetData><mergeCells><mergeCell ref="E2:E3"/></mergeCells>'
    path = rewritten(workbook(files), b"</sheetData>", merged)
    assert [row[4] for row in shown(path)] == ["pressure", "3.519", ""]


@pytest.mark.parametrize(
    "pattern", [rb'(<row r="2".*?</row>)(<row.*?</row>)', rb'(<c r="E2".*?</c>)(<c.*?</c>)']
)
def test_nothing_that_is_stored_out_of_order_is_dropped(files, pattern):
    with pytest.raises(ValueError, match="'Runs': row 2 or its cells are stored out of order"):
        numbers(rewritten(workbook(files), pattern, rb"\2\1"), files)


def test_settings_that_openpyxl_refuses_do_not_hide_the_rows(files):
    path = rewritten(workbook(files), b"<pageMargins", b'<pageMargins gutter="0"')
    assert numbers(path, files)[1] == [70.8, 2.09, 78.79, 3.519, 97.876]


def test_hours_past_a_day_and_line_breaks_are_read_as_they_show(files):
    def change(sheet):
        sheet["G1"], sheet["G2"] = "time_x000D_\n(h)", timedelta(hours=25, minutes=5)

    assert [row[6] for row in shown(workbook(files, change))[:2]] == ["time\r\n(h)", "25:05:00"]
    files.csv.write_bytes(new_workbook(["a\x0bb"]))
    assert shown(files.csv) == [["a\x0bb"]]


def test_a_strict_workbook_is_named(files):
    usual = rb"schemas.openxmlformats.org/(\w+)/2006"
    path = rewritten(workbook(files), usual, rb"purl.oclc.org/ooxml/\1", "xl/workbook.xml")
    with pytest.raises(ValueError, match="Strict Open XML workbook; save it again"):
        numbers(path, files)


def test_two_sheets_that_fit_need_a_choice(files):
    def second(sheet):
        sheet.parent.copy_worksheet(sheet).title = "Rig B"
        sheet.parent["Rig B"]["B3"] = 75
        sheet.parent["Rig B"]["D2"] = 79

    path = workbook(files, second)
    with pytest.raises(ValueError, match=r"'Runs' and .*'Rig B' both.*--sheet"):
        numbers(path, files)
    with pytest.raises(ValueError, match="no sheet 'Rig'; did you mean 'Rig B'"):
        numbers(path, files, "Rig")
    files.edit("[options]", '[sheet]\nname = "rig b"\n[options]')
    assert numbers(path, files)[0][0] == 75 and numbers(path, files, "Runs")[0][0] == 70
    assert "are not read: Runs." in Sheet(path, files.plant()).notes[0]


def test_sheets_with_one_header_are_joined_and_the_last_is_added_to(files):
    def days(sheet):
        later = sheet.parent.create_sheet("Tuesday")
        for row in (["Day 2"], HEADER, [datetime(2026, 3, 3), 72, 2.2, 80, 3.6, 97.8]):
            later.append(row)

    files.edit("[options]", "[sheet]\njoin = true\n[options]")
    Sheet(path := workbook(files, days), files.plant()).append([73, 2.3])
    found = [(e.row, e.input[0]) for e in Sheet(path, files.plant()).history]
    assert found == [(3, 70), (2, 70.8), (1003, 72), (1004, 73)]
    assert openpyxl.load_workbook(path)["Tuesday"]["B4"].value == 73
    with pytest.raises(ValueError, match="headers differ"):
        numbers(workbook(files, lambda x: (days(x), x.cell(1, 7, "note"))), files)


@pytest.mark.parametrize(
    ("unit", "old", "form", "stored", "shows"),
    [
        ("kg/h", 2, "0", 3.125, "0.000"),
        ("kg/h", 2, '#,##0.0 "kg/h";[Red]-0.0', 3.125, '#,##0.000 "kg/h";[Red]-0.000'),
        ("kg/h", 2, "0.0E+00", 3.125, "0.000"),
        ("kg/h", 2, "0%", 3.125, "0.000"),
        ("%", 0.02, "0%", 0.03125, "0.000%"),
    ],
)
def test_a_new_cell_shows_the_advice_in_full(files, unit, old, form, stored, shows):
    def formatted(sheet):
        sheet["C3"], sheet["C3"].number_format, sheet["C3"].font = old, form, Font(bold=True)

    files.edit('unit = "kg/h"', f'unit = "{unit}"')
    Sheet(path := workbook(files, formatted), files.plant()).append([80, 3.125])
    sheet = openpyxl.load_workbook(path)["Runs"]
    assert (sheet["C4"].value, sheet["C4"].number_format, sheet["C4"].font.b) == (stored, shows, 1)
    assert sheet["C3"].number_format == form


def test_a_formatted_table_grows_and_rows_numbered_ahead_are_filled(files):
    def table(sheet):
        sheet["A4"] = datetime(2026, 3, 9)
        sheet.add_table(Table(displayName="runs", ref="A1:F4"))

    Sheet(path := workbook(files, table), files.plant()).append([[80, 3], [81, 3], [82, 3]])
    sheet = openpyxl.load_workbook(path)["Runs"]
    assert sheet.tables["runs"].ref == sheet.tables["runs"].autoFilter.ref == "A1:F6"
    assert [x.value for (x,) in sheet["B4:B6"]] == [80, 81, 82] and sheet["A4"].value.day == 9


def test_other_kinds_of_workbook_are_refused_with_the_way_out(files, command):
    repack(files.csv, {"mimetype": b"", "content.xml": b""})
    assert "OpenDocument file (.ods)" in command("suggest").err
    assert ".xlsx or .csv" in command("init", "new.toml", "new.xlsm").err
    assert not list(files.csv.parent.glob("new.*"))


@pytest.mark.parametrize("styled", [None, 4, 9])
def test_added_rows_change_nothing_else(files, styled):
    def empty_row_with_a_style(sheet):
        sheet.cell(styled or 1, 4).number_format = "0.000"

    before = parts(path := workbook(files, empty_row_with_a_style))
    Sheet(path, files.plant()).append([[81.9, 3.33], [80, 3]])
    after = parts(path)
    assert list(after) == list(before) and all(after[x] == before[x] for x in before if x != PART)
    new_rows = rb'<row r="[45]".*?</row>|<dimension.*?>'
    assert re.sub(new_rows, b"", after[PART]) == re.sub(new_rows, b"", before[PART])
    sheet = openpyxl.load_workbook(path)["Runs"]
    assert [[x.value for x in row] for row in sheet["B4:C5"]] == [[81.9, 3.33], [80, 3]]
    assert sheet["C4"].number_format == "0.00" and sheet["D2"].value == "=2*39.395"
    assert sheet.cell(styled or 1, 4).number_format == "0.000"
    assert [e.pending for e in Sheet(path, files.plant()).experiments] == [0, 0, 1, 1]


def test_formulas_are_marked_to_be_worked_out_anew(files):
    members, mark = parts(path := workbook(files)), b' fullCalcOnLoad="1"'
    repack(path, {**members, "xl/workbook.xml": members["xl/workbook.xml"].replace(mark, b"")})
    Sheet(path, files.plant()).append([80, 3])
    assert parts(path)["xl/workbook.xml"].count(mark) == 1


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda x: x.add_table(Table(displayName="runs", ref="A1:F3", totalsRowCount=1)), "totals"),
        (lambda x: x.protection.enable(), "protected"),
        (lambda x: x.merge_cells("A4:C4"), "merged"),
        (lambda x: setattr(x.row_dimensions[4], "hidden", True), "row 4 is hidden"),
        (lambda x: x.cell(4, 4, "=B4*C4"), "formulas"),
        (lambda x: x.cell(3, 3, "=2*39.395"), "formulas"),
        (lambda x: open("~$experiments.xlsx", "w").close(), "open in a spreadsheet"),
    ],
)
def test_a_workbook_that_might_lose_something_is_left_alone(files, command, change, reason):
    before = (path := workbook(files, change)).read_bytes()
    with pytest.raises(Untouched, match=reason):
        Sheet(path, files.plant()).append([80, 3])
    result = command("suggest", files.toml, path, "--append", "--json")
    cells = ["", *(f"{x:g}".replace(".", ",") for x in result.json["input"].values())]
    assert not result.json["appended"] and result.json["paste"] == ["\t".join(cells)]
    assert result.json["paste"][0] in command("suggest", files.toml, path, "--append").out
    assert path.read_bytes() == before


def test_words_stay_text_in_every_cell_that_is_written(files, command):
    files.edit('"profit"', '"=1+1"', "[options]", '[sheet]\nonly.lot = "=A1&<b>"\n[options]')
    assert command("init", files.toml, "new.xlsx").code == 0
    assert command("suggest", files.toml, "new.xlsx", "--append").code == 0
    sheet = openpyxl.load_workbook("new.xlsx").active
    written = [(x.value, x.data_type) for x in (sheet["D1"], sheet["A2"], sheet["B2"])]
    assert written == [("=1+1 (EUR/h)", "s"), ("=A1&<b>", "s"), (70, "n")]


def test_a_workbook_is_refused_by_its_unpacked_size(files):
    path = workbook(files)
    repack(path, {**parts(path), "xl/sharedStrings.xml": b" " * MAX_UNPACKED})
    with pytest.raises(ValueError, match="unpacks to 30 MB, past the limit"):
        numbers(path, files)


@pytest.mark.parametrize("damage", ["cut", "sheet", "other"])
def test_a_damaged_workbook_is_named(files, damage):
    members = parts(path := workbook(files))
    repack(path, {"a.txt": b""} if damage == "other" else {**members, PART: members[PART][:900]})
    if damage == "cut":
        path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match=r"experiments\.xlsx is damaged"):
        numbers(path, files)
