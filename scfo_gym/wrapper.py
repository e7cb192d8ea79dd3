"""The shield as a Gymnasium action wrapper."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np

from .arrays import Array, checked, checked_number, widths
from .bounds import Bounds
from .env import RTOEnv
from .kernels.state import CORRECTION, GAIN, NEXT, TARGET
from .links import OtherPlant, OwnPlant, Step, layers
from .measurement import Measurement
from .shield import Shield, resolve_method
from .values.optimizer import NoSafeInput, Optimizer


class SCFOWrapper(gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    """Treat each action as a target, and apply the input that the shield makes of it.

    ``info`` gains ``target`` (plant units), ``gain``, ``correction``, ``converged`` and ``status``,
    as :class:`~scfo_gym.Decision` defines them. Without gradients it also gains ``probe``, and
    ``operating_point``, the input that the shield improves on.

    Args:
        env: An :class:`RTOEnv`, perhaps wrapped, or any environment whose action is the input.
        method: See :class:`~scfo_gym.Shield`, as for ``progress``, ``epsilon``, ``delta``,
            ``tolerance`` and ``strict``.
        correction_penalty: The weight of ``correction`` in the reward.
        stop_at_convergence: End the episode, as terminated, once the shield has converged.
        best_estimate: Without gradients: see :class:`~scfo_gym.Optimizer`.
        bounds: For another party's environment; for ours, they replace the problem's.
        read: For another party's environment, a function ``info -> Measurement``.
        start: Its input at reset, if neither the measurement nor ``info["input"]`` says.
        noise: Its noise, and ``drift`` its drift, as the ``Optimizer`` takes them.

    Example:
        >>> env = SCFOWrapper(gym.make("scfo_gym/Obstacles-v0"))
        >>> _, first = env.reset(seed=0)
        >>> info = env.step(env.action_space.sample())[-1]
        >>> info["cost"], info["objective"] < first["objective"]
        (0.0, True)
    """

    def __init__(
        self,
        env: gym.Env,
        method: str = "auto",
        progress: float = 0.25,
        *,
        epsilon: Any = 0.02,
        delta: Any = 0.1,
        tolerance: float = 1e-9,
        strict: bool = False,
        correction_penalty: float = 0.0,
        stop_at_convergence: bool = False,
        best_estimate: bool = False,
        bounds: Bounds | None = None,
        read: Callable[[dict[str, Any]], Measurement] | None = None,
        start: Any = None,
        noise: Any = None,
        drift: Any = None,
    ) -> None:
        self._settings: dict[str, Any] = {
            "method": method,
            "progress": checked_number("progress", progress, 0.0, 1.0),
            "epsilon": checked("epsilon", epsilon).tolist(),
            "delta": checked("delta", delta).tolist(),
            "tolerance": tolerance,
            "strict": strict,
        }
        described = {"read": read, "start": start, "noise": noise, "drift": drift}
        gym.utils.RecordConstructorArgs.__init__(
            self,
            _disable_deepcopy=True,
            correction_penalty=correction_penalty,
            stop_at_convergence=stop_at_convergence,
            best_estimate=best_estimate,
            bounds=bounds,
            **described,
            **self._settings,
        )
        gym.ActionWrapper.__init__(self, env)
        self.correction_penalty = checked_number("correction_penalty", correction_penalty)
        self.stop_at_convergence, self.best_estimate = stop_at_convergence, best_estimate
        if any(isinstance(layer, SCFOWrapper) for layer in layers(env)):
            raise ValueError(
                "this environment has a shield already; wrap the id without 'Safe', or give the "
                "shield's options to gym.make"
            )
        self._link: OwnPlant | OtherPlant
        if isinstance(plant := env.unwrapped, RTOEnv):
            for name in (name for name, value in described.items() if value is not None):
                raise ValueError(
                    f"{name}= describes another party's environment; an RTOEnv needs no read, "
                    "and takes start, noise and drift itself, through gym.make"
                )
            self._link = OwnPlant(env, plant, bounds)
        else:
            self._link = OtherPlant(env, bounds, read, start, noise, drift)
        resolve_method(method, self._link.bounds.constraint_curvature is not None)
        self.action_space = self._link.action_space
        self.shield: Any = None  # a Shield; an Optimizer where gradients are not measured
        self._ready = False
        if self._link.problem is not None:
            self._build(self._link.problem.start)

    def _build(self, start: Array) -> None:
        link, settings = self._link, self._settings
        if link.gradients:
            self.shield = Shield(link.problem, float32=link.float32, **settings)
            return
        if settings["method"] not in ("auto", "certified"):
            raise ValueError(
                f"method {settings['method']!r} needs exact gradients; without them, use 'auto'"
            )
        self.shield = Optimizer(
            link.problem.lower,
            link.problem.upper,
            start,
            link.bounds,
            noise=link.noise,
            drift=link.drift,
            scales=link.problem.scales,
            function_names=link.problem.function_names,
            progress=settings["progress"],
            strict=settings["strict"],
            best_estimate=self.best_estimate,
            float32=link.float32,
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, self._begin(observation, info)

    def _begin(self, observation: Any, info: dict[str, Any]) -> dict[str, Any]:
        """Start the shield afresh on a plant that was just reset, and return the full info."""
        self._ready = False
        u, table = self._link.first(info)
        if self.shield is None:
            self._build(u)
        info = {**info, **_notes(u.copy(), 0.0, 0.0, "start")}
        if self._link.gradients:
            self.shield.reset()
        else:
            self.shield.reset(u)
        self._measured(u, table, observation, info)
        self._ready = True
        return info

    def action(self, action: Any) -> Any:
        """Return the action that ``step`` would pass on, without running an experiment."""
        return self._link.to_action(self._decide(action)[0])

    def step(self, action: Any) -> Step:
        link = self._link
        try:
            u, notes = self._decide(action)
        except NoSafeInput as error:
            return self._give_up(error, action)
        if link.plant is not None and link.plant.render_mode is not None:
            link.plant.overlay = notes["target"].copy(), self.shield.region()
        try:
            (observation, reward, terminated, truncated, info), u, table = link.apply(self.env, u)
        except Exception:
            if link.plant is None and not link.gradients:  # their plant may have drifted meanwhile
                self.shield.tell(u, None)
            raise
        if link.plant is not None and link.plant.steps == 0:  # a wrapper inside reset the plant
            return observation, reward, terminated, truncated, self._begin(observation, info)
        info = {**info, **notes}
        self._measured(u, table, observation, info)
        if self.correction_penalty:
            reward -= self.correction_penalty * notes["correction"]
        terminated = terminated or (self.stop_at_convergence and notes["converged"])
        return observation, reward, terminated, truncated, info

    def _decide(self, action: Any) -> tuple[Array, dict[str, Any]]:
        if not self._ready:
            raise gym.error.ResetNeeded("call reset() before step()")
        shield = self.shield
        if self._link.gradients:
            inputs, outcome = shield.state.inputs[0], shield.state.outcome[0]
            target = self._link.to_input(action, inputs[TARGET]).copy()
            status = shield.decide()
            if self._link.float32 and status != "retreat":
                worst = shield.state.table[0, 1:, 0] + self._link.bounds.value_error[1:]
                self._require_safe_rounding(inputs[NEXT], worst)
            gain, correction = outcome.item(GAIN), outcome.item(CORRECTION)
            return inputs[NEXT].copy(), _notes(target, gain, correction, status)
        target = self._link.to_input(action)
        advice = shield.suggest(target)
        if self._link.float32 and advice.status != "retreat":
            self._require_safe_rounding(advice.input, advice.worst_case)
        correction = float(np.linalg.norm((advice.input - target) / widths(*shield.box)))
        return advice.input, _notes(target, advice.gain, correction, advice.status)

    def _require_safe_rounding(self, u: Array, worst: Array) -> None:
        """Check the float32 action for an input whose constraints are at most ``worst``.

        New inputs are certified after rounding, but a start that is held may be no float32.
        """
        shift = np.abs(self._link.to_action(u) - u)
        if shift.any() and (worst + self._link.bounds.lipschitz @ shift > 0).any():
            raise ValueError(
                f"the start {u.tolist()} is so near a constraint that the float32 action which "
                "repeats it may be infeasible; start at a float32 input, or further inside"
            )

    def _measured(self, u: Array, table: Array, observation: Any, info: dict[str, Any]) -> None:
        if self._link.gradients:
            self.shield.observe(u, table)
            return
        self.shield.tell(u, table[0, 0], table[1:, 0])
        info["probe"] = info["status"] == "probe"
        info["operating_point"] = self.shield.operating_point
        self._last = deepcopy((observation, info))

    def _give_up(self, error: NoSafeInput, action: Any) -> Step:
        """End the episode without an experiment, since none is certain to be safe."""
        warnings.warn(f"{error}. The episode ends here.", RuntimeWarning, stacklevel=3)
        observation, info = deepcopy(self._last)
        info |= _notes(self._link.to_input(action), 0.0, 0.0, "no_safe_input") | {"probe": False}
        return observation, 0.0, False, True, info


def _notes(target: Array, gain: float, correction: float, status: str) -> dict[str, Any]:
    return {
        "target": target,
        "gain": gain,
        "correction": correction,
        "converged": status == "converged",
        "status": status,
    }
