"""A version for pickles, so that those of an earlier release can be brought up to date."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

FORMAT = 3  # raise it, and add upgrades, when a release changes what an object holds
Upgrade = Callable[[dict[str, Any]], None]
UPGRADES: dict[tuple[type, int], Upgrade] = {}  # by the class, and the version that it starts from


class Versioned:
    """Pickle with a version. A pickle that has none is of version 1."""

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_format": FORMAT}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        version = stored.get("_format", 1)
        if version > FORMAT:
            raise ValueError(
                f"this {type(self).__name__} was pickled in format {version}, and this scfo-gym "
                f"reads up to {FORMAT}; upgrade scfo-gym"
            )
        state = self.__dict__
        state.update(stored)
        state.pop("_format", None)
        for step in range(version, FORMAT):
            for kind in reversed(type(self).__mro__):
                if upgrade := UPGRADES.get((kind, step)):
                    upgrade(state)


def upgrades(kind: type[Versioned], version: int) -> Callable[[Upgrade], Upgrade]:
    """Register a function that changes, in place, a state of ``version`` into one of the next."""

    def register(upgrade: Upgrade) -> Upgrade:
        UPGRADES[kind, version] = upgrade
        return upgrade

    return register
