"""Trace a NumPy function through CasADi into a tape of its values and exact derivatives."""

from __future__ import annotations

import operator
from collections.abc import Callable
from contextvars import ContextVar
from numbers import Real
from typing import Any

import casadi
import numpy as np

from ..kernels.tape import OPERATIONS, OUTPUT, Tape
from ..traced import Traced

MAX_OPERATIONS = 200_000

_OPCODES = {getattr(casadi, f"OP_{name.upper()}"): k for k, name in enumerate(OPERATIONS)}
_OPCODES[casadi.OP_CONSTPOW] = _OPCODES[casadi.OP_POW]
_frozen: ContextVar[list[tuple[Any, Any]]] = ContextVar("frozen")


class Untraceable(Exception):
    """The function did something that a tape cannot record."""


def _binary(operation: Callable[[Any, Any], Any], swap: bool = False) -> Any:
    def method(self: Symbol, other: Any) -> Any:
        if not isinstance(other, Symbol | Real):
            return NotImplemented  # an array takes over, entry by entry
        operand = other.node if isinstance(other, Symbol) else float(other)
        return Symbol(operation(operand, self.node) if swap else operation(self.node, operand))

    return method


def _unary(operation: Callable[[Any], Any]) -> Any:
    return lambda self: Symbol(operation(self.node))


def _refusal(reason: str) -> Any:
    def method(self: Symbol, *_: Any) -> Any:
        raise Untraceable(reason)

    return method


class Symbol:
    """A scalar that records what is done to it. NumPy calls these methods on object arrays.

    CasADi's own scalars would turn into NaN, silently, in ``math.exp``.
    """

    __slots__ = ("node",)

    def __init__(self, node: Any) -> None:
        self.node = node

    __add__ = __radd__ = _binary(operator.add)
    __mul__ = __rmul__ = _binary(operator.mul)
    __sub__, __rsub__ = _binary(operator.sub), _binary(operator.sub, swap=True)
    __truediv__, __rtruediv__ = _binary(operator.truediv), _binary(operator.truediv, swap=True)
    __pow__, __rpow__ = _binary(operator.pow), _binary(operator.pow, swap=True)
    __neg__, __abs__ = _unary(operator.neg), _unary(casadi.fabs)
    __pos__ = conjugate = _unary(lambda x: x)
    exp, log, sqrt, fabs = map(_unary, (casadi.exp, casadi.log, casadi.sqrt, casadi.fabs))
    sin, cos, tan = map(_unary, (casadi.sin, casadi.cos, casadi.tan))
    arcsin, arccos, arctan = map(_unary, (casadi.asin, casadi.acos, casadi.atan))
    sinh, cosh, tanh = map(_unary, (casadi.sinh, casadi.cosh, casadi.tanh))
    log10 = _unary(lambda x: casadi.log(x) / float(np.log(10)))
    log2 = _unary(lambda x: casadi.log(x) / float(np.log(2)))
    log1p = _unary(lambda x: casadi.log(1 + x))
    expm1 = _unary(lambda x: casadi.exp(x) - 1)
    exp2 = _unary(lambda x: 2.0**x)
    radians = deg2rad = _unary(lambda x: x * (np.pi / 180))
    hypot = _binary(lambda x, y: casadi.sqrt(x * x + y * y))
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __bool__ = _refusal(
        "it branches on an input"
    )
    __float__ = __int__ = _refusal(
        "it needs an input as a plain number (math.*, a SciPy solver, or a float array)"
    )


def _node(value: Any) -> Any:
    return value.node if isinstance(value, Symbol) else casadi.SX(float(value))


def _symbols(name: str, count: int) -> tuple[Any, Any]:
    vector = casadi.SX.sym(name, count)
    return vector, _array(vector)


def _array(vector: Any) -> Any:
    return np.array([Symbol(vector[i]) for i in range(vector.numel())], dtype=object)


def newton(residual: Callable[[Any], Any], guess: Any, iterations: int) -> Any:
    """Solve ``residual(x) = 0`` for a vector x inside a traced function, by a fixed count of steps.

    Only the last step is differentiated. At a root that gives the exact first derivative (it is
    the implicit function theorem), but not the second, so bounds on such a plant are estimated.
    """
    unknown, symbols = _symbols("x", len(guess))
    values = casadi.vertcat(*map(_node, residual(symbols)))
    jacobian = casadi.jacobian(values, unknown)
    inverse = casadi.inv_minor(jacobian)
    x = casadi.vertcat(*map(_node, guess))
    for _ in range(iterations - 1):
        x = casadi.substitute(unknown - inverse @ values, unknown, x)
    held = casadi.SX.sym("held", *inverse.shape)
    _frozen.get().extend([(unknown, x), (held, inverse)])
    return _array(unknown - held @ values)


def integrate(rates: Callable[[Any], Any], state: Any, duration: Any, steps: int) -> Any:
    """Integrate x' = rates(x) inside a traced function, by ``steps`` classical Runge-Kutta steps."""
    x, symbols = _symbols("x", len(state))
    slope, h = casadi.vertcat(*map(_node, rates(symbols))), _node(duration) / steps
    stages = [slope]
    for share in (0.5, 0.5, 1.0):
        stages.append(casadi.substitute(slope, x, x + share * h * stages[-1]))
    step = x + h / 6 * (stages[0] + 2 * (stages[1] + stages[2]) + stages[3])
    now = casadi.vertcat(*map(_node, state))
    for _ in range(steps):
        now = casadi.substitute(step, x, now)
    return _array(now)


def split(result: Any) -> list[Any]:
    """Return what a plant function returned as a flat list, objective first."""
    if not isinstance(result, tuple | list) and np.size(result) == 1:
        result = (result, ())
    if not isinstance(result, tuple | list) or len(result) != 2 or np.size(result[0]) != 1:
        raise ValueError(
            "fn must return (objective, constraints): one number, then a list of the constraints, "
            f"which may be empty; got {result!r}"
        )

    def flat(item: Any) -> list[Any]:
        if isinstance(item, np.ndarray):
            item = item.tolist()
        if isinstance(item, tuple | list):
            return [leaf for part in item for leaf in flat(part)]
        return [item]

    return flat([result[0], () if result[1] is None else result[1]])


class Graph:
    """The expressions of ``function(u, parameters) -> [objective, *constraints]``."""

    def __init__(self, function: Callable[[Any, Any], list[Any]], n: int, parameters: int) -> None:
        self._u, inputs = _symbols("u", n)
        self._p, values = _symbols("p", parameters)
        self._frozen: list[tuple[Any, Any]] = []
        token = _frozen.set(self._frozen)
        try:
            self._values = casadi.vertcat(*map(_node, function(inputs, values)))
        finally:
            _frozen.reset(token)
        if casadi.n_nodes(self._values) > MAX_OPERATIONS:
            raise Untraceable(f"it takes more than {MAX_OPERATIONS:,} operations")
        self.functions = int(self._values.numel())
        self.implicit = bool(self._frozen)

    def plant(self, parameters: Any = (), gradients: bool = True) -> Traced:
        """Return the function as a plant's ``measure``, with these nominal parameters."""
        n = int(self._u.numel())
        return Traced(self.tape(int(gradients)), n, (self.functions, 1 + n * gradients), parameters)

    def tape(self, order: int) -> Tape:
        """Return code for a row a function: value, then gradient, then Hessian, up to ``order``."""
        table = self._values
        if order >= 1:
            jacobian = casadi.jacobian(table, self._u)
            table = casadi.horzcat(table, jacobian)
        if order >= 2:
            rows = [casadi.hessian(self._values[f], self._u)[0] for f in range(self.functions)]
            table = casadi.horzcat(table, casadi.vertcat(*(casadi.vec(row).T for row in rows)))
        for symbol, value in reversed(self._frozen):
            table = casadi.substitute(table, symbol, casadi.densify(value))
        arguments = casadi.vertcat(self._u, self._p)
        return _record(casadi.Function("plant", [arguments], [casadi.cse(table)]))


def _record(function: Any) -> Tape:
    """Translate CasADi's instructions. Entries that are always zero are never written."""
    count = function.n_instructions()
    if count > 5 * MAX_OPERATIONS:
        raise Untraceable(f"its derivatives take more than {5 * MAX_OPERATIONS:,} operations")
    rows, columns = function.sparsity_out(0).get_triplet()
    registers = [0.0] * function.nnz_in(0)
    results: dict[int, int] = {}  # the register that takes results, for each of CasADi's slots
    now: dict[int, int] = {}  # the register that holds each slot's present value
    code = []
    for k in range(count):
        operation = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if operation == casadi.OP_INPUT:
            now[writes[0]] = reads[1]
        elif operation == casadi.OP_CONST:
            now[writes[0]] = len(registers)
            registers.append(function.instruction_constant(k))
        elif operation == casadi.OP_OUTPUT:
            code.append((OUTPUT, rows[writes[1]], now[reads[0]], columns[writes[1]]))
        elif operation in _OPCODES:
            if writes[0] not in results:
                results[writes[0]] = len(registers)
                registers.append(0.0)
            code.append((_OPCODES[operation], results[writes[0]], now[reads[0]], now[reads[-1]]))
            now[writes[0]] = results[writes[0]]
        else:
            raise Untraceable("it uses an operation that has no interval form here")
    return Tape(np.array(code, np.uint32).reshape(-1, 4), np.array(registers))
