import runpy
from pathlib import Path

SCRIPTS = Path(__file__).parents[2] / "scripts"


def test_the_script_reports_progress_and_every_violation(monkeypatch, capsys):
    monkeypatch.syspath_prepend(SCRIPTS)
    runpy.run_path(str(SCRIPTS / "learned.py"))["main"](["confidence", "--seeds", "1"])
    lines = capsys.readouterr().out.splitlines()[1:]
    assert len(lines) == 3 and all(", 0 violations in" in line for line in lines)
    assert "inf" not in lines[0] and all(float(x.split()[2].rstrip("%")) < 10 for x in lines)
