"""Problems and runs that the shield's tests share."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np

from scfo_gym import Bounds, Measurement, Problem, Shield, plants

IDS = sorted(f"scfo_gym/{safe}{name}-v0" for name in plants.ALL for safe in ("", "Safe"))


@dataclass
class Wavy:
    """c + aᵀx + ½xᵀHx + w·sin(kᵀx) for each function, with x = (u − shift) / unit."""

    c: np.ndarray
    a: np.ndarray
    H: np.ndarray
    w: np.ndarray
    k: np.ndarray
    shift: np.ndarray
    unit: np.ndarray
    size: np.ndarray

    def __call__(self, u):
        x = (u - self.shift) / self.unit
        values = self.c + (self.a + 0.5 * self.H @ x) @ x + self.w * np.sin(self.k @ x)
        slopes = self.a + self.H @ x + (self.w * np.cos(self.k @ x))[:, None] * self.k
        values, slopes = values * self.size, slopes * self.size[:, None] / self.unit
        return Measurement(values[0], values[1:], slopes[0], slopes[1:])

    def bounds(self, dense):
        slopes = abs(self.a) + abs(self.H).sum(axis=2) + self.w[:, None] * abs(self.k)
        levels, axes = np.linalg.eigh(self.H)
        Q = np.einsum("fik,fk,fjk->fij", axes, levels.clip(0), axes)
        Q += np.einsum("f,fi,fj->fij", self.w, self.k, self.k)
        Q = Q / np.outer(self.unit, self.unit) if dense else abs(Q).sum(axis=2) / self.unit**2
        Q = (Q.T * self.size).T
        return Bounds((1.01 * slopes * self.size[:, None] / self.unit)[1:], Q[0], Q[1:])


def generated(seed, n=3, m=2, shape="wavy", dense=True, decades=0, traps=()):
    """Return a problem with true bounds. ``decades`` spreads the units and changes nothing else."""
    rng = np.random.default_rng(seed)
    H = rng.normal(size=(1 + m, n, n))
    H = {"linear": 0 * H, "convex": H @ H.transpose(0, 2, 1) / n}.get(shape, H / 2)
    H = (H + H.transpose(0, 2, 1)) / 2
    a, k = rng.normal(size=(2, 1 + m, n))
    w = rng.uniform(0, 0.3, 1 + m) * (shape == "wavy")
    slack, start = rng.uniform(0.05, 0.5, 1 + m), rng.uniform(-0.8, 0.8, n)
    lower, upper = -np.ones(n), np.ones(n)
    if "linear objective" in traps:
        H[0], w[0] = 0, 0
    if "edge" in traps:
        start[0] = lower[0]
    if "fixed" in traps and n > 1:
        lower[-1] = upper[-1] = start[-1]
    if "tight" in traps:
        slack[:] = 1e-9
    if m > 1 and {"duplicate", "parallel"} & set(traps):
        factor = 1.0 if "duplicate" in traps else 3.0
        H[2], a[2], w[2], k[2], slack[2] = (
            factor * H[1],
            factor * a[1],
            factor * w[1],
            k[1],
            slack[1],
        )
    ones = np.ones(1 + m)
    at_start = Wavy(0 * ones, a, H, w, 3 * k, np.zeros(n), np.ones(n), ones)(start)
    c = -np.append(at_start.objective, at_start.constraints) - slack
    c[0] += 1e4 * ("offset" in traps)
    unit, size = (10.0 ** (decades * rng.uniform(-1, 1, count)) for count in (n, 1 + m))
    shift = 300.0 * unit * ("offset" in traps)
    plant = Wavy(c, a, H, w, 3 * k, shift, unit, size)
    limits = (shift + x * unit for x in (lower, upper, start))
    return Problem(plant, *limits, plant.bounds(dense), simulator=True)


def at_random(problem, seed=0):
    rng = np.random.default_rng(seed)
    return lambda u, seen: problem.lower + rng.random(len(u)) * (problem.upper - problem.lower)


def adversary(problem, name, seed=0):
    """Return a policy ``(u, measurement) -> target``."""

    def corner(direction):
        return np.where(direction > 0, problem.upper, problem.lower)

    def breach(u, seen):
        if not problem.n_constraints:
            return corner(seen.gradient)
        return corner(seen.jacobian[np.argmax(seen.constraints / problem.scales[1:])])

    return {
        "random": at_random(problem, seed),
        "uphill": lambda u, seen: corner(seen.gradient),
        "downhill": lambda u, seen: corner(-seen.gradient),
        "breach": breach,
        "stay": lambda u, seen: u,
        "far": lambda u, seen: np.full(len(u), 1e300),
    }[name]


ADVERSARIES = ("random", "uphill", "downhill", "breach", "stay", "far")


@dataclass
class Path:
    inputs: np.ndarray
    objectives: np.ndarray
    constraints: np.ndarray
    decisions: list

    def assert_safe(self, descends=True):
        """Judge by the plant's own values, with no tolerance."""
        assert self.constraints.max(initial=-1.0) <= 0
        assert not descends or np.diff(self.objectives).max() <= 0


def walk(problem, policy, steps, start=None, shield=None, **options):
    shield = shield or Shield(problem, **options)
    inputs = [np.array(problem.start if start is None else start, float)]
    seen, decisions = [problem.measure(inputs[0])], []
    for _ in range(steps):
        decisions.append(shield.step(inputs[-1], seen[-1], policy(inputs[-1], seen[-1])))
        inputs.append(decisions[-1].input)
        seen.append(problem.measure(inputs[-1]))
    inputs = np.array(inputs)
    assert ((problem.lower <= inputs) & (inputs <= problem.upper)).all()
    objectives = np.array([one.objective for one in seen])
    return Path(inputs, objectives, np.array([one.constraints for one in seen]), decisions)


def episode(env, steps, seed=0, options=None):
    """Return the infos of random steps, from the reset's on."""
    infos = [env.reset(seed=seed, options=options)[1]]
    env.action_space.seed(seed)
    return infos + [env.step(env.action_space.sample())[-1] for _ in range(steps)]


def column(infos, key):
    return np.array([info[key] for info in infos])


def disc(u):
    """Minimise −u₁ − u₂ within the unit disc. The optimum is −√2."""
    return Measurement(-u[0] - u[1], [u @ u - 1], [-1, -1], [2 * u])


DISC_BOUNDS = Bounds([[4.1, 4.1]], [0, 0], [[2, 2]])


def disc_problem(measure=disc, bounds=DISC_BOUNDS, **options):
    return Problem(measure, [-2, -2], [2, 2], [0.1, -0.3], bounds, **options)


class Faulty:
    """The disc, but for the calls at which ``fault`` is set."""

    def __init__(self):
        self.fault, self.calls = None, 0

    def __call__(self, u):
        self.calls += 1
        if self.fault == "raise":
            raise RuntimeError("the pump tripped")
        if self.fault == "nan":
            return Measurement(0.0, [np.nan], [1, 1], [[1, 1]])
        return disc(u)


class Valves(gym.Env):
    """Someone else's plant. Its least loss is 0.08 at (0.6, 0.4), where its heat reaches 1."""

    def __init__(self, increments=False):
        self.increments, self.offset, self.hottest = increments, 0.0, 0.0
        limit = 0.2 if increments else 1.0
        self.action_space = gym.spaces.Box(-limit, limit, (2,), np.float64)
        entries = {"heat": (1,), "valves": (2,)}
        spaces = {name: gym.spaces.Box(-9, 9, shape, np.float64) for name, shape in entries.items()}
        self.observation_space = gym.spaces.Dict(spaces)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps, self.u = -1, np.zeros(2)
        return self.step(np.array([0.1, 0.2]))[::4]

    def step(self, action):
        self.u, self.steps = action + self.increments * self.u, self.steps + 1
        loss, heat = ((self.u - [0.8, 0.6]) ** 2).sum(), self.u.sum() + self.offset
        self.hottest = max(self.hottest, heat)
        seen = {"heat": np.array([heat]), "valves": self.u.copy()}
        return seen, -loss, False, False, {"loss": loss, "heat": heat, "step": self.steps}


class Hidden(gym.Env):
    """One of our problems behind a plain environment."""

    def __init__(self, problem, gradients):
        self.problem, self.columns = problem, None if gradients else 1
        self.action_space = gym.spaces.Box(problem.lower, problem.upper, dtype=np.float64)
        self.observation_space = self.action_space

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.step(self.problem.start.copy())[::4]

    def step(self, action):
        lab = Measurement.from_table(self.problem.evaluate(action)[:, : self.columns])
        return action.copy(), 0.0, False, False, {"lab": lab, "input": action.copy()}
