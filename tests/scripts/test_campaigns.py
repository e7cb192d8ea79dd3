import re
import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "scripts" / "campaigns.py"


def test_a_campaign_that_stops_after_each_experiment_is_the_optimizer_s(tmp_path):
    budget = ["--seeds", "1", "--experiments", "22", "--rows"]
    output = subprocess.check_output([sys.executable, SCRIPT, *budget], cwd=tmp_path, text=True)
    gap, violations = re.search(
        r"command: median gap left (\S+)%, (\d+) violations", output
    ).groups()
    assert float(gap) < 10 and violations == "0" and "throughout: 1 of 1" in output
