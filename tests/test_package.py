"""What is shipped: the wheel, and the examples in the docstrings and the README."""

import doctest
import importlib
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import scfo_agents
import scfo_gym

ROOT = Path(__file__).parents[1]
MODULES = [
    module.name
    for package in (scfo_gym, scfo_agents)
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    if ">>>" in Path(module.module_finder.find_spec(module.name).origin).read_text("utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name):
    result = doctest.testmod(importlib.import_module(name))
    assert result.attempted and not result.failed


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/environments.md",
        "docs/methods.md",
        "docs/simulators.md",
        "docs/model-to-plant.md",
    ],
)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    names = {}
    exec("\n".join(blocks), names)
    if "logger" in names:
        assert names["logger"].experiments >= 2000
    elif "info" in names:
        assert names["info"]["constraints"].max() < 0
    else:
        assert names["decision"].gain > 0


def test_the_wheel_holds_every_source_file_and_runs_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("scfo_gym", "agents"):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    files = {str(path.relative_to(source)) for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--wheel", source], check=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site)
        shipped = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert shipped == {re.sub("^agents", "scfo_agents", name) for name in files}

    program = (
        "import scfo_gym, scfo_agents.cli as cli; print(scfo_gym.__file__, cli.__file__);"
        "cli.main(['list'])"
    )
    variables = os.environ | {"PYTHONPATH": str(site)}
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=site, env=variables)
    assert printed.count(bytes(site)) == 2 and b"WilliamsOtto" in printed
