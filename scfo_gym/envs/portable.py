"""Keep options and ``info`` whole in other tools: specs as JSON, and tensors."""

from __future__ import annotations

import dataclasses
import enum
import importlib
import sys
from functools import cache
from typing import Any

import gymnasium as gym
import numpy as np

from ..kernels import state
from ..problems.bounds import Bounds
from ..problems.noise import Noise

MOST_LISTED = 10**6  # numbers in bounds that a spec holds as lists; Gymnasium copies specs often
# A status's code is its place here, so new ones go last.
STATUSES: tuple[str, ...] = (
    *state.STATUSES,
    "certified",
    "probe",
    "estimate",
    "learned",
    "no_safe_input",
)
STATUSES += ("recover", "stranded")
_CODES = {status: code for code, status in enumerate(STATUSES)}
_CONVERSION = "gymnasium.wrappers.array_conversion"


def as_plain(value: Any) -> Any:
    """Return an option as JSON can hold it and :func:`restored` takes it, where that can be."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, Bounds):
        sizes = (x.size for x in vars(value).values() if isinstance(x, np.ndarray))
        if value.local is not None or sum(sizes) > MOST_LISTED:
            return value
    if isinstance(value, Bounds | Noise):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if type(value) is dict:
        return {name: as_plain(item) for name, item in value.items()}
    return [as_plain(item) for item in value] if type(value) in (list, tuple) else value


def restored(kind: type, value: Any) -> Any:
    """Return a ``Noise`` or ``Bounds`` from a dictionary of its fields, and all else as it is."""
    return kind(**value) if isinstance(value, dict) else value


class PlainSpec:
    """An environment's ``spec``, whose options become plain data when Gymnasium sets it."""

    def __get__(self, env: Any, owner: Any = None) -> Any:
        return None if env is None else vars(env).get("spec")

    def __set__(self, env: Any, spec: Any) -> None:
        vars(env)["spec"] = spec and dataclasses.replace(spec, kwargs=as_plain(dict(spec.kwargs)))


def as_numbers(info: dict[str, Any]) -> dict[str, Any]:
    """Return one plant's ``info``, or a batch's, in NumPy's numbers alone."""
    if "status" in info:
        codes = [_CODES.get(status, -1) for status in np.ravel(info["status"])]
        info = {**info, "status": np.reshape(codes, np.shape(info["status"]))}
    return {key: np.asarray(value)[()] for key, value in info.items()}


class NumericInfo(gym.Wrapper):
    """What ``numeric_info=True`` adds. That option is in the id's spec, so it records none."""

    @property
    def spec(self) -> Any:  # type: ignore[override]
        return self.env.spec

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, as_numbers(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, as_numbers(info)


def let_text_through(load: bool = False) -> None:
    """Make ``NumpyToTorch`` and its kin pass text on, if they are loaded or ``load`` can do so.

    They convert each entry of ``info``. They turn a string into the name of a generator, and raise
    at the arrays of objects in which every batch holds statuses and final observations. Only those
    two cases change, through the registry that Gymnasium has for further types.
    """
    if load or _CONVERSION in sys.modules:
        _register()


@cache
def _register() -> None:
    try:
        convert = importlib.import_module(_CONVERSION).array_conversion
    except (ImportError, gym.error.DependencyNotInstalled):
        return  # it needs Gymnasium 1.2, array-api-compat, and in some versions NumPy 2.1
    numbers = convert.dispatch(np.ndarray)

    def array(value: np.ndarray, xp: Any, device: Any = None) -> Any:
        if value.dtype != object:
            return numbers(value, xp, device)
        converted = np.empty_like(value)
        for index, item in np.ndenumerate(value):
            converted[index] = convert(item, xp, device)
        return converted

    convert.register(str, lambda value, xp, device=None: value)
    convert.register(np.ndarray, array)
