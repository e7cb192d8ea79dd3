"""The library's running plants as environments."""

from __future__ import annotations

from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from ...arrays import Array, checked
from ...plants.running import PLANTS, RunningPlant
from ...problems.problem import Negated
from ..hosting import Unshielded
from ..layers import Transition
from ..portable import NumericInfo
from ..registration import SafeEnv
from ..steering import Steering
from .wrapper import SettleWrapper

HORIZON = 30  # experiments in an episode


class RunningEnv(gym.Env):
    """A library plant with lags. One step is one sample, and the action holds the setpoints.

    The observation lists the readings and then the load, in their own units, and the reward is the
    first reading. ``info`` has ``objective``, which is its negative, ``constraints`` and
    ``conditions``; and ``true_objective`` and ``true_constraints``, without the noise. An episode
    never ends.
    """

    def __init__(self, plant: str | RunningPlant, render_mode: None = None) -> None:
        if isinstance(plant, str) and plant not in PLANTS:
            raise ValueError(f"there is no running plant {plant!r}; there are {', '.join(PLANTS)}")
        if render_mode is not None:
            raise ValueError("a running plant cannot be rendered; leave out render_mode")
        self.plant = PLANTS[plant] if isinstance(plant, str) else plant
        self.plant_name = plant if isinstance(plant, str) else "plant"
        self._box, self.render_mode = self.plant.box, None
        self.action_space = Box(self._box[0], self._box[1], dtype=np.float64)
        self.observation_space = Box(-np.inf, np.inf, (len(self.plant.outputs) + 1,), np.float64)
        self._rates = 1 - np.exp(-1 / np.array([u.lag for u in self.plant.inputs]))
        self._sigma = np.array([y.sigma for y in self.plant.outputs])

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._state, self._slow = self.plant.start, self.plant.start
        self._queue = deque([self.plant.start] * self.plant.dead)
        self._time = self.np_random.uniform(0, self.plant.load.period)
        return self._sample()

    def step(self, action: Any) -> Transition:
        self._queue.append(checked("action", action, self._state.shape).clip(*self._box))
        self._state += (self._queue.popleft() - self._state) * self._rates
        self._slow += (self._state - self._slow) / self.plant.catching_up
        self._time += 1
        observation, info = self._sample()
        return observation, -info["objective"], False, False, info

    def _sample(self) -> tuple[Array, dict[str, Any]]:
        plant = self.plant
        load = plant.load.at(self._time)
        true = plant.steady(self._state, load) + plant.passing(self._state - self._slow)
        read = true + self._sigma * self.np_random.normal(size=len(true))
        return np.append(read, load), {
            "objective": -float(read[0]),
            "constraints": plant.constraints(read),
            "conditions": np.array([load]),
            "true_objective": -float(true[0]),
            "true_constraints": plant.constraints(true),
        }


class _Settled(SettleWrapper):
    """The wrapper of a ``Safe…`` id. Its options are in the id's spec, so it records none."""

    @property
    def spec(self) -> Any:  # type: ignore[override]
        return self.env.spec


class _Unshielded(Unshielded):
    spec = _Settled.spec


def make_settled(
    plant: str,
    shield: bool = True,
    *,
    steer: bool = False,
    numeric_info: bool = False,
    watch: bool = True,
    render_mode: None = None,
    **options: Any,
) -> gym.Env:
    """Return a running plant whose steps are settled experiments, behind the learned shield.

    ``options`` are those of :class:`~scfo_gym.SCFOWrapper`. Without a shield, the guard remains.
    """
    if steer and not shield:
        raise ValueError("steer=True steers the shield, so it needs one")
    inner = RunningEnv(plant, render_mode)
    facts, (objective, *limited) = inner.plant, inner.plant.outputs
    start = options.pop("start", None)
    env: Any = _Settled(
        inner, settle=facts.settle, start=facts.start if start is None else start, watch=watch
    )
    usual: dict[str, Any] = {
        "bounds": "learn",
        "noise": "estimate",
        "names": [u.name for u in facts.inputs],
        "function_names": [Negated(objective.name), *(y.name for y in limited)],
        "resolution": [u.resolution for u in facts.inputs],
        "conditions": ([facts.load.lower], [facts.load.upper]),
        "observe": "values",
        "reward": "gain",
        "horizon": HORIZON,
    }
    # The shield takes its scales from a reset of its own, and every copy must have the same.
    inner.np_random = np.random.default_rng(0)
    env = (SafeEnv if shield else _Unshielded)(env, **usual | options)
    inner.np_random = np.random.default_rng()
    env = Steering(env) if steer else env
    return NumericInfo(env) if numeric_info else env


def register_running() -> None:
    for name in PLANTS:
        for prefix, maker, more in (
            ("", "RunningEnv", {}),
            ("Safe", "make_settled", {}),
            ("Steer", "make_settled", {"steer": True}),
        ):
            gym.register(
                f"scfo_gym/{prefix}{name}-v0",
                entry_point=f"{__name__}:{maker}",
                kwargs={"plant": name, **more},
                order_enforce=not prefix,
                disable_env_checker=True,
            )
