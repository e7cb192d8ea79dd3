"""Run an optimizer on a plant, and judge every experiment by the plant's own values."""

import numpy as np

from scfo_gym import Bounds, Optimizer, plants

OPTIMA = {"Obstacles": 0.0273412, "WilliamsOtto": -75.81995, "Corner": 0.0}


def global_bounds(problem):
    own = problem.bounds
    return Bounds(own.lipschitz, own.objective_curvature, own.constraint_curvature)


def library(name, knowledge="two-sided", **options):
    """Return a library plant as a function, and an optimizer for it."""
    problem = plants.load(name)
    bounds = {
        "two-sided": problem.bounds,
        "global": global_bounds(problem),
        "slopes": Bounds(problem.bounds.lipschitz, problem.bounds.objective_curvature),
    }[knowledge]
    box = problem.lower, problem.upper, problem.start
    optimizer = Optimizer(*box, bounds, scales=problem.scales, **options)
    return lambda u: problem.evaluate(np.array(u, float))[:, 0], optimizer


def bowl(u):
    """Its optimum is (0.6, 0.4), where the objective is 0.08 and the constraint is active."""
    return np.array([(u[0] - 0.8) ** 2 + (u[1] - 0.6) ** 2, u[0] + u[1] - 1])


def for_bowl(start=(0.1, 0.2), lipschitz=1.1, curvature=2.0, **options):
    bounds = Bounds([[lipschitz] * 2], [curvature] * 2, [[0, 0]])
    return Optimizer([0, 0], [1, 1], start, bounds, **options)


def tell(optimizer, u, values):
    optimizer.tell(u, values[0], values[1:])


def drive(plant, optimizer, steps, errors="random", seed=0, aim=None, until=None, drift=None):
    """Return the suggestions made. ``drift`` is the true change of each function an experiment."""
    rng, noise, made = np.random.default_rng(seed), optimizer.noise, []
    drift = optimizer.drift if drift is None else np.asarray(drift)
    for _ in range(steps):
        advice = optimizer.suggest(None if aim is None else aim(rng))
        assert (optimizer.box[0] <= advice.input).all() and (advice.input <= optimizer.box[1]).all()
        moved = drift * optimizer.experiments
        values, here = plant(advice.input) + moved, plant(optimizer.operating_point) + moved
        assert (values[1:] <= advice.worst_case).all() and (advice.worst_case <= 0).all()
        assert values[0] - here[0] <= advice.change + 1e-14 * abs(here[0])  # the plant rounds
        assert advice.status != "certified" or advice.change < 0
        share = {
            "random": rng.uniform(-1, 1, len(values)),
            "low": -1.0,
            "flattering": 1.0 if advice.status in ("probe", "held") else -1.0,
            "reversing": np.where(values > here, -1.0, 1.0),
        }[errors]
        error = share * noise.bound + noise.sigma * rng.normal(size=len(values))
        tell(optimizer, advice.input, values + error)
        made.append(advice)
        after = plant(optimizer.operating_point) + moved
        if advice.status not in ("estimate", "retreat") and not optimizer.drift.any():
            assert after[0] <= here[0]
        if until is not None and plant(optimizer.operating_point)[0] <= until:
            break
    return made


def gap(plant, optimizer, optimum):
    """Return the share of the start's gap that is left at the operating point."""
    return (plant(optimizer.operating_point)[0] - optimum) / (plant(optimizer.start)[0] - optimum)


def anywhere(optimizer):
    return lambda rng: rng.uniform(*optimizer.box)
