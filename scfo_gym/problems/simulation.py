"""One episode's use of a simulator: its calls are counted, and a rehearsal is the experiment."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .problem import Problem
from .simulator import LARGEST_STEP, Simulator, Tally

COARSER = 30.0  # the factor by which a difference's step grows, where noise may spoil it
RETRIED = 4  # failed calls that are made again, to tell an outage from a hole in the box


class Simulation:
    """What an environment and its shield share of a plant that is harmless anywhere in the box.

    A simulator that keeps a state does not repeat its last digits. So an input that passed its
    rehearsal is not run again: the rehearsal's result is the experiment's.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.simulator = problem.measure if isinstance(problem.measure, Simulator) else None
        self.restart()

    def restart(self) -> None:
        """Begin an episode."""
        self.tally = Tally()
        differenced = self.simulator is not None and self.simulator.call.jacobian is None
        self.step = self.simulator.step if self.simulator and differenced else 0.0
        self.change(None)

    def coarsen(self) -> bool:
        """Lengthen the step of differences, and return False if there are none, or it cannot."""
        if not 0 < self.step < LARGEST_STEP:
            return False
        self.step = min(COARSER * self.step, LARGEST_STEP)
        return True

    @property
    def noise(self) -> Array:
        """The size of each function's errors in its last digits."""
        return 0 * self.problem.scales if self.simulator is None else self.simulator.noise

    def counts(self) -> dict[str, int]:
        """Return the episode's calls so far, as ``info`` has them."""
        return {"calls": self.tally.calls, "failed_calls": self.tally.failed}

    def change(self, parameters: Array | None) -> None:
        """Turn to the plant with these parameters, of which nothing is known yet."""
        self.parameters = parameters
        self._kept: tuple[bytes, Array] = b"", np.zeros((0, 0))  # an input, and its table so far

    def values(self, u: Array) -> Array:
        """Run the simulator at ``u``, and return its values: all NaN if it is not there."""
        if self.simulator is not None:
            return self.simulator.values(u[None], self.parameters, self.tally)[0]
        return self._table(u)[:, 0]

    def resumes(self, u: Array) -> bool:
        """Return whether it works again at ``u``, and ask no more about the failures so far."""
        works = not np.isnan(self.values(u)[0])
        self.tally.latest = ()
        return works

    def has_recovered(self) -> bool:
        """Return whether it works where it last failed, if it has failed since this was asked."""
        return bool(self.tally.latest) and self.resumes(self.tally.latest[-1])

    def was_out(self, u: Array) -> bool:
        """Return whether the latest failures came from their time, and not from their inputs.

        That shows if it fails at ``u``, where it once worked, or works where it has just failed.
        """
        if not (failed := self.tally.latest):
            return False
        picks = np.unique(np.linspace(0, len(failed) - 1, RETRIED).round().astype(int))
        return not self.resumes(u) or any(self.resumes(failed[k]) for k in picks)

    def slopes(self, u: Array, values: Array) -> Array:
        """Return the Jacobian at an input whose values are known."""
        if self.simulator is not None:
            return self.simulator.slopes(u, values, self.parameters, self.tally, self.step)
        return np.nan_to_num(self._table(u)[:, 1:])

    def keep(self, u: Array, values: Array) -> None:
        """Make these the values that an experiment at ``u`` gives."""
        self._kept = u.tobytes(), values[:, None].copy()

    def recall(self, u: Array, values: Array) -> None:
        """Keep these values of ``u``, unless they are kept already, perhaps with gradients."""
        if self._kept[0] != u.tobytes():
            self.keep(u, values)

    def measure(self, u: Array, gradients: bool = True) -> Array:
        """Return the table of an experiment at ``u``, with no call for what is known already."""
        if self._kept[0] != u.tobytes():
            if self.simulator is None:
                self.tally.calls += 1
                self._kept = u.tobytes(), self.problem.evaluate(u, self.parameters)
            else:
                self.keep(u, self.simulator.required(u, self.parameters, self.tally))
        table, problem = self._kept[1], self.problem
        if gradients and table.shape[1] == 1:
            own = self.parameters is None and np.array_equal(u, problem.start)
            if own and np.array_equal(table[:, 0], problem.start_table[:, 0]):
                table = problem.start_table
            else:
                table = np.column_stack([table, self.slopes(u, table[:, 0])])
            self._kept = u.tobytes(), table
        return table.copy()

    def _table(self, u: Array) -> Array:
        self.tally.calls += 1
        try:
            return self.problem.evaluate(u, self.parameters)
        except Exception:
            self.tally.fail(u[None].copy())
            return np.full(self.problem.start_table.shape, np.nan)
