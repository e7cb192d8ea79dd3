"""The shield as a Gymnasium action wrapper."""

from __future__ import annotations

import warnings
from copy import deepcopy
from typing import Any

import gymnasium as gym

from ..arrays import Array, checked, checked_number, refuse
from ..pickling import Versioned
from ..problems.bounds import Bounds
from ..problems.noise import Noise
from ..problems.problem import InfeasibleStart
from ..shields.choice import build_shield, require_method
from ..shields.core.spec import OPTIONS, assurance_of
from ..shields.interface import AnyShield, NoSafeInput, Proposal
from ..shields.optimizer import Optimizer
from .connections import connect
from .layers import Report, Transition, layer
from .outside.link import EPISODE
from .outside.reading import Read
from .portable import as_plain, let_text_through, restored
from .shortcut import Shortcut

SPEC_OPTIONS = set(OPTIONS) - {"lower", "upper"}
Shown = tuple[Any, dict[str, Any]]  # an observation and its info


class SCFOWrapper(Versioned, gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    """Treat each action as a target, and apply the input that the shield makes of it.

    ``info`` gains ``applied_action``, ``target`` (plant units), and ``gain``, ``correction``,
    ``converged`` and ``status``, as :class:`~scfo_gym.Decision` defines them. Without gradients it
    also gains ``probe``, and ``operating_point``, the input that the shield improves on.

    Args:
        env: An :class:`RTOEnv`, perhaps wrapped, or any environment whose action is the input.
        method: See :class:`~scfo_gym.Shield`, as for ``progress``, ``epsilon``, ``delta``,
            ``tolerance`` and ``strict``.
        correction_penalty: The weight of ``correction`` in the reward.
        stop_at_convergence: End the episode, as terminated, once the shield has converged.
        best_estimate: Without gradients: see :class:`~scfo_gym.Optimizer`.
        bounds: For another party's environment; for ours, they replace the problem's.
            ``"learn"`` needs none, and gives a statistical estimate in place of a certificate.
        model: Under ``"learn"``: as the ``Optimizer`` takes it. On our own environments, True
            means the problem's model, and ``"family"`` its whole family.
        remember: Without gradients: keep what was learned at a reset. The plant must stay the same.
        read: For another party's environment: ``read(info)`` or ``read(observation, reward,
            info)``. It returns a ``Measurement``, ``(objective, constraints)``, or None.
        start: Its input at reset, if neither the measurement nor ``info["input"]`` says.
        noise: Its noise, and ``drift`` its drift, as the ``Optimizer`` takes them.
        options: Any other of :class:`~scfo_gym.Optimizer`. One that the shield has no use for is
            refused. Another party's environment also takes ``observe``, ``reward``, ``horizon``
            and ``violation_penalty``, as an :class:`RTOEnv` does.

    Attributes:
        hold: Without gradients: the values, by the inputs' names, that they keep until this is
            set to None.

    Example:
        >>> env = SCFOWrapper(gym.make("scfo_gym/Obstacles-v0"))
        >>> _, first = env.reset(seed=0)
        >>> info = env.step(env.action_space.sample())[-1]
        >>> info["cost"], info["objective"] < first["objective"]
        (0.0, True)
    """

    hold: Any = None
    _shortcut: Shortcut | None = None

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
        read: Read | None = None,
        start: Any = None,
        noise: Any = None,
        drift: Any = None,
        model: Any = False,
        remember: bool = False,
        **options: Any,
    ) -> None:
        if unknown := sorted(set(options) - SPEC_OPTIONS - set(EPISODE)):
            raise TypeError(
                f"there is no option {unknown[0]!r}; SCFOWrapper takes its own, and Optimizer's"
            )
        options |= {"read": read, "start": start, "noise": noise, "drift": drift, "model": model}
        options |= {"strict": strict, "best_estimate": best_estimate, "remember": remember}
        options |= changed_tuning(progress, epsilon, delta, tolerance)
        gym.utils.RecordConstructorArgs.__init__(
            self,
            _disable_deepcopy=True,
            correction_penalty=correction_penalty,
            stop_at_convergence=stop_at_convergence,
            **as_plain({"method": method, "bounds": bounds, **options}),
        )
        options["noise"] = restored(Noise, noise)
        # Only what was asked for goes on, so that a shield can refuse what it has no use for.
        unset = {name for name, value in options.items() if value is None or value is False}
        self._method, unset = method, unset - {"trust_start"}
        self._options = {name: value for name, value in options.items() if name not in unset}
        self.options = {"method": method, "bounds": bounds, **self._options}  # what builds it again
        self.options["correction_penalty"] = correction_penalty
        self.options["stop_at_convergence"] = stop_at_convergence
        gym.ActionWrapper.__init__(self, env)
        self.correction_penalty = checked_number("correction_penalty", correction_penalty)
        self.stop_at_convergence, self.best_estimate = stop_at_convergence, best_estimate
        if layer(env, SCFOWrapper):
            raise ValueError(
                "this environment has a shield already; wrap the id without 'Safe', or give the "
                "shield's options to gym.make"
            )
        self._link = connect(env, restored(Bounds, bounds), self._options)
        require_method(method, self._link.bounds)
        self.action_space = self._link.action_space
        self.observation_space = self._link.observation_space
        self._ready = False
        # Another party's plant shows only at the first reset whether it measures gradients.
        self.shield: AnyShield | None = None if self._link.problem is None else self._build()

    @property
    def assurance(self) -> str:
        """What the promise rests on: a key of ``scfo_gym.shields.interface.ASSURANCES``."""
        return assurance_of(self._link.bounds) if self.shield is None else self.shield.assurance

    @property
    def spec(self) -> Any:  # type: ignore[override]
        """An id's own batch knows no wrapper, so Gymnasium's must serve this spec."""
        if (spec := super().spec) is not None:
            spec.vector_entry_point = None
        return spec

    @property
    def link(self) -> Any:
        """The connection to the plant, which maps actions to inputs and back."""
        return self._link

    def _build(self) -> AnyShield:
        return build_shield(self._link.setting(self._method, self._options))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        let_text_through()
        observation, info = self.env.reset(seed=seed, options=options)
        self._ready = False
        try:
            return self._begin(observation, info, self._link.first(observation, info))
        except InfeasibleStart as error:
            raise InfeasibleStart(f"{error}{self._link.advice}") from None

    def _begin(self, observation: Any, info: dict[str, Any], report: Report) -> Shown:
        """Start the shield afresh on a plant that was just reset."""
        self._ready, u = False, report.input
        self.shield = shield = self.shield or self._build()
        shield.begin(u, report.table, **{"conditions": report.conditions, **report.details})
        proposal = Proposal(u, "start", 0.0, 0.0)
        shown = self._shown(shield, observation, info, report, u.copy(), proposal)
        self._ready, self._shortcut = True, Shortcut.for_episode(self.env, shield, self._shortcut)
        return shown

    def action(self, action: Any) -> Any:
        """Return the action that ``step`` would pass on, without running an experiment."""
        return self._link.to_action(self.preview(self._link.to_input(action)).input)

    def preview(self, target: Array | None = None) -> Proposal:
        """Return the step towards a target in plant units, or else the shield's own best."""
        shield = self._started()
        if self.hold is None:
            return shield.propose(target)
        if not isinstance(shield, Optimizer):
            raise ValueError("hold is for a shield without gradients; pass gradients=False")
        return shield.propose(target, self.hold)

    def step(self, action: Any) -> Transition:
        return self.step_towards(self._link.to_input(action))

    def step_alone(self) -> Transition:
        """Take the shield's own best step, with no agent. ``info["target"]`` is then the input."""
        return self.step_towards(None)

    def _started(self) -> AnyShield:
        if self.shield is None or not self._ready:
            raise gym.error.ResetNeeded("call reset() before step()")
        return self.shield

    def step_towards(self, target: Array | None) -> Transition:
        """Take the step that ``preview`` shows."""
        shield, shortcut = self._started(), self._shortcut
        if shortcut is None or target is None or self.hold is not None:
            return self._step_in_turn(shield, target)
        if shortcut.plant is not self.env or shortcut.shield is not shield:
            return self._step_in_turn(shield, target)
        return self._charged(*shortcut.step(target))

    def _step_in_turn(self, shield: AnyShield, target: Array | None) -> Transition:
        try:
            proposal = shield.propose(target) if self.hold is None else self.preview(target)
        except NoSafeInput as error:
            return self._give_up(shield, error, target)
        if target is None:
            target = proposal.input.copy()
        result, report = self._link.apply(self.env, proposal.input, target, shield)
        observation, reward, terminated, truncated, info = result
        if report.fresh:  # a wrapper inside reset the plant
            observation, info = self._begin(observation, info, report)
            return observation, reward, terminated, truncated, info
        for turned_back in report.before:
            shield.observe(turned_back.input, turned_back.table, **turned_back.details)
        shield.observe(report.input, report.table, **report.details)
        observation, info = self._shown(shield, observation, info, report, target, proposal)
        return self._charged(observation, reward, terminated, truncated, info)

    def _charged(
        self, observation: Any, reward: Any, terminated: bool, truncated: bool, info: dict[str, Any]
    ) -> Transition:
        if self.correction_penalty:
            reward -= self.correction_penalty * info["correction"]
        terminated = terminated or (self.stop_at_convergence and info["converged"])
        return observation, reward, terminated, truncated, info

    def _shown(
        self,
        shield: AnyShield,
        observation: Any,
        info: dict[str, Any],
        report: Report,
        target: Array,
        proposal: Proposal,
    ) -> Shown:
        """Tell the shield of a change of conditions, and add its part to what the plant shows."""
        if report.change is not None:
            shield.change(report.change, self._link.read_again)
        observation = self._link.shown(observation, shield)
        _, status, gain, correction, _ = proposal
        info = {
            **self._link.described(info, report),
            "applied_action": self._link.as_applied(report.input),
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

    def _give_up(self, shield: AnyShield, error: NoSafeInput, target: Array | None) -> Transition:
        """End the episode without an experiment, since none passes the shield's check."""
        warnings.warn(f"{error}. The episode ends here.", RuntimeWarning, stacklevel=4)
        observation, info = deepcopy(self._last)
        target = info["target"] if target is None else target
        info |= {"target": target, "gain": 0.0, "correction": 0.0, "converged": False}
        info |= {"status": "no_safe_input", **shield.notes("no_safe_input")}
        return observation, 0.0, False, True, info


def changed_tuning(progress: Any, epsilon: Any, delta: Any, tolerance: Any) -> dict[str, Any]:
    """Return those of these options that differ from their defaults, each checked."""
    given = {
        "progress": checked_number("progress", progress, 0.0, 1.0),
        "tolerance": checked_number("tolerance", tolerance),
    }
    for name, value in (("epsilon", epsilon), ("delta", delta)):
        refuse(name, shares := checked(name, value), shares <= 0, "must be positive")
        given[name] = shares.tolist()
    defaults = SCFOWrapper.__init__.__kwdefaults__ or {}
    return {name: x for name, x in given.items() if x != defaults.get(name, 0.25)}
