import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "scripts" / "values_only.py"


def test_every_section_reports_safe_progress(tmp_path):
    budget = ["--seeds", "1", "--runs", "8", "--steps", "12", "--history", "30"]
    output = subprocess.check_output([sys.executable, SCRIPT, *budget], cwd=tmp_path, text=True)
    counts, safety, gaussian, cost = (
        [line.split() for line in section.splitlines()] for section in output.strip().split("\n\n")
    )
    assert len(counts[2:]) == 16 and all(row[-1] == "0" for row in counts[2:])
    assert all(int(row[4]) <= 60 for row in counts[2:] if row[1] == "none")
    for table, runs in ((safety, 8), (gaussian, 2)):
        total = dict(zip(table[1], map(int, table[-1][1:]), strict=True))
        assert total["runs"] == runs and total["certified"] > 0 and total["violations"] == 0
    assert len(cost[1:]) == 4 and all(float(row[-1]) > 0 for row in cost[1:])
