import json
from types import SimpleNamespace

import pytest

from scfo_agents.cli import main
from scfo_gym.campaigns import read_plant, write_templates


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The templates, in the working folder; ``edit`` replaces text in the plant file."""
    monkeypatch.chdir(tmp_path)
    toml, csv = write_templates(tmp_path / "plant.toml", tmp_path / "experiments.csv")

    def edit(*pairs):
        text = toml.read_text("utf-8")
        for old, new in zip(pairs[::2], pairs[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        toml.write_text(text, "utf-8")

    return SimpleNamespace(toml=toml, csv=csv, edit=edit, plant=lambda: read_plant(toml))


@pytest.fixture
def command(capsys, monkeypatch):
    monkeypatch.delenv("SCFO_GYM_TRACEBACK", raising=False)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        document = json.loads(out) if "--json" in arguments and out else None
        return SimpleNamespace(code=stop.value.code, out=out, err=err, json=document)

    return run


DOSING = """format = 1
[[input]]
name = "dose"
lower = 0
upper = 20
start = 4
resolution = 0.01
[objective]
name = "output"
goal = "maximize"
noise = 0.1
slope.dose = [4, 6]
curvature = 0
[[constraint]]
name = "heat"
max = 60
noise = 0.2
slope.dose = [2, 4]
curvature = 0
"""


@pytest.fixture
def dosing(files, command):
    """Ask about a plant with output = 5 dose and heat = 30 + 3 dose, after edits to its file."""

    def ask(rows, *edits, flags=(), header="dose,output,heat"):
        files.toml.write_text(DOSING, "utf-8")
        files.edit(*edits)
        files.csv.write_text("\n".join([header, *rows.split()]) + "\n", "utf-8")
        result = command("suggest", *flags)
        result.json = command("suggest", *flags, "--json").json
        if result.json:
            result.dose, result.status = result.json["input"]["dose"], result.json["status"]
            result.worst = result.json["constraints"][0]["worst_case"]
        return result

    return ask
