"""The list of shields, and the choice among them."""

from __future__ import annotations

from ..problems.bounds import Bounds
from .gradient import METHODS, Shield, resolve_method
from .interface import AnyShield, Setting
from .optimizer import Optimizer

__all__ = ["METHODS", "build_shield", "require_method"]

# The first that serves a setting is taken. A new shield is one more line here.
SHIELDS: tuple[type[AnyShield], ...] = (
    Shield,
    Optimizer,
)


def require_method(method: str, bounds: Bounds | str | None) -> None:
    """Refuse a method that does not exist, or that these bounds do not serve."""
    resolve_method(
        method, not isinstance(bounds, Bounds) or bounds.constraint_curvature is not None
    )


def build_shield(setting: Setting) -> AnyShield:
    """Return the shield for what the user knows of the plant."""
    for kind in SHIELDS:
        if (shield := kind.serve(setting)) is not None:
            return shield
    raise ValueError(f"method {setting.method!r} needs exact gradients; without them, use 'auto'")
