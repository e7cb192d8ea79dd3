"""Ask and tell: the shield for a plant that returns only values, with bounds or without."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array, widths
from ..problems.bounds import Bounds
from . import saving
from .ask_tell import AskTell
from .functions import MAX_CONSTRAINTS, MAX_INPUTS
from .interface import NoSafeInput, Proposal, Setting, require_safe_rounding
from .suggestion import Suggestion

__all__ = ["MAX_CONSTRAINTS", "MAX_INPUTS", "NoSafeInput", "Optimizer", "Suggestion"]


class Optimizer(AskTell):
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
            It may be wrong; the plant's difference from it is what gets learned.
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

    Example:
        >>> optimizer = Optimizer([0], [3], start=[0.5], bounds="learn")
        >>> for _ in range(15):
        ...     (u,) = optimizer.ask()
        ...     optimizer.tell([u], objective=(u - 3) ** 2, constraints=[u - 2])
        >>> optimizer.operating_point.round(2).tolist(), optimizer.assurance
        ([2.0], 'learned')
    """

    compiled, may_give_up = False, True
    _read: Array | None = None  # in an environment: the conditions, if they change

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the options and all experiments as JSON. A crash leaves the old file whole."""
        if self._events is None:
            raise ValueError(
                "this optimizer was pickled by a release that kept no list of its experiments, "
                "so it can only be pickled again; tell them to a new Optimizer to save them"
            )
        lab, actuator = self._lab, self._lab.room.actuator
        options = {
            **dict(zip(("lower", "upper", "start"), (*lab.space.box, self.start), strict=True)),
            **self._functions.options,
            **lab.space.options(),
            "setting_error": actuator.error,
            "conditions": lab.conditions if lab.conditions.size else None,
            "names": lab.names if self._named else None,
            "progress": self.progress,
            "best_estimate": self.best_estimate,
            "strict": self.watchdog.strict,
            "trust_start": self.trust_start,
            "resolution": actuator.steps,
            "float32": actuator.float32,
        }
        saving.write(path, options, self._events)

    @classmethod
    def load(cls, path: str | os.PathLike[str], **options: Any) -> Optimizer:
        """Return the optimizer that ``save`` wrote, which suggests what the saved one would.

        ``options`` replace the saved ones. A ``model`` is code, so it must be given again.
        """
        options, events = saving.read(path, options)
        try:
            optimizer = cls(**options)
            with optimizer.watchdog.quiet():
                for method, arguments in events:
                    getattr(optimizer, method)(**arguments)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{path} cannot be loaded: {error}") from None
        return optimizer

    # What follows makes it a shield for an environment: see AnyShield.

    @classmethod
    def serve(cls, setting: Setting) -> Optimizer | None:
        problem, bounds = setting.problem, setting.bounds
        learn = isinstance(bounds, str)
        if bounds is None or setting.method not in ("auto", "learned" if learn else "certified"):
            return None
        if setting.conditions is not None and not learn:
            raise ValueError(
                "from values alone, a problem's bounds do not say how far a change of conditions "
                "moves the plant; pass bounds='learn', or change=0"
            )
        return cls(
            problem.lower,
            problem.upper,
            problem.start,
            bounds,
            noise=setting.noise,
            drift=setting.drift,
            scales=None if learn else problem.scales,
            function_names=problem.minimised_names,
            progress=setting.progress,
            strict=setting.strict,
            best_estimate=setting.best_estimate,
            float32=setting.float32,
            conditions=setting.conditions,
            model=setting.model,
            **problem.space.options(),
        )

    def change(self, conditions: Array, read_again: Callable[[], Array]) -> None:
        self._read = conditions

    def operating(self) -> tuple[Array, Array] | None:
        """Return the operating point and its mean readings, minimised; None before any reading."""
        if (centre := self._engine.centre) is None:
            return None
        site = self._engine.record.find(centre)
        values = self._engine.record.means(np.array([site or 0]))[0]
        if site is None or np.isnan(values).any():
            values = np.fmin(
                values if site is not None else np.nan, self._engine.band(centre[None])[0, 0]
            )
        return self.operating_point, values

    def begin(self, u: Array, table: Array, conditions: Array | None = None) -> None:
        self._read = conditions if self._lab.conditions.size else None
        self.reset(u)
        self.observe(u, table)

    def propose(self, target: Array | None) -> Proposal:
        choice, worst = self._choose(target, self._lab.read(self._read))
        u, bounds = choice.input[: len(self.start)].copy(), self._functions.bounds
        single = self._lab.room.actuator.float32
        if isinstance(bounds, Bounds) and single and choice.status != "retreat":
            require_safe_rounding(u, worst[1:], bounds.lipschitz)
        distance = 0.0 if target is None else np.linalg.norm((u - target) / widths(*self.box))
        return Proposal(u, choice.status, choice.gain, float(distance))

    def observe(self, u: Array, table: Array) -> None:
        self.tell(u, table[0, 0], table[1:, 0], conditions=self._read)

    def lose(self, u: Array) -> None:
        self.tell(u, None, conditions=self._read)

    def notes(self, status: str) -> dict[str, Any]:
        return {"probe": status == "probe", "operating_point": self.operating_point}
