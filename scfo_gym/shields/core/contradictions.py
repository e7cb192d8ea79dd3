"""What a shield says when a measurement contradicts it, or when no input passes its check."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, replace
from math import inf

from ...arrays import Array
from ...kernels.state import ALARM_ALLOWED, ALARM_FOUND, ALARM_FUNCTION, ALARM_INPUT
from ...kernels.watchdog import CHANGE, CURVATURE, SLOPE
from ...problems.bounds import curvature_name

KEPT = 1000  # contradictions that a watchdog lists; it counts all
BROKE, STRAYED = "broke its limit", "left its band"  # the two kinds of surprise


class BoundsWarning(UserWarning):
    """A measurement contradicted the bounds, which were widened."""


class SurpriseWarning(UserWarning):
    """A measurement fell outside a learned band, or broke a limit; the shield grew more wary."""


class BoundsError(ValueError):
    """A measurement contradicted the bounds of a strict shield."""


class NoSafeInput(ValueError):
    """No input passes the shield's check: a constraint's worst case is above zero even here.

    With ``at_start``, earlier data prove the start infeasible, and ``worst_case`` is the least
    that the constraint can be there.
    """

    def __init__(
        self, message: str, constraint: int = 0, worst_case: float = inf, at_start: bool = False
    ) -> None:
        super().__init__(message)
        self.constraint, self.worst_case, self.at_start = constraint, worst_case, at_start


@dataclass(frozen=True)
class Contradiction:
    """One bound that a measurement proved wrong; ``found`` and ``allowed`` are in plant units.

    Attributes:
        blames: What may be wrong: some of ``"slope"``, ``"curvature"``, ``"noise"``, ``"drift"``.
        way: 1 if ``found`` is a rise from the operating point, −1 if it is a fall, and else 0.
    """

    function: str
    bound: str
    what: str
    found: float
    allowed: float
    _: KW_ONLY
    blames: tuple[str, ...] = ()
    way: int = 0

    @property
    def _digits(self) -> int:
        """Enough to tell the two numbers apart."""
        apart = (k for k in range(6, 18) if f"{self.found:.{k}g}" != f"{self.allowed:.{k}g}")
        return next(apart, 6)

    def __str__(self) -> str:
        factor = f", {self.found / self.allowed:.3g} times as much" if self.allowed > 0 else ""
        return (
            f"{self.bound} is contradicted for {self.function}: {self.what} "
            f"{self.found:.{self._digits}g} where {self.allowed:.{self._digits}g} was allowed "
            f"({self.found - self.allowed:.3g} more{factor})"
        )


@dataclass(frozen=True)
class Surprise(Contradiction):
    """A reading, ``found``, past the end of its learned band, ``allowed``, or past its limit.

    It is ``slight`` if noise alone gives such a reading now and then.
    """

    slight: bool = field(default=False, kw_only=True)

    def __str__(self) -> str:
        return (
            f"{self.function} {self.what}: it read {self.found:.{self._digits}g}, where the "
            f"learned {self.bound} was {self.allowed:.{self._digits}g}"
        )

    def turned(self) -> Surprise:
        """Return the same surprise about the function's negative."""
        bound = "lower bound" if self.bound == "upper bound" else "upper bound"
        return replace(self, bound=bound, found=-self.found, allowed=-self.allowed)


def describe(kind: int, outcome: Array, names: Sequence[str]) -> Contradiction:
    """Put a finding of the compiled watchdog into words; ``names`` start with the objective."""
    f, i = int(outcome[ALARM_FUNCTION]), int(outcome[ALARM_INPUT])
    bound, what = {
        SLOPE: (f"lipschitz[{f - 1}, {i}]", "its slope is"),
        CHANGE: (f"lipschitz[{f - 1}]", "it changed by"),
        CURVATURE: (curvature_name(f), "it rose above its tangent by"),
    }.get(kind, (f"value_error[{f}]", "with noise or drift it reached"))
    found, allowed = float(outcome[ALARM_FOUND]), float(outcome[ALARM_ALLOWED])
    return Contradiction(names[f], bound, what, found, allowed)


@contextmanager
def unwarned() -> Iterator[None]:
    """Hide every watchdog's warnings meanwhile. A strict one still raises."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BoundsWarning)
        warnings.simplefilter("ignore", SurpriseWarning)
        yield


class Watchdog:
    """Keep the contradictions; warn at the first of each kind, or raise at each if ``strict``."""

    _surprises = 0

    def __init__(self, strict: bool) -> None:
        self.strict = bool(strict)
        self.contradictions: list[Contradiction] = []
        self.count = 0

    @contextmanager
    def quiet(self) -> Iterator[None]:
        """Only list contradictions meanwhile, as for experiments that are told a second time."""
        strict, self.strict = self.strict, False
        try:
            with unwarned():
                yield
        finally:
            self.strict = strict

    def report(self, *findings: Contradiction) -> None:
        """List all that one measurement contradicts, and only then warn or raise."""
        news = []
        for finding in findings:
            surprise = isinstance(finding, Surprise)
            earlier = self._surprises if surprise else self.count - self._surprises
            self.count, self._surprises = self.count + 1, self._surprises + surprise
            if len(self.contradictions) < KEPT:
                self.contradictions.append(finding)
            if self.strict or not earlier or finding.what == BROKE:
                news.append(finding)
        for finding in news:
            self._announce(finding)

    def _announce(self, finding: Contradiction) -> None:
        kind: type[Warning] = BoundsWarning
        advice = "No promise holds under wrong bounds: correct them (`scfo-gym check` tests them)."
        goes_on = (
            "The shield widens contradicted bounds and goes on, from the last feasible input if a "
            f"constraint broke; it warns only once. {advice}"
        )
        if isinstance(finding, Surprise):
            kind, advice = SurpriseWarning, "A learned band is an estimate, and may be wrong."
            goes_on = (
                "The shield shortens its steps and widens its bands, and goes back if a limit "
                "broke. It warns of its first surprise and of each broken limit; `contradictions` "
                "lists all. Against a steep plant, give max_step or log."
            )
        if self.strict:
            raise BoundsError(f"{finding}. {advice}")
        warnings.warn(f"{finding}. {goes_on}", kind, stacklevel=5)
