import csv
import io
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfo_gym.campaigns import Sheet
from scfo_gym.campaigns.reading.cells import AT_LEAST, AT_MOST, Notation
from scfo_gym.campaigns.reading.experiments import MAX_ROWS, empty_sheet
from scfo_gym.campaigns.reading.units import same_unit
from scfo_gym.campaigns.text import MAX_BYTES

HEADER = "temperature (°C),feed,profit,pressure,purity"
ROWS = "70,2,76.5,3.4,97.95\n70.8,2.09,1078.79,3.519,97.876\n"
PLAIN = f"{HEADER}\n{ROWS}"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
NUMBERS = [[70, 2, 76.5, 3.4, 97.95], [70.8, 2.09, 1078.79, 3.519, 97.876]]
SAME = {
    "plain": PLAIN.encode(),
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{name: PLAIN.encode(name) for name in ("utf-32", "cp1252", "mac_roman", "cp850", "cp932")},
    "mixed encodings": f"{HEADER},note\n".encode() + ROWS.replace("\n", ",é\n").encode("cp1252"),
    "mark, then cp1252": f"{HEADER},note\n".encode("utf-8-sig")
    + ROWS.replace("\n", ",é\n").encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n").encode(),
    "cr": PLAIN.replace("\n", "\r").encode(),
    "no last line end": PLAIN.strip().encode(),
    "decimal commas": GERMAN.encode("cp1252"),
    "thousands points": GERMAN.replace("1078", "1.078").encode(),
    "thousands spaces": GERMAN.replace("1078", "1\xa0078").encode(),
    "thousands commas": PLAIN.replace("1078.79", '"1,078.79"').encode(),
    "sep line": f"sep=;\n{GERMAN}".encode(),
    "unicode text": GERMAN.replace(";", "\t").encode("utf-16"),
    "title": f"Reactor 2, profit trials,,,\n,,,,\n{PLAIN}".encode(),
    "empty rows": PLAIN.replace("\n", "\n\n,,,,\n").encode(),
    "case and spaces": PLAIN.upper().replace(",", " , ").encode(),
    "full-width brackets": PLAIN.replace(" (°C)", "（℃）").encode(),
    "units row": f"{HEADER}\n°C,kg/h,-,[bar],%\n{ROWS}".encode(),
    "units in cells": PLAIN.replace("97.95", "97.95%").replace("3.4", "3.4 bar").encode(),
    "types row": f"{HEADER}\nfloat,float,DATA,DATA,DATA\n{ROWS}".encode(),
    "other spellings": f"temperature / deg C,feed [kg hr-1],profit (€/h),pressure_bar,purity in "
    f"percent\n{ROWS.replace('70,', '70 degC,')}".encode(),
    "total": f"run,{HEADER}\n".encode()
    + "".join(f",{row}\n" for row in ROWS.split()).encode()
    + b"Total,140.8,4.09,1155.29,6.9,195.8\n",
    "code fence": f"```csv\n{PLAIN}```\n".encode(),
    "padded words": f"{HEADER},note\n".encode() + ROWS.replace("\n", ",ok\0\0\n").encode(),
    "plain remark": PLAIN.replace("\n70.8", "\npump replaced\n70.8").encode(),
    "remark": f"{PLAIN}# pump replaced\n".encode(),
    "header again": PLAIN.replace("\n70.8", f"\n{HEADER}\n70.8").encode(),
    "exponent and text mark": PLAIN.replace("76.5", "7.65E+01").replace("2.09", "'2.09").encode(),
    "reordered and extra": b"run,purity,Feed,note,pressure,profit,TEMPERATURE\n"
    b'1,97.95,2,"a, b\nc",3.4,76.5,70\n2,97.876,2.09,,3.519,1078.79,70.8\n',
}


def read(files, content):
    files.csv.write_bytes(content.encode() if isinstance(content, str) else content)
    return Sheet(files.csv, files.plant())


@pytest.mark.parametrize("variant", SAME)
def test_every_way_of_saving_reads_alike_and_keeps_its_bytes_when_added_to(files, variant):
    sheet = read(files, SAME[variant])
    assert [[*e.input, *e.results] for e in sheet.experiments] == NUMBERS
    sheet.append([81.125, 3.0])
    assert files.csv.read_bytes().startswith(SAME[variant])
    *old, new = Sheet(files.csv, files.plant()).experiments
    assert [[*e.input, *e.results] for e in old] == NUMBERS
    assert new.pending and new.input.tolist() == [81.125, 3.0]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("прибыль", "cp1251"), ("利益表", "cp932"), ("利润", "gbk"), ("zysk łączny", "cp1250")],
)
def test_names_show_the_code_page(files, name, encoding):
    files.edit('"profit"', f'"{name}"')
    sheet = read(files, PLAIN.replace("profit", name).encode(encoding))
    assert sheet.experiments[1].results[0] == 1078.79


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("1078.79", '"1,078"'), r"row 3, column C \(profit\).*1.078 or 1078"),
        (GERMAN.replace("1078,79", "1.078"), r"row 3, column C \(profit\).*1.078 or 1078"),
        (f"{HEADER}\n70,2,1.078,3,98".replace(",", ";"), "row 2, column C.*may mean"),
        (PLAIN.replace("3.4", "3,4"), "row 2 has 6 cells"),
        (f"title\n\n{PLAIN}".replace("3.4", "high"), r"row 4, column D \(pressure\)"),
        (f"{HEADER}\n°F,kg/h,,bar,%\n{ROWS}", "row 2, column A.*'°C', not '°F'"),
        (f"{HEADER}\n,,,psi,\n{ROWS}", "row 2, column D.*'bar', not 'psi'"),
        (f"{PLAIN}feed,temperature,profit,pressure,purity\n", "row 4.*in another order"),
        (f"{PLAIN}{HEADER.replace('°C', 'K')}\n", "row 4, column A.*not 'K'"),
        (PLAIN.replace("°C", "degF"), "'°C', not 'degF'"),
        (PLAIN.replace("3.4", "1e999"), "row 2, column D.*not a number"),
        (PLAIN.replace("2.09", "<3"), "row 3, column B.*not a number"),
        (PLAIN.replace("3.4", "3.4 psi"), "row 2, column D.*not a number in bar"),
        (PLAIN.replace("3.4", "03-Apr"), "row 2, column D.*not a number"),
        (PLAIN.replace("°C", "°F"), "row 1, column A.*'°C', not '°F'"),
        (PLAIN.replace("purity", "purity,Purity"), "columns E and F are each named"),
        (PLAIN.replace("pressure", "presure"), "no column is named 'pressure'.*'presure'"),
        (f"{HEADER},note\n{ROWS}".replace("97.95", '97.95,"6 inch'), "row 2: a quote is not"),
        (f"{HEADER}\n{ROWS.replace(',', ';')}", "row 2: its cells must be set off by ','"),
        ("Time,TI-1.PV,FI-2.PV\n8:00,70,2", "its headings are Time, TI-1.PV, FI-2.PV.*column ="),
        (f"{HEADER},failed\n70,2,76.5,3.4,97.95,maybe", "row 2, column F.*yes, no or nothing"),
        (PLAIN.replace("3.519", "3.5\x0019"), "NUL byte in line 3"),
        (ROWS, r"has no header.*its 5 columns.*\[sheet\]"),
        ("", "has no header"),
        (b"PK\x03\x04...", "not an .xlsx workbook"),
        (b"\xd0\xcf\x11\xe0...", "only .xlsx"),
        (PLAIN.encode("utf-16")[:-1], "is damaged"),
    ],
    ids=range(27),
)
def test_what_is_ambiguous_or_wrong_is_named(files, content, message):
    with pytest.raises(ValueError, match=message):
        read(files, content)


@pytest.mark.parametrize(("mark", "value"), [(",", 1078), (".", 1.078)])
def test_a_stated_decimal_mark_settles_it(files, mark, value):
    files.edit("[options]", f'[options]\ndecimal = "{mark}"')
    sheet = read(files, f"{HEADER}\n70,2,1.078,3,98".replace(",", ";"))
    assert sheet.experiments[0].results[0] == value


def test_names_and_units_may_hold_brackets(files):
    files.edit('"profit"', '"profit (net)"', '"EUR/h"', '"EUR/(t h)"')
    assert read(files, empty_sheet(files.plant()) + ROWS.encode()).experiments[0].results[0] == 76.5


def test_failed_and_pending_rows(files):
    rows = "70,2,Failed,,,\n70,2,1,2,3,x\n70,2,,,,\n70,2,1,2,3,no\n70,2"
    states = [(e.failed, e.pending) for e in read(files, f"{HEADER},failed\n{rows}").experiments]
    assert states == [(True, False), (True, False), (False, True), (False, False), (False, True)]


@settings(max_examples=300, derandomize=True, database=None, deadline=None)
@given(
    st.floats(allow_nan=False, allow_infinity=False) | st.integers(0, 10**6).map(lambda k: k / 1e3),
    st.sampled_from(".,"),
    st.booleans(),
)
def test_a_written_number_reads_back_exactly(value, mark, known):
    notation = Notation(mark, known, grouped=known)
    assert notation.read(notation.write(value)) == value


def test_files_past_the_limits_are_refused(files):
    with pytest.raises(ValueError, match="limit of 10,000 rows"):
        read(files, HEADER + "\nx" * (MAX_ROWS + 1))  # before any cell is looked at
    with files.csv.open("wb") as file:
        file.truncate(20 * MAX_BYTES)
    with pytest.raises(ValueError, match="limit of 5 MB"):
        Sheet(files.csv, files.plant())


def test_a_file_that_changed_meanwhile_is_left_alone(files):
    sheet = read(files, PLAIN)
    files.csv.write_bytes(edited := f"{PLAIN}71,2,,,\n".encode())
    with pytest.raises(ValueError, match="changed while"):
        sheet.append([80, 3])
    assert files.csv.read_bytes() == edited


@pytest.mark.parametrize("name", ["=1+1", "+cmd|x", "-2", "@SUM(A1)", "a;=1+1", "a,=b", "＝1"])
def test_names_stay_text_and_still_match(files, name):
    files.edit('"profit"', f'"{name}"')
    header = empty_sheet(files.plant())
    cells = next(csv.reader(io.StringIO(header.decode("utf-8-sig"))))
    assert cells[2].lstrip("'") == f"{name} (EUR/h)" and cells[2][0] in "'a"
    assert name[0] != "a" or f'"{name}'.encode() in header
    assert read(files, header + ROWS.encode()).experiments[0].results[0] == 76.5


@pytest.mark.parametrize(
    ("one", "others", "unlike"),
    [
        ("°C", "degC|deg C|℃|ºC|C|Celsius|degrees Celsius|DEGC", "degF|°F|K"),
        ("kg/h", "kg/hr|kg h-1|kg·h⁻¹|kg per hour|KG/H|kilograms/hour", "kg/s|g/h|t/h|kg"),
        ("m³/h", "m3/h|m^3/hr", "m2/h|Nm3/h"),
        ("mL/min", "ml/min|cc/min|mL min-1", "L/min|ML/hr|µL/min"),
        ("wt%", "wt %|% w/w|wt.%|%wt", "mol%|vol%|%"),
        ("bar", "Bar|bars", "barg|bar(g)|mbar|psi"),
        ("mW", "mW", "MW|megawatt|kW"),
        ("M", "mol/L|mol/l|molar", "mM|mol"),
        ("µS/cm", "uS/cm|μS/cm|microsiemens/cm|uS cm-1", "mS/cm|S/cm|uS/m"),
        ("µmol/L", "umol/l|micromol/L", "mmol/L"),
        ("s", "sec|seconds", "ms|min"),
    ],
)
def test_spellings_of_a_unit(one, others, unlike):
    assert all(same_unit(other, one) for other in others.split("|"))
    assert not any(same_unit(other, one) for other in unlike.split("|"))


@pytest.mark.parametrize("word", ["", "n/a", "N/A", "-", "NaN", "#DIV/0!", "Bad Input", "pending"])
def test_a_missing_result_leaves_the_others(files, word):
    sheet = read(files, PLAIN.replace("3.4", word))
    first = sheet.experiments[0]
    assert np.array_equal(first.results, [76.5, np.nan, 97.95], equal_nan=True) and not first.failed
    assert sheet.actions() == ["Used without pressure, which has no reading there: row 2."]


def test_a_reading_may_be_one_sided(files):
    sheet = read(files, GERMAN.replace("3,4", "< 3,5").replace("97,95", "≥97 %"))
    first = sheet.experiments[0]
    assert first.readings.tolist() == [76.5, 3.5, 97]
    assert first.sides.tolist() == [0, AT_MOST, AT_LEAST]


def test_rows_that_cannot_be_used_are_named_and_keep_their_place(files):
    sheet = read(files, f"{PLAIN}70,20.9,1,2,3\n,2,1,2,3\n70,2,n/a,n/a,n/a\n70,2,late,,\n")
    assert [e.row for e in sheet.history] == [2, 3, 4, 5, 6, 7]
    assert [(e.row, e.lost, e.late) for e in sheet.experiments[2:]] == [(6, 1, 0), (7, 0, 1)]
    outside, unknown, lost = sheet.actions()
    assert "feed is outside its limits, 1 to 5" in outside and outside.endswith("row 4.")
    assert unknown == "Left out, since it gives no temperature: row 5." and "lost run" in lost


def test_the_plant_file_gives_headings(files):
    files.edit('name = "feed"', 'name = "feed"\ncolumn = "FI-2.PV"')
    assert read(files, PLAIN.replace("feed", "fi-2.pv")).experiments[1].input[1] == 2.09
    assert b",FI-2.PV," in empty_sheet(files.plant())


@pytest.mark.parametrize("content", [ROWS, ROWS.replace(",", ";").replace(".", ","), PLAIN, ""])
def test_the_plant_file_names_the_columns_of_a_file_without_a_header(files, content):
    names = '"temperature", "feed", "profit", "pressure", "purity"'
    files.edit("[options]", f"[sheet]\ncolumns = [{names}]\n[options]")
    sheet = read(files, content)
    assert [[*e.input, *e.results] for e in sheet.experiments] == (NUMBERS if content else [])
    sheet.append([80, 3.5])
    assert Sheet(files.csv, files.plant()).experiments[-1].input.tolist() == [80, 3.5]


CATALYSTS = f"catalyst,note,{HEADER}\n" + "".join(
    f"{word},try {k},{70 + k},2,76,3,98\n" for k, word in enumerate(["=Pd", "Ni", "=pd", "Cu", ""])
)


def test_words_are_never_pooled_in_silence(files):
    assert read(files, CATALYSTS).pooled == {"catalyst": {"=Pd": 2, "Ni": 1, "Cu": 1}}
    files.edit("[options]", '[sheet]\nignore = "Catalyst"\n[options]')
    assert not read(files, CATALYSTS).pooled


def test_the_plant_file_chooses_rows_by_their_words(files):
    files.edit("[options]", '[sheet]\nonly.catalyst = "=Pd"\n[options]')
    sheet = read(files, CATALYSTS)
    assert [e.row for e in sheet.experiments] == [2, 4] and not sheet.pooled
    assert sheet.actions() == ["Left out, since its catalyst is not =Pd: rows 3, 5, 6."]
    assert "Ni (1), Cu (1), empty (1)" in sheet.notes[0]
    sheet.append([80, 3])
    assert files.csv.read_text("utf-8").endswith("'=Pd,,80,3,,,\n")
    assert Sheet(files.csv, files.plant()).experiments[-1].row == 7


def test_a_column_of_sigmas_gives_each_reading_its_own_noise(dosing, files):
    header = "dose,output,heat,heat sigma"
    usual, noisy = (dosing(f"4,20,42,{sigma}", header=header) for sigma in ("0", "2"))
    assert 4 < noisy.dose < usual.dose - 1
    np.testing.assert_equal(Sheet(files.csv, files.plant()).history[0].sigma, [np.nan, 2])
    assert "column D (heat sigma): a standard dev" in dosing("4,20,42,-1", header=header).err


NUMBERED = f"run,{HEADER}\n" + "".join(f"{k},{row}\n" for k, row in enumerate(ROWS.split(), 1))


@pytest.mark.parametrize(
    "label",
    ["Target", "Max", "MIN:", "Avg.", "Upper limit", "USL", "Std. dev.", "Mean (n=2)", "Soll"],
)
def test_a_row_of_targets_limits_or_statistics_is_skipped_and_named(files, label):
    row = f"{label},80,3,90,5,97\n"
    for content, number in ((NUMBERED + row, 4), (NUMBERED.replace("\n", f"\n{row}", 1), 2)):
        sheet = read(files, content)
        assert [[*e.input, *e.results] for e in sheet.experiments] == NUMBERS
        assert sheet.actions() == [f"Skipped as a summary or a target: row {number}."]


def test_a_label_that_may_mean_either_stops(files):
    with pytest.raises(ValueError, match=r"row 4, column A \(run\): 'Typical' may mark a row"):
        read(files, f"{NUMBERED}Typical,80,3,90,5,97\n")
    with pytest.raises(ValueError, match=r"row 4, column F \(note\): 'average' may mark a row"):
        read(files, f"{HEADER},note\n{ROWS}80,3,90,5,97,average\n")
    assert len(read(files, f"{NUMBERED}repeat,80,3,90,5,97\n").experiments) == 3
    fans = "".join(f"{fan},70,2,76,3,98\n" for fan in ("max", "off", "max"))
    assert len(read(files, f"fan,{HEADER}\n{fans}").experiments) == 3


@pytest.mark.parametrize("label", ["Target 2026", "3-day avg", "Predicted", "Q1 forecast"])
def test_a_row_that_may_never_have_run_stops_wherever_it_stands(files, label):
    true, other = "70,2,76,3,98", "80,3,90,5,97"
    for text in (
        f"run,{HEADER}\n1,{true}\n{label},{other}\n2,{true}\n",
        f"run,{HEADER},note\n1,{true},\n,{other},{label}\n2,{true},\n",
        f",{HEADER}\n,{true}\n{label},{other}\n,{true}\n",
    ):
        with pytest.raises(ValueError, match=f"row 3, .*'{label}' may mark a row"):
            read(files, text)
    remarked = f"run,{HEADER},note\n1,{true},\n2,{other},near the {label}\n3,{true},\n"
    assert len(read(files, remarked).experiments) == 3


def test_days_and_months_are_not_put_in_order_as_numbers(files):
    rows = "".join(f"{day},70,2,76,3,98\n" for day in (25022026, 10032026, 11032026))
    assert [e.row for e in read(files, f"Date,{HEADER}\n{rows}").experiments] == [2, 3, 4]


@pytest.mark.parametrize(
    ("heading", "mark"),
    [("Exclude?", "x"), ("status", "Excluded"), ("Outlier", "1"), ("Valid", "no"), ("Use", "0")],
)
def test_a_row_that_is_marked_as_excluded_is_left_out(files, heading, mark):
    sheet = read(files, f"{HEADER},{heading}\n{ROWS}80,3,90,5,97,{mark}\n")
    assert [e.row for e in sheet.experiments] == [2, 3] and "excluded: row 4" in sheet.actions()[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_rows_that_are_numbered_ahead_are_filled_in(files, encoding):
    sheet = read(files, f"{NUMBERED}3,,,,,\n4".encode(encoding))
    assert not sheet.actions()
    sheet.append([80, 3])
    assert files.csv.read_text(encoding) == f"{NUMBERED}3,80,3,,,\n4"
    Sheet(files.csv, files.plant()).append([[81, 3], [82, 3]])
    assert files.csv.read_text(encoding) == f"{NUMBERED}3,80,3,,,\n4,81,3,,,\n,82,3,,,\n"


def test_a_valve_that_reads_back_a_hair_past_its_limit_counts_with_more_noise(files):
    files.edit("[options]", "[sheet]\nread_back = true\n[options]")
    sheet = read(files, f"{HEADER}\n70,5.01,76,3,98\n70,5.1,76,3,98\n")
    (e,) = sheet.experiments
    assert e.input.tolist() == [70, 5]
    np.testing.assert_allclose(e.sigma, [0.25, 0.008, 0.025])


def test_an_input_that_is_new_to_the_campaign_is_named(files):
    older = f"{HEADER}\n70,,76,3,98\n71,,77,3,98\n"
    with pytest.raises(ValueError, match=r"feed is empty in rows 2, 3.*the value that it had"):
        read(files, older)
    assert "feed is empty in rows 2, 3" in read(files, older + ROWS).warnings[0]
    with pytest.raises(ValueError, match=r"no column is named 'feed'.*the value that it had"):
        read(files, "temperature,profit,pressure,purity\n70,76,3,98\n")


def test_of_two_that_add_a_row_at_once_one_is_refused(files, monkeypatch):
    first, second, replace = read(files, PLAIN), read(files, PLAIN), os.replace

    def meanwhile(*paths):
        monkeypatch.setattr(os, "replace", replace)
        with pytest.raises(ValueError, match="run the command again"):
            second.append([81, 3])
        replace(*paths)

    monkeypatch.setattr(os, "replace", meanwhile)
    first.append([80, 3])
    assert files.csv.read_text("utf-8") == f"{PLAIN}80,3,,,\n"


def test_a_file_that_excel_holds_open_gets_a_row_to_paste(files, command, monkeypatch):
    def refuse(*paths):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "replace", refuse)
    result = command("suggest", "--append", "--json")
    assert result.json["paste"] and "open in Excel" in result.err


def test_an_input_s_limits_tell_thousands_and_a_minus_may_trail(files):
    files.edit("upper = 100", "upper = 3000")
    (e,) = read(files, f'{HEADER}\n"2,000",2,76.5-,3.4,98\n').experiments
    assert (e.input[0], e.readings[0]) == (2000, -76.5)
    with pytest.raises(ValueError, match="may mean 2 or 2000"):
        read(files, f'{HEADER}\n70,"2,000",76.5,3.4,98\n')
    with pytest.raises(ValueError, match="may be negative, or doubtful"):
        read(files, PLAIN.replace("76.5", "(76.5)"))
