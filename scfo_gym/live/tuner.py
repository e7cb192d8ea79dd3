"""Tune a running plant: ask the log for advice, journal the move, and make it under the guard."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from filelock import FileLock, Timeout

from ..arrays import Array
from ..campaigns import Advice, Plant, Sheet, Step, advise
from ..envs.settling.guard import LAG
from ..envs.settling.wrapper import FEWEST, SettleWrapper, reads_safe
from .interrupts import Interrupts
from .journal import Journal
from .link import Fault, LinkLost, Overridden, PlantLink, Session
from .settings import Settings

RECONNECT = 10.0  # seconds for which a lost link is tried again, in order to return
MOVED = 0.05  # of its range: a condition that moves so far during a long wait outdates the advice
MOSTLY = 0.75  # the share of a settling time's samples past a limit that ends a wait for approval
AS_FOUND = "as found"  # the note of a row for which nothing was moved
STOPS = "violations", "frozen"  # what holds a search back until a person has looked


class Person(Protocol):
    """Whoever runs the tuning. ``approve`` is called in a thread of its own."""

    def approve(self, advice: Advice, step: Step) -> bool: ...
    def tell(self, message: str) -> None: ...
    def watch(self, phase: str, readings: Array) -> None: ...


class Tuner:
    """One run of ``scfo-gym tune``. However it ends, it says where it left the plant."""

    def __init__(
        self, plant: Plant, settings: Settings, log: Path, session: Session, person: Person
    ) -> None:
        self.plant, self.log, self.person = plant, log, person
        self.link = PlantLink(plant, settings, session)
        settle = round(settings.settle / settings.sample)
        self.settled = SettleWrapper(self.link, settle=settle, start=plant.start)
        self.link.before = self._journal_a_turn
        self.link.after = lambda readings: person.watch(self._phase(), readings)
        self._moving: Array | None = None  # the input of the open row, while it is being run
        self._turns = 0  # of that move, which are in the log
        self._in_charge = False  # until a move is approved, nothing is ours to take back

    def run(self, experiments: int) -> None:
        """Run at most so many experiments, and leave the plant at the best input."""
        try:
            lock = FileLock(f"{self.log}.lock").acquire(timeout=0)
        except Timeout:
            raise ValueError(f"another tune is writing {self.log}; stop that one first") from None
        with lock:
            self.journal = Journal(self.log, self.plant)
            sheet = self.journal.sheet()
            try:
                self.link.session.open()
                self._in_control(sheet, self.link.find(), experiments)
            finally:
                self.link.session.close()

    def _in_control(self, sheet: Sheet, found: Array, experiments: int) -> None:
        self.settled.safe = _safe_inputs(sheet)
        with Interrupts() as interrupts:
            try:
                self._take_over(sheet, found)
                stays = self._search(experiments)
                interrupts.deaf = True
            except BaseException as error:
                interrupts.deaf, stopped = True, isinstance(error, KeyboardInterrupt)
                self._hand_back("stopped by the user" if stopped else str(error), error)
                raise
            if stays:
                self.person.tell(f"Control is handed back at {self._named(self.link.setpoints)}.")
                if loads := " or ".join(c.name for c in self.plant.conditions):
                    self.person.tell(
                        f"Nothing watches it now, and a new {loads} may break a limit."
                    )
            else:
                self._hand_back("the tuning has ended", None)

    def _take_over(self, sheet: Sheet, found: Array) -> None:
        """Measure the plant where it stands, unless a move was broken off and left it there."""
        rows, refuge, link = sheet.history[-3:], self.settled.refuge, self.link
        u, note = found, AS_FOUND
        if rows and rows[-1].pending and self.journal.last_note != AS_FOUND:
            ends = np.array([refuge, *(e.input for e in rows)])
            self.journal.close(f"interrupted, and found at {self._named(found)}")
            self.person.tell(f"The move in row {rows[-1].row} of {self.log} was interrupted.")
            if link.same(found, found.clip(ends.min(axis=0), ends.max(axis=0))).all():
                u, note, self._in_charge = refuge, "return after an interruption", True
        self.person.tell(f"Measuring {self._named(u)} ({note}).")
        self.journal.begin(u, note)
        self._moving = u
        self._record(self.settled.resume(u)[1])

    def _search(self, experiments: int) -> bool:
        """Return whether the plant ends at the best input, and may stay there."""
        done = 0
        while True:
            asked, conditions = self.link.samples, _shortened(self.link.conditions)
            advice = self._meanwhile(advise, self.journal.sheet(), conditions=conditions)
            held = advice.held_back
            if advice.contradictions:
                raise Fault(advice.contradictions[0])
            if held and held.reason == "frozen":
                self.settled.safe = []  # the latest inputs only seemed safe
            if held and held.reason in STOPS:
                raise Fault(held.text.rstrip("."))
            last = done >= experiments or bool(held and held.can_stop)
            if last and advice.best.on_trust:
                self.person.tell("No input can be called safe to stay at yet.")
                return False
            step = advice.best if last else advice.steps[0]
            if not self._meanwhile(self.person.approve, advice, step):
                return False
            if self._outdated(asked, conditions):
                self.person.tell("The conditions have moved since that advice, so it is renewed.")
                continue
            self.journal.begin(step.input, "best" if last else step.status)
            self._moving, self._turns, self._in_charge, done = step.input, 0, True, done + 1
            self._record(info := self.settled.step(step.input)[-1])
            if last:
                return bool((info["constraints"] <= 0).all())

    def _outdated(self, asked: int, conditions: Array) -> bool:
        ranges = np.array([c.upper - c.lower for c in self.plant.conditions])
        moved = (np.abs(self.link.conditions - conditions) > MOVED * ranges).any()
        return bool(moved and self.link.samples - asked > LAG * self.settled.settle)

    def _meanwhile(self, function: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        """Return a slow function's result. Until then, keep the heartbeat and read the plant."""
        result: Future[Any] = Future()

        def work() -> None:
            try:
                result.set_result(function(*arguments, **named))
            except BaseException as error:
                result.set_exception(error)

        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        past: deque[Array] = deque(maxlen=max(self.settled.settle, 2 * FEWEST))
        while thread.is_alive():
            past.append(self.link.step(self.link.setpoints)[-1]["constraints"] > 0)
            if function is not advise and len(past) == past.maxlen:
                self._require_within_limits(np.mean(past, axis=0) >= MOSTLY)
        return result.result()

    def _require_within_limits(self, past: Any) -> None:
        """Nobody may be there to approve, and the plant must not wait for them past a limit."""
        if not past.any():
            return
        if (self.link.setpoints == self.settled.refuge).all():
            self.settled.safe = []  # a load has moved, so only the start can be trusted
        raise Fault(
            f"{self._limits(past)} stayed past a limit while the move waited for approval; look at "
            "the plant before you go on"
        )

    def _limits(self, chosen: Any) -> str:
        pairs = zip(self.plant.functions[1:], chosen, strict=True)
        return " and ".join(f.output.name for f, x in pairs if x)

    def _phase(self) -> str:
        return "" if self._moving is None else self.settled.phase

    def _journal_a_turn(self) -> None:
        """If the guard is about to turn back, log that first."""
        if self._moving is None or len(self.settled.cuts) == self._turns:
            return
        cut, to, self._turns = self.settled.cuts[-1], self.settled.input, len(self.settled.cuts)
        past = [x is not None for x in cut.constraints]
        names = self._limits(past)
        cause = f"{names} headed past a limit" if names else "a reading was missing"
        note = f"cut here on the way to {self._named(self._moving)}, since {cause}"
        self.journal.turn(cut.input, self.link.conditions, past, note, to)
        self._moving = to
        self.person.tell(f"Turning back to {self._named(to)}, since {cause}.")

    def _record(self, info: dict[str, Any]) -> None:
        plant = self.plant
        places = [[f.output for f in plant.functions].index(y) for y in plant.outputs]
        readings = plant.quantities(np.append(info["objective"], info["constraints"]))[places]
        note = "" if info["settled"] else "it had not settled"
        self.journal.finish(
            info.get("conditions", np.zeros(0)), readings, info["sigma"][places], note
        )
        self._moving = None
        read = ", ".join(f"{y.name} {x:.5g}" for y, x in zip(plant.outputs, readings, strict=True))
        self.person.tell(f"Measured {read}{f', but {note}' if note else ''}.")
        past = info["constraints"] > info["sigma"][1:]
        if past.any() and self.link.same(info["input"], self.settled.start).all():
            self.settled.safe = []
            raise Fault(
                f"{self._limits(past)} read past a limit even at the start, so no input is known "
                "to be safe; look at the plant now"
            )

    def _hand_back(self, reason: str, error: BaseException | None) -> None:
        """Return to the last safe input if that can be done, and say what was done."""
        self._moving, refuge = None, self.settled.refuge
        outcome = "The plant could NOT be returned to a safe input; look at it now"
        try:
            self._logged(self.journal.close, f"interrupted: {reason}")
            if isinstance(error, Overridden):
                raise error
            if self._in_charge:
                self._return(refuge)
                place = "the last safe input" if self.settled.safe else "the start"
                outcome = f"The setpoints are at {place}, {self._named(refuge)}"
            else:
                outcome = "No setpoint was written"
        except Overridden:
            outcome = "Someone else has moved a setpoint, so nothing more was written"
        except Fault as fault:
            outcome += f" ({fault})"
            if error is None:
                raise
        finally:
            self.person.tell(f"{outcome}. Control is handed back.")

    def _return(self, refuge: Array) -> None:
        link, deadline = self.link, time.monotonic() + RECONNECT
        if link.unsure or (link.setpoints != refuge).any():
            self._logged(self.journal.begin, refuge, "return on handing back")
        while True:
            try:
                link.require_control()
                link.put(refuge)
                return self._logged(self.journal.close, "not measured")
            except Overridden:
                self._logged(self.journal.close, "not made, since a setpoint was moved")
                raise
            except LinkLost:
                if time.monotonic() > deadline:
                    raise
            time.sleep(RECONNECT / 50)
            with suppress(LinkLost):
                link.session.open()

    def _logged(self, change: Callable[..., None], *arguments: Any) -> None:
        """Change the log if that can be done. A full disk must not keep the plant from safety."""
        try:
            change(*arguments)
        except (OSError, ValueError) as error:
            self.person.tell(f"The log lacks the last change: {error}")

    def _named(self, u: Array) -> str:
        return ", ".join(f"{x.name} {v:.6g}" for x, v in zip(self.plant.inputs, u, strict=True))


def _shortened(values: Array) -> Array:
    return np.array([float(f"{x:.6g}") for x in values])


def _safe_inputs(sheet: Sheet) -> list[Array]:
    """Return the inputs whose last readings were clear of every limit, oldest first."""
    plant = sheet.plant
    safe: list[Array] = []
    for e in sheet.experiments:
        if not (e.pending or e.lost):
            safe = [u for u in safe if (u != e.input).any()]
            clear = reads_safe(plant.values(e.readings), plant.of_functions(e.sigma))
            inside = (e.input == e.input.clip(*plant.space.box)).all()
            if clear and inside and not (e.failed or e.sides.any()):
                safe.append(e.input)
    return safe
