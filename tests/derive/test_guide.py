"""The code in docs/own-plant.md, as it is printed."""

import re
from pathlib import Path

import numpy as np
import pytest
from derive.samples import assert_safe, shielded

from scfo_gym import EstimatedBoundsWarning, check

GUIDE = (Path(__file__).parents[2] / "docs" / "own-plant.md").read_text(encoding="utf-8")
FIRST, *OTHERS = re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL)


def test_ten_lines_train_an_agent_safely(capsys):
    pytest.importorskip("stable_baselines3")
    assert len([line for line in FIRST.splitlines() if line]) <= 10
    exec(FIRST.replace("steps=10_000", "steps=600"), names := {})
    assert names["agent"].scfo["training"]["violations"] == 0
    score = eval(capsys.readouterr().out)
    assert (score["violations"], score["rises"]) == (0, 0)
    assert score["final_gap"] < 0.05


def test_the_other_examples():
    with pytest.warns(EstimatedBoundsWarning):
        exec("import numpy as np\nfrom scfo_gym import Problem\n" + "".join(OTHERS), names := {})
    assert np.ptp(assert_safe(names["tank"], shielded(names["simulated"], 30))) > 0.9
    assert check(names["given"], samples=20).passed
    plain, tighter = (shielded(names[name], 4)[-1].sum() for name in ("given", "tighter"))
    assert tighter > plain
    names["varied"].reset(seed=0)
    assert names["varied"].unwrapped.parameters.shape == (2,)
