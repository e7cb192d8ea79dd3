"""Sheets as people keep them, each with its right result. The plant is ``dosing``'s."""

import pytest

DRIFT = "max = 60", "max = 60\ndrift = 0.5"
SIGMA = "noise = 0.2", "sigma = 0.3"


def heat(dose):
    return 30 + 3 * dose


def test_newest_first_under_drift_gives_the_answer_for_oldest_first(dosing):
    rows = [f"2026-05-{10 + t},4,20,{42 + 0.5 * t}" for t in range(14)]
    header = "date,dose,output,heat"
    twin, found = (dosing(" ".join(x), *DRIFT, header=header) for x in (rows, rows[::-1]))
    assert (found.dose, found.worst) == (twin.dose, twin.worst) and "order of date" in found.err
    assert heat(found.dose) + 0.5 * 14 <= found.worst <= 60


def test_a_start_that_reads_past_a_tightened_limit_is_in_doubt(dosing):
    edits = "max = 60", "max = 30.2", "start = 4", "start = 0.1", '"maximize"', '"minimize"'
    result = dosing("0.1,0.5,30.3", *edits)
    assert result.code == 1 and "start is in doubt" in result.err and not result.out
    assert "in row 2, heat reads 30.3" in result.err and "30.5" in result.err


def test_a_start_in_doubt_is_left_if_the_data_show_a_way(dosing):
    result = dosing("4,20,42.1", "max = 60", "max = 42")
    assert heat(result.dose) <= result.worst <= 42 and "start is in doubt" in result.err
    assert result.worst >= 42.1 + 0.2 - 2 * (4 - result.dose) - 1e-9


def test_repeats_past_a_tightened_limit_are_not_clamped_to_it(dosing):
    edits = "max = 60", "max = 41.6", "[2, 4]", "4", *SIGMA
    result = dosing("4,20,42.1 4,20,41.8 4,20,42.1", *edits)
    assert result.code == 1 and "probably breaks" in result.err
    assert float(result.err.split("may be as high as ")[1].split(",")[0]) > 42


def test_a_start_past_a_tightened_limit_gives_way_to_a_safe_row(dosing):
    result = dosing("4,20,42 1,5,33", "max = 60", "max = 40")
    assert result.dose > 1 and heat(result.dose) <= result.worst <= 40
    assert "goes on from row 3" in result.err and result.json["operating_point"] == {"dose": 1}


def test_a_start_that_only_the_user_s_word_makes_safe_says_so(dosing):
    result = dosing("4,20,41.9", "max = 60", "max = 42", "[2, 4]", "4")
    assert result.json["on_trust"] and "your word" in result.out


def test_a_reading_just_beside_the_start_speaks_against_it(dosing):
    result = dosing("4.01,20,42.1", "max = 60", "max = 42")
    assert result.status != "start" and 30 + 3 * result.dose <= result.worst <= 42
    assert "start failed in row 2" in dosing("4,failed,").err


def test_nothing_is_expected_of_an_objective_that_was_never_read(dosing):
    result = dosing("4,,42")
    assert result.json["objective"]["predicted"] is None and "Expect" not in result.out


def test_a_reading_below_detection_bounds_from_one_side_only(dosing):
    result = dosing("1,5,<40 4,20,42")
    assert heat(result.dose) <= result.worst <= 60 and result.dose > 8
    assert "heat as at most 40" in result.err and not result.json["contradictions"]


def test_a_reading_off_the_gauge_is_past_its_limit(dosing):
    result = dosing("4,20,42 15,75,>70")
    assert heat(result.dose) <= result.worst <= 60 and "past its max of 60 in row 3" in result.err


def test_one_missing_result_leaves_the_other(dosing):
    result, without = dosing("4,20,42 8,n/a,54"), dosing("4,20,42")
    assert result.dose > without.dose + 0.5 and heat(result.dose) <= result.worst <= 60
    assert "without output" in result.err and "row 3" in result.err and "fail" not in result.err


def test_a_late_result_is_named_and_the_search_goes_on(dosing):
    result = dosing("4,20,42 8,40, 6,30,48")
    assert result.dose > 8 and heat(result.dose) <= result.worst <= 60
    assert "without heat, which has no reading there: row 3" in result.err


@pytest.mark.parametrize("gap", ["8,,", "8,late,late", "8,n/a,n/a", "25,125,105", ",40,54"])
@pytest.mark.parametrize("last", [False, True])
def test_a_row_that_tells_nothing_is_a_step_of_drift(dosing, gap, last):
    rows = ["4,20,42", "6,30,48.5", gap] if last else ["4,20,42", gap, "6,30,49"]
    result = dosing(" ".join(rows), *DRIFT)
    allowed = 48.5 + 0.2 + 2 * 0.5 if last else 49 + 0.2 + 0.5
    assert result.worst >= allowed + 3 * (result.dose - 6) and result.dose > 6
    assert f"row {3 + last}" in result.err and not result.json["contradictions"]


def test_a_row_outside_today_s_limits_is_left_out(dosing):
    edits = "lower = 0", "lower = 2"
    result = dosing("1,5,33 4,20,42", *edits)
    assert result.dose == dosing("4,20,42", *edits).dose and "Left out" in result.err
    assert result.json["rows"][0]["rows"] == [2]
    for read_back, used in (("false", 1), ("true", 2)):  # only a landing may lie just outside
        more = "[[input]]", f"sheet.read_back = {read_back}\n[[input]]\nsetting_error = 0.1"
        assert dosing("1.95,9.75,35.85 4,20,42", *edits, *more).json["experiments"] == used


def test_historian_tags_as_headings_or_as_names(dosing):
    header, expected = "Timestamp,FI-7.PV,KPI-1.PV,TI-2.PV", dosing("4,20,42").dose
    assert "headings are Timestamp, FI-7.PV, KPI" in dosing("8:00,4,20,42", header=header).err
    tags = {"dose": "FI-7.PV", "output": "KPI-1.PV", "heat": "TI-2.PV"}
    edits = [x for name, tag in tags.items() for x in (f'"{name}"', f'"{name}"\ncolumn = "{tag}"')]
    assert dosing("8:00,4,20,42", *edits, header=header).dose == expected


def test_noise_may_be_a_share_of_the_reading(dosing):
    result = dosing("4,20,42", "noise = 0.2", 'noise = "5%"')
    assert result.worst == pytest.approx(42 / 0.95 + 4 * (result.dose - 4)) and result.dose > 6
    assert "5 % of each reading" in result.err
    edits = "noise = 0.2", 'noise = "5%"\nunit = "%"'
    assert "two meanings" in dosing("4,20,42", *edits).err


ADDED = "[objective]", '[[constraint]]\nname = "foam"\nmax = 9\nnoise = 0\nslope = 2\n[objective]'


def test_a_constraint_that_was_added_rests_on_its_own_readings(dosing):
    result = dosing("4,20,42, 6,30,48, 8,40,54, 8,40,54,7", *ADDED, header="dose,output,heat,foam")
    assert 8 < result.dose <= 9 and result.worst == pytest.approx(7 + 2 * (result.dose - 8))
    assert result.json["operating_point"] == {"dose": 8} and "rows 2 to 4" in result.err


@pytest.mark.parametrize("header", ["dose,output,heat", "dose,output,heat,foam"])
def test_a_constraint_without_any_reading_asks_for_one(dosing, header):
    result = dosing("4,20,42 6,30,48", *ADDED, header=header)
    assert (result.status, result.dose) == ("start", 4) and "foam has no reading" in result.err
    assert ("Add a column" in result.err) == ("foam" not in header)


@pytest.mark.parametrize(
    ("rows", "edits", "words"),
    [
        ("4,20,42 5,45,45", (), "output: it rose by"),
        ("4,20,42 5,10,45", (), "output: it fell by"),
        ("4,20,42 5,25,32", ("max = 60", "min = 20"), "heat: it fell by"),
        ("4,20,42 5,25,52", ("max = 60", "min = 20"), "heat: it rose by"),
        ("4,20,42 5,25,42.5", (), "heat: it rose by"),
    ],
)
def test_a_contradiction_has_one_verdict_in_the_user_s_terms(dosing, rows, edits, words):
    result = dosing(rows, *edits)
    assert result.status == "contradicted" and words in result.json["contradictions"][0]
    assert "(certified)" not in result.out and "within every limit" not in result.out


def test_wide_bounds_are_named_and_are_no_reason_to_stop(dosing):
    rows = "4,20,42 " + "3.99,19.95,41.97 4.01,20.05,42.03 " * 12
    edits = "slope.dose = [4, 6]\ncurvature = 0", "curvature = 3000"
    result = dosing(rows, *edits, "[2, 4]\ncurvature = 0", "900\ncurvature = 3000")
    assert result.json["held_back"]["reason"] == "bound" and "can stop" not in result.err
    assert "slope" in result.err and "heat" in result.err and 'bounds = "learn"' in result.err
