"""From a simulator to a problem, in a few calls: its start, its noise and its scales."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array, checked_count
from ..problems.family import Family, checked_parameters
from ..problems.feasible import approach
from ..problems.problem import Problem, require_feasible
from ..problems.simulator import (
    LARGEST_STEP,
    SMALLEST_STEP,
    Call,
    Simulator,
    Tally,
    require_repeatable,
)
from ..problems.space import InputSpace
from .options import checked_space, default_name, names_of, require_known, turn_model

SEARCHES = 10  # for a feasible start, each from another input
# The spacings, in lengths, of the calls that measure noise. The second is for a simulator that
# rounds its results, and so looks flat at the first.
SPACINGS, LINE = (1e-6, 2e-3), 4
OVERSHOOT = 30.0  # the most by which a scale exceeds the changes that were really seen
NAMED = 5  # constraints in one message


def from_simulator(
    fn: Callable[..., Any],
    lower: Any,
    upper: Any,
    start: Any = None,
    *,
    jacobian: Callable[..., Any] | None = None,
    vectorized: bool = False,
    workers: int = 1,
    find_start: bool = False,
    maximize: bool = False,
    parameters: Any = None,
    parameter_range: Any = None,
    **options: Any,
) -> Problem:
    """Build a problem from a simulator as it is, with its kinks, jumps and failures.

    It needs no bounds: the rehearsed shield runs each step on the simulator before it is applied.
    Those calls may be infeasible, so this is never for a real plant.

    Args:
        fn: ``u -> (objective, constraints)``, or ``(u, parameters) -> ...``. A constraint holds
            where it is at most zero. Where it raises or is not finite, the plant is "not there".
        lower: The inputs' lower limits.
        upper: Their upper limits.
        start: A strictly feasible input. Without one, it searches for one.
        jacobian: With ``fn``'s arguments, returns the gradients as rows, the objective's first.
            It spares the differences, and safety does not rest on it.
        vectorized: Whether ``fn`` takes inputs ``(k, n)``, and returns ``(k,)`` and ``(k, m)``.
        workers: The processes that share the calls of a difference.
        find_start: If ``start`` is infeasible, search for a feasible input from there.
        maximize: Whether ``fn`` returns a profit. The problem's objective is then its negative.
        parameters: Their nominal values, if ``fn`` takes any.
        parameter_range: ``(low, high)``, which makes a family for ``randomize=True``.
        options: Passed to :class:`~scfo_gym.Problem`: ``names``, ``optimum``, ``log`` and so on.
            ``survey=True`` lets scores and pictures search the box, in thousands of calls.

    Example:
        >>> def fn(u):
        ...     return abs(u[0] - 1) + u[1] ** 2, [max(u) - 0.5]
        >>> from_simulator(fn, [-2, -2], [2, 2], start=[0, -1])
        <Problem fn: 2 inputs, 1 constraints, no bounds>
    """
    for name, function in (("fn", fn), ("jacobian", fn if jacobian is None else jacobian)):
        if not callable(function):
            raise TypeError(f"{name} must be a function of the input, got {function!r}")
    require_known(options, from_simulator, withheld=("simulator", "family"))
    space = checked_space(lower, upper, options)
    nominal, ends = checked_parameters(parameters, parameter_range)
    call = Call(fn, jacobian, -1.0 if maximize else 1.0, parameters is not None, bool(vectorized))
    simulator = Simulator(call, space, nominal, checked_count("workers", workers))

    if start is None or find_start:
        u, values = _search(simulator, start)
    else:
        u = space.checked("start", start)
        values = simulator.first(u)
    names = names_of(options, len(values) - 1, maximize)
    if (start is None or find_start) and (values[1:] >= 0).any():
        raise _unmet(u, values, names, simulator.total.calls)
    require_feasible(u, values[1:], names[1:], advice=", or pass find_start=True")
    if jacobian is not None:
        call.slopes(u, nominal, len(values))  # its error at the start is the user's to see
    if maximize:
        turn_model(options, u, values[0])

    line = _measure_noise(simulator, u, values)
    options.setdefault("name", default_name(fn))
    options.setdefault("survey", False)
    family = Family(*ends) if (ends[1] > ends[0]).any() else None
    problem = Problem(
        simulator,
        lower,
        upper,
        u,
        None,
        maximize=maximize,
        simulator=True,
        family=family,
        **options,
    )
    again, slopes = problem.start_table[:, 0], problem.start_table[:, 1:]
    scales = _scales(simulator, u, again, slopes)
    require_repeatable(u, values, again, scales, names)
    simulator.noise = np.maximum(simulator.noise, np.abs(again - values))
    if jacobian is not None and line is not None:
        _warn_of_misfit(slopes, *line, simulator.noise, scales, names)
    return problem if options.get("scales") is not None else problem.with_scales(scales)


def _search(simulator: Simulator, start: Any) -> tuple[Array, Array]:
    """Return a feasible input and its values, or else the least infeasible that was found."""
    space, rng, tally = simulator.space, np.random.default_rng(0), Tally()
    guesses = space.from_unit(rng.random((SEARCHES, len(space.free))))
    guesses[0] = space.from_unit(np.full(len(space.free), 0.5))
    if start is not None:
        guesses[0] = InputSpace(*space.box).checked("start", start)
    found, errors = [], []
    for guess in guesses:
        if (u := space.nearest(guess)) is None:
            raise ValueError("no input within the limits meets all the rules of linear")
        try:
            values = simulator.first(u)
        except Exception as error:
            errors.append(error)
            continue
        found.append(
            approach(
                space,
                lambda u: simulator.values(u[None], None, tally)[0],
                lambda u, values: simulator.slopes(u, values, None, tally),
                u,
                values,
            )
        )
        if (found[-1][1][1:] < 0).all():
            return found[-1]
    if not found:
        raise errors[0]
    return min(found, key=lambda x: ((x[1][1:] >= 0).sum(), x[1][1:].max()))


def _unmet(u: Array, values: Array, names: tuple[str, ...], calls: int) -> ValueError:
    unmet = [f"{names[j]} is {values[j]:.6g}" for j in 1 + np.flatnonzero(values[1:] >= 0)]
    more = f", and {len(unmet) - NAMED} more" if len(unmet) > NAMED else ""
    return ValueError(
        f"no feasible start was found in {calls} calls. At the best input, {u.tolist()}, these "
        f"constraints are not below zero: {', '.join(unmet[:NAMED])}{more}. The search is local: "
        "give a start nearer a feasible one, or loosen them"
    )


def _measure_noise(simulator: Simulator, u: Array, values: Array) -> tuple[Array, Array] | None:
    """Set the simulator's noise and difference step, from calls along a short line.

    Returns that line's move and each function's change over it, unless a call on it failed.
    """
    moves, _ = simulator.directions(u)
    direction = (
        np.random.default_rng(0).uniform(0.5, 1.0, len(moves)) @ moves * simulator.lengths(u)
    )
    line, flat, shares = None, np.ones(len(values), bool), np.zeros(len(values))
    for spacing in SPACINGS:
        points = u + spacing * np.arange(1, LINE + 1)[:, None] * direction
        points = np.clip(points, *simulator.space.box)
        seen = np.vstack([values, simulator.values(points, None, Tally())])
        if np.isnan(seen).any():
            break
        # Third differences of a smooth function vanish here. Those of noise σ have variance 20σ².
        rises = np.diff(seen, axis=0)
        noise = np.sqrt((np.diff(rises, 2, axis=0) ** 2).mean(axis=0) / 20)
        rounded = flat & (spacing > SPACINGS[0]) & (rises != 0).any(axis=0)
        noise = np.maximum(noise, rounded * _last_digit(seen) / np.sqrt(12))
        size = np.maximum(np.abs(rises.mean(axis=0)) / spacing, np.abs(values))
        simulator.noise = np.where(flat, noise, simulator.noise)
        shares = np.where(flat, noise / np.maximum(size, np.finfo(float).tiny), shares)
        line = points[-1] - u, seen[-1] - values
        flat &= (rises == 0).any(axis=0)
        if not flat[0]:
            break
    # A forward difference errs by 2σ/h from noise and by hL/2 from curvature, with L ≈ 10 sizes.
    simulator.step = float(np.clip(np.sqrt(shares.max()), SMALLEST_STEP, LARGEST_STEP))
    return line


def _last_digit(seen: Array) -> Array:
    """Return the place value of the last decimal that each column has, or 0 if it has many."""
    place = np.zeros(seen.shape[1])
    for decimals in range(10, -1, -1):
        place[(seen.round(decimals) == seen).all(axis=0)] = 10.0**-decimals
    return place


def _scales(simulator: Simulator, u: Array, values: Array, slopes: Array) -> Array:
    """Return how far each function's tangent moves over half the box, if it really moves so.

    One or two calls at a distance keep a steep start, or a flat one, from setting the scale.
    """
    space = simulator.space
    x, slopes = space.to_unit(u), slopes * space.stretch(u) * space.free
    aims = [x - 0.25 * np.sign(slopes[0]), x + np.where(x > 0.5, -0.25, 0.25)][-len(u) :]
    points = [v for aim in aims if (v := space.nearest(space.from_unit(aim))) is not None]
    seen = simulator.values(np.reshape(points, (-1, len(u))), None, Tally())
    changes = np.nan_to_num(np.abs(seen - values)).max(axis=0, initial=0.0)
    scales = np.abs(slopes).sum(axis=1) / 2
    scales = np.where(changes > 0, np.minimum(scales, OVERSHOOT * changes), scales)
    scales = np.where(scales > 1e-4 * np.minimum(changes, np.abs(values) + 1), scales, changes)
    scales[1:] = np.maximum(scales[1:], np.abs(values[1:]))
    return np.where(scales > 0, scales, np.abs(values) + (values == 0))


def _warn_of_misfit(
    slopes: Array, move: Array, change: Array, noise: Array, scales: Array, names: tuple[str, ...]
) -> None:
    """Warn if the user's Jacobian did not foresee the change along the line that measured noise."""
    allowed = 0.05 * np.abs(slopes) @ np.abs(move) + 20 * noise + 1e-9 * scales
    for f in np.flatnonzero(np.abs(slopes @ move - change) > allowed)[:1]:
        warnings.warn(
            f"jacobian does not fit fn at the start: over a short move, {names[f]} changes by "
            f"{change[f]:.4g} where its row says {slopes[f] @ move:.4g}. Steps stay safe, but may "
            "stall; correct it, or leave it out",
            RuntimeWarning,
            stacklevel=4,
        )
