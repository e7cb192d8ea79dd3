"""``scfo-gym simulate`` and ``tune``: a running plant, over OPC UA."""

from __future__ import annotations

import importlib.util
import os
import re
import shlex
import sys
import time
from collections import deque
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from scfo_gym import plants
from scfo_gym.arrays import Array
from scfo_gym.campaigns import Advice, Plant, Step, read_plant
from scfo_gym.campaigns.advising.steps import input_table, limit_table
from scfo_gym.campaigns.advising.verdicts import ASSURANCES
from scfo_gym.campaigns.describing.keys import hint
from scfo_gym.campaigns.text import lasting
from scfo_gym.files import write_atomically
from scfo_gym.live.link import Fault
from scfo_gym.live.settings import Settings, read_settings
from scfo_gym.live.tuner import Tuner

from ..text import printable
from .output import note, print_table, say
from .suggest import PLANT, PlantFile

LOG = Path("log.csv")
BARS, WIDTH = "▁▂▃▄▅▆▇█", 40  # of a trend


def _require_extra() -> None:
    if importlib.util.find_spec("asyncua") is None:
        raise ValueError("OPC UA needs the extra 'opcua'; install it with pip install \".[opcua]\"")


def simulate(
    plant: Annotated[str, typer.Argument(help=f"One of {', '.join(plants.RUNNING)}.")] = "Heater",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 4840,
    speed: Annotated[
        float, typer.Option(min=1, max=6000, help="How many times faster than real time it runs.")
    ] = 1.0,
    out: Annotated[Path, typer.Option(help="The plant file to write.")] = PLANT,
    seed: Annotated[int, typer.Option(min=0, help="Of its noise and its load.")] = 0,
) -> None:
    """Serve a library plant with lags over OPC UA, on this machine only. Write its plant file."""
    names = {name.lower(): name for name in plants.RUNNING}
    if plant.lower() not in names:
        raise ValueError(f"there is no running plant {plant!r}; {hint(plant, [*plants.RUNNING])}")
    _require_extra()
    from scfo_gym.live.server import Simulation

    with Simulation(names[plant.lower()], port, speed, seed) as served:
        text = served.plant_file()
        if out.exists() and _lasting_part(out.read_text("utf-8", "replace")) != _lasting_part(text):
            raise ValueError(f"{out} describes another plant, or was edited; give another --out")
        write_atomically(out, text)
        settle = lasting(served.sample * served.plant.settle)
        say(f"Serving {served.name} at {served.url} until Ctrl-C. It settles in {settle}.")
        if speed == 1:
            say("That is real time; --speed 1200 makes an experiment take a few seconds.")
        say(f"Wrote {out}. In another terminal: scfo-gym tune {shlex.quote(str(out))} {LOG}")
        while True:
            time.sleep(1)


def _lasting_part(text: str) -> str:
    """Return a plant file without the lines that follow from the port and the speed."""
    return re.sub(r"(?m)^(url|sample|settle) = .*$", "", text)


def tune(
    plant: PlantFile = PLANT,
    log: Annotated[Path, typer.Argument(help="The CSV to keep, or to go on with.")] = LOG,
    auto: Annotated[bool, typer.Option("--auto", help="Make each move without asking.")] = False,
    experiments: Annotated[
        int, typer.Option(min=0, help="Go to the best input after so many, at the latest.")
    ] = 30,
    allow_unencrypted: Annotated[
        bool,
        typer.Option("--allow-unencrypted", help="Write to another machine without encryption."),
    ] = False,
) -> None:
    """Tune a running plant over OPC UA: advise, and make each approved move under a guard."""
    described = read_plant(plant)
    settings = read_settings(described, allow_unencrypted)
    _require_extra()
    from scfo_gym.live.connection import Connection

    session = Connection(settings, len(described.inputs))
    terminal = _Terminal(described, settings, auto)
    try:
        Tuner(described, settings, log, session, terminal).run(experiments)
    except Fault as fault:
        raise ValueError(str(fault)) from None
    finally:
        terminal.clear()
    readings = [f"--condition={c.name}=VALUE" for c in described.conditions]
    say(f"Next: {shlex.join(['scfo-gym', 'report', str(plant), str(log), *readings])}")


class _Terminal:
    """Shows the advice, asks for approval, and draws the trend while a move is made."""

    def __init__(self, plant: Plant, settings: Settings, auto: bool) -> None:
        self.plant, self.sample, self.auto = plant, settings.sample, auto
        self._trend: deque[Array] = deque(maxlen=round(2 * settings.settle / settings.sample))
        self._console = Console(stderr=True)
        self._live: Live | None = None
        self._phase, self._count, self._warned = "", 0, set[str]()

    def approve(self, advice: Advice, step: Step) -> bool:
        plant, last = self.plant, step is advice.best
        title = "Last move" if last else f"Experiment {advice.experiments + 1}"
        say(f"\n{title} ({step.status}): {step.verdict}.", "bold")
        inputs = input_table(plant, step, advice.operating_point, None, advice.conditions)
        for table in filter(None, (inputs, limit_table(plant, step))):
            print_table(table[0], table[1:], labels=2)
        for line in advice.summary.lines() if last else ():
            say(line)
        say(f"Assurance: {advice.assurance}; {ASSURANCES[advice.assurance]}.")
        for line in advice.warnings:
            if line not in self._warned:
                note(f"warning: {line}", "yellow")
        self._warned.update(advice.warnings)
        return self.auto or _agrees()

    def tell(self, message: str) -> None:
        self.clear()
        say(message)

    def clear(self) -> None:
        if self._live is not None:
            self._live.stop()
            self._live = None

    def watch(self, phase: str, readings: Array) -> None:
        self._trend.append(readings)
        changed, self._phase = phase != self._phase, phase
        self._count = 1 if changed else self._count + 1
        if not phase:
            return
        if not self._console.is_terminal:
            if changed:
                read = zip(self.plant.outputs, readings, strict=True)
                note(f"{phase}: {', '.join(f'{y.name} {x:.5g}' for y, x in read)}")
        elif self._live is None:
            self._live = Live(self._picture(), console=self._console, transient=True)
            self._live.start()
        else:
            self._live.update(self._picture())

    def _picture(self) -> Table:
        title = f"{self._phase} for {lasting(self._count * self.sample)}"
        table = Table(title=title, title_justify="left", show_header=False, box=None)
        for y, values in zip(self.plant.outputs, np.array(self._trend).T, strict=True):
            limits = [f"{f.side} {f.limit:g}" for f in self.plant.functions[1:] if f.output is y]
            cells = y.label, _bars(values), f"{values[-1]:.5g}", ", ".join(limits)
            table.add_row(*(Text(printable(cell)) for cell in cells))
        return table


def _bars(values: Array) -> str:
    values = values[~np.isnan(values)]
    if not len(values):
        return ""
    means = np.array([part.mean() for part in np.array_split(values, min(WIDTH, len(values)))])
    heights = (means - values.min()) / (np.ptp(values) or 1.0) * (len(BARS) - 1)
    return "".join(BARS[round(height)] for height in heights)


def _agrees() -> bool:
    """Ask. A thread that waits in ``input`` would hold a lock which the program needs to exit."""
    print("Make this move? Any answer but y ends the tuning: ", end="", flush=True)
    answer = b""
    while (letter := os.read(sys.stdin.fileno(), 1)) not in (b"", b"\n"):
        answer += letter
    return answer.strip().lower() in (b"y", b"yes")
