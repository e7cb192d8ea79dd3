"""PPO with a penalty for violations and no shield, and PPO behind the shield."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np
from scipy.optimize import nnls
from trial import Case, Score, Tally, Trial

from scfo_agents import run as play
from scfo_agents import train

PENALTY = 3.0  # times the least weight at which breaking a constraint does not pay
UNSHIELDED = {
    "gamma": 0.0,  # with no shield, the reward hangs on the action alone
    "learning_rate": lambda left: 1e-2 * left,
    "policy_kwargs": {"log_std_init": -1.0},
}


def penalty(case: Case) -> float:
    """Return a weight tuned to the plant, from the largest Lagrange multiplier at its optimum."""
    problem, u = case.problem, case.optimum.input
    width = problem.upper - problem.lower
    table = problem.evaluate(u) * np.append(1.0, width) / problem.scales[:, None]
    active = table[1:][table[1:, 0] > -1e-6, 1:]
    free = np.minimum(u - problem.lower, problem.upper - u) > 1e-6 * width
    return PENALTY * float(nnls(active.T[free], -table[0, 1:][free])[0].max())


def ppo(case: Case, shield: bool, steps: int) -> tuple[list[Score], list[Score]]:
    """Return the score of one training, and those of the trained agent from each start."""
    from stable_baselines3.common.callbacks import ConvertCallback

    tally = Tally(case, case.problem.start)

    def count(variables: dict[str, Any], _: Any) -> bool:
        for info in variables["infos"]:
            tally.add(info["objective"], info["constraints"])
        return True

    settings: dict[str, Any] = {
        "violation_penalty": penalty(case),
        "hyperparameters": deepcopy(UNSHIELDED),
    }
    model = train(
        case.problem,
        steps=steps,
        shield=shield,
        start="random",
        callback=ConvertCallback(count),
        **({} if shield else settings),
    )

    def run(trial: Trial) -> None:
        """Play an episode, and have the trial judge its inputs as it does everyone's."""
        episode = play(case.problem, model, start=trial.start, horizon=case.budget, shield=shield)
        for u in np.asarray(episode["input"]):
            trial.measure(u)

    return [tally.score], case.scores(run)
