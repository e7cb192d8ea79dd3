"""An electric network's AC power flow, and its exact sensitivities.

PYPOWER supplies the cases, their admittances and the reference optimum. Its ``runpf`` spends most
of a call on set-up, so Newton's method is run here, on matrices that are built once. Buses are
numbered from 0, and all within this module is per unit of the case's base power.
"""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from ..arrays import Array

MISMATCH = 1e-12  # of the largest admittance: the imbalance at a bus that counts as none
ITERATIONS = 30
CONTRACTION = 0.03  # a factorised Jacobian is used again while it shrinks the imbalance so much
UNRATED = 9900.0  # MVA; the cases write this for a line with no limit


def require_pypower() -> Any:
    """Return the package ``pypower``, or say how to install it."""
    try:
        with warnings.catch_warnings():  # compiling its source warns of old escapes in strings
            warnings.simplefilter("ignore")
            import pypower.api
            import pypower.idx_brch
            import pypower.idx_bus
            import pypower.idx_gen
    except ImportError as error:
        advice = (
            "Install the extra 'power': "
            'pip install ".[power]" in the checkout, or pip install pypower'
        )
        if error.name == "numpy":  # 5.1.19 imports in1d, which NumPy 2.4 lacks
            advice = f"Yours is too old for NumPy {np.__version__}: pip install --upgrade pypower"
        raise ImportError(f"PowerFlow needs PYPOWER ({error}). {advice}") from error
    return pypower


class Flow(NamedTuple):
    """A solved state: each bus's complex voltage, and the complex power that is generated there."""

    voltage: Any
    generated: Any


class Network:
    """One of the IEEE test systems, as a function of its set points and loads.

    The inputs are the active power of each generator but the slack, in MW, then each generator's
    voltage. The parameters are a factor on all loads, then a factor on each bus's load.

    It serves ``case30`` and ``case118``. Their buses are numbered in order, each has at most one
    generator, every generator is in service, and every cost is quadratic.
    """

    def __init__(self, buses: int) -> None:
        pypower = require_pypower()
        B, G, L = pypower.idx_bus, pypower.idx_gen, pypower.idx_brch
        self.case = case = getattr(pypower.api, f"case{buses}")()
        bus, gen, branch, self.base = case["bus"], case["gen"], case["branch"], case["baseMVA"]
        self.at = gen[:, G.GEN_BUS].astype(int) - 1  # each generator's bus; no two share one
        self.lines = branch[:, [L.F_BUS, L.T_BUS]].astype(int) - 1
        self.slack = bus[self.at, B.BUS_TYPE] == B.REF
        self.floating = np.setdiff1d(np.arange(buses), self.at)  # buses whose voltage is no input
        self.loads = (bus[:, B.PD] + 1j * bus[:, B.QD]) / self.base
        self.loaded = np.flatnonzero(self.loads)
        self.cost = case["gencost"][:, -3:]  # quadratic in MW, highest power first
        self.voltage_limits = bus[:, [B.VMIN, B.VMAX]].T
        self.active_limits = gen[:, [G.PMIN, G.PMAX]].T
        self.reactive_limits = gen[:, [G.QMIN, G.QMAX]].T
        self.box = np.hstack([self.active_limits[:, ~self.slack], self.voltage_limits[:, self.at]])
        self.rated = np.flatnonzero((branch[:, L.RATE_A] > 0) & (branch[:, L.RATE_A] < UNRATED))
        self.ratings = branch[self.rated, L.RATE_A]
        self._ratings = np.tile(self.ratings, 2)  # for either end

        bus, branch = bus.copy(), branch.copy()
        bus[:, B.BUS_I], branch[:, [L.F_BUS, L.T_BUS]] = np.arange(buses), self.lines
        admittance, *ends = (x.toarray() for x in pypower.api.makeYbus(self.base, bus, branch))
        self._admittance, self.line_admittance = admittance, np.stack(ends)
        self._rated_admittance = self.line_admittance[:, self.rated].reshape(-1, buses)
        self._rated_buses = self.lines[self.rated].T.ravel()
        self._tolerance = MISMATCH * np.abs(admittance).max()

        # The state lists each bus's angle, then its magnitude; the balances list P, then Q. The
        # unknowns of the one and the equations among the other have the same places.
        self._unknown = np.append(
            np.delete(np.arange(buses), self.at[self.slack]), buses + self.floating
        )
        self._entries = rows, columns = np.nonzero(admittance)
        self._own = np.flatnonzero(rows == columns)
        place = np.full(2 * buses, -1)
        place[self._unknown] = np.arange(len(self._unknown))
        self._blocks = (
            rows + buses * np.array([[0], [0], [1], [1]]),
            columns + buses * np.array([[0], [1], [0], [1]]),
        )
        self._inside = (place[self._blocks[0]] >= 0) & (place[self._blocks[1]] >= 0)
        self._places = tuple(place[x][self._inside] for x in self._blocks)
        self._flat = np.append(np.zeros(buses), np.ones(buses))
        self._last: tuple[bytes, Flow] | None = None  # a gradient follows the values at one input

    def demand(self, parameters: Array) -> Any:
        """Return each bus's complex load."""
        loads = self.loads.copy()
        loads[self.loaded] *= parameters[0] * parameters[1:]
        return loads

    def solve(self, u: Array, parameters: Array) -> Flow:
        """Run Newton's method from a flat start, so that no result depends on an earlier one."""
        key, last = u.tobytes() + parameters.tobytes(), self._last
        if last is not None and last[0] == key:
            return last[1]
        buses, loads, state = len(self.loads), self.demand(parameters), self._flat.copy()
        wanted = -loads
        wanted[self.at[~self.slack]] += u[: -len(self.at)] / self.base
        state[buses + self.at] = u[-len(self.at) :]
        before, factors = 0.0, ()
        for _ in range(ITERATIONS):
            voltage = state[buses:] * np.exp(1j * state[:buses])
            injected = voltage * (self._admittance @ voltage).conj()
            imbalance = _stacked(injected - wanted)[self._unknown]
            if (size := np.abs(imbalance).max()) < self._tolerance:
                self._last = key, Flow(voltage, injected + loads)
                return Flow(voltage, injected + loads)
            if not size < CONTRACTION * before:
                factors = self._factorised(self._derivatives(voltage, injected))
            state[self._unknown] -= dgetrs(*factors, imbalance)[0]
            before = size
        raise RuntimeError(
            "the power flow has no solution near normal voltages at these set points"
        )

    def _derivatives(self, voltage: Any, injected: Any) -> Array:
        """Return ∂P/∂θ, ∂P/∂|V|, ∂Q/∂θ and ∂Q/∂|V| wherever the admittance is not zero."""
        # S_i = Σ_k T_ik with T_ik = V_i·conj(Y_ik·V_k), which turns with θ_i − θ_k and grows with
        # both magnitudes.
        rows, columns = self._entries
        terms = voltage[rows] * (self._admittance[rows, columns] * voltage[columns]).conj()
        parts = np.array([-terms, terms])
        parts[:, self._own] += injected
        parts[0] *= 1j
        parts[1] /= np.abs(voltage)[columns]
        return _stacked(parts)

    def _factorised(self, derivatives: Array) -> tuple[Any, ...]:
        jacobian = np.zeros((len(self._unknown),) * 2, order="F")
        jacobian[self._places] = derivatives[self._inside]
        return tuple(dgetrf(jacobian, overwrite_a=True)[:2])

    def values(self, u: Array, parameters: Array) -> tuple[float, Array]:
        """Return the cost in $/h, and the constraints that :meth:`constraint_names` names."""
        voltage, generated = self.solve(u, parameters)
        power = self.base * generated[self.at]
        active = power.real.copy()
        active[~self.slack] = u[: -len(self.at)]
        flows = self.base * voltage[self._rated_buses] * (self._rated_admittance @ voltage).conj()
        ranges = (
            (np.abs(voltage[self.floating]), self.voltage_limits[:, self.floating]),
            (power.imag, self.reactive_limits),
            (active[self.slack], self.active_limits[:, self.slack]),
        )
        constraints = [side for x, (low, high) in ranges for side in (low - x, x - high)]
        # This equals |S| − rating near the limit, and has no cone where a line carries nothing.
        constraints.append((np.abs(flows) ** 2 - self._ratings**2) / (2 * self._ratings))
        cost = (self.cost[:, 0] * active + self.cost[:, 1]) * active + self.cost[:, 2]
        return float(cost.sum()), np.concatenate(constraints)

    def jacobian(self, u: Array, parameters: Array) -> Array:
        """Return the gradients of :meth:`values` as rows, by the implicit function theorem."""
        voltage, generated = self.solve(u, parameters)
        buses, n, count = len(voltage), len(u), len(self.at) - 1
        derivatives = self._derivatives(voltage, generated - self.demand(parameters))
        whole = np.zeros((2 * buses, 2 * buses))
        whole[self._blocks] = derivatives
        # Each input moves the wanted power or a set voltage; the unknowns then restore the balance.
        imbalance, state = np.zeros((2, 2 * buses, n))
        imbalance[self.at[~self.slack], np.arange(count)] = -1 / self.base
        imbalance[:, count:] = whole[:, buses + self.at]
        state[buses + self.at, np.arange(count, n)] = 1.0
        state[self._unknown] = -dgetrs(*self._factorised(derivatives), imbalance[self._unknown])[0]

        slack = self.base * whole[self.at[self.slack]] @ state
        reactive = self.base * whole[buses + self.at] @ state
        marginal = 2 * self.cost[:, 0] * self.base * generated[self.at].real + self.cost[:, 1]
        cost = marginal[self.slack] @ slack
        cost[:count] += marginal[~self.slack]
        rows = [cost[None]]
        rows += [s * x for x in (state[buses + self.floating], reactive, slack) for s in (-1, 1)]
        if len(self.rated):
            moved = voltage[:, None] * (
                1j * state[:buses] + state[buses:] / np.abs(voltage)[:, None]
            )
            here, currents = voltage[self._rated_buses], self._rated_admittance @ voltage
            changes = moved[self._rated_buses] * currents.conj()[:, None]
            changes += here[:, None] * (self._rated_admittance @ moved).conj()
            weights = self.base**2 * here.conj() * currents / self._ratings
            rows.append((weights[:, None] * changes).real)
        return np.vstack(rows)

    def optimum(self, parameters: Array) -> Array:
        """Return the set points that PYPOWER's own optimal power flow finds."""
        pypower = require_pypower()
        B, bus, loads = pypower.idx_bus, self.case["bus"].copy(), self.demand(parameters)
        bus[:, B.PD], bus[:, B.QD] = self.base * loads.real, self.base * loads.imag
        quiet = pypower.api.ppoption(VERBOSE=0, OUT_ALL=0)
        result = pypower.api.runopf({**self.case, "bus": bus}, quiet)
        if not result["success"]:
            raise RuntimeError("PYPOWER's runopf found no dispatch for these loads")
        active = result["gen"][~self.slack, pypower.idx_gen.PG]
        return np.clip(np.append(active, result["bus"][self.at, B.VM]), *self.box)

    def input_names(self) -> list[str]:
        return [f"P{k}" for k in 1 + self.at[~self.slack]] + [f"V{k}" for k in 1 + self.at]

    def constraint_names(self) -> list[str]:
        """Voltages in p.u., reactive powers in MVAr, the slack's power in MW, and lines in MVA."""
        groups = ("V", self.floating), ("Q", self.at), ("P", self.at[self.slack])
        names = [
            f"{x}{k + 1} {end}" for x, buses in groups for end in ("min", "max") for k in buses
        ]
        ends = 1 + self.lines[self.rated]
        return names + [f"line {a}-{b}" for a, b in np.vstack([ends, ends[:, ::-1]])]


def _stacked(power: Any) -> Array:
    return np.concatenate([power.real, power.imag])
