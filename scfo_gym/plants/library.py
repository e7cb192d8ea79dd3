"""How a library plant is defined, and how its bounds are derived, stored and loaded."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..derive.estimate import estimate, from_gradients
from ..derive.prove import prove
from ..derive.trace import Graph, split
from ..problems.bounds import Bounds
from ..problems.family import Family, Model
from ..problems.local_bounds import Grid
from ..problems.problem import Problem
from ..problems.taped_plant import Traced

STORED = Path(__file__).with_name("stored")
FORMAT = 1
Equations = Callable[[Any, Any], tuple[Any, Any]]


@dataclasses.dataclass(frozen=True, eq=False)
class Plant:
    """A plant of the library.

    Attributes:
        equations: ``(u, parameters) -> (objective, constraints)``, traceable.
        parameters: Their nominal values.
        spread: How far either way the family draws each of them.
        model: Mismatched equations and their parameters.
        cells: None where bounds are proved; else the grids of its estimated local bounds.
        given: Fields of the nominal bounds that the plant's source prescribes.
        options: Passed to ``Problem``.
    """

    name: str
    equations: Equations
    lower: list[float]
    upper: list[float]
    start: list[float]
    parameters: list[float]
    spread: list[float]
    model: tuple[Equations, list[float]] | None = None
    cells: tuple[int, ...] | None = None
    given: dict[str, Any] = dataclasses.field(default_factory=dict)
    options: dict[str, Any] = dataclasses.field(default_factory=dict)

    @cached_property
    def _graph(self) -> Graph:
        return _graph(self.equations, len(self.start), len(self.parameters))

    def _ends(self, family: bool) -> Array:
        return np.array(self.parameters) + family * np.outer([-1, 1], self.spread)

    def _path(self, family: bool) -> Path:
        return STORED / f"{self.name}{'-family' if family else ''}.npz"

    def derive(self, family: bool) -> Bounds:
        """Work out the bounds of the plant, or of its whole family."""
        box, ends = np.array([self.lower, self.upper], float), self._ends(family)
        if self.cells is None:
            return prove(self._graph, box, ends, np.array(self.start, float), local=False)
        measure = self._graph.plant(self.parameters)
        if not family:
            derivatives = from_gradients(lambda u, _: measure.table(u), box, ends[:, :0])
            return estimate(derivatives, box, 0, self.cells, samples=4000)
        derivatives = from_gradients(measure.table, box, ends)
        return estimate(derivatives, box, ends.shape[1], self.cells, samples=8000, draws=16)

    def store(self, family: bool) -> None:
        """Derive the bounds and write them beside the plant's file."""
        fields: dict[str, Any] = dict(vars(self.derive(family)), format=FORMAT)
        if (grid := fields.pop("local")) is not None:
            fields |= {f"local_{name}": value for name, value in vars(grid).items()}
        np.savez_compressed(self._path(family), **fields)

    def stored(self, family: bool) -> Bounds:
        """Read what :meth:`store` wrote."""
        with np.load(self._path(family)) as file:
            fields = dict(file)
        if fields.pop("format") != FORMAT:
            raise ValueError(f"{self._path(family)} is not of format {FORMAT}; reinstall scfo-gym")
        local = {key[6:]: fields.pop(key) for key in list(fields) if key.startswith("local_")}
        return Bounds(
            **{**fields, "origin": str(fields["origin"]), "local": Grid(**local) if local else None}
        )

    def problem(self) -> Problem:
        model = None
        if self.model is not None:
            model = Model(_LazyModel(*self.model, len(self.start)), np.array(self.model[1], float))
        return Problem(
            self._graph.plant(self.parameters),
            self.lower,
            self.upper,
            self.start,
            dataclasses.replace(self.stored(family=False), **self.given),
            name=self.name,
            model=model,
            family=Family(*self._ends(family=True), self.stored(family=True)),  # type: ignore[call-arg]
            simulator=True,
            **self.options,
        )


@dataclasses.dataclass(eq=False)
class _LazyModel:
    """A model's equations, traced when an agent first asks for them."""

    equations: Equations
    parameters: list[float]
    n: int

    @cached_property
    def _traced(self) -> Traced:
        graph = _graph(self.equations, self.n, len(self.parameters))
        return graph.plant(self.parameters, gradients=False)

    def __call__(self, u: Array, parameters: Array) -> tuple[float, Array]:
        values = self._traced(u, parameters)
        return values.objective, values.constraints


def _graph(equations: Equations, n: int, parameters: int) -> Graph:
    return Graph(lambda u, p: split(equations(u, p)), n, parameters)
