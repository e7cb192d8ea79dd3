"""The two methods as one would write them first, to time the shield against."""

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog, minimize

from scfo_gym import Measurement, Problem
from scfo_gym.arrays import Array, full


def paper(problem: Problem, u: Array, seen: Measurement, target: Array) -> Array:
    """Halve ε and δ until ``linprog`` finds room, project with SLSQP, and filter."""
    limits = np.column_stack([problem.lower - u, problem.upper - u])
    for level in 0.5 ** np.arange(27):
        active = np.append(True, seen.constraints >= -level * problem.scales[1:])
        rows = np.vstack([seen.gradient, seen.jacobian])[active]
        most = -level * problem.scales[active]
        if (found := linprog(0 * u, rows, most, bounds=limits)).success:
            break
    else:
        return u
    weights = problem.input_scales**-2
    d = minimize(
        lambda d: (weights @ (u + d - target) ** 2, 2 * weights * (u + d - target)),
        found.x,
        jac=True,
        method="SLSQP",
        bounds=limits,
        constraints={"type": "ineq", "fun": lambda d: most - rows @ d, "jac": lambda d: -rows},
        options={"ftol": 1e-10, "maxiter": 500},
    ).x
    Q = problem.bounds.objective_curvature
    gains = -seen.constraints / (problem.bounds.lipschitz @ np.abs(d))
    descent = -1.99 * seen.gradient @ d / (d @ (Q @ d if Q.ndim == 2 else Q * d))
    return u + min(1.0, descent, *gains) * d


class Certified:
    """Both programs of the certified step in CVXPY, at its best: built once, with parameters.

    Above 100 inputs they are compiled anew at each step, because CVXPY's map from parameters to
    solver data would take many gigabytes.
    """

    def __init__(self, problem: Problem) -> None:
        n, m = problem.n_inputs, problem.n_constraints
        self.u, self.aim, self.d = cp.Parameter(n), cp.Parameter(n), cp.Variable(n)
        self.slopes, self.slack = cp.Parameter((1 + m, n)), cp.Parameter(m)
        self.level, d = cp.Parameter(), self.d
        self.anew = n > 100

        def bend(Q: Array) -> cp.Expression | float:
            if not Q.any():
                return 0.0
            if Q.shape[1] == 1:
                return 0.5 * cp.sum_squares(cp.multiply(np.sqrt(Q[:, 0]), d))
            return 0.5 * cp.quad_form(d, cp.psd_wrap(full(Q)))

        rises = [self.slopes[f] @ d + bend(Q) for f, Q in enumerate(problem.bounds.curvature())]
        safe = [self.u + d >= problem.lower, self.u + d <= problem.upper]
        safe += [rise <= self.slack[j] for j, rise in enumerate(rises[1:])]
        distance = cp.sum_squares((d - self.aim) / (problem.upper - problem.lower))
        self.best = cp.Problem(cp.Minimize(rises[0]), safe)
        self.projection = cp.Problem(cp.Minimize(distance), [*safe, rises[0] <= self.level])

    def step(self, u: Array, seen: Measurement, target: Array) -> Array:
        self.u.value, self.aim.value, self.slack.value = u, target - u, -0.99 * seen.constraints
        self.slopes.value = np.vstack([seen.gradient, seen.jacobian])
        self.level.value = 0.25 * self.best.solve(cp.CLARABEL, ignore_dpp=self.anew)
        self.projection.solve(cp.CLARABEL, ignore_dpp=self.anew)
        return u + self.d.value
