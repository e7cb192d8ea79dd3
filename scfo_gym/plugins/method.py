"""The shield as a method for ``scipy.optimize.minimize``."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

from ..arrays import Array, checked_count, checked_number, to_array
from ..shields.core.history import Experiment
from ..shields.core.suggestion import LITTLE_LEFT, Suggestion
from ..shields.optimizer import NoSafeInput, Optimizer
from .terms import Limit, infinite, of_limits, refuse_options

SETTLED, SPENT, HELD_BACK, UNSAFE, STOPPED = 0, 1, 2, 3, 99  # the last is SciPy's own number
EXPERIMENTS = 20  # by default, for each input and one more
_SUPPLIED = {
    **dict.fromkeys(("lower", "upper"), "give the inputs' limits as bounds="),
    "start": "it is x0",
    "maximize": "minimize the negative",
    "conditions": "minimize cannot read any; use Optimizer",
}


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    maxfev: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    disp: bool = False,
    derivative_bounds: Any = "learn",
    history: Iterable[Experiment] = (),
    **options: Any,
) -> OptimizeResult:
    """Minimise ``fun`` from a feasible ``x0``, and call it only at inputs that pass the check.

    Pass it as ``scipy.optimize.minimize(..., method=minimize)``. An experiment calls ``fun`` and
    then each measured constraint, once. A NaN is a missing reading, and an infinity a failed run.

    Args:
        bounds: Finite limits for every input.
        constraints: A ``LinearConstraint`` is a known rule. The other forms are measured.
        callback: Called after each experiment with the operating point, in either of SciPy's forms.
        maxfev: The most experiments, as is ``maxiter``; by default 20 for each input and 20 more.
        tol: Stop once the most that may be left to gain is below this.
        derivative_bounds: What ``Optimizer`` calls ``bounds``.
        history: The ``result.optimizer.history`` of an earlier call, to go on from it.
        options: Any others of :class:`~scfo_gym.Optimizer`.

    Returns:
        ``x`` is the operating point, and ``fun`` the mean of its readings, or else its estimate.
        ``status`` is 0 if little is left to gain, 1 if the experiments are spent, 2 if something
        else holds it back, 3 if no input is safe, and 99 if the callback stopped it. It also has
        ``assurance``, ``on_trust``, ``gain_left`` and the ``optimizer``.
    """
    for name in ("jac", "hess", "hessp"):
        if options.pop(name, None) is not None:
            raise ValueError(f"this method uses values only; leave out {name}")
    refuse_options(options, _SUPPLIED)
    x0 = np.atleast_1d(to_array("x0", x0))
    budgets = [checked_count("maxfev or maxiter", x) for x in (maxfev, maxiter) if x is not None]
    budget = min(budgets, default=EXPERIMENTS * (1 + len(x0)))
    enough = -np.inf if tol is None else checked_number("tol", tol)
    rules, measured = _sorted(constraints)
    options["linear"] = [*_listed(options.get("linear")), *rules] or None
    options |= {"start": x0, "bounds": derivative_bounds, **_box(bounds, len(x0))}
    campaign = _Campaign(lambda u: fun(u, *args), measured, options, list(history))
    status, message = campaign.run(budget, enough, _called_back(callback))
    result = campaign.result(success=status == SETTLED, status=status, message=message)
    if disp:
        print(f"{message}\nAfter {result.nfev} experiments, the objective is {result.fun:g}.")
    return result


class _Campaign:
    """Runs the experiments. The first shows how many values each constraint has."""

    def __init__(
        self,
        fun: Callable[[Array], Any],
        measured: Sequence[NonlinearConstraint],
        options: dict[str, Any],
        history: Sequence[Experiment],
    ) -> None:
        self._fun, self._measured, self._options = fun, measured, options
        self._history, self._calls = history, 0
        # What is wrong with the options is refused before anything has run.
        self.optimizer = Optimizer(**options)
        if history:
            self._begin(self._limits(self._sizes_of(history)))

    def _sizes_of(self, history: Sequence[Experiment]) -> list[int]:
        """Return how many values each constraint has, without calling one."""
        sizes = [np.broadcast(x.lb, x.ub).size for x in self._measured]
        told, stated = max(len(x.constraints) for x in history), len(self._limits(sizes))
        if len(sizes) == 1 and sizes[0] == 1 and stated and told % stated == 0:
            return [told // stated]
        if told != stated:
            raise ValueError(
                f"history has {told} constraints, and this call states {stated}; give the same "
                "ones, each as a NonlinearConstraint with an lb or a ub for each of its values"
            )
        return sizes

    def _limits(self, sizes: Sequence[int]) -> list[tuple[int, Limit]]:
        """Return each finite end, the lower first, with the place of the value that it limits."""
        ends = [
            pair
            for x, size in zip(self._measured, sizes, strict=True)
            for pair in zip(np.broadcast_to(x.lb, size), np.broadcast_to(x.ub, size), strict=True)
        ]
        return [
            (k, Limit(sign, float(end)))
            for k, pair in enumerate(ends)
            for sign, end in zip((-1.0, 1.0), pair, strict=True)
            if np.isfinite(end)
        ]

    def _begin(self, limits: Sequence[tuple[int, Limit]]) -> None:
        self.optimizer = Optimizer(**of_limits([limit for _, limit in limits], self._options))
        for x in self._history:
            self.optimizer.tell(x.input, x.objective, x.constraints, read_back=x.read_back)

    def _experiment(self, u: Array) -> None:
        self._calls += 1
        objective = np.ravel(np.array(self._fun(u.copy()), object))
        if len(objective) != 1:
            raise ValueError(f"fun must return one number, got {len(objective)}")
        parts = [np.ravel(np.array(x.fun(u.copy()), object)) for x in self._measured]
        values = [*(value for part in parts for value in part), objective[0]]
        if any(map(infinite, values)) or all(map(_missing, values)):
            self.optimizer.tell(u, None, read_back=False)
            return
        limits = self._limits([len(part) for part in parts])
        if all(x.lost for x in self.optimizer.history):
            self._history = self.optimizer.history
            self._begin(limits)
        excesses = [limit.excess(values[k]) for k, limit in limits]
        self.optimizer.tell(u, values[-1], excesses, read_back=False)

    def run(self, budget: int, tol: float, callback: Any) -> tuple[int, str]:
        """Return the status and the message with which it ends."""
        while True:
            try:
                step = self.optimizer.suggest()
            except NoSafeInput as error:
                return UNSAFE, f"{error}."
            if verdict := _verdict(step, tol):
                return verdict
            if self._calls == budget:
                return SPENT, f"All {budget} experiments have run, and more may be left to gain."
            self._experiment(step.input)
            try:
                if callback is not None:
                    callback(self.result())
            except StopIteration:
                return STOPPED, "`callback` raised `StopIteration`."

    def result(self, **ending: Any) -> OptimizeResult:
        optimizer = self.optimizer
        try:
            best = optimizer.best()
        except NoSafeInput:
            best = Suggestion(optimizer.start.copy(), "start", np.zeros(0), 0.0, 0.0, on_trust=True)
        there = [x.objective for x in optimizer.history if (x.input == best.input).all()]
        values = [x for x in there if isinstance(x, float)] or [*best.predicted[:1]] or [np.nan]
        return OptimizeResult(
            x=best.input,
            fun=float(np.mean(values)),
            nfev=self._calls,
            nit=self._calls,
            assurance=optimizer.assurance,
            on_trust=best.on_trust,
            gain_left=best.gain_left,
            optimizer=optimizer,
            **ending,
        )


def _verdict(step: Suggestion, tol: float) -> tuple[int, str] | None:
    """Return why no further experiment is run, if there is a reason."""
    if step.held_back:
        return SETTLED if step.held_back in LITTLE_LEFT else HELD_BACK, step.advice
    if step.status == "converged":
        return SETTLED, "No input nearby is likely to be better."
    if step.gain_left[1] < tol and not step.on_trust and step.status != "retreat":
        return SETTLED, f"Less than tol is likely to be left to gain nearby: {step.gain_left[1]:g}."
    return None


def _missing(value: Any) -> bool:
    return value is None or value != value


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple | np.ndarray) else [given]


def _box(bounds: Any, n: int) -> dict[str, Array]:
    if isinstance(bounds, Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    try:
        pairs = np.broadcast_to(np.array(bounds, float), (n, 2))
    except (TypeError, ValueError):
        pairs = np.array([np.nan])
    if not np.isfinite(pairs).all():
        raise ValueError(
            f"bounds must be a finite (low, high) for each of the {n} inputs, since steps are "
            f"shares of those ranges; bounds on derivatives go in derivative_bounds. Got {bounds!r}"
        )
    return {"lower": pairs[:, 0], "upper": pairs[:, 1]}


def _sorted(constraints: Any) -> tuple[list[LinearConstraint], list[NonlinearConstraint]]:
    """Return the rules that are known, and the constraints that must be measured."""
    given = _listed(constraints)
    rules = [x for x in given if isinstance(x, LinearConstraint)]
    return rules, [_measured(x) for x in given if not isinstance(x, LinearConstraint)]


def _measured(given: Any) -> NonlinearConstraint:
    if isinstance(given, dict) and callable(given.get("fun")):
        fun, args, kind = given["fun"], given.get("args", ()), str(given.get("type")).lower()
        if kind in ("eq", "ineq"):
            given = NonlinearConstraint(lambda u: fun(u, *args), 0, 0 if kind == "eq" else np.inf)
    if not isinstance(given, NonlinearConstraint):
        raise TypeError(
            "a constraint must be a LinearConstraint, a NonlinearConstraint or "
            f"{{'type': 'ineq', 'fun': ...}}; got {given!r}"
        )
    if not np.all(np.less(given.lb, given.ub)):
        raise ValueError(
            "no step can be known to keep a measured equality; give it as a LinearConstraint, give "
            "it a band with lb below ub, or work one input out from the others"
        )
    return given


def _called_back(callback: Callable[..., Any] | None) -> Callable[[OptimizeResult], Any] | None:
    """Return a function of the result so far. SciPy tells the forms apart by their parameters."""
    if callback is None:
        return None
    try:
        parameters = inspect.signature(callback).parameters
    except ValueError:  # a built-in, such as print
        return lambda result: callback(result.x)
    if set(parameters) == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=result)
    needed = [x for x in parameters.values() if x.default is x.empty and x.kind < x.VAR_POSITIONAL]
    if len(needed) == 2:  # as under trust-constr
        return lambda result: callback(result.x, result)
    return lambda result: callback(result.x)
