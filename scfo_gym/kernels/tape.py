"""Evaluate a traced function. One interpreter serves all plants, so none needs compiling."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from .jit import inner, kernel

OPERATIONS = (  # noqa: SIM905
    "mul add sub div neg sq twice inv output exp log sqrt pow sin cos tan asin acos atan "
    "sinh cosh tanh fabs sign log1p expm1 asinh acosh atanh"
).split()
MUL, ADD, SUB, DIV, NEG, SQ, TWICE, INV, OUTPUT, EXP, LOG, SQRT, POW = range(13)
SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, FABS, SIGN = range(13, 24)
LOG1P, EXPM1, ASINH, ACOSH, ATANH = range(24, 29)


class Tape(NamedTuple):
    """Straight-line code. Registers hold the inputs, parameters and constants, then results."""

    code: NDArray[np.uint32]  # rows of (operation, destination, first operand, second operand)
    registers: Array  # their first values; an evaluation works in a copy of its own


@kernel
def run(code: NDArray[np.uint32], r: Array, u: Array, parameters: Array, table: Array) -> bool:
    """Fill ``table`` at ``u``, working in the registers ``r``; return whether all is finite."""
    for i in range(len(u)):
        r[i] = u[i]
    for i in range(len(parameters)):
        r[len(u) + i] = parameters[i]
    finite = True
    for k in range(len(code)):
        operation, a = code[k, 0], r[code[k, 2]]
        if operation == MUL:
            a *= r[code[k, 3]]
        elif operation == ADD:
            a += r[code[k, 3]]
        elif operation == SUB:
            a -= r[code[k, 3]]
        elif operation == DIV:
            a /= r[code[k, 3]]
        elif operation == NEG:
            a = -a
        elif operation == SQ:
            a *= a
        elif operation == TWICE:
            a += a
        elif operation == INV:
            a = 1.0 / a
        elif operation == OUTPUT:
            table[code[k, 1], code[k, 3]] = a
            finite &= abs(a) < np.inf
            continue
        elif operation == POW:
            a **= r[code[k, 3]]
        else:
            a = elementary(operation, a)
        r[code[k, 1]] = a
    return finite


@kernel
def run_many(
    code: NDArray[np.uint32],
    r: Array,
    inputs: Array,
    parameters: Array,
    table: Array,
    values: Array,
) -> None:
    """Fill ``values[k, i]`` at ``inputs[i]``, with ``parameters[k, i]``."""
    for k in range(len(values)):
        for i in range(len(inputs)):
            run(code, r, inputs[i], parameters[k, i], table)
            for f in range(len(table)):
                values[k, i, f] = table[f, 0]


@inner
def elementary(operation: int, a: float) -> float:
    """Apply one of the functions of one argument."""
    if operation == EXP:
        return math.exp(a)
    if operation == LOG:
        return math.log(a)
    if operation == SQRT:
        return math.sqrt(a)
    if operation == SIN:
        return math.sin(a)
    if operation == COS:
        return math.cos(a)
    if operation == TAN:
        return math.tan(a)
    if operation == ASIN:
        return math.asin(a)
    if operation == ACOS:
        return math.acos(a)
    if operation == ATAN:
        return math.atan(a)
    if operation == SINH:
        return math.sinh(a)
    if operation == COSH:
        return math.cosh(a)
    if operation == TANH:
        return math.tanh(a)
    if operation == LOG1P:
        return math.log1p(a)
    if operation == EXPM1:
        return math.expm1(a)
    if operation == ASINH:
        return math.asinh(a)
    if operation == ACOSH:
        return math.acosh(a)
    if operation == ATANH:
        return math.atanh(a)
    if operation == FABS:
        return abs(a)
    return 1.0 if a > 0.0 else -1.0 if a < 0.0 else a
