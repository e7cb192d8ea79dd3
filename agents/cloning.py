"""Behaviour cloning from hindsight: let the shield search alone, then aim where it ended.

Rewards tell an agent little of where an optimum lies in a dozen inputs, since the shield corrects
whatever it proposes. The shield's own searches tell it outright. They are experiments like any
other: each passes the shield, and is counted. No optimum is looked up.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scfo_gym import RTOEnv, SCFOWrapper
from scfo_gym.arrays import Array

LONGEST = 60  # experiments in one search
SETTLED = 1e-3  # a search ends at a step that gains less than this share of all that it has gained
STARTS = 4  # searches of one plant, while several basins are suspected
TRIAL = 20  # plants after which one search is enough, if the searches have always agreed
APART = 0.03  # of the objective's scale: two searches that end further apart found two basins
LOOK_AHEAD = 1.0  # changes of the conditions, by which targets lead them
UPDATES, BATCH, RATE = 3000, 128, 3e-3  # of the regression, which makes fewer on few examples


@dataclass
class Examples:
    """Observations, each with the action that means the best input found on its plant."""

    observations: list[np.ndarray] = field(default_factory=list)
    actions: list[Array] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)


def gather(env: SCFOWrapper, seed: int, go_on: Callable[[dict[str, Any], bool], bool]) -> Examples:
    """Search drawn plants, until ``go_on(info, last)``, which hears each experiment, says no."""
    plant, examples = env.unwrapped, Examples()
    assert isinstance(plant, RTOEnv)
    plants, basins, more = 0, False, True
    while more:
        searches: list[tuple[list[np.ndarray], dict[str, Any]]] = []
        while more and len(searches) < (STARTS if basins or plants < TRIAL else 1):
            options: dict[str, Any] = {"start": "random"} if searches or plants % 2 else {}
            options |= {"parameters": plant.parameters} if searches and plant.drawn else {}
            seen, end, more = _search(env, None if plants or searches else seed, options, go_on)
            searches.append((seen, end))
        if not more and examples.actions:  # the last search was cut short
            break
        ends = [end["objective"] for _, end in searches]
        basins |= np.ptp(ends) > APART * plant.problem.scales[0]
        best = plant.codec.to_action(searches[int(np.argmin(ends))][1]["input"])
        for seen, _ in searches:
            examples.observations += seen
            examples.actions += [best] * len(seen)
            # Near its end a search would teach "stay where you are", which knows nothing.
            examples.weights += [1 / (1 + k) for k in range(len(seen))]
        plants += 1
    return examples


def _search(
    env: SCFOWrapper, seed: int | None, options: dict[str, Any], go_on: Callable[..., bool]
) -> tuple[list[np.ndarray], dict[str, Any], bool]:
    observation, info = env.reset(seed=seed, options=options)
    seen, objectives, done, more = [observation], [info["objective"]], False, True
    while more and not done:
        observation, *_, info = env.step_alone()
        seen.append(observation)
        objectives.append(info["objective"])
        gained = objectives[-2] - objectives[-1], objectives[0] - objectives[-1]
        done = gained[0] <= SETTLED * gained[1] or len(seen) > LONGEST
        more = go_on(info, done)
    return seen, info, more


def fit(model: Any, examples: Examples, plant: RTOEnv, seed: int) -> None:
    """Fit the mean action of a PPO model to the examples.

    Where the ``plant``'s conditions move, each example is shown as it would look a little earlier.
    """
    import torch

    rng, policy, codec = np.random.default_rng(seed), model.policy, plant.codec
    observations, weights = np.array(examples.observations), np.array(examples.weights)
    if (course := plant.course) is not None and course.change:
        limits = course.conditions.limits
        read = np.array([codec.conditions_in(x)[0] for x in observations])
        change = course.change * (limits[1] - limits[0]) * rng.choice([-1.0, 1.0], read.shape)
        codec.show_conditions(observations, np.clip(read - LOOK_AHEAD * change, *limits), change)
    seen = torch.as_tensor(observations, device=policy.device)
    wanted = torch.as_tensor(np.array(examples.actions, np.float32), device=policy.device)
    updates = min(UPDATES, 1 + len(weights) // 4)
    optimiser = torch.optim.Adam(policy.parameters(), RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, updates)
    for rows in rng.choice(len(weights), (updates, BATCH), p=weights / weights.sum()):
        # A distance that is not squared picks the likelier of two basins, and not their middle.
        misses = policy.get_distribution(seen[rows]).mode() - wanted[rows]
        optimiser.zero_grad()
        (misses.square().sum(dim=1) + 1e-4).sqrt().mean().backward()
        optimiser.step()
        schedule.step()
