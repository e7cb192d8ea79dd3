"""The options that ``from_function`` and ``from_simulator`` pass on to ``Problem``."""

from __future__ import annotations

from collections.abc import Callable, Collection
from inspect import signature
from typing import Any

from ..arrays import checked_names
from ..problems.problem import Problem, function_names
from ..problems.space import InputSpace

_POSITIONAL = {"measure", "fn", "lower", "upper", "start", "bounds", "options"}


def require_known(
    options: dict[str, Any], caller: Callable[..., Any], withheld: Collection[str] = ()
) -> None:
    """Raise for an option that neither ``caller`` nor ``Problem`` takes, or that is withheld."""
    known = {*signature(Problem).parameters, *signature(caller).parameters}
    known -= {*_POSITIONAL, *withheld}
    for option in sorted(set(options) - known):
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


def default_name(fn: Callable[..., Any]) -> str:
    return getattr(fn, "__name__", "plant").replace("<lambda>", "plant")
