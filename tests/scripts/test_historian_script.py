import runpy
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "scripts" / "historian.py"


def test_a_campaign_is_found_again_in_its_own_samples(capsys):
    runpy.run_path(str(SCRIPT))["main"](["--days", "0", "--campaigns", "1", "--experiments", "4"])
    assert "4 of 4 inputs were found as run, and 0 broke" in capsys.readouterr().out
