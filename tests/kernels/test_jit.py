import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np

import scfo_gym
from scfo_gym.kernels.pipeline import PIPELINE

PROGRAM = """
import gc, numpy as np, scfo_gym
from scfo_gym.kernels.observation import to_input
u = np.zeros(1)
to_input(np.array([[0.0], [4.0]]), np.array([0.5]), u)
print(u[0], sum(to_input.stats.cache_hits.values()), gc.isenabled(), scfo_gym.__file__)
"""


def test_kernels_say_that_they_compile_and_are_cached_outside_the_installation(tmp_path):
    site, temporary, home = tmp_path / "site", tmp_path / "tmp", tmp_path / "home"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(scfo_gym.__file__).parent, site / "scfo_gym", ignore=ignored)
    # Files where folders should be stop even root from writing: to the package, and to the home.
    for blocked in (home, *(path.parent / "__pycache__" for path in site.rglob("__init__.py"))):
        blocked.touch()
    temporary.mkdir()
    before = sorted(site.rglob("*"))
    variables = {"PATH": os.environ["PATH"], "HOME": str(home), "TMPDIR": str(temporary)}

    def run():
        command = [sys.executable, "-c", PROGRAM]
        return subprocess.run(command, cwd=site, env=variables, capture_output=True, text=True)

    first, second = run(), run()
    assert first.stderr.count("compiling kernels") == 1 and second.stderr == ""
    assert first.stdout.split() == ["3.0", "0", "True", str(site / "scfo_gym" / "__init__.py")]
    assert second.stdout.split()[:2] == ["3.0", "1"]
    assert sorted(site.rglob("*")) == before


def test_the_lean_pipeline_indexes_as_numpy_does():
    def shuffle(table, counts, strided, k):
        table[k, -1] = table[-2, k] + counts[np.uint32(1)]
        counts[k] = table[0, 1] > 0
        strided[k, 0] = table[k][1]
        return table[k, k] / 3

    compiled = numba.njit(pipeline_class=PIPELINE, _nrt=False)(shuffle)
    for k in (-2, 0, 1):
        ours, plain = (
            (np.arange(12.0).reshape(4, 3), np.arange(4, 7), np.ones((4, 4))[::2, ::2])
            for _ in "ab"
        )
        assert compiled(*ours, k) == shuffle(*plain, k)
        assert all(map(np.array_equal, ours, plain))
