"""The shield: project an agent's target, then filter it. NumPy arrays only, no Gymnasium."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array, checked, checked_input, checked_number, copy_floats, full, widths
from ...kernels import certified, paper
from ...kernels import state as st
from ...kernels.certificate import check_again, conclude
from ...kernels.jit import direct
from ...kernels.observation import admit
from ...kernels.qcqp import Program, empty_program
from ...kernels.watchdog import review
from ...pickling import Versioned
from ...problems.bounds import Bounds
from ...problems.local_bounds import regions_around
from ...problems.measurement import Measurement, pack, to_table
from ...problems.problem import Problem, require_feasible
from ...problems.scales import gainable
from ..core.contradictions import Contradiction, Watchdog, describe
from ..interface import Proposal, Setting, require_safe_rounding
from .decision import CertifiedRegion, Decision
from .projection import Projection
from .recovery import recover

METHODS = ("auto", "certified", "paper", "feasible", "filter")
_USES = {"certified": ("progress", "tolerance"), "feasible": ("epsilon", "delta")}
LOST_IN_ROUNDING = 13  # halvings; the paper's decrease is near δ²/100, and δ is then below 1e-4
_admit, _review, _conclude = direct(admit), direct(review), direct(conclude)
_filter_step = direct(paper.filter_step)
_certified_steps = {axes: direct(certified.decide_alone) for axes in (2, 3)}  # by the factors' type


class Shield(Versioned):
    """Turn any target into an input that is feasible and, by most methods, better.

    Args:
        problem: Supplies the box, scales and bounds. The shield never measures it.
        method: One of :data:`METHODS`; ``docs/methods.md`` says what each promises.
        progress: The share of the best certifiable decrease that ``certified`` demands.
        epsilon: For ``feasible``: a constraint this near zero, as a share of its scale, is active.
        delta: For ``feasible``: how far a projected target descends an active constraint.
        tolerance: ``certified`` has converged when it can certify no decrease of this share of
            the objective's scale, or of what the start promises if that is far less.
        strict: Raise ``BoundsError`` when a measurement contradicts the bounds, and do not warn.
        float32: Certify inputs after rounding them to float32, for a plant that takes those.

    Example:
        >>> from scfo_gym import plants
        >>> problem = plants.load("Obstacles")
        >>> u = problem.start
        >>> decision = Shield(problem).step(u, problem.measure(u), target=[0.5, 0.8])
        >>> decision.status, bool(problem.measure(decision.input).constraints.max() < 0)
        ('projected', True)
    """

    may_give_up = False

    def __init__(
        self,
        problem: Problem,
        method: str = "auto",
        progress: float = 0.25,
        *,
        epsilon: Any = 0.02,
        delta: Any = 0.1,
        tolerance: float = 1e-9,
        strict: bool = False,
        float32: bool = False,
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
        if not problem.has_gradients:
            raise ValueError("this problem measures no gradients; use Optimizer, not Shield")
        bounds, m = problem.known_bounds(), problem.n_constraints
        curved = bounds.constraint_curvature is not None
        self.problem = problem
        self.method = resolve_method(method, curved)
        self.watchdog = Watchdog(strict)
        share = gainable(
            problem.space, problem.start, problem.start_table, bounds, problem.scales[0]
        )
        self.known = st.Known(
            np.stack([problem.lower, problem.upper]),
            problem.scales.copy(),
            np.column_stack([bounds.value_error, bounds.gradient_error]),
            1 + m if curved else 1,
            checked_number("progress", progress, 0.0, 1.0),
            checked_number("tolerance", tolerance) * share,
            bool(float32),
        )
        self.state = st.empty_state(1, bounds.lipschitz)
        self._find_regions(problem.start[None])
        self._u, self._table = np.zeros(problem.n_inputs), np.zeros(problem.start_table.shape)
        near, deep = _shares("epsilon", epsilon, m), _shares("delta", delta, m)
        self._rules = None if problem.space.plain else problem.space
        if self.method == "certified":
            self._program = self.workspace()
        elif self.method != "filter":
            if self.method == "paper":
                near = deep = np.ones(1 + m)
            self._projection = Projection(problem.input_scales, near, deep, self._rules)
        self.reset()

    @classmethod
    def serve(cls, setting: Setting) -> Shield | None:
        if not (setting.gradients and isinstance(setting.bounds, Bounds)):
            return None
        method = resolve_method(setting.method, setting.bounds.constraint_curvature is not None)
        options = setting.used(("strict", *_USES.get(method, ())), f"the method {method!r}")
        return cls(setting.problem, method, float32=setting.facts.get("float32", False), **options)

    @property
    def assurance(self) -> str:
        """What the promise rests on: bounds that are ``proved``, ``given`` or ``estimated``."""
        return self.problem.origin

    @property
    def compiled(self) -> bool:
        return self.method == "certified" and self._rules is None

    @property
    def program(self) -> Program:
        """The room in which ``certified`` solves, with the last decision's program in it."""
        return self._program

    @property
    def contradictions(self) -> list[Contradiction]:
        """What the watchdog has found so far."""
        return self.watchdog.contradictions

    def reset(self) -> None:
        """Forget the last measurement, as a new run must. Widened bounds stay."""
        forget(self.state, 0)
        self._stranded: Array | None = None  # the table, while a change has it infeasible

    def step(self, u: Any, measurement: Measurement, target: Any) -> Decision:
        """Return the decision for a ``target``, given the ``measurement`` at the input ``u``."""
        inputs, problem = self.state.inputs[0], self.problem
        aim = inputs[st.TARGET]
        usual = (
            copy_floats(u, self._u) and copy_floats(target, aim) and pack(measurement, self._table)
        )
        if not (usual and _admit(self.known.box, self._u, aim, self._table)):
            self._u[:] = checked_input("u", u, problem.lower, problem.upper)
            aim[:] = checked("target", target, aim.shape).clip(problem.lower, problem.upper)
            self._table[:] = to_table(measurement, len(aim), problem.n_constraints)
        self._review()
        status = self.decide()
        gain, correction = self.state.outcome.item(st.GAIN), self.state.outcome.item(st.CORRECTION)
        return Decision(
            inputs[st.NEXT].copy(), inputs[st.PROJECTION].copy(), gain, status, correction
        )

    def begin(
        self, u: Array, table: Array, conditions: Array | None = None, **details: Any
    ) -> None:
        self.reset()
        self.observe(u, table)

    def change(self, conditions: Array, read_again: Callable[[], Array]) -> None:
        self._start_over(self._u.copy(), read_again())

    def _start_over(self, u: Array, table: Array) -> None:
        """Go on from a measurement of another plant than the last, which may be infeasible."""
        self.reset()
        if (table[1:, 0] <= 0).all():
            self.observe(u, table)
        else:
            self._u[...], self._stranded = u, table.copy()

    def operating(self) -> None:
        """It always improves on the last input."""

    def propose(self, target: Array | None) -> Proposal:
        if self._stranded is not None:
            self._find_regions(self._u[None])
            return recover(self.problem, self._u, self._stranded, self._widened(-1), target)
        state = self.state
        inputs = state.inputs[0]
        inputs[st.TARGET] = self._downhill() if target is None else target
        status = self.decide(target is None)
        u = inputs[st.NEXT].copy()
        if self.known.single and status != "retreat":
            worst = state.table[0, 1:, 0] + self.known.errors[1:, 0]
            require_safe_rounding(u, worst, self.problem.known_bounds().lipschitz)
        gain = state.outcome.item(st.GAIN)
        if target is None:
            return Proposal(u, status, gain, 0.0, state.table[0, 0, 1:] @ (inputs[st.CURRENT] - u))
        return Proposal(u, status, gain, state.outcome.item(st.CORRECTION))

    def lose(self, u: Array) -> None:
        """Do nothing: the last measurement still holds, since the plant is steady."""

    def notes(self, status: str) -> dict[str, Any]:
        return {}

    def _downhill(self) -> Array:
        """Return the target of the paper's methods where no agent gives one: a gradient step."""
        u, width = self.state.inputs[0, st.CURRENT], self.problem.input_scales
        slopes = self.state.table[0, 0, 1:] * width
        return np.clip(u - width * slopes / (np.abs(slopes).max() or 1.0), *self.known.box)

    def observe(self, u: Array, table: Array, **details: Any) -> None:
        """Take in a checked, packed measurement, and run the watchdog."""
        if self._stranded is not None:
            return self._start_over(u, table)
        self._u[...], self._table[...] = u, table
        self._review()

    def _review(self) -> None:
        state, u, table = self.state, self._u, self._table
        if not state.flags.item(st.SHELTERED):
            require_feasible(u, table[1:, 0], self.problem.constraint_names, strictly=False)
        if alarm := _review(self.known, self.regions, state, 0, u, table):
            self.watchdog.report(describe(alarm, state.outcome[0], self.problem.function_names))

    def decide(self, own: bool = False) -> str:
        """Turn the state's target, or the shield's ``own`` best step, into its next input."""
        known, state, rules = self.known, self.state, self._rules
        if self.method == "certified":
            status = self._certified(known._replace(progress=1.0) if own else known)
        else:
            status = self._papers()
        if rules is not None and state.outcome[0, st.GAIN]:
            U = state.inputs[0]
            if not rules.admits(U[st.NEXT], U[st.CURRENT]):
                status = _conclude(known, state, 0, st.HELD, 0.0)
            away = rules.to_unit(U[st.NEXT]) - rules.to_unit(U[st.TARGET])
            state.outcome[0, st.CORRECTION] = np.linalg.norm(away)
        return st.STATUSES[status]

    def _certified(self, known: st.Known) -> int:
        state, program, rules = self.state, self._program, self._rules
        if self.regions.stride and not state.flags[0, st.SETTLED]:
            self._find_regions(state.inputs[:, st.CURRENT])
        if rules is not None:  # the kernel leaves the rows after the functions' as they are
            rows, ends = rules.rows(state.inputs[0, st.CURRENT], widths(*known.box), steps=True)
            first, split = 1 + len(known.scales), program.A.shape[1] > rows.shape[1]
            program.A[first:], program.b[first:] = np.hstack([rows, -rows][: 1 + split]), -ends
        status = _certified_steps[program.newton.ndim](known, self.regions, state, program)
        if rules is not None and state.outcome.item(st.GAIN) and self._onto_rules(st.NEXT):
            region = state.flags[0, st.REGION]
            box, aim = self.regions.boxes[region], state.inputs[0, st.PROJECTION]
            if not ((box[0] <= aim) & (aim <= box[1])).all():
                region = -1  # the whole box's bounds hold there
            return check_again(known, state, self.regions.curvature[region], status)
        return status

    def _papers(self) -> int:
        known, state = self.known, self.state
        if state.flags[0, st.BROKEN]:
            return _conclude(known, state, 0, st.RETREAT, 0.0)
        descend = self.method == "paper"
        if descend and not self._projection.search(known, state):
            return _conclude(known, state, 0, st.CONVERGED, 0.0)
        if self.method == "feasible" and not self._projection.at(known, state, 1.0):
            return _conclude(known, state, 0, st.HELD, 0.0)
        if self.method == "filter":
            state.inputs[0, st.PROJECTION] = state.inputs[0, st.TARGET]
        self._onto_rules(st.PROJECTION)
        status = _filter_step(known, state, self.regions.curvature[-1], descend)
        if descend and status == st.HELD and self._projection.halvings >= LOST_IN_ROUNDING:
            status = _conclude(known, state, 0, st.CONVERGED, 0.0)
        return status

    def _onto_rules(self, row: int) -> bool:
        """If that row of the inputs breaks a rule, make the nearest input the projection."""
        if (rules := self._rules) is None:
            return False
        U = self.state.inputs[0]
        if rules.admits(U[row], U[st.CURRENT]):
            return False
        nearest = rules.nearest(U[row], U[st.CURRENT])
        U[st.PROJECTION] = U[st.CURRENT] if nearest is None else nearest
        return True

    def _find_regions(self, inputs: Array) -> None:
        """Take the local bounds around ``inputs``, in the one layout that direct calls allow."""
        cells, boxes, curvature, stride = regions_around(
            inputs, self.problem.known_bounds(), self.known.box
        )[0]
        boxes, curvature = (np.require(x, float, ["C", "W"]) for x in (boxes, curvature))
        self.regions = st.Regions(
            np.require(cells, np.int64, ["C", "W"]), boxes, curvature, int(stride)
        )

    def _widened(self, region: int) -> Array:
        """Return a region's curvature as full matrices, with what the watchdog has added."""
        unit = np.diag(widths(*self.known.box) ** -2)
        extra = self.state.functions[0, st.EXTRA, :, None, None] * unit
        return full(self.regions.curvature[region]) + extra

    def region(self) -> CertifiedRegion:
        """Return the set from which the last decision was taken, before its input is measured."""
        state, index = self.state, self.state.flags[0, st.REGION]
        level = np.inf if self.method in ("filter", "feasible") else 0.0
        if self.method == "certified":
            level = -self._program.b[1] * self.known.scales[0]
        return CertifiedRegion(
            state.inputs[0, st.CURRENT].copy(),
            state.table[0].copy(),
            self._widened(index),
            None if self.method == "certified" else state.lipschitz[0].copy(),
            self.regions.boxes[index],
            level,
        )

    def workspace(self) -> Program:
        """Return room for the certified method's programs; each thread needs its own."""
        split = bool(self.known.errors[:, 1:].any())
        dense = split or self.regions.curvature.shape[-1] > 1
        size = self.problem.n_inputs * (2 if split else 1)
        problem = self.problem
        rules, _ = problem.space.rows(problem.start, problem.input_scales, steps=True)
        return empty_program(2 + problem.n_constraints + len(rules), size, dense)


def resolve_method(method: str, curved: bool) -> str:
    """Return the method to use, given whether the constraints' curvature is known."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}; got {method!r}")
    if method == "certified" and not curved:
        raise ValueError(
            "method 'certified' needs Bounds(constraint_curvature=...); give it, or use 'paper'"
        )
    return method if method != "auto" else "certified" if curved else "paper"


def forget(state: st.State, plants: Any) -> None:
    """Clear the memory of the last run for some plants of a batch."""
    state.flags[plants] = 0
    state.flags[plants, st.REGION] = -1
    state.outcome[plants] = 0.0


def _shares(name: str, value: Any, m: int) -> Array:
    shares = checked(name, value, (), (m,), signed=False)
    if not shares.all():
        raise ValueError(f"{name} must be positive, got {value!r}")
    return np.append(0.0, np.broadcast_to(shares, m))
