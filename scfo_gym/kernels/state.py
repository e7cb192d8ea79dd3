"""The arrays that the shield's kernels share. One plant is a batch of one.

A measurement is a table with a row for each function, objective first: value, then gradient.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices

STATUSES = ("start", "passed", "projected", "filtered", "fallback", "converged", "held", "retreat")
START, PASSED, PROJECTED, FILTERED, FALLBACK, CONVERGED, HELD, RETREAT = range(len(STATUSES))

# Rows of State.inputs: measured last, feasible last, and the three of a decision.
CURRENT, REFUGE, TARGET, PROJECTION, NEXT = range(5)
# Columns of State.flags. MEASURED and SHELTERED say that CURRENT and REFUGE are set; SETTLED,
# that this very measurement was found converged; BROKEN, that it is infeasible.
MEASURED, SHELTERED, SETTLED, BROKEN, REGION, STATUS = range(6)
# Rows of State.functions: what the watchdog added to the curvature (in the unit box), and the
# allowance for rounding at the current input.
EXTRA, ROUNDING = range(2)
# Columns of State.outcome. The last four describe the watchdog's latest finding.
GAIN, CORRECTION, ALARM_FUNCTION, ALARM_INPUT, ALARM_FOUND, ALARM_ALLOWED = range(6)


class Known(NamedTuple):
    """What all shields of a batch know and never change."""

    box: Array  # (2, n)
    scales: Array  # (1 + m,)
    errors: Array  # (1 + m, 1 + n), of a measurement's entries
    curved: int  # how many functions, from the objective on, have a curvature bound
    progress: float
    tolerance: float
    single: bool  # whether the plant takes its input as float32


class Regions(NamedTuple):
    """Sub-boxes and their curvature, rung by rung from the smallest; the last is the whole box.

    A rung cuts the box into ``cells`` parts along each input and has one region for each cell.
    """

    cells: Indices  # (rungs,)
    boxes: Array  # (regions, 2, n)
    curvature: Array  # (regions, 1 + m, n, n or 1)
    stride: int  # regions per plant where each plant of a batch has its own ladder, else 0


class State(NamedTuple):
    """What each shield of a batch remembers; the first axis is the plant."""

    inputs: Array
    table: Array
    lipschitz: Array
    functions: Array
    outcome: Array
    flags: Indices


def empty_state(plants: int, lipschitz: Array) -> State:
    m, n = lipschitz.shape
    return State(
        np.zeros((plants, 5, n)),
        np.zeros((plants, 1 + m, 1 + n)),
        np.array(np.broadcast_to(lipschitz, (plants, m, n)), order="C"),
        np.zeros((plants, 2, 1 + m)),
        np.zeros((plants, 6)),
        np.zeros((plants, 6), np.int64),
    )
