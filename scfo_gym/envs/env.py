"""An RTO problem as a Gymnasium environment, with no shield."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium as gym
import numpy as np

from ..arrays import Array, checked_count, checked_input
from ..pickling import Versioned
from ..problems.noise import Noise
from ..problems.problem import Problem, require_feasible
from ..problems.simulation import Simulation
from ..problems.simulator import Simulator, require_repeatable
from .codec import Codec
from .course import Course
from .layers import Transition
from .penalty import checked_penalty, penalty
from .portable import PlainSpec, let_text_through, restored
from .sensor import Sensor
from .starts import checked_start, draw_parameters, draw_start

if TYPE_CHECKING:
    from .rendering import Display

OBSERVE, REWARDS = ("all", "values"), ("level", "gain")


class ActionChanged(ValueError):
    """A wrapper between the shield and the plant changed a certified action."""

    @classmethod
    def between(cls, sent: Any, arrived: Any, advice: str = "") -> ActionChanged:
        return cls(
            f"something between the shield and the plant changed the action from {sent} to "
            f"{arrived}, which nothing certifies; put any such wrapper outside SCFOWrapper{advice}"
        )

    @classmethod
    def repeated(cls) -> ActionChanged:
        return cls(
            "something between the shield and the plant repeats or drops steps, while the plant "
            "changes with each; put any such wrapper outside SCFOWrapper"
        )


class Order(NamedTuple):
    """What a shield declares before its action passes through the wrappers in between.

    Attributes:
        input: The one that was checked. The action is its image, which rounding may have blurred.
        steps: The plant's count of steps, when it was checked.
    """

    action: Array
    input: Array
    steps: int
    overlay: Any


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
    far, and the ``failed_calls`` among them. With conditions, ``conditions`` are this experiment's,
    ``next_conditions`` the next one's, and ``exposure`` is the true violation that the change
    between them causes at the present input.

    Args:
        problem: The plant.
        horizon: The steps in an episode, which ends truncated.
        start: The default for ``options["start"]``.
        randomize: Draw the plant from its family, and a feasible start, at each reset.
        gradients: Whether they are measured. By default they are, unless there is noise or drift.
        noise: Hard bounds, a ``Noise``, a share such as ``"0.1% of scale"``, or ``"usual"``.
        drift: The most that each function changes in one experiment, in the same units.
        violation_penalty: The weight of ``cost`` in the reward, or ``"exact"``, under which no
            infeasible input earns more than the best feasible one.
        conditions: In place of drawn ones: their values, or a schedule with a row an experiment.
        change: The share of its range by which each condition moves in an experiment.
        observe: ``"all"`` that is measured, or ``"values"``: no gradients, and the shield's
            operating point in place of a probe, so that it means the same under every shield.
        reward: ``"level"`` as above, or ``"gain"``, which counts from the episode's own start.
        render_mode: ``"rgb_array"`` or ``"human"``.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 8}  # noqa: RUF012
    spec: Any = PlainSpec()
    _first = 0.0  # the reward of the episode's start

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
        violation_penalty: float | str = 0.0,
        conditions: Any = None,
        change: float | None = None,
        observe: str = "all",
        reward: str = "level",
        render_mode: str | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise ValueError(f"render_mode must be 'human' or 'rgb_array', got {render_mode!r}")
        for name, value, known in (("observe", observe, OBSERVE), ("reward", reward, REWARDS)):
            if value not in known:
                raise ValueError(f"{name} must be {' or '.join(map(repr, known))}, got {value!r}")
        self.observe, self.reward = observe, reward
        self.course = Course(problem.conditions, conditions, change) if problem.conditions else None
        if self.course is None and (conditions is not None or change):
            raise ValueError(f"{problem.name} has no conditions; give its problem conditions=[...]")
        if randomize or self.course:
            if problem.family is None:
                raise ValueError(
                    f"{problem.name} has no family to draw from; give from_function parameters "
                    "and parameter_range, or use start='random' to vary only the start"
                )
            if problem.family.bounds is not None:
                problem = problem.with_bounds(problem.family.bounds)
        self.problem, self.randomize, self.render_mode = problem, bool(randomize), render_mode
        self.horizon = checked_count("horizon", horizon)
        self.violation_penalty = checked_penalty(violation_penalty)
        self.start = checked_start(problem, start)
        self.sensor = Sensor(problem, restored(Noise, noise), drift)
        exact = problem.has_gradients and self.sensor.perfect
        if gradients and not exact:
            raise ValueError(
                "gradients=True needs a plant that returns them, without noise or drift; "
                "pass gradients=False"
            )
        self.gradients = exact if gradients is None else bool(gradients)
        let_text_through(load=True)
        self.codec = Codec(problem, self.gradients and observe == "all")
        self.action_space = self.codec.action_space()
        self.observation_space = self.codec.observation_space()

        self.parameters: Array | None = None  # of this episode's plant, if it was drawn
        self.conditions: Array | None = None  # of the next experiment
        self.input = problem.start.copy()
        self.table = np.empty((0, 0))  # the last measurement
        self.steps = -1
        self.order: Order | None = None  # a shield's, for the length of its step
        self.overlay: Any = None  # the last order's target and region, which are drawn
        self._again: Array | None = None  # the table at the input under the next conditions
        self._reference = self._baseline = 0.0  # the objectives that show as 0, and that earn 0
        self._trend: Array | None = None  # the conditions' latest change
        self._display: Display | None = None
        self.simulation = Simulation(problem) if isinstance(problem.measure, Simulator) else None
        if isinstance(self.start, np.ndarray) and problem.simulator and not self.drawn:
            self._require_feasible(self.start, problem.values(self.start))

    @property
    def drawn(self) -> bool:
        """Whether each episode has parameters of its own."""
        return self.randomize or self.course is not None

    def simulate(self) -> Simulation:
        """Return the counted calls that this environment shares with a shield that rehearses."""
        self.simulation = self.simulation or Simulation(self.problem)
        return self.simulation

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        start, given, read = self.chosen(options)
        super().reset(seed=seed)
        problem, simulation, rng = self.problem, self.simulation, self.np_random
        if simulation is not None:
            simulation.restart()
        parameters = draw_parameters(problem, self.randomize, rng, read) if given is None else given
        u, reference = draw_start(problem, parameters, start, rng, simulation)
        table = self._measure(u, parameters)
        if simulation is not None and parameters is None and start is None:
            first = problem.start_table[:, 0]
            require_repeatable(u, first, table[:, 0], problem.scales, problem.function_names)
        self._require_feasible(u, table[:, 0])
        self.parameters, self.steps, self.overlay = parameters, 0, None
        # A drawn plant's own reference would be a value without noise, which no real plant gives.
        self._reference = reference if self.codec.gradients else self.codec.reference
        if not self.gradients:
            self.sensor.restart(rng)
        if self.course is not None and parameters is not None:
            self.conditions = parameters[self.course.conditions.indices]
            self.course.begin(self.conditions, rng)
        observation, info = self._show(u, table)
        self._baseline = info["objective"] if self.reward == "gain" else reference
        self._first = (self._baseline - info["objective"]) / float(self.codec.scales[0])
        return observation, info

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if self.steps < 0:
            raise gym.error.ResetNeeded("call reset() before step()")
        if (order := self.order) is None:
            u, space = self.codec.to_input(action), self.problem.space
            if not space.plain:
                nearest = space.nearest(u, self.input)
                u = self.input if nearest is None else nearest
        else:
            u, self.overlay = self._ordered(order, np.asarray(action)), order.overlay
        return self.experiment(u)

    def experiment(self, u: Array) -> Transition:
        """Take the step to an input in plant units, which must be one that may be applied."""
        table = self._measure(u, self.parameters)
        self.steps += 1
        return self.rewarded(*self._show(u, table))

    def rewarded(self, observation: np.ndarray, info: dict[str, Any]) -> Transition:
        """Return the result of the step that has just been taken."""
        reward = (self._baseline - info["objective"]) / self.codec.scales.item(0)
        if info["cost"]:
            reward -= float(penalty(self.violation_penalty, reward, info["cost"], self._first))
        return observation, reward, False, self.steps >= self.horizon, info

    @property
    def steps_itself(self) -> bool:
        """Whether nobody has replaced ``step``, so that a shield right beside it may skip that."""
        return getattr(self.step, "__func__", None) is RTOEnv.step

    @property
    def reference(self) -> float:
        """The objective that this episode's observations show as zero."""
        return self._reference

    @property
    def timed(self) -> bool:
        """Whether the plant changes with each step, so that a shield must see every one."""
        return bool(self.sensor.drift.any() or (self.course is not None and self.course.moves))

    def _ordered(self, order: Order, arrived: Array) -> Array:
        """Return the input of an order, unless a wrapper has changed it on the way."""
        sent = order.action
        if arrived.tobytes() != sent.tobytes() and not (
            arrived.shape == sent.shape and np.abs(arrived - sent).max() <= 1e-6
        ):
            raise ActionChanged.between(sent, arrived)
        if self.steps > order.steps and self.timed:
            raise ActionChanged.repeated()
        return order.input

    def chosen_start(self, options: dict[str, Any] | None) -> Array | str | None:
        """Return the start that ``reset``'s options ask for, or else the environment's."""
        start = (options or {}).get("start")
        return self.start if start is None else checked_start(self.problem, start)

    def chosen(self, options: Any) -> tuple[Array | str | None, Array | None, Array | None]:
        """Return the start, the parameters and the conditions that ``reset``'s options ask for."""
        problem, course, options = self.problem, self.course, dict(options or {})
        start, parameters = self.chosen_start(options), options.pop("parameters", None)
        options.pop("start", None)
        read = options.pop("conditions", None) if course else None
        if wrong := list(options):
            key = wrong[0]
            known = ", ".join(["'start'", "'parameters'", *["'conditions'"] * bool(course)])
            raise ValueError(f"reset knows only the options {known}, got {key!r}")
        if start is None or isinstance(start, str):
            start = "random" if start == "random" or (self.randomize and not start) else None
        if course is not None:
            given = course.given if read is None else course.conditions.checked(read)[None]
            read = None if given is None else given[0]
        if parameters is not None:
            if problem.family is None or not self.drawn:
                raise ValueError("reset takes parameters only with randomize=True or conditions")
            low, high = problem.family.low, problem.family.high
            parameters = checked_input("parameters", parameters, low, high)
            if course is not None and read is not None:
                parameters = course.conditions.into(parameters, read)
        return start, parameters, read

    def modelled(self, u: Array, conditions: Array | None = None) -> tuple[Any, Any]:
        """Return what the problem's model says of ``u``, under these or the present conditions."""
        assert self.problem.model is not None
        parameters = self.problem.model_parameters(
            self.conditions if conditions is None else conditions
        )
        return self.problem.model.function(u, parameters)

    def read_again(self) -> Array:
        """Return the table at the present input, where the plant still runs, after a change."""
        if self.simulation is not None:
            return self.simulation.measure(self.input)
        return self.table if self._again is None else self._again

    def gradients_here(self) -> Array:
        """Return the last measurement with its gradients, which cost a simulator further calls."""
        slopes = self.simulate().slopes(self.input, self.table[:, 0])
        return np.column_stack([self.table, slopes])

    def observation_of(self, u: Array, values: Array) -> np.ndarray:
        """Return what ``observe="values"`` shows of an operating point with these readings."""
        observation, _ = self.codec.observe(u, values[:, None].copy(), self._reference)
        if self.conditions is not None:
            self.codec.show_conditions(observation, self.conditions, self._trend)
        return observation

    def _move_on(self, course: Course, info: dict[str, Any]) -> None:
        """Turn to the conditions of the next experiment, with the input where it is."""
        assert self.parameters is not None and self.conditions is not None
        before, self.conditions = self.conditions, course.at(self.steps + 1)
        self._trend, exposure = self.conditions - before, 0.0
        if self._trend.any():
            self.parameters = course.conditions.into(self.parameters, self.conditions)
            if self.simulation is None:
                self._again = self.problem.evaluate(self.input, self.parameters)
                values = self._again[:, 0]
            else:
                self.simulation.change(self.parameters)
                values = self.simulation.measure(self.input, gradients=False)[:, 0]
            exposure = self._cost(values + self.sensor.offset(self.steps))
        info.update(conditions=before, next_conditions=self.conditions.copy(), exposure=exposure)

    def _cost(self, values: Array) -> float:
        return float(np.maximum(values[1:] / self.codec.scales[1:], 0.0).sum())

    def _measure(self, u: Array, parameters: Array | None) -> Array:
        if self.simulation is None:
            return self.problem.evaluate(u, parameters)
        return self.simulation.measure(u, self.codec.gradients)  # a shield asks for the rest

    def _require_feasible(self, u: Array, values: Array) -> None:
        if self.problem.has_gradients or self.problem.simulator:
            require_feasible(u, values[1:], self.problem.constraint_names)

    def _show(self, u: Array, table: Array) -> tuple[np.ndarray, dict[str, Any]]:
        """Make an experiment the current one, and return its observation and info."""
        codec, truth = self.codec, None
        if not self.gradients:
            values = table[:, 0] + self.sensor.offset(self.steps)
            table = (values + self.sensor.error(self.np_random, values))[:, None]
            truth = {
                "cost": self._cost(values),
                "true_objective": float(values[0]),
                "true_constraints": values[1:],
            }
        self.input, self.table, self._again = u, table, None
        shown = table if codec.gradients else table[:, :1].copy()
        observation, cost = codec.observe(u, shown, self._reference)
        info: dict[str, Any] = {
            "input": u.copy(),
            "objective": table.item(0),
            "constraints": table[1:, 0].copy(),
            "cost": cost,
        }
        if truth is not None:
            info |= truth
        if self.render_mode is not None:
            if self._display is None:
                from .rendering import Display

                self._display = Display(self.problem, window=self.render_mode == "human")
            self._display.record(self.steps, u, table[:, 0], self.parameters, self.overlay)
            if self.render_mode == "human":
                self._display.draw()
        if self.course is not None:
            self._move_on(self.course, info)
            codec.show_conditions(observation, info["next_conditions"], self._trend)
        if self.simulation is not None:
            info.update(self.simulation.counts())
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
