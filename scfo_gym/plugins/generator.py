"""The shield as a generator of the gest-api standard, which Xopt, optimas and libEnsemble run."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from typing import Any, ClassVar

import numpy as np
from gest_api.generator import Generator as Standard
from gest_api.vocs import VOCS
from pydantic import BaseModel, PrivateAttr, model_serializer

from ..arrays import checked_count
from ..problems.measurement import AtLeast, AtMost
from ..shields import saving
from ..shields.optimizer import Optimizer, Suggestion
from .follower import Follower, Run, suggest_exactly, warn_of_overdue
from .terms import Axis, infinite, of_limits, refuse_options
from .vocs import Statement, in_order

FORMAT = 1
LATE = "_late"  # in a result: how many others came in while it was under way
_SUPPLIED = dict.fromkeys(
    ("lower", "upper", "names", "function_names", "maximize", "conditions"), "the VOCS states it"
)
Row = dict[str, Any]


class Generator(BaseModel, Standard):
    """Suggest only points that pass the shield's check.

    Args:
        vocs: One objective, and any constraints. It may be changed between calls.
        start: A strictly feasible value for each variable, by its name.
        read_conditions: Returns what each contextual variable will read in the next experiment.
        state: What Xopt's dump holds of an earlier campaign.
        options: Any of :class:`~scfo_gym.Optimizer`; ``bounds`` is ``"learn"`` by default. Lists
            follow the VOCS's order. A constraint is how far a reading lies past its limit, and one
            with ``BOUNDS`` counts as two, the lower first.

    Attributes:
        results: All that was ingested, oldest first.
        pending: The points that wait for their results.
        suggestions: What is known of the points that were last suggested.
    """

    name: ClassVar[str] = "scfo_gym"
    vocs: VOCS
    start: Any
    read_conditions: Callable[[], Mapping[str, float]] | None = None
    results: list[Row] = []
    pending: list[Row] = []
    suggestions: list[Any] = []
    _options: dict[str, Any] = PrivateAttr()
    _widest: dict[str, Axis] = PrivateAttr()
    _follower: Follower = PrivateAttr(default_factory=Follower)

    def __init__(
        self,
        vocs: VOCS,
        start: Mapping[str, float],
        *,
        read_conditions: Callable[[], Mapping[str, float]] | None = None,
        state: str | None = None,
        **options: Any,
    ) -> None:
        refuse_options(options, _SUPPLIED)
        kept = _loaded(state)
        if isinstance(vocs, Mapping):
            vocs = VOCS(**in_order(deepcopy(vocs), kept.get("order", {})))
        record = {part: kept.get(part, []) for part in ("results", "pending")}
        super().__init__(vocs=vocs, start=start, read_conditions=read_conditions, **record)
        self._options = {name: _restored(name, value) for name, value in options.items()}
        self._widest = {name: Axis(*axis) for name, axis in kept.get("widest", {}).items()}
        self._validate_vocs(vocs)

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Any:
        """Xopt runs a copy, which must read the conditions of the machine and not of its copy."""
        memo = {} if memo is None else memo
        memo[id(self.read_conditions)] = self.read_conditions
        return super().__deepcopy__(memo)

    def _validate_vocs(self, vocs: VOCS) -> None:
        self._followed()

    def suggest(self, num_points: int | None = None) -> list[Row]:
        """Return so many points, or one. They repeat where fewer are safe, as at the start."""
        count = 1 if num_points is None else checked_count("num_points", num_points, least=0)
        stated, optimizer = self._followed()
        overtaken = [(str(_part(x, stated.axes)), x[LATE]) for x in self.pending]
        warn_of_overdue(optimizer, overtaken, "ingest it with NaN for its readings")
        pending = [_part(x, stated.axes) for x in self.pending]
        conditions = self._conditions(stated)
        self.suggestions = suggest_exactly(optimizer, count, pending, conditions=conditions)
        points = [self._point(stated, x) for x in self.suggestions]
        self.pending += [{**_part(point, stated.axes), LATE: 0} for point in points]
        return points

    def ingest(self, results: Iterable[Mapping[str, Any]]) -> None:
        """Take results, of any points. A NaN is a missing reading, and an infinity a failed run."""
        stated = Statement.of(self.vocs)
        for row in [self._row(stated, given) for given in results]:
            if (k := self._place(stated, row)) is not None:
                row[LATE] = self.pending.pop(k)[LATE]
            self.pending = [{**x, LATE: x[LATE] + 1} for x in self.pending]
            self.results.append(row)
        self._followed()

    def best(self) -> Suggestion:
        """Return where to run the plant now, which is never a probe."""
        stated, optimizer = self._followed()
        return optimizer.best(conditions=self._conditions(stated))

    # What Xopt needs beyond the standard.

    def generate(self, n_candidates: int) -> list[Row]:
        """Do as :meth:`suggest`, under the name that ``AsynchronousXopt`` calls."""
        return self.suggest(n_candidates)

    def add_data(self, data: Any) -> None:
        """Take a table of results, unless it is the dump's rounded copy of those that it holds."""
        rows = [] if data is None else data.to_dict("records")
        stated = Statement.of(self.vocs)
        copies = zip((self._row(stated, x) for x in rows), self.results, strict=False)
        if len(rows) != len(self.results) or not all(_alike(*pair) for pair in copies):
            self.ingest(rows)

    @property
    def data(self) -> Any:
        """The results as a pandas table. Setting it replaces them."""
        import pandas

        return pandas.DataFrame(self.results).drop(columns=LATE, errors="ignore")

    @data.setter
    def data(self, table: Any) -> None:
        stated, held = Statement.of(self.vocs), list(self.results)
        rows = [self._row(stated, given) for given in table.to_dict("records")]
        for place, row in enumerate(rows):  # those that it holds have all their digits
            if (k := next((k for k, x in enumerate(held) if _alike(row, x)), None)) is not None:
                rows[place], held = held[k], held[k + 1 :]
        self.results = rows

    @model_serializer
    def _dump(self) -> dict[str, Any]:
        """Return the constructor's arguments. The state is text, whose digits and order survive."""
        order = {part: list(getattr(self.vocs, part)) for part in ("variables", "constraints")}
        record = {"widest": self._widest, "results": self.results, "pending": self.pending}
        state = json.dumps(saving.plain({"format": FORMAT, "order": order, **record}))
        options = dict(self._options)
        if options.get("linear") is not None:
            options["linear"] = self._followed()[1].spec.linear
        given = saving.plain({"start": self.start, **options})
        return {"vocs": self.vocs.model_dump(), **given, "state": state}

    # From the standard's terms to ours, and back.

    def _followed(self) -> tuple[Statement, Optimizer]:
        stated = Statement.of(self.vocs)
        self._widest = {k: self._widest.get(k, x).joined(x) for k, x in stated.axes.items()}
        options = of_limits([limit for _, limit in stated.limits.values()], self._options)
        options |= {"start": self.start, "maximize": stated.maximize}
        options["function_names"] = [stated.objective, *stated.limits]
        options["float32"] = stated.float32 or options.get("float32", False)
        if stated.conditions:
            options["conditions"] = np.array([x[:2] for x in stated.conditions.values()]).T
        runs = [_run(stated, f"results[{k}]", row) for k, row in enumerate(self.results)]
        key = repr((stated._replace(axes={}), self.start))
        return stated, self._follower.follow(key, options, self._widest, stated.axes, runs)

    def _conditions(self, stated: Statement) -> list[float] | None:
        if not stated.conditions:
            return None
        read = {} if self.read_conditions is None else self.read_conditions()
        if unread := [name for name in stated.conditions if name not in read]:
            raise ValueError(
                f"a point is safe only under known conditions; give read_conditions, a function "
                f"that returns {{{unread[0]!r}: what it reads now}}"
            )
        return [read[name] for name in stated.conditions]

    def _point(self, stated: Statement, suggestion: Suggestion) -> Row:
        point = dict(zip(stated.axes, suggestion.input.tolist(), strict=True))
        return {**point, **{name: round(point[name]) for name in stated.whole}, **stated.constants}

    def _row(self, stated: Statement, given: Mapping[str, Any]) -> Row:
        """Return what is kept of a result. Observables are, since one may become a constraint."""
        if lacking := [name for name in stated.axes if name not in given]:
            raise ValueError(f"a result lacks the variable {lacking[0]}; none was ingested")
        needed = [*stated.conditions, stated.objective, *self.vocs.constraints]
        if (lacking := [x for x in needed if x not in given]) and not given.get("xopt_error"):
            raise ValueError(
                f"a result lacks {lacking[0]}; give NaN if it was not measured, and in optimas "
                "list each constraint as an observable too. None was ingested"
            )
        row = {name: _reading(name, given.get(name)) for name in (*stated.axes, *needed)}
        others = [name for name in (*self.vocs.observables, *stated.constants) if name in given]
        plain = {k: given[k] for k in others if isinstance(given[k], str | int | float | np.number)}
        return {**{k: x for k, x in plain.items() if x == x}, **row}

    def _place(self, stated: Statement, row: Row) -> int | None:
        """Return the place of the pending point that a result is for, if there is one."""
        axes = np.array(list(stated.axes.values()), float)
        error = self._options.get("setting_error")
        near = 1e-7 * np.abs(axes[:, :2]).max(axis=1) + np.array(0.0 if error is None else error)
        u = np.array([row[name] for name in stated.axes], float)
        away = [np.abs(u - [x[name] for name in stated.axes]) for x in self.pending]
        fitting = [k for k, distance in enumerate(away) if (distance <= near).all()]
        return min(fitting, key=lambda k: away[k].sum(), default=None)


def _part(row: Mapping[str, Any], names: Iterable[str]) -> Row:
    return {name: row[name] for name in names}


def _reading(name: str, value: Any) -> Any:
    if value is None or isinstance(value, AtMost | AtLeast):
        return value
    try:
        number = float(np.asarray(value).item())
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be one number, got {value!r}; none was ingested") from None
    return None if np.isnan(number) else number


def _run(stated: Statement, label: str, row: Row) -> Run:
    """Return a result in our terms. One under unknown conditions only took its time."""
    if not all(np.array_equal(row.get(name, x), x) for name, x in stated.constants.items()):
        raise ValueError(
            f"{label} ran with other constants than {stated.constants}, so it says nothing of this "
            "plant; remove it, or make them contextual variables"
        )
    if lacking := [name for name in stated.axes if row.get(name) is None]:
        raise ValueError(f"{label} lacks {lacking[0]}; fill that in, or remove the result")
    if any(row.get(name) is None for name in stated.conditions):
        return Run(label, None)
    u, conditions = (tuple(row[x] for x in part) for part in (stated.axes, stated.conditions))
    excesses = [limit.excess(row.get(name)) for name, limit in stated.limits.values()]
    readings = [row.get(stated.objective), *excesses]
    if any(map(infinite, readings)):
        readings = [None] * len(readings)
    return Run(label, u, readings[0], tuple(readings[1:]), conditions, row.get(LATE, 0))


def _alike(rounded: Row, exact: Row) -> bool:
    """Return whether a row may be a copy from Xopt's dump: ten decimals, and no infinity."""

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, float) and isinstance(b, float):
            return math.isclose(a, b, abs_tol=1e-10)
        return a == b or (a is None and infinite(b))

    return all(same(value, exact.get(name)) for name, value in rounded.items())


def _loaded(state: str | None) -> dict[str, Any]:
    try:
        kept = {"format": FORMAT} if state is None else json.loads(state, object_hook=saving.built)
        version = int(kept["format"])
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"state is damaged: {error!r}; leave it out to use the data") from None
    if version > FORMAT:
        raise ValueError(f"state has format {version}, and this reads {FORMAT}; upgrade scfo-gym")
    return kept


def _restored(name: str, value: Any) -> Any:
    """Return an option as it was before a dump made plain data of it."""

    def built(item: Any) -> Any:
        if isinstance(item, dict):
            item = saving.built({key: built(x) for key, x in item.items()})
        if item is saving.CODE:
            raise ValueError(f"{name} held a function, which a dump cannot; give it again")
        return [built(x) for x in item] if isinstance(item, list) else item

    return built(value)
