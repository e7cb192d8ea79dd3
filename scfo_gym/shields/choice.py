"""The list of shields, and the choice among them."""

from __future__ import annotations

from ..problems.bounds import Bounds
from .gradient import shield as gradient
from .gradient.shield import Shield, resolve_method
from .interface import AnyShield, Setting
from .optimizer import Optimizer
from .simulated import Rehearsed

__all__ = ["METHODS", "build_shield", "require_method"]

METHODS = (*gradient.METHODS, "rehearsed", "learned")

# The first that serves a setting is taken. A new shield is one more line here.
SHIELDS: tuple[type[AnyShield], ...] = (
    Rehearsed,
    Shield,
    Optimizer,
)


def require_method(method: str, bounds: Bounds | str | None) -> None:
    """Refuse a method that does not exist, or that these bounds do not serve."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}; got {method!r}")
    if isinstance(bounds, str) and bounds != "learn":
        raise ValueError(f"bounds must be a Bounds or 'learn', got {bounds!r}")
    if method != "auto" and (method == "learned") != isinstance(bounds, str):
        raise ValueError(
            f"method {method!r} does not go with these bounds: 'learned' is the one method of "
            "bounds='learn'. Give both, or leave the method at 'auto'"
        )
    if method in gradient.METHODS[1:]:
        if bounds is None:
            raise ValueError(
                f"method {method!r} needs bounds on the derivatives, and this problem has none; "
                "use 'auto', which rehearses on a simulator"
            )
        resolve_method(method, getattr(bounds, "constraint_curvature", True) is not None)


def build_shield(setting: Setting) -> AnyShield:
    """Return the shield for what the user knows of the plant."""
    for kind in SHIELDS:
        if (shield := kind.serve(setting)) is not None:
            return shield
    raise ValueError(f"method {setting.method!r} needs exact gradients; without them, use 'auto'")
