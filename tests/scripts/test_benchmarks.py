"""The soak and the benchmarks, on small budgets. No test here judges a time."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "scripts"


def table(script, *arguments):
    """Return a script's output, and the rows of its tables without their headers."""
    text = subprocess.check_output([sys.executable, SCRIPTS / script, *arguments], text=True)
    lines = text.splitlines()
    rows = [
        line.strip("| ").split(" | ")
        for line, following in zip(lines, [*lines[1:], ""], strict=True)
        if line.startswith("| ") and not following.startswith("|-")
    ]
    return text, rows


def test_soak():
    _, rows = table("soak.py", "--steps", "40")
    assert [row[0] for row in rows][:2] == ["certified", "paper"] and len(rows) == 7
    for shield, _, steps, moving, violations, rises, errors, alarms, _ in rows:
        assert 40 <= int(moving) <= int(steps) and (violations, errors, alarms) == ("0", "0", "0")
        assert rises == "0" or shield not in ("certified", "paper", "rehearsed")


def test_experiments():
    text, [row] = table("experiments.py", "--seeds", "3", "--plants", "Obstacles")
    assert 150 < float(row[1]) < 180 and float(row[2]) <= 22
    assert "0 violations, 0 rises" in text


def test_the_plain_rivals_take_the_shields_own_steps():
    _, rows = table("speed/solvers.py", "--rounds", "1", "--inputs", "2")
    assert len(rows) == 2 and all(float(row[5]) < 1e-4 for row in rows)


def test_steps():
    _, rows = table("speed/steps.py", "--rounds", "1", "--batch", "4")
    assert len(rows) == 7 and all(float(row[2]) > 0 for row in rows)


def test_memory_is_flat_in_time_and_linear_in_the_batch():
    _, rows = table("speed/memory.py", "--steps", "400000")
    resident = [float(row[1].split()[0]) for row in rows[:5]]
    each = [float(row[2].split()[0]) for row in rows[5:]]
    assert resident[-1] < resident[0] + 5
    assert each[-1] == pytest.approx(each[-2], rel=0.2)
