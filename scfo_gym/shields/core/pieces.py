"""What the driver, a check and a planner say to each other.

Here an input lists the chosen inputs and then the conditions, and the objective is minimised.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...arrays import Array
from .contradictions import Contradiction
from .domain import Domain
from .spec import Spec
from .suggestion import Suspect

Region = Callable[[Array], Array]  # of rows of inputs: negative at those that a shield would allow


class Reading(NamedTuple):
    """An experiment, as a check is told it.

    Attributes:
        ends: The lower and upper end of each function's reading.
        doubt: A further bound on each one's error, for the drift since a late result was taken.
        sigma: The deviation that was told with each, or else NaN.
        unread: Whether the true input is only known to lie within the setting error.
        planned: Says whether the planner would have asked for it with no target.
    """

    input: Array
    ends: Array
    doubt: Array
    sigma: Array
    unread: bool
    planned: Callable[[], bool]


@dataclass(frozen=True, eq=False)
class Request:
    """The circumstances of the next experiment.

    Attributes:
        whole: Where experiments may go under its conditions.
        domain: What ``max_step`` leaves of that, after the input ``last`` and those ``pending``.
        pending: In rows, the inputs that wait for their results.
        drift: How far each function may drift while those run first.
        leeway: How far past its limit each may go.
        lasting: Whether the plant is to stay there, which needs a stricter estimate than a probe.
    """

    whole: Domain
    domain: Domain
    last: Array | None
    pending: Array
    drift: Array
    leeway: Array
    lasting: bool = False

    @classmethod
    def anywhere(cls, domain: Domain, functions: int, lasting: bool = False) -> Request:
        """Return the request for an experiment that nothing precedes, and that has no leeway."""
        none = np.zeros(functions)
        return cls(domain, domain, None, np.zeros((0, domain.size)), none, none, lasting)


@dataclass(frozen=True, eq=False)
class Choice:
    """A planner's candidate; :class:`~scfo_gym.Suggestion` explains the fields.

    ``culprits`` counts the functions first, and the inputs after them.
    """

    input: Array
    status: str
    gain: float = 0.0
    held_back: str = ""
    culprits: tuple[int, ...] = ()


class Verdict(NamedTuple):
    """What a check says of one setting, wherever it lands, if it is the next to run.

    Attributes:
        upper: A bound on each constraint.
        change: A bound on the objective's change from the operating point.
        proved: Which of the bounds are proved. Such a bound is never waived.
        barred: Whether the check refuses it for another reason than its bounds.
        excused: Whether it may be applied on trust, where an estimated bound does not cover it.
        on_trust: Whether even bounds that do cover it rest on trust.
        status: What the step is, if the check knows better than the planner.
    """

    upper: Array
    change: float
    proved: Any = True
    barred: bool = False
    excused: bool = False
    on_trust: bool = False
    status: str = ""


class SafeSet(Protocol):
    """What a check allows for one request. ``centre`` is the input that steps start from."""

    @property
    def centre(self) -> Array: ...

    def judge(self, u: Array) -> Verdict: ...

    def region(self) -> Region: ...


class Check(Protocol):
    """Bounds the functions, from the experiments that it is told in order.

    Attributes:
        centre: The operating point under the last conditions; None until there is one.
        sure: Whether its bounds cover that input.
        widened: What it has added to contradicted bounds, as plain data.
        suspects: The readings that it doubts.
    """

    @property
    def centre(self) -> Array | None: ...

    @property
    def sure(self) -> bool: ...

    @property
    def widened(self) -> Any: ...

    @property
    def suspects(self) -> list[Suspect]: ...

    def tell(self, reading: Reading) -> list[Contradiction]:
        """Take in an experiment, and return what it contradicts."""

    def wait(self, steps: int) -> None:
        """Let the functions drift for so many experiments."""

    def narrow(self, domain: Domain) -> None:
        """Keep the operating point within new limits."""

    def safe_set(self, request: Request) -> SafeSet | None:
        """Return None while the start is still to be measured."""

    def band(self, inputs: Array) -> Array:
        """Return each function's guess and bounds at rows of inputs: ``(3, rows, functions)``."""

    def readings(self, u: Array) -> Array:
        """Return each function's mean reading at ``u``; NaN where it gave no number."""


class Planner(Protocol):
    """Offers candidates for one request."""

    def plan(self, target: Array | None, progress: float) -> Choice:
        """Return a step towards ``target``, or else its own best."""

    def nearest(self) -> Array | None:
        """Return the input nearest to the centre that should pass, or else the least unsafe."""

    def gain_left(self) -> tuple[float, float]:
        """Return between what the best input's objective lies below the operating point's."""


class Method(NamedTuple):
    """A check and a planner that go together.

    Attributes:
        check: Makes one that has been told nothing, from a spec and a history's ``widened``.
        planner: Makes one from that check and its safe set.
        replays: Whether telling a new check the history is free of calls, and restores it.
    """

    check: Callable[[Spec, Any], Check]
    planner: Callable[[Any, Any], Planner]
    replays: bool = True
