"""A running plant as an environment: each step writes the setpoints, and takes one sample."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from ..arrays import Array
from ..campaigns.describing.plant import Plant
from ..campaigns.text import lasting
from ..envs.layers import Transition
from .settings import Settings

BAD = 3  # samples in a row without a good value, after which control is handed back
# A result that changed at most of so many samples, as noise does, is frozen once it stands still
# for the time that makes it stale, and for no fewer samples than these.
LIVELY, STILL = 20, 12
ECHO = 3  # samples within which a server must show what was written


class Fault(Exception):
    """The plant cannot be tuned further."""


class LinkLost(Fault):
    """The server does not answer."""


class Overridden(Fault):
    """A setpoint is not what was written, so someone else is in charge of it."""


class Session(Protocol):
    """What :class:`~scfo_gym.live.connection.Connection` does."""

    def open(self) -> None: ...
    def close(self) -> None: ...
    def read(self) -> list[tuple[float, Any]]: ...
    def write(self, setpoints: Mapping[int, float]) -> None: ...
    def beat(self) -> None: ...


class PlantLink(gym.Env):
    """It raises a :class:`Fault` on any doubt. The observation is the outputs' readings.

    Attributes:
        setpoints: As last written, or as found; ``unsure`` if that write was not confirmed.
        conditions: Their last good values.
        before: Called before each step's write, and ``after`` with each sample's readings.
    """

    def __init__(self, plant: Plant, settings: Settings, session: Session) -> None:
        self.plant, self.settings, self.session = plant, settings, session
        low, high = plant.space.box
        self.action_space = Box(low, high, dtype=np.float64)
        self.observation_space = Box(-np.inf, np.inf, (len(plant.outputs),), np.float64)
        self._places = np.cumsum([len(plant.inputs), len(plant.conditions)])
        # A server may keep a setpoint in float32, or round it to its resolution.
        rounding = [(u.resolution or 0.0) / 2 for u in plant.inputs]
        self._slack = rounding + 2e-7 * np.maximum(np.abs(low), np.abs(high))
        self.unsure, self.samples = False, 0
        self._bad, self._still = np.zeros((2, len(plant.columns)), int)
        self._last: list[Any] = [None] * len(plant.columns)
        still = max(int(settings.stale / settings.sample) + 1, STILL)
        self._recent: deque[Array] = deque(maxlen=LIVELY + still + 1)
        self._reversals = np.zeros(len(plant.outputs), int)
        self.conditions = np.full(len(plant.conditions), np.nan)
        self.before: Callable[[], None] = lambda: None
        self.after: Callable[[Array], None] = lambda readings: None

    def find(self) -> Array:
        """Take the setpoints as they stand, and return them."""
        found = self._legible()
        for u, value, slack in zip(self.plant.inputs, found, self._slack, strict=True):
            if not u.lower - slack <= value <= u.upper + slack:
                raise Fault(f"{u.name} stands at {value:g}, outside its limits in the plant file")
        # Seven digits undo a server's float32.
        self.setpoints = np.array([float(f"{x:.7g}") for x in found]).clip(*self.plant.space.box)
        self.setpoints = np.where(self.same(self.setpoints, found), self.setpoints, found)
        self._written = deque([self.setpoints], maxlen=ECHO)
        self._due = time.monotonic()
        return self.setpoints

    def same(self, a: Array, b: Array) -> Any:
        """Say for each input whether the server could show one value for the other."""
        return np.abs(a - b) <= self._slack

    def _shown(self) -> Array:
        return np.array([x for x, _ in self.session.read()[: len(self.plant.inputs)]])

    def _legible(self) -> Array:
        if np.isnan(shown := self._shown()).any():
            raise Fault(f"{self.plant.inputs[np.isnan(shown).argmax()].name} cannot be read")
        return shown

    def _require_ours(self, shown: Array) -> None:
        ours = self.same(np.array(self._written), shown).any(axis=0) | np.isnan(shown)
        if not ours.all():
            k = int(ours.argmin())
            raise Overridden(
                f"{self.plant.inputs[k].name} stands at {shown[k]:g} and not at "
                f"{self.setpoints[k]:g}, so an operator or the control system has set it"
            )

    def require_control(self) -> None:
        """Raise unless the setpoints are still as they were written."""
        self._require_ours(self._legible())

    def put(self, u: Array) -> None:
        """Write the setpoints that change, or all if the last write may have been lost."""
        changed = {k: x for k, x in enumerate(u.tolist()) if self.unsure or x != self.setpoints[k]}
        self.setpoints = u.copy()
        self._written.append(self.setpoints)  # first, since a write may land and still fail
        if changed:
            self.unsure = True
            self.session.write(changed)
            self.unsure = False

    def step(self, action: Any) -> Transition:
        self.before()
        if ((u := np.clip(action, *self.plant.space.box)) != self.setpoints).any():
            self._require_ours(self._shown())  # time has passed since the last sample
        self.put(u)
        now, sample = time.monotonic(), self.settings.sample
        self._due = max(self._due + sample, now + sample / 2)  # lost time is not made up for
        self.session.beat()
        time.sleep(max(self._due - time.monotonic(), 0.0))
        found, self.samples = self.session.read(), self.samples + 1
        shown, conditions, readings = np.split(np.array([x for x, _ in found]), self._places)
        self._require_ours(shown)
        self._require_alive(found)
        self._require_moving(readings)
        self.conditions = np.where(np.isnan(conditions), self.conditions, conditions)
        self.after(readings)
        values = self.plant.values(readings)
        info = {"objective": values[0], "constraints": values[1:]}
        if len(conditions):
            info["conditions"] = conditions
        return readings, 0.0, False, False, info

    def _require_alive(self, found: list[tuple[float, Any]]) -> None:
        self._bad = (self._bad + 1) * np.isnan([x for x, _ in found])
        self._still = (self._still + 1) * [a == b for a, b in zip(found, self._last, strict=True)]
        self._still[: self._places[-1]], self._last = 0, found  # only results must move
        if self._bad.max() >= BAD:
            name = self.plant.columns[self._bad.argmax()].name
            raise Fault(f"{name} gave no good value in {BAD} samples")
        if self._still.max() * self.settings.sample > self.settings.stale:
            raise Fault(
                f"{self.plant.columns[self._still.argmax()].name} is stale: it was not updated for "
                f"{lasting(self.settings.stale)}, the most that stale under [opcua] allows"
            )

    def _require_moving(self, readings: Array) -> None:
        """Many servers give a frozen analyser's last value a new time at each scan."""
        self._recent.append(readings)
        changes = np.diff(np.array(self._recent), axis=0)
        if len(changes) < 2:
            return
        self._reversals += changes[-1] * changes[-2] < 0
        noisy = (4 * self._reversals > self.samples) & ((changes[:LIVELY] != 0).mean(axis=0) > 0.7)
        frozen = noisy & ~changes[LIVELY:].any(axis=0)
        if len(self._recent) == self._recent.maxlen and frozen.any():
            raise Fault(
                f"{self.plant.outputs[frozen.argmax()].name} seems frozen: it was noisy, and now "
                "reads the same for longer than stale under [opcua] allows; check its analyser"
            )
