"""The shield inside other tuners: Xopt, optimas, libEnsemble, Optuna and SciPy.

Each plug-in is a route to :class:`~scfo_gym.Optimizer`, and loads its tool when it is first named.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .generator import Generator
    from .method import minimize
    from .sampler import Sampler

__all__ = ["Generator", "Sampler", "minimize"]
_MODULES = {"Generator": "generator", "Sampler": "sampler", "minimize": "method"}
_EXTRAS = {"gest_api": "gest", "pydantic": "gest", "optuna": "optuna"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
    except ModuleNotFoundError as error:
        package = str(error.name).partition(".")[0]
        if package not in _EXTRAS:
            raise
        raise ModuleNotFoundError(
            f"plugins.{name} needs {package}; pip install 'scfo-gym[{_EXTRAS[package]}]'",
            name=package,
        ) from None
