"""Every wrapper that Gymnasium ships, over single and batched environments under each shield."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from gymnasium.spaces import Box

from scfo_gym import plants
from scfo_gym.envs.rendering import Display

SHIELDS = {
    "none": ("Obstacles", {}),
    "certified": ("SafeObstacles", {}),
    "paper": ("SafeObstacles", {"method": "paper"}),
    "values only": ("SafeObstacles", {"noise": "0.01% of scale"}),
    "rehearsed": ("SafeObstacles", {"method": "rehearsed"}),
    "learned": ("SafeObstacles", {"bounds": "learn"}),
}
NOT_FOR_US = {
    "AtariPreprocessing": "it needs an Atari emulator",
    "JaxToNumpy": "it is for environments written in JAX; ArrayConversion gives JAX arrays",
    "JaxToTorch": "it is for environments written in JAX",
    "HumanRendering": "it opens a window of pygame's; render_mode='human' opens our own",
    "ResizeObservation": "it resizes a picture with OpenCV, which the tests do not install",
}
PICTURES = {"AddRenderObservation", "AddWhiteNoise", "ObstructView", "RenderCollection"}
PICTURES |= {"GrayscaleObservation", "RecordVideo"}
STEPS, HORIZON = 4, 3


def size(env):
    return getattr(env, "single_observation_space", env.observation_space).shape[0]


def as_dictionary(env):
    space = gym.spaces.Dict(a=env.observation_space, b=env.observation_space)
    return wrappers.TransformObservation(env, lambda x: {"a": x, "b": x}, space)


ARGUMENTS = {  # those after the environment
    "AddWhiteNoise": lambda env: (0.1,),
    "ArrayConversion": lambda env: (np, torch),
    "ClipReward": lambda env: (-1, 1),
    "DelayObservation": lambda env: (1,),
    "DiscretizeAction": lambda env: (5,),
    "DiscretizeObservation": lambda env: (2, True),
    "DtypeObservation": lambda env: (np.float64,),
    "FilterObservation": lambda env: (["a"],),
    "FrameStackObservation": lambda env: (2,),
    "MaxAndSkipObservation": lambda env: (2,),
    "ObstructView": lambda env: (0.1, 8),
    "RepeatAction": lambda env: (2,),
    "RescaleAction": lambda env: (np.float32(0), np.float32(1)),
    "RescaleObservation": lambda env: (np.float32(0), np.float32(1)),
    "ReshapeObservation": lambda env: ((1, size(env)),),
    "StickyAction": lambda env: (0.5,),
    "TimeLimit": lambda env: (2,),
    "TransformAction": lambda env: (np.negative, env.action_space),
    "TransformObservation": lambda env: (np.negative, env.observation_space),
    "TransformReward": lambda env: (np.negative,),
    "VectorizeTransformAction": lambda env: (wrappers.ClipAction,),
    "VectorizeTransformObservation": lambda env: (wrappers.FlattenObservation,),
    "VectorizeTransformReward": lambda env: (wrappers.ClipReward,),
}
BENEATH = {  # what the wrapper needs between itself and the environment
    "FilterObservation": as_dictionary,
    "GrayscaleObservation": wrappers.AddRenderObservation,
    "TimeAwareObservation": lambda env: wrappers.TimeLimit(env, HORIZON),
}


def wrapped(name, shield, batched, folder):
    plant, options = SHIELDS[shield]
    options = {"horizon": HORIZON, **options}
    options |= {"render_mode": "rgb_array"} if name in PICTURES else {}
    spec, beneath = f"scfo_gym/{plant}-v0", BENEATH.get(name)
    if not batched:
        env = (beneath or gym.Wrapper)(gym.make(spec, **options))
    elif beneath:
        env = gym.make_vec(spec, 2, "sync", wrappers=[beneath], **options)
    else:
        env = gym.make_vec(spec, 2, **options)
    arguments = (folder,) if name == "RecordVideo" else ARGUMENTS.get(name, lambda env: ())(env)
    options = {"max_reward": 1} if name == "VectorizeTransformReward" else {}
    return getattr(wrappers.vector if batched else wrappers, name)(env, *arguments, **options)


@pytest.fixture(scope="module", autouse=True)
def one_frame():
    """Draw one real picture, and show it for every later step: drawing is slow."""
    env = gym.make("scfo_gym/SafeObstacles-v0", render_mode="rgb_array")
    env.reset()
    frame = env.render()[::8, ::8][:32, :64]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Display, "draw", lambda self: frame.copy())
        yield


CASES = [(name, False) for name in wrappers.__all__ if name != "vector"]
CASES += [(name, True) for name in wrappers.vector.__all__]


@pytest.mark.parametrize(("name", "batched"), CASES)
def test_it_leaves_the_shields_promise_and_its_info_whole(name, batched, tmp_path):
    if name in NOT_FOR_US:
        pytest.skip(NOT_FOR_US[name])
    tensors, problem = name in ("NumpyToTorch", "ArrayConversion"), plants.load("Obstacles")
    for shield in ["certified"] if name == "RecordVideo" else SHIELDS:
        env = wrapped(name, shield, batched, str(tmp_path / "videos"))
        env.action_space.seed(0)
        env.reset(seed=0)
        moved = False
        for _ in range(STEPS):
            action = env.action_space.sample()
            observation, _, _, cut, info = env.step(torch.as_tensor(action) if tensors else action)
            assert torch.is_tensor(observation) if tensors else observation in space_of(env)
            info = info[0] if isinstance(info, list) else info
            inputs = np.reshape(np.asarray(info["input"]), (-1, 2))
            moved |= (inputs != problem.start).any()
            if shield != "none":
                assert max(problem.values(u)[1:].max() for u in inputs) <= 0
                assert all(status.isidentifier() for status in np.ravel(info["status"]))
            if cut is True and name != "Autoreset":
                env.reset()
        assert moved
        if name in PICTURES:
            assert np.shape(env.render())[-1] == 3
        env.close()
    assert name != "RecordVideo" or list(tmp_path.glob("videos/*.mp4"))


def space_of(env):
    space = env.observation_space
    if isinstance(space, Box) and not space.is_bounded():  # a normaliser's, of any precision
        return Box(-np.inf, np.inf, space.shape, np.float64)
    return space


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_tensors_come_through_the_end_of_an_episode(mode):
    same = {"autoreset_mode": "SameStep"}
    options = same if mode == "vector_entry_point" else {"vector_kwargs": same}
    envs = gym.make_vec("scfo_gym/SafeObstacles-v0", 2, mode, horizon=1, **options)
    envs = wrappers.vector.NumpyToTorch(envs)
    envs.reset(seed=0, options={"start": "random"})
    info = envs.step(torch.zeros(2, 2))[-1]
    envs.close()
    assert info["status"].tolist() == ["start"] * 2 and torch.is_tensor(info["final_obs"][1])
    assert torch.is_tensor(info["final_info"]["input"]) and info["final_info"]["gain"].all()


REFUSING = """
import sys
import gymnasium as gym
from gymnasium.error import DependencyNotInstalled

class Refuse:
    def find_spec(self, name, *_):
        if name == "gymnasium.wrappers.array_conversion":
            raise {error}("this converter cannot load here")

sys.meta_path.insert(0, Refuse())
print(gym.make("scfo_gym:scfo_gym/Obstacles-v0").reset(seed=0)[1]["constraints"].max() < 0)
"""


@pytest.mark.parametrize("error", ["DependencyNotInstalled", "ModuleNotFoundError"])
def test_an_environment_is_made_where_the_converter_cannot_load(error):
    command = [sys.executable, "-c", REFUSING.format(error=error)]
    assert subprocess.check_output(command, text=True).strip() == "True"
