"""``check`` finds each kind of fault, raises no false alarm, and spares a real plant."""

import json
from dataclasses import replace

import numpy as np
import pytest
from trials import generated

from scfo_agents.cli import main
from scfo_gym import Bounds, Family, Measurement, PlantError, Problem, check, plants

BOX = [-2, -2], [2, 2], [0, 0]
TRUE = Bounds([[33, 4.1]], [np.exp(2), 0], [[48, 2]])


def quartic(u, p=(1.0,)):
    x, y = u
    g = p[0] * x**4 + y**2 - 1
    return Measurement(np.exp(x) - y, [g], [np.exp(x), -1], [[4 * p[0] * x**3, 2 * y]])


def values_only(u):
    return replace(quartic(u), gradient=None, jacobian=None)


def faults(measure=quartic, bounds=TRUE, box=BOX, **options):
    return check(Problem(measure, *box, bounds, simulator=True, **options), samples=30).faults


@pytest.mark.parametrize("measure", [quartic, values_only])
@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"lipschitz": [[3.3, 4.1]]}, "lipschitz[0, 0] is wrong for g1"),
        ({"lipschitz": [[33, 3.9]]}, "lipschitz[0, 1] is wrong for g1"),
        ({"objective_curvature": [0.1 * np.exp(2), 0]}, "objective_curvature is wrong"),
        ({"constraint_curvature": [[4.8, 0.2]]}, "constraint_curvature[0] is wrong for g1"),
        ({"constraint_curvature": [[47, 2]]}, "constraint_curvature[0] is wrong for g1"),
        ({"constraint_curvature": [[[48, 1], [1, 2]]]}, "constraint_curvature[0] is wrong"),
        ({"slope_range": [[[1, -1], [-33, -5]], [[8, -1], [33, 5]]]}, "slope_range[:, 0, 0]"),
        ({"hessian_range": [[[1, 0], [0, 2]], [[8, 0], [48, 2]]]}, "hessian_range[0, 0]"),
        (
            {"local": lambda low, high: replace(TRUE, objective_curvature=[np.exp(low[0]), 0])},
            "the local objective_curvature",
        ),
    ],
)
def test_a_wrong_bound_is_the_one_named(measure, change, named):
    (fault,) = faults(measure, replace(TRUE, **change))
    assert fault.startswith(named)


@pytest.mark.parametrize("measure", [quartic, values_only])
def test_true_bounds_pass_even_where_they_are_exact(measure):
    exact = replace(TRUE, lipschitz=[[32, 4]])

    def local(low, high):
        return replace(exact, objective_curvature=[np.exp(high[0]), 0])

    assert faults(measure, replace(exact, local=local)) == []


@pytest.mark.parametrize("traps", [(), ("fixed", "offset"), ("linear objective", "edge")])
@pytest.mark.parametrize("shape", ["linear", "convex", "wavy"])
def test_no_false_alarm_in_any_units(shape, traps):
    problem = generated(1, n=4, shape=shape, decades=6, traps=traps)
    assert check(problem, samples=15).faults == []
    small = replace(problem.bounds, lipschitz=problem.bounds.lipschitz / 10)
    assert len(check(problem.with_bounds(small), samples=15).faults) == 2


@pytest.mark.parametrize("name", plants.NAMES)
def test_library_bounds_ten_times_too_small_are_caught(name):
    problem = plants.load(name)
    problem.family, true = None, problem.bounds
    assert check(problem, samples=12)
    small = Bounds(
        true.lipschitz / 10, true.objective_curvature / 10, true.constraint_curvature / 10
    )
    report = check(problem.with_bounds(small), samples=12)
    caught = {(x.test, x.index) for x in report.findings if x.fault}
    curved = np.abs(true.curvature()).max(axis=(1, 2)) > 1e-6 * np.abs(true.curvature()).max()
    assert caught >= {("slope", j + 1) for j in range(problem.n_constraints)}
    assert caught & {("curvature", f) for f in np.flatnonzero(curved)}


@pytest.mark.parametrize("factor", [1.001, -1, 0])
def test_a_wrong_gradient_is_named(factor):
    def measure(u):
        return replace(quartic(u), jacobian=np.array(quartic(u).jacobian) * [1, factor])

    assert faults(measure)[0].startswith("jacobian[0, 1] is wrong for g1")


def test_a_family_is_tested_over_its_parameters():
    (slope, curvature) = faults(family=Family([0.5], [2], TRUE))
    assert slope.startswith("in the family, lipschitz[0, 0]")
    assert "with the parameters [2]" in curvature
    assert faults(family=Family([0.5], [1], TRUE)) == []


def test_noise_fails_a_plant_with_gradients_but_not_one_without():
    rng = np.random.default_rng(0)

    def noisy(measure):
        return lambda u: replace(measure(u), objective=measure(u).objective + 1e-4 * rng.normal())

    assert "between measurements of the start" in faults(noisy(quartic))[0]
    assert faults(noisy(values_only)) == []


def test_an_infeasible_start_and_a_failing_plant_are_named():
    assert "start is not strictly feasible" in faults(values_only, box=(*BOX[:2], [1, 1]))[0]
    with pytest.raises(PlantError, match=r"fails in its box, at u = .*must be finite"):
        faults(lambda u: replace(quartic(u), objective=np.nan if u[0] > 1 else np.exp(u[0]) - u[1]))


def test_it_says_how_conservative_bounds_are():
    loose = Bounds([[320, 400]], [100 * np.exp(2), 1], [[480, 200]])
    report = check(Problem(quartic, *BOX, loose), simulator=True)
    ratios = {(x.test, x.function): x for x in report.findings}
    assert ratios["slope", "g1"].tightest == pytest.approx(10, rel=1e-3)
    assert ratios["curvature", "g1"].tightest == pytest.approx(10, rel=1e-3)
    assert ratios["curvature", "objective"].tightest == pytest.approx(100, rel=1e-3)
    assert ratios["curvature", "objective"].typical > 100


def test_a_real_plant_is_never_evaluated():
    calls = []
    problem = Problem(lambda u: calls.append(u) or quartic(u), *BOX, TRUE)
    with pytest.raises(ValueError, match=r"whole box.*may be a real plant.*--simulator"):
        check(problem)
    assert len(calls) == 1
    assert check(problem, simulator=True, samples=5).evaluations == len(calls) - 1
    assert np.abs(calls).max() <= 2


PLANT = """
from scfo_gym import Bounds, Measurement, Problem

def measure(u):
    print("the simulator chatters")
    return Measurement(u[0] ** 2, [u[0] - 1], [2 * u[0]], [[1]])

def made(curvature, **options):
    bounds = Bounds([[1.1]], [curvature], [[0]])
    return Problem(measure, [-2], [2], [0], bounds, constraint_names=["[red]g"], **options)

problem, small, real = made(200, simulator=True), made(0.2, simulator=True), made(2)
derived = Problem.from_function(lambda u: u[0] ** 4, [-1], [1], [0.5])
"""


@pytest.fixture
def command(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(PLANT)

    def run(name, *options):
        with pytest.raises(SystemExit) as stop:
            main(["check", f"{tmp_path / 'mine.py'}:{name}", "--samples", "20", *options])
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_command_reports(command):
    code, out, err = command("problem")
    assert code == 0
    assert "whole box" in err and "chatters" not in out
    for words in ("bounds given", "[red]g", "ok 100x (100x)", "over 30 times", "Passed"):
        assert words in out
    code, out, _ = command("derived")
    assert (code, "bounds proved" in out, "local curvature" in out) == (0, True, True)


def test_the_command_fails_on_bounds_ten_times_too_small(command):
    code, out, _ = command("small")
    assert code == 1
    assert "WRONG" in out and "10 times as much" in out
    runs = [command("small", "--json", "--seed", seed) for seed in "112"]
    assert runs[0] == runs[1] != runs[2]
    document = json.loads(runs[0][1])
    assert (runs[0][0], document["passed"], document["origin"]) == (1, False, "given")
    (finding,) = (x for x in document["findings"] if x["fault"])
    assert (finding["test"], finding["tightest"]) == ("curvature", pytest.approx(0.1, rel=1e-3))


def test_the_command_guards_a_real_plant(command):
    code, out, err = command("real")
    assert (code, out) == (1, "")
    assert "--simulator" in err and "Traceback" not in err
    assert command("real", "--simulator")[0] == 0
