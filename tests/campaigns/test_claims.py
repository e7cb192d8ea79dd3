"""Campaigns of known plants, edited as people edit sheets. The true plant judges every claim."""

import os
from collections import Counter
from datetime import date, timedelta

import numpy as np

from scfo_gym import NoSafeInput
from scfo_gym.campaigns import Sheet, advise, read_plant

CAMPAIGNS = int(os.environ.get("SCFO_GYM_CAMPAIGNS", 120))
NOISE, START = 0.05, np.array([4.0, 5.0])


def air(time):
    return (3 * time) % 5


class Rig:
    """Profit, a quantity with a max and one with a min: quadratics in two inputs, which drift."""

    def __init__(self, rng):
        self.rng = rng
        self.slopes = rng.uniform(-1, 1, (3, 2))
        self.bends = rng.uniform(-0.05, 0.05, (3, 2))
        self.drift = rng.choice([0, 0.04]) * rng.choice([-1, 1], 3)
        self.relative = rng.random() < 0.2
        self.limits = np.array([0, 10 + rng.uniform(0.5, 4), 10 - rng.uniform(0.5, 4)])
        self.lower = 0
        self.error = rng.choice([0, 0, 0.1])  # of the valves
        self.weather = rng.choice([0, 0, 0.1]) * rng.uniform(-1, 1, 3)  # the slopes of a condition
        self.max_step = rng.choice([2.5, 20, 20])

    def true(self, u, time, read=None):
        outside = self.drift * time + self.weather * (air(time) if read is None else read)
        return 10 + self.slopes @ (u - START) + self.bends @ (u - START) ** 2 + outside

    def landed(self, u):
        return np.clip(u + self.error * self.rng.choice([-1, 1], 2), 0, 10)

    def read(self, u, time):
        true = self.true(self.landed(u), time)
        error = self.rng.choice([-1, 1, 0.3], 3) * 0.999
        return true + error * (0.005 * np.abs(true) if self.relative else NOISE)

    def plant_file(self):
        text = 'format = 1\n[sheet]\nonly.lot = "A"\n'
        for name, start in zip("ab", START, strict=True):
            text += f'[[input]]\nname = "{name}"\nlower = {self.lower}\nupper = 10\n'
            text += f"start = {start}\nresolution = 0.01\nsetting_error = {self.error}\n"
            text += f"max_step = {self.max_step}\n" * bool(self.max_step < 10)
        text += '[[condition]]\nname = "air"\nlower = 0\nupper = 4\n' * bool(self.weather.any())
        heads = ['[objective]\nname = "p"\ngoal = "maximize"']
        heads += [f'[[constraint]]\nname = "q"\nmax = {self.limits[1]}']
        heads += [f'[[constraint]]\nname = "r"\nmin = {self.limits[2]}']
        for head, slopes, bends, drift in zip(
            heads, self.slopes, self.bends, self.drift, strict=True
        ):
            noise = '"0.5%"' if self.relative else NOISE
            text += f"{head}\nnoise = {noise}\ndrift = {abs(drift)}\nother_curvatures = 0\n"
            text += "slope.air = 0.1\n" * bool(self.weather.any())
            for name, slope, bend in zip("ab", slopes, bends, strict=True):
                reach = 12 * abs(bend) + 0.05
                text += f"slope.{name} = [{slope - reach}, {slope + reach}]\n"
                text += f"curvature.{name}.{name} = [{2 * bend - 0.02}, {2 * bend + 0.02}]\n"
        return text


def kept_sheet(rig, rng, done):
    """Return a sheet's text after edits, and how many experiments have run."""
    rows, u, runs = [], START, int(rng.integers(1, 12))
    for time in range(runs):
        cells = [f"{x:.6f}" for x in rig.read(u, time)]
        lot, kind, j = "A", rng.integers(16), rng.integers(3)
        if kind == 0:
            cells[j] = rng.choice(["", "n/a", "pending"])
        elif kind == 1:
            cells = [rng.choice(["n/a", "late", "failed"])] * 3
        elif kind == 2:
            cells = [""] * 3
        elif kind == 3:
            cells[j] = f"<{float(cells[j]) + rng.uniform(0, 1):.6f}"
        elif kind == 4:
            cells[j] = f">{float(cells[j]) - rng.uniform(0, 1):.6f}"
        elif kind == 5:  # another plant altogether
            lot, cells = "B", [f"{x:.3f}" for x in rng.uniform(5, 15, 3)]
        day = date(2026, 1, 20) + timedelta(days=2 * time)
        if kind != 6 or time in (0, runs - 1):  # or else someone deleted the row
            rows.append([str(time + 1), f"{day:%d.%m.%Y}", lot, *map(str, [*u, air(time)]), *cells])
        u = START if rng.random() < 0.2 else np.clip(u + rng.normal(0, 1, 2), 0, 10).round(2)
    edits = {
        x for x in ("reverse", "sort", "copy", "added", "narrow", "tighten") if rng.random() < 0.3
    }
    if "added" in edits:
        for row in rows[: len(rows) // 2]:
            row[-1] = ""
    if "copy" in edits:
        rows.insert(k := rng.integers(len(rows)), rows[k])
    if "sort" in edits:
        rows.sort(key=lambda row: row[6])
    if "narrow" in edits:
        rig.lower = 3.5
    if "tighten" in edits:  # to near the start, on either side of it
        rig.limits[rng.integers(1, 3)] = 10 + rng.choice([0.06, 1]) * rng.uniform(-1, 1)
    done.update(edits)
    lines = ["run,date,lot,a,b,air,p,q,r", *map(",".join, rows[:: -1 if "reverse" in edits else 1])]
    return "\n".join(lines), runs


def judge_summary(rig, sheet, found, time, read):
    """Hold the operating point's margins, and its gain, against the plant."""
    profit, high, low = rig.true(np.array([*found["best"]["input"].values()]), time, read)
    most, least = (x["worst_case"] for x in found["best"]["constraints"])
    assert high <= most <= rig.limits[1] and low >= least >= rig.limits[2]
    if gain := found["gain"]:
        origin = next((e.input for e in sheet.history if e.row == gain["row"]), START)
        assert gain["low"] <= profit - rig.true(origin, time, read)[0] <= gain["high"]


def test_no_claim_is_false(tmp_path):
    toml, csv, seen = tmp_path / "plant.toml", tmp_path / "log.csv", Counter()
    for seed in range(CAMPAIGNS):
        rig = Rig(rng := np.random.default_rng(seed))
        text, now = kept_sheet(rig, rng, seen)
        csv.write_text(text)
        toml.write_text(rig.plant_file())
        try:
            sheet = Sheet(csv, read_plant(toml))
            read = [air(now)] if rig.weather.any() else None
            found = advise(sheet, conditions=read, count=int(rng.choice([1, 1, 3])))
        except NoSafeInput:
            seen["refused"] += 1
            continue
        oldest = 1 + [line[:2] for line in text.splitlines()].index("1,")
        waits = sum(step.row is not None for step in found.steps)  # then the claim is for that row
        found = found.document()
        here = np.array([*found["operating_point"].values()])
        if not (
            found["best"]["on_trust"] or found["contradictions"] or rig.error or rig.drift.any()
        ):
            seen["summary"] += 1
            judge_summary(rig, sheet, found, max(now - waits, 0), air(now))
        for k, step in enumerate(found["suggestions"]):
            seen["on trust" if step["on_trust"] else step["status"]] += 1
            if step["on_trust"]:  # which no reading of the start may speak against
                first = next((e for e in sheet.history if e.row == oldest), None)
                past = first and (sheet.plant.values(first.readings)[1:] > 0) & (
                    first.sides[1:] == 0
                )
                assert "your word" in step["verdict"] and not np.any(past), seed
                continue
            assert not found["contradictions"], seed
            time = now + k - waits
            u = np.array([*step["input"].values()])
            profit, high, low = rig.true(rig.landed(u), time, air(now))
            most, least = (x["worst_case"] for x in step["constraints"])
            assert high <= most <= rig.limits[1] and low >= least >= rig.limits[2], seed
            change = profit - rig.true(here, time, air(now))[0]
            assert rig.error or read or change >= step["objective"]["worst_change"] - 1e-9, seed
            assert step["status"] != "certified" or rig.error or change > 0, seed
            last = sheet.history[-1 - waits]
            assert (u >= rig.lower).all(), seed
            assert last.left_out or np.abs(u - last.input).max() <= rig.max_step + 1e-9, seed
    assert seen["certified"] > 0.3 * CAMPAIGNS and seen["refused"] < 0.2 * CAMPAIGNS, seen
    assert seen["summary"] > 0.1 * CAMPAIGNS
    print(seen)
