import subprocess
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

from scfo_agents.loading import canonical, fingerprint, load_problem
from scfo_gym import Problem


@pytest.mark.parametrize("name", ["WilliamsOtto", "williams-otto", "williams_otto"])
def test_a_name_may_be_spelt_loosely(name):
    assert load_problem(name).name == canonical(name) == "WilliamsOtto"


def test_a_file_is_named_alike_from_any_folder(write_plant, tmp_path, monkeypatch):
    spec = write_plant(name="my plant é.py")
    monkeypatch.chdir(tmp_path)
    assert canonical("my plant é.py") == spec
    assert load_problem("my plant é.py") is load_problem(spec)
    assert load_problem(spec).name == "my plant é"


def test_a_function_may_make_the_problem(write_plant, tmp_path):
    write_plant()
    (tmp_path / "maker.py").write_text("from my_plant import problem as p\ndef make(): return p")
    assert load_problem(f"{tmp_path / 'maker.py'}:make").objective_name == "yield"


def test_a_change_to_the_file_or_its_neighbour_is_seen(write_plant, tmp_path):
    write_plant(options="name='one'", name="inner_plant.py")
    (tmp_path / "outer.py").write_text("from inner_plant import problem")
    spec = str(tmp_path / "outer.py")
    before = fingerprint(spec)
    assert load_problem(spec).name == "one" and fingerprint(spec) == before
    write_plant(options="name='two'", name="inner_plant.py")  # as long, and in the same second
    assert load_problem(spec).name == "two" and fingerprint(spec) != before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_a_file_is_read_as_editors_save_it(write_plant, tmp_path, encoding):
    spec, path = write_plant(options="units=['°C', 'm³']"), tmp_path / "my_plant.py"
    path.write_text(path.read_text("utf-8"), encoding, newline="\r\n")
    assert load_problem(spec).units == ("°C", "m³")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (b"x = (", "p.py, line 1: SyntaxError"),
        (b"\n1 / 0", "p.py, line 2: ZeroDivisionError"),
        (b"import sys; sys.exit(0)", "cannot load p.py:problem"),
        (b"problem = 3", "is int, not Problem"),
        (b"x = '\0'", "p.py(:problem)?: .*null bytes"),
        (b"", "problem in p.py is missing"),
        (b"from scfo_gym import plants\nmine = plants.load('Benoit')", "try p.py:mine"),
        (b"\nunit = '\xb0C'", "p.py, line 2: .*save it as UTF-8"),
    ],
)
@pytest.mark.usefixtures("write_plant")
def test_a_fault_in_a_file_is_placed(tmp_path, source, message):
    (tmp_path / "p.py").write_bytes(source)
    with pytest.raises(ValueError, match=message):
        load_problem(str(tmp_path / "p.py"))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("Obstacle", "did you mean Obstacles"),
        ("nowhere.py:problem", "there is no file"),
        ("Obstacles:n_inputs=3", "takes no settings"),
        ("RandomQuadratic:size=3", "write RandomQuadratic:n_inputs"),
        ("plant.toml", "scfo-gym suggest"),
    ],
)
def test_a_wrong_name_gets_a_hint(spec, message):
    with pytest.raises(ValueError, match=message):
        load_problem(spec)


@pytest.mark.parametrize("spec", ["scfo_gym/Benoit-v7", "SafeBenoit"])
def test_an_id_that_is_not_registered_points_to_the_plants_name(spec):
    with pytest.raises(ValueError, match="did you mean Benoit"):
        load_problem(spec)


def test_a_plant_and_its_neighbour_reach_a_process_that_cannot_import_them(write_plant, tmp_path):
    (tmp_path / "rig_offsets.py").write_text("def shift(u):\n    return u + 0.25\n")
    path = Path(write_plant("u = shift(u)").removesuffix(":problem"))
    path.write_text("from rig_offsets import shift\n" + path.read_text())
    sent = cloudpickle.dumps(load_problem(str(path)))
    program = "import pickle, sys; p = pickle.load(sys.stdin.buffer); print(p.measure(p.upper)"
    command = [sys.executable, "-c", f"{program}.objective)"]
    done = subprocess.run(command, input=sent, capture_output=True)
    assert float(done.stdout) == 2 * 1.25**2


def test_a_fingerprint_follows_the_values_and_not_how_casadi_orders_them():
    def traced(fn):
        return fingerprint(Problem.from_function(fn, [0, 0], [1, 2], [0.5, 0.5]))

    first = traced(lambda u: (np.exp(u[0]) * (u[0] + u[1]), [u[1] - 1]))
    assert first == traced(lambda u: (u[1] * np.exp(u[0]) + np.exp(u[0]) * u[0], [-1 + u[1]]))
    bent = traced(lambda u: (np.exp(u[0]) * (u[0] + u[1]) + (u[0] - 0.5) ** 4, [u[1] - 1]))
    assert first != bent
