"""The tuned defaults of PPO, SAC and TD3. ``scripts/learning.py`` measures them."""

from __future__ import annotations

import inspect
import math
from typing import Any

import numpy as np

from scfo_gym import Problem, RTOEnv

from .storage import algorithm_class
from .text import did_you_mean

STEPS = {"ppo": 30_000, "sac": 10_000, "td3": 10_000, "ppo-lagrangian": 30_000}
NUM_ENVS = {"ppo": 15, "sac": 8, "td3": 8, "ppo-lagrangian": 15}
HOSTED = 4  # copies of another party's environment in a batch
PRICES = "cost_limit", "multiplier_rate"  # the Lagrangian's own hyperparameters
HORIZON = 20  # a good agent converges sooner, and a converged plant teaches nothing
VALUES_HORIZON = 60  # without gradients, most experiments are probes
ROLLOUT = 600  # experiments between PPO's updates, whatever the size of the batch
WARM_UP = 400  # experiments in a replay buffer before it is learnt from

# With observe="values", an agent is to say where the optimum is, and is judged by how soon.
SHORT_HORIZON = 6  # few enough that a poor agent ends far from the optimum
CORRECTION_PENALTY = 0.1  # or it learns to aim at a far corner, which misleads other shields
CLONED = 0.6  # the share of PPO's experiments that are the shield's own searches

# A simulator's steps are dear, since each is planned in Python and rehearsed.
REHEARSED_HORIZON = 8  # with gradients in view, later steps earn too little to learn from
LARGE = 2000  # slopes in a gradient's table, past which the default training is shortened
MANY_INPUTS = 8  # past which PPO's exploration shrinks, to be as long as it is for two inputs


def default_steps(algorithm: str, problem: Problem) -> int:
    """Return the experiments to train on: fewer on a large simulator, so that it takes minutes."""
    slopes = problem.n_inputs * (1 + problem.n_constraints)
    if problem.bounds is not None or slopes <= LARGE:
        return STEPS[algorithm]
    return max(int(round(STEPS[algorithm] * math.sqrt(LARGE / slopes), -3)), STEPS[algorithm] // 5)


def plant_defaults(problem: Problem, options: dict[str, Any]) -> dict[str, Any]:
    """Return ``options``, randomised where that is free and an agent would else learn one plant.

    With bounds it costs experiments, since a family's are wider. With conditions, those vary.
    """
    free = problem.host is None and problem.family is not None
    free = free and problem.bounds is None and problem.conditions is None
    return {"randomize": True, **options} if free and options.get("start") is None else options


def episode_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options of the environment that a training sets unless the user does."""
    if options.get("observe") != "values" or options.get("steer"):
        return {}
    return {"reward": "gain"} | (
        {"correction_penalty": CORRECTION_PENALTY} if options["shield"] else {}
    )


def horizon(plant: RTOEnv) -> int:
    """Return the experiments in a training episode."""
    if not plant.gradients:
        return VALUES_HORIZON
    slow = np.isfinite(plant.problem.space.max_step).any()
    if slow:
        return HORIZON
    usual = REHEARSED_HORIZON if plant.problem.bounds is None else HORIZON
    return SHORT_HORIZON if plant.observe == "values" else usual


def defaults(algorithm: str, n_inputs: int, num_envs: int, cloned: bool = False) -> dict[str, Any]:
    """Return an algorithm's arguments.

    The reward comes at once and the task is short, so a small discount factor learns fastest.
    """
    from stable_baselines3.common.noise import NormalActionNoise

    if algorithm.startswith("ppo"):
        n_steps = max(math.ceil(ROLLOUT / num_envs), 2)
        parts = next(x for x in (3, 4, 2, 5, 1) if n_steps * num_envs % x == 0)
        sizes = {"n_steps": n_steps, "batch_size": n_steps * num_envs // parts}
        if cloned:  # it starts near a good policy, so it explores and moves little
            careful = {"learning_rate": 3e-5, "policy_kwargs": {"log_std_init": -3.0}}
            return {"gamma": 0.8, "n_epochs": 4, **careful, **sizes}
        narrow = {"policy_kwargs": {"log_std_init": -0.5 * math.log(n_inputs / 2)}}
        return {
            "gamma": 0.8,
            "learning_rate": 1e-3,
            **sizes,
            **(narrow if n_inputs > MANY_INPUTS else {}),
        }
    off_policy = {
        "batch_size": 128,
        "buffer_size": 100_000,
        "gradient_steps": math.ceil(num_envs / 4),
        "tau": 0.02,
        "policy_kwargs": {"net_arch": [64, 64]},
    }
    if algorithm == "sac":
        own = {"gamma": 0.7, "learning_rate": 2e-3, "ent_coef": "auto_0.02"}
        return {**off_policy, **own, "learning_starts": WARM_UP}
    # An actor that follows a young critic saturates at a corner of the box and stays there, so
    # this one starts late, moves slowly and explores widely.
    return {
        **off_policy,
        "gamma": 0.5,
        "learning_rate": 1e-3,
        "learning_starts": 2000,
        "policy_delay": 6,
        "target_policy_noise": 0.05,
        "action_noise": NormalActionNoise(np.zeros(n_inputs), np.full(n_inputs, 0.5)),
    }


def require_known(algorithm: str, hyperparameters: dict[str, Any]) -> None:
    """Raise for a hyperparameter that the algorithm lacks, or a word where it takes a number."""
    known = inspect.signature(algorithm_class(algorithm)).parameters
    for name, value in hyperparameters.items():
        if name in PRICES and algorithm == "ppo-lagrangian":
            continue
        if name not in known or name in ("policy", "env", "seed"):
            hint = did_you_mean(name, known.keys() - {name})
            raise ValueError(f"{algorithm.upper()} has no hyperparameter {name!r}{hint}")
        if isinstance(value, str) and isinstance(known[name].default, int | float):
            raise ValueError(f"{name} must be a number, got {value!r}")
