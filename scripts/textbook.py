"""Count the random-step experiments that ``from_function`` needs on smooth textbook problems.

The defaults were chosen on the "tuning" set, and never on the "unseen" one. HS numbers are those
of Hock and Schittkowski's collection. Where a problem has no box or no strictly feasible start,
these are ours. The gap is measured to the best of several SLSQP runs, which the shield never sees.
"""

import argparse
import json
import time
import warnings

import numpy as np

from scfo_gym import EstimatedBoundsWarning, NotSmooth, Problem, make_env
from scfo_gym.problems.optimum import experiments_to, find_optimum

SETS = {"tuning": {}, "unseen": {}}


def problem(group, lower, upper, start):
    limits = [np.broadcast_to(limit, len(start)) for limit in (lower, upper)]
    return lambda fn: SETS[group].setdefault(fn.__name__, (fn, *limits, start))


@problem("tuning", -1.5, 1.5, [-0.5, 0.5])
def rosenbrock_disc(u):
    return 100 * (u[1] - u[0] ** 2) ** 2 + (1 - u[0]) ** 2, [u @ u - 1]


@problem("tuning", -5, 5, [0, 0])
def hs12(u):
    x, y = u
    return 0.5 * x**2 + y**2 - x * y - 7 * x - 7 * y, [4 * x**2 + y**2 - 25]


@problem("tuning", 0, 7, [1, 1, 1])
def hs29(u):
    return -np.prod(u), [np.dot([1, 2, 4], u**2) - 48]


@problem("tuning", 0, [100, 100, 10], [0, 1.05, 2.9])
def hs34(u):
    return -u[0], np.exp(u[:2]) - u[1:]


@problem("tuning", -10, 10, [-3, -1, -3, -1])
def hs38(u):
    a, b, c, d = u
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1), []


@problem("tuning", -5, 5, [0, 0, 0, 0])
def hs43(u):
    squares = np.array([[1, 1, 2, 1], [1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]])
    linear = np.array([[-5, -5, -21, 7], [1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])
    values = squares @ u**2 + linear @ u - [0, 8, 10, 5]
    return values[0], values[1:]


@problem("tuning", 1, 1000, [500, 500, 500])
def hs64(u):
    return np.sum([5, 20, 10] * u + [5e4, 7.2e4, 1.44e5] / u), [np.sum([4, 32, 120] / u) - 1]


@problem("tuning", [78, 33, 27, 27, 27], [102, 45, 45, 45, 45], [85, 36, 38, 36, 36])
def hs83(u):
    a, b, c, d, e = u
    p = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    q = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    r = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    cost = 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return cost, [-p, p - 92, 90 - q, q - 110, 20 - r, r - 25]


@problem("tuning", -10, 10, [1, 2, 0, 4, 0, 1, 1])
def hs100(u):
    a, b, c, d, e, f, g = u
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return cost + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g, [
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    ]


@problem(
    "tuning",
    [100, 1e3, 1e3] + [10] * 5,
    [1e4] * 3 + [1e3] * 5,
    [5e3, 5e3, 8e3, 150, 270, 200, 250, 360],
)
def hs106(u):
    a, b, c, d, e, f, g, h = u
    return a + b + c, [
        *([0.0025 * (d + f) - 1, 0.0025 * (e + g - d) - 1, 0.01 * (h - e) - 1]),
        833.33252 * d + 100 * a - a * f - 83333.333,
        1250 * e + b * d - b * g - 1250 * d,
        1250000 + c * e - c * h - 2500 * e,
    ]


@problem("tuning", -10, 20, [2, 3, 5, 5, 1, 2, 7, 3, 6, 10])
def hs113(u):
    a, b, c, d, e, f, g, h, i, j = u
    rest = np.dot([1, 4, 1, 2, 5, 7, 2, 1], (u[2:] - [10, 5, 3, 1, 0, 11, 10, 7]) ** 2)
    return a**2 + b**2 + a * b - 14 * a - 16 * b + rest + 45, [
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d - 120,
        5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f - 30,
        a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]


@problem("tuning", [0.05, 0.25, 2], [0.2, 1.3, 15], [0.07, 0.7, 10])
def spring(u):
    wire, coil, turns = u
    shear = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    return (turns + 2) * coil * wire**2, [
        1 - coil**3 * turns / (71785 * wire**4),
        shear - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


@problem("tuning", [0.0625, 0.0625, 10, 10], [6.1875, 6.1875, 200, 200], [2, 1, 60, 120])
def pressure_vessel(u):
    shell, head, r, length = u
    cost = 0.6224 * shell * r * length + 1.7781 * head * r**2
    cost += shell**2 * (3.1661 * length + 19.84 * r)
    volume = np.pi * r**2 * (length + 4 / 3 * r)
    return cost, [0.0193 * r - shell, 0.00954 * r - head, 1296000 - volume]


@problem("tuning", 0.1, [2, 10, 10, 2], [0.5, 5, 8, 1])
def welded_beam(u):
    weld, length, t, b = u
    square = (weld + t) ** 2 / 4
    radius = np.sqrt(length**2 / 4 + square)
    direct = 6000 / (np.sqrt(2) * weld * length)
    torsion = direct * (14 + length / 2) * radius / (2 * (length**2 / 12 + square))
    shear = np.sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    return 1.10471 * weld**2 * length + 0.04811 * t * b * (14 + length), [
        shear - 13600,
        504000 / (b * t**2) - 30000,
        weld - b,
        2.1952 / (t**3 * b) - 0.25,
        6000 - 102372.4 * t * b**3 * (1 - 0.0282346 * t),
    ]


@problem("tuning", 0.1, 30, [1, 1, 1])
def box_programme(u):
    h, w, d = u
    ratios = np.array([h / w, d / w])
    return 1 / (h * w * d), [2 * h * (w + d) - 100, w * d - 10, *(ratios - 2), *(0.5 - ratios)]


@problem("unseen", [-1.5, -3], [4, 3], [0, 0])
def hs5(u):
    x, y = u
    return np.sin(x + y) + (x - y) ** 2 - 1.5 * x + 2.5 * y + 1, []


@problem("unseen", 0, 6, [1, 0.5])
def hs24(u):
    x, y, root = *u, np.sqrt(3)
    return ((x - 3) ** 2 - 9) * y**3 / (27 * root), [y - x / root, x + root * y - 6]


@problem("unseen", 0, 42, [10, 10, 10])
def hs37(u):
    return -np.prod(u), [u @ [1, 2, 2] - 72]


@problem("unseen", [-4.5, -4.5, -5], [4.5, 4.5, 5], [-4, 4, 0])
def hs65(u):
    x, y, z = u
    return (x - y) ** 2 + (x + y - 10) ** 2 / 9 + (z - 5) ** 2, [u @ u - 48]


@problem("unseen", 0.001, [4e5, 3e5, 2e5, 1e5], [1000, 1000, 1000, 1000])
def hs72(u):
    variances = np.array([[4, 2.25, 1, 0.25], [0.16, 0.36, 0.64, 0.64]])
    return 1 + np.sum(u), variances @ (1 / u) - [0.0401, 0.010085]


@problem("unseen", 0.1, 20, [6, 5, 12, 12, 0.65, 0.78])
def hs93(u):
    a, b, c, d, e, f = u
    first, second = a * d * (a + b + c), b * c * (a + 1.57 * b + d)
    cost = first * (0.0204 + 0.0607 * e**2) + second * (0.0187 + 0.0437 * f**2)
    return cost, [2.07 - 0.001 * np.prod(u), 0.00062 * first * e**2 + 0.00058 * second * f**2 - 1]


@problem("unseen", 2.001, 9.999, [9] * 10)
def hs110(u):
    return np.sum(np.log(u - 2) ** 2 + np.log(10 - u) ** 2) - np.prod(u) ** 0.2, []


@problem("unseen", 0.01, 1, [0.95, 0.9])
def three_bar_truss(u):
    x, y, root = *u, np.sqrt(2)
    area = root * x**2 + 2 * x * y
    return 100 * (2 * root * x + y), [
        (root * x + y) / area - 1,
        y / area - 1,
        1 / (x + root * y) - 1,
    ]


@problem("unseen", 0.01, 100, [20] * 5)
def cantilever(u):
    return 0.0624 * np.sum(u), [np.sum([61, 37, 19, 7, 1] / u**3) - 1]


@problem(
    "unseen",
    [2.6, 0.7, 17, 7.3, 7.3, 2.9, 5],
    [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5],
    [3.58, 0.71, 24, 8, 8.2, 3.7, 5.4],
)
def speed_reducer(u):
    (b, m, z), lengths, d = u[:3], u[3:5], u[5:]
    weight = 0.7854 * (b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934) + lengths @ d**2)
    stress = np.sqrt((745 * lengths / (m * z)) ** 2 + [16.9e6, 157.5e6]) / ([110, 85] * d**3)
    gears = [27 / (b * m**2 * z), 397.5 / (b * (m * z) ** 2), m * z / 40, 5 * m / b, b / (12 * m)]
    shafts = [1.93 * lengths**3 / (m * z * d**4), stress, ([1.5, 1.1] * d + 1.9) / lengths]
    return weight + np.sum(7.4777 * d**3 - 1.508 * b * d**2), np.concatenate([gears, *shafts]) - 1


@problem("unseen", 0.05, 10, [5, 5, 5])
def gravel_box(u):
    length, width, height = u
    return 40 / np.prod(u) + 40 * width * height + 20 * length * height + 10 * length * width, []


@problem("unseen", -3, 3, [-1, 1])
def three_exponentials(u):
    return np.sum(np.exp(np.array([[1, 3], [1, -3], [-1, 0]]) @ u - 0.1)), [u[0] + 0.5]


def measure(fn, lower, upper, start, seeds, horizon, untraced):
    """Return one row of the table. Safety is judged by the function's own values."""
    began = time.perf_counter()
    given = (lambda u: fn(np.fromiter(u, float))) if untraced else fn
    try:
        plant = Problem.from_function(given, lower, upper, start)
    except NotSmooth:
        return {"inputs": len(start), "bounds": "refused", "experiments": np.inf, "setup_s": 0.0}
    setup = time.perf_counter() - began
    best, counts, violations, rises = find_optimum(plant).objective, [], 0, 0
    for seed in range(seeds):
        env = make_env(plant, horizon=horizon, strict=True)
        env.action_space.seed(seed)
        objectives = [fn(env.reset(seed=seed)[1]["input"])[0]]
        while len(objectives) <= horizon and experiments_to(objectives, best) is None:
            objective, constraints = fn(env.step(env.action_space.sample())[-1]["input"])
            violations += int(np.max(constraints, initial=0.0) > 0)
            rises += int(objective > objectives[-1])
            objectives.append(objective)
        counts.append(experiments_to(objectives, best) or np.inf)
    return {
        "inputs": len(start),
        "bounds": plant.bounds.origin,
        "experiments": float(np.median(counts)),
        "violations": violations,
        "rises": rises,
        "setup_s": round(setup, 2),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="sets or problems; all by default")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--horizon", type=int, default=300, help="a longer run counts as inf")
    parser.add_argument("--untraced", action="store_true", help="hide the equations")
    options = parser.parse_args()
    if unknown := set(options.names) - {*SETS, *SETS["tuning"], *SETS["unseen"]}:
        parser.error(f"there is no set or problem {unknown.pop()!r}")
    warnings.simplefilter("ignore", EstimatedBoundsWarning)

    began = time.perf_counter()
    Problem.from_function(lambda u: np.exp(u[0]), [0], [1], [0.5])
    print(f"first call, which imports and may compile: {time.perf_counter() - began:.1f} s")
    for group, problems in SETS.items():
        rows = {}
        for name, definition in problems.items():
            if not options.names or {group, name} & set(options.names):
                rows[name] = measure(*definition, options.seeds, options.horizon, options.untraced)
                print(f"{name:20}", json.dumps(rows[name]), flush=True)
        if rows:
            counts = np.array([row["experiments"] for row in rows.values()])
            print(
                f"{group}: median {np.median(counts):g} experiments to 1 %, "
                f"{(counts <= 20).sum()} of {len(rows)} problems within 20, "
                f"slowest set-up {max(row['setup_s'] for row in rows.values())} s"
            )


if __name__ == "__main__":
    main()
