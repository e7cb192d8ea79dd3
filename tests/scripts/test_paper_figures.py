"""The paper's studies, against an independent prototype's values and the paper's own findings."""

import contextlib
import io
import json
import runpy
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from matplotlib.image import imread

SCRIPT = Path(__file__).parents[2] / "scripts" / "paper_figures.py"
OPTIMUM = [0.353449, 0.323424]


def check_section_3(rows):
    for algorithm, jammed, mean in [
        ("fixed-target", (-0.268929, 0.493213), (-0.127, 0.604)),
        ("gradient-step", (-0.4, 0.34), (0.048, 0.695)),
        ("constraint-adaptation", (0.201602, 0.567913), (0.194, 0.561)),
    ]:
        a, b, c, d = (rows[f"section3-{algorithm}", f"({case})"] for case in "abcd")
        np.testing.assert_allclose(a["last input"], jammed, atol=2e-6)
        np.testing.assert_allclose(b["mean of last 50"], mean, atol=1e-3)
        # A larger ε keeps a larger distance from the constraint.
        assert d["mean of last 50"][1] < c["mean of last 50"][1] - 0.03


def check_section_4(rows):
    for algorithm in ("two-step", "random"):
        cases = {case[1:3]: row for (name, case), row in rows.items() if name.endswith(algorithm)}
        for start in "ab":
            assert cases[f"3{start}"]["rises"] == 0
            np.testing.assert_allclose(cases[f"3{start}"]["last input"], OPTIMUM, atol=2e-3)
            for partial in (cases[f"1{start}"], cases[f"2{start}"]):
                assert partial["experiments to 1 %"] is None
        x, y = cases["1a"]["last input"]  # the filter alone jams at the first obstacle
        assert -6 * x**2 - 3.5 * x + y - 0.6 == pytest.approx(0, abs=1e-4) and x < -0.3
        assert cases["2a"]["last input"][0] > -0.3  # and the projection slides around it
    for case in ("(1b)", "(2a)", "(2b)"):  # two-step ends at its wrong model's optimum
        ending = rows["section4-two-step", case]["last input"]
        np.testing.assert_allclose(ending, [0.3, 0.3], atol=1e-3)


def test_every_case_is_drawn_and_ends_as_reported(tmp_path):
    """One test, since each worker of a parallel run would repeat a shared fixture."""
    arguments = [str(SCRIPT), "--out", str(tmp_path), "--json"]
    with (
        mock.patch.object(sys, "argv", arguments),
        contextlib.redirect_stdout(io.StringIO()) as out,
    ):
        runpy.run_path(str(SCRIPT), run_name="__main__")
    rows = {(x["figure"], x["case"].split()[0]): x for x in json.loads(out.getvalue())}
    assert len(rows) == 3 * 4 + 2 * 6 and not any(x["violations"] for x in rows.values())
    check_section_3(rows)
    check_section_4(rows)
    for name in {name for name, _ in rows}:
        assert imread(tmp_path / f"{name}.png").std() > 0.05
