"""What an optimizer runs on: the search under bounds, or the learned one. They answer alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .contradictions import Contradiction
from .interface import NoSafeInput, Region
from .known import Known
from .learned.model import LOWER, MEAN, UPPER
from .learned.search import LearnedSearch
from .record import Record
from .room import Room
from .suggestion import Choice
from .threads import on_one_thread
from .values.search import CertifiedSearch


@dataclass(frozen=True)
class Certified:
    """Plans and checks by the bounds."""

    search: CertifiedSearch

    @property
    def record(self) -> Record:
        return self.search.record

    @property
    def centre(self) -> Array | None:
        return self.search.centre

    def tell(self, u: Array, readings: Array, doubt: Array, unread: bool) -> list[Contradiction]:
        return self.search.tell(u, readings, doubt + self.search.landing() if unread else doubt)

    def narrow(self, room: Room) -> None:
        self.search.narrow(room)

    def choose(
        self, room: Room, target: Array | None, progress: float, others: Array
    ) -> tuple[Choice, Array] | None:
        """Return the next experiment, the objective's worst change and each worst constraint."""
        choice = self.search.choose(room, target, progress, others)
        return None if choice is None else (choice, self.search.worst(choice.input))

    def band(self, inputs: Array) -> Array:
        return self.search.band(inputs)

    def region(self) -> Region:
        return _Allowed(self.search.proof(self.search.belief.u), self.search.knowledge.scales)


@dataclass(frozen=True)
class Learned:
    """Plans by a learned model. Constraints that have bounds are checked by those.

    Where all have, as under bounds with changing conditions, the promise is ``certain``.
    """

    search: LearnedSearch
    known: Known | None
    certain: bool

    @property
    def record(self) -> Record:
        return self.search.record

    @property
    def centre(self) -> Array | None:
        return self.search.setting()

    @on_one_thread
    def tell(self, u: Array, readings: Array, doubt: Array, unread: bool) -> list[Contradiction]:
        if not self.certain:
            self.search.require_feasible_start(u, readings)
        findings = [] if self.known is None else self.known.tell(u, readings, doubt, unread)
        if unread:
            doubt = doubt + self.search.room.error @ self.search.slopes(u)
        return findings + self.search.tell(u, readings, doubt)

    def narrow(self, room: Room) -> None:
        self.search.narrow(room)

    @on_one_thread
    def choose(
        self, room: Room, target: Array | None, progress: float, others: Array
    ) -> tuple[Choice, Array] | None:
        """Return the next experiment, the objective's worst change and each worst constraint."""
        search = self.search
        if (found := search.choose(room, target, progress, others)) is None:
            return None
        choice, check = found
        inputs = np.stack([choice.input, check.centre])
        band = check.band(inputs)
        worst = band[UPPER, 0] + check.landing(inputs[:1], band[UPPER, :1])[0]
        proved = np.full(len(worst), np.nan) if check.proof is None else check.proof(inputs)[0]
        holding = (choice.input == check.centre).all()
        staying = holding and not room.loose
        if not (staying and search.record.find(choice.input) is not None and check.model.exact):
            _require_proof(proved, search.names)
        if self.certain:
            band = self.band(inputs)
        worst[0] = 0.0 if staying else (band[UPPER, 0, 0] if self.certain else worst[0])
        worst[0] -= 0.0 if staying else band[LOWER, 1, 0]
        if self.certain and room.loose:
            worst[0] = np.inf
        trust = choice.on_trust and bool(np.isnan(proved[1:]).any())
        if trust or holding:  # what no bound covers is reported as zero, as the start is
            unbounded = np.isnan(proved) & ((worst > 0) | trust) & (np.arange(len(worst)) > 0)
            trust |= bool(unbounded.any()) and not (staying and check.model.exact)
            worst[1:] = np.where(unbounded, 0.0, np.minimum(worst, 0.0))[1:]
        return replace(choice, on_trust=trust), worst

    @on_one_thread
    def band(self, inputs: Array) -> Array:
        band = self.search.band(inputs)
        if self.certain:
            band[LOWER], band[UPPER] = -np.inf, np.inf
        return band if self.known is None else self.known.narrowed(band, inputs)

    def region(self) -> Region:
        if (centre := self.search.centre) is None:
            raise ValueError("nothing is known before a feasible input has been told")
        room = self.search.room
        check = self.search.check(room.under(centre[room.chosen :]), centre)
        return _Allowed(check.excess, np.abs(check.band(centre[None])[MEAN, 0]) + 1e-300)


def _require_proof(proved: Array, names: Sequence[str]) -> None:
    for f in np.flatnonzero(proved > 0).tolist():
        raise NoSafeInput(
            f"no input can be certified feasible: by its bounds, {names[f]} may reach "
            f"{proved[f]:.6g}. Bring the plant to an input known to be safe, and tell that "
            "measurement",
            f - 1,
            float(proved[f]),
        )


@dataclass(frozen=True)
class _Allowed:
    """Negative at the inputs whose upper bounds are all within their limits."""

    upper: Region
    sizes: Array

    def __call__(self, points: Array) -> Array:
        return (self.upper(points) / self.sizes)[:, 1:].max(axis=1, initial=-1.0)
