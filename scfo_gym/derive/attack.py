"""Search a box for a point at which a problem's bounds are wrong.

Differenced derivatives only steer the search. A fault needs a measured gradient, or values that
contradict the bound by more than their error, so a true bound raises no false alarm.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Indices
from ..problems.bounds import curvature_name
from ..problems.family import Family
from ..problems.local_bounds import regions_around, rungs_at
from .messages import shown
from .report import Finding
from .subject import LENGTHS, Subject

AXES = {True: 30, False: 8}  # examined at one point, with and without exact gradients
UNUSED = 1e-300  # the share that marks a positive bound on a function that does not curve upwards


@dataclass
class _Tally:
    """One test of one function: the share of its bound used at each point, and its worst fault."""

    uses: list[float] = field(default_factory=list)
    worst: float = 0.0  # the excess of that fault, as a share of what was found or allowed
    fault: str | None = None
    input: Array | None = None


class Attack:
    """Tests ``subject.bounds``; with a ``family``, on plants that are drawn from it."""

    def __init__(self, subject: Subject, family: Family | None, rng: np.random.Generator) -> None:
        self.subject, self.family, self.rng = subject, family, rng
        self.bounds, self.names = subject.bounds, subject.problem.function_names
        self._curvature, self._slopes = self.bounds.curvature(), self.bounds.slopes()
        self._curved = len(self.names) if self.bounds.constraint_curvature is not None else 1
        self._tallies: dict[tuple[str, int], _Tally] = {}
        self._best: dict[tuple[str, int], tuple[float, Array]] = {}

    def run(self, samples: int) -> list[Finding]:
        subject, rng, n = self.subject, self.rng, len(self.subject.width)
        size = n + (0 if self.family is None else self.family.low.size)
        for k in range(samples if len(subject.free) else 0):
            z, anchor = _draw(rng, size), rng.random(n)
            if k % 2 and k > samples // 3 and self._best:  # climb from one of the worst points
                z = list(self._best.values())[rng.integers(len(self._best))][1]
                z = np.clip(z + rng.normal(size=size) * 10 ** rng.uniform(-2.5, -0.5), 0.0, 1.0)
                anchor = z[:n]
            ladder = self._ladder(anchor)
            if ladder and k % 4 == 2:  # a local bound is most at risk on its region's edge
                low, high = ladder[rng.integers(len(ladder))][0]
                z[:n] = np.clip(low + z[:n] * (high - low), low, high)
            self._examine(z, ladder)
        return [self._finding(*key, tally) for key, tally in self._tallies.items()]

    def _ladder(self, x: Array) -> list[tuple[Array, Array, Array]]:
        """Return each local region around ``x``: its unit box, curvature and Hessian range."""
        if self.bounds.local is None:
            return []
        u = self.subject.input(x)
        regions, hessians = regions_around(u[None], self.bounds, self.subject.box)
        assert hessians is not None
        return [
            (self.subject.point(regions.boxes[r]).clip(0, 1), regions.curvature[r], hessians[r])
            for r in rungs_at(regions, u)[:-1]
        ]

    def _examine(self, z: Array, ladder: list[tuple[Array, Array, Array]]) -> None:
        subject, n = self.subject, len(self.subject.width)
        x = np.where(subject.width > 0, z[:n], 0.0)
        if (family := self.family) is not None:
            subject.parameters = family.low + z[n:] * (family.high - family.low)
        axes = np.sort(self.rng.permutation(subject.free)[: AXES[subject.exact]])
        slopes, hessians, doubt, blur = subject.derivatives(x, axes)
        self._remember("slope", self._test_slopes(x, axes, slopes, doubt), z)
        whole = np.stack([np.zeros(n), np.ones(n)]), self._curvature, self.bounds.hessian_range
        uses = self._test_curvature("curvature", x, axes, hessians, blur, *whole)
        self._remember("curvature", uses, z)
        for rung in ladder:
            if ((rung[0][0] <= x) & (x <= rung[0][1])).all():
                uses = self._test_curvature("local curvature", x, axes, hessians, blur, *rung)
                self._remember("local curvature", uses, z)

    def _remember(self, test: str, uses: Array, z: Array) -> None:
        for f in np.flatnonzero(~np.isnan(uses)).tolist():
            self._tallies.setdefault((test, f), _Tally()).uses.append(uses[f])
            if uses[f] > self._best.get((test, f), (0.0,))[0]:
                self._best[test, f] = uses[f], z

    def _test_slopes(self, x: Array, axes: Indices, slopes: Array, doubt: Array) -> Array:
        subject, width = self.subject, self.subject.width[axes]
        low, high = self._slopes[:, :, axes] * width
        beyond = np.maximum(slopes - high, low - slopes) - 1e-9 * np.abs(slopes)
        beyond -= (doubt + 1e-12 * subject.problem.scales)[:, None]
        for f in np.flatnonzero(beyond.max(axis=1) > 0).tolist():
            k = int(
                np.argmax(
                    beyond[f] / (np.abs(slopes[f]) + np.abs([low, high])[:, f].max(0) + 1e-300)
                )
            )
            i = int(axes[k])
            chords = () if subject.exact else [subject.chord(x, i, h)[:2] for h in LENGTHS[::2]]
            for found, error in [(a[f], b[f]) for a, b in chords] or [(slopes[f, k], 0.0)]:
                allowed = np.clip(found, low[f, k], high[f, k])
                if abs(found - allowed) > error:
                    steep = f > 0 and abs(found) > self.bounds.lipschitz[f - 1, i] * width[k]
                    bound = f"lipschitz[{f - 1}, {i}]" if steep else f"slope_range[:, {f}, {i}]"
                    what = f"its slope in {subject.problem.names[i]}"
                    self._accuse("slope", f, x, bound, what, found / width[k], allowed / width[k])
        steepest = np.maximum(high, -low)
        steepest[1:] = self.bounds.lipschitz[:, axes] * width
        seen = np.maximum(np.abs(slopes) - doubt[:, None], 0.0)
        uses = (seen / np.maximum(steepest, 1e-9 * subject.problem.scales[:, None])).max(axis=1)
        return np.where(np.isfinite(steepest).all(axis=1), uses, np.nan)

    def _test_curvature(
        self,
        test: str,
        x: Array,
        axes: Indices,
        hessians: Array,
        blur: Array,
        region: Array,
        curvature: Array,
        signed: Array | None,
    ) -> Array:
        """Test the bounds of one region; return the share of each curvature bound that is used."""
        subject, eye = self.subject, np.eye(len(axes))
        bounds = _restricted(curvature, axes, subject.width)
        blur = blur + 1e-9 * subject.problem.scales + 1e-7 * np.abs(hessians).max(axis=(1, 2))
        # The largest dᵀHd / dᵀQd, and the d that gives it.
        floor, diagonal = blur[:, None, None] * eye, bounds * eye
        root = np.linalg.inv(np.linalg.cholesky(bounds + floor + 1e-7 * diagonal))
        shares, vectors = np.linalg.eigh(root @ (hessians - floor) @ root.swapaxes(1, 2))
        uses = np.maximum(
            shares[:, -1],
            UNUSED * (bounds > 2 * floor.max(axis=(1, 2), keepdims=True)).any(axis=(1, 2)),
        )
        uses[self._curved :] = np.nan
        suspects = [
            (f, 1.0, bounds[f], root[f].T @ vectors[f, :, -1], curvature_name(f))
            for f in np.flatnonzero(uses > 1).tolist()
        ]
        for end, side in enumerate((-1.0, 1.0) if signed is not None else ()):
            assert signed is not None
            ends = _restricted(signed[end], axes, subject.width)
            known = np.isfinite(ends).all(axis=(1, 2)) & ~(uses > 1)
            excess, vectors = np.linalg.eigh(side * (hessians - np.nan_to_num(ends)) - floor)
            for f in np.flatnonzero(known & (excess[:, -1] > 0)).tolist():
                suspects.append((f, side, ends[f], vectors[f, :, -1], f"hessian_range[{end}, {f}]"))
        for f, side, matrix, direction, bound in suspects:
            d = np.zeros(len(x))
            d[axes] = direction = direction / np.linalg.norm(direction)
            allowed = direction @ matrix @ direction
            worst = self._tallies.get((test, f), _Tally()).worst
            if _excess(direction @ hessians[f] @ direction, allowed) < (1 + 1e-3) * worst:
                continue
            for length in LENGTHS:
                if (bend := subject.bend(x, length * d, region)) is not None:
                    found, error = bend[0][f] / length**2, bend[1][f] / length**2
                    if side * (found - allowed) > error + 1e-9 * abs(allowed):
                        span = np.linalg.norm(d * subject.width)  # report in plant units
                        what = f"its curvature along {shown(d * subject.width / span)}"
                        self._accuse(test, f, x, bound, what, found / span**2, allowed / span**2)
        return uses

    def _accuse(
        self, test: str, f: int, x: Array, bound: str, what: str, found: float, allowed: float
    ) -> None:
        tally = self._tallies.setdefault((test, f), _Tally())
        if (excess := _excess(found, allowed)) <= tally.worst:
            return
        tally.worst, tally.input = excess, self.subject.input(x)
        bound = f"the local {bound}" if test.startswith("local") else bound
        where, drawn = f"u = {shown(tally.input)}", self.subject.parameters
        if drawn is not None:
            bound, where = f"in the family, {bound}", f"{where} with the parameters {shown(drawn)}"
        factor = f", {found / allowed:.3g} times as much" if found * allowed > allowed**2 else ""
        tally.fault = (
            f"{bound} is wrong for {self.names[f]}: near {where}, {what} is {found:.6g} where "
            f"{allowed + 0.0:.6g} is allowed{factor}"
        )

    def _finding(self, test: str, f: int, tally: _Tally) -> Finding:
        uses = np.array(tally.uses if tally.fault else np.minimum(tally.uses, 1.0))
        ratios: list[float | None] = [np.inf if uses.any() else None] * 2
        if (uses > UNUSED).any():
            ratios = [float(1 / uses.max()), float(1 / np.median(uses[uses > UNUSED]))]
        u = None if tally.input is None else tally.input.tolist()
        return Finding(test, f, self.names[f], self.family is not None, tally.fault, u, *ratios)


def _draw(rng: np.random.Generator, size: int) -> Array:
    """Return a point of the unit box: often on a face or a vertex, where extremes tend to lie."""
    z = rng.random(size)
    return np.where(rng.random(size) < rng.choice([0.0, 0.5, 1.0]), z.round(), z)


def _restricted(matrices: Array, axes: Indices, width: Array) -> Array:
    """Return, in the unit box and for ``axes`` alone, full matrices or their stored diagonals."""
    matrices = matrices.reshape(len(matrices), len(width), -1)[:, axes]
    square = matrices[:, :, axes] if matrices.shape[2] > 1 else matrices * np.eye(len(axes))
    return square * np.outer(width[axes], width[axes])


def _excess(found: float, allowed: float) -> float:
    return abs(found - allowed) / max(abs(found), abs(allowed), 1e-300)
