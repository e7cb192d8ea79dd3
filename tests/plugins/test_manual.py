import re
import runpy
from pathlib import Path

import pytest


def test_the_pages_examples_each_come_near_the_optimum():
    page, names = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text("utf-8"), {}
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    study = names["study"]
    for u in (names["generator"].best().input, study.sampler.best(study).input, names["result"].x):
        assert u.sum() <= 3 and u == pytest.approx([2.5, 0.5], abs=0.05)


def test_the_comparison_finds_the_same_inputs_through_optuna_and_scipy(capsys):
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "other_tuners.py"))
    tuners = ["Optimizer", "plugins.Sampler in Optuna", "plugins.minimize in SciPy"]
    script["main"](["--plants", "reactor", "--experiments", "6", "--tuners", *tuners])
    assert capsys.readouterr().out.count("| 0 of 6 | 0.0 | yes |") == 3
