"""Upgrade the pickles of optimizers."""

from __future__ import annotations

# Where the classes inside a released optimizer's pickle are found, if not beside today's.
MOVED: dict[str, str] = {}
