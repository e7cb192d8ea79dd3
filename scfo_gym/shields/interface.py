"""What every shield does, and what it is built from. Its users know nothing else of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..kernels.qcqp import Program
from ..kernels.state import Known, Regions
from ..problems.bounds import Bounds
from ..problems.problem import Problem
from ..problems.simulation import Simulation
from .core.contradictions import Contradiction, NoSafeInput, Watchdog
from .core.pieces import Region
from .methods import refuse_unused

__all__ = ["ASSURANCES", "AnyShield", "CompiledShield", "NoSafeInput", "Proposal", "Setting"]

# What the promise rests on, for each assurance.
ASSURANCES = {
    "proved": "bounds that were proved from the equations",
    "given": "bounds that you gave",
    "estimated": "bounds that were estimated from samples, and may be wrong",
    "rehearsed": "a run of each step on the simulator before it is applied",
    "learned": "a statistical estimate from the experiments so far, which may be wrong",
    "none": "nothing, since there is no shield",
}


class Proposal(NamedTuple):
    """The input that passed a shield's check; :class:`~scfo_gym.Decision` explains the rest.

    ``fall`` is a guess of what the shield's own step gains, where each of its steps does gain.
    """

    input: Array
    status: str
    gain: float
    correction: float
    fall: float = np.nan


@dataclass(frozen=True, eq=False)
class Setting:
    """All that an environment tells a shield.

    Attributes:
        problem: For the space of inputs, the scales and the names. A shield never measures it.
        bounds: What is known of the derivatives: bounds, ``"learn"``, or nothing.
        gradients: Whether measurements are exact and have gradients.
        simulation: Where the plant is a simulator, asks for counted calls of it.
        facts: The options of a spec that the plant itself states, such as its noise.
        options: Those that the user gave, for a spec or for one kind of shield.
    """

    problem: Problem
    bounds: Bounds | str | None
    gradients: bool
    simulation: Callable[[], Simulation] | None
    method: str
    facts: dict[str, Any]
    options: dict[str, Any]

    def used(self, names: Iterable[str], shield: str) -> dict[str, Any]:
        """Return the user's options for a shield that uses these, and refuse any others."""
        refuse_unused(self.options.keys() - set(names), shield)
        return {name: value for name, value in self.options.items() if name in names}


class AnyShield(Protocol):
    """A shield. It is told each measurement, and turns each target into an input that it checked.

    A measurement is a table with a row for each function, objective first: its value, then its
    gradient if that is measured.

    Attributes:
        method: Its name, for tables.
        watchdog: Keeps the measurements that contradicted what it assumed.
        compiled: Whether it is also a :class:`CompiledShield`.
        may_give_up: Whether ``propose`` can raise :class:`NoSafeInput`.
    """

    @property
    def watchdog(self) -> Watchdog: ...

    @property
    def method(self) -> str: ...

    @property
    def compiled(self) -> bool: ...

    @property
    def may_give_up(self) -> bool: ...

    @property
    def assurance(self) -> str:
        """What its promise rests on: a key of :data:`ASSURANCES`."""

    @property
    def contradictions(self) -> list[Contradiction]:
        """What the watchdog has found so far."""

    @classmethod
    def serve(cls, setting: Setting) -> AnyShield | None:
        """Return a shield for ``setting``, or None if that is for another kind of shield."""

    def begin(
        self, u: Array, table: Array, conditions: Array | None = None, **details: Any
    ) -> None:
        """Forget the last run, and start from a measurement at ``u``."""

    def change(self, conditions: Array, read_again: Callable[[], Array]) -> None:
        """Turn to new conditions. One that needs gradients reads the present input again."""

    def operating(self) -> tuple[Array, Array] | None:
        """Return the input that it improves on and its readings, unless that is the last one."""

    def propose(self, target: Array | None) -> Proposal:
        """Return the next input: towards a target in the box, or else its own best step."""

    def observe(self, u: Array, table: Array, **details: Any) -> None:
        """Take in the measurement of an experiment. Only one without gradients has details."""

    def lose(self, u: Array) -> None:
        """Take note that an experiment at ``u`` gave no measurement."""

    def notes(self, status: str) -> dict[str, Any]:
        """Return what it adds to ``info`` after a measurement; the keys never change."""

    def region(self) -> Region:
        """Return the inputs that its last proposal was chosen from, for pictures."""


class CompiledShield(AnyShield, Protocol):
    """A shield whose whole step a batch can take in ``kernels.batch``, from these arrays."""

    problem: Problem
    known: Known
    regions: Regions

    def workspace(self) -> Program:
        """Return room for one thread's programs."""


def require_safe_rounding(u: Array, worst: Array, lipschitz: Array) -> None:
    """Check the float32 action for an input whose constraints are at most ``worst``.

    New inputs are checked after rounding, but a start that is held may be no float32.
    """
    shift = np.abs(u.astype(np.float32) - u)
    if shift.any() and (worst + lipschitz @ shift > 0).any():
        raise ValueError(
            f"the start {u.tolist()} is so near a constraint that the float32 action which "
            "repeats it may be infeasible; start at a float32 input, or further inside"
        )
