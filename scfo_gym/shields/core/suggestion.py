"""What an optimizer answers, and its rule for when further experiments are unlikely to pay."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array

PATIENCE = 8  # experiments without a real gain for each input, plus one, before a search settles

# What can hold progress back, and what would help.
HELD_BACK = {
    "noise": "What is left to gain is about as small as the noise. Better readings would help.",
    "limit": "The best input lies on a limit. Only moving that limit would gain more.",
    "resolution": "What is left to gain lies between the settings that can be made.",
    "optimum": "No input nearby is likely to be better.",
    "bound": "There may be a better input, but none can be called safe yet. Repeats, better "
    "readings, some leeway, a higher risk or a start further inside the limits would help.",
    "doubt": "A gain may be left, which the readings can neither show nor rule out. Better "
    "readings, or a target to try, would help.",
    "failures": "Runs fail in the direction that would gain more. Find out why, or narrow the "
    "limits.",
    "frozen": "A reading no longer changes, so its analyser seems frozen. Check it; the search "
    "goes on as soon as it moves.",
    "hold": "Little is left to gain while those inputs are held.",
    "violations": "A limit broke repeatedly, so the model cannot be trusted near it. Narrow the "
    "limits of the inputs to go on.",
}
LITTLE_LEFT = "noise", "limit", "resolution", "optimum"  # the reasons under which one can stop
OPEN, OUTVOTED, FROZEN, CONSTANT, CHANGED = "open", "outvoted", "frozen", "constant", "changed"
SUSPICIONS = {
    OPEN: "is far from what was expected, and no repeat has checked it yet",
    OUTVOTED: "was outvoted by a repeat, and is left out",
    FROZEN: "repeats the last to every digit, as a frozen analyser does, and is left out",
    CONSTANT: "has not changed since, though it should be noisy; see that its analyser works",
    CHANGED: "and a later one are far worse than before, so the plant seems to have changed, and "
    "the safe readings before it are left out",
}


@dataclass(frozen=True)
class Suspect:
    """The reading of ``function`` in ``history[experiment]``; ``why`` is a key of SUSPICIONS."""

    experiment: int
    function: str
    why: str

    def __str__(self) -> str:
        return (
            f"The reading of {self.function} in history[{self.experiment}] {SUSPICIONS[self.why]}."
        )


def _nothing() -> Array:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Suggestion:
    """The next experiment, and what is known of it, in plant units.

    The objective has the sign that it is told with, under ``maximize`` too.

    Attributes:
        status: ``"start"``; ``"certified"`` (the objective is proved better than at the operating
            point); ``"estimate"`` (it is likely better); ``"probe"`` (chosen for what it tells);
            ``"retreat"`` (back to safety, or into the limits); ``"held"`` or ``"converged"`` (the
            operating point again); ``"best"`` (from ``best``). A learned step is never
            ``"certified"``.
        worst_case: An upper bound on each constraint; zero where the input is taken on trust.
        change: The objective's worst change from the operating point.
        gain: The share of a planned step that passed the check; 0 for a probe.
        assurance: What the bounds rest on: ``"proved"``, ``"given"``, ``"estimated"`` or
            ``"learned"``.
        on_trust: Whether no bound covers the input: the start, and under ``"learn"`` the first
            short step in each direction, and a return to an input whose band is past a limit.
        predicted: A best guess of each function's true value, objective first. It is NaN where
            nothing is known, and empty while even the number of constraints is unknown.
        band: ``(2, functions)``: the lower and upper bound on each true value, perhaps infinite.
        held_back: Empty while experiments are likely to pay. Else the reason that they are not,
            as a key of :data:`HELD_BACK`. Only those in :data:`LITTLE_LEFT` say that one can stop.
        culprits: The names of the functions or inputs that ``held_back`` is about.
        gain_left: The least and the most that further experiments may gain over the operating
            point, in the objective's unit. Under ``"learn"`` it is an estimate, for this basin.
        notes: Sentences on suspect readings, on repeats, and on what cannot be called safe.
    """

    input: Array
    status: str
    worst_case: Array
    change: float
    gain: float
    assurance: str = "given"
    on_trust: bool = False
    predicted: Array = field(default_factory=_nothing)
    band: Array = field(default_factory=_nothing)
    held_back: str = ""
    culprits: tuple[str, ...] = ()
    gain_left: tuple[float, float] = (0.0, np.inf)
    notes: tuple[str, ...] = ()

    @property
    def advice(self) -> str:
        """``held_back`` in a sentence or two, or nothing."""
        if not self.held_back:
            return ""
        about = f" ({', '.join(self.culprits)})" if self.culprits else ""
        how = "" if self.held_back in LITTLE_LEFT else " as things are"
        return f"Further experiments are unlikely to pay{how}{about}. {HELD_BACK[self.held_back]}"


class Stall:
    """Counts the experiments since the last real gain."""

    def __init__(self) -> None:
        self.best, self.count = np.inf, 0

    def gained(self, objective: float, real: float) -> None:
        """Begin again if the operating point's ``objective`` fell by more than ``real``."""
        if objective < self.best - real:
            self.best, self.count = objective, 0

    def spent(self, inputs: int) -> float:
        """Return how much of the patience for so many inputs is used up; 1 is all."""
        return self.count / (PATIENCE * (1 + inputs))
