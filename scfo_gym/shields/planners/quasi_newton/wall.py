"""The edge of where a simulator works, guessed as a plane between its good and its bad inputs."""

from __future__ import annotations

import daqp
import numpy as np

from ....arrays import Array

MEMORY = 4  # inputs of either kind that are kept, for each dimension and one more
_NO_LIMIT = 1e30


class Wall:
    """Remembers where a simulator failed or jumped, so that plans slide along that edge.

    A failure has no gradient. The widest margin between the inputs that worked and those that did
    not estimates the edge's direction, and each further call sharpens it.
    """

    def __init__(self, n: int) -> None:
        self._most = MEMORY * (n + 1)
        self.good: list[Array] = []
        self.bad: list[Array] = []

    def note(self, x: Array, worked: bool) -> None:
        points = self.good if worked else self.bad
        points.append(x)
        del points[: -self._most]

    def plane(self, x: Array) -> tuple[Array, float] | None:
        """Return a unit normal and the room along it from ``x``, or None if there is no wall.

        Where no plane separates the two kinds, it forgets the farthest inputs until one does.
        """
        while self.bad:
            moves = np.array([x, *self.good, *self.bad]) - x
            sides = np.append(-np.ones(1 + len(self.good)), np.ones(len(self.bad)))
            distances = np.linalg.norm(moves, axis=1)
            if (unit := distances[sides > 0].min()) > 0:
                rows = sides[:, None] * np.column_stack([moves / unit, -np.ones(len(moves))])
                norms, cost = np.linalg.norm(rows, axis=1), np.append(np.ones(len(x)), 1e-4)
                found, _, flag, _ = daqp.solve(
                    np.diag(cost), 0 * cost, rows / norms[:, None], _NO_LIMIT + 0 * norms, 1 / norms
                )
                if flag > 0 and (size := np.linalg.norm(found[:-1])) > 0 and found[-1] > 0:
                    return found[:-1] / size, float(unit * found[-1] / size)
            farthest = int(distances[1:].argmax())
            if farthest < len(self.good):
                del self.good[farthest]
            else:
                del self.bad[farthest - len(self.good)]
        return None
