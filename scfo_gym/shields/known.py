"""Bounds that the user has on some functions only, beside what is learned of the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, checked, full
from ..problems.bounds import Bounds
from ..problems.noise import Noise
from .contradictions import Contradiction
from .room import Room
from .values.knowledge import Knowledge
from .values.search import CertifiedSearch, Proved

KEYS = "slope", "curvature"
_PER_FUNCTION = "bound", "sigma", "relative_bound", "relative_sigma", "zero"


def checked_known(known: Any, n: int) -> dict[Any, dict[str, Any]]:
    """Return ``known=`` as plain lists, if it is well formed for ``n`` inputs and conditions."""
    if not isinstance(known, Mapping) or not all(isinstance(x, Mapping) for x in known.values()):
        raise TypeError(
            "known must map functions to their bounds, such as "
            f"{{'g1': {{'slope': [...], 'curvature': [...]}}}}; got {known!r}"
        )
    plain: dict[Any, dict[str, Any]] = {}
    for name, given in known.items():
        for key in sorted(set(given) - set(KEYS)):
            raise ValueError(f"known[{name!r}] has the key {key!r}; use 'slope' and 'curvature'")
        plain[name] = {}
        for key in KEYS:
            shapes = [(n,)] if key == "slope" else [(n,), (n, n)]
            if given.get(key) is not None:
                label = f"known[{name!r}][{key!r}]"
                sizes = checked(label, given[key], *shapes, signed=key != "slope")
                plain[name][key] = sizes.tolist()
    return plain


@dataclass(frozen=True)
class _Part:
    """A search under bounds that sees only ``functions``, after the objective if it has bounds."""

    search: CertifiedSearch
    functions: list[int]
    objective: bool


class Known:
    """Certifies the constraints that have bounds, and tests those bounds against the readings."""

    def __init__(self, parts: list[_Part], functions: int) -> None:
        self._parts, self._functions = parts, functions

    @classmethod
    def of_all(cls, search: CertifiedSearch) -> Known:
        functions = len(search.names)
        return cls([_Part(search, list(range(functions)), True)], functions)

    @classmethod
    def of_some(
        cls,
        known: dict[Any, dict[str, Any]],
        room: Room,
        start: Array,
        names: Sequence[str],
        noise: Noise,
        drift: Array,
    ) -> Known:
        n, given = room.limits.shape[1], {}
        for name, bounds in known.items():
            if name not in names:
                raise ValueError(f"known names {name!r}, but the functions are {list(names)}")
            f = list(names).index(name)
            if (needed := KEYS[f == 0]) not in bounds:
                raise ValueError(f"known[{name!r}] needs a {needed!r}")
            given[f] = {key: np.array(value) for key, value in bounds.items()}
        parts = []
        for curved in (True, False):  # one Bounds has curvature for all its constraints, or none
            some = [f for f in sorted(given) if f and ("curvature" in given[f]) == curved]
            objective = curved and 0 in given
            if not (some or objective):
                continue
            bent = [given[f].get("curvature", np.zeros(n)) for f in [0] * objective + some]
            bent = [full(each.reshape(n, -1)) for each in [np.zeros(n)] * (not objective) + bent]
            slopes = [given[f]["slope"] for f in some]
            bounds_ = Bounds(slopes, bent[0], bent[1:] if curved and some else None)
            rows, mute = [0, *some], np.append(objective, np.ones(len(some)))
            own = replace(noise, **{k: getattr(noise, k)[rows] * mute for k in _PER_FUNCTION})
            facts = room, start, [names[f] for f in rows], own, drift[rows] * mute
            search = CertifiedSearch(Knowledge(room.space.box, bounds_, None), *facts, plans=False)
            parts.append(_Part(search, rows, objective))
        return cls(parts, len(names))

    def tell(self, u: Array, readings: Array, doubt: Array, unread: bool) -> list[Contradiction]:
        """Record an experiment, whose true input is ``unread`` under setting error."""
        findings = []
        for part in self._parts:
            own, more = readings[:, part.functions], doubt[part.functions]
            more = more + unread * part.search.landing()
            if not part.objective:
                own[:, 0], more[0] = 0.0 if np.isfinite(readings).any() else [-np.inf, np.inf], 0.0
            findings += part.search.tell(u, own, more)
        return findings

    def narrowed(self, band: Array, inputs: Array) -> Array:
        """Return a learned ``band`` at ``inputs``, cut to what the bounds allow."""
        for part in self._parts:
            first = int(not part.objective)
            rows, ends = part.functions[first:], part.search.band(inputs)[1:, :, first:]
            band[:, :, rows] = np.clip(band[:, :, rows], *ends)
        return band

    def __call__(self, centre: Array) -> _Joined:
        proofs = [(part.functions, part.search.proof(centre)) for part in self._parts]
        return _Joined(proofs, self._functions)


@dataclass(frozen=True)
class _Joined:
    proofs: list[tuple[list[int], Proved]]
    functions: int

    def __call__(self, inputs: Array) -> Array:
        high = np.full((len(inputs), self.functions), np.nan)
        for rows, proof in self.proofs:
            high[:, rows] = proof(inputs)
        return high
