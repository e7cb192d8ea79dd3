"""What :func:`scfo_gym.check` found."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

FORMAT = 1


@dataclass(frozen=True)
class Finding:
    """The outcome of one test of one function.

    Attributes:
        test: ``"start"``, ``"gradient"``, ``"slope"``, ``"curvature"`` or ``"local curvature"``.
        index: Of the function: 0 is the objective, and the constraints follow.
        function: Its name.
        family: Whether it tested the family's bounds, on plants drawn from the family.
        fault: What is wrong, and None if the test passed.
        input: Where the fault is.
        tightest: The bound over the truth, where they came closest. It is below 1 for a wrong
            bound, infinite where zero would have served, and None where there is no ratio.
        typical: The same ratio's median over the sampled points.
    """

    test: str
    index: int
    function: str
    family: bool = False
    fault: str | None = None
    input: list[float] | None = None
    tightest: float | None = None
    typical: float | None = None


@dataclass(frozen=True)
class Report:
    """All findings on a problem. It is true if all passed. Passing is evidence, not proof."""

    name: str
    origin: str
    family_origin: str | None
    seed: int
    evaluations: int
    findings: tuple[Finding, ...]

    @property
    def faults(self) -> list[str]:
        return [finding.fault for finding in self.findings if finding.fault]

    @property
    def passed(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        verdict = "no fault found" if self.passed else "FAILED"
        head = f"{self.name}, {self.origin} bounds: {verdict} in {self.evaluations:,} evaluations"
        return "\n".join([head, *self.faults])

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT, "passed": self.passed, **asdict(self)}
