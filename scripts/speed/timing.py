"""Time rivals in turn, so that a change in the machine's load touches them all alike."""

import time
from collections.abc import Callable

import numpy as np


def race(rivals: dict[str, Callable[[], int]], rounds: int) -> dict[str, np.ndarray]:
    """Return each round's seconds per step. A rival returns how many steps it made."""
    seconds: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(1 + rounds):
        for name, rival in rivals.items():
            began = time.perf_counter()
            steps = rival()
            seconds[name].append((time.perf_counter() - began) / steps)
    return {name: np.array(times[1:]) for name, times in seconds.items()}  # the first warms up


def duration(seconds: np.ndarray) -> str:
    middle = float(np.median(seconds))
    unit, size = ("s", 1.0) if middle >= 1 else ("ms", 1e-3) if middle >= 1e-3 else ("µs", 1e-6)
    return f"{middle / size:.3g} {unit}"


def ratio(above: np.ndarray, below: np.ndarray) -> str:
    middle = float(np.median(above / below))
    return f"{middle:.0f}" if middle >= 100 else f"{middle:.3g}"
