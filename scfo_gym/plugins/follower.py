"""An ``Optimizer`` that follows a record of runs which another tool owns, and may rewrite."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..shields.optimizer import Optimizer, Suggestion
from .terms import Axis, of_axes

OVERDUE = 10  # results that overtake a pending run before a warning says that it may be dead


class Run(NamedTuple):
    """One entry of the record, and how its tool names it. With no ``input``, only time passed."""

    label: str
    input: tuple[float, ...] | None
    objective: Any = None
    constraints: tuple[Any, ...] = ()
    conditions: tuple[float, ...] = ()
    late: int = 0


class Follower:
    """Tells only what is new, and begins again where the record or the problem has changed."""

    def __init__(self) -> None:
        self._optimizer: Optimizer | None = None
        self._stated: Any = None
        self._told: list[Run] = []

    def follow(
        self,
        stated: Any,
        options: Mapping[str, Any],
        widest: Mapping[str, Axis],
        present: Mapping[str, Axis],
        runs: Sequence[Run],
    ) -> Optimizer:
        """Return an optimizer that was told the ``runs``, and keeps within the ``present`` limits.

        Args:
            stated: Whatever ``options`` depend on that may change between calls.
            widest: The limits that cover every run.
        """
        optimizer, self._optimizer = self._optimizer, None  # after an error, the next call repeats
        stated, done = (stated, list(widest.items())), len(self._told)
        if optimizer is None or stated != self._stated or list(runs[:done]) != self._told:
            optimizer, done = Optimizer(**{"bounds": "learn", **of_axes(widest, options)}), 0
        for run in runs[done:]:
            _tell(optimizer, run)
        box = np.array([present[name][:2] for name in widest]).T
        if (box != optimizer.box).any():
            optimizer.narrow(*box)
        self._optimizer, self._stated, self._told = optimizer, stated, list(runs)
        return optimizer


def _tell(optimizer: Optimizer, run: Run) -> None:
    if run.input is None:
        optimizer.wait()
        return
    told = run.input, run.objective, run.constraints
    try:  # a tool records settings. A read-back that is taken for one only gets a wider margin
        optimizer.tell(*told, conditions=run.conditions, late=run.late, read_back=False)
    except ValueError as error:
        error.args = (f"{run.label}: {error}",)
        raise


def suggest_exactly(
    optimizer: Optimizer, count: int, pending: Sequence[Any], **asking: Any
) -> list[Suggestion]:
    """Return ``count`` experiments that are safe in any order, with repeats if fewer are safe."""
    drifts = optimizer.drift.any()
    if drifts and pending:
        raise ValueError(
            "under drift, runs that are under way have not allowed for more that might come before "
            "them; give their results first, or mark them as failed"
        )
    found: list[Suggestion] = []
    for ahead in reversed(range(count)):
        others = [*pending, *(x.input for x in found), *[None] * ahead]
        found.append(optimizer.suggest(pending=others, **asking))
        if drifts and count > 1 and found[-1].status == "start":
            raise ValueError("under drift the start is safe only at first; measure it alone")
    return found


def warn_of_overdue(optimizer: Optimizer, overtaken: Iterable[tuple[str, int]], fix: str) -> None:
    """Warn of each pending run that so many results have overtaken, if it holds the search back."""
    for label, results in overtaken:
        if results >= OVERDUE and optimizer.spec.max_step is not None:
            warnings.warn(
                f"{label} has long been waiting for its result, and every input stays within "
                f"max_step of it. If it will never end, {fix}",
                UserWarning,
                stacklevel=3,
            )
