"""Stand-ins for the inner classes of earlier releases, which only their pickles still name.

Each takes whatever state the pickle gives it. An upgrade reads from that what the user had told.
"""

from __future__ import annotations

from typing import Any


class Remains:
    def __new__(cls, *fields: Any) -> Remains:  # a named tuple is built from its fields
        return super().__new__(cls)


def __getattr__(name: str) -> type[Remains]:
    if not name.lstrip("_")[:1].isupper():
        raise AttributeError(f"{name} belonged to the inside of an earlier release of scfo-gym")
    return Remains


__path__: list[str] = []  # it stands in for folders too
