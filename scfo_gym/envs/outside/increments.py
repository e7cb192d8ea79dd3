"""Environments whose actions are increments: how to notice one, and how to give it setpoints."""

from __future__ import annotations

import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from ...arrays import Array, checked, checked_box, checked_input
from ..env import ActionChanged
from ..layers import Transition

FIX = (
    "The shield needs actions that are the inputs themselves: switch the environment to such "
    "actions, or wrap it in scfo_gym.Setpoints(env, lower, upper, start) first"
)
EXACT = 1e-3  # the share of its largest change within which an entry follows the increments
BETTER = 0.3  # the readings fit the sum of the actions if that leaves this share of the misfit
ENTRIES = 500  # of an observation, at most, that are looked at
WATCHED = 4, 20  # steps for each input, and further ones


class Setpoints(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Give absolute actions to an environment that adds each action to its input.

    The shield takes its ``max_step`` from the largest increment, and ``info["input"]`` is the sum.

    Args:
        lower: The inputs' lower limits, within which the environment must not clip them.
        upper: Their upper limits.
        start: The input at reset, or a function of the first observation that returns it.
    """

    def __init__(self, env: gym.Env, lower: Any, upper: Any, start: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, lower=lower, upper=upper, start=start)
        gym.Wrapper.__init__(self, env)
        self.box, inner = np.stack(checked_box(lower, upper)), env.action_space
        if not (isinstance(inner, Box) and inner.shape == self.box[0].shape):
            raise ValueError(f"Setpoints needs a Box of {self.box.shape[1]} actions, got {inner}")
        self.max_step, self.start = np.minimum(-inner.low, inner.high).astype(float), start
        if (self.max_step <= 0).any():
            raise ValueError(f"increments go both ways, but these actions do not: {inner}")
        self.action_space = Box(self.box[0], self.box[1], dtype=np.float64)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        start = self.start(observation) if callable(self.start) else self.start
        self._input = checked_input("start", start, *self.box)
        return observation, {**info, "input": self._input.copy()}

    def step(self, action: Any) -> Transition:
        u = checked("action", action, self._input.shape).clip(*self.box)
        move = np.clip(u - self._input, -self.max_step, self.max_step)
        sent = move.astype(self.env.action_space.dtype)
        observation, reward, terminated, truncated, info = self.env.step(sent)
        self._input = np.clip(self._input + sent, *self.box)
        return observation, reward, terminated, truncated, {**info, "input": self._input.copy()}


class Watch:
    """Looks at an episode's first steps for signs that the environment adds its actions up."""

    def __init__(self, box: Array, observation: Any, readings: Array) -> None:
        n = box.shape[1]
        self._left = WATCHED[0] * n + WATCHED[1] if (box[0] * box[1] < 0).all() else 0
        self._functions, self._actions = len(readings), [np.zeros(n)]
        self._rows = [np.append(readings, _entries(observation))] if self._left else []

    def see(self, action: Array, observation: Any, readings: Array) -> None:
        if not self._left:
            return
        row = np.append(readings, _entries(observation))
        if row.shape != self._rows[0].shape:
            self._left = 0
            return
        self._left -= 1
        self._actions.append(action.astype(float))
        self._rows.append(row)
        actions, rows = np.array(self._actions[1:]), np.array(self._rows)
        if _some_entry_sums(actions, np.diff(rows, axis=0)):
            raise ActionChanged(f"the environment adds each action to its input. {FIX}")
        if (readings[1:] > 0).any() and _readings_sum(actions, rows[1:, : self._functions]):
            self._left = 0
            words = "a limit broke, and the readings follow the sum of the actions, as if those "
            warnings.warn(f"{words}were increments. {FIX}", RuntimeWarning, stacklevel=6)


def _entries(observation: Any) -> Array:
    """Return an observation's numbers in one row."""
    if isinstance(observation, dict | tuple):
        parts = observation.values() if isinstance(observation, dict) else observation
        return np.concatenate([np.zeros(0), *map(_entries, parts)])[:ENTRIES]
    found = np.ravel(observation)[:ENTRIES]
    return found.astype(float) if found.dtype.kind in "fiu" else np.zeros(0)


def _some_entry_sums(actions: Array, changes: Array) -> bool:
    """Return whether some entry has changed at each step in proportion to one action."""
    largest = np.abs(changes).max(axis=0)
    for a in actions.T:
        moves = a[a != 0]
        # An action that hardly varies would pass for a clock.
        if len(a) > 2 and len(moves) > 1 and np.ptp(moves) > 100 * EXACT * np.abs(a).max():
            misses = np.abs(changes - np.outer(a, a @ changes / (a @ a))).max(axis=0)
            if (misses < EXACT * largest).any():
                return True
    return False


def _readings_sum(actions: Array, readings: Array) -> bool:
    """Return whether the readings are nearer to linear in the actions' sum than in the actions."""
    if len(actions) < actions.shape[1] + 4 or not np.isfinite(readings).all():
        return False
    misfits = []
    for inputs in (actions, actions.cumsum(axis=0)):
        design = np.column_stack([np.ones(len(inputs)), inputs])
        fitted = design @ np.linalg.lstsq(design, readings, rcond=None)[0]
        misfits.append(np.linalg.norm(readings - fitted, axis=0) + 1e-300)
    return bool(np.median(misfits[1] / misfits[0]) < BETTER)
