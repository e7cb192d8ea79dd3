"""The certified method: the best certifiable step, the projection, then the check.

``docs/methods.md`` gives the argument. Programs are posed in the unit box with each function
divided by its scale. Row 0 is the distance to the target, row 1 the objective's model, and the
rest are the constraints' models. Where gradients have errors e, the step is split as d = p − q
with p, q ≥ 0, which makes eᵀ|d| linear.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .certificate import KEEP, conclude, shorten
from .jit import inlined, inner, kernel, truth, vectorised, whole
from .qcqp import BEST, FINE, HIGH, LOW, Program, X, solve
from .state import (
    BROKEN,
    CONVERGED,
    CURRENT,
    EXTRA,
    FALLBACK,
    FILTERED,
    HELD,
    PASSED,
    PROJECTED,
    PROJECTION,
    REGION,
    RETREAT,
    ROUNDING,
    SETTLED,
    TARGET,
    Known,
    Regions,
    State,
)

# Duality gaps, as shares of each program's fall. Below a progress of 1, the best step only sets the
# level that the projection must earn. Closer gaps cost a fifth more, and move inputs by under 1e-4.
ROUGH, NEAR = 4e-4, 2e-6


@kernel
def locate(regions: Regions, plant: int, rung: int, u: Array) -> int:
    """Return the index of the region around ``u`` on one rung of the ladder."""
    index = plant * regions.stride
    for below in range(rung):
        count = 1
        for _ in range(len(u)):
            count *= regions.cells[below]
        index += count
    cells, cell, whole = regions.cells[rung], 0, regions.boxes[-1]
    if cells > 1:
        for i in range(len(u)):
            width = whole[1, i] - whole[0, i]
            share = (u[i] - whole[0, i]) / width if width > 0.0 else 0.0
            cell = cell * cells + min(max(int(share * cells), 0), cells - 1)
    return index + cell


@vectorised
def _scaled(curvature: Array, width: float, box: Array, unit: float, row: Array) -> None:
    for k in range(len(curvature)):
        row[k] = curvature[k] * (width * (box[1, k] - box[0, k])) * unit


@inner
def _pose(
    known: Known, state: State, plant: int, box: Array, curvature: Array, program: Program
) -> float:
    """Fill rows 1 onwards for one region, and return the objective's margin for rounding."""
    P, A, b, V = program.P, program.A, program.b, program.vectors
    u, table, functions = state.inputs[plant, CURRENT], state.table[plant], state.functions[plant]
    n, size = len(u), A.shape[1]
    for i in range(n):
        width = known.box[1, i] - known.box[0, i]
        low, high = -1.0, 1.0  # a fixed input gets no gradient or curvature, and moves nothing
        if width > 0.0:
            low = (max(box[0, i], known.box[0, i]) - u[i]) / width
            high = (min(box[1, i], known.box[1, i]) - u[i]) / width
        V[LOW, i], V[HIGH, i] = low, high
        if size > n:
            V[LOW, i] = V[LOW, n + i] = 0.0
            V[HIGH, i], V[HIGH, n + i] = max(high, 1e-10), max(-low, 1e-10)
    least = 0.0
    for f in range(len(table)):
        r, unit = f + 1, 1.0 / known.scales[f]
        margin = 2.0 * functions[ROUNDING, f]
        for i in range(n):
            width = known.box[1, i] - known.box[0, i]
            A[r, i] = (table[f, 1 + i] + known.errors[f, 1 + i]) * width * unit
            if size > n:
                A[r, n + i] = (known.errors[f, 1 + i] - table[f, 1 + i]) * width * unit
            if known.single:
                reach = max(abs(known.box[0, i]), abs(known.box[1, i]))
                margin += 1.2e-7 * reach * abs(table[f, 1 + i])
            if P.shape[2] == 1:
                P[r, i, 0] = (curvature[f, i, 0] * width * width + functions[EXTRA, f]) * unit
                continue
            row = P[r, i]
            if curvature.shape[2] > 1 and curvature[f, i, i] != 0.0:
                _scaled(curvature[f, i], width, known.box, unit, row)
            elif row[i] != 0.0:  # else it is zero already, as a convex matrix's row then is
                for k in range(n):
                    row[k] = 0.0
            own = curvature[f, i, i if curvature.shape[2] > 1 else 0] * (width * width)
            row[i] = (own + functions[EXTRA, f]) * unit
            for k in range(n if size > n else 0):
                P[r, n + i, n + k] = row[k]
                P[r, i, n + k] = P[r, n + i, k] = -row[k]
        # The solver aims one margin inside what the check demands.
        if f == 0:
            b[r], least = 0.0, 2.0 * margin * unit
        else:
            b[r] = (table[f, 0] - min(KEEP * table[f, 0], -margin) + margin) * unit
    return least


@inner
def _row(program: Program, r: int) -> float:
    """Return row ``r`` of the program at ``vectors[X]``."""
    P, x = program.P, program.vectors[X]
    value = program.b[r]
    for i in range(len(x)):
        slope = program.A[r, i]
        for k in range(P.shape[2]):
            slope += 0.5 * P[r, i, k] * x[k if P.shape[2] > 1 else i]
        value += slope * x[i]
    return value


@inner
def _propose(known: Known, state: State, plant: int, box: Array, x: Array) -> None:
    """Write the program's point ``x`` to PROJECTION in plant units, inside the region."""
    U = state.inputs[plant]
    n = U.shape[1]
    for i in range(n):
        d = x[i] - x[n + i] if len(x) > n else x[i]
        value = U[CURRENT, i] + d * (known.box[1, i] - known.box[0, i])
        U[PROJECTION, i] = min(max(value, box[0, i], known.box[0, i]), box[1, i], known.box[1, i])


@inlined
def _best_step(
    known: Known, regions: Regions, state: State, plant: int, program: Program
) -> tuple[float, float, bool]:
    """Step 1: put the best certifiable step in BEST, and leave its region's program posed.

    It climbs the ladder while a sub-box's edge stops the step and the next one does better.
    Returns the objective's change, its margin for rounding, and whether the solver converged.
    """
    U, V = state.inputs[plant], program.vectors
    best, least, region, posed, solved = np.inf, 0.0, -1, -1, False
    share = FINE + ROUGH * (1.0 - known.progress)
    for rung in range(len(regions.cells)):
        posed = locate(regions, plant, rung, U[CURRENT])
        box = regions.boxes[posed]
        least = _pose(known, state, plant, box, regions.curvature[posed], program)
        for i in range(V.shape[1]):
            V[X, i] = 0.0
        converged = solve(program, whole(1), 0.2, 0.003, 1e-4 * known.tolerance, share)
        value = _row(program, whole(1))
        if region >= 0 and not (converged and value < best):
            break
        best, region, solved = value, posed, converged
        for i in range(V.shape[1]):
            V[BEST, i] = V[X, i]
        _propose(known, state, plant, box, V[BEST])
        stopped = False
        for i in range(U.shape[1]):
            near = 1e-3 * (box[1, i] - box[0, i])
            stopped |= box[0, i] > known.box[0, i] and U[PROJECTION, i] < box[0, i] + near
            stopped |= box[1, i] < known.box[1, i] and U[PROJECTION, i] > box[1, i] - near
        if not stopped:
            break
    state.flags[plant, REGION] = region
    if posed != region:
        _pose(known, state, plant, regions.boxes[region], regions.curvature[region], program)
    return best, least, solved


@inlined
def _lies_in_region(
    known: Known, state: State, plant: int, box: Array, level: float, program: Program
) -> bool:
    """Step 2: return whether the target is certified as it stands, with a change of ``level``.

    This also fills row 0, the distance to the target.
    """
    U, V = state.inputs[plant], program.vectors
    n, size = U.shape[1], V.shape[1]
    program.b[1] = -level
    inside, distance = True, 0.0
    for i in range(n):
        width = known.box[1, i] - known.box[0, i]
        d = (U[TARGET, i] - U[CURRENT, i]) / width if width > 0.0 else 0.0
        inside &= box[0, i] <= U[TARGET, i] <= box[1, i]
        distance += d * d
        program.A[0, i], V[X, i] = -d, d
        program.P[0, i, i if program.P.shape[2] > 1 else 0] = 1.0
        if size > n:
            program.A[0, n + i], V[X, i], V[X, n + i] = d, max(d, 0.0), max(-d, 0.0)
            program.P[0, n + i, n + i] = 1.0
            program.P[0, i, n + i] = program.P[0, n + i, i] = -1.0
    program.b[0] = 0.5 * distance
    for r in range(1, len(program.b)):
        inside = inside and _row(program, r) <= 0.0
    return inside


@inlined
def _project(
    known: Known, state: State, plant: int, box: Array, best: float, program: Program
) -> None:
    """Step 3: write the region's nearest point to the target to PROJECTION."""
    V = program.vectors
    if known.progress >= 1.0:  # the region is the best step alone
        _propose(known, state, plant, box, V[BEST])
        return
    length = 0.0
    for i in range(V.shape[1]):  # by convexity, this start lies inside the region
        V[X, i] = 0.5 * (1.0 + known.progress) * V[BEST, i]
        length += V[BEST, i] ** 2
    length = np.sqrt(length)
    fall = length * (np.sqrt(2.0 * program.b[0]) + length)
    solve(program, whole(0), 3.0 * min(length, np.sqrt(-best)), 0.2 * fall, NEAR * fall, FINE)
    _propose(known, state, plant, box, V[X])


@inlined
def _check(
    known: Known, regions: Regions, state: State, plant: int, most: float, best: Array
) -> tuple[float, bool]:
    """Step 4: check PROJECTION, or else the ``best`` step. Return the gain, and if it fell back."""
    region = state.flags[plant, REGION]
    curvature = regions.curvature[region]
    gain = shorten(known, state, plant, curvature, 1.0, (truth(True), most))
    if gain > 0.0:
        return gain, False
    _propose(known, state, plant, regions.boxes[region], best)
    return shorten(known, state, plant, curvature, 1.0, (truth(True), 0.0)), True


@inner
def decide(known: Known, regions: Regions, state: State, plant: int, program: Program) -> int:
    """Turn the plant's TARGET into its NEXT input, and return the status."""
    U, flags = state.inputs[plant], state.flags[plant]
    if flags[BROKEN] or flags[SETTLED]:
        return conclude(known, state, plant, RETREAT if flags[BROKEN] else CONVERGED, 0.0)

    best, least, solved = _best_step(known, regions, state, plant, program)
    if not best < -max(known.tolerance, 4.0 * least):
        flags[SETTLED] = solved
        return conclude(known, state, plant, CONVERGED if solved else HELD, 0.0)

    box = regions.boxes[flags[REGION]]
    inside = _lies_in_region(known, state, plant, box, min(known.progress * best, -least), program)
    if inside:
        for i in range(U.shape[1]):
            U[PROJECTION, i] = U[TARGET, i]
    else:
        _project(known, state, plant, box, best, program)

    most = min(0.999 * known.progress * best + least, 0.0) * known.scales[0]
    gain, fell_back = _check(known, regions, state, plant, most, program.vectors[BEST])
    if fell_back:
        status = FALLBACK if gain > 0.0 else HELD
    else:
        status = (FILTERED if gain < 1.0 else PASSED) if inside else PROJECTED
    return conclude(known, state, plant, status, gain)


@kernel
def decide_alone(known: Known, regions: Regions, state: State, program: Program) -> int:
    """Do as :func:`decide` does for a batch of one, for a caller in Python."""
    return decide(known, regions, state, whole(0), program)
