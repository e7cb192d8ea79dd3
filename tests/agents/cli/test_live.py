from pathlib import Path
from types import SimpleNamespace

from scfo_gym.campaigns import read_plant
from scfo_gym.live.server import Simulation


def test_simulate_writes_its_plant_file_and_spares_an_edited_one(scfo, monkeypatch):
    def interrupt(seconds):
        raise KeyboardInterrupt

    # A server is slow to start, and tests/live starts real ones.
    monkeypatch.setattr(Simulation, "__enter__", lambda self: self)
    monkeypatch.setattr(Simulation, "__exit__", lambda *_: None)
    monkeypatch.setattr("scfo_agents.cli.live.time", SimpleNamespace(sleep=interrupt))
    assert (
        "Serving Dryer at opc.tcp://127.0.0.1:"
        in scfo("simulate", "dryer", "--port", 0, code=130).out
    )
    path = Path("plant.toml")
    assert read_plant(path).inputs[0].node == "ns=2;s=Dryer.air"
    path.write_text(edited := path.read_text("utf-8").replace("max = 8", "max = 7"), "utf-8")
    assert "give another --out" in scfo("simulate", "Dryer", "--port", 0, code=1).err
    assert path.read_text("utf-8") == edited


def test_what_cannot_be_served_or_tuned_is_named(scfo):
    assert "did you mean 'Heater'" in scfo("simulate", "Heatr", code=1).err
    scfo("init", "--learn")
    assert "no [opcua] table" in scfo("tune", code=1).err and not Path("log.csv").exists()
