"""The driver as an environment's shield, which is told a table of readings at each step."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array, widths
from ..pickling import Versioned
from ..problems.bounds import Bounds
from .core.contradictions import Contradiction, Surprise, Watchdog
from .core.history import Experiment, History
from .core.pieces import Region
from .driver import Asking, Driver
from .interface import Proposal, require_safe_rounding


class Stepwise(Versioned):
    """What every shield on the driver does of :class:`~scfo_gym.shields.interface.AnyShield`."""

    compiled, may_give_up = False, True
    _driver: Driver
    remember = False  # whether a reset keeps the experiments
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

    def begin(
        self, u: Array, table: Array, conditions: Array | None = None, **details: Any
    ) -> None:
        spec = self._driver.spec
        self._read = spec.read(conditions if spec.condition_limits.size else None)
        if not (self.remember and self._goes_on(u, table, details)):
            self._driver.restart(spec.starting(u))
            self.observe(u, table, **details)

    def _goes_on(self, u: Array, table: Array, details: dict[str, Any]) -> bool:
        """Add an episode's first reading to the earlier ones, unless it shows another plant."""
        driver = self._driver
        if not driver.history.experiments:
            return False
        widened, watchdog, driver.watchdog = driver.check.widened, driver.watchdog, Watchdog(False)
        try:
            with driver.watchdog.quiet():
                self.observe(u, table, **details)
            found = driver.watchdog.contradictions
            findings = [x for x in found if not (isinstance(x, Surprise) and x.slight)]
        finally:
            driver.watchdog = watchdog
        if findings:
            words = f"the plant seems to have changed at its reset ({findings[0]}), so the shield "
            warnings.warn(f"{words}starts anew; leave out remember=True", RuntimeWarning, 5)
            driver.rewrite(driver.spec, History(widened=widened))
        return not findings

    def change(self, conditions: Array, read_again: Callable[[], Array]) -> None:
        if self._driver.spec.condition_limits.size:
            self._read = self._driver.spec.read(conditions)

    def propose(self, target: Array | None, hold: Any = None) -> Proposal:
        spec, box = self._driver.spec, self._driver.domain.limits
        asking = Asking(self._read, hold=spec.held(hold, box[:, : len(spec.start)]))
        choice, upper, *_ = self._driver.answer(target, asking)
        u = choice.input[: len(spec.start)].copy()
        if isinstance(spec.bounds, Bounds) and spec.float32 and choice.status != "retreat":
            require_safe_rounding(u, upper, spec.bounds.lipschitz[:, : len(u)])
        away = 0.0 if target is None else np.linalg.norm((u - target) / widths(*spec.space.box))
        return Proposal(u, choice.status, choice.gain, float(away))

    def observe(self, u: Array, table: Array, **details: Any) -> None:
        """``details`` are fields of an experiment that a table cannot hold."""
        if "ends" not in details:
            values = table[:, 0] * (
                1 if self._driver.spec.count is None else self._driver.spec.signs
            )
            details["ends"] = np.where(np.isnan(values), [[-np.inf], [np.inf]], values)
        if details.get("conditions") is None:
            details["conditions"] = self._read
        self._driver.tell(Experiment(u.copy(), **{"read_back": False, **details}))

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
