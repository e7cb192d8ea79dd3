"""What has happened in a campaign, in order. With the spec, it is all the state that is saved."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Array
from ...problems.measurement import from_ends


@dataclass(frozen=True, eq=False)
class Experiment:
    """One experiment, as it was told.

    Attributes:
        input: Where it ran, and ``conditions`` what they read.
        ends: ``(2, functions)``: the lower and upper end of each reading, objective first. They
            are equal for a number, and infinite for a missing one.
        late: The experiments that were told between its run and its results.
        read_back: Whether ``input`` is where the valves landed, and not their setting.
        sigma: The deviations that were told with its readings, if any; NaN where none was.
    """

    input: Array
    conditions: Array
    ends: Array
    late: int = 0
    read_back: bool = True
    sigma: Array | None = None

    @property
    def lost(self) -> bool:
        """Whether it gave no reading at all."""
        return bool(np.isinf(self.ends).all())

    @property
    def objective(self) -> Any:
        """A number, ``AtMost``, ``AtLeast``, or None; ``constraints`` lists such readings."""
        return from_ends(self.ends)[0]

    @property
    def constraints(self) -> list[Any]:
        return from_ends(self.ends)[1:]


@dataclass(frozen=True, eq=False)
class Narrowing:
    """New limits for the inputs, ``(2, n)``."""

    box: Array


@dataclass(frozen=True)
class Wait:
    """Runs that teach nothing. The plant has had their time to drift."""

    steps: int


Event = Experiment | Narrowing | Wait


@dataclass
class History:
    """The events since the start.

    Attributes:
        asked: Under setting error, the settings that were suggested. An input that is told is one
            of those, or else a read-back.
        widened: What the campaigns before the last reset added to contradicted bounds.
    """

    events: list[Event] = field(default_factory=list)
    asked: set[tuple[float, ...]] = field(default_factory=set)
    widened: Any = None

    @property
    def experiments(self) -> list[Experiment]:
        return [event for event in self.events if isinstance(event, Experiment)]
