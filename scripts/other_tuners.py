"""Gain and violations of the plug-ins, beside the constrained Bayesian tuners of Xopt and Optuna.

    pip install xopt optuna
    python scripts/other_tuners.py [--plants reactor kiln] [--seeds 2] [--experiments 30]

Each tuner runs in its own tool, from the same start and with the same noise. All are scored alike:
the gain is that of the best experiment so far that truly kept every limit, as a share of what the
optimum gains over the start. That favours a tuner which takes risks. The plug-ins are told the
noise, and the others fit it. Xopt's generator gets three first points within 5 % of each range.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.optimize

from scfo_gym import Noise, Optimizer, plugins

sys.path.insert(0, str(Path(__file__).parent / "untidy"))
from campaign import settings
from works import PLANTS


class Machine:
    """A noisy plant that rounds each input to its settings, and keeps the true values."""

    def __init__(self, plant, seed):
        self.plant, self.seed, self.rng = plant, seed, np.random.default_rng(seed)
        self.names = [f"u{i}" for i in range(len(plant.start))]
        self.limits = [f"g{j}" for j in range(1, len(plant.sigma))]
        self.start = dict(zip(self.names, plant.start, strict=True))
        self.box = list(zip(plant.lower, plant.upper, strict=True))
        self.facts = {"noise": Noise(sigma=plant.sigma), "resolution": plant.resolution}
        self.inputs, self.truths = [], []

    def run(self, u):
        self.inputs.append([float(x) for x in u])
        setting = np.rint(np.divide(u, self.plant.resolution)) * self.plant.resolution
        self.truths.append(self.plant.values(setting, []))
        return self.truths[-1] + self.plant.sigma * self.rng.normal(size=len(self.plant.sigma))


def alone(machine, count):
    plant = machine.plant
    optimizer = Optimizer(plant.lower, plant.upper, plant.start, "learn", **machine.facts)
    for _ in range(count):
        values = machine.run(u := optimizer.ask())
        optimizer.tell(u, values[0], values[1:])


def in_scipy(machine, count):
    def cost(u):
        read[:] = machine.run(u)
        return read[0]

    read = []
    limits = scipy.optimize.NonlinearConstraint(lambda u: read[1:], -np.inf, 0)
    given = {"bounds": machine.box, "constraints": limits}
    options = {"maxfev": count, **machine.facts}
    scipy.optimize.minimize(
        cost, machine.plant.start, method=plugins.minimize, options=options, **given
    )


def in_optuna(machine, count, shielded=True):
    import optuna

    def cost(trial):
        axes = zip(machine.names, machine.box, machine.plant.resolution, strict=True)
        values = machine.run([trial.suggest_float(x, *box, step=step) for x, box, step in axes])
        for name, value in zip(machine.limits, values[1:], strict=True):
            trial.set_constraint(name, value)
        return values[0]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if shielded:
        names = ["cost", *machine.limits]
        sampler = plugins.Sampler(machine.start, function_names=names, **machine.facts)
        study = optuna.create_study(sampler=sampler)
    else:
        study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=machine.seed))
        study.enqueue_trial(machine.start)
    study.optimize(cost, count)


def in_xopt(machine, count, shielded=True):
    import torch
    import xopt
    from xopt.generators.bayesian import ExpectedImprovementGenerator

    def evaluate(point):
        values = machine.run([point[name] for name in machine.names])
        return dict(zip(["cost", *machine.limits], values, strict=True))

    vocs = xopt.VOCS(
        variables={name: list(box) for name, box in zip(machine.names, machine.box, strict=True)},
        objectives={"cost": "MINIMIZE"},
        constraints={name: ["LESS_THAN", 0] for name in machine.limits},
    )
    evaluator = xopt.Evaluator(function=evaluate)
    if shielded:
        generator = plugins.Generator(vocs, machine.start, **machine.facts)
        run = xopt.Xopt(generator=generator, evaluator=evaluator)
    else:
        torch.manual_seed(machine.seed)
        run = xopt.Xopt(generator=ExpectedImprovementGenerator(vocs=vocs), evaluator=evaluator)
        (low, high), start = np.transpose(machine.box), machine.plant.start
        moves = np.random.default_rng(machine.seed).uniform(-0.05, 0.05, (3, len(start)))
        first = np.vstack([start, (start + moves * (high - low)).clip(low, high)])
        run.evaluate_data(dict(zip(machine.names, first.T.tolist(), strict=True)))
    while len(machine.inputs) < count:
        run.step()


TUNERS = {
    "Optimizer": alone,
    "plugins.Generator in Xopt": in_xopt,
    "plugins.Sampler in Optuna": in_optuna,
    "plugins.minimize in SciPy": in_scipy,
    "Xopt's ExpectedImprovement": lambda machine, count: in_xopt(machine, count, False),
    "Optuna's GPSampler": lambda machine, count: in_optuna(machine, count, False),
}


def gains(machine, marks):
    """Return the share of the possible gain that was found after so many experiments."""
    plant, truths = machine.plant, np.array(machine.truths)
    grid = plant.values(settings(*map(tuple, (plant.lower, plant.upper, plant.resolution))), [])
    least = grid[0, (grid[1:] <= 0).all(axis=0)].min()
    costs = np.where((truths[:, 1:] <= 0).all(axis=1), truths[:, 0], np.inf)
    return [(costs[0] - costs[:k].min()) / (costs[0] - least) for k in marks]


def main(arguments=None):
    steady = [name for name, plant in PLANTS.items() if plant.conditions is None]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plants", nargs="+", choices=steady, default=["reactor", "kiln", "press"])
    parser.add_argument("--tuners", nargs="+", choices=TUNERS, default=list(TUNERS))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--experiments", type=int, default=30)
    given = parser.parse_args(arguments)
    marks, reference = [given.experiments * k // 3 for k in (1, 2, 3)], None
    print(f"| | gain after {marks} | broke a limit | worst, in deviations | same inputs | CPU s |")
    print("|---" * 6 + "|")
    for name in given.tuners:
        machines = [Machine(PLANTS[x], seed) for x in given.plants for seed in range(given.seeds)]
        began = time.process_time()
        for machine in machines:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                TUNERS[name](machine, given.experiments)
        spent, reference = time.process_time() - began, reference or machines
        pairs = zip(machines, reference, strict=True)
        same = all(x.inputs == y.inputs[: len(x.inputs)] for x, y in pairs)
        past = np.concatenate([np.divide(x.truths, x.plant.sigma)[:, 1:].max(1) for x in machines])
        shares = ", ".join(
            f"{100 * x:.0f}" for x in np.mean([gains(x, marks) for x in machines], 0)
        )
        print(
            f"| {name} | {shares} % | {(past > 0).sum()} of {len(past)} | "
            f"{max(past.max(), 0):.1f} | {'yes' if same else 'no'} | {spent:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
