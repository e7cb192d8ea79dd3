import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from pypower import api

from scfo_agents import load_problem, run
from scfo_gym import PlantError, make_env, plants
from scfo_gym.plants.network import require_pypower
from scfo_gym.problems.optimum import find_optimum

QUIET = api.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11)


def by_pypower(buses, u, parameters):
    """Return the cost and each named constraint from PYPOWER's own power flow."""
    case = getattr(api, f"case{buses}")()
    bus, gen = case["bus"], case["gen"]
    bus[bus[:, 2:4].any(axis=1), 2:4] *= parameters[0] * parameters[1:, None]
    slack = bus[gen[:, 0].astype(int) - 1, 1] == 3
    gen[~slack, 1], gen[:, 5] = u[: len(gen) - 1], u[len(gen) - 1 :]
    result, solved = api.runpf(case, QUIET)
    assert solved
    ranges = {f"V{x[0]:g}": x[[12, 7, 11]] for x in result["bus"] if x[1] == 1}
    ranges |= {f"Q{x[0]:g}": x[[4, 2, 3]] for x in result["gen"]}
    ranges |= {f"P{x[0]:g}": x[[9, 1, 8]] for x in result["gen"][slack]}
    found = {f"{name} min": low - x for name, (low, x, _) in ranges.items()}
    found |= {f"{name} max": x - high for name, (_, x, high) in ranges.items()}
    for x in result["branch"][result["branch"][:, 5] < 9900]:
        for name, flow in ((f"{x[0]:g}-{x[1]:g}", x[13:15]), (f"{x[1]:g}-{x[0]:g}", x[15:17])):
            found[f"line {name}"] = (flow @ flow - x[5] ** 2) / (2 * x[5])
    return api.totcost(case["gencost"], result["gen"][:, 1]).sum(), found


def somewhere(problem, seed):
    rng = np.random.default_rng(seed)
    u = problem.start + 0.5 * (rng.uniform(problem.lower, problem.upper) - problem.start)
    return u, rng.uniform(problem.family.low, problem.family.high)


@pytest.mark.parametrize("name", plants.NETWORKS)
def test_the_values_are_pypowers(name):
    problem, (buses, n, m) = plants.load(name), plants.NETWORKS[name]
    assert (problem.name, problem.n_inputs, problem.n_constraints) == (name, n, m)
    for seed in range(3):
        u, loads = somewhere(problem, seed)
        (cost, named), values = by_pypower(buses, u, loads), problem.values(u, loads)
        assert values[0] == pytest.approx(cost, rel=1e-9)
        ours = dict(zip(problem.constraint_names, values[1:], strict=True))
        assert ours == pytest.approx(named, abs=1e-6)


@pytest.mark.parametrize("name", plants.NETWORKS)
def test_the_sensitivities_are_exact(name):
    problem = plants.load(name)
    (u, loads), width = somewhere(problem, 0), problem.upper - problem.lower
    slopes = problem.evaluate(u, loads)[:, 1:] * width
    ends = [[problem.values(u + h * move, loads) for move in np.diag(width)] for h in (1e-4, -1e-4)]
    errors = slopes - np.subtract(*ends).T / 2e-4
    assert np.abs(errors / problem.scales[:, None]).max() < 1e-5


def test_a_result_does_not_depend_on_earlier_calls():
    problem = plants.load("PowerFlow")
    first = problem.evaluate(*somewhere(problem, 1))
    problem.evaluate(*somewhere(problem, 2))
    assert np.array_equal(problem.evaluate(*somewhere(problem, 1)), first)
    assert np.array_equal(
        pickle.loads(pickle.dumps(problem)).evaluate(*somewhere(problem, 1)), first
    )


def test_loads_that_the_network_cannot_carry_are_a_failure():
    problem = plants.load("PowerFlow")
    with pytest.raises(PlantError, match="no solution"):
        problem.values(problem.start, 3 * problem.family.high)


@pytest.mark.parametrize(("buses", "cost"), [(30, 576.8923), (118, 129660.69)])
def test_the_optimum_is_the_published_one(buses, cost):
    problem = plants.load("PowerFlow", buses=buses)
    best = find_optimum(problem)
    assert best.objective == pytest.approx(cost, rel=1e-6)
    assert problem.values(best.input)[1:].max() < 1e-4


@pytest.mark.parametrize("randomize", [False, True])
def test_random_targets_reach_the_optimum_safely_by_pypowers_own_flow(randomize):
    done = run("PowerFlow", seed=1, horizon=25, randomize=randomize)
    loads = done.about["parameters"] if randomize else np.ones(21)
    costs, limits = zip(*(by_pypower(30, u, loads) for u in done["input"]), strict=True)
    assert max(max(x.values()) for x in limits) <= 0 and np.diff(costs).max() <= 0
    assert done.score()["experiments_to_1_percent"] <= 20 and done.assurance == "rehearsed"


@pytest.mark.parametrize("buses", [30, 118])
def test_every_draw_of_the_loads_has_a_feasible_start(buses):
    env = gym.make("scfo_gym/SafePowerFlow-v0", buses=buses, randomize=True)
    starts = [env.reset(seed=seed)[1] for seed in range(20)]
    assert max(x["constraints"].max() for x in starts) < 0
    costs = [x["objective"] for x in starts]
    assert np.ptp(costs) > 0.1 * np.mean(costs)


def test_the_picture_shows_the_network_and_marks_a_broken_limit():
    def red(frame):
        left = frame[: int(0.8 * len(frame)), : frame.shape[1] // 2].astype(int)
        return (np.abs(left - [214, 39, 40]).sum(axis=-1) < 20).sum()

    env = make_env("PowerFlow", shield=False, render_mode="rgb_array")
    env.reset(seed=0)
    feasible = env.render()
    assert env.step(np.where(np.arange(11) % 2, 1.0, -1.0))[-1]["cost"] > 0
    assert red(feasible) == 0 and red(env.render()) > 100


def test_the_size_is_chosen_by_option_or_by_name():
    for spec in ("PowerFlow:buses=118", "power-flow-118"):
        assert load_problem(spec).n_inputs == 107
    with pytest.raises(ValueError, match="buses must be 30 or 118, got 57"):
        make_env("PowerFlow", buses=57)
    with pytest.raises(TypeError, match="Obstacles takes no option 'buses'"):
        make_env("Obstacles", buses=30)


def test_without_pypower_the_list_works_and_the_plant_says_what_to_install():
    program = """
import sys
sys.modules["pypower"] = None
from scfo_agents.cli import main
for line in ("list", "run PowerFlow"):
    try:
        main(line.split())
    except SystemExit as stop:
        print("exit", stop.code)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "PowerFlow118" in done.stdout and done.stdout.endswith("exit 0\nexit 1\n")
    assert 'pip install ".[power]"' in done.stderr and "Traceback" not in done.stderr


def test_a_pypower_that_is_too_old_for_numpy_is_named(tmp_path, monkeypatch):
    (tmp_path / "pypower").mkdir()
    (tmp_path / "pypower" / "__init__.py").write_text("from numpy import a_removed_name")
    monkeypatch.syspath_prepend(tmp_path)
    for module in ("pypower", "pypower.api"):
        monkeypatch.delitem(sys.modules, module)
    with pytest.raises(ImportError, match=r"too old for NumPy.*--upgrade pypower"):
        require_pypower()


@pytest.mark.parametrize("buses", [30, 118])
def test_the_cases_have_nothing_that_the_network_leaves_out(buses):
    case = getattr(api, f"case{buses}")()
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    assert bus[:, 0].tolist() == list(range(1, buses + 1))
    assert sorted(gen[:, 0]) == bus[bus[:, 1] > 1, 0].tolist()
    assert gen[:, 7].all() and branch[:, 10].all()  # in service
    assert not gen[:, 10:16].any() and (branch[:, 11:13] == [-360, 360]).all()  # further limits
    assert case["gencost"][:, [0, 3]].tolist() == [[2, 3]] * len(gen)  # quadratic
