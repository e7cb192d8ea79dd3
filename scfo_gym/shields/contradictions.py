"""What the watchdog says when a measurement contradicts the bounds, or a learned band."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from ..arrays import Array
from ..kernels.state import ALARM_ALLOWED, ALARM_FOUND, ALARM_FUNCTION, ALARM_INPUT
from ..kernels.watchdog import CHANGE, CURVATURE, SLOPE
from ..problems.bounds import curvature_name

KEPT = 1000  # contradictions that a watchdog lists; it counts all
BROKE, STRAYED = "broke its limit", "left its band"  # the two kinds of surprise


class BoundsWarning(UserWarning):
    """A measurement contradicted the bounds, which were widened."""


class SurpriseWarning(UserWarning):
    """A measurement fell outside a learned band, or broke a limit; the shield grew more wary."""


class BoundsError(ValueError):
    """A measurement contradicted the bounds of a strict shield."""


@dataclass(frozen=True)
class Contradiction:
    """One bound that a measurement proved wrong; ``found`` and ``allowed`` are in plant units."""

    function: str
    bound: str
    what: str
    found: float
    allowed: float

    def __str__(self) -> str:
        factor = f", {self.found / self.allowed:.3g} times as much" if self.allowed > 0 else ""
        return (
            f"{self.bound} is contradicted for {self.function}: {self.what} {self.found:.6g} where "
            f"{self.allowed:.6g} was allowed ({self.found - self.allowed:.3g} more{factor})"
        )


@dataclass(frozen=True)
class Surprise(Contradiction):
    """A reading, ``found``, past the end of its learned band, ``allowed``, or past its limit."""

    def __str__(self) -> str:
        return (
            f"{self.function} {self.what}: it read {self.found:.6g}, where the learned "
            f"{self.bound} was {self.allowed:.6g}"
        )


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
    """Keep the contradictions; warn at the first, or raise at each if ``strict``."""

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

    def report(self, contradiction: Contradiction) -> None:
        self.count += 1
        if len(self.contradictions) < KEPT:
            self.contradictions.append(contradiction)
        if isinstance(contradiction, Surprise):
            self._surprised(contradiction)
            return
        advice = "No promise holds under wrong bounds: correct them (`scfo-gym check` tests them)."
        if self.strict:
            raise BoundsError(f"{contradiction}. {advice}")
        if self.count == 1:
            warnings.warn(
                f"{contradiction}. The shield widens contradicted bounds and goes on, from the "
                f"last feasible input if a constraint broke; it warns only once. {advice}",
                BoundsWarning,
                stacklevel=5,
            )

    def _surprised(self, surprise: Surprise) -> None:
        if self.strict:
            raise BoundsError(f"{surprise}. A learned band is an estimate, and may be wrong.")
        if self.count == 1 or surprise.what == BROKE:
            warnings.warn(
                f"{surprise}. The shield shortens its reach and widens its model, and goes back "
                "if a limit broke. It warns of its first surprise and of each broken limit; "
                "`contradictions` lists all. Against a steep plant, give max_step or log.",
                SurpriseWarning,
                stacklevel=4,
            )
