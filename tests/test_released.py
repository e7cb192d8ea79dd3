"""The import paths and pickles of earlier releases stay alive."""

import importlib
import pickle

import pytest

import scfo_gym
from scfo_gym import make_env, pickling, released


@pytest.mark.parametrize(("old", "new"), released.MOVED.items())
def test_a_released_path_is_todays_module(old, new):
    assert importlib.import_module(f"scfo_gym.{old}") is importlib.import_module(f"scfo_gym.{new}")


def test_a_released_module_is_an_attribute_and_an_unknown_one_is_not():
    assert scfo_gym.shield.Shield is scfo_gym.Shield
    with pytest.raises(AttributeError, match="nowhere"):
        scfo_gym.nowhere  # noqa: B018
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("scfo_gym.sheets.nowhere")


def test_a_pickle_of_a_later_format_is_refused_by_name(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(pickling, "FORMAT", pickling.FORMAT + 1)
        stored = pickle.dumps(make_env("Benoit"))
    with pytest.raises(ValueError, match="upgrade scfo-gym"):
        pickle.loads(stored)


@pytest.mark.parametrize(("old", "names"), released.LEFT.items())
def test_a_function_that_moved_is_still_found_at_its_released_place(old, names):
    module = importlib.import_module(f"scfo_gym.{old}")
    assert all(callable(getattr(module, name)) for name in names)


def test_the_demo_is_still_found_beside_train():
    train, demo = (importlib.import_module(f"scfo_agents.cli.{x}") for x in ("train", "demo"))
    assert train.demo is demo.demo and not hasattr(train, "nowhere")
