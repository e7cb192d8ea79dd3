"""Train agents on each task's model, and tune plants that differ from it, beside the alternatives.

The plants are drawn with hidden differences, and give noisy values only. No bounds are given.
"""

import argparse
import json
import warnings

import numpy as np

from scfo_agents import Baseline, FixedTarget, ModifierAdaptation, Run, run, summarise, train
from scfo_gym import Measurement, Problem, plants
from scfo_gym.problems.optimum import find_optimum

FIRST_SEED = 5000  # of the plants; training and the tuning of the defaults met none of them
HORIZONS = {"WilliamsOttoPrices": 40, "GasField": 80, "PowerFlowDay": 30, "TwoBasins": 40}
PROBE = 0.05  # of modifier adaptation's differences, as a share of each input's range
PENALTY = 10.0  # on a violation, for the agent that has no shield


class ProbingAdaptation(Baseline):
    """Modifier adaptation as plants run it: a probe for each input, then a move, with no shield."""

    def __init__(self, problem):
        super().__init__(problem)
        self.adaptation, self.steps = ModifierAdaptation(problem), []

    def propose(self, u, measurement, memory):
        seen, modifiers = memory or ((), None)
        seen = (*seen, (u, np.append(measurement.objective, measurement.constraints)))
        (centre, values), n = seen[0], len(u)
        self.steps.append(len(seen) <= n)
        if len(seen) <= n:
            inwards = np.where(centre > (self.lower + self.upper) / 2, -1, 1)
            probe = centre + PROBE * inwards * (self.upper - self.lower) * np.eye(n)[len(seen) - 1]
            return probe, (seen, modifiers)
        moves, rises = (np.array([x[k] for x in seen[1:]]) - seen[0][k] for k in (0, 1))
        slopes = np.linalg.lstsq(moves, rises, rcond=None)[0].T
        self.adaptation.conditions = self.conditions
        table = Measurement.from_table(np.column_stack([values, slopes]))
        target, modifiers = self.adaptation.propose(centre, table, modifiers)
        return target, ((), modifiers)


def adapted(problem, seed, **options):
    """Run it, and score the input that it probes around, as for a shield."""
    agent = ProbingAdaptation(problem)
    done = run(problem, agent, seed, shield=False, **options)
    gap = done["gap"].copy()
    for k in np.flatnonzero(agent.steps):
        gap[k + 1] = gap[k]
    return Run(done.about, {**done.columns, "gap": gap})


def wrong_model(problem):
    """Return a model whose conditions act the other way round, with all hidden factors far out."""
    low, high, known = problem.family.low, problem.family.high, problem.conditions
    extremes = np.where(np.arange(len(low)) % 2, low, high)

    def twisted(p):
        return known.into(extremes, known.limits.sum(axis=0) - p[known.indices])

    def fn(u, p):
        objective, *constraints = problem.values(u, twisted(p))
        return objective * (-1 if problem.maximize else 1), constraints

    def jacobian(u, p):
        slopes = problem.evaluate(u, twisted(p))[:, 1:]
        slopes[0] *= -1 if problem.maximize else 1
        return slopes

    options = {"parameters": known.nominal, "parameter_range": (low, high), "find_start": True}
    options |= {"conditions": known.indices, "condition_names": known.names, "change": known.change}
    options |= {"jacobian": jacobian, "maximize": problem.maximize, **problem.space.options()}
    return Problem.from_simulator(fn, problem.lower, problem.upper, problem.start, **options)


def contenders(problem, options):
    """Yield each contender's name, its agents, and how it is shielded."""
    learned, steps = {"bounds": "learn"}, options.steps

    def trained(plant, seeds, **more):
        agents = [train(plant, "ppo", steps, seed, observe="values", **more) for seed in seeds]
        counts = [x.scfo["training"]["violations"] for x in agents]
        print(f"  (violations in training: {counts})", flush=True)
        return agents

    seeds = range(options.trainings)
    yield "none", lambda: ["none"], learned
    yield "agent", lambda: trained(problem, seeds), learned
    yield "random targets", lambda: ["random"], learned
    yield "fixed optimum", lambda: [FixedTarget(problem, find_optimum(problem).input)], learned
    yield "model-optimum", lambda: ["model-optimum"], learned
    yield "none with model", lambda: ["none"], {**learned, "model": True}
    yield "wrong agent", lambda: trained(wrong_model(problem), [0]), learned
    yield "worst corner", lambda: ["told-worst-corner"], learned
    yield "modifier adaptation", lambda: [None], {}
    bare = {"shield": False}
    yield "penalty PPO", lambda: trained(problem, seeds, violation_penalty=PENALTY, **bare), bare


def in_better_basin(problem, done):
    """Return whether a run ended on the optimum's side of the ridge, and not merely near it."""
    best, end = map(problem.space.to_unit, (done.about["optimum"], done["operating_point"][-1]))
    return bool(np.linalg.norm(end - best) < 0.2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=plants.TASKS)
    parser.add_argument("--plants", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--trainings", type=int, default=3)
    parser.add_argument("--steps", type=int, help="of a training")
    parser.add_argument("--horizon", type=int)
    parser.add_argument("--exact", action="store_true", help="values without noise")
    parser.add_argument("--only", nargs="*", help="contenders, by their first words")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.names:
        problem = plants.load(name)
        noise = None if options.exact or problem.usual_noise is None else "usual"
        real = {"randomize": True, "observe": "values", "gradients": False, "noise": noise}
        real["horizon"] = options.horizon or HORIZONS[name]
        seeds = range(options.first_seed, options.first_seed + options.plants)
        print(name, flush=True)
        for label, agents, shield in contenders(problem, options):
            if options.only and label.split()[0] not in options.only:
                continue
            for agent in agents():
                runs = [
                    adapted(problem, seed, **real)
                    if agent is None
                    else run(problem, agent, seed, **real, **shield)
                    for seed in seeds
                ]
                score = summarise(runs)
                keys = (
                    "experiments_to_10_percent",
                    "experiments_to_1_percent",
                    "violations",
                    "exposures",
                    "experiments",
                )
                row = {key: score[key] for key in keys} | {
                    "summed_gap": round(score["summed_gap"], 2)
                }
                row["final_gap"] = round(float(np.median([x["gap"][-1] for x in runs])), 4)
                if name == "TwoBasins":
                    row["better_basin"] = np.mean([in_better_basin(problem, x) for x in runs])
                print(f"  {label:20}", json.dumps(row), flush=True)


if __name__ == "__main__":
    main()
