"""What an optimizer can do, through the plant file: under bounds, and learned."""

import re

import numpy as np
import pytest

from scfo_gym.campaigns import Sheet, advise

HEAD = "dose,output,heat"
RANGES = "slope.dose = [4, 6]\ncurvature = 0", "", "slope.dose = [2, 4]\ncurvature = 0", ""
LEARN = *RANGES, "format = 1", 'format = 1\nbounds = "learn"'
both = pytest.mark.parametrize("mode", [(), LEARN], ids=["given", "learned"])


def rows(doses, more=lambda dose: ""):
    return " ".join(f"{x},{5 * x:.3f},{30 + 3 * x:.3f}{more(x)}" for x in doses)


def campaign(dosing, edits, runs, start=4):
    doses = [start]
    for _ in range(runs):
        doses.append(dosing(rows(doses), *edits).dose)
    return np.array(doses)


def test_a_missing_range_offers_learning(dosing):
    for edits, key in ((RANGES[:2], "curvature"), (RANGES[2:], "slope")):
        err = dosing("", *edits).err
        assert f"{key} is missing" in err and 'bounds = "learn"' in err and "= 0" not in err


def test_a_learned_step_states_its_assurance_and_is_never_called_certified(dosing, command, files):
    doses, words = [4], ""
    for _ in range(12):
        result = dosing(rows(doses), *LEARN)
        assert result.json["assurance"] == "learned" and "Assurance: learned" in result.out
        assert result.json["on_trust"] or 30 + 3 * result.dose <= result.worst <= 60
        assert result.json["on_trust"] == (result.worst is None)
        doses.append(result.dose)
        words += result.out + result.err + str(result.json)
    command("report")
    words += (files.csv.parent / "report.html").read_text("utf-8")
    assert 9.5 < max(doses) <= 10 and "certif" not in words.lower() and "on trust" in words


def test_a_surprise_is_named_in_the_user_s_terms(dosing):
    result = dosing(rows([4, 4.4, 5, 6]) + " 6.5,32.5,70", *LEARN)
    assert result.status == "retreat" and not result.json["contradictions"]
    assert "Row 6 is a surprise: heat read 70, past its max of 60" in result.err


def test_noise_that_is_not_given_is_estimated_from_repeats(dosing):
    edits = *LEARN, "noise = 0.1", "", "noise = 0.2", ""
    assert dosing("4,20,42", *edits).dose == 4
    assert dosing("4,20,42 4,20.1,42.1 4,19.9,41.9 4,20,42.1", *edits).dose != 4
    assert "give heat a noise or sigma too" in dosing("", *LEARN, "noise = 0.2", "").err


def test_ranges_that_are_given_still_bind_when_the_rest_is_learned(dosing):
    result = dosing(rows([4, 4.4, 5, 6]), *RANGES[:2], *LEARN[-2:])
    assert 6 < result.dose <= 6 + (60 - 48.2) / 3 and result.json["assurance"] == "learned"


@both
def test_largest_steps(dosing, mode):
    doses = campaign(dosing, (*mode, "start = 4", "start = 4\nmax_step = 0.8"), 11)
    assert np.abs(np.diff(doses)).max() <= 0.8 + 1e-9 and 9 < doses.max() <= 10


@both
@pytest.mark.parametrize("last", ["5.2,late,", "5.2,n/a,n/a", "5.2,,"])
def test_a_step_counts_from_a_run_without_results(dosing, mode, last):
    edits = *mode, "start = 4", "start = 4\nmax_step = 0.5"
    assert abs(dosing(f"{rows([4, 4.5, 5, 5.5])} {last}", *edits).dose - 5.2) <= 0.5 + 1e-9


@pytest.mark.parametrize("mode", [(), (*LEARN, "[[input]]", "sheet.read_back = true\n[[input]]")])
def test_setting_errors(dosing, mode):
    edits, doses, cells = (*mode, "start = 4", "start = 4\nsetting_error = 0.5"), [4], []
    for k in range(10):
        landed = doses[-1] + 0.5 * (-1) ** k
        cells.append(f"{landed if mode else doses[-1]},{5 * landed},{30 + 3 * landed}")
        doses.append((result := dosing(" ".join(cells), *edits)).dose)
    assert 7 < max(doses) <= 9.5 and not result.json["contradictions"]


@both
def test_conditions(dosing, files, mode):
    table = '[[condition]]\nname = "air"\nunit = "°C"\nlower = 0\nupper = 10\n[objective]'
    edits = ("[objective]", table, *mode)
    if not mode:
        edits += "[4, 6]", "[4, 6]\nslope.air = 0", "[2, 4]", "[2, 4]\nslope.air = [0.9, 1.1]"
    points = [(4, 0), (4, 5), (5, 10), (6, 2), (7, 5), (8, 0), (6, 8), (9, 1)]
    log = " ".join(f"{x},{5 * x},{30 + 3 * x + air},{air}" for x, air in points)
    assert "--condition air=VALUE" in dosing(log, *edits, header=f"{HEAD},air").err
    doses = []
    for air in (0, 9):
        result = dosing(log, *edits, flags=["--condition", f"air={air}"], header=f"{HEAD},air")
        assert 30 + 3 * result.dose + air <= result.worst <= 60
        doses.append(result.dose)
    assert doses[0] > 9 and 6 < doses[1] <= 7
    flags = ["--condition", "air=9", "--append"]
    assert not dosing(log, *edits, flags=flags, header=f"{HEAD},air").json["appended"]  # but once
    assert files.csv.read_text().endswith(f"\n{doses[1]:g},,,9\n")
    assert advise(Sheet(files.csv, files.plant())).conditions.tolist() == [9]
    assert (
        "outside its limits"
        in dosing(log, *edits, flags=["--condition", "11"], header=f"{HEAD},air").err
    )


MIXTURE = """format = 1
bounds = "learn"
input = [
  { name = "oil", lower = 0, upper = 1, start = 0.2, resolution = 0.01 },
  { name = "wax", lower = 0, upper = 1, start = 0.3, resolution = 0.01 },
  { name = "water", lower = 0, upper = 1, start = 0.5, resolution = 0.01 },
  { name = "dye", lower = 0.001, upper = 10, start = 1, log = true },
]
rule = [{ sum = ["oil", "wax", "water"], equals = 1 }, { sum = { oil = 2, wax = -1 }, max = 0.5 }]
objective = { name = "cost", goal = "minimize", noise = 0 }
"""


def test_rules_and_a_logarithmic_input(files, command):
    files.toml.write_text(MIXTURE)
    files.csv.write_text("oil,wax,water,dye,cost\n")
    for _ in range(22):
        oil, wax, water, dye = command("suggest", "--json").json["input"].values()
        assert oil + wax + water == pytest.approx(1) and 2 * oil - wax <= 0.5 + 1e-12
        cost = (oil - 0.6) ** 2 + (wax - 0.3) ** 2 + 0.02 * np.log10(dye / 0.01) ** 2
        files.csv.write_text(f"{files.csv.read_text()}{oil},{wax},{water},{dye},{cost}\n")
    oil, wax, _, dye = command("suggest", "--json").json["operating_point"].values()
    assert abs(oil - 0.44) < 0.04 and abs(wax - 0.38) < 0.06 and 0.005 < dye < 0.02
    assert command("report").code == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("equals = 1", "equals = 0.9", "rule 1: the start breaks it, with a sum of 1"),
        ("equals = 1", "equals = 4", "no input meets it.*0 to 3"),
        ("equals = 1", "equals = 1, max = 2", "either equals"),
        ('"water"]', '"watr"]', "did you mean 'water'"),
        ("lower = 0.001", "lower = 0", "log = true needs a lower limit above 0"),
        ("log = true", "max_step = 0", "max_step must be above 0"),
        (" start = 1,", "", "'dye': the key 'start' is missing"),
        ("noise = 0", 'noise = "much%"', "a share below 100"),
        ("noise = 0", 'noise = 0, bounds = "learn"', "belongs at the top"),
    ],
)
def test_a_fault_in_the_new_keys_is_named(files, old, new, message):
    files.toml.write_text(MIXTURE)
    files.edit(old, new)
    with pytest.raises(ValueError, match=message):
        files.plant()


@both
def test_several_at_once_are_added_once(dosing, command, files, mode):
    result = dosing(rows([4, 4.4, 5, 6]), *mode, flags=["--count", 3, "--append"])
    doses = [step["input"]["dose"] for step in result.json["suggestions"]]
    assert len(set(doses)) == 3 and max(doses) <= 10 and not result.json["appended"]
    assert re.findall(r"Experiment (\d+)", result.out) == ["5", "6", "7"]
    assert [float(x.split(",")[0]) for x in files.csv.read_text().split()[5:]] == doses
    assert len(command("suggest", "--json").json["suggestions"]) == 3


@both
def test_a_run_whose_results_are_late_is_followed_by_another(dosing, mode):
    first = dosing(log := rows([4, 4.4, 5, 6]), *mode).dose
    result = dosing(f"{log} {first},late,", *mode, flags=["--append"])
    assert result.dose != first and result.json["pending_rows"] == [6, 7]


def test_without_a_start_the_search_begins_at_a_safe_row(dosing):
    for mode in ((), LEARN):
        assert "gives no start" in dosing("", *mode, "start = 4", "").err
        result = dosing(rows([15, 6, 7, 12]), *mode, "start = 4", "")
        assert 7 < result.dose <= 10 and not result.json["on_trust"]
    assert dosing(rows([15, 12]), *LEARN, "start = 4", "").code == 1


def test_a_model_learns_from_rows_just_outside_the_limits(dosing):
    result = dosing(rows([4, 5, 6, 8.5, 19]), *LEARN, "upper = 20", "upper = 8")
    assert result.dose == 8 and result.json["experiments"] == 4 and "far outside" in result.err


def test_a_function_may_propose_the_target(dosing, files):
    def bold(situation):
        seen.append(situation)
        return situation.operating_point + 9

    seen, by_hand = [], dosing(rows([4, 6]), flags=["--target", "dose=15"])
    advice = advise(Sheet(files.csv, files.plant()), bold)
    assert seen[0].readings == pytest.approx([30, 48], abs=0.2) and len(seen) == 1
    assert advice.document() == {k: by_hand.json[k] for k in advice.document()}
    assert advice.target.tolist() == [15] and 9 < advice.input[0] <= 10
    assert re.search(rf"asked for.*dose +15 +{by_hand.dose:g} +6", by_hand.out, re.DOTALL)
