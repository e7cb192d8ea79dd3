"""Replay a campaign from its own minute samples, and time a long export's reading (on Linux).

python scripts/historian.py [--days 365] [--campaigns 5] [--picture docs/images/historian.png]
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import lfilter

from scfo_gym.arrays import Array
from scfo_gym.campaigns import Sheet, advise, read_plant
from scfo_gym.campaigns.report.trend import draw

LAG, DEAD, SETTLE, HOLD = 8, 3, 60, 100  # minutes
NOISE = 0.1
START = np.datetime64("2025-01-01T00:00:00")
READ = """
import sys, time
from scfo_gym.campaigns import Sheet, read_plant
began = time.process_time()
sheet = Sheet(sys.argv[2], read_plant(sys.argv[1]))
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
seconds = time.process_time() - began
print(f"{len(sheet.experiments)} experiments, {seconds:.1f} s of CPU, {peak:.0f} MB")
"""


def plant_file(inputs: int, results: int, sheet: str) -> str:
    lines = ["format = 1", 'bounds = "learn"']
    for i in range(inputs):
        lines += ["[[input]]", f'name = "u{i}"', "lower = 0", "upper = 100", "start = 20"]
        lines += ["resolution = 0.1"]
    lines += ["[objective]", 'name = "y0"', 'goal = "maximize"']
    for j in range(1, results):
        lines += ["[[constraint]]", f'name = "y{j}"', "max = 60"]
    return "\n".join([*lines, "[sheet]", sheet, ""])


def settled(settings: Array, results: int) -> Array:
    """Return the true results: a hill, and limits that are planes."""
    slopes = np.random.default_rng(0).dirichlet(np.ones(settings.shape[1]), results - 1)
    return np.column_stack([50 - ((settings - 70) ** 2).mean(axis=1) / 100, settings @ slopes.T])


def samples(settings: Array, results: int, hold: int, seed: int) -> Array:
    """Return a row for each minute: the inputs, then results with a dead time, lag and noise."""
    inputs = np.repeat(settings, hold, axis=0)
    aims = settled(np.vstack([inputs[:DEAD], inputs[:-DEAD]]), results)
    levels = aims[0] + lfilter([1 / LAG], [1, 1 / LAG - 1], aims - aims[0], axis=0)
    noise = np.random.default_rng(seed).normal(0, NOISE, levels.shape)
    return np.hstack([inputs, levels + noise]).round(3)


def export(path: Path, table: Array, inputs: int, form: str = "wide") -> None:
    """Write the samples, with one in a thousand of them bad."""
    tags = [f"u{i}" for i in range(inputs)] + [f"y{j}" for j in range(table.shape[1] - inputs)]
    bad = np.random.default_rng(0).random(table.shape) < 1e-3
    with open(path, "w", encoding="utf-8") as file:
        delimiter = ";" if form == "german" else ","
        print(
            *(["time", "tag", "value"] if form == "long" else ["time", *tags]),
            sep=delimiter,
            file=file,
        )
        for k, row in enumerate(table):
            moment = (START + 60 * k).item()
            cells = ["Bad" if x else str(y) for x, y in zip(bad[k], row.tolist(), strict=True)]
            if form == "long":
                stamp = str(moment)
                file.writelines(f"{stamp},{x},{y}\n" for x, y in zip(tags, cells, strict=True))
            elif form == "german":
                file.write(f"{moment:%d.%m.%Y %H:%M};{';'.join(cells).replace('.', ',')}\n")
            else:
                file.write(f"{moment},{','.join(cells)}\n")


def replay(folder: Path, campaigns: int, experiments: int) -> None:
    """Run each campaign on its own export, and hold what is read against what was run."""
    (folder / "plant.toml").write_text(
        plant_file(2, 3, f'settle = "{SETTLE} min"\nlongest = "{HOLD} min"')
    )
    plant, errors, same, broke = read_plant(folder / "plant.toml"), [], 0, 0
    for seed in range(campaigns):
        settings = np.full((1, 2), 20.0)
        while True:
            export(folder / "export.csv", samples(settings, 3, HOLD, seed), 2)
            sheet = Sheet(folder / "export.csv", plant)
            if len(settings) == experiments:
                break
            settings = np.vstack([settings, advise(sheet).input])
        truth = settled(settings, 3)
        for e, u, values in zip(sheet.experiments, settings, truth, strict=True):
            same += np.allclose(e.input, u, rtol=1e-12)
            errors.append((e.readings - values) / e.sigma)
        broke += int((truth[:, 1:] > 60).any(axis=1).sum())
        print(
            f"campaign {seed}: the objective rose from {truth[0, 0]:.1f} to {truth[:, 0].max():.1f}"
        )
    print(
        f"{same} of {campaigns * experiments} inputs were found as run, and {broke} broke a limit"
    )
    print(f"errors in their own sigmas: rms {np.sqrt(np.mean(np.square(errors))):.2f}, ", end="")
    print(f"largest {np.abs(errors).max():.1f}")


def timing(folder: Path, days: int) -> None:
    """Read an export of 5 inputs and 15 results, whose inputs move every two days."""
    settings = np.random.default_rng(0).uniform(15, 55, (days // 2 + 1, 5)).round(1)
    table = samples(settings, 15, 2 * 1440, seed=0)[: days * 1440]
    files = [str(folder / "plant.toml"), str(folder / "export.csv")]
    Path(files[0]).write_text(plant_file(5, 15, f'settle = "{SETTLE} min"'))
    for form in ("wide", "german", "long"):
        export(Path(files[1]), table, 5, form)
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", READ, *files], check=True, stdout=subprocess.PIPE
        )
        size, seconds = Path(files[1]).stat().st_size / 1e6, time.perf_counter() - began
        print(f"{form}, {size:.0f} MB: {done.stdout.decode().strip()}, {seconds:.1f} s in all")


def picture(folder: Path, out: Path) -> None:
    """Draw the manual's picture."""
    settings = np.array([[20.0], [28], [41], [57], [53]])
    export(folder / "export.csv", samples(settings, 2, HOLD, seed=0), 1)
    (folder / "plant.toml").write_text(plant_file(1, 2, 'settle = "45 min"'))
    sheet = Sheet(folder / "export.csv", read_plant(folder / "plant.toml"))
    figure = Figure(figsize=(8.4, 3.2), layout="constrained")
    shown = {"input": sheet.plant.inputs[0], "result": sheet.plant.outputs[1]}
    for axes, (name, column) in zip(figure.subplots(2, sharex=True), shown.items(), strict=True):
        draw(axes, sheet, column)
        axes.set_ylabel(name)
    figure.savefig(out, dpi=100)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--campaigns", type=int, default=5)
    parser.add_argument("--experiments", type=int, default=20)
    parser.add_argument("--picture", type=Path)
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as folder:
        if options.picture:
            picture(Path(folder), options.picture)
        if options.campaigns:
            replay(Path(folder), options.campaigns, options.experiments)
        if options.days:
            timing(Path(folder), options.days)


if __name__ == "__main__":
    main()
