"""One plant's shielded step as a batch of one, which spares two thirds of its time."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np

from ..arrays import Array
from ..kernels import state as st
from ..kernels.batch import AIMED, FAILED, advance, empty_batch
from ..kernels.jit import direct
from ..kernels.tape import Tape
from ..shields.core.contradictions import describe
from ..shields.gradient.shield import Shield
from .env import RTOEnv
from .layers import Transition

_advance = {axes: direct(advance) for axes in (2, 3)}  # by the type of the solver's factors


class Shortcut:
    """Decides, measures, reviews and observes in one call, on the shield's own state.

    The kernels are those of the wrapper's usual step, and so is every result.
    """

    def __init__(self, plant: RTOEnv, shield: Shield) -> None:
        traced, codec = plant.problem.traced, plant.codec
        assert traced is not None
        self.plant, self.shield, self._traced = plant, shield, traced
        observations = np.zeros((1, codec.size), np.float32)
        self._batch = empty_batch(observations, len(plant.input), traced.parameters, 0.0)._replace(
            jobs=np.array([AIMED], np.int64), values_only=not codec.gradients
        )
        tape = Tape(np.array(traced.tape.code, np.uint32, order="C"), traced.tape.registers.copy())
        self._room = shield.program, tape, np.zeros(plant.table.shape)

    @classmethod
    def for_episode(cls, env: gym.Env, shield: Any, last: Shortcut | None) -> Shortcut | None:
        """Return one for a plant that was just reset, if it serves: the ``last``, if that does."""
        if not (type(env) is RTOEnv and type(shield) is Shield and env.steps_itself):
            return None
        traced, known = env.problem.traced, shield.known
        if traced is None or not (shield.compiled and env.gradients) or known.single:
            return None
        if env.render_mode or env.course or env.simulation or shield.regions.stride:
            return None
        same = last is not None and (last.plant, last.shield, last._traced) == (env, shield, traced)
        found = last if last is not None and same else cls(env, shield)
        found._batch.references[0] = env.reference
        return found

    def step(self, target: Array) -> Transition:
        plant, shield, batch, room = self.plant, self.shield, self._batch, self._room
        state, parameters = shield.state, plant.parameters
        inputs = state.inputs[0]
        inputs[st.TARGET] = target
        batch.parameters[0] = self._traced.parameters if parameters is None else parameters
        _advance[room[0].newton.ndim](shield.known, shield.regions, state, batch, (0, 1), room)
        u, finding = inputs[st.NEXT].copy(), batch.findings.item(0)
        if finding == FAILED:  # the plant's own error says where
            plant.problem.evaluate(u, parameters)
        plant.input, plant.table = u, (table := room[2].copy())
        plant.steps += 1
        if finding:
            names = shield.problem.function_names
            shield.watchdog.report(describe(finding, state.outcome[0], names))
        status = state.flags.item(st.STATUS)
        info = {
            "input": u.copy(),
            "objective": table.item(0),
            "constraints": table[1:, 0].copy(),
            "cost": batch.costs.item(0),
            "applied_action": plant.codec.to_float32_action(u),
            "target": target,
            "gain": state.outcome.item(st.GAIN),
            "correction": state.outcome.item(st.CORRECTION),
            "converged": status == st.CONVERGED,
            "status": st.STATUSES[status],
        }
        return plant.rewarded(batch.observations[0].copy(), info)
