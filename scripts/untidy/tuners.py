"""The learned shield and three other ways to tune a plant, each as ``campaign`` takes it."""

import itertools

import numpy as np
from campaign import Said

from scfo_gym import Noise, Optimizer

LITTLE_LEFT = "optimum", "limit", "noise", "resolution"


class Learned:
    def __init__(self, plant, start, drift, **options):
        facts = {"noise": Noise(sigma=plant.sigma), "drift": drift, "conditions": plant.conditions}
        box = plant.lower, plant.upper, start
        self.optimizer = Optimizer(*box, "learn", resolution=plant.resolution, **facts, **options)

    def ask(self, load):
        found, best = self.optimizer.suggest(conditions=load), self.optimizer.best(conditions=load)
        stop = found.held_back in LITTLE_LEFT or found.status == "converged"
        claims = not best.on_trust, stop, bool(found.held_back), found.gain_left
        return Said(found.input, best.input, *claims)

    def tell(self, u, load, values):
        told = [None] if values is None else [values[0], values[1:]]
        self.optimizer.tell(u, *told, conditions=load)


class Stepper:
    """Moves in steps of 4 % of each range, rounded up to settings."""

    def __init__(self, plant, start, drift):
        self.plant, self.here, self.sigma = plant, start, np.array(plant.sigma)
        grain, self.size = np.array(plant.resolution), np.subtract(plant.upper, plant.lower)
        self.step = np.ceil(0.04 * self.size / grain) * grain
        self.seen = []

    def moved(self, steps):
        return np.clip(self.here + steps * self.step, self.plant.lower, self.plant.upper)

    def best_by_fit(self, rows, load, farthest, clearance):
        """Return the best setting near here by a linear fit, ``clearance`` deviations inside."""
        units = np.append(self.step, 0.06 * np.ptp(self.plant.conditions or [[], []], axis=0))
        points, values = (np.array(column) for column in zip(*rows, strict=True))
        middle, level = points.mean(axis=0), values.mean(axis=0)
        ridge = np.vstack([(points - middle) / units, 0.22 * np.eye(len(units))])
        slopes = np.linalg.lstsq(ridge, np.pad(values - level, [(0, len(units)), (0, 0)]))[0]
        steps = range(-farthest, farthest + 1)
        near = self.moved(np.array([*itertools.product(steps, repeat=len(self.here))]))
        whole = np.column_stack([near, np.tile(load, (len(near), 1))])
        guess = level + (whole - middle) / units @ slopes
        over = ((guess / self.sigma)[:, 1:].max(axis=1) + clearance).clip(0)
        return near[np.lexsort([guess[:, 0], over])[0]]

    def tell(self, u, load, values):
        if values is not None:
            self.seen.append((np.append(u, load), values))


class Engineer(Stepper):
    """Bumps each input once, then takes the best move of two steps by a fit to the last 12 rows."""

    def ask(self, load):
        count, n = len(self.seen), len(self.here)
        if count > n + len(load):
            return Said(self.best_by_fit(self.seen[-12:], load, 2, 2.5), self.here)
        bumps = np.vstack([np.zeros(n), -np.eye(n), np.eye(n)])
        return Said(self.moved(bumps[count]), self.here)

    def tell(self, u, load, values):
        super().tell(u, load, values)
        fitted = len(self.seen) > 1 + len(u) + len(load)
        if values is not None and fitted and (values + self.sigma)[1:].max() <= 0:
            self.here = u


class Evop(Stepper):
    """Runs the centre and a two-level design around it, then moves by up to two steps."""

    def ask(self, load):
        n = len(self.here)
        order = 2 ** int(np.ceil(np.log2(n + 1)))
        signs = [[(-1) ** (row & j).bit_count() for j in range(1, n + 1)] for row in range(order)]
        if len(self.seen) > order:
            self.here, self.seen = self.best_by_fit(self.seen, load, 2, 2.5), []
        return Said(self.moved(np.array([[0] * n, *signs])[len(self.seen)]), self.here)


class OptunaGP(Stepper):
    """Optuna's ``GPSampler`` with its constraints and defaults. It cannot be told a load."""

    def __init__(self, plant, start, drift):
        import optuna

        super().__init__(plant, start, drift)
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        limits = lambda trial: trial.user_attrs["constraints"]  # noqa: E731
        sampler = optuna.samplers.GPSampler(seed=len(start), constraints_func=limits)
        self.study, self.failed = optuna.create_study(sampler=sampler), optuna.trial.TrialState.FAIL
        self.study.enqueue_trial({str(i): x for i, x in enumerate(start)})
        self.lowest = np.inf

    def ask(self, load):
        plant, self.trial = self.plant, self.study.ask()
        axes = enumerate(zip(plant.lower, plant.upper, plant.resolution, strict=True))
        u = [
            self.trial.suggest_float(str(i), low, high, step=step) for i, (low, high, step) in axes
        ]
        return Said(np.array(u), self.here)

    def tell(self, u, load, values):
        if values is None:
            self.study.tell(self.trial, state=self.failed)
            return
        self.trial.set_user_attr("constraints", values[1:].tolist())
        self.study.tell(self.trial, values[0])
        if values[0] < self.lowest and values[1:].max() <= 0:
            self.here, self.lowest = u, values[0]
