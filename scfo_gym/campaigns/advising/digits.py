"""Show numbers with the digits that their noise leaves meaningful."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

from ..reading.cells import shortest

MOST = 5  # significant digits, where the noise would allow more


def roughly(value: float, error: float = 0.0) -> str:
    """Round a best guess at the first digit of its ``error``."""
    return _shown(value, _place(value, error), ROUND_HALF_EVEN)


def outwards(value: float, way: float, error: float = 0.0, mark: float = 0.0) -> str:
    """Round a bound likewise, upwards if ``way`` is positive, and clear of a limit at ``mark``."""
    if not math.isfinite(value):
        return "unknown"
    rounding, first = ROUND_CEILING if way > 0 else ROUND_FLOOR, _place(value, error)
    for place in range(first, first - 17, -1):
        shown = _shown(value, place, rounding)
        if abs(float(shown) - value) <= 0.5 * abs(mark - value):
            return shown
    return shortest(value)


def between(low: float, high: float, error: float) -> str:
    """Return an interval, rounded outwards."""
    return f"{outwards(low, -1, error)} to {outwards(high, 1, error)}"


def with_unit(number: str, unit: str) -> str:
    return f"{number} {unit}".rstrip()


def _place(value: float, error: float) -> int:
    """Return the power of ten of the last digit to show."""
    sizes = error, abs(value) * 10.0 ** (1 - MOST)
    return max((math.floor(math.log10(x) + 1e-9) for x in sizes if 0 < x < math.inf), default=0)


def _shown(value: float, place: int, rounding: str) -> str:
    if not math.isfinite(value):
        return "unknown"
    number = Decimal(repr(float(value))).quantize(Decimal(1).scaleb(place), rounding, Context(40))
    if not value or not -9 <= place <= 9:
        return shortest(float(number) + 0.0)
    return f"{number if number else abs(number):f}"
