"""Upgrade the pickles of environments, and of the problems and shields inside them."""

from __future__ import annotations

from typing import Any

from ..envs.wrapper import SCFOWrapper
from ..pickling import upgrades
from ..problems.problem import Problem
from ..problems.space import InputSpace


@upgrades(SCFOWrapper, 1)
def _wrapper(state: dict[str, Any]) -> None:
    state["_settings"]["best_estimate"] = state["best_estimate"]


@upgrades(Problem, 1)
def _problem(state: dict[str, Any]) -> None:
    state["space"] = InputSpace(state["lower"], state["upper"])
