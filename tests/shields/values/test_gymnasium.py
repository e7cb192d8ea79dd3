import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from shields.values.rig import OPTIMA, bowl, for_bowl

from scfo_gym import Bounds, Measurement, Noise, Optimizer, SCFOWrapper, plants

OPTIONS = [
    {"gradients": False},
    {"noise": "0.1% of scale"},
    {"noise": "usual"},
    {"noise": Noise([0.1, 0, 0], sigma=[0.1, 1e-4, 1e-4]), "drift": "0.002% of scale"},
]


def episode(env, steps, seed=0):
    env.action_space.seed(seed)
    return [env.reset(seed=seed)[1]] + [
        env.step(env.action_space.sample())[4] for _ in range(steps)
    ]


@pytest.mark.parametrize("options", OPTIONS)
def test_random_steps_are_safe_and_improve(options):
    infos = episode(SCFOWrapper(gym.make("scfo_gym/WilliamsOtto-v0", **options)), 40)
    assert all((info["true_constraints"] < 0).all() and info["cost"] == 0 for info in infos)
    assert all(info.keys() == infos[0].keys() for info in infos)
    assert all(info["probe"] == (info["status"] == "probe") for info in infos)
    assert {"probe", "certified"} <= {info["status"] for info in infos}
    problem, best = plants.load("WilliamsOtto"), OPTIMA["WilliamsOtto"]
    held = [problem.evaluate(info["operating_point"])[0, 0] for info in infos]
    assert held[-1] - best < 0.1 * (held[0] - best)
    assert "drift" in options or (np.diff(held) <= 0).all()


@pytest.mark.parametrize("name", plants.NAMES)
def test_every_plant_takes_the_options(name):
    env = gym.make(f"scfo_gym/Safe{name}-v0", noise="0.001% of scale", drift="0.00001% of scale")
    infos = episode(env, 16)
    assert all((info["true_constraints"] < 0).all() for info in infos)
    assert min(info["true_objective"] for info in infos) < infos[0]["true_objective"]


def test_noise_and_drift_keep_within_their_bounds():
    env = gym.make("scfo_gym/Obstacles-v0", noise=0.01, drift=1e-3)
    env.reset(seed=0)
    infos = [env.step(np.zeros(2, np.float32))[4] for _ in range(200)]
    true = np.array([info["true_constraints"] for info in infos])
    errors = np.array([info["constraints"] for info in infos]) - true
    assert 0.009 < np.abs(errors).max() <= 0.01
    assert 9e-4 < np.abs(np.diff(true, axis=0)).max() <= 1e-3


def test_one_step_is_one_experiment(monkeypatch):
    env, run = gym.make("scfo_gym/SafeObstacles-v0", gradients=False), []
    env.reset(seed=0)
    evaluate = env.unwrapped.problem.evaluate
    monkeypatch.setattr(env.unwrapped.problem, "evaluate", lambda *a: run.append(a) or evaluate(*a))
    inputs = [env.step(env.action_space.sample())[4]["input"] for _ in range(10)]
    assert np.array_equal([arguments[0] for arguments in run], inputs)


def test_the_shield_and_the_observation_use_measured_values_alone():
    env = gym.make("scfo_gym/SafeWilliamsOtto-v0", noise="usual")
    p, codec = env.unwrapped.problem, env.unwrapped.codec
    noise = Noise(sigma=p.usual_noise)
    twin = Optimizer(p.lower, p.upper, p.start, p.bounds, noise=noise, scales=p.scales)
    observation, info = env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, 1, (20, 2)):
        seen = codec.decode(observation)[1]
        assert seen.gradient is None and seen.objective == pytest.approx(
            info["objective"], abs=1e-4
        )
        assert seen.constraints == pytest.approx(info["constraints"], abs=1e-7)
        assert (info["constraints"] != info["true_constraints"]).all()
        twin.tell(info["input"], info["objective"], info["constraints"])
        observation, *_, info = env.step(action)
        assert (twin.ask(info["target"]) == info["input"]).all()


def test_one_seed_gives_one_run_and_a_pickle_goes_on_alike():
    env = gym.make("scfo_gym/SafeObstacles-v0", noise="0.1% of scale")
    paths = [[info["input"] for info in episode(env, 8, seed)] for seed in (1, 2, 1)]
    assert np.array_equal(paths[0], paths[2]) and not np.array_equal(paths[0], paths[1])
    twin = pickle.loads(pickle.dumps(env))
    for _ in range(3):
        assert (env.step(np.ones(2))[0] == twin.step(np.ones(2))[0]).all()


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("options", OPTIONS[:2])
def test_check_env_passes(options):
    check_env(gym.make("scfo_gym/SafeObstacles-v0", **options), skip_render_check=True)


def test_an_episode_ends_when_nothing_is_safe():
    env = gym.make("scfo_gym/SafeObstacles-v0", drift="50% of scale")
    first = env.reset(seed=0)[1]
    with pytest.warns(RuntimeWarning, match="no input can be certified"):
        *_, terminated, truncated, info = env.step(np.ones(2))
    assert (terminated, truncated, info["status"]) == (False, True, "no_safe_input")
    assert info.keys() == first.keys() and env.unwrapped.steps == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "1% of scale", "gradients": True}, "pass gradients=False"),
        ({"gradients": False, "method": "paper"}, "needs exact gradients"),
        ({"noise": "usual"}, "no usual noise"),
        ({"drift": -1}, "drift is -1"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make("scfo_gym/SafeObstacles-v0", **options)


class Theirs(gym.Env):
    action_space = observation_space = gym.spaces.Box(0, 1, (2,), np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.step(np.float32(for_bowl().start))[::4]

    def step(self, action):
        true = bowl(action.astype(float))
        read = true + self.np_random.uniform(-1e-4, 1e-4, 2)
        return action, 0.0, False, False, {"input": action, "read": read, "true": true}


def test_another_party_s_noisy_environment():
    env = SCFOWrapper(
        Theirs(),
        bounds=Bounds([[1.1, 1.1]], [2, 2], [[0, 0]]),
        read=lambda info: Measurement(info["read"][0], info["read"][1:]),
        noise=1e-4,
    )
    infos = episode(env, 40)
    assert max(info["true"][1] for info in infos) < 0
    assert bowl(infos[-1]["operating_point"])[0] < 0.09
