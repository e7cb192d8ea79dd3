"""Rows are used in the order in which they ran, or the command says why it cannot tell."""

from datetime import datetime, timedelta

import pytest

from scfo_gym.campaigns import Sheet

HEADER = "temperature,feed,profit,pressure,purity"
MOMENTS = [datetime(2026, 2, 26, 9) + timedelta(days=3 * k, hours=k) for k in range(7)]


def order(files, heading, stamps, drift=True, sheet=""):
    """Return the indices of ``stamps`` in the order in which their rows are used."""
    if "\n[sheet]" not in files.toml.read_text("utf-8"):
        files.edit("max = 5.5", f"max = 5.5\ndrift = {0.01 * drift}")
        files.edit("[options]", f"[sheet]\n{sheet}\n[options]")
    rows = (f"{stamp},{70 + k},2,76,3,98" for k, stamp in enumerate(stamps))
    files.csv.write_text("\n".join([f"{heading},{HEADER}", *rows]), "utf-8")
    return [int(e.input[0]) - 70 for e in Sheet(files.csv, files.plant()).history]


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d", "%Y%m%d", "%d.%m.%y", "%d/%m/%Y %H:%M"),
        *("%m/%d/%Y %I:%M %p", "%d-%b-%y %H:%M:%S", '"%B %d, %Y"', "%d %b", "%Y年%m月%d日"),
        *("serial", "german", "%y-%m-%d", "%d%b%Y:%H:%M:%S", "%Y%m%d_%H%M", "%d. %m. %Y %H.%M"),
        *("%Y. %m. %d.", "%a %b %d %H:%M:%S CET %Y", "%G-W%V-%u", "%m月%d日 %H時", "%dth of %B %Y"),
    ],
)
@pytest.mark.parametrize("shuffle", [[6, 5, 4, 3, 2, 1, 0], [2, 0, 5, 1, 6, 3, 4]])
def test_dates_in_any_form_give_the_order(files, form, shuffle):
    stamps = [MOMENTS[k].strftime(form) for k in shuffle]
    if form == "serial":
        stamps = [(MOMENTS[k] - datetime(1899, 12, 30)).days for k in shuffle]
    if form == "german":
        stamps = [f"{MOMENTS[k]:%d. %B %Y}".replace("March", "März") for k in shuffle]
    assert [shuffle[k] for k in order(files, "Datum", stamps)] == list(range(7))


@pytest.mark.parametrize(
    ("heading", "stamps", "expected"),
    [
        ("sampled", ["2026-03-02", "2026-03-01"], [1, 0]),
        ("Run No.", [3, 1, 2], [1, 2, 0]),
        ("day", [5, 4, 1], [2, 1, 0]),
        ("Batch", ["B-012", "B-007", "B-003"], [2, 1, 0]),
        ("NO", [30, 20, 10], [0, 1, 2]),  # nitric oxide
        ("time (min)", [30, 20, 10], [0, 1, 2]),  # a duration
        ("date,time", ["2026-03-02,8:00", "2026-03-01,2:00 PM", "2026-03-01,9:00 AM"], [2, 1, 0]),
        ("date,run", ["2026-03-02,2", "2026-03-02,3", "2026-03-01,1"], [2, 0, 1]),
        ("date", ["2026-03-01", "2026-03-01", "", "2026-03-02"], [0, 1, 2, 3]),
        ("when", ["2026-03-01 09:00+02:00", "2026-03-01 08:00+00:00"], [0, 1]),
        ("when", ["2026-10-25 02:05 GMT+1", "2026-10-25 02:50 GMT+2"], [1, 0]),
        ("when", ["2026-10-25 02:05 CET", "2026-10-25 02:50 CEST"], [1, 0]),
        ("when", ["2026-11-01 01:10-05:00", "2026-11-01 01:30-04:00"], [1, 0]),
        ("when", ["2026-03-01 09:00 IST", "2026-03-01 08:00 IST"], [1, 0]),
        ("when", ["2026-03-01 22:00-06:00", "2026-03-01 14:00-22:00"], [1, 0]),
        ("date", ["26-01-01", "25-12-31", "25-12-30"], [2, 1, 0]),
        ("candidate", ["B2", "A1"], [0, 1]),
    ],
)
def test_other_columns_that_tell_the_time(files, heading, stamps, expected):
    assert order(files, heading, stamps) == expected


@pytest.mark.parametrize(
    ("heading", "stamps", "message"),
    [
        ("date", ["01/02/2026", "02/01/2026"], 'dates = "day first"'),
        ("date", ["2026-03-02", "2026-03-02", "2026-03-01"], "rows 2, 3 share a time"),
        ("date", ["2026-03-03", "Monday", "2026-03-01"], "no time can be read in row 3"),
        ("run,date", ["1,2026-03-02", "2,2026-03-01"], "gives another order.*time ="),
        ("day", [30, 31, 1, 2], "neither rise nor fall"),
        ("date", ["30 Dec", "2 Jan"], "give them their years"),
        ("date", ["wk 10 Tue", "wk 9 Mon"], "cannot be read as dates"),
        ("time", ["15:00", "09:00"], "runs backwards, and no date"),
    ],
)
def test_a_doubtful_order_stops_only_what_rests_on_it(files, heading, stamps, message):
    with pytest.raises(ValueError, match=f"counts under drift.*{message}"):
        order(files, heading, stamps)
    files.edit("drift = 0.01", "")
    assert sorted(order(files, heading, stamps)) == list(range(len(stamps)))
    assert Sheet(files.csv, files.plant()).notes


@pytest.mark.parametrize(
    ("heading", "stamps", "key", "expected"),
    [
        ("date", ["01/02/2026", "02/01/2026"], 'dates = "day first"', [1, 0]),
        ("date", ["01/02/2026", "02/01/2026"], 'dates = "month first"', [0, 1]),
        ("run,date", ["1,2026-03-02", "2,2026-03-01"], 'time = "date"', [1, 0]),
        ("hours on line", [30.5, 10], 'time = "hours on line"', [1, 0]),
        ("expiry date", ["2027-03-02", "2027-03-01"], 'ignore = ["expiry date"]', [0, 1]),
    ],
)
def test_the_plant_file_settles_the_order(files, heading, stamps, key, expected):
    assert order(files, heading, stamps, sheet=key) == expected


def test_missing_run_numbers_took_their_time_and_copies_did_not(files):
    order(files, "run", [1, 2, 6])
    files.csv.write_text(files.csv.read_text() + "\n6,72,2,76,3,98")
    sheet = Sheet(files.csv, files.plant())
    assert [(e.row, e.unlisted) for e in sheet.history] == [(2, 0), (3, 0), (4, 3)]
    assert sheet.skipped == [5]


def test_a_row_that_is_added_to_a_newest_first_sheet_is_the_newest(files):
    order(files, "date", ["2026-03-02", "2026-03-01"])
    Sheet(files.csv, files.plant()).append([80, 3])
    assert [e.row for e in Sheet(files.csv, files.plant()).history] == [3, 2, 4]


def test_dates_that_cannot_be_read_are_named(files):
    assert order(files, "date", ["Tuesday", "Monday"]) == [0, 1]
    sheet = Sheet(files.csv, files.plant())
    assert "date cannot be read as dates" in sheet.notes[0] and not sheet.pooled
