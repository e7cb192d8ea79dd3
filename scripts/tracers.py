"""Time CasADi against SymPy, from a NumPy function to evaluable gradients and Hessians.

The problem is a train of reactors in series, with a temperature and a residence time for each.
Each stage uses the last one's outflow, so the expressions share their parts as real models do.
"""

import argparse
import time

import numpy as np
import sympy

from scfo_gym.derive.enclosure import Enclosure
from scfo_gym.derive.trace import Graph


def reactors(u, exp):
    a, b, limits = 1.0, 0.0, []
    for heat, stay in zip(u[::2], u[1::2], strict=True):
        k1, k2 = 40 * exp(-4 / heat), 300 * exp(-7.5 / heat)
        a = a / (1 + k1 * stay)
        b = (b + k1 * stay * a) / (1 + k2 * stay)
        limits.append(k1 * a - 0.8)
    return [0.02 * sum(u[1::2]) - b, *limits]


def with_casadi(point):
    """As ``from_function`` does it, the translation into our own tape included."""
    graph = Graph(lambda u, _: reactors(u, np.exp), len(point), 0)
    tape, box = graph.proof_tape(order=2), np.stack([point, point])
    table = Enclosure(tape, graph.functions, box, np.zeros((2, 0))).entries(box[None])[0][0]
    return table.mean(axis=0), len(tape.code)


def with_sympy(point):
    """With no simplification, each mixed derivative once, and common parts found for the code."""
    u = sympy.symbols(f"u:{len(point)}")
    rows = []
    for value in reactors(u, sympy.exp):
        slopes = [sympy.diff(value, x) for x in u]
        seconds = {(i, k): slopes[i].diff(u[k]) for i in range(len(u)) for k in range(i + 1)}
        pairs = np.ndindex(len(u), len(u))
        rows += [value, *slopes, *(seconds[max(pair), min(pair)] for pair in pairs)]
    shared, results = sympy.cse(rows)
    code = sympy.lambdify(u, rows, "math", cse=lambda _: (shared, results))
    size = sympy.count_ops([part for _, part in shared] + results)
    return np.reshape(code(*point), (-1, 1 + len(u) + len(u) ** 2)), size


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--stages", type=int, nargs="+", default=[2, 3, 4, 5])
stages = parser.parse_args().stages
with_casadi(np.ones(2)), with_sympy(np.ones(2))  # neither pays for imports or for compiling
print("| inputs | CasADi, s | SymPy, s | ratio | operations: CasADi | SymPy | largest difference |")
print("|---|---|---|---|---|---|---|")
for count in stages:
    point = np.random.default_rng(0).uniform(0.9, 1.1, 2 * count)
    seconds, found = [], []
    for tracer in (with_casadi, with_sympy):
        sympy.core.cache.clear_cache()
        began = time.process_time()
        found.append(tracer(point))
        seconds.append(time.process_time() - began)
    (ours, our_size), (theirs, their_size) = found
    print(
        f"| {len(point)} | {seconds[0]:.3f} | {seconds[1]:.2f} | {seconds[1] / seconds[0]:.0f} "
        f"| {our_size} | {their_size} | {np.abs(ours - theirs).max():.0e} |",
        flush=True,
    )
