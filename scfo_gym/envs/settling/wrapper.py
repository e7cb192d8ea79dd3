"""One settled experiment a step, on an environment whose steps are samples."""

from __future__ import annotations

import warnings
from contextlib import suppress
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from ...arrays import Array, checked, checked_box, checked_count, checked_input, widths
from ...pickling import Versioned
from ...problems.measurement import AtLeast, Measurement, PlantError, to_readings
from ..env import RTOEnv
from ..layers import Transition, layer
from ..outside.reading import Read, measured, takes_all
from ..wrapper import SCFOWrapper
from .guard import LAG, Guard
from .scatter import Scatter, line, line_weights

# Lengths of time are shares of the settling time.
RAMP, WAIT, AVERAGE = 0.4, 0.45, 0.35  # the ramp's is its least
TRAIL = 0.15  # before the wait: the readings still ramp when the setpoints have arrived
RETURN = 0.8  # the wait after turning back
BLIND = 0.5  # without a reading of some constraint, after which a move is turned back
FEWEST = 6  # samples in an average
# The fastest ramp, in the unit box for each settling time: into new ground, where a cliff may lie,
# and anywhere, since an overshoot grows with it.
PACES = 0.17, 0.25
SLOW = 0.25  # the pace of a ramp while a constraint seems to head past its limit
LATE = 0.02  # the share of a move's effect that is taken as still to come after the wait
TREND = 3.5  # deviations of its noise by which a trend shows that more than that is to come
LONGER = 12  # half averages that are then waited, at most
# A shield would go nearer to a limit than the guard can tell the two sides apart. So the noise of
# a constraint's average is told as this many times its estimate.
CAUTION = 4.2
REMEMBERED = 40  # inputs that read safe
UNREAD = (
    "a move was turned back, since a constraint had no reading for half of settle; if its analyser "
    "is that slow, raise settle"
)


class _Ended(Exception):
    """The inner episode has ended."""


class _Cut(Exception):
    """The move must be turned back."""


class SettleWrapper(Versioned, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Make each step one experiment on a plant that takes time: ramp, watch, wait and average.

    A move during which a constraint heads past its limit is cut: the setpoints return at once to
    the last input that read safe, and that is measured. This is a guard, and no proof.

    ``info`` is the last sample's, with the averages ``objective`` and ``constraints``, their
    deviations ``sigma`` (cautious, for the constraints), and the ``input`` that they belong to. It
    also has ``peak``, each constraint's highest sample; ``cut``; ``samples``, the inner steps used;
    ``settled``, which is False if a trend outlasted the wait; and ``turned_back``, what a shield is
    told of a cut. The reward is the mean over the averaged samples.

    Args:
        env: One step is one sample, and the action holds the setpoints.
        read: As :class:`SCFOWrapper` takes it. It is called after each inner step.
        settle: The inner steps that the slowest reading needs after a step, dead time included.
        start: An input that is known to be safe. A reset holds it, and measures it.
        watch: False only steps and waits.

    Attributes:
        phase: ``"ramping"``, ``"waiting"``, ``"averaging"`` or ``"turning back"``.
        safe: The latest inputs that read safe. A cut returns to the last, or else to ``start``.
        input: Where the plant is heading, and ``cuts`` where this step has turned back.

    Example:
        >>> plant = gym.make("scfo_gym/Heater-v0")
        >>> env = SettleWrapper(plant, settle=60, start=[4.5, 55.0])
        >>> _ = env.reset(seed=0)
        >>> info = env.step([1.0, 55.0])[-1]  # far too little air
        >>> info["cut"], info["input"].tolist()
        (True, [4.5, 55.0])
    """

    def __init__(
        self, env: gym.Env, read: Read | None = None, *, settle: int, start: Any, watch: bool = True
    ) -> None:
        gym.Wrapper.__init__(self, env)
        self.read, self._whole = read, takes_all(read)
        self.action_space = space = deepcopy(_checked_space(env))
        self._box = checked_box(space.low, space.high)
        self.settle, self.watch = checked_count("settle", settle), bool(watch)
        # In float32, the limits may have been rounded past a start on the edge.
        rounded = checked("start", start, space.shape).astype(space.dtype)
        self.start = checked_input("start", rounded, *self._box)
        gym.utils.RecordConstructorArgs.__init__(
            self, read=read, settle=settle, start=self.start.tolist(), watch=watch
        )
        self.phase, self._ready = "waiting", False
        self.safe: list[Array] = []

    @property
    def refuge(self) -> Array:
        """The input that a cut returns to."""
        return self.safe[-1] if self.safe else self.start

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self.env.reset(seed=seed, options=options)
        self.safe = []
        return self.resume(self.start)

    def resume(self, u: Array) -> tuple[Any, dict[str, Any]]:
        """Hold ``u`` and measure it, as a reset does the start, but leave the plant running."""
        self._ready, self._scatter = False, Scatter()
        self._guard: Any = None  # until the first sample shows how many constraints there are
        self._begin(u)
        try:
            self._hold("waiting", max(self.settle, 2 * FEWEST))
            self._scatter.add(np.array(self._values[-self._count :]))
            self._average()
        except _Ended:
            raise ValueError(
                f"the environment's episode ended after {len(self._values)} steps, before its "
                "start had been measured; make its episodes longer, since each experiment takes "
                f"about {2 * self.settle} steps"
            ) from None
        self._ready = True
        return self._last[0], self._info()

    def step(self, action: Any) -> Transition:
        if not self._ready:
            raise gym.error.ResetNeeded("call reset() before step()")
        u = checked("action", action, self.start.shape).clip(*self._box)
        origin, level = self.input, self._means[1:]
        self._begin(u.astype(self.action_space.dtype).astype(float))
        with suppress(_Ended):
            self._experiment(origin, level)
        observation, _, terminated, truncated, _ = self._last
        self._ready = not (terminated or truncated)
        reward = float(np.mean(self._rewards[-self._count :]))
        return observation, reward, terminated, truncated, self._info()

    @property
    def _count(self) -> int:
        return max(round(AVERAGE * self.settle), FEWEST)

    def _begin(self, u: Array) -> None:
        self.input, self._watching, self._settled = u, False, False
        self._means = self._sigma = np.full(1, np.nan)
        self.cuts: list[Measurement] = []
        self._values: list[Array] = []
        self._rewards: list[float] = []
        self._loads: list[Measurement] = []

    def _experiment(self, origin: Array, level: Array) -> None:
        """Go from ``origin``, where the constraints read ``level``, and measure where that ends."""
        with suppress(_Cut):
            self._move(origin, level)
            return self._average()
        while True:  # a load may have made the refuge unsafe too; the start is never cut
            self.input = self.refuge
            with suppress(_Cut):
                self._jump("turning back", RETURN * self.settle)
                return self._average()

    def _move(self, origin: Array, level: Array) -> None:
        u = self.input
        if (u == origin).all():
            return self._arm(0 * level)
        if not self.watch or ((level > 0).any() and (u == self.refuge).all()):
            return self._jump("waiting", self.settle)
        self._arm(level)  # a move that begins past a limit may go on, unless it makes that worse
        self.phase, share = "ramping", 0.0
        ramp = self.settle * self._ramp_length(origin)
        while share < 1:
            share += (SLOW if self._guard.nearing else 1.0) / ramp
            self._sample(u if share >= 1 else origin + share * (u - origin))
        self._hold("ramping", TRAIL * self.settle)
        self._hold("waiting", WAIT * self.settle)

    def _ramp_length(self, origin: Array) -> float:
        moves = (self.input - np.array([origin, self.start, *self.safe])) / widths(*self._box)
        lengths = np.linalg.norm(moves, axis=1)
        return float(max(RAMP, lengths.min() / PACES[0], lengths[0] / PACES[1]))

    def _jump(self, phase: str, count: float) -> None:
        self._watching = False
        self._hold(phase, count)
        self._arm(np.zeros(len(self._guard.unread)))

    def _arm(self, level: Array) -> None:
        self._guard.arm(self._scatter, np.fmax(level, 0.0))
        self._watching = self.watch

    def _hold(self, phase: str, count: float) -> None:
        self.phase = phase
        for _ in range(round(count)):
            self._sample(self.input)

    def _sample(self, u: Array) -> None:
        self._last = self.env.step(u.astype(self.action_space.dtype))
        observation, reward, terminated, truncated, info = self._last
        measurement = measured(self.read, self._whole, observation, reward, info)
        values = _numbers(measurement, None if self._guard is None else len(self._guard.unread))
        self._values.append(values)
        self._rewards.append(float(reward))
        if measurement.conditions is not None:
            self._loads.append(deepcopy(measurement))
        self._guard = guard = self._guard or Guard(self.settle, values[1:])
        guard.see(values[1:])
        if terminated or truncated:
            raise _Ended
        if self._watching and (u != self.start).any():
            self._look(u)

    def _look(self, u: Array) -> None:
        passing, home = self._guard.passing(self.phase == "ramping"), (u == self.refuge).all()
        blind = (self._guard.unread > BLIND * self.settle).any()
        if passing.any() or (blind and not home):
            if not passing.any():
                warnings.warn(UNREAD, RuntimeWarning, stacklevel=2)
            readings = [AtLeast(0.0) if past else None for past in passing]
            self.cuts.append(Measurement(None, readings, input=u.copy()))
            if home:
                self.safe = []
            raise _Cut

    def _average(self) -> None:
        """Average the latest samples, and go on for as long as they show a trend."""
        count, lag = self._count, LAG * self.settle
        for more in (count, *[count // 2] * LONGER):
            self._hold("averaging", more)
            values = np.array(self._values)
            means, slopes, _ = line(values[-count:])
            late = LATE * np.fmax.reduce(np.abs(values - means))
            chance = np.nan_to_num(self._scatter.errors(line_weights(count))[1])
            to_come = lag * np.maximum(np.abs(slopes) - TREND * chance, 0.0)
            self._settled = not (to_come > late + 1e-12 * np.abs(means)).any()
            if self._settled:
                break
        self._scatter.add(values[-count:])
        noise = self._scatter.errors(line_weights(count))[0]
        noise[1:] *= CAUTION
        self._means, self._sigma = means, np.hypot(noise, np.fmax(late, to_come))
        self.safe = [u for u in self.safe[-REMEMBERED:] if (u != self.input).any()]
        if reads_safe(means, self._sigma):
            self.safe.append(self.input)

    def _info(self) -> dict[str, Any]:
        peak = np.fmax.reduce(self._values)
        means = self._means + np.zeros(len(peak))
        info = {
            **deepcopy(self._last[-1]),
            "objective": float(means[0]),
            "constraints": means[1:],
            "sigma": self._sigma + np.zeros(len(peak)),
            "input": self.input.copy(),
            "peak": peak[1:],
            "cut": bool(self.cuts),
            "samples": len(self._values),
            "settled": self._settled,
            "turned_back": self.cuts[0] if self.cuts else None,
        }
        if self._loads:
            read = np.array([x.conditions for x in self._loads[-self._count :]], float)
            coming = self._loads[-1].next_conditions
            # Rounding must not take the mean of a load at its limit past that limit.
            mean = line(read.reshape(len(read), -1))[0]
            info["conditions"] = mean.clip(np.fmin.reduce(read), np.fmax.reduce(read))
            coming = np.array(read[-1] if coming is None else coming, float)
            info["next_conditions"] = np.where(np.isnan(coming), info["conditions"], coming)
        return info


def reads_safe(values: Array, sigma: Array) -> bool:
    """Say whether an experiment, objective first, is clear enough of every limit to return to."""
    return bool((values + np.nan_to_num(sigma) <= 0)[1:].all())


def _numbers(measurement: Measurement, count: int | None) -> Array:
    """Return a sample's readings, objective first, with NaN for a missing one."""
    try:
        low, high = to_readings(measurement.objective, measurement.constraints, count)
    except ValueError as error:
        raise PlantError(f"the measured {error}") from None
    if count is None and len(low) == 1 and np.isinf(low[0]):
        raise PlantError(
            "the first sample must show how many constraints there are; return "
            "(None, [None, ...]) where there is no reading"
        )
    if (np.isfinite(low) != np.isfinite(high)).any():
        raise PlantError("AtMost and AtLeast cannot be averaged; return a number, or None")
    return np.where(low == high, low, np.nan)


def _checked_space(env: gym.Env) -> Box:
    if isinstance(env.unwrapped, RTOEnv):
        raise ValueError("this plant is settled at each step already, and needs no SettleWrapper")
    if layer(env, SCFOWrapper) or layer(env, gym.wrappers.Autoreset):
        raise ValueError("put SCFOWrapper and Autoreset outside SettleWrapper")
    space = env.action_space
    floats = isinstance(space, Box) and space.is_bounded() and space.dtype in ("f4", "f8")
    if not (isinstance(space, Box) and floats and len(space.shape) == 1):
        raise ValueError(f"the action space must be a bounded Box of one row of floats: {space}")
    return space
