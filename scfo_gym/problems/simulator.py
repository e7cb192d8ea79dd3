"""A user's simulator: call it, difference it, and count the calls."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import qr

from ..arrays import Array
from .measurement import Measurement, PlantError
from .results import no_objective, numbers, unpacked
from .space import InputSpace
from .workers import Workers

SMALLEST_STEP, LARGEST_STEP = 1e-7, 0.02  # of a difference, as shares of the input's length
RANDOM = 1e-4  # of a function's scale: a repeat that differs by more is no noise in last digits
LISTED = 200  # failed inputs that a tally keeps


class RandomSimulator(ValueError):
    """A simulator gave two results for one input, so that rehearsing a step promises nothing."""


@dataclass
class Tally:
    """Counts the inputs at which a simulator was run, and those at which it gave no result.

    ``latest`` lists the last of those, until somebody clears it.
    """

    calls: int = 0
    failed: int = 0
    latest: tuple[Array, ...] = field(default=(), repr=False, compare=False)

    def fail(self, points: Array) -> None:
        self.failed += len(points)
        self.latest = (*self.latest, *points)[-LISTED:]


@dataclass(frozen=True)
class Call:
    """The user's functions with one signature. Its results are flat, with the objective first."""

    fn: Callable[..., Any]
    jacobian: Callable[..., Any] | None
    sign: float
    parametric: bool
    vectorized: bool

    def __call__(self, points: Array, parameters: Array) -> list[Array | str]:
        """Return the values at each of ``points``, or the words of the failure there."""
        if self.vectorized and len(points) > 1:
            try:
                return list(self.values(points, parameters))
            except (Exception, SystemExit):  # one input may have spoilt all, so each runs alone
                pass
        results: list[Array | str] = []
        for u in points:
            try:
                results.append(self.values(u[None], parameters)[0])
            except (Exception, SystemExit) as error:
                results.append(f"{type(error).__name__}: {error}")
        return results

    def values(self, points: Array, parameters: Array) -> Array:
        """Return a row for each point: any number if vectorized, else one. Errors pass through."""
        result = self._run(self.fn, points if self.vectorized else points[0], parameters)
        first, rest = unpacked(result)
        objective = numbers(first).ravel()
        if len(objective) != len(points):
            each = f" for each of the {len(points)} rows of its argument"
            raise no_objective(result, each if self.vectorized else "")
        return np.column_stack([self.sign * objective, _columns(rest, len(points))])

    def slopes(self, u: Array, parameters: Array, functions: int) -> Array:
        """Return the user's Jacobian, with a row for each function. Errors pass through."""
        assert self.jacobian is not None
        result = self._run(self.jacobian, u, parameters)
        parts = map(numbers, result if isinstance(result, tuple | list) else [result])
        rows = [part.reshape(1, -1) if part.size == len(u) else part for part in parts if part.size]
        rows = [part.reshape(-1, 1) for part in rows] if len(u) == 1 else rows
        if any(x.shape[1:] != u.shape for x in rows) or sum(map(len, rows)) != functions:
            raise PlantError(
                f"jacobian must return shape {(functions, len(u))}, with the objective's gradient "
                f"as its first row, or (gradient, jacobian); got {[x.shape for x in rows]}"
            )
        slopes = np.vstack(rows)
        slopes[0] *= self.sign
        return slopes

    def _run(self, function: Callable[..., Any], u: Array, parameters: Array) -> Any:
        with np.errstate(all="ignore"):
            return function(u.copy(), parameters.copy()) if self.parametric else function(u.copy())


def _columns(constraints: Any, count: int) -> Array:
    """Return constraints as ``(count, m)``, from that, or from a list with an entry for each."""
    if constraints is None:
        return np.zeros((count, 0))
    if count == 1:
        return numbers(constraints).reshape(1, -1)
    if isinstance(constraints, tuple | list):
        return np.hstack([np.zeros((count, 0)), *(_columns(x, count) for x in constraints)])
    array = numbers(constraints)
    if array.size and len(array) != count:
        raise PlantError(
            f"a vectorized fn must return constraints of shape ({count}, m) for {count} inputs, or "
            f"a list of m arrays; got shape {array.shape}"
        )
    return array.reshape(count, -1) if array.size else np.zeros((count, 0))


class Simulator:
    """A problem's ``measure`` for a simulator that may fail. Its gradients are differences.

    Attributes:
        total: Every call made in this process, from the set-up on.
        noise: The size of each function's errors in its last digits, in plant units.
        step: Of a difference, as a share of each input's length.
        failure: The words of the latest failure.
    """

    def __init__(self, call: Call, space: InputSpace, parameters: Array, workers: int) -> None:
        self.call, self.space, self.parameters = call, space, parameters
        self.total, self.step, self.failure = Tally(), SMALLEST_STEP, ""
        self.noise = np.zeros(0)
        self._workers = Workers(call, workers)

    def __call__(self, u: Any, parameters: Array | None = None) -> Measurement:
        u, tally = np.array(u, float), Tally()
        values = self.required(u, parameters, tally)
        slopes = self.slopes(u, values, parameters, tally)
        return Measurement.from_table(np.column_stack([values, slopes]))

    def first(self, u: Array) -> Array:
        """Make the call that shows how many functions there are; its own error passes through."""
        self.total.calls += 1
        values = self.call.values(u[None], self.parameters)[0]
        if not np.isfinite(values).all():
            raise PlantError(
                f"fn returns {values.tolist()} at {u.tolist()}, but must give finite numbers at "
                "the start; start elsewhere, or pass find_start=True"
            )
        self.noise = np.zeros(len(values))
        return values

    def values(self, points: Array, parameters: Array | None, tally: Tally) -> Array:
        """Return a row of values for each of ``points``: NaN where the simulator is not there."""
        found = np.full((len(points), len(self.noise)), np.nan)
        results = self._workers.map(points, self.parameters if parameters is None else parameters)
        for row, result in zip(found, results, strict=True):
            if isinstance(result, str):
                self.failure = result
            elif result.shape != row.shape:
                self.failure = f"it returns {len(result) - 1} constraints, not {len(row) - 1}"
            elif np.isfinite(result).all():
                row[:] = result
            else:
                self.failure = "its result is not finite"
        for each in (tally, self.total):
            each.calls += len(points)
            each.fail(points[np.isnan(found[:, 0])])
        return found

    def required(self, u: Array, parameters: Array | None, tally: Tally) -> Array:
        """Return the values at ``u``, or raise a ``PlantError`` with the simulator's failure."""
        values = self.values(u[None], parameters, tally)[0]
        if np.isnan(values[0]):
            raise PlantError(f"the simulator fails at u = {u.tolist()}: {self.failure}")
        return values

    def slopes(
        self,
        u: Array,
        values: Array,
        parameters: Array | None,
        tally: Tally,
        step: float | None = None,
    ) -> Array:
        """Return the Jacobian at ``u``: the user's where that works, and else by differences.

        Where the simulator fails on one side it tries the other, and then takes the slope as 0.
        """
        if self.call.jacobian is not None:
            try:
                given = self.parameters if parameters is None else parameters
                if np.isfinite(slopes := self.call.slopes(u, given, len(values))).all():
                    return slopes
            except Exception:  # slopes only guide the plan, so differences serve as well
                pass
        lengths = self.lengths(u)
        moves, inputs = self.directions(u)
        moves = (step or self.step) * lengths * moves
        slopes = np.zeros((len(values), len(u)))
        for side in (1.0, -1.0):
            points = np.clip(u + side * moves, *self.space.box)
            runs = (points - u)[range(len(inputs)), inputs]
            rises = np.full((len(inputs), len(values)), np.nan)
            rises[runs != 0] = self.values(points[runs != 0], parameters, tally) - values
            with np.errstate(all="ignore"):
                rises /= runs[:, None]
            found = np.isfinite(rises).all(axis=1)
            slopes[:, inputs[found]] = rises[found].T
            moves, inputs = moves[~found], inputs[~found]
        return slopes

    def lengths(self, u: Array) -> Array:
        """Return each input's length at ``u``: its range, or its own size if that is less."""
        stretch = self.space.stretch(u)
        return np.where(self.space.box[0] > 0, np.minimum(u, stretch), stretch)

    def directions(self, u: Array) -> tuple[Array, Any]:
        """Return moves into the box, in lengths, and the input that each one belongs to.

        Under equality rules, the inputs with the most room make up for each move, and get none.
        """
        space, lengths = self.space, self.lengths(u)
        inputs, x = np.flatnonzero(space.free), space.to_unit(u)
        moves = np.diag(np.where(x > 0.5, -1.0, 1.0))
        rules = space.rules[space.equalities] * lengths * space.free
        if rank := int(np.linalg.matrix_rank(rules)) if rules.size else 0:
            pivots = qr(rules * (np.minimum(x, 1 - x) + 1e-9), pivoting=True)[2][:rank]
            moves[:, pivots] -= np.linalg.lstsq(rules[:, pivots], rules @ moves.T, rcond=None)[0].T
            inputs = np.setdiff1d(inputs, pivots)
        return moves[inputs], inputs

    def close(self) -> None:
        """End the worker processes, if there are any. They start again when they are needed."""
        self._workers.close()


def require_repeatable(u: Array, first: Array, again: Array, scales: Array, names: Any) -> None:
    """Raise :class:`RandomSimulator` if two results for ``u`` differ in more than last digits."""
    for f in np.flatnonzero(np.abs(again - first) > RANDOM * scales).tolist():
        raise RandomSimulator(
            f"the simulator is random: at u = {u.tolist()}, {names[f]} was {first[f]:.8g} and then "
            f"{again[f]:.8g}, so rehearsing a step promises nothing. Fix its seed and reset its "
            "state at each call, or treat it as a noisy plant that gives values only: "
            "Optimizer(lower, upper, start, bounds='learn', noise=Noise(sigma=...))"
        )
