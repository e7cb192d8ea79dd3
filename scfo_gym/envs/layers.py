"""What passes between the shield's wrapper and the layers inside it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import gymnasium as gym

from ..arrays import Array

Transition = tuple[Any, Any, bool, bool, dict[str, Any]]
Layer = TypeVar("Layer")


class Report(NamedTuple):
    """What a reset or a step measured.

    Attributes:
        conditions: Those that it ran under, and ``change`` the next one's, if they differ.
        fresh: Whether the plant was reset.
        details: What a table cannot say, as a shield without gradients takes it.
        before: The reports of moves that were turned back on the way.
    """

    input: Array
    table: Array
    conditions: Array | None = None
    change: Array | None = None
    fresh: bool = False
    details: Mapping[str, Any] = {}
    before: Sequence[Any] = ()


def layers(env: gym.Env) -> list[gym.Env]:
    """Return an environment's wrappers from the outside in, and then the environment itself."""
    return [env, *layers(env.env)] if isinstance(env, gym.Wrapper) else [env]


def layer(env: gym.Env, kind: type[Layer]) -> Layer | None:
    """Return the outermost layer of a kind."""
    return next((each for each in layers(env) if isinstance(each, kind)), None)


def ours(info: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return ``info`` with this package's entries under their plain names.

    Where another party's environment has a key such as ``cost`` itself, ours is ``scfo_cost``.
    """
    moved = {key[5:]: value for key, value in info.items() if key.startswith("scfo_")}
    return {**info, **moved} if moved else info
