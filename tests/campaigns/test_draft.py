"""``scfo-gym init --learn`` and ``init --from``."""

import numpy as np
import pytest

from scfo_gym.campaigns import read_plant

RNG = np.random.default_rng(3)
SETTINGS = [(40 + 10 * (k % 4), 0.5 * 10 ** (k % 3)) for k in range(24)]
YIELDS = [round(t + np.log10(c) + RNG.normal(0, 0.5), 2) for t, c in SETTINGS]
ROWS = (
    "".join(
        f"{k};{k + 1:02}.03.2026;{'Pd' if k % 8 else 'Ni'};{t};{c:g};{y};{t / 20:g}\n"
        for k, ((t, c), y) in enumerate(zip(SETTINGS, YIELDS, strict=True))
    )
    .replace(".", ",")
    .replace(",03,", ".03.")
)
LOG = f'Trials\n;Datum;metal;"T ""in"" (°C)";salt;yield;pressure\n;;;;mg/L;%;bar\n{ROWS}'


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_bytes(LOG.encode("cp1252"))
    return tmp_path


def confirmed(folder):
    toml = folder / "plant.toml"
    toml.write_text(toml.read_text("utf-8").replace("draft = true", ""), "utf-8")
    return read_plant(toml)


def test_the_short_plant_file_needs_no_bounds(folder, command):
    assert command("init", "--learn").code == 0
    text = (folder / "plant.toml").read_text("utf-8")
    assert "slope" not in text and "curvature" not in text and len(text.splitlines()) <= 32
    advice = command("suggest", "--append", "--json").json
    assert (advice["status"], advice["assurance"], advice["appended"]) == ("start", "learned", True)


def test_a_draft_has_the_log_s_columns_units_and_ranges(folder, command):
    before = (folder / "log.csv").read_bytes()
    assert "CONFIRM" in command("init", "--from", "log.csv").out
    assert "it is a draft" in command("suggest", "plant.toml", "log.csv").err
    plant = confirmed(folder)
    found = [(u.name, u.unit, u.lower, u.upper, u.log) for u in plant.inputs]
    assert found == [('T "in"', "°C", 40, 70, False), ("salt", "mg/L", 0.5, 50, True)]
    (objective,) = plant.functions
    assert (objective.output.label, objective.sign) == ("yield (%)", -1)
    assert 0.3 < objective.output.sigma.amount < 0.8
    assert [(x.name, words) for x, words in plant.sheet.only.items()] == [("metal", ["Pd"])]
    assert '# name = "pressure"\n# unit = "bar"' in (folder / "plant.toml").read_text("utf-8")
    advice = command("suggest", "plant.toml", "log.csv", "--json").json
    assert advice["experiments"] == 21 and advice["operating_point"]['T "in"'] == 70
    assert (folder / "log.csv").read_bytes() == before and not (folder / "experiments.csv").exists()
    assert "never overwritten" in command("init", "--from", "log.csv").err


def test_the_objective_may_be_named(folder, command):
    assert (
        "did you mean 'pressure'"
        in command("init", "--from", "log.csv", "--minimize", "presure").err
    )
    command("init", "--from", "log.csv", "--minimize", "Pressure")
    plant = confirmed(folder)
    assert (plant.outputs[0].name, plant.functions[0].sign, len(plant.inputs)) == ("pressure", 1, 2)


def test_a_log_without_a_header_gets_names(folder, command):
    (folder / "log.csv").write_text("1.5,20,0.3\n2.5,30,0.2\n2,25,0.4\n")
    command("init", "--from", "log.csv")
    assert confirmed(folder).sheet.columns == ["A", "B", "C"]
    assert command("suggest", "plant.toml", "log.csv", "--json").json["experiments"] == 3


@pytest.mark.parametrize("text", ["", "just words\nand more\n", "a,b\n"])
def test_a_file_without_numbers_is_no_log(folder, command, text):
    (folder / "log.csv").write_text(text)
    assert "no table of numbers" in command("init", "--from", "log.csv").err
    assert not (folder / "plant.toml").exists()


def test_limits_come_only_from_the_rows_that_count(folder, command):
    rows = ["1,A,,10,5", "2,A,,20,6", "3,A,,15,7", "4,A,,12,6", "5,B,,70,7", "6,A,x,80,7"]
    rows += ["7,A,,90,failed", "# 8,A,,95,7", "Max,A,,99,7"]
    (folder / "log.csv").write_text("\n".join(["run,lot,exclude,speed,yield", *rows]))
    command("init", "--from", "log.csv")
    assert [(u.name, u.lower, u.upper) for u in confirmed(folder).inputs] == [("speed", 10, 20)]
    assert "# max_step" in (folder / "plant.toml").read_text("utf-8")
