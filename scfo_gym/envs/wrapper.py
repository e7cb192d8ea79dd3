"""The shield as a Gymnasium action wrapper."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import gymnasium as gym

from ..arrays import Array, checked, checked_number
from ..pickling import Versioned
from ..problems.bounds import Bounds
from ..problems.measurement import Measurement
from ..problems.noise import Noise
from ..shields.choice import build_shield, require_method
from ..shields.interface import AnyShield, NoSafeInput, Proposal, Setting, assurance_of
from .connections import OtherPlant, OwnPlant, Step, layers
from .env import RTOEnv
from .portable import as_plain, let_text_through, restored

Shown = tuple[Any, dict[str, Any]]  # an observation and its info


class SCFOWrapper(Versioned, gym.ActionWrapper, gym.utils.RecordConstructorArgs):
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
            ``"learn"`` needs none, and gives a statistical estimate in place of a certificate.
        model: Under ``"learn"``: learn only the plant's difference from the problem's model.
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
        bounds: Bounds | str | None = None,
        read: Callable[[dict[str, Any]], Measurement] | None = None,
        start: Any = None,
        noise: Any = None,
        drift: Any = None,
        model: bool = False,
    ) -> None:
        self._settings: dict[str, Any] = {
            "method": method,
            "progress": checked_number("progress", progress, 0.0, 1.0),
            "epsilon": checked("epsilon", epsilon).tolist(),
            "delta": checked("delta", delta).tolist(),
            "tolerance": tolerance,
            "strict": strict,
            "best_estimate": best_estimate,
            "model": bool(model),
        }
        described = {"read": read, "start": start, "noise": noise, "drift": drift}
        gym.utils.RecordConstructorArgs.__init__(
            self,
            _disable_deepcopy=True,
            correction_penalty=correction_penalty,
            stop_at_convergence=stop_at_convergence,
            **as_plain({"bounds": bounds, **described, **self._settings}),
        )
        bounds, noise = restored(Bounds, bounds), restored(Noise, noise)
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
        require_method(method, self._link.bounds)
        self.action_space = self._link.action_space
        self._ready = False
        # Another party's plant shows only at the first reset whether it measures gradients.
        self.shield: AnyShield | None = None if self._link.problem is None else self._build()

    @property
    def assurance(self) -> str:
        """What the promise rests on: a key of ``scfo_gym.shields.interface.ASSURANCES``."""
        return assurance_of(self._link.bounds) if self.shield is None else self.shield.assurance

    def _build(self) -> AnyShield:
        link = self._link
        facts = link.problem, link.bounds, link.gradients, link.noise, link.drift, link.float32
        simulation = link.plant.simulate if link.plant and link.problem.simulator else None
        course = link.plant and link.plant.course
        moving = course.conditions.limits if course and course.moves else None
        settings: dict[str, Any] = {**self._settings, "model": None}
        if self._settings.get("model"):
            if not (link.plant and link.problem.model and isinstance(link.bounds, str)):
                raise ValueError("model=True needs bounds='learn', and a problem that has a model")
            settings["model"] = link.plant.modelled
        return build_shield(Setting(*facts, simulation, moving, **settings))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        let_text_through()
        observation, info = self.env.reset(seed=seed, options=options)
        return self._begin(observation, info)

    def _begin(self, observation: Any, info: dict[str, Any]) -> Shown:
        """Start the shield afresh on a plant that was just reset."""
        self._ready = False
        u, table = self._link.first(info)
        self.shield = shield = self.shield or self._build()
        shield.begin(u, table, info.get("conditions") if self._link.plant else None)
        shown = self._shown(shield, observation, info, u.copy(), Proposal(u, "start", 0.0, 0.0))
        self._ready = True
        return shown

    def action(self, action: Any) -> Any:
        """Return the action that ``step`` would pass on, without running an experiment."""
        return self._link.to_action(self._started().propose(self._link.to_input(action)).input)

    def step(self, action: Any) -> Step:
        return self._advance(self._started(), self._link.to_input(action))

    def step_alone(self) -> Step:
        """Take the shield's own best step, with no agent. ``info["target"]`` is then the input."""
        return self._advance(self._started(), None)

    def _started(self) -> AnyShield:
        if self.shield is None or not self._ready:
            raise gym.error.ResetNeeded("call reset() before step()")
        return self.shield

    def _advance(self, shield: AnyShield, target: Array | None) -> Step:
        link = self._link
        try:
            proposal = shield.propose(target)
        except NoSafeInput as error:
            return self._give_up(shield, error, target)
        if target is None:
            target = proposal.input.copy()
        if link.plant is not None and link.plant.render_mode is not None:
            link.plant.overlay = target.copy(), shield.region()
        try:
            result, u, table = link.apply(self.env, proposal.input)
        except Exception:
            if link.plant is None:  # their plant may have drifted meanwhile
                shield.lose(proposal.input)
            raise
        observation, reward, terminated, truncated, info = result
        if link.plant is not None and link.plant.steps == 0:  # a wrapper inside reset the plant
            observation, info = self._begin(observation, info)
            return observation, reward, terminated, truncated, info
        shield.observe(u, table)
        observation, info = self._shown(shield, observation, info, target, proposal)
        if self.correction_penalty:
            reward -= self.correction_penalty * proposal.correction
        terminated = terminated or (self.stop_at_convergence and info["converged"])
        return observation, reward, terminated, truncated, info

    def _shown(
        self,
        shield: AnyShield,
        observation: Any,
        info: dict[str, Any],
        target: Array,
        proposal: Proposal,
    ) -> Shown:
        """Tell the shield of a change of conditions, and add its part to what the plant shows."""
        if (plant := self._link.plant) is not None:
            if plant.course is not None and (info["conditions"] != plant.conditions).any():
                shield.change(info["next_conditions"].copy(), plant.read_again)
            if plant.observe == "values" and (point := shield.operating()):
                observation = plant.observation_of(*point)
        _, status, gain, correction = proposal
        info = {
            **info,
            "target": target,
            "gain": gain,
            "correction": correction,
            "converged": status == "converged",
            "status": status,
            **shield.notes(status),
        }
        if shield.may_give_up:
            self._last = deepcopy((observation, info))
        return observation, info

    def _give_up(self, shield: AnyShield, error: NoSafeInput, target: Array | None) -> Step:
        """End the episode without an experiment, since none passes the shield's check."""
        warnings.warn(f"{error}. The episode ends here.", RuntimeWarning, stacklevel=4)
        observation, info = deepcopy(self._last)
        target = info["target"] if target is None else target
        info |= {"target": target, "gain": 0.0, "correction": 0.0, "converged": False}
        info |= {"status": "no_safe_input", **shield.notes("no_safe_input")}
        return observation, 0.0, False, True, info
