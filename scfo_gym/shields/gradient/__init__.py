"""The shield for exact gradients, whose plan and check are one compiled step."""

from .decision import Decision
from .shield import METHODS, Shield

__all__ = ["METHODS", "Decision", "Shield"]
