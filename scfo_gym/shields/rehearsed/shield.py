"""The rehearsed shield. Safety rests on :meth:`Rehearsed._passes` alone; all else is a guess."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, checked_number
from ...pickling import Versioned
from ...problems.feasible import approach
from ...problems.simulation import Simulation
from ...problems.simulator import require_repeatable
from ...problems.space import SLAB, InputSpace
from ..contradictions import Contradiction, Watchdog
from ..interface import Proposal, Setting
from .model import Guess
from .plan import Planner, Room
from .wall import Wall

SIGMAS = 8.0  # of the noise in a function's last digits: the margin that each check keeps
ROUNDING = (1e-12, 1e-10)  # of the objective's and a constraint's scale: the least such margin
TRIES = 30  # rehearsals in one search for a step
EARNED = 0.3  # the share of its planned fall that a step must show to be taken at once
CAUTION = 1.5  # a ridge grows by this times what would have foreseen the failure
JUMP = 20.0  # a surprise this many times all that the guess knows of a function is a jump
GROWTH = 1.5  # a step that passed is planned again if the best fall could grow by this factor
SHRINK = 0.5  # of a step that met a hole or a jump: the reach of the next try
KINK = 4  # failures in a row, after which the gradient at the failure is worth its calls
LOOKS = 2  # with longer differences, before it settles
RELAX = 0.3  # the share of each ridge that lasts into the next step


class Trial(NamedTuple):
    """An input that passed its rehearsal."""

    input: Array
    values: Array
    status: str


class Rehearsed(Versioned):
    """Apply only inputs at which the simulator kept every constraint and lowered the objective.

    It plans on a guessed curvature, runs the plan on the simulator, and mends the guess where the
    run surprises it. Kinks, jumps and failures therefore cost calls, and nothing else.
    """

    method = assurance = "rehearsed"
    compiled = may_give_up = False

    def __init__(self, simulation: Simulation, progress: float, tolerance: float) -> None:
        self.simulation, self.problem = simulation, simulation.problem
        self.progress = checked_number("progress", progress, 0.0, 1.0)
        self.tolerance = checked_number("tolerance", tolerance)
        self.watchdog = Watchdog(strict=False)  # it assumes nothing that could be contradicted
        scales = self.problem.scales
        rounding = np.append(ROUNDING[0], np.full(len(scales) - 1, ROUNDING[1]))
        self._margins = np.maximum(SIGMAS * simulation.noise, rounding * scales)
        self._least = max(self.tolerance * scales[0], 2 * self._margins[0])  # fall worth a step

    @classmethod
    def serve(cls, setting: Setting) -> Rehearsed | None:
        unbounded = setting.method == "auto" and setting.bounds is None
        if not (setting.method == "rehearsed" or unbounded):
            return None
        noise = setting.noise
        exact = setting.problem.has_gradients and not np.any(
            [noise.bound, noise.sigma, setting.drift]
        )
        if setting.simulation is None or not exact:
            raise ValueError(
                f"a step can be rehearsed only on a simulator with no noise or drift, which "
                f"{setting.problem.name} is not here; pass bounds='learn', or give it Bounds"
            )
        return cls(setting.simulation(), setting.progress, setting.tolerance)

    @property
    def contradictions(self) -> list[Contradiction]:
        return self.watchdog.contradictions

    def begin(self, u: Array, table: Array, conditions: Array | None = None) -> None:
        self._u, self._values, self._moves = u.copy(), table[:, 0].copy(), 0
        self._centre: Array | None = None  # of the guess, in the unit box
        self._settled, self._nothing_left, self._reach = "", False, 1.0
        self._changed = False  # whether the conditions have, since the guess was centred
        self._aimed: Trial | None = None  # the last target that was rehearsed
        self._region = PlannedRegion(self.problem.space, u.copy(), None, self._margins)

    def observe(self, u: Array, table: Array) -> None:
        if not np.array_equal(u, self._u):
            self._u, self._values = u.copy(), table[:, 0].copy()
            self._moves, self._settled = self._moves + 1, ""

    def change(self, conditions: Array, read_again: Callable[[], Array]) -> None:
        self._values = self.simulation.measure(self._u, gradients=False)[:, 0]
        self._settled, self._aimed, self._changed = "", None, True

    def operating(self) -> None:
        """It always improves on the last input."""

    def lose(self, u: Array) -> None:
        """Nothing is lost: the plant is where it was."""

    def notes(self, status: str) -> dict[str, Any]:
        return {}

    def region(self) -> PlannedRegion:
        return self._region

    def propose(self, target: Array | None) -> Proposal:
        space = self.problem.space
        with np.errstate(all="ignore"):  # a guess may overflow, and its plan then fails
            aim = None if self.progress == 1.0 else target
            trial = self._recover(aim) if (self._values[1:] > 0).any() else self._find(aim)
        if trial is None:
            trial = Trial(self._u.copy(), self._values, self._settled or "held")
            self.simulation.recall(trial.input, trial.values)
        else:
            self.simulation.keep(trial.input, trial.values)
        away = 0.0 if target is None else space.to_unit(trial.input) - space.to_unit(target)
        gain = float(trial.values is not self._values)
        return Proposal(trial.input, trial.status, gain, float(np.linalg.norm(away)))

    def _passes(self, u: Array, values: Array) -> bool:
        """The check: the simulator's own values at ``u`` hold every constraint, and are better."""
        limits = np.maximum(-self._margins[1:], self._values[1:])  # a start may lie in the margin
        better = values[0] < self._values[0] - self._margins[0]
        return bool(
            better and (values[1:] <= limits).all() and self.problem.space.admits(u, self._u)
        )

    def _find(self, target: Array | None) -> Trial | None:
        """Return a step that passed. It settles only when a fresh guess finds none either."""
        trial = None
        if not self._settled:
            fresh = self._follow()
            trial = self._search(target)
            if trial is None and not fresh:
                self._forget()
                trial = self._search(None)
            trial = trial or self._look_coarsely()
            if trial is None:
                self._settled = "converged" if self._nothing_left else "held"
        if trial is None and target is not None:  # it may lie off a plateau, or in a better basin
            trial = self._aim(target, self._least)
        if trial is not None and self._moves & (self._moves + 1) == 0:
            # After 0, 1, 3, 7, … moves, see that the simulator still repeats itself.
            again, problem = self.simulation.values(trial.input), self.problem
            names = problem.function_names
            require_repeatable(trial.input, trial.values, again, problem.scales, names)
            return trial._replace(values=again) if self._passes(trial.input, again) else None
        return trial

    def _recover(self, target: Array | None) -> Trial | None:
        """Return a feasible input, whatever its objective, after a change broke a constraint.

        Failing that, it returns one that lessens the violation and worsens no constraint.
        """
        simulation, space, limits = self.simulation, self.problem.space, -self._margins[1:]
        aim = None if target is None else space.nearest(target, self._u)
        starts = [] if aim is None else [(aim, simulation.values(aim))]
        for start, values in [*starts, (self._u, self._values)]:
            if not np.isnan(values[0]):
                run = simulation.values, simulation.slopes
                u, values = approach(space, *run, start, values, self._u, self._margins[1:])
                if (values[1:] <= limits).all() and space.admits(u, self._u):
                    return Trial(u, values, "recover")
        self._settled = "stranded"
        lessened = (values[1:] <= np.maximum(self._values[1:], limits)).all()
        return Trial(u, values, "stranded") if lessened and u is not self._u else None

    def _look_coarsely(self) -> Trial | None:
        """Search on longer differences, since noise may be larger here than it was at the start."""
        simulation, step, nothing_left = self.simulation, self.simulation.step, self._nothing_left
        for _ in range(LOOKS):
            if not simulation.coarsen():
                break
            self._guess.slopes = self._slopes(self._u, simulation.slopes(self._u, self._values))
            self._forget()
            if trial := self._search(None):
                return trial
        simulation.step, self._nothing_left = step, nothing_left
        return None

    def _aim(self, target: Array, fall: float) -> Trial | None:
        """Return the target if it passes with this fall. The guess says little of a far one."""
        if not self.problem.space.admits(target, self._u):
            return None
        if self._aimed is None or not np.array_equal(target, self._aimed.input):
            self._aimed = Trial(target.copy(), self.simulation.values(target), "passed")
        values = self._aimed.values
        return (
            self._aimed
            if self._passes(target, values) and self._values[0] - values[0] >= fall
            else None
        )

    def _slopes(self, u: Array, slopes: Array) -> Array:
        return slopes * self.problem.space.stretch(u) * self.problem.space.free

    def _follow(self) -> bool:
        """Centre the guess on the present input, and return whether it is a fresh one."""
        self.simulation.recall(self._u, self._values)
        x = self.problem.space.to_unit(self._u)
        slopes = self._slopes(self._u, self.simulation.measure(self._u)[:, 1:])
        centre, self._centre = self._centre, x
        if centre is None:
            self._guess = Guess(self._values, slopes, self.problem.scales)
            self._forget()
        elif self._changed:  # the gradients differ for another reason than the move
            self._guess.values, self._guess.slopes, self._wall = self._values, slopes, Wall(len(x))
            self._guess.relax(RELAX)
        elif not np.array_equal(x, centre):
            self._guess.move(x - centre, self._values, slopes, self._errors())
            self._guess.relax(RELAX)
            self._reach = min(self._reach / RELAX, 1.0)
        self._changed = False
        return centre is None

    def _forget(self) -> None:
        guess = self._guess
        scales = np.minimum(np.abs(guess.slopes).sum(axis=1) / 2, self.problem.scales)
        self._guess = Guess(guess.values, guess.slopes, np.maximum(scales, self._margins))
        self._planner, self._wall = Planner(self._margins), Wall(len(self._u))
        self._reach = 1.0

    def _errors(self) -> Array:
        """Return how far noise may put the norm of each function's gradient off."""
        noise, step = self.simulation.noise, self.simulation.step
        return self._margins + (4 * np.sqrt(len(self._u)) * noise / step if step else 0.0)

    def _search(self, target: Array | None) -> Trial | None:
        """Plan, rehearse and mend the guess in turn, and return the best input that passed."""
        guess, planner, space = self._guess, self._planner, self.problem.space
        x, now = space.to_unit(self._u), self._values[0]
        found: Trial | None = None
        failures, needed, self._nothing_left = 0, 0.0, False
        for attempt in range(TRIES):
            room = self._room(x)
            step = planner.best(guess, room)
            fall = -guess.rise(step)[0]
            if not attempt:
                planner.trim(guess, step)
            if not fall > max(self._least, needed):
                self._nothing_left = found is None
                break
            level = fall if target is None else max(self.progress * fall, self._least)
            self._region = PlannedRegion(space, self._u.copy(), guess, planner.slack(guess), level)
            if target is not None:
                if aimed := self._aim(target, level):
                    return aimed if found is None or aimed.values[0] <= found.values[0] else found
                step = planner.project(guess, room, space.to_unit(target) - x, -level, step)
            if found is not None and not needed and now - found.values[0] >= EARNED * level:
                break
            u = space.nearest(space.from_unit(x + step), self._u)
            if u is None or np.array_equal(u, self._u):
                break
            trial, step = Trial(u, self.simulation.values(u), "projected"), space.to_unit(u) - x
            passed = self._passes(u, trial.values)
            if passed and (found is None or trial.values[0] < found.values[0]):
                found = trial
            elif needed:
                break
            planned = guess.rise(step)
            if passed and now - trial.values[0] >= -EARNED * planned[0]:
                self._wall.note(x + step, worked=True)
                if failures or not self._loosen(step, trial.values, planned):
                    break
                needed = GROWTH * fall
            else:
                failures += 1
                self._tighten(x, step, trial, planned, failures)
        return found

    def _loosen(self, step: Array, seen: Array, planned: Array) -> bool:
        """Fit the ridges to a step that passed, and return whether the guess was too timid."""
        guess, near = self._guess, self._planner.near
        wanting = 2 * (seen - guess.values - planned) / (step @ step)
        before = guess.ridge
        guess.relax(np.maximum(1 + wanting / before, 0.1))
        return bool((guess.ridge < 0.5 * before)[near].any())

    def _tighten(self, x: Array, step: Array, trial: Trial, planned: Array, failures: int) -> None:
        """Mend the guess, so that it foresees a rehearsal that failed."""
        guess = self._guess
        surprise = trial.values - guess.values - planned
        known = np.abs(guess.slopes) @ np.abs(step) + np.abs(planned) + self._margins
        known[1:] -= guess.values[1:]
        failed = trial.values > np.append(guess.values[0] + EARNED * planned[0], -self._margins[1:])
        smooth = not np.isnan(surprise[0]) and not (failed & (surprise > JUMP * known)).any()
        self._wall.note(x + step, worked=smooth)
        if not smooth:
            self._reach = SHRINK * np.abs(step).max()
            return
        if failed[1:].any():  # a constraint's own values lead to its limit, as below a pole
            self._wall.bad.clear()
        self._planner.near |= failed
        if failures % KINK == 0:
            slopes = self._slopes(trial.input, self.simulation.slopes(trial.input, trial.values))
            guess.learn(step, slopes, self._errors())
            guess.relax(RELAX**KINK)
            surprise = trial.values - guess.values - guess.rise(step)
        guess.ridge = guess.ridge + np.where(failed, CAUTION, 1) * 2 * surprise.clip(0) / (
            step @ step
        )

    def _room(self, x: Array) -> Room:
        """Return the steps that the limits, the largest step, the rules and the wall allow."""
        space = self.problem.space
        low, high = np.clip(space.to_unit(space.reach(self._u)) - x, -self._reach, self._reach)
        rows, ends = space.rows(self._u, space.stretch(self._u))
        if (plane := self._wall.plane(x)) is not None:
            rows, ends = np.vstack([rows, plane[0]]), np.append(ends, plane[1])
        return Room(low, np.maximum(high, low + SLAB), rows, ends)


@dataclass(frozen=True, eq=False)
class PlannedRegion:
    """The inputs that the guess thought safe and good enough, for pictures."""

    space: InputSpace
    u: Array
    guess: Guess | None
    slack: Array
    level: float = 0.0

    def __call__(self, points: Array) -> Array:
        inside = self.space.admits(points, self.u)
        if self.guess is None:
            return np.ones(len(points))
        limits, steps = np.append(-self.level, self.slack[1:]), self.space.to_unit(points[inside])
        rises = [self.guess.rise(step) for step in steps - self.space.to_unit(self.u)]
        inside[inside] = (np.reshape(rises, (-1, len(limits))) <= limits).all(axis=1)
        return np.where(inside, -1.0, 1.0)
