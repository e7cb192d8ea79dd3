"""The shield as an Optuna sampler. The study owns the history, so a stored one simply goes on."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..arrays import checked_number
from ..problems.measurement import AtLeast
from ..shields.optimizer import Optimizer, Suggestion
from .follower import Follower, Run, suggest_exactly, warn_of_overdue
from .terms import Axis, refuse_options

PLAN = "scfo_gym:1"  # a trial's system attribute: its checked input. The number is the format
CONSTRAINTS = "constraints"  # where Optuna looks for what constraints_func returned
TRIES = 20  # to plan a trial while no other process plans one
_SUPPLIED = {
    **dict.fromkeys(("lower", "upper", "log"), "suggest_float and suggest_int state it"),
    "names": "they are the keys of start",
    "maximize": "it is the study's direction",
    "conditions": "a study cannot read any before a trial; use Optimizer",
}
_PLANNING = threading.RLock()  # so that a trial knows of those that other threads have planned


class Sampler(BaseSampler):
    """Choose each trial's parameters together, and only such as pass the shield's check.

    Args:
        start: A strictly feasible value for each parameter, by its name. Options that list the
            inputs follow this order.
        constraints_func: From a finished trial to its constraints, which are feasible up to zero.
            Those of ``trial.set_constraint`` count too.
        options: Any of :class:`~scfo_gym.Optimizer`; ``bounds`` is ``"learn"`` by default.
            ``function_names`` gives the order of constraints that were set by name.
    """

    def __init__(
        self,
        start: Mapping[str, float],
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        **options: Any,
    ) -> None:
        refuse_options(options, _SUPPLIED)
        if not isinstance(start, Mapping) or not start:
            raise TypeError(f"start must map each parameter's name to its value, got {start!r}")
        self._start = {x: checked_number(f"start[{x!r}]", start[x], -math.inf) for x in start}
        self._constraints_func, self._options = constraints_func, options
        self._follower = Follower()

    def best(self, study: Study) -> Suggestion:
        """Return where to run the plant now. ``study.best_trial`` may owe its place to noise."""
        with _PLANNING:
            optimizer = self._followed(study, _trials(study), {})
            if optimizer is None:
                raise ValueError("no trial has asked for every parameter of start yet; run one")
            return optimizer.best()

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        if len(study.directions) > 1:
            raise ValueError("the shield improves one objective; make the others constraints")
        return {name: FloatDistribution(x, x) for name, x in self._start.items()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Hand nothing out yet, so that each parameter comes with the limits that it has now."""
        if taken := [name for name in self._start if name not in search_space]:
            raise ValueError(
                f"another sampler sets {taken[0]}, so the input that runs would not be the one "
                "that was checked; leave it out of start, or fix it with study.enqueue_trial"
            )
        return {}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        axis = _axis(param_name, param_distribution)
        if param_name not in self._start:
            raise ValueError(f"start lacks {param_name}; give it a value that is known to be safe")
        given = {**trial.system_attrs.get("fixed_params", {}), **trial.params}
        hold = {name: given[name] for name in self._start if name in given}
        with _PLANNING:
            plan = trial.system_attrs.get(PLAN)
            if plan is None or not _fits(plan[param_name], axis) or not _agree(plan, hold):
                stated = {**trial.distributions, param_name: param_distribution}
                plan = self._publish(study, trial, stated, hold)
        if not _fits(value := plan[param_name], axis):
            raise ValueError(
                f"{param_name} would be {value:g}, which {param_distribution} does not allow; "
                "give a start that it does"
            )
        return round(value) if isinstance(param_distribution, IntDistribution) else value

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func is not None and state == TrialState.COMPLETE:
            found = None
            try:
                found = self._constraints_of(trial)
            finally:
                study._storage.set_trial_system_attr(trial._trial_id, CONSTRAINTS, found)
        plan = trial.system_attrs.get(PLAN)
        if plan is not None and state == TrialState.COMPLETE and not _agree(plan, trial.params):
            raise ValueError(
                f"trial {trial.number} ran at {trial.params}, but {plan} was checked. A parameter "
                "with a single value never reaches a sampler; ask for it first, or leave it out of "
                "start"
            )

    def _constraints_of(self, trial: FrozenTrial) -> list[float]:
        assert self._constraints_func is not None
        found = [math.nan if x is None else float(x) for x in self._constraints_func(trial)]
        if any(map(math.isnan, found)):
            raise ValueError(
                f"constraints_func gave {found}, and Optuna allows no NaN; let the trial fail, or "
                "use trial.set_constraint for those that were measured"
            )
        return found

    def _publish(
        self, study: Study, trial: FrozenTrial, stated: Mapping[str, Any], hold: dict[str, float]
    ) -> dict[str, float]:
        """Plan a trial and store the plan. Of two processes that plan at once, one plans again."""
        for _ in range(TRIES):
            others = [x for x in _trials(study) if x.number != trial.number]
            plan = self._plan(study, others, stated, hold)
            study._storage.set_trial_system_attr(trial._trial_id, PLAN, plan)
            if all(self._options.get(name) is None for name in ("max_step", "drift")):
                return plan  # the order of runs does not matter
            now = [x for x in _trials(study) if x.number != trial.number]
            if _plans(now) == _plans(others):
                return plan
        raise ValueError("other processes keep planning trials at the same time; run fewer")

    def _plan(
        self,
        study: Study,
        trials: Sequence[FrozenTrial],
        stated: Mapping[str, Any],
        hold: dict[str, float],
    ) -> dict[str, float]:
        optimizer = self._followed(study, trials, stated)
        if optimizer is None:  # the limits show themselves as the first trial asks for them
            if not _agree(self._start, hold):
                raise ValueError(f"no input with {hold} is known to be safe; run the start first")
            if self._options.get("drift") is not None and any(map(self._under_way, trials)):
                raise ValueError("under drift the start is safe only at first; measure it alone")
            return self._start
        waiting = [x for x in trials if self._under_way(x)]
        overtaken = [(f"Trial {x.number}", _ended_since(x, trials)) for x in waiting]
        warn_of_overdue(optimizer, overtaken, "study.tell(its number, state=TrialState.FAIL)")
        pending = [self._under_way(x) for x in waiting]
        (found,) = suggest_exactly(optimizer, 1, pending, hold=hold or None)
        return dict(zip(self._start, found.input.tolist(), strict=True))

    def _under_way(self, trial: FrozenTrial) -> dict[str, float] | None:
        """Return the input of a running trial, if that is settled."""
        if trial.state != TrialState.RUNNING:
            return None
        attributes = trial.system_attrs
        known = {**attributes.get(PLAN, {}), **attributes.get("fixed_params", {}), **trial.params}
        return {x: known[x] for x in self._start} if known.keys() >= self._start.keys() else None

    def _followed(
        self, study: Study, trials: Sequence[FrozenTrial], stated: Mapping[str, Any]
    ) -> Optimizer | None:
        """Return the optimizer that knows these trials, or None until all limits are known."""
        widest: dict[str, Axis] = {}
        present: dict[str, Axis] = {}
        for distributions in (*(x.distributions for x in trials), stated):
            for name in distributions.keys() & self._start.keys():
                present[name] = axis = _axis(name, distributions[name])
                widest[name] = widest.get(name, axis).joined(axis)
        self._require_one_plant(trials)
        if len(widest) < len(self._start):
            return None
        ended = sorted((x for x in trials if x.state.is_finished()), key=_end)
        readings = [self._constraints(x) for x in ended]
        keys, maximize = self._keys(readings), study.direction == StudyDirection.MAXIMIZE
        runs = [
            self._run(x, found, keys, _ended_since(x, ended[:k]))
            for k, (x, found) in enumerate(zip(ended, readings, strict=True))
        ]
        options = {"start": self._start, "maximize": maximize, **self._options}
        if keys and not keys[0].isdigit():
            options.setdefault("function_names", ["objective", *keys])
        widest = {name: widest[name] for name in self._start}
        return self._follower.follow((keys, maximize), options, widest, present, runs)

    def _require_one_plant(self, trials: Sequence[FrozenTrial]) -> None:
        """Refuse trials that differ in something which the shield is not told."""
        seen: dict[str, Any] = {}
        for trial in trials:
            for name in trial.params.keys() - self._start.keys():
                if seen.setdefault(name, trial.params[name]) != trial.params[name]:
                    raise ValueError(
                        f"the study's trials differ in {name}, which start lacks; add it to start, "
                        "or keep a study for each of its values"
                    )
            unasked = [name for name in self._start if name not in trial.params]
            if unasked and trial.state == TrialState.COMPLETE:
                raise ValueError(
                    f"trial {trial.number} did not ask for {unasked[0]}, but every trial must ask "
                    "for every parameter of start; leave it out there, or begin another study"
                )

    def _constraints(self, trial: FrozenTrial) -> dict[str, float]:
        found = trial.constraints
        unread = trial.state == TrialState.COMPLETE and CONSTRAINTS not in trial.system_attrs
        if self._constraints_func is not None and unread:  # it was added, or had another sampler
            found = {**{str(j): x for j, x in enumerate(self._constraints_of(trial))}, **found}
        return found

    def _keys(self, readings: Sequence[Mapping[str, float]]) -> list[str]:
        """Return the constraints' keys in the order of the options. A storage keeps no order."""
        keys = {key for found in readings for key in found}
        numbered = sorted(filter(str.isdigit, keys), key=int)
        named, order = sorted(keys.difference(numbered)), self._options.get("function_names")
        if order is not None and (named or not numbered):
            order = list(order)[1 + len(numbered) :]
            if strangers := [key for key in named if key not in order]:
                raise ValueError(f"function_names lacks the constraint {strangers[0]!r}")
            return numbered + order
        if len(named) > 1 and _lists_functions(self._options):
            raise ValueError(
                f"an option lists the functions, but {named} have no order; give "
                "function_names=['objective', ...] with those names"
            )
        return numbered + named

    def _run(
        self, trial: FrozenTrial, found: Mapping[str, float], keys: Sequence[str], late: int
    ) -> Run:
        label = f"trial {trial.number}"
        if not trial.params.keys() >= self._start.keys():
            return Run(label, None)
        u = tuple(float(trial.params[name]) for name in self._start)
        whole = trial.state == TrialState.COMPLETE and (bool(keys) or not self._constraints_func)
        if whole and all(map(math.isfinite, [*trial.values, *found.values()])):
            return Run(label, u, trial.value, tuple(map(found.get, keys)), late=late)
        # A run that was cut short shows that a limit broke, but never that it held.
        broken = {key: AtLeast(x) for key, x in found.items() if 0 < x < math.inf}
        return Run(label, u, None, tuple(map(broken.get, keys)), late=late)


def _trials(study: Study) -> list[FrozenTrial]:
    """Return them all. Under Hyperband, ``study.get_trials`` shows a sampler only one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def _axis(name: str, distribution: BaseDistribution) -> Axis:
    if not isinstance(distribution, FloatDistribution | IntDistribution):
        raise ValueError(
            f"{name} is categorical, and one choice says nothing of another's safety; give it one "
            "choice in each study, or use suggest_int if the choices lie on a scale"
        )
    step = distribution.step or 0.0
    return Axis(distribution.low, distribution.high, step, distribution.log).checked(name)


def _fits(value: float, axis: Axis) -> bool:
    count = (value - axis.low) / axis.step if axis.step else 0.0
    return axis.low <= value <= axis.high and abs(count - round(count)) < 1e-8  # as Optuna has it


def _agree(plan: Mapping[str, float], values: Mapping[str, Any]) -> bool:
    return all(plan[name] == values[name] for name in plan.keys() & values.keys())


def _plans(trials: Sequence[FrozenTrial]) -> dict[int, Any]:
    return {x.number: x.system_attrs[PLAN] for x in trials if PLAN in x.system_attrs}


def _end(trial: FrozenTrial) -> Any:
    return trial.datetime_complete, trial.number


def _ended_since(trial: FrozenTrial, others: Sequence[FrozenTrial]) -> int:
    """Return how many of the others ended after this trial began."""
    began = trial.datetime_start
    return sum(bool(began and x.datetime_complete and x.datetime_complete > began) for x in others)


def _lists_functions(options: Mapping[str, Any]) -> bool:
    """Return whether an option says something of each function by its place."""
    noise = options.get("noise")
    sizes = [*getattr(noise, "__dict__", {"": noise}).values()]
    sizes += [options.get(name) for name in ("drift", "scales", "risk", "leeway")]
    stated = not isinstance(options.get("bounds", "learn"), str) or "model" in options
    return stated or any(hasattr(x, "__len__") and not isinstance(x, str) for x in sizes)
