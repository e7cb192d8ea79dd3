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
