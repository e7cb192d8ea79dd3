"""``scfo-gym init`` and ``suggest``, as someone at a plant would use them."""

import re
from itertools import product

import numpy as np
import pytest

from scfo_gym import plants


def reactor(temperature, feed):
    """A plant within the template's bounds: profit, pressure and purity. It can earn 109.5."""
    t, f = temperature - 80, feed - 3
    return (
        100 + 0.75 * t + 12.5 * f - 0.02 * t**2 + 0.05 * t * f - 2 * f**2,
        4.9 + 0.1 * t + 0.001 * t**2 + 0.6 * f,
        97 - 1.2 * f - 0.15 * f**2 + 0.01 * t,
    )


def add(files, *cells):
    with files.csv.open("a", encoding="utf-8") as file:
        file.write(",".join(map(str, cells)) + "\n")


def cells(output, name):
    return next(line.split() for line in output.splitlines() if line.startswith(name))


def test_init_never_overwrites(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    assert "scfo-gym init" in command("suggest").err
    assert command("init").code == 0
    toml, csv = tmp_path / "plant.toml", tmp_path / "experiments.csv"
    toml.write_bytes(mine := toml.read_bytes().replace(b'"profit"', b'"margin"'))
    refused = command("init")
    assert (
        refused.code == 1 and "never overwritten" in refused.err and b"profit" in csv.read_bytes()
    )
    csv.unlink()
    assert command("init").code == 0
    assert toml.read_bytes() == mine and b"margin (EUR/h)" in csv.read_bytes()


def test_a_campaign_from_the_printed_tables(files, command):
    for _ in range(24):
        result = command("suggest")
        u = [cells(result.out, name)[2] for name in ("temperature", "feed")]
        assert re.fullmatch(r"\d+(\.\d)? \d(\.\d\d?)?", " ".join(u)) and "warning" not in result.err
        profit, pressure, purity = reactor(*map(float, u))
        if "(start)" not in result.out:
            assert pressure <= float(cells(result.out, "pressure")[-1]) <= 5.5
            assert purity >= float(cells(result.out, "purity")[-1]) >= 96
            here = [float(cells(result.out, name)[3]) for name in ("temperature", "feed")]
            if list(map(float, u)) == here:
                assert "At worst" not in result.out
            else:
                assert profit - reactor(*here)[0] >= float(cells(result.out, "At worst")[-2])
        add(files, *u, f"{profit:.2f}", f"{pressure:.3f}", f"{purity:.3f}")
    assert reactor(*here)[0] > 109 and "you can stop" in result.err


def describe_williams_otto(problem):
    """Return a plant file, with ranges that an engineer might estimate from a grid on a model."""
    grid = np.array(list(product(np.linspace(4, 7, 13), np.linspace(70, 100, 13))))
    signs = np.array([[-1.0], [1.0], [1.0]])

    def slopes(u):
        return signs * problem.evaluate(u)[:, 1:]

    def ends(samples):
        margin = 0.1 * np.ptp(samples)
        return f"[{min(samples) - margin:.4g}, {max(samples) + margin:.4g}]"

    first = np.array([slopes(u) for u in grid])
    second = np.array([[slopes(u + d) - slopes(u) for d in 1e-6 * np.eye(2)] for u in grid]) / 1e-6
    text = 'format = 1\n[[input]]\nname = "FB"\nlower = 4\nupper = 7\nstart = 6.9\n'
    text += 'resolution = 0.01\n[[input]]\nname = "TR"\nlower = 70\nupper = 100\nstart = 83\n'
    heads = [
        '[objective]\nname = "profit"\ngoal = "maximize"\nnoise = 0.06',
        '[[constraint]]\nname = "XA"\nmax = 0.12\nnoise = 6e-5',
        '[[constraint]]\nname = "XG"\nmax = 0.08\nnoise = 6e-5',
    ]
    for f, head in enumerate(heads):
        text += f"{head}\nslope.FB = {ends(first[:, f, 0])}\nslope.TR = {ends(first[:, f, 1])}\n"
        for key, i, k in (("FB.FB", 0, 0), ("FB.TR", 0, 1), ("TR.TR", 1, 1)):
            text += f"curvature.{key} = {ends(second[:, i, f, k])}\n"
    return text + "[options]\ndigits = 3\n"


def test_a_campaign_on_williams_otto_in_a_german_spreadsheet(files, command):
    problem, rng = plants.load("WilliamsOtto"), np.random.default_rng(0)
    files.toml.write_text(describe_williams_otto(problem))
    files.csv.write_bytes("Versuche März\r\n\r\nfb;tr;Profit;xa;xg\r\n".encode("cp1252"))
    live = files.plant().optimizer()  # never stopped, while the command resumes each time
    for k in range(26):
        advice = command("suggest", "--append", "--json").json
        *lines, last, _ = files.csv.read_bytes().decode("cp1252").split("\r\n")
        u = np.array([float(cell.replace(",", ".")) for cell in last.split(";")[:2]])
        assert u.tolist() == list(advice["input"].values()) == live.ask().tolist()
        true = problem.evaluate(u)[:, 0] * [-1, 1, 1] + [0, 0.12, 0.08]
        for value, limit in zip(true[1:], advice["constraints"], strict=True):
            assert value <= limit["worst_case"] <= limit["limit"]
        assert advice["format"] == 1 and not advice["contradictions"]
        read = true + rng.uniform(-1, 1, 3) * [0.05, 5e-5, 5e-5]
        typed = [f"{read[0]:.2f}", f"{read[1]:.5f}", f"{read[2]:.5f}"]
        if k == 5:
            typed = ["failed", "", ""]
            live.tell(u, None)
        else:
            values = [-float(typed[0]), float(typed[1]) - 0.12, float(typed[2]) - 0.08]
            live.tell(u, values[0], values[1:])
        last = last.rstrip(";") + ";" + ";".join(typed).replace(".", ",")
        files.csv.write_bytes("\r\n".join([*lines, last, ""]).encode("cp1252"))
    assert -problem.evaluate(live.operating_point)[0, 0] > 75.82 - 0.02 * 141.5


@pytest.mark.parametrize("digits", [2, 4, 12])
def test_without_a_resolution_the_digits_shown_are_certified(files, command, digits):
    files.edit("resolution = 0.1", "", "resolution = 0.01", "")
    for _ in range(7):
        advice = command("suggest", "--digits", digits, "--json").json
        shown = command("suggest", "--digits", digits).out
        u = [cells(shown, name)[2] for name in ("temperature", "feed")]
        assert list(map(float, u)) == list(advice["input"].values())
        assert all(len(text.partition(".")[2]) < digits for text in u)
        true = reactor(*map(float, u))
        assert true[1] <= advice["constraints"][0]["worst_case"] <= 5.5
        add(files, *u, *true)


def test_append_adds_one_row_and_waits_for_it(files, command):
    assert command("suggest", "--append", "--json").json["appended"]
    once = files.csv.read_bytes()
    again = command("suggest", "--append", "--json").json
    assert not again["appended"] and again["pending_rows"] == [2] and files.csv.read_bytes() == once
    add(files, 75, 2)
    before, refused = files.csv.read_bytes(), command("suggest", "--append")
    assert refused.code == 1 and "row 3 waits" in refused.err and files.csv.read_bytes() == before


def test_a_target_steers_and_the_file_is_only_read(files, command):
    for u in ((70, 2), (72, 2), (70, 2.2), (72, 2.2)):
        add(files, *u, *reactor(*u))
    before = files.csv.read_bytes()
    for target in (["--target", "76,3"], ["--target", "Temperature=76", "--target", "feed=3"]):
        assert command("suggest", *target, "--json").json["input"] == {"temperature": 76, "feed": 3}
    _, pressure, purity = reactor(
        *command("suggest", "--target", "200,9", "--json").json["input"].values()
    )
    assert pressure <= 5.5 and purity >= 96 and files.csv.read_bytes() == before
    for wrong, message in (("fed=3", "'feed'"), ("feed=nan", "a number"), ("3", "NAME=VALUE")):
        assert message in command("suggest", "--target", wrong).err


def test_a_mistyped_result_withdraws_the_promise(files, command):
    add(files, 70, 2, *reactor(70, 2))
    add(files, 71, 2, 77.5, 4.48, 97.96)
    result = command("suggest")
    assert "NOT CERTIFIED" in result.out
    assert "row 3: slope is contradicted for pressure" in result.err
    files.edit("# strict = false", "strict = true")
    result = command("suggest")
    assert result.code == 1 and "row 3: slope is contradicted" in result.err and not result.out


def test_an_unsafe_start_is_named_in_the_user_s_terms(files, command):
    add(files, 70, 2, 76.5, 3.4, 95.5)
    result = command("suggest")
    assert result.code == 1 and re.search(
        "row 2.*purity reads 95.5 against its min of 96", result.err
    )


def test_drift_past_a_limit_gives_no_input(files, command):
    files.edit("max = 5.5", "max = 5.5\ndrift = 3")
    add(files, 70, 2, *reactor(70, 2))
    result = command("suggest", "--append")
    assert result.code == 1 and "pressure may have reached 6.401, past its max of 5.5" in result.err


@pytest.mark.parametrize("knowledge", ["no constraints", "no curvature", "one-sided", "sigma"])
def test_less_knowledge_still_makes_progress(files, command, knowledge):
    text = files.toml.read_text("utf-8")
    head, tail = text[: text.index("[[constraint]]\n")], text[text.index("[[constraint]]\n") :]
    text = {
        "no constraints": head,
        "no curvature": head + re.sub(r"(?m)^(other_)?curvature.*", "", tail),
        "one-sided": text.replace("[-6, -2]", "[-6, inf]"),
        "sigma": text.replace("\nnoise =", "\nsigma ="),
    }[knowledge]
    files.toml.write_text(text, "utf-8")
    for _ in range(10):
        advice = command("suggest", "--json").json
        true = reactor(*advice["input"].values())
        assert knowledge == "no constraints" or (true[1] <= 5.5 and true[2] >= 96)
        add(files, *advice["input"].values(), *true)
    assert reactor(*advice["operating_point"].values())[0] > 100 and not advice["contradictions"]


@pytest.mark.parametrize("row", [("failed", 6.9, 97, ""), (80, 6.9, "", "yes")])
def test_a_failed_row_that_reads_past_a_limit_contradicts_the_plant_file(files, command, row):
    add(files, 70, 2, *reactor(70, 2))
    add(files, 70.8, 2.09, *row)
    advice = command("suggest", "--json").json
    assert advice["status"] == "retreat" and "row 3" in advice["contradictions"][0]
    assert advice["notes"] == ["pressure reads past its max of 5.5 in row 3."]


def test_a_start_that_earlier_results_rule_out_is_refused(files, command):
    add(files, 71, 2, 76, 6.4, 97)
    refused = command("suggest")
    assert refused.code == 1 and "pressure at the start reaches 6.239" in refused.err


def test_append_does_not_repeat_an_input_that_waits_further_up(files, command):
    add(files, 70, 2, "", "", "")
    add(files, 99, 4.9, *reactor(99, 4.9))
    before = files.csv.read_bytes()
    assert command("suggest", "--append", "--json").json["appended"] is False
    assert files.csv.read_bytes() == before
