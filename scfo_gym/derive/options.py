"""The options that ``from_function`` and ``from_simulator`` pass on to ``Problem``."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection
from inspect import signature
from typing import Any

import numpy as np

from ..arrays import Array, checked_names
from ..problems.family import Model, negated
from ..problems.problem import Problem, function_names
from ..problems.space import InputSpace

_POSITIONAL = {"measure", "fn", "lower", "upper", "start", "bounds", "options"}


def require_known(
    options: dict[str, Any], caller: Callable[..., Any], withheld: Collection[str] = ()
) -> None:
    """Raise for an option that neither ``caller`` nor ``Problem`` takes, or that is withheld."""
    known = {*signature(Problem).parameters, *signature(caller).parameters}
    known -= {*_POSITIONAL, *withheld}
    if wrong := sorted(set(options) - known):
        option = wrong[0]
        listed = ", ".join(sorted(known))
        raise TypeError(f"there is no option {option!r}; the options are {listed}")


def checked_space(lower: Any, upper: Any, options: dict[str, Any]) -> InputSpace:
    """Return the inputs' space, with all their options checked before a dear function is called."""
    space = InputSpace(lower, upper, **{x: options.get(x) for x in ("log", "max_step", "linear")})
    for option in ("names", "units"):
        checked_names(option, options.get(option), [""] * len(space.free))
    return space


def names_of(options: dict[str, Any], constraints: int, maximize: bool) -> tuple[str, ...]:
    """Return the functions' names, as the problem will have them."""
    given = options.get("objective_name"), options.get("constraint_names")
    return function_names(*given, constraints, maximize)


def turn_model(options: dict[str, Any], start: Array, objective: float) -> None:
    """Make the model of a plant that gives a profit a model of the ``objective``, its negative.

    Released programs had to turn it themselves. Their model is told by its value at the start.
    """
    if (model := options.get("model")) is None:
        return
    options["model"] = turned = negated(model)
    if isinstance(turned, Model):
        result = turned.function(start.copy(), np.array(turned.parameters, float))
    else:
        result = turned(start.copy())
    if abs(result[0] + objective) < 0.5 * abs(objective):
        options["model"] = model
        warnings.warn(
            "at the start the model gives about the negative of the plant's profit, so it is taken "
            "as minimised; let it return the profit, as the plant does",
            UserWarning,
            stacklevel=4,
        )


def default_name(fn: Callable[..., Any]) -> str:
    return getattr(fn, "__name__", "plant").replace("<lambda>", "plant")
