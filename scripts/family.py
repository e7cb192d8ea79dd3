"""Tune plants drawn from a family, with no model, with one member, and with the whole family.

    python scripts/family.py                    # each family
    python scripts/family.py GasField --plants 5

It counts the experiments after the start until the operating point is feasible and within a share
of the gap, as medians. "Wrong family" has another structure: each input acts through a curve that
the plant lacks.
"""

import argparse
import warnings

import numpy as np

from scfo_gym import Family, Noise, Optimizer, Problem, plants
from scfo_gym.derive.trace import Graph, split
from scfo_gym.envs.starts import draw_start
from scfo_gym.problems.optimum import find_optimum

FAMILIES = {"GasField": False, "GasLift": False, "CSTR": False, "WilliamsOttoPrices": True}  # noisy
GOALS = 0.1, 0.02
FIRST_SEED = 7000  # the prior was tuned on seeds below 100
BEND = 0.35


def family_of(problem, parameters, bent=False):
    """Return the family as a user would state it, who knows the conditions but not the rest."""
    low, high = problem.family.low.copy(), problem.family.high.copy()
    if problem.conditions:
        known = problem.conditions.indices
        low[known] = high[known] = parameters[known]

    (plant,) = (x for x in plants.definitions() if x.name == problem.name)

    def equations(u, p):
        bends = (u[i] - a for i, a in enumerate(plant.lower))
        ends = enumerate(zip(bends, problem.upper - problem.lower, strict=True))
        moved = [u[i] + bent * BEND * (-1) ** i * x * (1 - x / width) for i, (x, width) in ends]
        return split(plant.equations(np.array(moved), p))

    measure = Graph(equations, problem.n_inputs, len(low)).plant((low + high) / 2, gradients=False)
    box = problem.lower, problem.upper, problem.start
    return Problem(measure, *box, None, family=Family(low, high))


def campaign(problem, seed, prior, noisy, budget):
    """Return the experiments to each goal, and the violations."""
    rng = np.random.default_rng(seed)
    parameters = rng.uniform(problem.family.low, problem.family.high)
    start = draw_start(problem, parameters, None, rng, None)[0]
    family = family_of(problem, parameters, bent=prior == "wrong family")

    def member(u):
        objective, *constraints = family.values(u)
        return objective, constraints

    model = {"no model": None, "one member": member}.get(prior, family)
    sigma = problem.usual_noise if noisy else 0 * problem.scales
    noise = Noise(sigma=sigma) if noisy else None
    optimizer = Optimizer(problem.lower, problem.upper, start, "learn", noise=noise, model=model)
    first, best = problem.values(start, parameters)[0], find_optimum(problem, parameters).objective
    needed, broke = np.full(len(GOALS), np.inf), 0
    for k in range(1 + budget):
        true = problem.values(u := optimizer.ask(), parameters)
        broke += (true[1:] > 0).any()
        read = true + sigma * rng.normal(size=len(true))
        optimizer.tell(u, read[0], read[1:])
        there = problem.values(optimizer.operating_point, parameters)
        near = (there[0] - best <= np.multiply(GOALS, first - best)) & (there[1:] <= 0).all()
        needed = np.where(near, np.minimum(needed, k), needed)
        if near.all():
            break
    return *needed, broke, k


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.split("\n\n")[0])
    parser.add_argument("names", nargs="*", default=FAMILIES)
    parser.add_argument("--plants", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--budget", type=int, default=40)
    priors = "no model", "one member", "family", "wrong family"
    parser.add_argument("--priors", nargs="+", default=priors, choices=priors)
    given = parser.parse_args(arguments)
    seeds = range(given.first_seed, given.first_seed + given.plants)
    print("| plant | prior | to 10 % | to 2 % | violations |\n|---|---|--:|--:|--:|")
    for name in given.names:
        problem, noisy = plants.load(name), FAMILIES.get(name, False)
        for prior in given.priors:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                runs = np.array([campaign(problem, k, prior, noisy, given.budget) for k in seeds])
            medians = (f"{x:g}" if x < np.inf else "never" for x in np.median(runs[:, :2], axis=0))
            broke = "{:g} in {:g}".format(*runs[:, 2:].sum(axis=0))
            label = f"{name}, noisy" if noisy else name
            print(f"| {label} | {prior} | {' | '.join(medians)} | {broke} |", flush=True)


if __name__ == "__main__":
    main()
