"""The routes through other tuners. ``routes.py`` mixes each with its ``Route``."""

import copy
import json
import pickle

import numpy as np
import optuna
import scipy.optimize
from conformance.world import GRAIN, LOWER, UPPER, Claim
from gest_api.vocs import VOCS, ContextualVariable

from scfo_gym import plugins
from scfo_gym.plugins.terms import Limit

CODE = {"model", "nonlinear"}  # options that hold functions, which are not stored
UNSAID = frozenset({"target", "hold", "own_sigma"})
SHIELDS = frozenset({"ranges", "learned"})  # the others differ only in options that pass through


class Gest:
    """The first constraint is stated as a floor, so that each direction is tried."""

    shields = SHIELDS
    lacks = UNSAID

    def build(self, options):
        world = self.world
        self.names, self.constraints = world.names[: world.n], [f"g{j + 1}" for j in range(world.m)]
        variables = {name: [LOWER, UPPER] for name in self.names}
        if options.pop("conditions", None):
            variables["load"] = ContextualVariable(domain=[LOWER, UPPER])
        vocs = VOCS(
            variables=variables,
            objectives={"g0": "MAXIMIZE" if options.pop("maximize", False) else "MINIMIZE"},
            constraints={x: ["LESS_THAN", 0] for x in self.constraints}
            | {"g1": ["GREATER_THAN", 0]},
        )
        self.code = {"read_conditions": lambda: {"load": world.conditions()[0]}}
        self.code |= {name: options.pop(name) for name in CODE if name in options}
        start = dict(zip(self.names, world.start, strict=True))
        self.generator = plugins.Generator(vocs, start, **options, **self.code)

    def ask(self, count, target, conditions):
        self.generator.pending.clear()  # those that a new load has made void
        points = self.generator.suggest(count if self.world.time else 1)
        return [
            Claim(np.array([point[x] for x in self.names]), worst=found.worst_case)
            for point, found in zip(points, self.generator.suggestions, strict=True)
        ]

    def tell(self, u, readings, conditions):
        row = dict(zip(self.world.names, [*u, *conditions], strict=True))
        row |= dict(zip(["g0", *self.constraints], readings, strict=True))
        row["g1"] = Limit(-1.0, 0.0).excess(row["g1"])
        self.generator.ingest([row])

    def narrow(self, upper):
        self.generator.vocs.variables["x"] = [LOWER, upper[0]]

    def reload(self):
        if self.world.time % 2:
            self.generator = copy.deepcopy(self.generator)
            return
        dumped = json.loads(json.dumps(self.generator.model_dump(), sort_keys=True))
        self.generator = plugins.Generator(**dumped | self.code)


class Optuna:
    # A trial has plain numbers only. Under drift, trials that run at once are refused.
    shields = SHIELDS
    lacks = UNSAID | {"conditions", "censored", "read_back"}

    def build(self, options):
        world = self.world
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self.names, self.upper, self.running = world.names[: world.n], [UPPER] * world.n, []
        self.scale = {"log": options.pop("log", False)}
        if "resolution" in world and "log" not in world:
            self.scale = {"step": GRAIN}
        direction = "maximize" if options.pop("maximize", False) else "minimize"
        options["function_names"] = [f"g{j}" for j in range(1 + world.m)]
        start = dict(zip(self.names, world.start, strict=True))
        self.sampler = lambda: plugins.Sampler(start, **options)
        self.study = optuna.create_study(sampler=self.sampler(), direction=direction)

    def ask(self, count, target, conditions):
        for _ in range(count if self.world.time and "drift" not in self.world else 1):
            trial, axes = self.study.ask(), zip(self.names, self.upper, strict=True)
            u = [trial.suggest_float(name, LOWER, upper, **self.scale) for name, upper in axes]
            self.running.append((u, trial))
        return [Claim(np.array(u)) for u, _ in self.running]

    def tell(self, u, readings, conditions):
        _, trial = self.running.pop([x for x, _ in self.running].index(u.tolist()))
        for j, reading in enumerate(readings):
            if j and reading is not None:
                trial.set_constraint(f"g{j}", reading)
        self.study.tell(trial, np.nan if readings[0] is None else readings[0])

    def narrow(self, upper):
        self.upper = upper.tolist()

    def reload(self):
        if not self.running and not self.world.features & CODE:
            self.study = pickle.loads(pickle.dumps(self.study))
        self.study.sampler = self.sampler()


class SciPy:
    shields = SHIELDS
    lacks = UNSAID | {"conditions", "batch", "narrow", "maximize", "read_back"}

    def build(self, options):
        self.rules = [options.pop("linear")] if "linear" in options else []
        self.options = {"derivative_bounds": options.pop("bounds"), **options}

    def objective(self, u):
        objective, *self.constraints = self.world.run(Claim(u), self.proved)[1]
        return objective

    def play(self, experiments):
        world, history = self.world, []
        measured = scipy.optimize.NonlinearConstraint(lambda u: self.constraints, -np.inf, 0)
        for count in [3, experiments - 3] if "reload" in world else [experiments]:
            history = scipy.optimize.minimize(
                self.objective,
                world.start,
                method=plugins.minimize,
                bounds=scipy.optimize.Bounds(*self.box),
                constraints=[measured, *self.rules],
                options={"maxfev": count, "history": history, **self.options},
            ).optimizer.history


ALL = Gest, Optuna, SciPy
