"""Keep the import paths and the pickles of earlier releases alive. Nothing else knows of them.

An earlier path is another name for today's module. The files beside this one upgrade pickles.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from . import environments, optimizers

__all__ = ["environments", "keep_alive", "optimizers"]

_CAMPAIGNS = {
    "describing": "derivatives keys plant plant_file quantities",
    "reading": "cells chronology clocks experiments labels layout remarks survey tables units "
    "workbook",
    "advising": "advice notes replay start steps verdicts",
    "drafting": "draft templates",
    "report": "charts",
}
_GONE = "ask_tell engines functions known laboratory learned record room values"
MOVED = {
    "alarms": "shields.core.contradictions",
    "campaigns.hindrances": "campaigns.advising.held_back",
    "analysis": "shields.gradient.analysis",
    "bounds": "problems.bounds",
    "engines": "envs.batch_stepping",
    "env": "envs.env",
    "links": "envs.connections",
    "measurement": "problems.measurement",
    "optimum": "problems.optimum",
    "problem": "problems.problem",
    "projection": "shields.gradient.projection",
    "regions": "problems.local_bounds",
    "registration": "envs.registration",
    "rendering": "envs.rendering",
    "sensor": "envs.sensor",
    "sheets": "campaigns",
    "shield": "shields.gradient.shield",
    "spaces": "envs.codec",
    "starts": "envs.starts",
    "traced": "problems.taped_plant",
    "values": "released.remains",
    "values.actuator": "problems.actuator",
    "values.noise": "problems.noise",
    "values.optimizer": "shields.optimizer",
    "vector": "envs.vector",
    "wrapper": "envs.wrapper",
    "shields.contradictions": "shields.core.contradictions",
    "shields.decision": "shields.gradient.decision",
    "shields.paper": "shields.gradient",
    "shields.rehearsed": "released.remains",
    "shields.rehearsed.shield": "shields.simulated",
    "shields.suggestion": "shields.core.suggestion",
    **{f"shields.{name}": "released.remains" for name in _GONE.split()},
    **{
        f"campaigns.{name}": f"campaigns.{folder}.{name}"
        for folder, names in _CAMPAIGNS.items()
        for name in names.split()
    },
}
# Names that have left a released module since, and where they are now.
LEFT = {
    "sheets.plant": {"read_plant": "campaigns.describing.plant_file"},
    "starts": {"draw": "released.environments"},
}


def _today(name: str) -> str | None:
    """Return where a released module is now, or None if it never moved."""
    package, _, path = name.partition(".")
    folder, _, last = path.rpartition(".")
    if package != "scfo_gym" or not path:
        return None
    if path in MOVED:
        return f"{package}.{MOVED[path]}"
    moved = _today(f"{package}.{folder}")
    if moved is None or moved.endswith(".remains"):
        return moved
    return _today(f"{moved}.{last}") or f"{moved}.{last}"


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return None if _today(name) is None else ModuleSpec(name, self)

    def exec_module(self, module: ModuleType) -> None:
        # An import returns whatever stands in sys.modules once this has run.
        today = sys.modules[module.__name__] = importlib.import_module(str(_today(module.__name__)))
        for name, home in LEFT.get(module.__name__.partition(".")[2], {}).items():
            vars(today).setdefault(name, getattr(importlib.import_module(f"scfo_gym.{home}"), name))


def _attribute(name: str) -> ModuleType:
    if name not in MOVED:
        raise AttributeError(f"module 'scfo_gym' has no attribute {name!r}")
    return importlib.import_module(f"scfo_gym.{name}")


def keep_alive() -> Callable[[str], ModuleType]:
    """Make the earlier paths importable, and return the package's ``__getattr__`` for them."""
    sys.meta_path.insert(0, _Aliases())
    return _attribute
