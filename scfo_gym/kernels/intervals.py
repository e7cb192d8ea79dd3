"""Evaluate a traced function over boxes, in interval arithmetic with outward rounding."""

# ruff: noqa: SIM109  (Numba compiles `in` more slowly than ==)
from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices
from .affine import CENTRE, ROUNDING, TINY, tighten
from .jit import inner, kernel
from .tape import (
    ADD,
    COS,
    COSH,
    DIV,
    EXP,
    FABS,
    INV,
    MUL,
    NEG,
    OUTPUT,
    POW,
    SIGN,
    SIN,
    SQ,
    SUB,
    TAN,
    TWICE,
    elementary,
)

# Each result moves outwards by this share of itself: arithmetic is correct to half a unit in the
# last place, and the C library's functions are assumed correct to four.
ARITHMETIC, LIBRARY = 2.0**-52, 2.0**-49


@inner
def _hits(low: float, high: float, phase: float, period: float) -> bool:
    """Return whether phase + k·period may lie in [low, high] for a whole k."""
    slack = 1e-14 * (1.0 + abs(low) + abs(high))
    return np.floor((high + slack - phase) / period) >= np.ceil((low - slack - phase) / period)


@kernel
def enclose(
    code: NDArray[np.uint32], r: Array, forms: Array, boxes: Array, ranges: Array, trouble: Indices
) -> None:
    """Fill ``ranges[box, end]`` with tables that enclose the function on each of ``boxes``.

    ``r`` holds two copies of the registers, and ``forms`` their affine forms. ``trouble`` gets the
    first instruction that may be infinite, undefined or kinked on the box, or -1; a troubled box's
    ranges mean nothing.
    """
    for box in range(len(boxes)):
        for i in range(boxes.shape[2]):
            r[0, i], r[1, i] = boxes[box, 0, i], boxes[box, 1, i]
            forms[i, CENTRE] = centre = 0.5 * (r[0, i] + r[1, i])
            forms[i, 2 + i] = max(r[1, i] - centre, centre - r[0, i]) * (1.0 + ROUNDING)
        trouble[box] = -1
        for k in range(len(code)):
            operation, to, second = code[k, 0], code[k, 1], code[k, 3]
            a, b = r[0, code[k, 2]], r[1, code[k, 2]]
            if operation == OUTPUT:
                ranges[box, 0, to, second], ranges[box, 1, to, second] = a, b
                continue
            c, d = r[0, second], r[1, second]
            spans_zero, smooth, error = a <= 0.0 <= b, True, ARITHMETIC
            if operation == MUL:
                x, y = min(a * c, a * d, b * c, b * d), max(a * c, a * d, b * c, b * d)
                error = 0.0 if a == b == 1.0 or c == d == 1.0 else error
            elif operation == ADD:
                x, y = a + c, b + d
            elif operation == SUB:
                x, y = a - d, b - c
            elif operation == DIV:
                smooth = not c <= 0.0 <= d
                x, y = min(a / c, a / d, b / c, b / d), max(a / c, a / d, b / c, b / d)
            elif operation == NEG:
                x, y, error = -b, -a, 0.0
            elif operation == TWICE:
                x, y, error = a + a, b + b, 0.0
            elif operation == SQ:
                x, y = 0.0 if spans_zero else min(a * a, b * b), max(a * a, b * b)
            elif operation == INV:
                x, y, smooth = 1.0 / b, 1.0 / a, not spans_zero
            elif operation == POW:  # monotone in each argument where the base is not negative
                smooth, error = a > 0.0 or (a == 0.0 and c >= 0.0), LIBRARY
                x, y = min(a**c, a**d, b**c, b**d), max(a**c, a**d, b**c, b**d)
            else:  # monotone between the turning points and poles below; NaN outside its domain
                c, d, error = elementary(operation, a), elementary(operation, b), LIBRARY
                x, y, smooth = min(c, d), max(c, d), c == c and d == d
                if operation == SIN or operation == COS:
                    peak = 0.5 * math.pi if operation == SIN else 0.0
                    y = 1.0 if _hits(a, b, peak, 2.0 * math.pi) else y
                    x = -1.0 if _hits(a, b, peak + math.pi, 2.0 * math.pi) else x
                elif operation == TAN:
                    smooth = not _hits(a, b, 0.5 * math.pi, math.pi)
                elif operation == COSH:
                    x = 1.0 if spans_zero else x
                elif operation == FABS or operation == SIGN:
                    smooth = not spans_zero
            if not (smooth and abs(x) + abs(y) < np.inf):
                trouble[box] = k
                break
            if abs(x) < TINY or abs(y) < TINY:  # underflow; keep a zero only where it is exact
                below, above = x < 0.0, y > 0.0
                if operation == MUL or operation == DIV:
                    below = (a < 0.0 and d > 0.0) or (b > 0.0 and c < 0.0)
                    above = (b > 0.0 and d > 0.0) or (a < 0.0 and c < 0.0)
                elif operation == SQ or operation == POW or operation == EXP:
                    above = a != 0.0 or b != 0.0
                x = x if abs(x) >= TINY else -TINY if below else 0.0
                y = y if abs(y) >= TINY else TINY if above else 0.0
            result = x - error * abs(x), y + error * abs(y)
            operand = r[0, second], r[1, second]
            r[0, to], r[1, to] = tighten(forms, code[k], (a, b), operand, result)
