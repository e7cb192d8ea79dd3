import runpy
from pathlib import Path

SCRIPTS = Path(__file__).parents[2] / "scripts"


def test_the_guard_spares_steep_plants_their_worst(monkeypatch, capsys):
    monkeypatch.syspath_prepend(SCRIPTS)
    main = runpy.run_path(str(SCRIPTS / "running.py"))["main"]
    main(["--plants", "steep", "--seeds", "1", "--experiments", "7"])
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    worst = {guard: max(float(x[3]) for x in rows if x[1] == guard) for guard in ("False", "True")}
    assert worst["True"] < 5 < 50 < worst["False"]
