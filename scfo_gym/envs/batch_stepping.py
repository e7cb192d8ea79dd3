"""Two ways to step a batch: all in compiled code, or one environment after another.

Both keep the latest observation, reward, ending and info of every plant in arrays. A plant that
fails keeps its last good state, ends its episode as truncated, and is listed in ``errors``.
"""

from __future__ import annotations

import copy
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding

from ..arrays import Array, Indices
from ..kernels import state as st
from ..kernels.batch import FAILED, IDLE, MEASURE, STEP, advance, empty_batch
from ..kernels.tape import Tape
from ..pickling import Versioned
from ..problems.local_bounds import regions_around
from ..problems.problem import require_feasible
from ..shields.core.contradictions import describe
from ..shields.gradient.shield import Shield, forget
from ..shields.interface import CompiledShield
from .env import RTOEnv
from .penalty import penalty
from .starts import draw_parameters, draw_start
from .wrapper import SCFOWrapper

PLANTS_PER_THREAD = 64  # with fewer, waking a thread costs more than it saves
_STATUSES = np.array(st.STATUSES, dtype=object)
# What a compiled batch can set for each plant, and what it reads from the pattern of them all.
ADJUSTABLE = ("horizon", "violation_penalty", "correction_penalty", "stop_at_convergence")
_STATEFUL = {"reset", "step", "step_alone", "action", "shield", "unwrapped", "set_wrapper_attr"}
_SINGLE = "pass vectorization_mode='sync' to gym.make_vec"
Seeds = dict[int, int | None]


class Engine:
    """The arrays that both engines fill."""

    def __init__(self, env: gym.Env, count: int) -> None:
        assert isinstance(env.unwrapped, RTOEnv)
        self.plant = env.unwrapped
        self.observations = np.zeros((count, *(env.observation_space.shape or ())), np.float32)
        self.rewards = np.zeros(count)
        self.terminated, self.truncated = np.zeros((2, count), bool)
        self.errors: dict[int, Exception] = {}

    def _fail(self, index: int, error: Exception) -> None:
        self.errors[index] = error
        self.rewards[index], self.terminated[index], self.truncated[index] = 0.0, False, True


class Looped(Engine):
    """Copies of a single environment. It serves any plant, method and render mode."""

    def __init__(self, env: gym.Env, count: int) -> None:
        super().__init__(env, count)
        problem = self.plant.problem  # shared, since a user's plant need not be copyable
        shared = [problem, problem.measure, problem.bounds]
        self.envs = [copy.deepcopy(env, {id(x): x for x in shared}) for _ in range(count)]
        self._info: dict[str, np.ndarray] = {}

    def reset(self, indices: Indices, seeds: Seeds, options: dict[str, Any] | None) -> None:
        for i in indices.tolist():
            try:
                observation, info = self.envs[i].reset(seed=seeds.get(i), options=options)
            except Exception as error:
                self._fail(i, error)
            else:
                self._keep(i, observation, 0.0, False, False, info)

    def step(self, indices: Indices, actions: Array) -> None:
        for i in indices.tolist():
            try:
                self._keep(i, *self.envs[i].step(actions[i]))
            except Exception as error:
                self._fail(i, error)

    def _keep(self, i: int, observation: Any, *rest: Any) -> None:
        self.observations[i] = observation
        self.rewards[i], self.terminated[i], self.truncated[i], info = rest
        for key, value in info.items():
            if key not in self._info:
                kind = object if isinstance(value, str) else np.asarray(value).dtype
                self._info[key] = np.zeros((len(self.envs), *np.shape(value)), kind)
            self._info[key][i] = value

    def info(self) -> dict[str, np.ndarray]:
        return {key: column.copy() for key, column in self._info.items()}

    def parameters(self) -> list[Array | None]:
        return self.get("parameters")

    def get(self, name: str) -> list[Any]:
        return [env.get_wrapper_attr(name) for env in self.envs]

    def set(self, name: str, values: list[Any]) -> None:
        for env, value in zip(self.envs, values, strict=True):
            env.set_wrapper_attr(name, value)
        if name in ADJUSTABLE and hasattr(self.plant, name):
            setattr(self.plant, name, values[0])


class Compiled(Versioned, Engine):
    """A traced plant under the certified method or no shield, in one call a thread."""

    _own: dict[str, Array] = {}  # noqa: RUF012  # settings that differ between plants; never mutated
    _seeds: dict[int, int] = {}  # noqa: RUF012
    _first: Array | float = 0.0  # the reward of each episode's start

    @staticmethod
    def serves(env: gym.Env) -> bool:
        plant = env.unwrapped
        assert isinstance(plant, RTOEnv)
        if plant.problem.traced is None or not plant.gradients or plant.render_mode is not None:
            return False
        if not plant.problem.space.plain or (plant.course and plant.course.moves):
            return False
        if isinstance(env, SCFOWrapper):
            return bool(env.shield and env.shield.compiled)
        return env is plant

    def __init__(self, env: gym.Env, count: int, threads: int) -> None:
        super().__init__(env, count)
        self._wrapper = env if isinstance(env, SCFOWrapper) else None
        # Without a shield, one still lends its arrays to the kernels, which leave its step out.
        chosen = self._wrapper.shield if self._wrapper else Shield(self.plant.problem)
        self._shield = shield = cast(CompiledShield, chosen)
        problem = shield.problem
        assert problem.traced is not None
        self._state = st.empty_state(count, problem.known_bounds().lipschitz)
        self._state.inputs[:, st.CURRENT] = problem.start
        forget(self._state, slice(None))
        self._regions = shield.regions
        given = problem.n_inputs, problem.traced.parameters, float(problem.start_table[0, 0])
        self._batch = empty_batch(self.observations, *given)._replace(
            shielded=self._wrapper is not None, values_only=not self.plant.codec.gradients
        )
        self._steps, self._baselines = np.zeros(count, np.int64), self._batch.references.copy()
        self._generators: dict[int, np.random.Generator] = {}
        threads = max(min(threads, count // PLANTS_PER_THREAD), 1)
        edges = np.linspace(0, count, threads + 1).astype(int).tolist()
        code, registers = problem.traced.tape
        self._shares = [
            (span, (shield.workspace(), Tape(code, registers.copy()), 0 * problem.start_table))
            for span in pairwise(edges)
        ]

    def reset(self, indices: Indices, seeds: Seeds, options: dict[str, Any] | None) -> None:
        plant, state, batch = self.plant, self._state, self._batch
        problem, (start, given, read) = plant.problem, plant.chosen(options)
        self._seed({i: seed for i, seed in seeds.items() if seed is not None})
        if start is None and not plant.drawn:
            state.inputs[indices, st.NEXT] = problem.start
        else:
            self._seed(dict.fromkeys(i for i in indices.tolist() if i not in self._generators))
            for i in indices.tolist():
                try:
                    rng = self._generators[i]
                    drawn = (
                        draw_parameters(problem, plant.randomize, rng, read)
                        if given is None
                        else given
                    )
                    u, reference = draw_start(problem, drawn, start, rng)
                    require_feasible(u, problem.evaluate(u, drawn)[1:, 0], problem.constraint_names)
                except ValueError as error:
                    self._fail(i, error)
                    indices = indices[indices != i]
                    continue
                state.inputs[i, st.NEXT], self._baselines[i] = u, reference
                batch.references[i] = reference if plant.codec.gradients else plant.codec.reference
                if drawn is not None:
                    batch.parameters[i] = drawn
        forget(state, indices)
        state.inputs[indices, st.TARGET] = state.inputs[indices, st.NEXT]
        self._steps[indices], self.rewards[indices] = 0, 0.0
        self.terminated[indices] = self.truncated[indices] = False
        self._run(indices, MEASURE)
        if plant.reward == "gain":
            self._baselines[indices] = state.table[indices, 0, 0]
        if problem.conditions is not None:
            plant.codec.show_conditions(self.observations, self._conditions())
        self._first = np.where(self._batch.jobs == IDLE, self._first, self._gains())
        self._follow_up()

    def _seed(self, seeds: Seeds) -> None:
        if seeds:
            made = {i: seeding.np_random(seed) for i, seed in seeds.items()}
            self._generators |= {i: generator for i, (generator, _) in made.items()}
            self._seeds = self._seeds | {i: seed for i, (_, seed) in made.items()}

    def _gains(self) -> Array:
        return (self._baselines - self._state.table[:, 0, 0]) / self._shield.known.scales[0]

    def step(self, indices: Indices, actions: Array) -> None:
        state, batch, shield, wrapper = self._state, self._batch, self._shield, self._wrapper
        batch.actions[:] = actions
        if wrapper and shield.regions.stride:
            inputs = state.inputs[:, st.CURRENT]
            self._regions = regions_around(inputs, shield.problem.known_bounds(), shield.known.box)[
                0
            ]
        self._run(indices, STEP)
        rewards, own = self._gains(), self._own
        weight = own.get("violation_penalty")
        if weight is not None:
            rewards -= weight * batch.costs
        elif self.plant.violation_penalty:
            rewards -= penalty(self.plant.violation_penalty, rewards, batch.costs, self._first)
        chosen = slice(None) if len(indices) == len(rewards) else indices
        if wrapper:
            price = own.get("correction_penalty", wrapper.correction_penalty)
            rewards -= price * state.outcome[:, st.CORRECTION]
            if wrapper.stop_at_convergence or "stop_at_convergence" in own:
                converged = state.flags[:, st.STATUS] == st.CONVERGED
                self.terminated[chosen] = (converged & own.get("stop_at_convergence", True))[chosen]
        self._steps[chosen] += 1
        self.rewards[chosen] = rewards[chosen]
        self.truncated[chosen] = (self._steps >= own.get("horizon", self.plant.horizon))[chosen]
        self._follow_up()

    def _run(self, indices: Indices, job: int) -> None:
        self._batch.jobs[:] = IDLE
        self._batch.jobs[indices] = job
        shared = self._shield.known, self._regions, self._state, self._batch
        others = [_pool(os.getpid()).submit(advance, *shared, *x) for x in self._shares[1:]]
        try:
            advance(*shared, *self._shares[0])
        finally:
            for other in others:
                other.result()

    def _follow_up(self) -> None:
        """Report each plant that failed, or contradicted its bounds."""
        findings, state, shield = self._batch.findings, self._state, self._shield
        for i in np.flatnonzero(findings if self._wrapper else findings == FAILED).tolist():
            try:
                if findings[i] == FAILED:  # the single plant's error says where
                    shield.problem.evaluate(state.inputs[i, st.NEXT], self._batch.parameters[i])
                names = shield.problem.function_names
                shield.watchdog.report(describe(findings[i], state.outcome[i], names))
            except ValueError as error:
                self._fail(i, error)

    def _conditions(self) -> Array:
        assert self.plant.course is not None
        return self._batch.parameters[:, self.plant.course.conditions.indices]

    def info(self) -> dict[str, np.ndarray]:
        state = self._state
        info = {
            "input": state.inputs[:, st.CURRENT].copy(),
            "objective": state.table[:, 0, 0].copy(),
            "constraints": state.table[:, 1:, 0].copy(),
            "cost": self._batch.costs.copy(),
        }
        if self.plant.course is not None:
            read, none = self._conditions(), np.zeros(len(self.rewards))
            info.update(conditions=read, next_conditions=read.copy(), exposure=none)
        if self._wrapper:
            status = state.flags[:, st.STATUS]
            info["applied_action"] = self._wrapper.link.as_applied(info["input"])
            info["target"] = state.inputs[:, st.TARGET].copy()
            info["gain"] = state.outcome[:, st.GAIN].copy()
            info["correction"] = state.outcome[:, st.CORRECTION].copy()
            info["converged"], info["status"] = status == st.CONVERGED, _STATUSES[status]
        return info

    def parameters(self) -> list[Array | None]:
        return [row.copy() if self.plant.drawn else None for row in self._batch.parameters]

    def get(self, name: str) -> list[Any]:
        count, state, pattern = len(self._steps), self._state, self._wrapper or self.plant
        if name.startswith("np_random"):
            self._seed(dict.fromkeys(i for i in range(count) if i not in self._generators))
            found = self._generators if name == "np_random" else self._seeds
            return [found.get(i, -1) for i in range(count)]
        if name == "parameters":
            return self.parameters()
        columns = {"input": state.inputs[:, st.CURRENT], "table": state.table, "steps": self._steps}
        if self.plant.problem.conditions is not None:
            columns["conditions"] = self._conditions()
        if (column := (columns | self._own).get(name)) is not None:
            return column.tolist() if column.ndim == 1 else list(column.copy())
        if name == "get_wrapper_attr":
            return [lambda name, i=i: self.get(name)[i] for i in range(count)]
        if name in _STATEFUL:
            raise AttributeError(f"a compiled batch has no {name} for each plant; {_SINGLE}")
        return [pattern.get_wrapper_attr(name)] * count

    def set(self, name: str, values: list[Any]) -> None:
        pattern = self._wrapper or self.plant
        if name == "np_random":
            self._generators, self._seeds = dict(enumerate(values)), {}
            return
        same = name in ADJUSTABLE and all(value == values[0] for value in values)
        if name not in ADJUSTABLE or not (same or np.array(values).dtype.kind in "bif"):
            raise AttributeError(
                f"a compiled batch cannot set {name} so; it sets np_random, and numbers for "
                f"{', '.join(ADJUSTABLE)}. For more, {_SINGLE}"
            )
        pattern.get_wrapper_attr(name)  # an unshielded plant has no settings of a shield
        pattern.set_wrapper_attr(name, values[0])
        others = {key: column for key, column in self._own.items() if key != name}
        self._own = others if same else others | {name: np.array(values)}


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return this process's threads; a forked child inherits a pool but not its threads."""
    return ThreadPoolExecutor(thread_name_prefix="scfo-gym")
