"""Look for kinks, jumps, poles and numerical noise in a function that can only be evaluated.

On closing in at spacing h, an eighth difference shrinks like h⁸ where a function is smooth and
like h at a kink; it stays at a jump and in noise, and grows at a pole. All is in the unit box.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ..arrays import Array, Indices
from .messages import NotSmooth

ORDER = 8
JUMP, KINK = 35.0, 10.0  # the least eighth difference across a unit jump; a unit kink's, over h
GRID = np.linspace(0.0, 1.0, 129)  # on each line across the box
SPACINGS = GRID[1] * 0.5 ** np.arange(15)  # of a zoom, down to 5e-7
# As shares of a function's span, the largest jumps in value and in slope that count as its error.
# An adaptive integrator at a loose tolerance has both.
HARMLESS_JUMP, HARMLESS_KINK = 0.01, 0.1
QUIET = 1e-11  # of its span: the least noise that is assumed
NOISE_MARGIN = 3.0
ADVICE = "; if a solver causes it, tighten its tolerance"

Along = Callable[[float], Array]


class Roughness:
    """A survey along lines across the box. It raises ``NotSmooth`` at what no bound can cover.

    Attributes:
        noise: An estimate of each function's numerical error.
        kink: Its largest jump in slope, among those too small to refuse.
        kinked: Where the first such kink is, in plant units, if there is one.
        sharp: Points at smooth features that may be too narrow for random samples to hit.
    """

    def __init__(self, values: Callable[[Array], Array], box: Array, names: tuple[str, ...]):
        self._values, self._box, self._names = values, box, names
        self._free = np.flatnonzero(box[1] > box[0])
        lines = [self._line(a, b) for a, b in _lines(box.shape[1], self._free)]
        scans = np.array([[along(t) for t in GRID] for _, _, along in lines])
        low, high = np.quantile(scans, [0.05, 0.95], axis=(0, 1))
        size = np.maximum(np.abs(scans).max(axis=(0, 1)), 1e-300)
        self._span = np.where(high > low, high - low, size)
        self._jump = QUIET * self._span + 2e-16 * np.quantile(np.abs(scans), 0.95, axis=(0, 1))
        self.kink = np.zeros(len(names))
        self.kinked: Array | None = None
        self._sharp: dict[bytes, Array] = {}
        for f in range(len(names)):
            self._pursue(f, *max((self._scan(f, *line) for line in lines), key=lambda x: x[0]))
        self.noise = NOISE_MARGIN * self._jump
        self.sharp = np.array(list(self._sharp.values())).reshape(-1, box.shape[1])

    def include(self, other: Roughness) -> None:
        """Cover what another survey found, of the same function under other parameters."""
        self.noise = np.maximum(self.noise, other.noise)
        self.kink = np.maximum(self.kink, other.kink)
        self.kinked = other.kinked if self.kinked is None else self.kinked
        self.sharp = np.vstack([self.sharp, other.sharp])

    def _line(self, a: Array, b: Array) -> tuple[Array, Array, Along]:
        return a, b, cache(lambda t: self._values(a + t * (b - a)))

    def _pursue(self, f: int, sharpness: float, x: Array) -> None:
        """Close in, input by input, on a singular point that every line has passed by."""
        for _ in range(6 if len(self._free) > 1 and sharpness else 0):
            before = sharpness
            for i in self._free:
                a, b = x.copy(), x.copy()
                a[i], b[i] = 0.0, 1.0
                found, there = self._scan(f, *self._line(a, b))
                sharpness, x = max(sharpness, found), there if found else x
            if sharpness < 2 * before:
                return

    def _scan(self, f: int, a: Array, b: Array, along: Along) -> tuple[float, Array]:
        """Examine a line; return how sharp its roughest place is, and that place."""
        scan = np.array([along(t)[f] for t in GRID])
        rough, coarse = _rough(scan), _rough(scan[::2])
        # A steep but smooth stretch must not hide a small jump elsewhere, which halving spares.
        first = int(np.argmax(rough))
        nearby = np.lib.stride_tricks.sliding_window_view(np.pad(coarse, 4), 5).max(axis=1)
        stubborn = np.where(16 * rough > nearby[np.arange(len(rough)) // 2], rough, 0.0)
        stubborn[max(first - 2 * ORDER, 0) : first + 2 * ORDER] = 0.0
        result = 0.0, a
        for place, seen in ((int(np.argmax(stubborn)), stubborn), (first, rough)):
            if seen[place] > 1.5 * JUMP * self._jump[f]:
                result = self._zoom(f, a, b, along, GRID[place : place + ORDER + 1])
        return result

    def _zoom(self, f: int, a: Array, b: Array, along: Along, t: Array) -> tuple[float, Array]:
        """Halve the spacing around the roughest points, until they are smooth or judged."""
        history, weighted, resolved = [], [], None
        for spacing in SPACINGS:
            t = np.arange(t[0], t[-1] + 0.5 * spacing, spacing)
            scan = np.array([along(x)[f] for x in t])
            rough = _rough(scan)
            place = int(np.argmax(rough >= (1 - 1e-3) * rough.max()))
            history.append(rough[place])
            # Only one window holds a line's very end, and gives it a weight of 1.
            weight = 1.0 if len(rough) > 1 and np.sort(rough)[-2] < 0.02 * rough.max() else JUMP
            weighted.append(history[-1] * JUMP / weight)
            t, scan = t[place : place + ORDER + 1], scan[place : place + ORDER + 1]
            if resolved is None and history[-1] < 0.5 * np.abs(np.diff(scan, 2)).max():
                resolved = t if len(history) > 1 else t[ORDER // 2 :][:1]
            if history[-1] < weight * QUIET * self._span[f] + 1e-13 * np.abs(scan).max():
                break
        x = a + t[ORDER // 2] * (b - a)
        self._judge(f, np.array(weighted), x)
        for point in a + np.outer(() if resolved is None else resolved, b - a):
            self._sharp[point.tobytes()] = point
        return float(np.max(history / SPACINGS[: len(history)] ** 2)), x

    def _judge(self, f: int, history: Array, x: Array) -> None:
        """Name the place of a zoom from its differences, or count them as the function's error."""
        where, span = self._box[0] + x * (self._box[1] - self._box[0]), self._span[f]
        name, last = self._names[f], history[-3:].max()
        if len(history) < len(SPACINGS):  # it came to rest, so no larger kink can hide here
            self.kink[f] = max(self.kink[f], history[-1] / SPACINGS[len(history) - 1] / KINK)
        elif last > HARMLESS_JUMP * JUMP * span:
            grows = history.max() > 8 * history[1:4].min()
            what = "a pole" if grows else "a jump, noise or a very steep stretch"
            raise NotSmooth(f"{what} in {name}", where, ADVICE)
        else:
            self._jump[f] = max(self._jump[f], last / JUMP)
        # A line that just misses a singular point shows its law only down to that distance.
        for end in (end for end in (11, len(SPACINGS)) if end <= len(history)):
            levels = np.log2(SPACINGS[end - 8 : end])
            logs = np.log2(history[end - 8 : end] + 1e-300)
            power = np.polyfit(levels, logs, 1)[0]  # the difference goes like h to this power
            slope = np.max(history[end - 3 : end] / SPACINGS[end - 3 : end])
            if np.ptp(logs - power * levels) > 2 or not 0.3 < power < 1.8:
                continue
            if power > 1.3 and slope / SPACINGS[end - 1] > 100 * span:
                raise NotSmooth(f"an infinite curvature in {name}", where, ADVICE)
            if slope > HARMLESS_KINK * KINK * span:
                what = "a kink" if power > 0.75 else "an infinite slope"
                raise NotSmooth(f"{what} in {name}", where, ADVICE)
            self.kink[f] = max(self.kink[f], slope / KINK)
            self.kinked = where if self.kinked is None else self.kinked


def _rough(scan: Array) -> Array:
    return np.abs(np.diff(scan, ORDER))


def _lines(n: int, free: Indices) -> list[tuple[Array, Array]]:
    """Return a diagonal, then lines from face to face, near corners and through the bulk."""
    rng = np.random.default_rng(0)
    lines = [(np.zeros(n), np.ones(n))]
    for k in range(2 * len(free) + 2 if len(free) > 1 else 0):
        a, b = rng.random((2, n)) if k % 2 else rng.integers(2, size=(2, n)) * 0.98 + 0.01
        axis = free[k // 2 % len(free)]
        a[axis], b[axis] = 0.0, 1.0
        lines.append((a, b))
    return lines
