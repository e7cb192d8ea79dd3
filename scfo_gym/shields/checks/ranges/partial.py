"""Ranges beside a posterior: they certify the functions that have them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array, full
from ....problems.bounds import Bounds
from ...core.contradictions import Contradiction
from ...core.pieces import Reading
from ...core.spec import Spec
from .check import RangesCheck
from .safe_set import Proved

_PER_FUNCTION = "bound", "sigma", "relative_bound", "relative_sigma", "zero"
SPARE = 1.1, 1.5  # an estimate of the noise is taken this much larger, and kept until that much


class _Part(NamedTuple):
    """A check that sees only ``functions``, after the objective if that has bounds."""

    check: RangesCheck
    functions: list[int]
    objective: bool


class KnownRanges:
    """Certifies the constraints that have bounds, and tests those bounds against the readings.

    Those are all of them under ``Bounds``, and else the ones that ``known`` names.
    """

    def __init__(self, spec: Spec, widened: Any) -> None:
        self.spec, self._sigma = spec, np.zeros(len(spec.signs))
        self._told: list[Reading | int] = []
        if spec.learns:
            self._parts = _parts(spec, self._sigma)
        else:
            self._parts = [_Part(RangesCheck(spec, widened), [*range(len(spec.signs))], True)]

    @property
    def widened(self) -> Any:
        return None if self.spec.learns else self._parts[0].check.widened

    @property
    def on_word(self) -> bool:
        return any(part.check.on_word for part in self._parts)

    def allow_for(self, sigma: Array) -> None:
        """Take this estimate of the noise, and go through the experiments again if it is new."""
        if ((sigma > self._sigma) | (SPARE[1] * sigma < self._sigma)).any():
            self._sigma, told, self._told = SPARE[0] * sigma, self._told, []
            self._parts = _parts(self.spec, self._sigma)
            for event in told:
                self.wait(event) if isinstance(event, int) else self.tell(event)

    def wait(self, steps: int) -> None:
        self._told.append(steps)
        for part in self._parts:
            part.check.wait(steps)

    def tell(self, reading: Reading) -> list[Contradiction]:
        self._told.append(reading := reading._replace(planned=bool))
        findings = []
        for part in self._parts:
            ends, doubt = reading.ends[:, part.functions], reading.doubt[part.functions]
            sigma = reading.sigma[part.functions]
            if not part.objective and np.isfinite(reading.ends).any():
                ends[:, 0], doubt[0], sigma[0] = 0.0, 0.0, np.nan
            findings += part.check.tell(reading._replace(ends=ends, doubt=doubt, sigma=sigma))
        return findings

    def narrowed(self, band: Array, inputs: Array) -> Array:
        """Return a learned ``band`` at ``inputs``, cut to what the bounds allow."""
        for part in self._parts:
            first = int(not part.objective)
            rows, ends = part.functions[first:], part.check.band(inputs)[1:, :, first:]
            band[:, :, rows] = np.clip(band[:, :, rows], *ends)
        return band

    def proof(self, centre: Array) -> _Joined:
        proofs = [(part.functions, part.check.proof(centre)) for part in self._parts]
        return _Joined(proofs, len(self._sigma))


def _parts(spec: Spec, sigma: Array) -> list[_Part]:
    """Return the checks for ``known``, with the noise ``sigma`` where none was given."""
    n, names, given = spec.domain.size, spec.functions, {}
    for name, bounds in spec.known.items():
        if name not in names:
            raise ValueError(f"known names {name!r}, but the functions are {list(names)}")
        f = names.index(name)
        if (needed := "slope" if f else "curvature") not in bounds:
            raise ValueError(f"known[{name!r}] needs a {needed!r}")
        given[f] = {key: np.array(value) for key, value in bounds.items()}
    noise = replace(spec.errors, sigma=np.maximum(spec.errors.sigma, sigma))
    parts = []
    for curved in (True, False):  # one Bounds has curvature for all its constraints, or none
        some = [f for f in sorted(given) if f and ("curvature" in given[f]) == curved]
        objective, rows = curved and 0 in given, [0, *some]
        if not (some or objective):
            continue
        heard = np.append(objective, np.ones(len(some)))
        bent = [given.get(f, {}).get("curvature", np.zeros(n)).reshape(n, -1) for f in rows]
        bent = np.array([full(each) for each in bent]) * heard[:, None, None]
        slopes = [given[f]["slope"] for f in some]
        part = spec.about(
            Bounds(slopes, bent[0], bent[1:] if curved and some else None),
            noise=replace(noise, **{k: getattr(noise, k)[rows] * heard for k in _PER_FUNCTION}),
            drift=spec.drifts[rows] * heard,
            function_names=[names[f] for f in rows],
        )
        parts.append(_Part(RangesCheck(part), rows, objective))
    return parts


@dataclass(frozen=True)
class _Joined:
    proofs: list[tuple[list[int], Proved]]
    functions: int

    def __call__(self, inputs: Array) -> Array:
        high = np.full((len(inputs), self.functions), np.nan)
        for rows, proof in self.proofs:
            high[:, rows] = proof(inputs)
        return high
