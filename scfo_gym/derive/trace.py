"""Trace a NumPy function through CasADi into a tape of its values and exact derivatives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from ..kernels.tape import OPERATIONS, OUTPUT, Tape
from ..problems.results import no_objective, unpacked
from ..problems.taped_plant import Traced
from .symbols import Recording, Symbol, Untraceable, guards, node, recording

MAX_TAPE = 1_000_000  # operations, with the derivatives

_OPCODES = {getattr(casadi, f"OP_{name.upper()}"): k for k, name in enumerate(OPERATIONS)}
_OPCODES[casadi.OP_CONSTPOW] = _OPCODES[casadi.OP_POW]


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
    values = casadi.vertcat(*map(node, residual(symbols)))
    jacobian = casadi.jacobian(values, unknown)
    inverse = casadi.inv_minor(jacobian)
    x = casadi.vertcat(*map(node, guess))
    for _ in range(iterations - 1):
        x = casadi.substitute(unknown - inverse @ values, unknown, x)
    held = casadi.SX.sym("held", *inverse.shape)
    recording.get().frozen.extend([(unknown, x), (held, inverse)])
    return _array(unknown - held @ values)


def integrate(rates: Callable[[Any], Any], state: Any, duration: Any, steps: int) -> Any:
    """Integrate x' = rates(x) inside a traced function, by classical Runge-Kutta steps."""
    x, symbols = _symbols("x", len(state))
    slope, h = casadi.vertcat(*map(node, rates(symbols))), node(duration) / steps
    stages = [slope]
    for share in (0.5, 0.5, 1.0):
        stages.append(casadi.substitute(slope, x, x + share * h * stages[-1]))
    step = x + h / 6 * (stages[0] + 2 * (stages[1] + stages[2]) + stages[3])
    now = casadi.vertcat(*map(node, state))
    for _ in range(steps):
        now = casadi.substitute(step, x, now)
    return _array(now)


def split(result: Any) -> list[Any]:
    """Return a function's result as a flat list of numbers or symbols, objective first."""

    def flat(item: Any) -> list[Any]:
        if isinstance(item, casadi.DM):
            item = item.full()
        if hasattr(item, "__array__") and not isinstance(item, np.generic | casadi.SX | casadi.MX):
            item = np.asarray(item).tolist()
        if isinstance(item, casadi.SX | casadi.MX):
            raise ValueError(
                f"fn returned the CasADi expression {item}, but must return numbers; wrap the "
                "expression in a casadi.Function, and call that with u"
            )
        if isinstance(item, dict | set):
            raise ValueError(
                f"fn returned a {type(item).__name__}, but must return (objective, constraints) "
                "with the constraints as a list; give their names as constraint_names="
            )
        if isinstance(item, tuple | list):
            return [leaf for part in item for leaf in flat(part)]
        return [item]

    objective, constraints = unpacked(result)
    if len(first := flat(objective)) != 1:
        raise no_objective(result)
    return first + ([] if constraints is None else flat(constraints))


class Graph:
    """The expressions of ``function(u, parameters) -> [objective, *constraints]``."""

    def __init__(self, function: Callable[[Any, Any], list[Any]], n: int, parameters: int) -> None:
        self._u, inputs = _symbols("u", n)
        self._p, values = _symbols("p", parameters)
        token = recording.set(notes := Recording())
        try:
            results = function(inputs, values)
            self._values = casadi.vertcat(*map(node, results))
        finally:
            recording.reset(token)
        if notes.refusals:
            raise notes.refusals[0]
        self._guards = casadi.vertcat(casadi.SX(0, 1), *guards(results))
        self._constants = casadi.vertcat(casadi.SX(0, 1), *notes.constants.values())
        self._numbers, self._frozen = list(notes.constants), notes.frozen
        self.functions, self.implicit = len(results), bool(self._frozen)

    def plant(self, parameters: Any = (), gradients: bool = True) -> Traced:
        """Return the function as a plant's ``measure``, with these nominal parameters."""
        n = int(self._u.numel())
        table = self._table(self._values, int(gradients))
        table = casadi.substitute(table, self._constants, casadi.SX(casadi.DM(self._numbers)))
        tape = _record(casadi.vertcat(self._u, self._p), [casadi.cse(table)], [])
        return Traced(tape, n, (self.functions, 1 + n * gradients), parameters)

    def proof_tape(self, order: int) -> Tape:
        """Return code for intervals: no constant is folded, and no doubtful operation dropped."""
        # A change of units puts a factor on each input and output, and CasADi simplifies otherwise
        # without one. A factor of 1 that it cannot see gives the same intervals in all units.
        one = casadi.SX.sym("one")
        values, doubts = casadi.substitute([self._values, self._guards], [self._u], [one * self._u])
        outputs = casadi.cse([self._table(one * values, order), doubts])
        arguments = casadi.vertcat(self._u, self._p, self._constants, one)
        return _record(arguments, outputs, [*self._numbers, 1.0])

    def _table(self, values: Any, order: int) -> Any:
        """Return a row a function: value, then gradient, then Hessian, up to ``order``."""
        table, n = values, self._u.numel()
        if order >= 1:
            _affordable(casadi.n_nodes(table) * min(n, self.functions))
            table = casadi.horzcat(table, casadi.jacobian(table, self._u))
        if order >= 2:
            rows, size = [], 0
            for f in range(self.functions):
                _affordable(size + casadi.n_nodes(values[f]) * n)
                rows.append(casadi.vec(casadi.hessian(values[f], self._u)[0]).T)
                size += casadi.n_nodes(rows[-1])
            table = casadi.horzcat(table, casadi.vertcat(*rows))
        for symbol, value in reversed(self._frozen):
            table = casadi.substitute(table, symbol, casadi.densify(value))
        return table


def _affordable(operations: int) -> None:
    if operations > MAX_TAPE:
        raise Untraceable(f"its derivatives take more than {MAX_TAPE:,} operations")


def _record(arguments: Any, outputs: list[Any], constants: list[float]) -> Tape:
    """Translate CasADi's instructions. The last ``arguments`` stand for ``constants``.

    Only the first output is written, and of it no entry that is always zero.
    """
    function = casadi.Function("plant", [arguments], outputs)
    _affordable(count := function.n_instructions())
    rows, columns = function.sparsity_out(0).get_triplet()
    registers = [0.0] * (arguments.numel() - len(constants)) + constants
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
            if writes[0] == 0:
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
