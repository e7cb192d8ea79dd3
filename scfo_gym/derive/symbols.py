"""The scalars that stand in for numbers while a function is traced."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NoReturn

import casadi
import numpy as np

MAX_OPERATIONS = 100_000


class Untraceable(Exception):
    """The function did something that a tape cannot record."""


@dataclass
class Recording:
    """What one trace gathers besides its expressions."""

    constants: dict[float, Any] = field(default_factory=dict)
    frozen: list[tuple[Any, Any]] = field(default_factory=list)  # symbols not to differentiate
    refusals: list[Untraceable] = field(default_factory=list)  # the function may catch them
    operations: int = 0


recording: ContextVar[Recording] = ContextVar("recording")


def node(value: Any) -> Any:
    """Return CasADi's form of a symbol or a number.

    A number becomes a symbol too, since CasADi would fold constants without outward rounding.
    """
    if isinstance(value, Symbol):
        return value.node
    number, constants = float(value), recording.get().constants
    if number in (0.0, 1.0, -1.0):
        return casadi.SX(number)
    if number not in constants:
        # CasADi can take two symbols of one name for the same when it merges common parts.
        constants[number] = casadi.SX.sym(f"c{len(constants)}")
    return constants[number]


def guards(values: Iterable[Any]) -> list[Any]:
    """Return the operations behind ``values`` that are undefined for some arguments.

    A proof must cover them even where CasADi simplifies them away, as in x/x or sqrt(x)**2.
    """
    found: list[Any] = []
    seen = set()
    pending = [value.doubts for value in values if isinstance(value, Symbol)]
    while pending:
        if id(item := pending.pop()) not in seen:
            seen.add(id(item))
            if isinstance(item, tuple):
                pending += item
            else:
                found.append(item)
    return found


def _current() -> Recording:
    if (now := recording.get(None)) is None:
        raise TypeError(
            "fn has kept a value from the call in which it was traced. Its result must depend on "
            "its arguments alone; to keep a solver's last answer, keep float() of it"
        )
    return now


def _refuse(reason: str) -> NoReturn:
    _current().refusals.append(refusal := Untraceable(reason))
    raise refusal


def _refusal(reason: str) -> Any:
    return lambda *_: _refuse(reason)


def _apply(operation: Callable[..., Any], *operands: Any, partial: bool = False) -> Symbol:
    now = _current()
    now.operations += 1
    if now.operations > MAX_OPERATIONS:
        _refuse(f"it takes more than {MAX_OPERATIONS:,} operations")
    nodes = [node(operand) for operand in operands]
    result = operation(*nodes)
    doubts = [x.doubts for x in operands if isinstance(x, Symbol) and x.doubts]
    if partial:
        doubts.append((result,))
    elif operation is operator.truediv and isinstance(operands[1], Symbol):
        doubts.append((1 / nodes[1],))
    return Symbol(result, doubts[0] if len(doubts) == 1 else tuple(doubts))


def _unary(operation: Callable[[Any], Any], partial: bool = False) -> Any:
    return lambda self: _apply(operation, self, partial=partial)


def _binary(operation: Callable[[Any, Any], Any], swap: bool = False, raw: bool = False) -> Any:
    def method(self: Symbol, other: Any) -> Any:
        if not isinstance(other, Symbol | Real):
            return NotImplemented  # an array takes over, entry by entry
        operands = (other, self) if swap else (self, other)
        return operation(*operands) if raw else _apply(operation, *operands)

    return method


def _power(base: Any, exponent: Any) -> Any:
    """Whole powers are products, which hold for a negative base too."""
    if isinstance(exponent, Symbol) or not float(2 * exponent).is_integer():
        return _apply(operator.pow, base, exponent, partial=True)
    if exponent < 0:
        return 1.0 / _power(base, -float(exponent))
    if exponent == 0.5:
        return base.sqrt()
    if exponent % 1:
        return _apply(operator.pow, base, exponent, partial=True)
    if exponent < 2:
        return base if exponent else _apply(lambda _: casadi.SX(1.0), base)
    half = _power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


class Symbol:
    """A scalar that records what is done to it. NumPy calls these methods on object arrays.

    CasADi's own scalars would turn into NaN, silently, in ``math.exp``.
    """

    __slots__ = ("doubts", "node")
    dtype = np.dtype(object)

    def __init__(self, node: Any, doubts: tuple[Any, ...] = ()) -> None:
        self.node, self.doubts = node, doubts

    __add__ = __radd__ = _binary(operator.add)
    __mul__ = __rmul__ = _binary(operator.mul)
    __sub__, __rsub__ = _binary(operator.sub), _binary(operator.sub, swap=True)
    __truediv__, __rtruediv__ = _binary(operator.truediv), _binary(operator.truediv, swap=True)
    __pow__, __rpow__ = _binary(_power, raw=True), _binary(_power, swap=True, raw=True)
    __neg__, __abs__ = _unary(operator.neg), _unary(casadi.fabs)
    exp, expm1, fabs = map(_unary, (casadi.exp, casadi.expm1, casadi.fabs))
    sin, cos, arctan = map(_unary, (casadi.sin, casadi.cos, casadi.atan))
    sinh, cosh, tanh, arcsinh = map(_unary, (casadi.sinh, casadi.cosh, casadi.tanh, casadi.asinh))
    log, log1p, sqrt, tan, arcsin, arccos, arccosh, arctanh = (
        _unary(getattr(casadi, name), partial=True)
        for name in ("log", "log1p", "sqrt", "tan", "asin", "acos", "acosh", "atanh")
    )
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __bool__ = _refusal(
        "it branches on an input (if, min, max, np.where, np.clip)"
    )
    __float__ = __int__ = _refusal(
        "it needs an input as a plain number (math.*, a SciPy solver, or an array of floats)"
    )

    def copy(self, *_: Any, **__: Any) -> Symbol:
        return self

    __pos__ = __deepcopy__ = conjugate = item = copy

    def sum(self, axis: None = None, dtype: None = None, out: None = None) -> Symbol:
        if not (axis is dtype is out is None):
            _refuse("it sums one number with options")
        return self

    def log10(self) -> Symbol:
        return self.log() / np.log(10)

    def log2(self) -> Symbol:
        return self.log() / np.log(2)

    def exp2(self) -> Symbol:
        return 2.0**self

    def cbrt(self) -> Symbol:
        return self / (self * self) ** (1 / 3)

    def hypot(self, other: Any) -> Symbol:
        return (self * self + other * other).sqrt()

    def radians(self) -> Symbol:
        return self * (np.pi / 180)

    def degrees(self) -> Symbol:
        return self * (180 / np.pi)

    deg2rad, rad2deg = radians, degrees
