"""The shield on another party's environment."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from trials import DISC_BOUNDS, disc, episode

from scfo_gym import ActionChanged, Bounds, Measurement, PlantError, SCFOWrapper

START = [0.125, -0.25]


class Theirs(gym.Env):
    """The disc, by someone who has never heard of this package."""

    def __init__(self, dtype=np.float32, reports=True):
        self.action_space = gym.spaces.Box(-2, 2, (2,), dtype)
        self.observation_space = gym.spaces.Box(-2, 2, (2,), dtype)
        self.reports, self.felt = reports, []

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.step(np.array(START, self.action_space.dtype))[::4]

    def step(self, action):
        assert self.action_space.contains(action)
        self.felt.append(u := action.astype(float))
        info = {"lab": disc(u)} | ({"input": u} if self.reports else {})
        return action.copy(), 0.0, False, False, info


class Doubling(gym.Wrapper):
    def step(self, action):
        return self.env.step((2 * action).clip(-2, 2))


def read(info):
    return info["lab"]


def values(info):
    return Measurement(info["lab"].objective, info["lab"].constraints)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "options",
    [
        {"read": read},
        {"read": read, "method": "paper"},
        {"read": values},
        {"read": values, "noise": [1e-4] * 2},
    ],
)
def test_it_stays_feasible_and_converges(dtype, options):
    plant = Theirs(dtype)
    episode(SCFOWrapper(plant, bounds=DISC_BOUNDS, **options), 150)
    felt = np.array(plant.felt)
    assert len(felt) == 151 and (felt**2).sum(axis=1).max() <= 1
    assert felt.sum(axis=1).max() > 1.39
    assert options["read"] is values or np.diff(felt.sum(axis=1)).min() >= 0


@pytest.mark.parametrize("gradients", [True, False])
@pytest.mark.parametrize("slack", [1e-10, 1e-7])
def test_a_start_that_is_no_float32_is_held_only_if_its_rounding_is_safe(gradients, slack):
    class Edge(Theirs):
        def reset(self, *, seed=None, options=None):
            return np.zeros(2, np.float32), {"input": np.array([0.1 - slack, 0])}

    def wall(info):  # float32 rounds 0.1 upwards, by 1.5e-9
        x = info["input"][0]
        return Measurement(-x, [x - 0.1], *([[-1.0, 0], [[1.0, 0]]] * gradients))

    plant, bounds = Edge(), Bounds([[1.1, 0]], [0, 0], [[0, 0]])
    env = SCFOWrapper(plant, bounds=bounds, read=wall, tolerance=1e-3, strict=True)
    if slack < 1.5e-9:
        with pytest.raises(ValueError, match="float32 input, or further inside"):
            episode(env, 10)
        assert not plant.felt
    else:
        episode(env, 10)
        assert len(plant.felt) == 10 and 0.0999 < max(x for x, _ in plant.felt) <= 0.1


def test_the_start_must_be_known():
    with pytest.raises(ValueError, match="start="):
        SCFOWrapper(Theirs(reports=False), bounds=DISC_BOUNDS, read=read).reset()
    env = SCFOWrapper(Theirs(reports=False), bounds=DISC_BOUNDS, read=read, start=START)
    assert episode(env, 30)[-1]["lab"].objective < -1.41


def test_an_action_wrapper_in_between_is_named_before_any_experiment():
    plant = Theirs()
    with pytest.raises(ActionChanged, match="outside SCFOWrapper"):
        between = wrappers.RescaleAction(plant, np.float32(-1), np.float32(1))
        SCFOWrapper(between, bounds=DISC_BOUNDS, read=read)
    assert plant.felt == []


def test_a_hidden_change_is_named_at_the_first_step():
    env = SCFOWrapper(Doubling(Theirs()), bounds=DISC_BOUNDS, read=read)
    env.reset()
    with pytest.raises(ActionChanged, match="changed the action"):
        env.step([0.3, 0.3])


def test_misuse_is_named():
    with pytest.raises(ValueError, match="Autoreset outside"):
        SCFOWrapper(wrappers.Autoreset(Theirs()), bounds=DISC_BOUNDS, read=read)
    with pytest.raises(ValueError, match="needs bounds"):
        SCFOWrapper(Theirs())
    with pytest.raises(ValueError, match="bounded Box"):
        SCFOWrapper(gym.make("CartPole-v1"), bounds=DISC_BOUNDS, read=read)
    with pytest.raises(PlantError, match="must return a Measurement"):
        SCFOWrapper(Theirs(), bounds=DISC_BOUNDS, read=lambda info: info).reset()
