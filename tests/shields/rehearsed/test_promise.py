"""No applied input breaks a constraint or raises the objective, by the simulator's own values."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfo_gym import Problem, RandomSimulator, make_env

TRAITS = ("kinks", "jump", "hole", "raises", "overflows", "digits", "rounds")


class Rough:
    """A bowl inside a ball, with any of the faults that simulators have."""

    def __init__(self, seed, n, traits):
        self.rng = rng = np.random.default_rng(seed)
        self.traits, self.calls, self.failures = traits, 0, 0
        self.width = 10.0 ** rng.uniform(-3, 3, n)
        self.lower, self.start = self.width * rng.uniform(-2, 1, n), rng.uniform(0.1, 0.3, n)
        self.centre, self.units = rng.uniform(0.6, 1.0, n), 10.0 ** rng.uniform(-4, 4, 3)
        normals = rng.normal(size=(4, n))
        self.normals = normals / np.linalg.norm(normals, axis=1)[:, None]

    def __call__(self, u):
        self.calls += 1
        x = (u - self.lower) / self.width
        far = dict(zip(TRAITS[1:], self.normals @ (x - self.start) > 0.3, strict=False))
        values = np.array([np.sum((x - self.centre) ** 2), np.sum((x - self.start) ** 2) - 0.4, -1])
        if "kinks" in self.traits:
            values[[0, 2]] += np.abs(x - self.centre).max(), 2 * np.abs(x - self.start).max()
        for trait, spoilt in (("jump", values + 50), ("hole", values * np.nan)):
            values = spoilt if trait in self.traits and far[trait] else values
        if "digits" in self.traits:
            values += 1e-9 * self.rng.uniform(-1, 1, 3)
        values = (values.round(5) if "rounds" in self.traits else values) * self.units
        if "overflows" in self.traits and far["overflows"]:
            values = values * 1e308 * 1e308
        raises = "raises" in self.traits and far["raises"]
        self.failures += raises or not np.isfinite(values).all()
        if raises:
            raise RuntimeError("did not converge")
        return values[0], values[1:]

    def problem(self, **options):
        limits = self.lower, self.lower + self.width
        return Problem.from_simulator(
            self, *limits, self.lower + self.width * self.start, **options
        )


def act(policy, env, plant):
    if policy == "random":
        return env.action_space.sample()
    if policy == "outside":
        return 1e30 * env.action_space.sample()
    aim = plant.normals[1] if policy == "into the hole" else plant.start - plant.centre
    return np.sign(aim).astype(np.float32)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.integers(0, 10**6),
    st.integers(1, 5),
    st.sets(st.sampled_from(TRAITS)),
    st.sampled_from(["random", "outside", "into the hole", "uphill"]),
)
def test_every_applied_input_is_feasible_and_better(seed, n, traits, policy):
    plant = Rough(seed, n, traits)
    env = make_env(plant.problem())
    env.action_space.seed(seed)
    calls, failures = plant.calls, plant.failures
    infos = [env.reset(seed=seed)[1]]
    infos += [env.step(act(policy, env, plant))[-1] for _ in range(15)]
    assert infos[-1]["calls"] == plant.calls - calls
    assert infos[-1]["failed_calls"] == plant.failures - failures

    judged = [plant(infos[0]["input"])]
    for before, info in itertools.pairwise(infos):
        moved = not np.array_equal(before["input"], info["input"])
        judged.append(plant(info["input"]) if moved else judged[-1])
        assert (judged[-1][1] <= 0).all() and judged[-1][0] <= judged[-2][0]
        assert (info["constraints"] <= 0).all() and info["objective"] <= before["objective"]
    assert judged[-1][0] < 0.8 * judged[0][0]


def play(fn, lower, upper, start, steps, seed=0, **options):
    env = make_env(Problem.from_simulator(fn, lower, upper, start), **options)
    env.action_space.seed(seed)
    return [env.reset(seed=seed)[1]] + [
        env.step(env.action_space.sample())[-1] for _ in range(steps)
    ]


def valley(u):
    return 10 * abs(u[1] - 0.5 * u[0]) + (u[0] - 1) ** 2, []


def corner(u):
    return -u[0] - 2 * u[1], [max(u[0] - 0.8, u[1] - 0.5 * u[0] - 0.2, u[1] + u[0] - 1.2)]


def slope_with(beyond):
    def fn(u):
        return beyond if u[0] + 2 * u[1] > 1 else ((u[0] - 1) ** 2 + (u[1] - 0.5) ** 2, [-1.0])

    return fn


def decades(u):
    return (np.log10(u[0]) + 3) ** 2 + (u[1] - 0.6) ** 2, [u[1] + 50 * u[0] - 0.9]


@pytest.mark.parametrize(
    ("fn", "lower", "start", "best"),
    [
        (valley, [-1, -1], [-0.9, 0.5], 0.0),
        (corner, [-1, -1], [0.0, -0.9], -2 / 3 - 2 * 8 / 15),
        (slope_with((np.nan, [0.0])), [-1, -1], [-0.9, 0.9], 0.2),
        (slope_with((0.0, [170.0])), [-1, -1], [-0.9, 0.9], 0.2),
        (slope_with((1e200, [-1.0])), [-1, -1], [-0.9, 0.9], 0.2),
        (slope_with(None), [-1, -1], [-0.9, 0.9], 0.2),
        (decades, [1e-6, 0], [1e-6, 0.1], 0.0),
    ],
    ids=["valley", "corner", "hole", "jump", "runaway", "nothing", "decades"],
)
@pytest.mark.parametrize("progress", [0.25, 1.0])
def test_it_follows_kinks_and_edges_to_the_optimum(fn, lower, start, best, progress):
    infos = play(fn, lower, [1, 1], start, 40, progress=progress)
    assert infos[-1]["objective"] - best <= 0.01 * (infos[0]["objective"] - best)


def test_a_converged_plant_costs_no_more_calls():
    infos = play(
        lambda u: (np.sum((u - 0.3) ** 2), [u[0] - 0.2]), [0, 0], [1, 1], [0, 1], 40, progress=1
    )
    assert infos[20]["status"] == "converged" and infos[20]["calls"] == infos[-1]["calls"]
    assert infos[-1]["objective"] == pytest.approx(0.01, abs=1e-7)


def test_a_good_target_is_applied_as_it_is_even_in_another_basin():
    problem = Problem.from_simulator(lambda u: (u[0] ** 2 - 1) ** 2 - 0.3 * u[0], [-2], [2], [-1.2])
    env = make_env(problem)
    env.reset(seed=0)
    info = env.step([0.5])[-1]
    assert (info["status"], info["input"][0], info["correction"]) == ("passed", 1.0, 0.0)


def test_the_rehearsal_is_the_experiment_where_a_simulator_keeps_a_state():
    plant, seen = Rough(1, 3, {"digits"}), {}

    def fn(u):
        seen[u.tobytes()] = result = plant(u)
        return result

    start = plant.lower + plant.width * plant.start
    env = make_env(Problem.from_simulator(fn, plant.lower, plant.lower + plant.width, start))
    env.reset(seed=0)
    for _ in range(8):
        info = env.step(np.ones(3))[-1]
        assert info["objective"] == seen[info["input"].tobytes()][0]


@pytest.mark.parametrize("which", [0, 1])
def test_a_random_simulator_is_noticed_and_named(which):
    rng = np.random.default_rng(0)

    def fn(u):
        values = np.array([u @ u, u[0] - 2]) + 0.01 * rng.normal() * np.eye(2)[which]
        return values[0], values[1:]

    with pytest.raises(RandomSimulator, match=f"random.*{['objective', 'g1'][which]}.*learn"):
        Problem.from_simulator(fn, [0, 0], [1, 1], [0.5, 0.5])


def test_a_simulator_that_is_random_away_from_the_start_is_noticed_there():
    rng = np.random.default_rng(0)

    def fn(u):
        return u @ u + 0.01 * rng.normal() * (u @ u < 1.4), []

    with pytest.raises(RandomSimulator):
        play(fn, [0, 0], [1, 1], [0.9, 0.9], 10)


def test_a_wrong_jacobian_is_reported_and_costs_no_safety():
    with pytest.warns(RuntimeWarning, match="jacobian does not fit"):
        problem = Problem.from_simulator(
            lambda u: (-u.sum(), [u @ u - 1]),
            [0, 0],
            [1, 1],
            [0.1, 0.1],
            jacobian=lambda u: [[-1, -1], -u],
        )
    env = make_env(problem)
    env.reset(seed=0)
    inputs = np.array([env.step([1, 1])[-1]["input"] for _ in range(10)])
    assert (inputs**2).sum(axis=1).max() <= 1 and inputs[-1].sum() > 1.2


def test_a_target_leads_off_a_plateau():
    infos = play(lambda u: (min(u @ u, 1.0), []), [-2, -2], [2, 2], [1.5, 1.5], 40)
    assert infos[-1]["objective"] < 0.01


def test_a_pole_is_no_wall():
    def beam(u):
        return u.sum(), [np.sum([8, 1] / u**3) - 1]

    best = (8**0.25 + 1) ** (4 / 3)
    infos = play(beam, [0.01] * 2, [100] * 2, [20] * 2, 40)
    assert infos[-1]["objective"] - best < 0.01 * (40 - best)
