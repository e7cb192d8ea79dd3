"""The environments as Gymnasium's tools see them."""

import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from trials import IDS, Faulty, column, disc, disc_problem, episode

from scfo_gym import Family, Measurement, PlantError, RTOEnv, SCFOWrapper, make_env, plants

BOTH = pytest.mark.parametrize("shield", [False, True], ids=["plain", "safe"])


def test_every_plant_has_both_ids():
    assert {*IDS, *(f"scfo_gym/Steer{name}-v0" for name in plants.ALL)} <= set(gym.registry)


@pytest.mark.parametrize("name", IDS)
@pytest.mark.filterwarnings("error", "ignore:.*different from the unwrapped")
def test_gymnasium_accepts_every_id(name):
    check_env(gym.make(name), skip_render_check="Obstacles" not in name or "Safe" not in name)
    check_env(gym.make(name, randomize=True), skip_render_check=True)


@BOTH
@pytest.mark.parametrize("options", [{}, {"noise": "0.1% of scale"}])
def test_info_has_the_same_keys_true_floats_and_fresh_arrays(shield, options):
    infos = episode(make_env("Obstacles", shield, **options), 3)
    keys = {"input", "objective", "constraints", "cost"}
    keys |= {"target", "gain", "correction", "converged", "status"} if shield else set()
    assert keys <= set(infos[0]) and all(set(info) == set(infos[0]) for info in infos)
    for info in infos:
        assert all(type(info[key]) is float for key in keys & {"objective", "cost", "gain"})
    arrays = [value for info in infos for value in info.values() if isinstance(value, np.ndarray)]
    actions = [info[key] for info in infos for key in {"applied_action"} & set(info)]
    assert sum(array.dtype != np.float64 for array in arrays) == len(actions) == 4 * shield
    assert not any(np.shares_memory(a, b) for i, a in enumerate(arrays) for b in arrays[:i])


def test_action_reward_and_cost_by_hand():
    env = RTOEnv(disc_problem(scales=[4, 2]), violation_penalty=3)
    env.reset()
    observation, reward, _, _, info = env.step([0.5, 0.5])
    assert (info["input"].tolist(), info["objective"], info["cost"]) == ([1, 1], -2, 0.5)
    assert reward == pytest.approx((0.2 + 2) / 4 - 3 * 0.5)
    squashed = np.arcsinh([-0.55, 0.5, -0.5, -0.5, 2, 2])
    np.testing.assert_allclose(observation, [0.5, 0.5, *squashed], rtol=1e-6)
    u, seen = env.codec.decode(observation)
    np.testing.assert_allclose([*u, seen.objective, *seen.jacobian[0]], [1, 1, -2, 2, 2], 1e-5)


@BOTH
def test_an_episode_lasts_exactly_its_horizon(shield):
    env = gym.make(f"scfo_gym/{'Safe' * shield}Benoit-v0", horizon=120)
    env.reset(seed=0)
    ends = [env.step(env.action_space.sample())[2:4] for _ in range(120)]
    assert ends == [(False, False)] * 119 + [(False, True)]


@BOTH
@pytest.mark.parametrize("action", [[np.nan, 0], [0, np.inf], [0], [[0, 0]], "up", None, [1j, 0]])
@pytest.mark.parametrize("kind", [lambda x: x, np.array], ids=["given", "array"])
def test_a_bad_action_leaves_the_plant_as_it_was(shield, action, kind):
    plant = Faulty()
    env, twin = make_env(disc_problem(plant), shield), make_env(disc_problem(), shield)
    env.reset(seed=0), twin.reset(seed=0)
    calls = plant.calls
    with pytest.raises(ValueError, match="action"):
        env.step(kind(action))
    assert plant.calls == calls
    assert data_equivalence(env.step([0.2, 0.1]), twin.step([0.2, 0.1]), exact=True)


@BOTH
def test_an_action_outside_the_box_is_clipped_but_not_in_place(shield):
    env, action = make_env("Obstacles", shield), np.array([7.0, -1e30])
    env.reset()
    assert env.step(action)[-1]["target" if shield else "input"].tolist() == [0.5, 0]
    assert action.tolist() == [7, -1e30]


@BOTH
@pytest.mark.parametrize(("fault", "error"), [("raise", RuntimeError), ("nan", PlantError)])
def test_a_failing_plant_leaves_the_last_good_state(shield, fault, error):
    plant = Faulty()
    env, twin = make_env(disc_problem(plant), shield), make_env(disc_problem(), shield)
    episode(env, 2), episode(twin, 2)
    plant.fault = fault
    with pytest.raises(error):
        env.step([1, 1])
    with pytest.raises(error):
        env.reset()
    plant.fault = None
    assert data_equivalence(env.step([0.2, 0.1]), twin.step([0.2, 0.1]), exact=True)
    assert env.unwrapped.steps == 3


@BOTH
def test_a_refused_first_reset_harms_nothing(shield):
    env = gym.make(f"scfo_gym/{'Safe' * shield}Obstacles-v0")
    with pytest.raises(ValueError, match=r"infeasible: constraints\[1\]"):
        env.reset(options={"start": [0.5, 0.8]})
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0])
    assert episode(env, 1, options={"start": [0, 0.4]})[0]["input"].tolist() == [0, 0.4]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"horizon": 0}, "horizon"),
        ({"start": [0.5, 0.8]}, "infeasible"),
        ({"start": "any"}, "'random'"),
        ({"gradients": True, "noise": "1% of scale"}, "gradients=False"),
        ({"noise": "usual"}, "no usual noise"),
        ({"horizont": 5}, "no option 'horizont'"),
        ({"method": "paper"}, "Safe id"),
        ({"n_inputs": 3}, "takes no option"),
    ],
)
def test_bad_options_are_named_at_construction(options, named):
    with pytest.raises((ValueError, TypeError), match=named):
        gym.make("scfo_gym/Obstacles-v0", **options)


@BOTH
@pytest.mark.parametrize(
    "options", [{}, {"randomize": True}, {"noise": "usual"}, {"render_mode": "rgb_array"}]
)
def test_pickle_and_deepcopy_work_mid_episode(shield, options):
    env = make_env("WilliamsOtto", shield, **options)
    episode(env, 3)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    results = [(one.step([0.1, 0.2]), one.reset(), one.step([0, 1])) for one in (env, *copies)]
    assert all(data_equivalence(results[0], other, exact=True) for other in results[1:])


def test_all_randomness_is_the_environments_own():
    def draw(seed, elsewhere):
        np.random.seed(elsewhere)  # noqa: NPY002
        env = gym.make(
            "scfo_gym/SafeObstacles-v0",
            randomize=True,
            noise="0.1% of scale",
            drift="0.01% of scale",
        )
        return column(episode(env, 5, seed), "objective").tolist()

    assert draw(1, 0) == draw(1, 5) != draw(2, 0)


@pytest.mark.parametrize("simulator", [False, True])
def test_random_starts_are_feasible_and_only_simulators_are_sampled_blindly(simulator):
    tried = []
    env = RTOEnv(disc_problem(lambda u: tried.append(u @ u) or disc(u), simulator=simulator))
    starts = np.array(
        [episode(env, 0, seed, {"start": "random"})[0]["input"] for seed in range(20)]
    )
    assert (starts**2).sum(axis=1).max() < 1 and starts.std(axis=0).min() > 0.1
    assert (max(tried) > 1) == simulator


def test_a_users_own_family():
    def measure(u, radius=(1.0,)):
        return Measurement(-u.sum(), [u @ u - radius[0] ** 2], [-1, -1], [2 * u])

    problem = disc_problem(measure, family=Family([0.5], [1.5], disc_problem().bounds))
    env = SCFOWrapper(RTOEnv(problem, randomize=True))
    for seed in range(5):
        infos = episode(env, 60, seed)
        assert column(infos, "constraints").max() <= 0
        assert infos[-1]["objective"] == pytest.approx(-np.sqrt(2) * env.unwrapped.parameters[0])
    with pytest.raises(ValueError, match="no family"):
        RTOEnv(disc_problem(), randomize=True)


def test_the_id_can_import_the_package_which_loads_nothing_heavy():
    program = (
        "import sys, gymnasium as gym; env = gym.make('scfo_gym:scfo_gym/SafeObstacles-v0');"
        "env.reset(); print(env.step([0, 0])[-1]['status'],"
        "*{'torch', 'matplotlib', 'scfo_agents'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert printed.stdout.split() == ["projected"]


def test_without_gradients_the_observation_holds_only_what_was_measured():
    env = make_env("Obstacles", False, randomize=True, noise="1% of scale")
    for seed in range(3):
        observation, info = env.reset(seed=seed)
        seen = env.codec.decode(observation)[1]
        assert seen.objective == pytest.approx(info["objective"], abs=1e-5)
        assert abs(seen.objective - info["true_objective"]) > 1e-4
