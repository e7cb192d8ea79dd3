"""The guard and the running plants. Safety is judged by each sample's true value."""

import pickle
import warnings
from collections import deque

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import scfo_gym
from scfo_gym import AtMost, PlantError, SCFOWrapper, SettleWrapper, plants
from scfo_gym.envs.settling.scatter import Scatter, line_weights
from scfo_gym.plants.running import PLANTS

pytestmark = pytest.mark.filterwarnings("ignore::scfo_gym.SurpriseWarning")


class Lagged(gym.Env):
    """Maximise one input, under a constraint that runs away past 0.6."""

    def __init__(self, lag=10, noise=0.02, dtype=float, steps=10**6):
        self.action_space = gym.spaces.Box(0, 1, (1,), dtype)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (2,), float)
        self.lag, self.noise, self.steps, self.load, self.blind = lag, noise, steps, 0.0, False

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x, self.queue, self.truth, self.sent = 0.1, deque([0.1] * 2), [], []
        return np.zeros(2), {}

    def step(self, action):
        assert action in self.action_space
        self.queue.append(float(action[0]))
        self.sent.append(float(action[0]))
        self.x += (self.queue.popleft() - self.x) * (1 - np.exp(-1 / self.lag))
        self.truth.append(np.exp(12 * (self.x - 0.6)) - 1 + self.load * self.x)
        y = np.array([-self.x, self.truth[-1]]) + self.noise * self.np_random.normal(size=2)
        info = {"y": [y[0], None if self.blind else y[1]]}
        return y, self.x, False, len(self.truth) >= self.steps, info


def read(info):
    return info["y"][0], info["y"][1:]


def settled(plant, **options):
    env = SettleWrapper(plant, read, **{"settle": 42, "start": [0.1], **options})
    env.reset(seed=0)
    return env


def test_a_step_reports_the_settled_values():
    env = settled(plant := Lagged())
    before = len(plant.truth)
    _, reward, *_, info = env.step([0.5])
    true = np.array([-0.5, np.exp(-1.2) - 1])
    assert (np.abs([info["objective"], *info["constraints"]] - true) < 3 * info["sigma"]).all()
    assert (info["sigma"] < 0.03).all() and reward == pytest.approx(0.5, abs=0.01)
    assert info["samples"] == len(plant.truth) - before and info["settled"] and not info["cut"]
    assert info["constraints"] < info["peak"] < true[1] + 4 * plant.noise
    assert np.diff(plant.sent).max() < 0.01
    assert env.step([0.5])[-1]["samples"] < 42 / 2  # a repeat needs no wait


def test_an_excess_far_below_the_noise_does_not_last_the_whole_experiment():
    past = []
    for seed in range(8):
        env = SettleWrapper(plant := Lagged(noise=0.1), read, settle=42, start=[0.5])
        env.reset(seed=seed)
        env.step([0.59])
        env.step([0.6015])  # which settles a fifth of a deviation past the limit
        past.append((np.array(plant.truth) > 0).sum())
    assert np.mean(past) < 12


def test_the_guard_turns_back_before_a_runaway():
    watched, plain = Lagged(), Lagged()
    assert not settled(plain, watch=False).step([1.0])[-1]["cut"] and max(plain.truth) > 100
    env = settled(watched)
    env.step([0.3])
    info = env.step([1.0])[-1]
    assert info["cut"] and info["input"] == [0.3] and max(watched.truth) < 2 * watched.noise
    assert info["objective"] == pytest.approx(-0.3, abs=0.02)
    assert 0.55 < info["turned_back"].input[0] < 0.7


def test_it_falls_back_to_the_start_if_a_load_spoils_the_last_safe_input():
    env = settled(plant := Lagged())
    env.step([0.5])
    plant.load = 2.0
    info = env.step([0.52])[-1]
    assert info["cut"] and info["input"] == [0.1] and plant.truth[-1] < 0


def test_it_does_not_move_blind():
    env = settled(plant := Lagged())
    plant.blind = True
    with pytest.warns(RuntimeWarning, match="no reading.*raise settle"):
        info = env.step([1.0])[-1]
    assert info["cut"] and np.isnan(info["constraints"]).all() and max(plant.truth) < 0
    assert info["turned_back"].constraints == [None]


def test_it_waits_longer_while_a_trend_lasts():
    env = settled(Lagged(lag=25, noise=0.0), watch=False)
    info = env.step([0.4])[-1]
    assert info["samples"] > 80 and info["objective"] == pytest.approx(-0.4, abs=0.02)
    assert not settled(Lagged(lag=500, noise=0.0), watch=False).step([0.4])[-1]["settled"]


@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_the_deviation_of_a_mean_allows_for_correlated_noise(correlation):
    rng, x = np.random.default_rng(0), np.zeros((208, 300))
    for k in range(1, len(x)):
        x[k] = correlation * x[k - 1] + rng.normal(size=300)
    scatter, stretches = Scatter(), x[16:].reshape(8, 24, 300)
    for stretch in stretches:
        scatter.add(stretch)
    told = np.median(scatter.errors(line_weights(24))[0])
    assert told == pytest.approx(stretches.mean(axis=1).std(), rel=0.15)


@pytest.mark.parametrize(("noise", "dtype"), [(0.02, float), (0.0, np.float32)])
def test_the_shield_tunes_it(noise, dtype):
    plant = Lagged(noise=noise, dtype=dtype)
    env = SCFOWrapper(settled(plant), bounds="learn", noise="estimate")
    first = env.reset(seed=1)[1]
    for _ in range(15):
        info = env.step_alone()[-1]
    assert 0.56 < info["operating_point"][0] < 0.6 and max(plant.truth) < 0.02
    assert first.keys() == info.keys() >= {"peak", "cut", "samples"}


def test_the_shield_learns_from_a_cut_and_calls_it_no_broken_limit():
    """Just short of a limit, "at least 0" agrees with the band within the noise."""
    optimizer = scfo_gym.Optimizer([0], [1], [0.1], "learn", noise=scfo_gym.Noise(sigma=0.01))
    rng = np.random.default_rng(0)
    for _ in range(20):
        u = optimizer.ask()
        optimizer.tell(u, -u[0] + rng.normal(0, 0.01), u - 0.6 + rng.normal(0, 0.01))
    asked = []
    for _ in range(6):
        asked.append((u := optimizer.ask())[0])
        optimizer.tell(u, None, [scfo_gym.AtLeast(0.0)])
    assert asked[-1] < asked[0] - 0.02 and optimizer.suggest().held_back != "violations"
    assert not any("broke" in str(x) for x in optimizer.contradictions)


def test_an_episode_that_ends_on_the_way_gives_no_reading():
    env = SCFOWrapper(settled(Lagged(steps=80)), bounds="learn", noise="estimate")
    env.reset(seed=0)
    *_, truncated, info = env.step([0.3])
    assert truncated and np.isnan(info["objective"])
    with pytest.raises(gym.error.ResetNeeded):
        env.env.step([0.3])


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: settled(Lagged(), settle=0), ValueError, "settle must be a whole number"),
        (lambda: settled(Lagged(), start=[2]), ValueError, "within its limits"),
        (lambda: settled(Lagged(steps=30)), ValueError, "make its episodes longer"),
        (lambda: settled(Lagged()).step([np.nan]), ValueError, "action"),
        (lambda: settled(gym.make("CartPole-v1")), ValueError, "bounded Box"),
        (
            lambda: settled(scfo_gym.RTOEnv(plants.load("Benoit"))),
            ValueError,
            "settled at each step",
        ),
        (lambda: settled(gym.make("scfo_gym/SafeHeater-v0")), ValueError, "outside"),
        (
            lambda: SettleWrapper(
                Lagged(), lambda _: (0, [AtMost(-1)]), settle=9, start=[0]
            ).reset(),
            PlantError,
            "cannot be averaged",
        ),
    ],
)
def test_bad_input_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


@pytest.mark.parametrize("name", plants.RUNNING)
def test_a_library_plant_is_tuned_within_its_limits(name):
    env, plant = gym.make(f"scfo_gym/Safe{name}-v0"), PLANTS[name]
    env.reset(seed=0)
    sigma = [y.sigma for y in plant.outputs[1:]]
    for _ in range(26):
        info = env.step_alone()[-1]
        assert (info["true_constraints"] / sigma).max() < 0.5
    load = info["conditions"][0]
    first, last = (plant.steady(u, load)[0] for u in (plant.start, info["operating_point"]))
    assert last - first > 0.8 * (plant.best(load) - first)


def test_the_boiler_overshoots_and_first_goes_the_wrong_way():
    env = gym.make("scfo_gym/Boiler-v0")
    first = env.reset(seed=0)[1]
    infos = [env.step([70, 3])[-1] for _ in range(100)]
    costs, levels = np.array([[x["true_objective"], x["true_constraints"][1]] for x in infos]).T
    assert costs.max() > first["true_objective"] + 20 > costs[-1] + 100
    assert levels.max() > levels[-1] + 5


@pytest.mark.parametrize("name", ["Dryer", "SafeHeater"])
def test_the_ids_are_proper_environments(name):
    env = gym.make(f"scfo_gym/{name}-v0")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about actions in plant units
        check_env(env, skip_render_check=True)
    env.reset(seed=3)
    twin, again = pickle.loads(pickle.dumps(env)), gym.make(env.spec)
    again.reset(seed=3)
    action = env.action_space.high
    assert env.step(action)[1] == twin.step(action)[1] == again.step(action)[1]
