"""A user's function, on numbers and on symbols, and the test that both give the same values."""

from __future__ import annotations

import contextlib
import io
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, checked
from ..files import LIBRARIES
from ..problems.measurement import PlantError
from ..problems.results import truth_value
from ..problems.taped_plant import Traced
from .enclosure import Enclosure
from .float_arrays import ALLOCATORS, CONVERTERS, taking_symbols
from .messages import INSTEAD
from .progress import tick
from .symbols import Untraceable
from .trace import Graph, split

TRIALS = 24  # inputs at which a trace must agree with the function


@dataclass(frozen=True)
class Function:
    """The user's function with one signature, a minimised objective and a flat result.

    ``count`` is the length of that result, once it is known.
    """

    fn: Callable[..., Any]
    sign: float
    parametric: bool
    count: int | None = None

    def expressions(self, u: Any, parameters: Any) -> list[Any]:
        objective, *constraints = split(self.fn(u, parameters) if self.parametric else self.fn(u))
        return [self.sign * objective, *constraints]

    def __call__(self, u: Array, parameters: Array) -> Array:
        given = (u.copy(), parameters.copy())[: 1 + self.parametric]
        tick(calls=1)
        try:
            with np.errstate(all="ignore"):
                result = self.fn(*given)
        except (ArithmeticError, RuntimeError, ValueError) as error:
            raise _undefined(f"fails ({type(error).__name__}: {error})", *given) from error
        parts = split(result)
        if any(isinstance(part, bool | np.bool_) for part in parts):
            raise truth_value()
        try:
            values = checked("its result", parts)
        except ValueError:
            raise _undefined(f"returns {result!r}", *given) from None
        if self.count not in (None, len(values)):
            raise PlantError(
                f"fn returns {len(values) - 1} constraints at u = {u.tolist()}, but another number "
                "at the start; it must return the same ones everywhere"
            )
        values[0] *= self.sign
        return values

    def trace(self, box: Array, start: Array, nominal: Array, ends: Array) -> tuple[Graph, Traced]:
        """Return the function's graph and ``measure``, or raise ``Untraceable`` with the reason."""
        graph = self._graph(len(start), len(nominal))
        if graph.functions != self.count:
            raise Untraceable("its trace gives other values than it does")
        measure = graph.plant(nominal)

        # A function may act otherwise on symbols without failing: it may test a type, or draw
        # random numbers. Intervals around each point say how far rounding alone can take it.
        rng, whole = np.random.default_rng(0), np.hstack([box, ends])
        shares = rng.random((TRIALS, whole.shape[1]))
        shares[::3] = shares[::3].round()
        points = np.clip(whole[0] + shares * (whole[1] - whole[0]), *whole)
        points[-1] = np.append(start, nominal)
        enclosure = Enclosure(graph.proof_tape(order=0), graph.functions, box, ends)
        tables, trouble = enclosure.entries(np.stack([points, points], axis=1))
        for k in np.flatnonzero(trouble < 0):  # the proof names any other point, and the cause
            (low, high), arguments = tables[k, ..., 0], np.split(points[k], [len(start)])
            found = [self(*arguments)]
            with contextlib.suppress(PlantError):
                found.append(measure.table(*arguments)[:, 0])
            slack = 4 * (high - low) + 1e-14 * np.abs(found[0])
            if ((found < low - slack) | (found > high + slack)).any():
                raise Untraceable("its trace gives other values than it does")
        return graph, measure

    def _graph(self, n: int, parameters: int) -> Graph:
        """Run the function on symbols. If it fails where it makes arrays, let those take them."""
        namespaces: dict[int, dict[str, Any]] = {}
        names: set[str] = set()
        while True:
            try:
                with (
                    np.errstate(all="ignore"),
                    # SciPy's solvers print the error that a symbol causes, and raise their own.
                    contextlib.redirect_stderr(io.StringIO()),
                    taking_symbols(names, namespaces.values()),
                ):
                    return Graph(self.expressions, n, parameters)
            except Exception as error:  # it ran on numbers, so whatever fails here is the tracing
                cause = error.__cause__ if isinstance(error.__cause__, Untraceable) else error
                reason = str(cause)
                if not isinstance(cause, Untraceable):
                    first_line = str(error).partition("\n")[0]
                    reason = f"it fails on symbols ({type(error).__name__}: {first_line})"
                own = [
                    (frame, line)
                    for frame, line in traceback.walk_tb(error.__traceback__)
                    if not frame.f_code.co_filename.startswith(LIBRARIES)
                ]
            namespaces |= {id(frame.f_globals): frame.f_globals for frame, _ in own}
            used = {name for frame, _ in own for name in frame.f_code.co_names}
            # Converters come first: an array of objects may spoil a solve on constants.
            more = [x for x in (CONVERTERS, ALLOCATORS) if used & x.keys() - names]
            if not more:
                break
            names |= more[0].keys()
        places = [f", at {Path(frame.f_code.co_filename).name} line {line}" for frame, line in own]
        raise Untraceable(reason + "".join(places[-1:]))


def _undefined(what: str, u: Array, parameters: Array | None = None) -> PlantError:
    given = "" if parameters is None else f" with the parameters {parameters.tolist()}"
    return PlantError(
        f"fn {what} at u = {u.tolist()}{given}. It must give finite real numbers, with no pole, "
        f"on the whole box; correct it, or narrow the limits. {INSTEAD}"
    )
