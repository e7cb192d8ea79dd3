"""A formula of the inputs, as a user types it. It is read as arithmetic, never run as code."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ..text import folded
from .keys import hint

LONGEST = 400  # characters, which also limits how deep its parts nest
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, Any] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "ln": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
}
_ALLOWED = f"use numbers, pi, the inputs, + - * / ^, brackets, and {', '.join(_FUNCTIONS)}"


class _Call(NamedTuple):
    function: Callable[..., Any]
    arguments: list[_Term]


_Term = _Call | int | float  # an int is an input's place, and a float is a number


class Formula:
    """A function of the inputs ``names``. Text that is anything else raises a ``ValueError``."""

    def __init__(self, text: str, names: list[str]) -> None:
        if len(text) > LONGEST:
            raise ValueError(f"it is longer than {LONGEST} characters")
        self._names, self._used = names, False
        powers = re.sub(r"""('[^']*'|"[^"]*")|\^""", lambda found: found[1] or "**", text)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(powers, mode="eval")
        except (SyntaxError, MemoryError, RecursionError):
            raise ValueError(
                f"it cannot be read; {_ALLOWED}. Put a name that is no plain word in single quotes"
            ) from None
        self._term = self._parsed(tree.body)
        if not self._used:
            raise ValueError("it must name an input")

    def __call__(self, u: Array) -> Any:
        """Return its value at an input, or at rows of them; NaN where it has none."""
        with np.errstate(all="ignore"):
            return _value(self._term, np.asarray(u, float))

    def _parsed(self, node: ast.expr) -> _Term:
        match node:
            case ast.Name(id=name) | ast.Constant(value=str(name)):
                return self._named(name)
            case ast.Constant(value=int(x) | float(x)) if not isinstance(x, bool) and x < 1e300:
                return float(x)
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return _Call(_OPERATORS[type(op)], [*map(self._parsed, (node.left, node.right))])
            case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                return _Call(_OPERATORS[type(op)], [self._parsed(node.operand)])
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return _Call(_function(name, len(node.args)), [*map(self._parsed, node.args)])
        raise ValueError(f"{ast.unparse(node)!r} is no arithmetic; {_ALLOWED}")

    def _named(self, name: str) -> _Term:
        places = {folded(x): i for i, x in enumerate(self._names)}
        if folded(name) in places:
            self._used = True
            return places[folded(name)]
        if name == "pi":
            return np.pi
        raise ValueError(f"{name!r} is no input; {hint(name, self._names)}")


def _function(name: str, count: int) -> Any:
    if name.lower() == "log":
        raise ValueError("log has two meanings; write ln or log10")
    if (function := _FUNCTIONS.get(name.lower())) is None:
        raise ValueError(f"there is no function {name!r}; {hint(name, list(_FUNCTIONS))}")
    if count != function.nin:
        raise ValueError(f"{name} takes {('one value', 'two values')[function.nin - 1]}")
    return function


def _value(term: _Term, u: Array) -> Any:
    if isinstance(term, _Call):
        return term.function(*[_value(argument, u) for argument in term.arguments])
    return u[..., term] if isinstance(term, int) else term
