"""The inputs that the next experiment may be set to, whatever the plant's constraints are.

A condition is an input whose limits close on the value that was read, so here and in the checks
an "input" lists the chosen inputs and then the conditions.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from ...arrays import Array, refuse
from ...problems.actuator import Actuator
from ...problems.space import ROUNDING, TYPED, InputSpace
from .rules import NonlinearRules

SWEEPS = 8  # over the rules; a mixture of n parts needs one for each part that runs out
SINGLE = 2.4e-7  # twice the rounding of a float32, as a share of its size


@dataclass(frozen=True, eq=False)
class Domain:
    """Where an experiment may go.

    Attributes:
        space: Of the inputs and conditions, as it was at first. It fixes the unit box. Its rules
            are tighter than the user's by what the setting error can add to their sums.
        actuator: Of the chosen inputs.
        limits: ``(2, n)``, for this experiment: as narrowed, and closed on the conditions.
        curved: The rules that are not linear.
        held: The inputs that the user holds for this experiment; their limits are closed too.
    """

    space: InputSpace
    actuator: Actuator
    limits: Array
    curved: NonlinearRules | None = None
    held: tuple[int, ...] = ()

    @classmethod
    def of(cls, space: InputSpace, actuator: Actuator, conditions: Array, nonlinear: Any) -> Domain:
        """Return the domain of the inputs in ``space``, and of conditions with these limits."""
        stuck, k = actuator.steps > space.max_step, conditions.shape[1]
        refuse("max_step", space.max_step, stuck, "must be at least that input's resolution")
        slip = np.abs(space.rules) @ actuator.error
        wide = space.ends[1] - space.ends[0] > 2 * slip
        ends = space.ends + np.outer([1, -1], slip * wide)
        both = InputSpace(
            *np.hstack([space.box, conditions]),
            log=np.append(space.log, np.zeros(k, bool)),
            max_step=np.append(space.max_step, np.full(k, np.inf)),
            linear={"A": np.pad(space.rules, [(0, 0), (0, k)]), "lb": ends[0], "ub": ends[1]},
        )
        curved = NonlinearRules(nonlinear, space.box, actuator.error) if nonlinear else None
        domain = cls(both, actuator, both.box.copy(), curved)
        narrow = [f"rule {j} of linear" for j in np.flatnonzero(~wide & (slip > 0))]
        narrow += [f"max_step[{i}]" for i in np.flatnonzero(domain._slip < domain.error)]
        if narrow:
            warnings.warn(
                f"setting_error is too large for {' and '.join(narrow)} to hold wherever the "
                "valves land, so that is kept for the settings alone",
                UserWarning,
                stacklevel=2,
            )
        return domain

    def narrowed(self, box: Array) -> Domain:
        """Return the domain within new limits of the chosen inputs, if they leave a setting."""
        Actuator(box, self.actuator.steps, self.actuator.float32)
        limits = np.hstack([box, self.space.box[:, self.chosen :]])
        within = InputSpace(*limits, linear=self.space.options()["linear"])
        if within.nearest(limits.mean(axis=0)) is None:
            raise ValueError(f"no input from {box[0]} to {box[1]} meets the rules of linear")
        return replace(self, limits=limits)

    @property
    def size(self) -> int:
        """The number of inputs and conditions."""
        return int(self.limits.shape[1])

    @property
    def chosen(self) -> int:
        """How many of the inputs are chosen; the rest are conditions."""
        return len(self.actuator.error)

    @cached_property
    def free(self) -> NDArray[np.bool_]:
        return self.limits[1] > self.limits[0]

    @cached_property
    def resolution(self) -> Array:
        return self._padded(self.actuator.resolution)

    @cached_property
    def steps(self) -> Array:
        return self._padded(self.actuator.steps)

    @cached_property
    def error(self) -> Array:
        """The most that each input lands from its setting."""
        return self._padded(self.actuator.error)

    @cached_property
    def loose(self) -> bool:
        """Whether any input may land away from its setting."""
        return bool(self.error.any())

    @cached_property
    def _slip(self) -> Array:
        """The setting error of the inputs whose ``max_step`` leaves a move when both ends slip."""
        left = self.space.max_step - 2 * self.error
        return self.error * ((left > 0) & (left >= self.steps))

    def _padded(self, sizes: Array) -> Array:
        return np.append(sizes, np.zeros(self.size - self.chosen))

    def under(self, conditions: Array) -> Domain:
        """Return the domain once the conditions have been read."""
        if not len(conditions):
            return self
        limits = self.limits.copy()
        limits[:, self.chosen :] = conditions
        return replace(self, limits=limits)

    def holding(self, values: Mapping[int, float]) -> Domain:
        """Return the domain with some inputs held at these values."""
        if not values:
            return self
        limits = self.limits.copy()
        limits[:, list(values)] = list(values.values())
        return replace(self, limits=limits, held=tuple(values))

    def after(self, last: Array, read_back: bool = True) -> Domain:
        """Return what ``max_step`` leaves of the domain after an experiment at ``last``.

        The move holds wherever it lands, and wherever ``last`` did unless that was read back.
        From beyond a limit that was narrowed, it leaves the longest step towards that limit.
        """
        if not np.isfinite(self.space.max_step).any():
            return self
        # A multiple of the resolution that is max_step away must not be lost to rounding.
        less = (1 if read_back else 2) * self._slip - TYPED * self.steps
        return replace(self, limits=np.clip(self.limits, *self.space.reach(last, less)))

    def tangent(self, stretch: Array) -> Array:
        """Return an orthonormal basis, in rows, of the moves that keep the equalities.

        A move of 1 along an axis changes its input by ``stretch``.
        """
        axes = np.eye(len(stretch))[self.free]
        if not len(self.space.rules):
            return axes
        rows = (self.space.rules[self.space.equalities] * stretch)[:, self.free]
        rows = rows[rows.any(axis=1)]
        if not len(rows):
            return axes
        return null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True)).T @ axes

    def admits(self, inputs: Array) -> Any:
        """Return which rows lie within the limits and meet the rules, to their sums' rounding."""
        within = ((inputs >= self.limits[0]) & (inputs <= self.limits[1])).all(axis=-1)
        if self.curved is not None:
            within &= (self.curved(inputs) <= 0).all(axis=1)
        if not len(self.space.rules):
            return within
        exact = SINGLE if self.actuator.float32 else ROUNDING * self.chosen
        allowed = np.where(self.space.equalities, exact, ROUNDING)
        return within & (self.space.excess(inputs) <= allowed).all(axis=-1)

    def contains(self, u: Array) -> bool:
        """Return whether an input lies within the limits."""
        return all(((u >= self.limits[0]) & (u <= self.limits[1])).tolist())

    def holds(self, u: Array) -> bool:
        """Return whether it also meets the rules, as well as one that a user typed must."""
        if self.curved is not None and (self.curved(u[None]) > 0).any():
            return False
        if not len(self.space.rules):
            return self.contains(u)
        return self.contains(u) and bool((self.space.excess(u) <= max(TYPED, self._hair)).all())

    def covers(self, u: Array) -> bool:
        """Return whether ``u`` is in the domain, or is where a setting in it might have landed."""
        if self.holds(u) or not self.loose:
            return self.holds(u)
        return bool((np.abs(self.settle(u[None])[0][0] - u) <= 2 * self.error).all())

    def is_setting(self, u: Array) -> bool:
        """Return whether the actuators can be set to ``u``."""
        return not self.resolution.any() or bool((self._rounded(u[None])[0] == u).all())

    def settle(self, inputs: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Return the settings nearest to rows of ``inputs``, and which of them are admitted."""
        inputs = np.minimum(np.maximum(inputs, self.limits[0]), self.limits[1])
        if self.curved is not None:
            inputs = self.curved.pulled(inputs, self.limits, np.ptp(self.space.box, axis=0))
        if len(self.space.rules):
            inputs = self._onto_rules(inputs, self.free)
        inputs = self._rounded(inputs)
        if len(self.space.rules) and self.steps.any():
            inputs = self._rounded(self._onto_rules(inputs, self.free & (self.steps == 0)))
            inputs = self._by_steps(inputs)
        return inputs, self.admits(inputs)

    @property
    def ruled(self) -> bool:
        """Whether there are any rules."""
        return bool(len(self.space.rules)) or self.curved is not None

    def neighbours(self, u: Array) -> Array:
        """Return the settings one step of the resolution from ``u``, in one input or in two."""
        moves = np.diag(self.steps)[self.free & (self.steps > 0)]
        if not len(moves):
            return moves
        moves = np.vstack([moves, -moves])
        first, second = np.triu_indices(len(moves), 1)
        pairs = (moves[first] + moves[second])[second - first != len(moves) // 2]
        return u + np.vstack([moves, pairs])

    @property
    def _hair(self) -> float:
        return SINGLE if self.actuator.float32 else 4 * ROUNDING * self.chosen

    def _rounded(self, inputs: Array) -> Array:
        if not self.resolution.any():
            return inputs
        n, (low, high) = self.chosen, self.limits[:, : self.chosen]
        near = self.actuator.round(inputs[:, :n])
        inwards = self.actuator.resolution * ((near < low) * 1.0 - (near > high))
        if inwards.any():
            near = self.actuator.round(near + inwards)
        return np.hstack([near, inputs[:, n:]])

    def _onto_rules(self, inputs: Array, movable: NDArray[np.bool_]) -> Array:
        """Project on each rule in turn, moving only the inputs that have room that way.

        It aims a hair inside an inequality, so that it holds however it is summed.
        """
        space, (low, high) = self.space, self.limits
        hairs = self._hair * (np.abs(space.rules) @ np.abs(self.limits).max(axis=0))
        aims = space.ends + np.outer([1, -1], hairs * ~space.equalities)
        clear = 0.5 * (space.ends + aims) + np.outer([-1, 1], hairs * space.equalities)
        for _ in range(SWEEPS + self.chosen):
            sums = inputs @ space.rules.T
            if ((sums >= clear[0]) & (sums <= clear[1])).all() and self.admits(inputs).all():
                break
            for rule, (least, most) in zip(space.rules, aims.T, strict=True):
                sums = inputs @ rule
                need = np.clip(sums, least, most) - sums
                room = np.where(need[:, None] * rule > 0, inputs < high, inputs > low) & movable
                way = rule * space.stretch(inputs) ** 2 * room
                share = need / np.where(way.any(axis=1), way @ rule, np.inf)
                inputs = np.clip(inputs + share[:, None] * way, low, high)
        return inputs

    def _by_steps(self, inputs: Array) -> Array:
        """Mend the rules that rounding broke, by the single steps that help most."""
        moves = np.diag(self.steps)[self.free & (self.steps > 0)]
        moves = np.vstack([np.zeros_like(self.steps), moves, -moves])
        for _ in range(self.chosen):
            wrong = np.flatnonzero(~self.admits(inputs))
            if not len(wrong):
                break
            tried = np.clip(inputs[wrong, None] + moves, *self.limits)
            tried = self._rounded(tried.reshape(-1, len(self.steps))).reshape(tried.shape)
            best = self.space.excess(tried).sum(axis=2).argmin(axis=1)
            if not best.any():
                break
            inputs[wrong] = tried[np.arange(len(wrong)), best]
        return inputs
