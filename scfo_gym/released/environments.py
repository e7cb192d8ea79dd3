"""Upgrade the pickles of environments, and of the problems and shields inside them."""

from __future__ import annotations

from typing import Any

from ..envs.codec import Codec
from ..envs.env import RTOEnv
from ..envs.wrapper import SCFOWrapper
from ..pickling import upgrades
from ..problems.problem import Problem
from ..problems.space import InputSpace
from ..shields.gradient import Shield


@upgrades(SCFOWrapper, 1)
def _wrapper(state: dict[str, Any]) -> None:
    state["_settings"]["best_estimate"] = state["best_estimate"]


@upgrades(Problem, 1)
def _problem(state: dict[str, Any]) -> None:
    state["space"] = InputSpace(state["lower"], state["upper"])
    state.update(survey=True, picture=None, _optimum_of=None)


@upgrades(RTOEnv, 1)
def _environment(state: dict[str, Any]) -> None:
    state["simulation"] = None


@upgrades(Codec, 1)
def _codec(state: dict[str, Any]) -> None:
    state["_logarithmic"] = None


@upgrades(Shield, 1)
def _shield(state: dict[str, Any]) -> None:
    state["_rules"] = None
    if "_projection" in state:
        state["_projection"].rules = None
