"""Ask and tell: the shield for a plant that returns only values, with bounds or without."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ..arrays import Array, checked, checked_box, checked_count, checked_input
from ..problems.measurement import to_readings, to_sigma
from ..problems.noise import Noise
from . import saving
from .checks.ranges.check import RangesCheck
from .core.contradictions import NoSafeInput
from .core.history import Experiment, Narrowing, Wait
from .core.spec import OPTIONS, Spec
from .core.suggestion import Suggestion, Suspect
from .driver import Answer, Asking, Driver
from .interface import Setting
from .methods import MAX_CONSTRAINTS, MAX_INPUTS, refuse_unused
from .stepping import Stepwise

__all__ = ["MAX_CONSTRAINTS", "MAX_INPUTS", "NoSafeInput", "Optimizer", "Suggestion"]


def _option(name: str) -> Any:
    """Return an attribute for an option. Setting it goes through the experiments again."""

    def change(self: Optimizer, value: Any) -> None:
        self._driver.rewrite(replace(self.spec, **{name: value}), self._driver.history)

    return property(lambda self: getattr(self.spec, name), change)


class Optimizer(Stepwise):
    """Improve a plant one experiment at a time, from its values alone.

    ``ask`` and ``suggest`` change nothing, and depend only on what was told, in order. So telling
    a new optimizer the same experiments gives the same suggestion. All is in plant units.

    Args:
        lower: The inputs' lower limits.
        upper: Their upper limits.
        start: An input known to be strictly feasible. It may lie on a rule of ``linear``.
        bounds: What is known of the derivatives, or ``"learn"``. A learned bound is a statistical
            estimate, and never a certificate. A reading that it did not foresee is listed in
            ``contradictions``, and warned of as a ``SurpriseWarning``.
        noise: Hard bounds on the measurements' errors, objective first, or a ``Noise``. Under
            ``"learn"``, ``"estimate"`` repeats the start to estimate it, and None takes the
            readings as exact until they look noisy, and then repeats one to see.
        drift: The most that each function changes from one experiment to the next.
        model: Under ``"learn"``: ``u -> (objective, constraints)``, or ``(u, conditions) -> ...``.
            It may be wrong; the plant's difference from it is what gets learned. A ``Problem``
            with a ``parameter_range`` makes its whole family the prior.
        known: Under ``"learn"``: bounds on some functions, by their names, such as
            ``{"g1": {"slope": [...], "curvature": [...]}}``. A constraint needs ``slope``, and is
            then kept for certain. The objective needs ``curvature``, which narrows its band.
        max_step: The most that each input may move between experiments; see
            :class:`~scfo_gym.InputSpace`, as for the known rules ``linear``, and for ``log``.
        setting_error: The most that each input lands from its setting. Tell where it landed.
        conditions: ``(low, high)``, the limits of what is measured but not chosen. Bounds then
            have a column for each condition, after those of the inputs.
        names: Of the inputs. An input may then be given as a dictionary.
        function_names: For messages, objective first.
        maximize: The objective is told as a profit. Bounds are those of its negative.
        scales: The functions' typical sizes; by default they come from the bounds.
        progress: The share of the best decrease that a step towards a target must earn.
        best_estimate: Where no decrease can be certified, move on a best estimate of one. The
            step is still certified feasible, and has the status ``"estimate"``.
        strict: Raise ``BoundsError`` when a measurement contradicts the bounds, and do not warn.
        resolution: The actuators' steps. New inputs are multiples of them, checked as such.
        float32: Check inputs after rounding them to float32.
        trust_start: If false, the start's readings count like any others, and nothing rests on
            its being feasible. That is for a log whose limits have changed since it began.
        risk: Under ``"learn"``: the share of experiments that may break a limit, or one for each
            constraint. It is 0.01 by default, and a higher one buys speed.
        leeway: How far past each limit an experiment may go. The operating point never does.
        nonlinear: Rules known by arithmetic, as SciPy's ``NonlinearConstraint`` or a list of them.
        match: Bring the objective to this value, in place of lowering it.

    Example:
        >>> optimizer = Optimizer([0], [3], start=[0.5], bounds="learn")
        >>> for _ in range(15):
        ...     (u,) = optimizer.ask()
        ...     optimizer.tell([u], objective=(u - 3) ** 2, constraints=[u - 2])
        >>> optimizer.operating_point.round(2).tolist(), optimizer.assurance
        ([2.0], 'learned')
    """

    __signature__ = inspect.signature(Spec).replace(return_annotation=inspect.Signature.empty)
    start, progress = _option("start"), _option("progress")
    best_estimate, trust_start = _option("best_estimate"), _option("trust_start")

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._driver = Driver(spec := Spec(*arguments, **options))
        if spec.best_estimate and (spec.learns or spec.condition_limits.size):
            refuse_unused(["best_estimate"], "a shield that plans on estimates anyway")

    @property
    def spec(self) -> Spec:
        """All its options, as checked."""
        return self._driver.spec

    @property
    def box(self) -> Array:
        """The lower and the upper limits, as narrowed."""
        return self._driver.domain.limits[:, : len(self.start)]

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.spec.inputs

    @property
    def function_names(self) -> tuple[str, ...]:
        return self.spec.functions

    @property
    def names(self) -> tuple[str, ...]:
        """The inputs' names if they were given, and else the functions'."""
        return self.function_names if self.spec.names is None else self.input_names

    @property
    def noise(self) -> Noise:
        """The noise that was given, with a size for each function."""
        return replace(self.spec.errors, zero=self.spec.errors.zero * self.spec.signs)

    @property
    def drift(self) -> Array:
        return self.spec.drifts

    @property
    def operating_point(self) -> Array:
        """The input to run the plant at: that of ``best``, under the last conditions."""
        centre = self._driver.operating_point
        return (self.start if centre is None else centre[: len(self.start)]).copy()

    @property
    def history(self) -> list[Experiment]:
        """The experiments, oldest first, as they were told."""
        return self._driver.history.experiments

    @property
    def suspects(self) -> list[Suspect]:
        """The readings that the learned shield doubts or has left out, and why."""
        return self._driver.check.suspects

    @property
    def experiments(self) -> int:
        return len(self.history)

    def reset(self, start: Any) -> None:
        """Forget all experiments and begin at ``start``. Widened bounds and new limits stay."""
        spec = self.spec.starting(start)
        checked_input("start", spec.start, *self.box)
        self._driver.restart(spec)

    def ask(self, target: Any = None, *, conditions: Any = None, hold: Any = None) -> Array:
        """Return the next input to measure: towards ``target``, or else the best there is.

        ``hold`` maps the names of some inputs to values that they must have in this experiment.
        """
        return self.ask_many(1, target, conditions=conditions, hold=hold)[0]

    def ask_many(
        self,
        count: int,
        target: Any = None,
        *,
        conditions: Any = None,
        hold: Any = None,
        shared: Any = (),
    ) -> Array:
        """Return ``count`` distinct inputs in rows, each safe in whichever order they are run.

        There are fewer where fewer are safe: only the start, until it has been measured. The inputs
        that ``shared`` names have one value throughout, as an oven's temperature has.
        """
        found = self._answers(count, target, conditions, (), hold, shared)
        return np.array([answer.choice.input[: len(self.start)] for answer in found])

    def suggest(
        self, target: Any = None, *, conditions: Any = None, pending: Any = (), hold: Any = None
    ) -> Suggestion:
        """Return what ``ask`` does, with all that is known of it.

        ``pending`` lists inputs that wait for their results, with None for a run at an unknown
        one. It then chooses another if it can, and allows for their drift.
        """
        return self.suggest_many(1, target, conditions=conditions, pending=pending, hold=hold)[0]

    def suggest_many(
        self,
        count: int,
        target: Any = None,
        *,
        conditions: Any = None,
        pending: Any = (),
        hold: Any = None,
        shared: Any = (),
    ) -> list[Suggestion]:
        """Return what ``ask_many`` does, as suggestions."""
        found = self._answers(count, target, conditions, pending, hold, shared)
        return [self._driver.explained(x._replace(planner=found[0].planner)) for x in found]

    def _answers(
        self, count: int, target: Any, conditions: Any, pending: Any, hold: Any, shared: Any
    ) -> list[Answer]:
        spec, count = self.spec, checked_count("count", count)
        if target is not None:
            here = self.operating_point if isinstance(target, Mapping) else None
            target = checked("target", spec.listed("target", target, here), self.start.shape)
            target = target.clip(*self.box)
        waiting = [None if u is None else spec.applied(u) for u in pending]
        asking = Asking(spec.read(conditions), waiting, hold=spec.held(hold, self.box))
        return self._driver.batch(count, target, asking, spec.places("shared", shared))

    def best(self, *, conditions: Any = None) -> Suggestion:
        """Return where to run the plant now, which is never a probe.

        It has ``on_trust`` set if no bound covers it. It may be further than ``max_step`` from the
        last experiment. Under ``"learn"`` its bound is stricter than an experiment's.
        """
        return self._driver.explained(self._driver.best(self.spec.read(conditions)))

    def retract(self, index: int) -> Experiment:
        """Take back ``history[index]``, and return it. All else is as if it had not been told."""
        count = self.experiments
        if (
            isinstance(index, bool)
            or not isinstance(index, Integral)
            or not -count <= int(index) < count
        ):
            raise ValueError(f"index must name one of the {count} experiments, got {index!r}")
        self._driver.retract(experiment := self.history[index])
        return experiment

    def tell(
        self,
        u: Any,
        objective: Any,
        constraints: Any = (),
        *,
        conditions: Any = None,
        late: int = 0,
        read_back: bool | None = None,
        sigma: Any = None,
    ) -> None:
        """Record an experiment at any input within the first limits, asked for or not.

        A reading is a number, ``AtMost(x)``, ``AtLeast(x)``, or None or NaN if it is missing. What
        was measured is used. A run with no reading at all is lost, and the next stays within half
        its distance of the operating point. A call that is refused changes nothing; only the
        ``BoundsError`` of ``strict`` comes after the experiment has been recorded.

        Args:
            late: The experiments told since this one ran. It matters only under drift.
            read_back: Under ``setting_error``: whether ``u`` is where the valves landed, and not
                their setting. By default it is, unless it equals an input that was asked for.
            sigma: These readings' own standard deviations, objective first; None for the usual.
        """
        spec = self.spec
        u, read = spec.applied(u), spec.read(conditions)
        ends = to_readings(objective, constraints, spec.count)
        if spec.count is None and np.ndim(constraints) == 0 and np.isfinite(ends).any():
            raise ValueError(
                "the first readings show how many constraints there are, so list them, with None "
                "for each that is missing"
            )
        if read_back is None:
            read_back = tuple(u.tolist()) not in self._driver.history.asked
        late = checked_count("late", late, least=0)
        self._driver.tell(Experiment(u, read, ends, late, bool(read_back), to_sigma(sigma, ends)))

    def wait(self, steps: int = 1) -> None:
        """Count so many runs that teach nothing, or as long a pause. It matters under drift."""
        self._driver.tell(Wait(checked_count("steps", steps)))

    def narrow(self, lower: Any = None, upper: Any = None) -> None:
        """Set new limits, within the first ones. All experiments are kept, those outside too."""
        ends = [
            now if given is None else self.spec.listed(name, given, now)
            for name, given, now in zip(("lower", "upper"), (lower, upper), self.box, strict=True)
        ]
        box = np.stack(checked_box(*ends))
        for name, end in zip(("lower", "upper"), box, strict=True):
            checked_input(name, end, *self.spec.space.box)
        self._driver.tell(Narrowing(box))

    def predict(self, inputs: Any, *, conditions: Any = None) -> Array:
        """Return ``mean, lower, upper`` at rows of inputs, each as ``(rows, functions)``.

        They are of the true values, objective first. Under ``"learn"`` the bounds are estimates,
        and mean little far from the experiments. What is not known is NaN, or infinite.
        """
        rows, box = np.atleast_2d(checked("inputs", inputs)), self.spec.space.box
        rows = checked("inputs", rows, (len(rows), len(self.start)))
        for u in rows[((rows < box[0]) | (rows > box[1])).any(axis=1)]:
            checked_input("an input", u, *box)
        rows = np.hstack([rows, np.tile(self.spec.read(conditions), (len(rows), 1))])
        parts = np.array_split(rows, 1 + len(rows) // 1000)
        return np.hstack([self._driver.band(part) for part in parts])

    def intervals(self) -> Array:
        """Return what is proved at the operating point, as ``[end, function, value or slope]``."""
        if not isinstance(check := self._driver.check, RangesCheck):
            raise ValueError("intervals() needs bounds, and no conditions; predict() gives bands")
        ends = check.belief.box() * check.knowledge.scales[:, None]
        ends[:, :, 0] += check.belief.origin
        ends[:, 0] = np.sort(ends[:, 0] * self.spec.signs[0], axis=0)
        return ends / np.append(1.0, check.knowledge.width)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the options and all experiments as JSON. A crash leaves the old file whole."""
        saving.write(path, self.spec, self._driver.history)

    @classmethod
    def load(cls, path: str | os.PathLike[str], **options: Any) -> Optimizer:
        """Return the optimizer that ``save`` wrote, which suggests what the saved one would.

        ``options`` replace the saved ones. A ``model`` is code, so it must be given again.
        """
        options, history, calls = saving.read(path, options)
        try:
            optimizer = cls(**options)
            optimizer._driver.rewrite(optimizer.spec, history)
            with optimizer.watchdog.quiet():
                for method, arguments in calls:
                    getattr(optimizer, method)(**arguments)
        except (TypeError, ValueError, IndexError) as error:
            raise ValueError(f"{path} cannot be loaded: {error}") from None
        return optimizer

    @classmethod
    def serve(cls, setting: Setting) -> Optimizer | None:
        """Return the shield of an environment without gradients, if it is one."""
        problem, bounds = setting.problem, setting.bounds
        learn = isinstance(bounds, str)
        if bounds is None or setting.method not in ("auto", "learned" if learn else "certified"):
            return None
        options = {
            "function_names": problem.minimised_names,
            **problem.space.options(),
            **setting.facts,
            **setting.used((*OPTIONS, "remember"), "a shield without gradients"),
        }
        remember = bool(options.pop("remember", False))
        shield = cls(problem.lower, problem.upper, problem.start, bounds, **options)
        shield.remember = remember
        return shield

    def notes(self, status: str) -> dict[str, Any]:
        return {"probe": status == "probe", "operating_point": self.operating_point}
