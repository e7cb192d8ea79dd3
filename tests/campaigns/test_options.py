"""Risk, leeway, match, formulas, held and shared inputs: a sheet says what Python can."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from scfo_gym import Noise, Optimizer
from scfo_gym.campaigns import Sheet, advise
from scfo_gym.campaigns.advising.digits import outwards, roughly
from scfo_gym.campaigns.describing.formula import Formula

PLANT = """format = 1
bounds = "learn"
input = [
  { name = "speed", lower = 10, upper = 50, start = 20, resolution = 0.5 },
  { name = "dose rate", lower = 1, upper = 9, start = 3, resolution = 0.1 },
]
objective = { name = "rate", goal = "maximize", sigma = 0.05 }
constraint = [{ name = "salt", max = 60, sigma = 0.1 }]
"""
RULE = '0.1 }]\n[[rule]]\nformula = "speed * dose_rate^2"\nmax = 500'


def true(speed, dose):
    return 0.4 * speed + dose, speed + 3 * dose


def campaign(files, edits, runs):
    """Yield each advice and its readings."""
    files.toml.write_text(PLANT)
    files.edit(*edits)
    lines, rng = ["speed,dose rate,rate,salt"], np.random.default_rng(0)
    for _ in range(runs):
        files.csv.write_text("\n".join(lines))
        advice = advise(Sheet(files.csv, files.plant()))
        read = (true(*advice.input) + rng.normal(0, [0.05, 0.1])).round(3)
        lines.append(",".join(map(str, [*advice.input, *read])))
        yield advice, read


@pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")
@pytest.mark.parametrize(
    ("edits", "options"),
    [
        (("0.1 }]", "0.1 }]\n[options]\nrisk = 0.2"), {"risk": 0.2}),
        (("0.1 }]", "0.1, risk = 0.001 }]\n[options]\nrisk = 0.2"), {"risk": 0.001}),
        (("0.1 }]", "0.1, leeway = 3 }]"), {"leeway": 3}),
        (('goal = "maximize"', "match = 17"), {"match": 17, "maximize": False}),
        (
            ("0.1 }]", RULE),
            {"nonlinear": NonlinearConstraint(lambda u: u[0] * u[1] ** 2, -np.inf, 500)},
        ),
    ],
)
def test_a_key_does_what_its_option_does(files, edits, options):
    stated = {"noise": Noise(sigma=[0.05, 0.1]), "resolution": [0.5, 0.1], "maximize": True}
    live = Optimizer([10, 1], [50, 9], [20, 3], "learn", **stated | options)
    for advice, read in campaign(files, edits, 11):
        assert advice.input.tolist() == live.ask().tolist()
        speed, dose = advice.input
        assert true(speed, dose)[1] <= 60 + options.get("leeway", 0)
        assert "nonlinear" not in options or speed * dose**2 <= 500
        live.tell(advice.input, read[0], [read[1] - 60])
    rate, salt = true(*advice.best.input)
    gain = 6 - abs(rate - 17) if "match" in options else rate - 11
    assert salt <= 60 and gain > 5.5 and advice.gain.low <= gain <= advice.gain.high
    assert ("leeway" in advice.steps[0].verdict) <= ("leeway" in options)


def test_held_and_shared_inputs(files, command):
    list(campaign(files, (), 8))
    held = command("suggest", "--hold", "Speed=30", "--json").json
    assert held["input"]["speed"] == held["hold"]["speed"] == 30
    (rate, salt), here = true(*held["input"].values()), held["operating_point"].values()
    assert salt <= 60 and held["objective"]["worst_change"] <= rate - true(*here)[0] < 0
    assert held["status"] == "probe"  # it is no improvement on the operating point
    batch = command("suggest", "--count", 3, "--shared", "speed", "--json").json["suggestions"]
    speeds, doses = zip(*(x["input"].values() for x in batch), strict=True)
    assert len(set(speeds)) == 1 and len(set(doses)) == 3
    assert command("report", "--hold", "speed=30").code == 0
    assert "Held as asked: speed" in files.csv.with_name("report.html").read_text("utf-8")
    for flags, words in [
        (("--hold", "sped=30"), "did you mean 'speed'"),
        (("--shared", "salt"), "has no 'salt'"),
        (("--hold", "speed=30.2"), "the nearest is 30"),
        (("--hold", "speed=99"), "99"),
        (("--hold", "speed=50", "--hold", "dose rate=9"), "dose rate at 9 can be shown safe"),
    ]:
        refused = command("suggest", *flags)
        assert refused.code == 1 and words in refused.err


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        (("0.1 }]", "0.1, risk = 5 }]"), "risk must be a share"),
        (("0.1 }]", "0.1, risk = 0.1, slope = 4 }]"), "risk is for limits that are learned"),
        (("0.1 }]", "0.1, leeway = -1 }]"), "leeway must be at least 0"),
        (("goal", "match = 3, goal"), "leave out goal"),
        (("0.1 }]", RULE, "500", "100"), "the start breaks it: the formula has the value 180"),
        (("0.1 }]", RULE, "max = 500", "equals = 180"), "work one input out"),
        (("0.1 }]", RULE, "max = 500", 'max = 500\nsum = ["speed"]'), "either sum"),
        (("0.1 }]", RULE, "speed *", "salt *"), "rule 1: formula: 'salt' is no input"),
    ],
)
def test_a_wrong_key_is_named(files, edits, words):
    files.toml.write_text(PLANT)
    files.edit(*edits)
    with pytest.raises(ValueError, match=words):
        files.plant()


def test_without_a_start_the_search_meets_a_formula_that_the_first_row_breaks(files):
    files.toml.write_text(PLANT)
    files.edit("0.1 }]", RULE, "start = 20, ", "", "start = 3, ", "")
    rows = [(20, 6), (20, 3), (22, 3), (22, 4)]
    lines = (",".join(map(str, [*u, *true(*u)])) for u in rows)
    files.csv.write_text("\n".join(["speed,dose rate,rate,salt", *lines]))
    advice = advise(Sheet(files.csv, files.plant()))
    assert all(u[0] * u[1] ** 2 <= 500 for u in (advice.input, advice.best.input))


def test_a_learned_plant_may_be_larger(files):
    inputs = "".join(f'{{ name = "u{i}", lower = 0, upper = 1 }},' for i in range(40))
    limits = "".join(f'{{ name = "g{i}", max = 1 }},' for i in range(250))
    text = f'input = [{inputs}]\nconstraint = [{limits}]\n[objective]\nname = "f"\nmatch = 1'
    files.toml.write_text(f'format = 1\nbounds = "learn"\n{text}')
    assert len(files.plant().optimizer().function_names) == 251
    files.toml.write_text(f"format = 1\n{text}")
    with pytest.raises(ValueError, match='has 40 and 250; bounds = "learn" allows'):
        files.plant()


def test_formulas_are_arithmetic():
    def value(text):
        return Formula(text, ["a", "TI-1.PV", "yield"])([2.0, 9.0, -1.0])

    assert value("1 + a^3 / sqrt('TI-1.PV') * 3") == value("max(a, 'ti-1.pv')") == 9
    assert value("-a**2 + ln(exp(abs('yield')))") == -3
    assert np.isnan(value("'yield'^0.5")) and value("a^9^9^9") == np.inf


@pytest.mark.parametrize(
    "text",
    [
        *("print(a)", "a.real", "a[0]", "(lambda: a)()", "a if a else 1", "a < 2", "a % 2", "2"),
        *("log(a)", "sqrt(a, a)", "sqrt(*a)", "a +", "", "a * True", "a * 1j", "-" * 500 + "a"),
        *("(" * 300 + "a", "a * 1" + "0" * 350),
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match=r"\w"):
        Formula(text, ["a"])


def test_digits_follow_the_noise_and_bounds_stay_bounds():
    assert [roughly(1234.5678, x) for x in (30, 0.2, 0)] == ["1230", "1234.6", "1234.6"]
    assert roughly(-0.004, 0.1) == "0.0" and roughly(2.5e-12, 1e-13) == "2.5e-12"
    assert outwards(5.31, 1, 0.1, 5.5) == "5.4" and outwards(5.4941, 1, 0.1, 5.5) == "5.495"
    assert outwards(0.03, -1, 0.1) == "0.03" and outwards(-0.31, -1, 0.1) == "-0.4"
