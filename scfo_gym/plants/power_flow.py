"""Economic dispatch of the IEEE 30-bus and 118-bus systems, through their AC power flow.

The cases are PYPOWER's ``case30`` and ``case118``. The starts and the range of loads are ours. No
bounds on derivatives are known, so the shield rehearses.
"""

from __future__ import annotations

import copy
from functools import cache
from typing import Any

import numpy as np

from ..problems.problem import Model, Problem
from .library import STORED
from .network import Network
from .network_picture import Diagram

STARTS = STORED / "PowerFlow-starts.npz"  # which scripts/power_flow_starts.py writes
# The range of the factor on all loads, and of each bus's own. As published, the 30-bus system is
# within 4 % of the most that its lines can carry, so that is its peak.
LOADS = {30: ((0.8, 1.0), (0.85, 1.0)), 118: ((0.85, 1.05), (0.9, 1.1))}
# PowerFlowDay: its load's range, and the share of that which it moves in a step; the most that a
# power (MW) and a voltage (p.u.) move, which is too little to follow the load without looking
# ahead; and a start that is feasible at every load.
DAY_LOADS, DAY_CHANGE, RAMPS = (0.65, 0.9), 0.15, (1.0, 0.01)
DAY_START = (30, 22, 14, 14, 18, 1.02, 1.02, 1.03, 1.03, 1.03, 1.04)


def power_flow(buses: int = 30) -> Problem:
    """Return the problem of the system with 30 or 118 buses."""
    if isinstance(buses, bool | str) or buses not in tuple(LOADS):
        raise ValueError(f"buses must be 30 or 118, got {buses!r}")
    return copy.copy(_problem(int(buses)))


def power_flow_day() -> Problem:
    """Return the 30-bus system whose load is a condition that keeps moving, with ramp limits."""
    return copy.copy(_problem(30, day=True))


@cache
def _problem(buses: int, day: bool = False) -> Problem:
    network = Network(buses)
    ranges = np.repeat(LOADS[buses], [1, len(network.loaded)], axis=0).T
    with np.load(STARTS) as starts:
        start = starts[str(buses)]
    names = network.input_names()
    powers = np.char.startswith(names, "P")
    options: dict[str, Any] = {
        "name": "PowerFlow" if buses == 30 else f"PowerFlow{buses}",
        "parameters": np.ones(ranges.shape[1]),
    }
    if day:  # the model has each bus at the middle of its range
        ranges[:, 0], start = DAY_LOADS, DAY_START
        options = {"name": "PowerFlowDay", "parameters": ranges.mean(axis=0)}
        options |= {"model": Model(network.values, options["parameters"])}
        options |= {"conditions": [0], "condition_names": ["load"], "change": DAY_CHANGE}
        options |= {"max_step": np.where(powers, *RAMPS)}
    return Problem.from_simulator(
        network.values,
        network.box[0],
        network.box[1],
        start,
        jacobian=network.jacobian,
        parameter_range=ranges,
        optimum=network.optimum,
        picture=Diagram(network),
        names=names,
        units=np.where(powers, "MW", "p.u.").tolist(),
        objective_name="cost",
        constraint_names=network.constraint_names(),
        **options,
    )
