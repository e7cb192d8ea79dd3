"""An agent that was trained on a model, as the source of targets for a real plant."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from scfo_gym import Family, Measurement, Optimizer, Problem
from scfo_gym.arrays import Array, checked
from scfo_gym.envs.codec import Codec

from . import storage


class Advisor:
    """Turn an operating point, its readings and the conditions into a target, in plant units.

    Args:
        agent: One that was trained with ``observe="values"``, or the path of its file.
    """

    def __init__(self, agent: Any) -> None:
        self.model = storage.load(agent) if isinstance(agent, str | os.PathLike) else agent
        self.record = record = getattr(self.model, "scfo", {})
        if record.get("observe") != "values":
            raise ValueError(
                "only an agent that scfo-gym trained with observe='values' (--observe values) can "
                "advise on a real plant, since no other observation means the same there"
            )
        conditions = record["conditions"] or {"names": [], "limits": [[], []]}
        self.names, self.condition_names = tuple(record["names"]), tuple(conditions["names"])
        reading = Measurement(record["reference"], np.zeros(len(record["scales"]) - 1))
        problem = Problem(  # the plant as the agent knew it; nothing measures it
            lambda u: reading,
            record["box"][0],
            record["box"][1],
            record["start"],
            None,
            scales=record["scales"],
            log=record["log"],
            family=Family(*conditions["limits"]),
            conditions=range(len(self.condition_names)),
            condition_names=self.condition_names,
        )
        self._codec = Codec(problem, gradients=False)

    def target(self, optimizer: Optimizer, conditions: Any = None, previous: Any = None) -> Array:
        """Return the agent's target for an optimizer's next experiment.

        ``conditions`` are that experiment's, and ``previous`` those of the last, if they differ.
        """
        self.require_fit(optimizer)
        unknown = np.full(len(self._codec.scales), np.nan)
        u, values = optimizer.operating() or (optimizer.operating_point, unknown)
        if len(values) != len(unknown):
            raise ValueError(
                f"the agent was trained on {self.record['name']}, with {len(unknown) - 1} "
                f"constraints, but this plant has {len(values) - 1}; train one on its model"
            )
        return self.aim(u, values, conditions, previous).clip(*optimizer.box)

    def require_fit(self, optimizer: Optimizer) -> None:
        """Raise unless the optimizer's inputs are the agent's, within the agent's limits."""
        box, names, trained = self._codec.box, optimizer.input_names, self.record["name"]
        unnamed = tuple(f"u{i + 1}" for i in range(len(names)))
        if len(names) != len(self.names) or (
            names != self.names and unnamed not in (names, self.names)
        ):
            raise ValueError(
                f"the agent was trained on {trained}, with the inputs {list(self.names)}, but this "
                f"plant has {list(names)}; train one on a model of this plant"
            )
        for i in np.flatnonzero((optimizer.box[0] < box[0]) | (optimizer.box[1] > box[1])):
            raise ValueError(
                f"the agent was trained on {trained} with {names[i]} in {box[:, i].tolist()}, but "
                f"this plant's limits are {optimizer.box[:, i].tolist()}; narrow them"
            )

    def aim(self, u: Array, values: Array, conditions: Any = None, previous: Any = None) -> Array:
        """Return the target for an operating point and its values, with the objective minimised.

        A value that is NaN is shown as the model's start has it, or as a constraint at its limit.
        """
        codec, known = self._codec, self._codec.conditions
        if (conditions is None or not np.size(conditions)) != (known is None):
            raise ValueError(
                f"the agent was trained with the conditions {list(self.condition_names)}, but got "
                f"{conditions}; pass just those, as conditions=[...]"
            )
        blank = np.append(codec.reference, np.zeros(len(values) - 1))
        table = np.where(np.isfinite(values), values, blank)[:, None]
        observation, _ = codec.observe(checked("u", u).clip(*codec.box), table, codec.reference)
        if known is not None:
            read = known.checked(conditions)
            change = 0.0 if previous is None else read - checked("previous", previous).ravel()
            codec.show_conditions(observation, read, change)
        return codec.to_input(self.model.predict(observation, deterministic=True)[0])

    def on(self, codec: Codec) -> _Translated:
        """Return the agent for an environment, whose scales may differ from those it learnt in."""
        return _Translated(self, codec)


@dataclass(frozen=True)
class _Translated:
    advisor: Advisor
    codec: Codec

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, None]:
        u, seen = self.codec.decode(observation)
        read, change = self.codec.conditions_in(observation)
        values = np.append(seen.objective, seen.constraints)
        return self.codec.to_action(self.advisor.aim(u, values, read, read - change)), None
