"""Tighten intervals by affine arithmetic, which remembers that two results share their inputs.

Each register has a form z₀ + Σ zᵢεᵢ ± e, where εᵢ in [−1, 1] places argument i within the box.
Plain intervals overestimate in proportion to the box, compounding in a loop; forms, to its square.
"""

# ruff: noqa: SIM109  (Numba compiles `in` more slowly than ==)
from __future__ import annotations

import math

from ..arrays import Array
from .jit import inner
from .tape import ADD, COS, DIV, EXP, INV, LOG, MUL, NEG, POW, SIN, SQ, SQRT, SUB, TANH, TWICE

CENTRE, ERROR = 0, 1  # the columns of a form; its coefficients follow
ROUNDING = 2.0**-44  # of all the terms of one step, each of a few operations, and of their sum
TINY = 2.0**-1000  # a smaller result may have underflowed

Interval = tuple[float, float]


@inner
def _linearise(
    operation: int, x: Interval, y: Interval, z: Interval
) -> tuple[float, float, float, float, float]:
    """Return (f, α, β, low, high), with z − f − α(x − m) − β(y − n) in [low, high].

    m and n are the midpoints of the operands' intervals, and ``z`` encloses the result.
    """
    (a, b), m, n = x, 0.5 * (x[0] + x[1]), 0.5 * (y[0] + y[1])
    r, s, size = max(b - m, m - a), max(y[1] - n, n - y[0]), max(-z[0], z[1])
    if operation == MUL:
        return m * n, n, m, -r * s, r * s
    if operation == ADD or operation == SUB:
        sign = 1.0 if operation == ADD else -1.0
        return m + sign * n, 1.0, sign, 0.0, 0.0
    if operation == NEG or operation == TWICE:
        factor = -1.0 if operation == NEG else 2.0
        return factor * m, factor, 0.0, 0.0, 0.0
    if operation == SQ:
        return m * m, m + m, 0.0, 0.0, r * r
    if operation == DIV:  # the rest is exactly −(z − m/n)(y − n)/n
        rest = max(z[1] - m / n, m / n - z[0]) * (s / abs(n))
        return m / n, 1.0 / n, -m / n / n, -rest, rest
    if operation == SIN or operation == COS:  # |f''| = |f|
        rest, sine, cosine = 0.5 * size * r * r, math.sin(m), math.cos(m)
        if operation == SIN:
            return sine, cosine, 0.0, -rest, rest
        return cosine, -sine, 0.0, -rest, rest
    if operation == TANH:  # |f''| < 0.77
        return math.tanh(m), 1.0 / math.cosh(m) ** 2, 0.0, -0.385 * r * r, 0.385 * r * r
    # A convex or concave function is farthest from its tangent at one of the ends.
    spread = 0.0
    if operation == INV:
        f, at_a, at_b, slope = 1.0 / m, 1.0 / a, 1.0 / b, -1.0 / m / m
    elif operation == EXP:
        f, at_a, at_b = math.exp(m), math.exp(a), math.exp(b)
        slope = f
    elif operation == LOG:
        f, at_a, at_b, slope = math.log(m), math.log(a), math.log(b), 1.0 / m
    elif operation == SQRT and a > 0.0:
        f, at_a, at_b = math.sqrt(m), math.sqrt(a), math.sqrt(b)
        slope = 0.5 / f
    elif operation == POW and a > 0.0 and m**n > TINY:
        f, at_a, at_b = m**n, a**n, b**n
        slope, spread = n * (f / m), size * max(-math.log(a), math.log(b)) * s
    else:
        return 0.0, 0.0, 0.0, z[0], z[1]
    left, right = at_a - f - slope * (a - m), at_b - f - slope * (b - m)
    return f, slope, 0.0, min(left, right, 0.0) - spread, max(left, right, 0.0) + spread


@inner
def tighten(forms: Array, instruction: Array, x: Interval, y: Interval, z: Interval) -> Interval:
    """Write the form of an instruction's result, and return its interval ``z`` narrowed by it."""
    to, first, second = instruction[1], instruction[2], instruction[3]
    f, alpha, beta, low, high = _linearise(instruction[0], x, y, z)
    centre = f + 0.5 * (low + high) + alpha * (forms[first, CENTRE] - 0.5 * (x[0] + x[1]))
    centre += beta * (forms[second, CENTRE] - 0.5 * (y[0] + y[1]))
    error = abs(alpha) * forms[first, ERROR] + abs(beta) * forms[second, ERROR] + 0.5 * (high - low)
    x_size = max(-x[0], x[1]) + abs(forms[first, CENTRE])
    y_size = max(-y[0], y[1]) + abs(forms[second, CENTRE])
    terms = max(-z[0], z[1]) + abs(alpha) * x_size + abs(beta) * y_size + error
    reach = 0.0
    for i in range(2, forms.shape[1]):
        p, q = alpha * forms[first, i], beta * forms[second, i]
        forms[to, i] = p + q
        reach += abs(p + q)
        terms += abs(p) + abs(q)
    error += ROUNDING * terms + TINY * (1.0 + x_size + y_size)
    lower, upper = z
    if abs(centre) + reach + error < math.inf:
        lower, upper = max(lower, centre - (reach + error)), min(upper, centre + (reach + error))
    if not (error < 0.5 * (upper - lower) and abs(centre) + reach < math.inf):
        centre = 0.5 * (lower + upper)  # the interval alone says more
        error = max(upper - centre, centre - lower) * (1.0 + ROUNDING)
        for i in range(2, forms.shape[1]):
            forms[to, i] = 0.0
    forms[to, CENTRE], forms[to, ERROR] = centre, error
    return lower, upper
