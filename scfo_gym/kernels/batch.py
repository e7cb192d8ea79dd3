"""Step many plants and their shields, with the kernels that step one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices
from .certified import decide
from .jit import kernel, whole
from .observation import observe, to_input
from .qcqp import Program
from .state import CURRENT, NEXT, TARGET, Known, Regions, State
from .tape import Tape, run
from .watchdog import review

# Leave a plant alone; measure its NEXT input; act, then measure; the same with TARGET set already.
IDLE, MEASURE, STEP, AIMED = range(4)
FAILED = -1  # in place of the watchdog's finding: the plant gave no finite measurement


class Batch(NamedTuple):
    """What goes into and comes out of one call; the first axis is the plant."""

    jobs: Indices
    actions: Array
    parameters: Array
    references: Array
    observations: NDArray[np.float32]
    costs: Array
    findings: Indices
    shielded: bool
    values_only: bool = False  # whether observations leave the gradients out


def empty_batch(
    observations: NDArray[np.float32], n: int, parameters: Array, reference: float
) -> Batch:
    """Return an idle, shielded batch with a plant for each row of ``observations``."""
    count = len(observations)
    jobs, findings = (np.zeros(count, np.int64) for _ in range(2))
    given = np.zeros((count, n)), np.tile(parameters, (count, 1)), np.full(count, reference)
    return Batch(jobs, *given, observations, np.zeros(count), findings, True)


@kernel
def advance(
    known: Known,
    regions: Regions,
    state: State,
    batch: Batch,
    plants: tuple[int, int],
    room: tuple[Program, Tape, Array],
) -> None:
    """Do the jobs of a range of plants, in a thread's own ``room``."""
    program, tape, table = room
    for plant in range(*plants):
        batch.findings[plant] = 0
        if batch.jobs[plant] == IDLE:
            continue
        U = state.inputs[plant]
        if batch.jobs[plant] == STEP:
            to_input(known.box, batch.actions[plant], U[TARGET if batch.shielded else NEXT])
        if batch.jobs[plant] != MEASURE and batch.shielded:
            decide(known, regions, state, plant, program)
        if not run(tape.code, tape.registers, U[NEXT], batch.parameters[plant], table):
            batch.findings[plant] = FAILED
            continue
        batch.findings[plant] = review(known, regions, state, plant, U[NEXT], table)
        reference, observation = batch.references[plant], batch.observations[plant]
        slopes = whole(0) if batch.values_only else table.shape[1] - 1
        batch.costs[plant] = observe(
            known.box, known.scales, reference, U[CURRENT], table, slopes, observation
        )
