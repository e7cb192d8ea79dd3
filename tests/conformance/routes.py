"""The shields, and the routes to them. A new one of either is one more entry here."""

import copy
import pickle
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
from conformance import tuners
from conformance.world import GRAIN, LEEWAY, LOWER, MATCH, NOISE, SHARE, STEP, UPPER, Claim
from scipy.optimize import LinearConstraint, NonlinearConstraint

from scfo_gym import (
    AtMost,
    Bounds,
    Measurement,
    Noise,
    NoSafeInput,
    Optimizer,
    Problem,
    SCFOWrapper,
    make_env,
)
from scfo_gym.campaigns import Sheet, advise, read_plant

# For each shield, whether its promise is proved.
SHIELDS = {
    "ranges": True,
    "slopes": True,
    "known": True,
    "learned": False,
    "gradient": True,
    "rehearsed": True,
}
VALUES_ONLY = {"ranges", "slopes", "known", "learned"}
SURE = 1 - 1e-7  # the confidence under Gaussian noise, so that a long run has no unlucky campaign
DIGITS = 1e-6  # the resolution of a plant file that states none


def options_of(world, shield):
    """Return all that a user would state of the world, as ``Optimizer`` takes it."""
    slopes, (low, high) = world.slopes, world.curvatures
    options = {"bounds": "learn"}
    if shield in ("ranges", "gradient"):
        ranges = {"slope_range": [-slopes, slopes], "hessian_range": [low, high]}
        options["bounds"] = Bounds(slopes[1:], high[0].clip(0), high[1:].clip(0), **ranges)
    elif shield == "slopes":
        options["bounds"] = Bounds(slopes[1:], high[0].clip(0))
    elif shield == "known":
        options["known"] = {f"g{j}": {"slope": slopes[j]} for j in range(1, 1 + world.m)}
    elif shield == "rehearsed":
        options["bounds"] = None
    stated = {
        "noise": {"noise": NOISE},
        "sigma": {"noise": Noise(sigma=NOISE, confidence=SURE if SHIELDS[shield] else 0.99)},
        "relative": {"noise": f"{100 * SHARE}% of reading"},
        "estimate": {"noise": "estimate"},
        "drift": {"drift": world.drift},
        "unread": {"setting_error": world.error},
        "read_back": {"setting_error": world.error},
        "resolution": {"resolution": GRAIN},
        "max_step": {"max_step": STEP},
        "linear": {"linear": LinearConstraint(np.ones(world.n), ub=world.budget)},
        "log": {"log": True},
        "conditions": {"conditions": ([LOWER], [UPPER])},
        "maximize": {"maximize": True},
        "model": {"model": world.model},
        "leeway": {"leeway": LEEWAY},
        "nonlinear": {"nonlinear": NonlinearConstraint(np.linalg.norm, 0, world.radius)},
        "match": {"match": MATCH},
        "own_sigma": {
            "noise": Noise(sigma=NOISE / 2, confidence=SURE if SHIELDS[shield] else 0.99)
        },
    }
    for feature in sorted(world.features & set(stated)):
        options |= stated[feature]
    return options


def signed(world, readings):
    return [readings[0] and world.sign * readings[0], *readings[1:]]


class Route:
    """One way to a shield. ``lacks`` has the features that it has no words for."""

    shields, lacks = VALUES_ONLY, frozenset()

    def __init__(self, world, shield, **more):
        self.world, self.shield = world, shield
        # An estimate of the noise is no bound on it.
        self.proved = SHIELDS[shield] and "estimate" not in world
        self.box = np.full(world.n, LOWER), np.full(world.n, UPPER)
        self.build(options_of(world, shield) | more)

    def play(self, experiments):
        """Run a campaign, which may end early where nothing is safe."""
        world = self.world
        while world.time < experiments:
            if "narrow" in world and world.time >= 6 and world.upper[0] == UPPER:
                world.upper[0] = min(round(world.settings[-1][0] + 0.06, 2), UPPER - GRAIN)
                self.narrow(world.upper)
            try:
                self.round()
            except NoSafeInput:
                return

    def round(self):
        world = self.world
        conditions, count = world.conditions(), 3 if "batch" in world else 1
        self.maybe_reload()
        claims = self.ask(count, world.target(), conditions)
        self.maybe_reload()
        for k in world.luck.permutation(len(claims)):
            if not np.array_equal(conditions, world.conditions()):
                break
            u, readings = world.run(claims[k], self.proved)
            self.tell(u, signed(world, readings), conditions)

    def maybe_reload(self):
        if self.world.luck.random() < 0.2 and "reload" in self.world:
            self.reload()

    def reload(self):
        """Most routes keep no state of their own."""


class AskAndTell(Route):
    def build(self, options):
        self.optimizer = Optimizer(*self.box, self.world.start, **options)
        self.code = {name: options[name] for name in ("model", "nonlinear") if name in options}

    def ask(self, count, target, conditions):
        found = self.optimizer.suggest_many(
            count, target, conditions=conditions, hold=self.world.held
        )
        origin = None if len(conditions) else self.optimizer.operating_point
        return [
            Claim(x.input, x.status, x.worst_case if x.worst_case.size else np.nan, origin)
            for x in found
        ]

    def tell(self, u, readings, conditions):
        sigma = NOISE if "own_sigma" in self.world else None
        self.optimizer.tell(u, readings[0], readings[1:], conditions=conditions, sigma=sigma)

    def narrow(self, upper):
        self.optimizer.narrow(upper=upper)

    def reload(self):
        if self.world.time % 2:
            self.optimizer = pickle.loads(pickle.dumps(self.optimizer))
            return
        with tempfile.TemporaryDirectory() as folder:
            self.optimizer.save(path := Path(folder, "saved.json"))
            self.optimizer = Optimizer.load(path, **self.code)


class SheetRoute(Route):
    lacks = frozenset({"model", "narrow", "own_sigma"})

    def build(self, options):
        self.folder, world = tempfile.TemporaryDirectory(), self.world
        path = Path(self.folder.name, "plant.toml")
        path.write_text(plant_file(world, self.shield))
        self.plant, self.log = read_plant(path), path.with_name("log.csv")
        self.rows = [[*world.names, *(f"g{j}" for j in range(1 + world.m))]]

    def ask(self, count, target, conditions):
        self.log.write_text("".join(",".join(row) + "\n" for row in self.rows))
        held = {self.world.names[i]: x for i, x in (self.world.held or {}).items()} or None
        found = advise(
            Sheet(self.log, self.plant), target, count=count, conditions=conditions, hold=held
        )
        origin = None if len(conditions) else found.operating_point
        return [Claim(x.input, x.status, x.worst_cases[1:], origin) for x in found.steps]

    def tell(self, u, readings, conditions):
        def cell(x):
            return "n/a" if x is None else f"<{x.value}" if isinstance(x, AtMost) else f"{x}"

        lost = all(x is None for x in readings)
        self.rows.append(
            [*map(cell, [*u, *conditions]), *(["failed"] if lost else map(cell, readings))]
        )


def plant_file(world, shield):
    learns = shield in ("known", "learned")
    lines = ["format = 1", 'bounds = "learn"' if learns else ""]
    keys = {"resolution": GRAIN, "max_step": STEP, "log": "true"}
    for name, start in zip(world.names, world.start, strict=False):
        lines += ["[[input]]", f'name = "{name}"', f"lower = {LOWER}", f"upper = {UPPER}"]
        lines += [f"start = {start}", f"setting_error = {world.error}"]
        lines += [f"{key} = {value}" for key, value in keys.items() if key in world]
    if "conditions" in world:
        lines += ["[[condition]]", 'name = "load"', f"lower = {LOWER}", f"upper = {UPPER}"]
    if "linear" in world:
        lines += ["[[rule]]", f"sum = {world.names[: world.n]}", f"max = {world.budget}"]
    if "nonlinear" in world:
        squares = " + ".join(f"{name} ** 2" for name in world.names[: world.n])
        lines += ["[[rule]]", f'formula = "sqrt({squares})"', f"max = {world.radius}"]
    noises = {"noise": f"noise = {NOISE}", "sigma": f"sigma = {NOISE}", "estimate": ""}
    noises["relative"] = f'noise = "{100 * SHARE}%"'
    goal = "maximize" if "maximize" in world else "minimize"
    for f in range(1 + world.m):
        aim = f"match = {MATCH}" if "match" in world else f'goal = "{goal}"'
        lines += ["[[constraint]]", "max = 0"] if f else ["[objective]", aim]
        lines += [f"leeway = {LEEWAY}"] if f and "leeway" in world else []
        lines += [f'name = "g{f}"', f"drift = {world.drift[f]}"]
        lines += [noises[x] for x in noises if x in world] or ["noise = 0"]
        if shield == "ranges" or (f and shield != "learned"):
            lines += [f"slope.{x} = {s}" for x, s in zip(world.names, world.slopes[f], strict=True)]
        if shield == "ranges" or (not f and shield == "slopes"):
            ends = np.sort(world.curvatures[:, f] * (1 if f else world.sign), axis=0).T.tolist()
            lines += [f"curvature.{x}.{x} = {e}" for x, e in zip(world.names, ends, strict=True)]
            lines += ["other_curvatures = 0"]
    lines += ["[sheet]", f"read_back = {str('read_back' in world).lower()}"]
    if "sigma" in world and SHIELDS[shield]:
        lines += ["[options]", f"confidence = {SURE}"]
    return "\n".join(lines)


class Stepped(Route):
    """A route through an environment, where the shield's step runs the experiment."""

    def round(self):
        self.maybe_reload()
        if not self.world.time:
            self.began(self.env.reset(seed=0)[1])
            return
        target, self.env.hold = self.world.target(), self.world.held
        info = (self.env.step_alone() if target is None else self.env.step(self.action(target)))[-1]
        if info["status"] == "no_safe_input":
            raise NoSafeInput("the episode has ended")
        self.began(info)

    def reload(self):
        self.env = copy.deepcopy(self.env)


class Theirs(gym.Env):
    def __init__(self, world, proved, gradients):
        self.world, self.proved, self.gradients = world, proved, gradients
        self.action_space = gym.spaces.Box(LOWER, UPPER, (world.n,), np.float64)
        self.observation_space = self.action_space

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.step(self.world.start)[::4]

    def step(self, action):
        world, now = self.world, self.world.conditions()
        u, readings = world.run(Claim(action), self.proved)
        slopes = world.gradients(u) if self.gradients else [None]
        objective, *constraints = signed(world, readings)
        rest = (world.sign * slopes[0], slopes[1:]) if self.gradients else ()
        more = {"input": u, "conditions": now, "next_conditions": world.conditions()}
        more["sigma"] = NOISE if "own_sigma" in world else None
        return u, 0.0, False, False, {"lab": Measurement(objective, constraints, *rest, **more)}


class TheirEnvironment(Stepped):
    shields = VALUES_ONLY | {"gradient"}
    lacks = frozenset({"batch", "narrow"})

    def build(self, options):
        theirs = Theirs(self.world, self.proved, self.shield == "gradient")
        self.env = SCFOWrapper(theirs, read=lambda info: info["lab"], **options)

    def action(self, target):
        return target

    def began(self, info):
        """The environment has run the experiment itself."""


class OurEnvironment(Stepped):
    shields = frozenset(SHIELDS)
    lacks = TheirEnvironment.lacks | {"unread", "read_back", "estimate", "own_sigma"}
    lacks |= {"missing", "censored", "lost", "conditions", "maximize"}

    def build(self, options):
        world, bounds = self.world, options.pop("bounds")
        space = {
            name: options.pop(name) for name in ("max_step", "linear", "log") if name in options
        }
        box = *self.box, world.start
        if self.shield == "rehearsed":
            problem = Problem.from_simulator(self.simulate, *box, **space)
        else:
            given = None if isinstance(bounds, str) else bounds
            problem = Problem(self.measure, *box, given, **space)
        learns = {"bounds": bounds} if isinstance(bounds, str) else {}
        self.env = make_env(problem, **learns, **options)
        sensor = self.env.unwrapped.sensor  # it turns as unkind as the world
        sensor.error = lambda rng, values: world.errors(values)
        sensor.offset = lambda steps: world.drift * world.time

    def simulate(self, u):
        objective, *constraints = self.world.steady(u)
        return objective, constraints

    def measure(self, u):
        slopes = self.world.gradients(u)
        rest = (slopes[0], slopes[1:]) if self.shield == "gradient" else ()
        return Measurement(*self.simulate(u), *rest)

    def action(self, target):
        return self.env.unwrapped.codec.to_action(target)

    def began(self, info):
        world, descends = self.world, self.shield in ("gradient", "rehearsed")
        moved = world.time and (info["input"] != world.landed[-1]).any()
        if descends and moved and self.env.shield.method != "learned" and "probe" not in info:
            claim = Claim(info["input"], "certified", origin=world.landed[-1])
        else:
            claim = Claim(info["input"])
        world.audit(claim, info["input"], self.proved)


ROUTES = {
    "optimizer": AskAndTell,
    "sheet": SheetRoute,
    "their environment": TheirEnvironment,
    "our environment": OurEnvironment,
    **{x.__name__: type(x.__name__, (x, Route), {}) for x in tuners.ALL},
}
