"""The learned search: its operating point, its surprises, and what it does about them.

Infinity and NaN stand for what is unknown, and fail the check. So NumPy is told to let them pass,
whatever the caller has set with ``np.seterr``.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...problems.problem import require_feasible
from ..contradictions import BROKE, STRAYED, Contradiction, Surprise
from ..record import Record
from ..room import Room
from ..suggestion import Choice, Stall
from .check import Check, Proof, feasible
from .model import LARGEST, LOWER, MEAN, UPPER, Chart, Facts, Model, repeated_variance
from .planner import Planner

BREAKS = 3  # of one limit, after which the search stops
SHRINK = 0.6, 0.25  # what is left of the reach after a reading outside its band, and a broken limit
ASTRAY = 0.7  # and after an objective that is worse than the start's
LEAST = 0.01  # the least that is left of it
DOUBTED = 0.4  # a reach that surprises cut below this calls for a repeat, to look for noise
RECOVER = 1.25  # how the reach grows back with each experiment that brings no surprise
WIDEN = 1.3, 2.0  # the least and the most that one surprise widens its function's band by
WIDEST = 8.0  # times the usual band
FADE = 0.9  # the share of a widening's logarithm that outlasts each such experiment
SCAR = 1.5  # but each break of a limit widens its band by this for good
LINGERING = 3  # experiments without a real gain, after which the search lingers near its limits
LINGER = 1.25  # and its bands widen by this, since each experiment there is one more risk
REAL = 0.005  # a gain is real if it exceeds the noise by this share of all so far
REPEATS = 3  # from which noise that was not given is estimated
SURELY = 3.0  # deviations of noise past which a reading shows a broken limit


class LearnedSearch:
    """Chooses each experiment from a model of the earlier ones.

    Args:
        room: Where experiments may go, before conditions and ``max_step``.
        start: The chosen inputs that are taken on trust; NaN if none are.
        noise_is: ``"given"``; ``"estimated"`` from repeats at the outset; or ``"doubted"``, which
            is to say estimated once surprises or a rough fit suggest that there is some.
        proof: Returns the upper bounds that the user's own bounds give around an input, if any.
        watch: Whether readings are tested against their bands. Under proof alone they are not.
    """

    def __init__(
        self,
        facts: Facts,
        room: Room,
        start: Array,
        names: Sequence[str],
        noise_is: str = "given",
        proof: Callable[[Array], Proof] | None = None,
        watch: bool = True,
    ) -> None:
        self.facts, self.room, self.start, self.names = facts, room, start, names
        self.noise_is, self._proof, self._watch = noise_is, proof, watch
        self.record, self.stall = Record(room.limits.shape[1], len(names)), Stall()
        self.centre: Array | None = None  # the operating point, under the conditions of its time
        self.widening, self.breaks = np.ones(len(names)), np.zeros(len(names), int)
        self.reach, self.broken = 1.0, False
        self._model: Model | None = None
        self._first = np.nan  # the objective at the first operating point
        self._gained = 0.0

    def check(self, room: Room, centre: Array) -> Check:
        assert self._model is not None
        proof = None if self._proof is None else self._proof(centre)
        return Check(self._model, room, centre, self.reach, proof)

    def band(self, inputs: Array) -> Array:
        """Return each function's mean and bounds at rows of inputs: ``(3, rows, functions)``."""
        if self._model is None:
            return np.array([np.nan, -np.inf, np.inf])[:, None, None] + np.zeros(
                (len(inputs), len(self.names))
            )
        return self._model.predict(inputs)

    def narrow(self, room: Room) -> None:
        """Take new limits. A search that has stopped goes on, until its next broken limit."""
        self.room, self.stall = room, Stall()
        self.breaks = np.minimum(self.breaks, BREAKS - 1)
        if self.centre is not None:
            self.centre = self.operating_point(room.under(self.centre[room.chosen :]))

    def require_feasible_start(self, u: Array, readings: Array) -> None:
        """Refuse a first measurement that shows the start past a limit, or exactly on one.

        Refuse one that is too large to model, too.
        """
        if self._model is None:
            for end, f in np.argwhere(np.isfinite(readings) & (np.abs(readings) > LARGEST)):
                raise ValueError(
                    f"the first reading of {self.names[f]} has the size "
                    f"{abs(readings[end, f]):.6g}, past the {LARGEST:g} that can be learned from; "
                    "use a larger unit, or tell None if the instrument gave no reading"
                )
        if self.centre is None and (u[: len(self.start)] == self.start).all():
            values = np.where(np.isfinite(readings[0]), readings[0], -1.0)
            surely = values >= SURELY * np.sqrt(self.facts.noise.variance(values))
            if self.noise_is != "estimated":
                require_feasible(self.start, np.where(surely, values, -1.0)[1:], self.names[1:])

    @np.errstate(all="ignore")
    def tell(self, u: Array, readings: Array, doubt: Array) -> list[Contradiction]:
        """Record an experiment, and return its surprises."""
        record, width = self.record, self.facts.space.stretch(u)
        if np.isinf(readings).all():
            record.lose(u, u if self.centre is None else self.centre, width)
            return []
        surprises = self._surprises(u, readings, doubt) if self._watch else []
        # An instrument's code for "out of range" keeps its sign, and cannot overflow the fit.
        readings = np.where(np.isfinite(readings), np.clip(readings, -LARGEST, LARGEST), readings)
        record.add(u, readings, doubt, width)
        lingering = LINGER if self.stall.count >= LINGERING else 1.0
        centre = u if self.centre is None else self.centre
        self._model = Model(self.facts, record, centre, self.widening * lingering)
        self.centre = self.operating_point(self.room.under(u[self.room.chosen :]))
        self.stall.count += 1
        if self.noise_is == "doubted" and self._model.rough:
            self.noise_is = "estimated"
        if self.centre is not None:
            now = float(self.band(self.centre[None])[MEAN, 0, 0])
            self._first = now if np.isnan(self._first) else self._first
            self._gained = float(np.nan_to_num(self._first - now))
            self.stall.gained(now, self._model.noise[0] + REAL * self._gained)
        return surprises

    def slopes(self, u: Array) -> Array:
        """Return the guessed size of each function's slopes at ``u``: ``(inputs, functions)``."""
        steps = 1e-3 * Chart(self.facts, u).stretch
        means = self.band(np.vstack([u, u + np.diag(steps)]))[MEAN]
        return np.abs(np.nan_to_num(means[1:] - means[0])) / steps[:, None]

    def _surprises(self, u: Array, readings: Array, doubt: Array) -> list[Contradiction]:
        """Test a measurement against its prediction, and grow more wary or less."""
        model, self.broken = self._model, False
        if model is None or self.centre is None:
            return []
        band = model.predict(u[None])[:, 0]
        values = np.where(np.isfinite(readings[0]), readings[0], readings[1])
        values = np.where(np.isfinite(values), values, 0.0)
        noise = np.maximum(model.noise, np.sqrt(self.facts.noise.variance(values)))
        blur = noise + doubt / SURELY + 1e-9 * (np.abs(values) + model.noise)
        room = self.room.under(u[self.room.chosen :])
        check = Check(model, room, np.where(room.free, self.centre, u), self.reach)
        offset = check.chart.offsets(u)
        untried = np.linalg.norm(check.unknown @ offset) > check.least or len(model.sites) < 2
        # The band is of the true value, and the reading adds its own noise.
        sides = np.hypot(np.abs(band[LOWER:] - band[MEAN]), (model.widths + 0.5) * blur)
        misses = np.fmax(band[MEAN] - readings[1], readings[0] - band[MEAN])
        ratios = misses / np.where(readings[0] > band[MEAN], sides[1], sides[0]).clip(1e-300)
        strayed = (ratios > 1) & (not untried)
        short = np.linalg.norm(offset) <= 2 * max(
            check.first, np.linalg.norm(room.steps / check.chart.stretch)
        )
        trusted = (band[UPPER] <= 0) | short
        broke = (readings[0] > SURELY * noise) & trusted & (np.arange(len(noise)) > 0)

        self.breaks += broke
        self.broken = bool(broke.any())
        factors = np.where(strayed | broke, np.clip(np.nan_to_num(ratios), *WIDEN), 1.0)
        self.widening = np.where(strayed | broke, self.widening * factors, self.widening**FADE)
        self.widening = np.minimum(np.maximum(self.widening, SCAR**self.breaks), WIDEST)
        if self.broken or strayed.any():
            self.reach = max(self.reach * SHRINK[self.broken], LEAST)
            if self.reach < DOUBTED and self.noise_is == "doubted":
                self.noise_is = "estimated"
        elif not len(check.unknown) and readings[0, 0] - SURELY * noise[0] > self._first:
            self.reach = max(self.reach * ASTRAY, LEAST)
        else:
            self.reach = min(self.reach * RECOVER, 1.0)
        found: list[Contradiction] = []
        for f in np.flatnonzero(strayed | broke).tolist():
            side = UPPER if broke[f] or readings[0, f] > band[MEAN, f] else LOWER
            bound = "upper bound" if side == UPPER else "lower bound"
            what = BROKE if broke[f] else STRAYED
            found.append(Surprise(self.names[f], bound, what, values[f], band[side, f]))
        return found

    @np.errstate(all="ignore")
    def operating_point(self, room: Room) -> Array | None:
        """Return the best safe site, moved to the room's conditions; None before there is one.

        Where the conditions or the limits leave no site safe, it is the least unsafe.
        """
        model, record, n = self._model, self.record, self.room.chosen
        if model is None:
            return None
        moved = np.clip(model.inputs, *room.limits)
        if (outside := (moved[:, :n] != model.inputs[:, :n]).any(axis=1)).any():
            moved[outside], _ = room.settle(moved[outside])
        band = model.predict(moved)
        read = np.fmin(record.means(model.sites), record.limits[model.sites, 1])[:, 1:]
        there = (moved == model.inputs).all(axis=1)[:, None]
        exact = (model.noise[1:] == 0) & (self.facts.drift[1:] == 0) & ~np.isnan(read)
        high = np.where(there & exact, read, band[UPPER, :, 1:])
        # The start is taken on trust, unless its readings speak against it.
        start = (model.inputs[:, :n] == self.start).all(axis=1)
        start &= ~(read > SURELY * model.noise[1:]).any(axis=1)
        safe = ((high <= 0).all(axis=1) | (start & there[:, 0])) & ~outside
        if len(room.space.rules):
            safe &= [room.holds(u) for u in moved]
        if safe.any():
            worth = band[MEAN, :, 0] + 0.1 * (band[UPPER] - band[MEAN])[:, 0]
            worth = np.nan_to_num(worth, nan=1e300)  # an unknown objective ranks last
            return moved[np.argmin(np.where(safe, worth, np.inf))]
        if self.centre is None and not start.any():
            return None
        sizes = np.abs(read).max(axis=0, initial=1e-300, where=np.isfinite(read))
        return moved[np.argmin(np.nan_to_num(high / sizes).max(axis=1, initial=0.0))]

    @np.errstate(all="ignore")
    def choose(
        self, room: Room, target: Array | None, progress: float, others: Array
    ) -> tuple[Choice, Check] | None:
        """Return the next experiment and its check; None until the start has been measured.

        ``room`` is under the conditions of that experiment, and not yet cut by ``max_step``.
        """
        if self.centre is None or self._model is None:
            return None
        n, model = room.chosen, self._model
        others = np.clip(others, *room.space.box)  # a valve may have landed past a limit
        same = (self.centre[n:] == room.limits[0, n:]).all()
        here = self.centre if same else self.operating_point(room)
        assert here is not None
        for last in (self.record.last, *others):
            room = room.after(last)
        centre = here if room.holds(here) else room.settle(here[None])[0][0]
        check = self.check(room, centre)
        gained = self._gained or float(np.nan_to_num(np.ptp(self.band(model.inputs)[MEAN, :, 0])))
        planner = Planner(check, self.stall, gained, others)
        if (self.breaks >= BREAKS).any():
            culprits = tuple(np.flatnonzero(self.breaks >= BREAKS).tolist())
            status = "retreat" if self.broken else "held"
            choice = Choice(centre, status, held_back="violations", culprits=culprits)
        elif self.broken:
            choice = Choice(centre, "retreat")
        elif self.noise_is == "estimated" and self._needs_repeats() and not len(others):
            choice = Choice(centre, "held")
        else:
            choice = planner.choose(target, progress)
        staying = (choice.input == centre).all()
        if not staying or self._repeatable(check):
            moving = staying and (centre != here).any()
            return replace(choice, status="retreat") if moving else choice, check
        u, passes = planner.nearest()
        if not passes and len(u) == n and room.holds(self.start):
            u = self.start
        status = choice.status if passes and choice.held_back else "retreat"
        return replace(choice, input=u, status=status, on_trust=not passes), check

    @np.errstate(all="ignore")
    def setting(self) -> Array | None:
        """Return the operating point, or the nearest setting that is safe wherever it lands."""
        if self.centre is None or not self.room.error.any():
            return self.centre
        check = self.check(self.room.under(self.centre[self.room.chosen :]), self.centre)
        if self._repeatable(check):
            return self.centre
        return Planner(check, self.stall, self._gained, self.record.inputs[:0]).nearest()[0]

    def _repeatable(self, check: Check) -> bool:
        """Return whether the centre may be applied: by its bounds, its readings, or on trust."""
        centre, n = check.centre, self.room.chosen
        if feasible(check.landed(centre[None]))[0]:
            return True
        measured = self.record.find(centre) is not None and not check.room.error.any()
        return bool((measured and check.model.exact) or (centre[:n] == self.start).all())

    def _needs_repeats(self) -> bool:
        """Return whether the noise needs more repeats. One that agrees exactly shows none."""
        variance, freedom = repeated_variance(self.record)
        return bool(freedom.max() < (REPEATS if variance.any() else 1))
