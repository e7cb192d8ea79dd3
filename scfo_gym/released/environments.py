"""Upgrade the pickles of environments, and of the problems and shields inside them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..envs.batch_stepping import Compiled
from ..envs.codec import Codec
from ..envs.connections import OtherPlant
from ..envs.env import RTOEnv
from ..envs.layers import Report
from ..envs.starts import draw_parameters, draw_start
from ..envs.wrapper import SCFOWrapper, changed_tuning
from ..pickling import upgrades
from ..problems.problem import Problem
from ..problems.space import InputSpace
from ..shields.gradient.shield import Shield


@upgrades(SCFOWrapper, 1)
def _wrapper(state: dict[str, Any]) -> None:
    state["_settings"]["best_estimate"] = state["best_estimate"]


@upgrades(SCFOWrapper, 2)
def _wrapper_options(state: dict[str, Any]) -> None:
    settings, link = state.pop("_settings"), state["_link"]
    options = {name: True for name in ("strict", "best_estimate", "model") if settings.get(name)}
    tuning = (settings[name] for name in ("progress", "epsilon", "delta", "tolerance"))
    state.update(_method=settings["method"], _options=options | changed_tuning(*tuning))
    if isinstance(link, OtherPlant):
        link.space, link.facts = {}, {"noise": link.noise, "drift": link.drift}  # type: ignore[attr-defined]
        if link.problem is not None:  # it goes on from its next step
            link._last, link._first = Report(link.problem.start, link.problem.start_table), np.nan


@upgrades(RTOEnv, 2)
def _environment_order(state: dict[str, Any]) -> None:
    state.update(order=None, overlay=None, _again=None)


@upgrades(Problem, 1)
def _problem(state: dict[str, Any]) -> None:
    state["space"] = InputSpace(state["lower"], state["upper"])
    state.update(survey=True, picture=None, _optimum_of=None, conditions=None)


@upgrades(RTOEnv, 1)
def _environment(state: dict[str, Any]) -> None:
    state.update(simulation=None, course=None, conditions=None, observe="all", reward="level")
    state.update(_baseline=state["_reference"], _trend=None)
    if not state["gradients"]:
        state["_reference"] = state["codec"].reference


@upgrades(Codec, 1)
def _codec(state: dict[str, Any]) -> None:
    state.update(_logarithmic=None, conditions=None, measured=state["size"])


@upgrades(Shield, 1)
def _shield(state: dict[str, Any]) -> None:
    state.update(_rules=None, _stranded=None)
    if "_projection" in state:
        state["_projection"].rules = None


@upgrades(Compiled, 1)
def _compiled_batch(state: dict[str, Any]) -> None:
    state["_baselines"] = state["_batch"].references.copy()


def draw(problem: Problem, randomize: bool, start: Any, rng: Any) -> tuple[Any, Any, float]:
    """Return an episode's parameters, its first input, and the objective that earns no reward."""
    parameters = draw_parameters(problem, randomize, rng)
    start = "random" if start is None and randomize else start
    return parameters, *draw_start(problem, parameters, start, rng)
