"""Keep options and ``info`` whole in Gymnasium's own tools: specs as JSON, and array wrappers."""

from __future__ import annotations

import dataclasses
import enum
import importlib
import importlib.util
import sys
from functools import cache
from typing import Any

import numpy as np

from ..problems.bounds import Bounds
from ..problems.noise import Noise

MOST_LISTED = 10**6  # numbers in bounds that a spec holds as lists; Gymnasium copies specs often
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
        vars(env)["spec"] = spec and dataclasses.replace(spec, kwargs=as_plain(spec.kwargs))


def let_text_through(load: bool = False) -> None:
    """Make ``NumpyToTorch`` and its kin pass text on, if they are loaded or ``load`` can do so.

    They convert each entry of ``info``. They turn a string into the name of a generator, and raise
    at the arrays of objects in which every batch holds statuses and final observations. Only those
    two cases change, through the registry that Gymnasium has for further types.
    """
    if _CONVERSION in sys.modules or (load and _convertible()):
        _register()


def _convertible() -> bool:
    package = "array_api_compat"
    found = sys.modules[package] if package in sys.modules else importlib.util.find_spec(package)
    return bool(found and importlib.util.find_spec(_CONVERSION))


@cache
def _register() -> None:
    convert = importlib.import_module(_CONVERSION).array_conversion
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
