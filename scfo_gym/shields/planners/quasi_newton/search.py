"""Search for a step that passes its rehearsal: plan, rehearse, and mend the guess in turn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....arrays import Array
from ....problems.space import SLAB, InputSpace
from ...checks.rehearsal import RehearsalCheck, Trial
from .guess import Guess
from .program import StepLimits, StepProgram
from .wall import Wall

TRIES = 30  # rehearsals in one search for a step
EARNED = 0.3  # the share of its planned fall that a step must show to be taken at once
CAUTION = 1.5  # a ridge grows by this times what would have foreseen the failure
JUMP = 20.0  # a surprise this many times all that the guess knows of a function is a jump
GROWTH = 1.5  # a step that passed is planned again if the best fall could grow by this factor
SHRINK = 0.5  # of a step that met a hole or a jump: the reach of the next try
KINK = 4  # failures in a row, after which the gradient at the failure is worth its calls
LOOKS = 2  # with longer differences, before it settles
ALIKE = 0.999  # a target that earns this share of a plan's fall is taken in its place
RELAX = 0.3  # the share of each ridge that lasts into the next step


class Search:
    """Keeps the guess from one step of an episode to the next.

    Attributes:
        nothing_left: Whether the last search ended since its guess promised no fall.
        changed: Whether the conditions have, since the guess was centred.
        settled: The status with which it holds the present input, if it does.
        interrupted: Whether the last search found nothing since the simulator was out of order.
    """

    interrupted = False

    def __init__(self, check: RehearsalCheck, progress: float) -> None:
        self.check, self.progress, self.space = check, progress, check.space
        self.simulation, self.problem = check.simulation, check.simulation.problem
        self.nothing_left = self.changed = False
        self.region = PlannedRegion(self.space, check.u, None, check.margins)
        self._centre: Array | None = None  # of the guess, in the unit box
        self._reach, self._settled = 1.0, (0, "")

    @property
    def settled(self) -> str:
        moves, status = self._settled
        return status if moves == self.check.moves else ""

    @settled.setter
    def settled(self, status: str) -> None:
        self._settled = self.check.moves, status

    def find(self, target: Array | None) -> Trial | None:
        """Return a step that passed. It gives up only when a fresh guess finds none either."""
        if self.interrupted and not self._resume():
            return None
        fresh = self._follow()
        trial = self._run(target)
        if trial is None and not fresh:
            self._forget()
            trial = self._run(None)
        if trial is None and not self._notice_outage():
            trial = self._look_coarsely()
            if trial is None:
                self._notice_outage()
        if self.simulation.has_recovered():  # the wall and the slopes rest on a passing failure
            self._centre = None
        return trial

    def _notice_outage(self) -> bool:
        self.interrupted = self.simulation.was_out(self.check.u)
        return self.interrupted

    def _resume(self) -> bool:
        """Return whether the simulator works again. If so, drop all that its outage has taught."""
        if self.simulation.resumes(self.check.u):
            self.simulation.keep(self.check.u, self.check.values)
            self.interrupted, self._centre, self.check.aimed = False, None, None
        return not self.interrupted

    def _look_coarsely(self) -> Trial | None:
        """Search on longer differences, since noise may be larger here than it was at the start."""
        simulation, step, nothing_left = self.simulation, self.simulation.step, self.nothing_left
        for _ in range(LOOKS):
            if not simulation.coarsen():
                break
            self._guess.slopes = self._in_unit_box(
                self.check.u, simulation.slopes(self.check.u, self.check.values)
            )
            self._forget()
            if trial := self._run(None):
                return trial
        simulation.step, self.nothing_left = step, nothing_left
        return None

    def _in_unit_box(self, u: Array, slopes: Array) -> Array:
        return slopes * self.space.stretch(u) * self.space.free

    def _follow(self) -> bool:
        """Centre the guess on the present input, and return whether it is a fresh one."""
        self.simulation.recall(self.check.u, self.check.values)
        x = self.space.to_unit(self.check.u)
        slopes = self._in_unit_box(self.check.u, self.simulation.measure(self.check.u)[:, 1:])
        centre, self._centre = self._centre, x
        if centre is None:
            self._guess = Guess(self.check.values, slopes, self.problem.scales)
            self._forget()
        elif self.changed:  # the gradients differ for another reason than the move
            self._guess.values, self._guess.slopes = self.check.values, slopes
            self._wall = Wall(len(x))
            self._guess.relax(RELAX)
        elif not np.array_equal(x, centre):
            self._guess.move(x - centre, self.check.values, slopes, self._errors())
            self._guess.relax(RELAX)
            self._reach = min(self._reach / RELAX, 1.0)
        self.changed = False
        return centre is None

    def _forget(self) -> None:
        guess = self._guess
        scales = np.minimum(np.abs(guess.slopes).sum(axis=1) / 2, self.problem.scales)
        self._guess = Guess(guess.values, guess.slopes, np.maximum(scales, self.check.margins))
        self._program, self._wall = StepProgram(self.check.margins), Wall(len(self.check.u))
        self._reach = 1.0

    def _errors(self) -> Array:
        """Return how far noise may put the norm of each function's gradient off."""
        noise, step = self.simulation.noise, self.simulation.step
        return self.check.margins + (4 * np.sqrt(len(self.check.u)) * noise / step if step else 0.0)

    def _run(self, target: Array | None) -> Trial | None:
        """Plan, rehearse and mend the guess in turn, and return the best input that passed."""
        guess, program, space = self._guess, self._program, self.space
        x, now = space.to_unit(self.check.u), self.check.values[0]
        found: Trial | None = None
        failures, needed, self.nothing_left = 0, 0.0, False
        for attempt in range(TRIES):
            room = self._room(x)
            step = program.best(guess, room)
            fall = -guess.rise(step)[0]
            if not attempt:
                program.trim(guess, step)
            if not fall > max(self.check.least, needed):
                self.nothing_left = found is None
                break
            level = fall if target is None else max(self.progress * fall, self.check.least)
            self.region = PlannedRegion(
                space, self.check.u.copy(), guess, program.slack(guess), level
            )
            if target is not None:
                if aimed := self.check.target(target, level):
                    found = found or aimed
                    break
                step = program.project(guess, room, space.to_unit(target) - x, -level, step)
            if found is not None and not needed and now - found.values[0] >= EARNED * level:
                break
            u = space.nearest(space.from_unit(x + step), self.check.u)
            if u is None or np.array_equal(u, self.check.u):
                break
            trial, step = self.check.rehearse(u, "projected"), space.to_unit(u) - x
            passed = self.check.passes(trial)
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
        if found is not None and target is not None:  # the target may be as good after all
            return self.check.target(target, ALIKE * (now - found.values[0])) or found
        return found

    def _loosen(self, step: Array, seen: Array, planned: Array) -> bool:
        """Fit the ridges to a step that passed, and return whether the guess was too timid."""
        guess, near = self._guess, self._program.near
        wanting = 2 * (seen - guess.values - planned) / (step @ step)
        before = guess.ridge
        guess.relax(np.maximum(1 + wanting / before, 0.1))
        return bool((guess.ridge < 0.5 * before)[near].any())

    def _tighten(self, x: Array, step: Array, trial: Trial, planned: Array, failures: int) -> None:
        """Mend the guess, so that it foresees a rehearsal that failed."""
        guess = self._guess
        surprise = trial.values - guess.values - planned
        known = np.abs(guess.slopes) @ np.abs(step) + np.abs(planned) + self.check.margins
        known[1:] -= guess.values[1:]
        failed = trial.values > np.append(
            guess.values[0] + EARNED * planned[0], -self.check.margins[1:]
        )
        smooth = not np.isnan(surprise[0]) and not (failed & (surprise > JUMP * known)).any()
        self._wall.note(x + step, worked=smooth)
        if not smooth:
            self._reach = SHRINK * np.abs(step).max()
            return
        if failed[1:].any():  # a constraint's own values lead to its limit, as below a pole
            self._wall.bad.clear()
        self._program.near |= failed
        if failures % KINK == 0:
            slopes = self._in_unit_box(
                trial.input, self.simulation.slopes(trial.input, trial.values)
            )
            guess.learn(step, slopes, self._errors())
            guess.relax(RELAX**KINK)
            surprise = trial.values - guess.values - guess.rise(step)
        wanting = 2 * surprise.clip(0) / (step @ step)
        guess.ridge = guess.ridge + np.where(failed, CAUTION, 1) * wanting

    def _room(self, x: Array) -> StepLimits:
        """Return the steps that the limits, the largest step, the rules and the wall allow."""
        space = self.space
        low, high = np.clip(space.to_unit(space.reach(self.check.u)) - x, -self._reach, self._reach)
        rows, ends = space.rows(self.check.u, space.stretch(self.check.u))
        if (plane := self._wall.plane(x)) is not None:
            rows, ends = np.vstack([rows, plane[0]]), np.append(ends, plane[1])
        return StepLimits(low, np.maximum(high, low + SLAB), rows, ends)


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
