"""The driver as an environment's shield, which is told a table of readings at each step."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array, widths
from ..pickling import Versioned
from ..problems.bounds import Bounds
from .core.contradictions import Contradiction, Watchdog
from .core.history import Experiment
from .core.pieces import Region
from .driver import Asking, Driver
from .interface import Proposal, require_safe_rounding


class Stepwise(Versioned):
    """What every shield on the driver does of :class:`~scfo_gym.shields.interface.AnyShield`."""

    compiled, may_give_up = False, True
    _driver: Driver
    _read = np.zeros(0)  # the conditions of the next experiment

    @property
    def assurance(self) -> str:
        """What the promise rests on: ``learned``, ``rehearsed``, or the bounds' origin."""
        return self._driver.spec.assurance

    @property
    def method(self) -> str:
        return self.assurance if self.assurance in ("learned", "rehearsed") else "certified"

    @property
    def watchdog(self) -> Watchdog:
        return self._driver.watchdog

    @property
    def contradictions(self) -> list[Contradiction]:
        """What the watchdog has found so far, surprises included."""
        return self.watchdog.contradictions

    def begin(self, u: Array, table: Array, conditions: Array | None = None) -> None:
        spec = self._driver.spec
        self._read = spec.read(conditions if spec.condition_limits.size else None)
        self._driver.restart(spec.starting(u))
        self.observe(u, table)

    def change(self, conditions: Array, read_again: Callable[[], Array]) -> None:
        self._read = self._driver.spec.read(conditions)

    def propose(self, target: Array | None) -> Proposal:
        spec, (choice, upper, *_) = (
            self._driver.spec,
            self._driver.answer(target, Asking(self._read)),
        )
        u = choice.input[: len(spec.start)].copy()
        if isinstance(spec.bounds, Bounds) and spec.float32 and choice.status != "retreat":
            require_safe_rounding(u, upper, spec.bounds.lipschitz[:, : len(u)])
        away = 0.0 if target is None else np.linalg.norm((u - target) / widths(*spec.space.box))
        return Proposal(u, choice.status, choice.gain, float(away))

    def observe(self, u: Array, table: Array) -> None:
        values = table[:, 0] * (1.0 if self._driver.spec.count is None else self._driver.spec.signs)
        ends = np.where(np.isnan(values), [[-np.inf], [np.inf]], values)
        self._driver.tell(Experiment(u.copy(), self._read, ends, read_back=False))

    def lose(self, u: Array) -> None:
        self.observe(u, np.full((len(self._driver.spec.signs), 1), np.nan))

    def operating(self) -> tuple[Array, Array] | None:
        """Return the operating point and its mean readings, minimised; None before any reading."""
        if (centre := self._driver.operating_point) is None:
            return None
        check = self._driver.check
        values = check.readings(centre)
        if np.isnan(values).any():
            values = np.fmin(values, check.band(centre[None])[0, 0])
        return centre[: len(self._driver.spec.start)].copy(), values

    def notes(self, status: str) -> dict[str, Any]:
        return {}

    def region(self) -> Region:
        """Return a function that is negative at the inputs that pass the check, for pictures."""
        return self._driver.region()
