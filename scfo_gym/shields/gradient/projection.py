"""The paper's projection onto the local feasible descent cone, and its halving search."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import daqp
import numpy as np

from ...arrays import Array
from ...kernels import paper
from ...kernels.jit import direct
from ...kernels.paper import DELTA, EPSILON, LINEAR, LOWER, METRIC, UPPER
from ...kernels.state import CURRENT, PROJECTION, TARGET, Known, State
from ...problems.space import InputSpace
from . import dual

LEVELS = 27  # 1, 1/2, … 2⁻²⁶: the halvings that stay above the paper's lower limit of 1e-8
MANY = 60  # inputs, from which Newton's method on the multipliers is the quicker solver
_pose, _accept = direct(paper.pose), direct(paper.accept)
_identity = lru_cache(maxsize=4)(np.eye)


class Projection:
    """Project a target so that it descends, by δ, every constraint within ε of zero.

    ``epsilon`` and ``delta`` are shares of each function's scale, objective first. A δ of zero
    leaves that function out. The projection also keeps to the ``rules`` of a space.
    """

    def __init__(
        self, metric: Array, epsilon: Array, delta: Array, rules: InputSpace | None = None
    ) -> None:
        self.rules = rules
        n, functions = len(metric), len(delta)
        self._rows = np.zeros((functions, n))
        self._vectors = np.zeros((6, n + functions))
        self._vectors[METRIC, :n] = metric
        self._vectors[EPSILON, n:], self._vectors[DELTA, n:] = epsilon, delta
        self._sense = np.zeros(n + functions, np.intc)
        self.halvings = 0

    def at(self, known: Known, state: State, level: float) -> bool:
        """Write the projection at one level to the state, if there is one."""
        rows, vectors = self._rows, self._vectors
        verdict = _pose(known, state, level, rows, vectors)
        U = state.inputs[0]
        if verdict > 0 and (self.rules is None or self.rules.admits(U[TARGET], U[CURRENT])):
            U[PROJECTION] = U[TARGET]
            return True
        if verdict < 0:
            return False
        n = rows.shape[1]
        posed: list[Any] = [rows, vectors[UPPER], vectors[LOWER], self._sense]
        if self.rules is not None:
            more, ends = self.rules.rows(U[CURRENT], vectors[METRIC, :n], steps=True)
            parts = more, ends, np.full(len(ends), -paper.FREE), np.zeros(len(ends), np.intc)
            posed = [np.concatenate([x, more]) for x, more in zip(posed, parts, strict=True)]
        if self.rules is None and n >= max(MANY, len(rows)):
            found = self._by_multipliers(rows, vectors)
            if found is not True:
                return found is not False and _accept(known, state, rows, vectors, found)
        x, _, flag, _ = daqp.solve(_identity(n), vectors[LINEAR, :n], *posed, primal_tol=1e-13)
        return flag > 0 and _accept(known, state, rows, vectors, np.ascontiguousarray(x, float))

    def _by_multipliers(self, rows: Array, vectors: Array) -> Any:
        n = rows.shape[1]
        active = vectors[UPPER, n:] < paper.FREE
        box = vectors[[LOWER, UPPER], :n]
        return dual.project(-vectors[LINEAR, :n], box, rows[active], vectors[UPPER, n:][active])

    def search(self, known: Known, state: State) -> bool:
        """Project at the highest level that allows it; return False if none does.

        A projection that exists at one level exists at all lower ones, so starting from the last
        answer finds the level that halving from 1 would.
        """
        k = self.halvings
        if self.at(known, state, 0.5**k):
            while k > 0 and self.at(known, state, 0.5 ** (k - 1)):
                k -= 1
        else:
            lower = (k for k in range(k + 1, LEVELS) if self.at(known, state, 0.5**k))
            k = next(lower, LEVELS)
        self.halvings = min(k, LEVELS - 1)
        return k < LEVELS
