"""An RTO problem as a Gymnasium environment, with no shield."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from ..arrays import Array, checked_count, checked_number
from ..pickling import Versioned
from ..problems.problem import Problem, require_feasible
from ..problems.simulation import Simulation
from ..problems.simulator import Simulator, require_repeatable
from .codec import Codec
from .sensor import Sensor
from .starts import checked_start, draw

if TYPE_CHECKING:
    from .rendering import Display


class ActionChanged(ValueError):
    """A wrapper between the shield and the plant changed a certified action."""

    @classmethod
    def between(cls, sent: Any, arrived: Any, advice: str = "") -> ActionChanged:
        return cls(
            f"something between the shield and the plant changed the action from {sent} to "
            f"{arrived}, which nothing certifies; put any such wrapper outside SCFOWrapper{advice}"
        )


class RTOEnv(Versioned, gym.Env):
    """One step is one experiment at the input that the agent names.

    Action: the input, as ``Box(-1, 1)`` mapped onto the input box. One that breaks ``max_step``
    or ``linear`` means the nearest input that does not.
    Observation: the input and its measurement, of order 1; see :class:`~scfo_gym.envs.codec.Codec`.
    Reward: (objective at the problem's own start − objective) / scale − violation_penalty · cost.
    Start: the problem's own, or ``reset(options={"start": u or "random"})``.
    Info: ``input``, and the measured ``objective`` and ``constraints``, in plant units; ``cost``,
    the true violation summed in scales. Without gradients, ``true_objective`` and
    ``true_constraints`` are there too, for scoring. A simulator adds the episode's ``calls`` so
    far, and the ``failed_calls`` among them.

    Args:
        problem: The plant.
        horizon: The steps in an episode, which ends truncated.
        start: The default for ``options["start"]``.
        randomize: Draw the plant from its family, and a feasible start, at each reset.
        gradients: Whether they are measured. By default they are, unless there is noise or drift.
        noise: Hard bounds, a ``Noise``, a share of the scales such as ``"0.1%"``, or ``"usual"``.
        drift: The most that each function changes in one experiment, in the same units.
        violation_penalty: The weight of ``cost`` in the reward.
        render_mode: ``"rgb_array"`` or ``"human"``.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 8}  # noqa: RUF012

    def __init__(
        self,
        problem: Problem,
        horizon: int = 100,
        *,
        start: Any = None,
        randomize: bool = False,
        gradients: bool | None = None,
        noise: Any = None,
        drift: Any = None,
        violation_penalty: float = 0.0,
        render_mode: str | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise ValueError(f"render_mode must be 'human' or 'rgb_array', got {render_mode!r}")
        if randomize:
            if problem.family is None:
                raise ValueError(
                    f"{problem.name} has no family to draw from; give from_function parameters "
                    "and parameter_range, or use start='random' to vary only the start"
                )
            if problem.family.bounds is not None:
                problem = problem.with_bounds(problem.family.bounds)
        self.problem, self.randomize, self.render_mode = problem, bool(randomize), render_mode
        self.horizon = checked_count("horizon", horizon)
        self.violation_penalty = checked_number("violation_penalty", violation_penalty)
        self.start = checked_start(problem, start)
        self.sensor = Sensor(problem, noise, drift)
        exact = problem.has_gradients and self.sensor.perfect
        if gradients and not exact:
            raise ValueError(
                "gradients=True needs a plant that returns them, without noise or drift; "
                "pass gradients=False"
            )
        self.gradients = exact if gradients is None else bool(gradients)
        self.codec = Codec(problem, self.gradients)
        self.action_space = self.codec.action_space()
        self.observation_space = self.codec.observation_space()

        self.parameters: Array | None = None  # of this episode's plant, if it was drawn
        self.input = problem.start.copy()
        self.table = np.empty((0, 0))  # the last measurement
        self.steps = -1
        # A shield sets these for the length of a step: the action that it sends with the input
        # that it certified, which rounding must not alter; and what to draw of its decision.
        self.expected: tuple[Array, Array] | None = None
        self.overlay: Any = None
        self._reference = 0.0
        self._display: Display | None = None
        self.simulation = Simulation(problem) if isinstance(problem.measure, Simulator) else None
        if isinstance(self.start, np.ndarray) and problem.simulator and not randomize:
            self._require_feasible(self.start, problem.values(self.start))

    def simulate(self) -> Simulation:
        """Return the counted calls that this environment shares with a shield that rehearses."""
        self.simulation = self.simulation or Simulation(self.problem)
        return self.simulation

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        start = self.chosen_start(options)
        super().reset(seed=seed)
        problem, simulation = self.problem, self.simulation
        if simulation is not None:
            simulation.restart()
        parameters, u, reference = draw(problem, self.randomize, start, self.np_random, simulation)
        table = self._measure(u, parameters)
        if simulation is not None and parameters is None and start is None:
            first = problem.start_table[:, 0]
            require_repeatable(u, first, table[:, 0], problem.scales, problem.function_names)
        self._require_feasible(u, table[:, 0])
        self.parameters, self._reference, self.steps, self.overlay = parameters, reference, 0, None
        if not self.gradients:
            self.sensor.restart(self.np_random)
        return self._show(u, table)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if self.steps < 0:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self.expected is None:
            u, space = self.codec.to_input(action), self.problem.space
            if not space.plain:
                nearest = space.nearest(u, self.input)
                u = self.input if nearest is None else nearest
        else:
            sent, u = self.expected
            arrived = np.asarray(action)
            if arrived.tobytes() != sent.tobytes() and not (
                arrived.shape == sent.shape and np.abs(arrived - sent).max() <= 1e-6
            ):
                raise ActionChanged.between(sent, arrived)
        table = self._measure(u, self.parameters)
        self.steps += 1
        observation, info = self._show(u, table)
        reward = (self._reference - info["objective"]) / float(self.codec.scales[0])
        reward -= self.violation_penalty * info["cost"]
        return observation, reward, False, self.steps >= self.horizon, info

    def chosen_start(self, options: dict[str, Any] | None) -> Array | str | None:
        """Return the start that ``reset``'s options ask for."""
        for key in options or ():
            if key != "start":
                raise ValueError(f"reset knows only the option 'start', got {key!r}")
        start = (options or {}).get("start")
        return self.start if start is None else checked_start(self.problem, start)

    def _measure(self, u: Array, parameters: Array | None) -> Array:
        if self.simulation is None:
            return self.problem.evaluate(u, parameters)
        return self.simulation.measure(u, self.gradients)

    def _require_feasible(self, u: Array, values: Array) -> None:
        if self.problem.has_gradients or self.problem.simulator:
            require_feasible(u, values[1:], self.problem.constraint_names)

    def _show(self, u: Array, table: Array) -> tuple[np.ndarray, dict[str, Any]]:
        """Make an experiment the current one, and return its observation and info."""
        codec, truth, reference = self.codec, {}, self._reference
        if not self.gradients:
            reference = codec.reference  # a drawn plant's own would be a value without noise
            values = table[:, 0] + self.sensor.offset(self.steps)
            table = (values + self.sensor.error(self.np_random, values))[:, None]
            truth = {
                "cost": float(np.maximum(values[1:] / codec.scales[1:], 0.0).sum()),
                "true_objective": float(values[0]),
                "true_constraints": values[1:],
            }
        self.input, self.table = u, table
        observation, cost = codec.observe(u, table, reference)
        info = {
            "input": u.copy(),
            "objective": float(table[0, 0]),
            "constraints": table[1:, 0].copy(),
            "cost": cost,
            **truth,
        }
        if self.simulation is not None:
            tally = self.simulation.tally
            info["calls"], info["failed_calls"] = tally.calls, tally.failed
        if self.render_mode is not None:
            if self._display is None:
                from .rendering import Display

                self._display = Display(self.problem, window=self.render_mode == "human")
            self._display.record(self.steps, u, table[:, 0], self.parameters, self.overlay)
            if self.render_mode == "human":
                self._display.draw()
        return observation, info

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("render() needs render_mode='rgb_array' or 'human' in gym.make")
            return None
        if self._display is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self._display.draw()

    def close(self) -> None:
        if self._display is not None:
            self._display.close()
        if self.simulation is not None and self.simulation.simulator is not None:
            self.simulation.simulator.close()
