"""Take in a measurement, and test it against what the bounds predicted."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .certificate import bend
from .jit import inner, kernel
from .state import (
    ALARM_ALLOWED,
    ALARM_FOUND,
    ALARM_FUNCTION,
    ALARM_INPUT,
    BROKEN,
    CURRENT,
    EXTRA,
    MEASURED,
    REFUGE,
    REGION,
    ROUNDING,
    SETTLED,
    SHELTERED,
    Known,
    Regions,
    State,
)

# What review() finds: nothing, a gradient or a change past a slope bound, a change past a
# curvature bound, or a constraint above zero that no bound explains.
QUIET, SLOPE, CHANGE, CURVATURE, UNEXPLAINED = range(5)
WIDENING = 2.0  # a contradicted bound grows by this many times the excess
FLOOR = 1e-12  # the least allowance for rounding, as a share of a function's scale


@inner
def _report(outcome: Array, function: int, index: int, found: float, allowed: float) -> None:
    outcome[ALARM_FUNCTION], outcome[ALARM_INPUT] = function, index
    outcome[ALARM_FOUND], outcome[ALARM_ALLOWED] = found, allowed


@kernel
def review(known: Known, regions: Regions, state: State, plant: int, v: Array, new: Array) -> int:
    """Make the table ``new``, measured at ``v``, the plant's current one.

    Widens every bound that it contradicts, and returns the kind of the one that ``outcome``
    describes. ``regions`` are the ones around the previous input.
    """
    U, old, flags = state.inputs[plant], state.table[plant], state.flags[plant]
    functions, outcome = state.functions[plant], state.outcome[plant]
    u, n = U[CURRENT], len(v)
    same, distance, region = flags[MEASURED] == 1, 0.0, flags[REGION]
    for i in range(n):
        if v[i] != u[i]:
            same = False
            distance += ((v[i] - u[i]) / (known.box[1, i] - known.box[0, i])) ** 2
        if not regions.boxes[region, 0, i] <= v[i] <= regions.boxes[region, 1, i]:
            region = -1
    compare = flags[MEASURED] == 1 and distance > 0.0
    alarm, broken = QUIET, False
    for f in range(len(new)):
        size = abs(new[f, 0])
        for i in range(n):
            size += abs(new[f, 1 + i] * v[i])
        rounding = known.errors[f, 0] + FLOOR * known.scales[f] + 4e-15 * size
        doubt = 2.0 * (rounding + functions[ROUNDING, f])
        change = new[f, 0] - old[f, 0]
        if f > 0:
            lipschitz, growth = state.lipschitz[plant, f - 1], 0.0
            for i in range(n):
                steep = abs(new[f, 1 + i]) - known.errors[f, 1 + i]
                if steep > lipschitz[i] * (1.0 + 1e-9) and known.box[1, i] > known.box[0, i]:
                    if alarm == QUIET:
                        alarm = SLOPE
                        _report(outcome, f, i, steep, lipschitz[i])
                    lipschitz[i] += WIDENING * (steep - lipschitz[i])
                growth += lipschitz[i] * abs(v[i] - u[i])
            if compare and abs(change) > growth + doubt:
                if alarm == QUIET:
                    alarm = CHANGE
                    _report(outcome, f, f, abs(change), growth)
                added = WIDENING * (abs(change) - growth) / np.sqrt(distance)
                for i in range(n):
                    if known.box[1, i] > known.box[0, i]:
                        lipschitz[i] += added / (known.box[1, i] - known.box[0, i])
        if compare and f < known.curved:
            # Lemma 2 holds from the old input to the new one, and from the new one back.
            ahead, back = change, -change
            for i in range(n):
                d = v[i] - u[i]
                ahead -= old[f, 1 + i] * d
                back += new[f, 1 + i] * d
                steep = abs(old[f, 1 + i]) + abs(new[f, 1 + i])
                doubt += (known.errors[f, 1 + i] + 1e-12 * steep) * abs(d)
            found, allowed = max(ahead, back), 0.0
            if found > doubt:  # else any convex bound allows it
                allowed = bend(regions.curvature[region, f], functions[EXTRA, f], known.box, u, v)
            if found > allowed + doubt:
                if alarm == QUIET:
                    alarm = CURVATURE
                    _report(outcome, f, f, found, allowed)
                functions[EXTRA, f] += WIDENING * 2.0 * (found - allowed) / distance
        if f > 0 and new[f, 0] > 0.0:
            broken = True
            if alarm == QUIET:
                alarm = UNEXPLAINED
                _report(outcome, f, f, new[f, 0], 0.0)
        functions[ROUNDING, f] = rounding
        for i in range(1 + n):
            same &= old[f, i] == new[f, i]
            old[f, i] = new[f, i]
    for i in range(n):
        u[i] = v[i]
        if not broken:
            U[REFUGE, i] = v[i]
    flags[MEASURED], flags[BROKEN], flags[REGION] = 1, broken, -1
    flags[SHELTERED] |= not broken
    flags[SETTLED] &= same
    return alarm
