"""What a set-up says when it cannot prove bounds, or cannot have any."""

from __future__ import annotations

from ..arrays import Array

INSTEAD = "Problem.from_simulator takes fn as it is, with no bounds and a set-up of a few calls"


def shown(u: Array) -> str:
    return f"[{', '.join(f'{x:.6g}' for x in u)}]"


class NotSmooth(ValueError):
    """The function has a kink, a jump or a pole in the box, so it has no curvature bound."""

    def __init__(self, what: str, where: Array, advice: str = "") -> None:
        self.what, self.where, self.advice = what, where, advice
        super().__init__(
            f"fn has {what} near u = {shown(where)}, so no curvature bound holds on this box. "
            f"Narrow the limits to leave that place out, or smooth the function there{advice}. "
            f"{INSTEAD}"
        )

    def __reduce__(self) -> tuple[type, tuple[str, Array, str]]:
        return NotSmooth, (self.what, self.where, self.advice)


class EstimatedBoundsWarning(UserWarning):
    """Bounds could not be proved, and were estimated from samples."""
