"""Agents for scfo-gym: baselines, training with Stable-Baselines3, and scored runs.

Only training and trained agents need Stable-Baselines3, which is imported on first use.
"""

import importlib
from typing import Any

from .adaptation import ConstraintAdaptation, ModelOptimum, ModifierAdaptation, TwoStep
from .advisor import Advisor
from .baselines import (
    Baseline,
    FixedTarget,
    GradientStep,
    RandomStep,
    ToldOptimum,
    ToldWorstCorner,
)
from .loading import load_problem
from .runs import Run, run, summarise
from .storage import load, require_rl, save
from .training import Interrupted, train

_NEED_RL = {"SCFOVecEnv": "vec_env", "ShieldLogger": "callback"}
_NEED_RL |= {"AppliedActionBuffer": "buffers"}

__all__ = [
    "Advisor",
    "Baseline",
    "ConstraintAdaptation",
    "FixedTarget",
    "GradientStep",
    "Interrupted",
    "ModelOptimum",
    "ModifierAdaptation",
    "RandomStep",
    "Run",
    "ToldOptimum",
    "ToldWorstCorner",
    "TwoStep",
    "load",
    "load_problem",
    "run",
    "save",
    "summarise",
    "train",
]


def __getattr__(name: str) -> Any:
    if name not in _NEED_RL:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_rl()
    return getattr(importlib.import_module(f".{_NEED_RL[name]}", __name__), name)
