"""An agent that was trained on a model, as the source of targets for a real plant."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scfo_gym import Family, Measurement, Optimizer, Problem
from scfo_gym.arrays import Array, checked
from scfo_gym.campaigns import Sheet
from scfo_gym.campaigns.advising.advice import Situation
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
        if record.get("action") == "offset":
            raise ValueError("an agent that steers a shield has no target of its own to advise")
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
        order = self._order("inputs", self.names, optimizer.input_names)
        self._require_within(optimizer.box[:, order])
        unknown = np.full(len(self._codec.scales), np.nan)
        u, values = optimizer.operating() or (optimizer.operating_point, unknown)
        return self.aim(u[order], values, conditions, previous)[np.argsort(order)].clip(
            *optimizer.box
        )

    def for_sheet(self, sheet: Sheet) -> Callable[[Situation], Array]:
        """Return the agent as a ``target`` of :func:`scfo_gym.campaigns.advise`."""
        plant = sheet.plant
        order = self._order("inputs", self.names, [u.name for u in plant.inputs])
        places = self._order("conditions", self.condition_names, [c.name for c in plant.conditions])
        self._require_within(plant.space.box[:, order])
        if (plant.functions[0].sign < 0) != self.record["maximize"]:
            raise ValueError(
                f"the agent was trained on {self.record['name']} to "
                f"{'maximize' if self.record['maximize'] else 'minimize'}, unlike this plant's goal"
            )
        past = [e.conditions[places] for e in sheet.history if not e.pending]
        previous = past[-1] if past and np.isfinite(past[-1]).all() else None

        def target(now: Situation) -> Array:
            values, read = plant.values(now.readings), now.conditions[places]
            aim = self.aim(now.operating_point[order], values, read, previous)
            return aim[np.argsort(order)].clip(*plant.space.box)

        return target

    def _order(self, what: str, own: Sequence[str], given: Sequence[str]) -> list[int]:
        """Return where each of the agent's names is among the plant's; unnamed, in their order."""
        unnamed = [f"{'u' if what == 'inputs' else 'c'}{i + 1}" for i in range(len(own))]
        if sorted(own) == sorted(given):
            return [list(given).index(name) for name in own]
        if len(own) == len(given) and unnamed in (list(own), list(given)):
            return list(range(len(own)))
        raise ValueError(
            f"the agent was trained on {self.record['name']}, with the {what} {list(own)}, but "
            f"this plant has {list(given)}; name them alike, or train one on a model of this plant"
        )

    def _require_within(self, limits: Array) -> None:
        box = self._codec.box
        if wrong := np.flatnonzero((limits[0] < box[0]) | (limits[1] > box[1])).tolist():
            i = wrong[0]
            raise ValueError(
                f"the agent was trained on {self.record['name']} with {self.names[i]} in "
                f"{box[:, i].tolist()}, but this plant's limits are {limits[:, i].tolist()}; "
                "narrow them, or train one on these"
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
        if len(values) != len(codec.scales):
            raise ValueError(
                f"the agent was trained on {self.record['name']}, with {len(codec.scales) - 1} "
                f"constraints, but this plant has {len(values) - 1}; train one on its model"
            )
        blank = np.append(codec.reference, np.zeros(len(values) - 1))
        table = np.where(np.isfinite(values), values, blank)[:, None]
        observation, _ = codec.observe(checked("u", u).clip(*codec.box), table, codec.reference)
        if known is not None:
            read = known.checked(conditions)
            change = 0.0 if previous is None else read - checked("previous", previous).ravel()
            codec.show_conditions(observation, read, change)
        action = self.model.predict(observation, deterministic=True)[0]
        return (
            action.astype(float) if self.record.get("action") == "input" else codec.to_input(action)
        )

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
