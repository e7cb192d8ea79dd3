"""What an optimizer is told of the plant's functions, and the engine that this calls for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..arrays import Array, checked, checked_names, refuse
from ..problems.bounds import Bounds
from ..problems.family import Model, require_model
from ..problems.noise import Noise, as_noise, per_function
from ..problems.problem import Negated, function_names, require_bounds
from ..problems.results import numbers, unpacked
from .contradictions import Contradiction, Surprise
from .engines import Certified, Learned
from .known import Known, checked_known
from .learned.model import Facts
from .learned.search import LearnedSearch
from .room import Room
from .values.knowledge import Knowledge
from .values.search import CertifiedSearch

MAX_INPUTS = 30
MAX_CONSTRAINTS = 50
MAX_LEARNED_CONSTRAINTS = 250  # learned functions share most of their work
CAUTION = 0.25  # deviations added to the confidence's, since steps seek a band's weak spots


class Functions:
    """The objective and the constraints: their bounds or model, their noise and their names.

    Attributes:
        count: Of the constraints. Under ``"learn"`` it is None until an option or a reading says.
        options: What builds it again.
    """

    def __init__(
        self,
        room: Room,
        bounds: Bounds | str,
        model: Any,
        known: Any,
        noise: Any,
        drift: Any,
        scales: Any,
        names: Sequence[str] | None,
        maximize: bool,
    ) -> None:
        self.bounds, self._size = bounds, room.limits.shape[1]
        sizes = noise.__dict__.values() if isinstance(noise, Noise) else [noise]
        stated: list[Any] = [names, scales, drift, *sizes]
        listed = [x for x in stated if np.ndim(x) == 1]
        count = len(listed[0]) - 1 if listed and len(listed[0]) else None
        if isinstance(bounds, str):
            if bounds != "learn":
                raise ValueError(f"bounds must be a Bounds or 'learn', got {bounds!r}")
            require_model(model)
            known = None if known is None else checked_known(known, self._size)
        else:
            count = self._check_bounds(room).n_constraints
            if model is not None or known is not None or _to_estimate(noise):
                raise ValueError("model, known and noise='estimate' are for bounds='learn' only")
        given = {"known": known, "noise": noise, "drift": drift, "scales": scales}
        self.options: dict[str, Any] = {"bounds": bounds, "model": model, **deepcopy(given)}
        self.options |= {"function_names": deepcopy(names), "maximize": maximize}
        self.resolve(count)
        if isinstance(bounds, Bounds):
            self._knowledge = Knowledge(room.space.box, bounds, self._scales)

    def _check_bounds(self, room: Room) -> Bounds:
        bounds, conditions = self.bounds, self._size - room.chosen
        if not isinstance(bounds, Bounds):
            raise TypeError(
                f"bounds must be a Bounds, got {type(bounds).__name__}; Problem.from_function "
                "derives them from a simulator, and bounds='learn' needs none"
            )
        if conditions and bounds.n_inputs != self._size:
            raise ValueError(
                f"bounds have {bounds.n_inputs} columns, but need one for each of the "
                f"{room.chosen} inputs and then each of the {conditions} conditions"
            )
        return require_bounds(bounds, self._size)

    def resolve(self, count: int | None) -> None:
        """Give each option a size for each function, now that there are ``count`` constraints."""
        options, m = self.options, count or 0
        most = MAX_LEARNED_CONSTRAINTS if isinstance(self.bounds, str) else MAX_CONSTRAINTS
        if self._size > MAX_INPUTS or m > most:
            raise ValueError(
                f"{self._size} inputs and {m} constraints are past the limit without gradients, "
                f"which is {MAX_INPUTS} inputs and {most} constraints"
            )
        scales, noise = options["scales"], options["noise"]
        if scales is not None:
            scales = checked("scales", scales, (1 + m,))
            refuse("scales", scales, scales <= 0, "must be positive")
        estimate = _to_estimate(noise)
        self._noise_is = "estimated" if estimate else "doubted" if noise is None else "given"
        self.noise = as_noise(None if estimate else noise, 1 + m, scales)
        self.drift = per_function("drift", options["drift"], 1 + m, scales)
        default = [*function_names(None, None, m, options["maximize"])]
        self.names = checked_names("function_names", options["function_names"], default)
        self.signs = np.append(-1.0 if options["maximize"] else 1.0, np.ones(m))
        self.count, self._scales = count, scales

    def engine(
        self, room: Room, start: Array, progress: float, best_estimate: bool
    ) -> Certified | Learned:
        """Return an engine that has been told nothing."""
        noise = replace(self.noise, zero=self.noise.zero * self.signs)
        told = room, start, self.names, noise, self.drift
        known, model, certain = None, self.options["model"], isinstance(self.bounds, Bounds)
        if certain:
            plans = room.chosen == self._size  # no site stays the operating point under conditions
            search = CertifiedSearch(self._knowledge, *told, progress, best_estimate, plans)
            if plans:
                return Certified(search)
            known = Known.of_all(search)
        elif self.options["known"] and self.count is not None:
            known = Known.of_some(self.options["known"], *told)
        prior = None if model is None else Prior(model, room.chosen, self.signs)
        deviations = float(ndtri(0.5 + 0.5 * noise.confidence)) + CAUTION
        facts = Facts(room.space, room.chosen, noise, self.drift, deviations, prior)
        noise_is = "given" if certain else self._noise_is
        learned = LearnedSearch(facts, room, start, self.names, noise_is, known, not certain)
        return Learned(learned, known, certain)

    def signed(self, band: Array) -> Array:
        """Turn a mean, a lower and an upper end between the user's sign and the minimised one."""
        if self.signs[0] > 0:
            return band
        band = band.copy()
        band[..., 0] = -band[[0, 2, 1], ..., 0]
        return band

    def worded(self, finding: Contradiction) -> Contradiction:
        """Return a surprise with a profit shown as a profit."""
        given = self.options["function_names"]
        profit = self.signs[0] < 0 or (given is not None and isinstance(given[0], Negated))
        if not (profit and isinstance(finding, Surprise) and finding.function == self.names[0]):
            return finding
        bound = "lower bound" if finding.bound == "upper bound" else "upper bound"
        return replace(finding, bound=bound, found=-finding.found, allowed=-finding.allowed)


@dataclass(frozen=True)
class Prior:
    """The user's model, for rows of inputs and conditions. What is not finite becomes NaN."""

    model: Callable[..., Any] | Model
    chosen: int
    signs: Array  # −1 for an objective that is maximised

    def __call__(self, inputs: Array) -> Array:
        values = np.array([self._at(u) for u in inputs]).reshape(len(inputs), len(self.signs))
        return np.where(np.isfinite(values), values * self.signs, np.nan)

    def _at(self, u: Array) -> Array:
        chosen, conditions = u[: self.chosen].copy(), u[self.chosen :].copy()
        if isinstance(self.model, Model):
            result = self.model.function(chosen, np.array(self.model.parameters, float))
        else:
            result = self.model(chosen, conditions) if len(conditions) else self.model(chosen)
        parts = [part for part in unpacked(result) if part is not None]
        values = numbers(parts, "model").ravel()
        if len(values) != len(self.signs):
            raise ValueError(
                f"model must return (objective, constraints) with {len(self.signs) - 1} "
                f"constraints, as the plant does; it returned {len(values) - 1}"
            )
        return values


def _to_estimate(noise: Any) -> bool:
    return isinstance(noise, str) and noise == "estimate"
