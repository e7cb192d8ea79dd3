"""The agents by name, as the command and scored runs take them."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from scfo_gym import RTOEnv
from scfo_gym.arrays import Array

from . import storage
from .adaptation import ConstraintAdaptation, ModelOptimum, ModifierAdaptation, TwoStep
from .advisor import Advisor
from .baselines import Baseline, FixedTarget, GradientStep, RandomStep, ToldOptimum, ToldWorstCorner
from .text import did_you_mean, numbers

NONE = "none"
BASELINES: dict[str, tuple[type, str]] = {
    NONE: (type(None), "nothing: the shield takes its own best step"),
    "random": (RandomStep, "a uniform draw from the box"),
    "fixed": (FixedTarget, "one input, as in fixed:0.3,0.2; else the box's middle"),
    "gradient": (GradientStep, "a gradient step of size 1/k"),
    "model-optimum": (ModelOptimum, "the optimum of the model, as it is"),
    "constraint-adaptation": (ConstraintAdaptation, "the optimum of the model, values corrected"),
    "two-step": (TwoStep, "the optimum of the model, parameters fitted"),
    "modifier-adaptation": (ModifierAdaptation, "the optimum of the model, gradients corrected"),
    "told-optimum": (ToldOptimum, "the optimum, which it is told"),
    "told-worst-corner": (ToldWorstCorner, "the corner farthest from the optimum, also told"),
}


class Agent(Protocol):
    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]: ...


def is_baseline(name: str) -> bool:
    return name in BASELINES or name.startswith("fixed:")


def require_agent(name: str) -> None:
    """Raise unless ``name`` is a baseline's, or a saved agent's path."""
    if is_baseline(name):
        return
    if Path(name).is_file():
        storage.read_any(name)
    elif name.lower() in storage.ALGORITHMS:
        raise ValueError(f"{name} must be trained first; name the file that `scfo-gym train` saves")
    elif Path(name).suffix == ".zip" or len(Path(name).parts) > 1:
        raise ValueError(f"there is no file {name}; `scfo-gym train` saves an agent")
    else:
        hint = did_you_mean(name.lower(), BASELINES)
        raise ValueError(
            f"there is no agent {name!r}{hint}; name one of {', '.join(BASELINES)}, or a file "
            "that `scfo-gym train` saved"
        )


def resolve(agent: str | Agent) -> str | Agent:
    """Return a saved agent's model, so that many runs load it once; any other agent as it is."""
    if not isinstance(agent, str | Path):
        return agent
    agent = str(agent)
    require_agent(agent)
    return agent if is_baseline(agent) else storage.load(agent)


def _baseline(spec: str, plant: RTOEnv, seed: int, optimum: Array | None) -> Baseline:
    name, colon, target = spec.partition(":")
    given: dict[str, Any] = {}
    if name.startswith("told-"):
        if optimum is None:
            raise ValueError(
                f"{name} is told the optimum, and that of {plant.problem.name} is not known; "
                "give the problem optimum=..., or simulator=True and survey=True"
            )
        given["optimum"] = optimum
    elif name == "random":
        given["seed"] = seed
    elif colon:
        given["target"] = numbers("the fixed target", target)
    baseline = BASELINES[name][0](plant.problem, **given)
    baseline.require_gradients(plant.codec.gradients)
    return baseline


def advises(agent: Any) -> bool:
    """Return whether a trained agent turns an operating point into a target, on any plant."""
    record = getattr(agent, "scfo", None) or {}
    return record.get("observe") == "values" and record.get("action") != "offset"


def make_agent(
    agent: str | Agent, plant: Any, seed: int, optimum: Array | None, env: Any = None
) -> Agent | None:
    """Return an agent that fits ``plant`` inside ``env``, or None for ``none``.

    Only those named ``told-…`` get the ``optimum``.
    """
    problem, agent = plant.problem, resolve(agent)
    if isinstance(agent, str):
        return None if agent == NONE else _baseline(agent, plant, seed, optimum)
    if not hasattr(agent, "predict"):
        raise TypeError(f"an agent is a name, a path, or an object with predict; got {agent!r}")
    if (statistics := getattr(agent, "_vec_normalize_env", None)) is not None:
        agent = storage.Normalized(agent, statistics)
    if (record := getattr(agent, "scfo", None)) is not None:
        storage.require_fit(record, plant, env)
        if advises(agent):  # it is shown this plant in the scales that it was trained in
            return Advisor(agent).on(plant.codec)
    if record is not None and "scales" in record and plant.observe != "own":
        same = np.allclose(record["scales"], plant.codec.scales, rtol=1e-6, atol=0)
        if not (same and np.array_equal(record["box"], plant.codec.box)):
            warnings.warn(
                f"the agent was trained on {record['name']}, whose limits or scales are not those "
                f"of {problem.name} now; its targets may be poor",
                stacklevel=2,
            )
    return agent
