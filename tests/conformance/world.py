"""A plant that is as unkind as its stated facts allow, and that audits every experiment."""

from dataclasses import dataclass, field

import numpy as np

from scfo_gym import AtMost

NAMES = "x", "y", "z"
LOWER, UPPER = 1.0, 2.0
NOISE, SHARE, DRIFT, ERROR, STEP, GRAIN = 0.004, 0.01, 0.004, 0.01, 0.12, 0.02
FEATURES = (
    *("noise", "sigma", "relative", "estimate", "drift", "missing", "censored", "lost"),
    *("unread", "read_back", "resolution", "max_step", "linear", "log", "conditions"),
    *("batch", "target", "narrow", "maximize", "model", "reload"),
    *("leeway", "nonlinear", "match", "hold", "own_sigma"),
)
LEEWAY, MATCH = 0.05, -0.15
EXCLUSIVE = (
    {"noise", "sigma", "relative", "estimate", "own_sigma"},
    {"unread", "read_back"},
    {"match", "maximize"},
)


@dataclass
class Claim:
    """What a route said of the input that it asked for. NaN claims nothing."""

    setting: np.ndarray
    status: str = ""
    worst: object = np.nan
    origin: object = None  # the operating point, which a certified step improves on


@dataclass
class World:
    """c + Σ (a x + ½ h x² + w sin(k x)) for each function, over the inputs and any condition.

    Attributes:
        faults: The promises that broke, in words.
        broke: The experiments that broke a limit.
    """

    features: frozenset
    seed: int
    faults: list = field(default_factory=list)
    settings: list = field(default_factory=list)
    broke: int = 0

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.n, self.m = 2 + self.seed % 2, 1 + self.seed // 2 % 2
        self.size = self.n + ("conditions" in self)
        self.names = [*NAMES[: self.n], "load"][: self.size]
        shape = 1 + self.m, self.size
        self.h, self.k = rng.uniform(-0.3, 1.0, shape), rng.uniform(1, 4, shape)
        self.w, self.a = rng.uniform(0, 0.03, shape), rng.uniform(0.3, 1.0, shape)
        self.a[0] *= -1.5  # the objective pulls towards the limits
        for terms in (self.a, self.h, self.w):
            terms[:, self.n :] *= 0.1
        self.start, self.c = np.round(rng.uniform(1.1, 1.3, self.n) / GRAIN) * GRAIN, 0.0
        self.start = self.start.round(2)
        self.c = -self.values(self.start, 0) - np.append(0.0, rng.uniform(0.25, 0.5, self.m))
        self.budget = round(self.start.sum() + 0.3, 2)
        self.radius = round(float(np.linalg.norm(self.start)) + 0.25, 2)
        self.upper = np.full(self.n, UPPER)
        self.rng, self.luck, self.landed = rng, np.random.default_rng([self.seed, 1]), []

    def __contains__(self, feature):
        return feature in self.features

    def __deepcopy__(self, memo):
        return self

    @property
    def time(self):
        return len(self.settings)

    def conditions(self, time=None):
        """Return the load of the experiment at ``time``, by default the next."""
        time = self.time if time is None else time
        if "batch" in self:
            time = time and (time - 1) // 3 + 1
        return np.array([1.5 + 0.3 * np.sin(time / 3)]).round(2)[: self.size - self.n]

    def steady(self, u, conditions=()):
        x = np.append(u, conditions) - LOWER
        return self.c + (self.a * x + 0.5 * self.h * x**2 + self.w * np.sin(self.k * x)).sum(axis=1)

    def values(self, u, time):
        return self.steady(u, self.conditions(time)) + self.drift * time

    def gradients(self, u):
        x = u - LOWER
        return self.a + self.h * x + self.w * self.k * np.cos(self.k * x)

    def model(self, u, conditions=()):
        """A wrong model, which gives what the plant gives."""
        objective, *constraints = 0.8 * self.steady(0.05 + u, conditions) - 0.1
        return self.sign * objective, constraints

    @property
    def slopes(self):
        return (1.1 * (np.abs(self.a) + np.abs(self.h) + self.w * self.k)).round(3)

    @property
    def curvatures(self):
        """The lowest and the highest of each function's, along each axis."""
        spread = self.w * self.k**2 + 0.01
        return np.array([self.h - spread, self.h + spread]).round(3)

    @property
    def drift(self):
        return np.full(1 + self.m, DRIFT * ("drift" in self))

    @property
    def error(self):
        return ERROR * bool({"unread", "read_back"} & self.features)

    @property
    def sign(self):
        return -1.0 if "maximize" in self else 1.0

    @property
    def held(self):
        """After the first steps, the last input stays where it was."""
        return (
            {self.n - 1: self.settings[4][-1]}
            if "hold" in self and self.time > 4 and "batch" not in self
            else None
        )

    def target(self):
        rng = np.random.default_rng([self.seed, 2, self.time])
        return rng.uniform(LOWER, UPPER, self.n) if "target" in self else None

    def errors(self, values):
        """Bounded noise reads each constraint as low as it may."""
        signs = np.append(self.rng.choice([-1, 1]), -np.ones(self.m))
        if "noise" in self:
            return NOISE * signs
        if "relative" in self:
            return SHARE * np.abs(values) * signs
        return (
            NOISE
            * self.rng.normal(size=1 + self.m)
            * bool({"sigma", "estimate", "own_sigma"} & self.features)
        )

    def run(self, claim, proved):
        """Apply a setting, and return the input to tell and the readings, minimised."""
        u = np.minimum(claim.setting + self.error, UPPER)  # towards every limit
        values = self.audit(claim, u, proved)
        readings = list(values + self.errors(values))
        chance = self.rng.random(3) if self.time > 1 else np.ones(3)
        if "missing" in self and chance[0] < 0.25:
            readings[self.time % len(readings)] = None
        if "censored" in self and chance[1] < 0.25 and readings[1] is not None:
            readings[1] = AtMost(readings[1] + 0.02)
        if "lost" in self and chance[2] < 0.2:
            readings = [None] * len(readings)
        return (u if "read_back" in self else claim.setting), readings

    def audit(self, claim, u, proved):
        """Hold an experiment that landed at ``u`` against each promise, and return its values."""
        values, setting = self.values(u, self.time), claim.setting
        past = bool((values[1:] > LEEWAY * ("leeway" in self)).any())
        self.broke += past
        wrong = {
            "a limit broke": proved and past,
            "a nonlinear rule broke": "nonlinear" in self
            and np.linalg.norm(u) > self.radius + 1e-9,
            "a held input moved": any(setting[i] != x for i, x in (self.held or {}).items()),
            "a worst case was passed": proved and (values[1:] > claim.worst + 1e-9).any(),
            "it left the inputs' limits": ((setting < LOWER) | (setting > self.upper)).any(),
            "a rule broke": "linear" in self and u.sum() > self.budget + 1e-9,
        }
        if "max_step" in self and self.landed:
            wrong["a move was too long"] = np.abs(u - self.landed[-1]).max() > STEP + 1e-9
        if "resolution" in self:
            wrong["it cannot be set"] = (
                np.abs(setting / GRAIN - np.rint(setting / GRAIN)).max() > 1e-9
            )
        if (
            claim.status == "certified"
            and claim.origin is not None
            and not (self.error or "match" in self)
        ):
            wrong["a certified step rose"] = values[0] >= self.values(claim.origin, self.time)[0]
        self.faults += [f"{x} in experiment {self.time}" for x, found in wrong.items() if found]
        self.settings.append(setting)
        self.landed.append(u)
        return values

    def gain(self):
        """Return how far the best safe experiment lies below the start, without drift or load."""
        rows = np.array([self.steady(u, self.conditions(0)) for u in self.landed])
        return -rows[(rows[:, 1:] <= 0).all(axis=1), 0].min(initial=0.0)
