"""A historian's samples give the experiments that the plant really ran."""

import re
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from scfo_gym.campaigns import Sheet, advise, read_plant
from scfo_gym.campaigns.reading.historian import chunks, header

PLANT = """format = 1
bounds = "learn"
input = [
  { name = "speed", lower = 10, upper = 50, start = 20, resolution = 0.5 },
  { name = "dose", lower = 1, upper = 9, start = 3, resolution = 0.1 },
]
objective = { name = "rate", goal = "maximize", sigma = 0 }
constraint = [{ name = "salt", unit = "µS/cm", max = 60, sigma = 0 }]
[sheet]
settle = "40 min"
"""
SETTINGS = [(20, 3), (24, 3), (24, 4.5), (30, 5.5), (28, 5.5), (33, 6)]
TAGS = ["speed", "dose", "rate", "salt"]
START, HOLD = datetime(2026, 3, 1, 21), 80


def truth(u):
    return np.array([0.4 * u[0] + u[1], u[0] + 3 * u[1]])


def samples(settings=SETTINGS, lag=5.0, hold=HOLD, memory=0.0, seed=0):
    """A row for each minute, of a plant with a lag, and noise that may have a memory."""
    rng, level, error, rows = np.random.default_rng(seed), truth(settings[0]), np.zeros(2), []
    for u in np.repeat(settings, hold, axis=0):
        level = level + (truth(u) - level) / lag
        error = memory * error + np.sqrt(1 - memory**2) * rng.normal(0, [0.05, 0.1])
        rows.append([*u, *np.round(level + error, 3)])
    return np.array(rows)


def stamp(minute, form="%Y-%m-%d %H:%M:%S"):
    return (START + timedelta(minutes=float(minute))).strftime(form)


def wide(table, form="%Y-%m-%d %H:%M:%S"):
    return [["time", *TAGS], *([stamp(k, form), *row] for k, row in enumerate(table.tolist()))]


def long(table):
    rows = (
        [tag, stamp(k + j / 9), x] for j, tag in enumerate(TAGS) for k, x in enumerate(table.T[j])
    )
    return [["TagName", "DateTime", "Value"], *rows]


def text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def read(files):
    def sheet(rows, keys="", *edits):
        files.toml.write_text(PLANT + keys, "utf-8")
        files.edit(*edits)
        content = text(rows) if isinstance(rows, list) else rows
        files.csv.write_bytes(content.encode() if isinstance(content, str) else content)
        return Sheet(files.csv, files.plant())

    return sheet


def check(sheet, settings=SETTINGS, widest=0.06):
    assert [tuple(e.input) for e in sheet.experiments] == list(settings)
    for e in sheet.experiments:
        assert (np.abs(e.readings - truth(e.input)) < 4 * e.sigma).all() and e.sigma.max() < widest


def on_change(table):
    rows = wide(table)
    for k in range(len(table) - 1, 0, -1):
        rows[k + 1][1:3] = [x if x != table[k - 1, j] else "" for j, x in enumerate(table[k, :2])]
    return rows


def with_times(heading, time):
    return [[heading, *TAGS], *([time(k), *row] for k, row in enumerate(TABLE.tolist()))]


TABLE = samples()
FORMS = {
    "wide": wide(TABLE),
    "long": long(TABLE),
    "long, stored on change": [
        x for k, x in enumerate(long(TABLE)) if k == 0 or x[0] in TAGS[2:] or k % HOLD == 1
    ],
    "InfluxDB": [
        ["_field", "_time", "_value", "_start"],
        *([*row, stamp(0)] for row in long(TABLE)[1:]),
    ],
    "WinCC": [["VarName", "TimeString", "VarValue"], *long(TABLE)[1:]],
    "stored on change": on_change(TABLE),
    "newest first": wide(TABLE)[:1] + wide(TABLE)[:0:-1],
    "two exports that overlap": wide(TABLE)[:300] + wide(TABLE)[:1] + wide(TABLE)[200:],
    "title, units and a total": [
        *(["Line 2"], wide(TABLE)[0], ["", "", "", "m3/h", "uS/cm"]),
        *(*wide(TABLE)[1:], ["Average", 26, 4, 15, 40]),
    ],
    "a time for each tag": [
        [x for tag in TAGS for x in ("Timestamp", tag)],
        *([x for j in range(4) for x in (stamp(k + j / 9), row[j])] for k, row in enumerate(TABLE)),
    ],
    "date and time apart": text(wide(TABLE, "%d.%m.%Y,%H:%M")).replace("time", "Date,Time"),
    "german": re.sub(r"(;\d+)\.", r"\1,", text(wide(TABLE, "%d.%m.%Y %H:%M"), ";")).encode(
        "utf-16"
    ),
    "quoted": text([f'"{x}"' for x in row] for row in wide(TABLE)),
    "month first": wide(TABLE, "%m/%d/%Y %I:%M %p"),
    "month by name": wide(TABLE, "%d-%b-%y %H:%M:%S"),
    "utc": wide(TABLE, "%Y-%m-%dT%H:%M:%S.000Z"),
    "unix": with_times("timestamp", lambda k: 1_772_400_000_000 + 60_000 * k),
    "serial days": with_times("time", lambda k: round(46_082 + k / 1440, 6)),
    "elapsed": with_times("t (min)", lambda k: k),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_export_gives_the_experiments_that_were_run(read, form):
    sheet = read(FORMS[form])
    check(sheet)
    assert not sheet.warnings and not sheet.pooled
    assert len({e.row for e in sheet.experiments}) == len(SETTINGS)


@pytest.mark.parametrize("form", ["wide", "german", "quoted", "title, units and a total"])
def test_an_export_reads_alike_in_small_pieces(read, monkeypatch, form):
    whole = read(FORMS[form])
    for name in ("BLOCK", "BATCH", "CHUNK"):
        monkeypatch.setattr(chunks, name, 150)
    monkeypatch.setattr(header, "HEAD", 1000)
    for one, other in zip(whole.history, read(FORMS[form]).history, strict=True):
        assert (one.row, *one.readings) == (other.row, *other.readings)


def test_a_workbook_of_samples(read, files):
    book, plant = openpyxl.Workbook(), read(FORMS["wide"]).plant
    for row in with_times("time", lambda k: START + timedelta(minutes=k)):
        book.active.append(row)
    book.save("export.xlsx")
    check(Sheet("export.xlsx", plant))


@pytest.mark.parametrize("memory", [0, 0.7])
def test_the_noise_of_a_mean_is_as_large_as_its_errors(read, memory):
    sheet = read(wide(samples(SETTINGS * 12, memory=memory)))
    errors = np.array([(e.readings - truth(e.input)) / e.sigma for e in sheet.experiments])
    assert len(errors) == 72 and 0.7 < errors.std() < 1.25 and not sheet.warnings


def test_a_stated_sigma_is_the_least(read):
    sheet = read(wide(TABLE), "", "max = 60, sigma = 0", "max = 60, sigma = 0.5")
    assert all(e.sigma[0] < 0.02 and e.sigma[1] == 0.5 for e in sheet.experiments)


def test_a_campaign_run_on_its_own_samples_gains_and_keeps_its_limit(read):
    settings = [SETTINGS[0]]
    for _ in range(12):
        sheet = read(wide(samples(settings)), 'longest = "80 min"')
        check(sheet, settings)
        settings.append(tuple(advise(sheet).input))
    values = np.array([truth(u) for u in settings])
    assert values[:, 1].max() < 60 and values[:, 0].max() > 20


def test_bad_samples_and_short_gaps_cost_only_themselves(read):
    rows = wide(TABLE)
    for k, word in enumerate(
        ["Bad", "I/O Timeout", "[-11059] No Good Data", "", "NaN", "Shutdown"]
    ):
        rows[50 + HOLD * k][1 + k % 4] = rows[70 + HOLD * k][4] = word
    del rows[130:145]
    check(sheet := read(rows))
    assert any("no value: Bad" in note for note in sheet.notes)


@pytest.mark.parametrize("form", [wide, on_change])
def test_after_a_long_gap_the_plant_must_settle_again(read, form):
    rows = form(samples(SETTINGS[:2], hold=200))
    for row in rows[300:320]:
        row[4] += 5  # it was moved meanwhile, and is on its way back
    check(read(rows[:230] + rows[300:]), SETTINGS[:2])


def test_samples_do_not_count_while_an_input_is_unknown(read):
    rows = wide(TABLE)
    for row in rows[70 : HOLD + 1]:
        row[1], row[4] = "Bad", 35
    check(read(rows))


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        *(("Quality", "Good", "Uncertain"), ("Quality", 192, 0), ("Status", 0, 2147483648)),
        *(("StatusCode", "0x00", "0x80000000"), ("Validity", 1, 0), ("IsGood", True, False)),
        *(("Questionable", False, True), ("Status", "Out of spec", "Cancelled")),
    ],
)
def test_a_sample_of_bad_quality_is_not_used(read, heading, good, bad):
    rows = [[*row, good] if k % 9 else [*row[:2], 0, bad] for k, row in enumerate(long(TABLE))]
    check(sheet := read([["Tag", "Time", "Value", heading], *rows[1:]]))
    assert any(f"not used where {heading} is {bad}." in note for note in sheet.notes)
    rows = [[*row, good] if k % 9 else [*row[:4], 99, bad] for k, row in enumerate(wide(TABLE))]
    for name in [f"salt.{heading}", *[heading] * (heading == "Quality")]:
        check(read([["time", *TAGS, name], *rows[1:]]))


@pytest.mark.parametrize("wild", [[-9999], [3.4e38], [0.1, -0.2, 0.3] * 3, [0] * 30])
def test_dropouts_and_calibrations_do_not_flatter_an_average(read, wild):
    table = TABLE.copy()
    table[-len(wild) :, 3] = wild
    check(read(wide(table)))


def test_spikes_towards_a_limit_count(read):
    table = TABLE.copy()
    table[-30:-26, 3] += 8
    assert read(wide(table)).experiments[-1].readings[1] == pytest.approx(51.8, abs=0.1)


def test_a_setpoint_s_flickering_digit_is_no_move_and_a_slow_ramp_is_no_noise(read):
    table = TABLE.copy()
    table[5::17, 0] += 0.01
    found = [e.input for e in read(wide(table)).experiments]
    assert np.allclose(found, SETTINGS, atol=0.002)
    ramp = samples([(20 + k / 500, 3) for k in range(400)] + [(24, 3)] * HOLD, hold=1)
    check(read(wide(ramp)), [(24, 3)])


def test_a_compressed_setpoint_is_not_held_while_it_ramps(read):
    speeds = np.interp(range(580), [99, 140, 259, 300, 419, 460], [20, 24, 24, 28, 28, 32])
    rows = wide(samples([(x, 3) for x in speeds], hold=1))
    for k in set(range(580)) - {0, 99, 140, 259, 300, 419, 460}:
        rows[k + 1][1] = ""
    check(read(rows), [(20, 3), (24, 3), (28, 3), (32, 3)])


@pytest.mark.parametrize(("at", "shift"), [(215, -60), (205, 60)])
def test_a_change_of_the_clocks_mixes_no_stretches(read, at, shift):
    rows = wide(samples(SETTINGS[:2], lag=8, hold=200))
    for k, row in enumerate(rows[at + 1 :], at):
        row[0] = stamp(k + shift)
    for k, row in enumerate(rows[2:], 1):
        row[1:3] = row[1:3] if k in (200, 399) else ["", ""]
    check(read(rows, "", "40 min", "62 min"), SETTINGS[:2])


def test_samples_over_the_range_make_the_mean_a_bound(read):
    rows = wide(TABLE)
    rows[-3][4] = "Over Range"
    assert read(rows).experiments[-1].sides.tolist() == [0, 1]


def test_measured_inputs_are_held_within_their_noise(read):
    table = TABLE.copy()
    table[:, :2] += np.random.default_rng(1).normal(0, [0.08, 0.01], (len(table), 2)).round(3)
    check(read(wide(table)))
    with pytest.raises(ValueError, match=r'never all held for 40 min.*steady."speed"'):
        read(wide(table), "steady.speed = 0")


def test_ramps_and_short_holds_are_no_experiments(read):
    ramp = samples([(20, 3)] * 80 + [(20 + k / 2, 3) for k in range(8)] + [(40, 9)] * 20, hold=1)
    sheet = read(wide(np.vstack([ramp, samples([(24, 3)])])))
    check(sheet, SETTINGS[:2])
    said = advise(sheet).summary.lines()[-1]
    assert said.startswith("Settled averages past a limit: none. salt is past a limit in 13 of")


def test_steps_start_from_where_the_inputs_are_now(read):
    table = samples([(20, 3), (24, 3), (22, 3)])[: 2 * HOLD + 10]
    sheet = read(wide(table), "", "resolution = 0.5", "resolution = 0.5, max_step = 1")
    assert sheet.history[-1].pending and abs(advise(sheet).input[0] - 22) <= 1
    assert "well after 2026-03-02 00:20" in sheet.warnings[0]


def test_a_plant_that_is_slower_than_stated_brings_a_warning(read):
    assert any("salt was still moving" in x for x in advise(read(wide(samples(lag=25)))).warnings)


def test_a_stuck_analyser_gives_no_reading(read):
    table = TABLE.copy()
    table[-HOLD - 5 :, 3] = table[-HOLD - 5, 3]
    sheet = read(wide(table))
    assert np.isnan(sheet.experiments[-1].readings).tolist() == [False, True]


def test_exact_results_are_not_taken_for_stuck_or_stale(read):
    for lag in (1, 4):
        rows, level = [], truth(SETTINGS[0])
        for u in np.repeat(SETTINGS, 200, axis=0):
            rows.append([*u, *np.round(level := level + (truth(u) - level) / lag, 2)])
        check(read(wide(np.array(rows))))


def laboratory(late):
    return [(HOLD * k + 70 + late, truth(u)[1]) for k, u in enumerate(SETTINGS)]


@pytest.mark.parametrize("place", ["file", "cells", "held"])
@pytest.mark.parametrize("late", [0, 65])
def test_a_laboratory_s_results_go_to_the_stretch_of_their_sample(read, files, place, late):
    rows, keys = wide(np.vstack([TABLE, TABLE[-40:], TABLE[-40:]])), f'delay.salt = "{late} min"\n'
    results, value = dict(laboratory(late)), 12.3
    for k, row in enumerate(rows[1:]):
        row[4] = value = results.get(k, value if place == "held" else "")
    if place == "file":
        lab = [["sampled", "salt"], *([stamp(t, "%d.%m.%Y %H:%M"), x] for t, x in results.items())]
        files.csv.with_name("lab.csv").write_text(text(lab, ";"))
        rows, keys = [row[:4] for row in rows], f'{keys}lab = "lab.csv"'
    keys = keys if late else keys.partition("\n")[2]
    sheet = read(rows, keys, "max = 60, sigma = 0", "max = 60, sigma = 0.3")
    assert [e.readings[1] for e in sheet.experiments] == list(results.values())
    with pytest.raises(ValueError, match="no stretch has two samples of salt"):
        read(rows, keys, ", sigma = 0 }", " }", ", sigma = 0 }", " }")


def test_conditions_are_averaged_and_words_choose_the_stretches(read):
    rows = [
        [*row, 10 + k // 400 * 20 + k % 2, "Manual" if 90 < k < 170 else "Auto"]
        for k, row in enumerate(wide(samples(SETTINGS[:3], hold=160))[1:])
    ]
    rows = [["time", *TAGS, "air", "mode"], *rows]
    air = "[sheet]", '[[condition]]\nname = "air"\nlower = 0\nupper = 40\n[sheet]'
    assert list(read(rows, "", *air).pooled) == ["mode"]
    sheet = read(rows, 'only.mode = "auto"', *air)
    check(sheet, [*SETTINGS[:3], SETTINGS[2]])
    np.testing.assert_allclose(
        [e.conditions[0] for e in sheet.experiments], [10.5] * 3 + [30.5], 0.01
    )
    assert [e.left_out for e in sheet.history if e.left_out] == ["its mode is not auto"]


def test_under_drift_a_pause_counts_for_its_time(read):
    rows = wide(TABLE)
    sheet = read(rows[: 2 * HOLD + 1] + rows[-HOLD:], "", "max = 60,", "max = 60, drift = 0.1,")
    assert [e.unlisted for e in sheet.history] == [0, 0, 3]


PLAIN = text(wide(TABLE))


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (PLAIN.replace("dose", "dos"), "", "no tag 'dose'.*did you mean 'dos'"),
        (text(long(TABLE)).replace("dose", "dos"), "", "no tag 'dose'.*did you mean 'dos'"),
        (PLAIN.replace("salt", "salt (mS/cm)"), "", "not 'mS/cm'"),
        (PLAIN.replace("21:07:00,20.0", "21:07:00,2o.0"), "", r"row 9, column B.*not a number"),
        (PLAIN.replace("21:07:00,20.0", "21:07:00,20,0"), "", "row 9 has 6 cells"),
        (PLAIN.replace("03-01 21:07", "03-41 21:07"), "", "row 9, column A.*not a time"),
        (PLAIN + "time,dose,speed,rate,salt\n", "", "in another order"),
        (text(x[1:] for x in wide(TABLE)), "", "no column of times"),
        (text(wide(TABLE, "%H:%M")), "", "times without a date"),
        (text(wide(TABLE, "%Y-%m-%d")), "", "no times of day"),
        (text(with_times("time", lambda k: k)), "", "numbers without a unit"),
        (text(wide(TABLE, "%d/%m/%Y %H:%M")).replace("02/03", "05/04"), "", "in two ways"),
        (PLAIN, 'lab = "missing.csv"', "no file .*missing.csv"),
        (PLAIN, 'delay.salt = "2"', "a time with its unit"),
        (PLAIN, 'longest = "30 min"', "at least 50 min"),
        (PLAIN, "join = true", "join has no use with a time to settle"),
    ],
    ids=range(16),
)
def test_what_is_wrong_in_an_export_is_named(read, content, keys, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        read(content, keys)


@pytest.mark.parametrize("form", ["wide", "newest first", "long", "elapsed", "unix"])
def test_samples_without_a_time_to_settle_stop_and_say_how(read, form):
    with pytest.raises(ValueError, match='settle = "45 min" under'):
        read(FORMS[form], "", 'settle = "40 min"', "")


def test_samples_with_ramps_or_measured_inputs_or_no_clock_stop_too(read):
    ramps = np.interp(np.arange(400), [0, 60, 120, 180, 240, 300], [20, 20, 26, 26, 32, 32])
    table = samples([(x, 3) for x in ramps], hold=1)
    measured = table + np.random.default_rng(0).normal(0, 0.01, table.shape)
    for rows in (wide(table), wide(measured), [row[1:] for row in wide(TABLE)]):
        with pytest.raises(ValueError, match="seems to hold samples"):
            read(rows, "", 'settle = "40 min"', "")


def test_a_rig_s_log_of_short_steps_that_converge_is_no_export(read):
    log = wide(samples([(20 + min(k, 40) / 20, 3) for k in range(80)], lag=1, hold=1))
    assert len(read(log, "", 'settle = "40 min"', "").experiments) == 80


def test_repeats_are_no_samples_and_the_user_has_the_last_word(read):
    repeats = [row[1:] for row in wide(samples(lag=1, hold=10))]
    assert len(read(repeats, "", 'settle = "40 min"', "").experiments) == 60
    assert len(read(wide(TABLE), "", '"40 min"', "0").experiments) == len(TABLE)


def test_the_commands_advise_and_draw_but_never_add_to_an_export(read, files, command):
    read(PLAIN)
    assert command("suggest", "--json").json["experiments"] == len(SETTINGS)
    assert "no row is added" in command("suggest", "--append").err
    assert files.csv.read_text() == PLAIN and command("report").code == 0
    page = files.csv.with_name("report.html").read_text("utf-8")
    assert page.count(" over time") >= len(read_plant(files.toml).columns)
