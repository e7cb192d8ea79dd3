"""Measure ``scfo-gym suggest``: whole campaigns against ``Optimizer``, and its time by the rows.

python scripts/campaigns.py [--seeds 10] [--experiments 40] [--rows 100 1000] [--large]
"""

import argparse
import contextlib
import io
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from scfo_agents.cli import main as scfo_gym
from scfo_gym import Noise, Optimizer, SurpriseWarning, plants
from scfo_gym.campaigns import Sheet, advise, read_plant

PROBLEM = plants.load("WilliamsOtto")
SIGNS, LIMITS = np.array([-1.0, 1.0, 1.0]), np.array([0.0, 0.12, 0.08])
SIGMA = np.array([0.7, 4e-4, 4e-4])
STEPS = [0.01, 0.1]
PLANT = f"""format = 1
bounds = "learn"
input = [
  {{ name = "FB", lower = 4, upper = 7, start = 6.9, resolution = {STEPS[0]} }},
  {{ name = "TR", lower = 70, upper = 100, start = 83, resolution = {STEPS[1]} }},
]
objective = {{ name = "profit", goal = "maximize", sigma = {SIGMA[0]} }}
constraint = [
  {{ name = "XA", max = 0.12, sigma = {SIGMA[1]} }},
  {{ name = "XG", max = 0.08, sigma = {SIGMA[2]} }},
]
"""
BEST = -75.82  # the least objective within the constraints


def true(u):
    return PROBLEM.evaluate(np.array(u, float))[:, 0]


def reading(u, rng):
    """Return profit and the two fractions, with noise, as someone would type them."""
    values = true(u) * SIGNS + LIMITS + SIGMA * rng.normal(size=3)
    return [float(f"{x:.5g}") for x in values]


def by_command(folder, seed, experiments):
    """Run a campaign in which the sheet is the only memory. Return its inputs and its end."""
    rng, toml, csv = np.random.default_rng(seed), folder / "plant.toml", folder / f"{seed}.csv"
    toml.write_text(PLANT)
    csv.write_text("FB,TR,profit,XA,XG\n")
    inputs = []
    for _ in range(experiments + 1):
        out, hushed = io.StringIO(), contextlib.redirect_stderr(io.StringIO())
        with contextlib.redirect_stdout(out), hushed, contextlib.suppress(SystemExit):
            scfo_gym(["suggest", str(toml), str(csv), "--append", "--json"])
        advice = json.loads(out.getvalue())
        inputs.append(u := list(advice["input"].values()))
        results = ",".join(map(str, reading(u, rng)))
        csv.write_text(f"{csv.read_text().rstrip().rstrip(',')},{results}\n")
    return inputs[:-1], list(advice["operating_point"].values())


def by_optimizer(seed, experiments):
    """Run the same campaign in Python, without a stop. Also return its readings."""
    rng, noise = np.random.default_rng(seed), Noise(sigma=SIGMA)
    optimizer = Optimizer([4, 70], [7, 100], [6.9, 83], "learn", noise=noise, resolution=STEPS)
    inputs, readings = [], []
    for _ in range(experiments):
        inputs.append(u := optimizer.ask().tolist())
        readings.append(reading(u, rng))
        objective, *constraints = SIGNS * (np.array(readings[-1]) - LIMITS)
        optimizer.tell(u, objective, constraints)
    return inputs, optimizer.operating_point.tolist(), readings


def score(inputs, end):
    """Return the share of the gap that is left, and the number of violations."""
    gap = (true(end)[0] - BEST) / (true(inputs[0])[0] - BEST)
    return gap, sum(true(u)[1:].max() > 0 for u in inputs)


def seconds(folder, rows):
    """Return the CPU time of the whole command, start-up included, and of the advice alone."""
    inputs, _, readings = by_optimizer(0, rows)
    lines = (",".join(map(str, u + y)) for u, y in zip(inputs, readings, strict=True))
    return timed(folder, PLANT, ["FB,TR,profit,XA,XG", *lines])


def wide_sheet(spread):
    """Return 100 rows at 30 inputs and 50 limits under ranges, this far around the start."""
    rng, inputs = np.random.default_rng(0), [f"u{i}" for i in range(30)]
    outputs, plant = [f"g{f}" for f in range(51)], "format = 1\n"
    for u in inputs:
        plant += f'[[input]]\nname = "{u}"\nlower = -0.5\nupper = 0.5\nstart = 0\n'
    for y in outputs:
        plant += '[objective]\ngoal = "minimize"' if y == "g0" else "[[constraint]]\nmax = 1"
        plant += f'\nname = "{y}"\nnoise = 0.001\nother_slopes = 1.2\nother_curvatures = 0\n'
        plant += "".join(f"curvature.{u}.{u} = 0.1\n" for u in inputs)
    u = np.vstack([np.zeros(30), rng.uniform(-spread, spread, (99, 30))]).round(4)
    y = u @ rng.uniform(-1, 1, (30, 51)) + u**2 @ rng.uniform(-0.05, 0.05, (30, 51))
    return plant, as_lines(inputs + outputs, u, y + rng.uniform(-9e-4, 9e-4, y.shape))


def long_log(rows=7384):
    """Return a turbine's hourly log: three inputs and three conditions wander, with spiky noise."""
    rng, names = np.random.default_rng(0), ["fuel", "vanes", "steam", "air", "baro", "wet"]
    x = np.zeros((rows, 6))
    memory = np.array([0.85, 0.8, 0.99, 0.98, 0.99, 0.9])
    for k in range(1, rows):
        x[k] = memory * x[k - 1] + np.sqrt(1 - memory**2) * rng.normal(size=6)
    fuel, vanes, _, air, _, wet = (x := x.clip(-3, 3)).T
    y = [15 * fuel + 3 * vanes - 2.5 * air, 1.3 * np.exp(-0.7 * fuel), air**2 - 6 * air - wet]
    y = np.transpose(y) + [0.7, 0.6, 3] * rng.standard_t(4, (rows, 3)) / np.sqrt(2)
    tables = [f'{{ name = "{name}", lower = -3, upper = 3 }}' for name in names]
    plant = f"""format = 1
bounds = "learn"
input = [{", ".join(tables[:3])}]
condition = [{", ".join(tables[3:])}]
objective = {{ name = "power", goal = "maximize", sigma = 0.7 }}
constraint = [{{ name = "CO", max = 4.5, sigma = 0.6 }}, {{ name = "NOx", max = 18, sigma = 3 }}]
"""
    return plant, as_lines([*names, "power", "CO", "NOx"], x, y), dict.fromkeys(names[3:], 0)


def as_lines(names, *tables):
    return [",".join(names), *(",".join(f"{x:.5f}" for x in row) for row in np.hstack(tables))]


def timed(folder, plant, lines, conditions=None):
    (toml := folder / "plant.toml").write_text(plant)
    (csv := folder / "log.csv").write_text("\n".join(lines))
    before = sum(os.times()[2:4])
    command = [sys.executable, "-m", "scfo_agents", "suggest", toml, csv]
    command += [f"--condition={name}={x}" for name, x in (conditions or {}).items()]
    subprocess.run(command, check=True, capture_output=True)
    whole, before = sum(os.times()[2:4]) - before, time.process_time()
    advise(Sheet(csv, read_plant(toml)), conditions=conditions)
    return whole, time.process_time() - before


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--experiments", type=int, default=40)
    parser.add_argument("--rows", type=int, nargs="*", default=[100, 1000])
    parser.add_argument("--large", action="store_true", help="also time a wide and a long sheet")
    options = parser.parse_args()
    warnings.simplefilter("ignore", SurpriseWarning)
    with tempfile.TemporaryDirectory() as name:
        seeds, size = range(options.seeds), options.experiments
        runs = {
            "command": [by_command(Path(name), seed, size) for seed in seeds],
            "Optimizer": [by_optimizer(seed, size)[:2] for seed in seeds],
        }
        for way, found in runs.items() if seeds else ():
            gaps, violations = np.array([score(*run) for run in found]).T
            print(
                f"{way}: median gap left {np.median(gaps):.1%}, {violations.sum():.0f} violations"
            )
        same = sum(a == b for a, b in zip(*runs.values(), strict=True))
        print(f"the same inputs throughout: {same} of {len(seeds)} seeds")
        for rows in options.rows:
            whole, advice = seconds(Path(name), rows)
            print(f"{rows} rows: {whole:.2f} s of CPU for the command, {advice:.2f} s of it advice")
        if options.large:
            sheets = {"30 × 50, near the start": wide_sheet(0.02)}
            sheets |= {"30 × 50, far and wide": wide_sheet(0.3), "7,384 rows": long_log()}
            for label, sheet in sheets.items():
                print(f"{label}: {timed(Path(name), *sheet)[0]:.1f} s of CPU for the command")


if __name__ == "__main__":
    main()
