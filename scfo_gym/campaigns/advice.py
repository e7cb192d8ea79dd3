"""Tell an optimizer a sheet's experiments, and put its answer in the user's terms."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..shields.contradictions import BoundsWarning
from ..shields.optimizer import NoSafeInput, Optimizer
from .cells import shortest
from .experiments import Experiment, Sheet
from .plant import FAILED, Function, Plant

FORMAT = 1  # of Advice.document
STILL = 4  # experiments for each input, plus one, without a move before a note says so
LISTED = 5  # rows that one note names
_KEYS = {  # what the plant file calls the bounds that the watchdog names
    r"lipschitz\S*(?: \d+\])?|slope_range\S*": "slope",
    r"(?:objective|constraint)_curvature(?:\[\d+\])?|hessian_range\S*": "curvature",
    r"\[\d+\]": "",
}


@dataclass(frozen=True, eq=False)
class Advice:
    """The next experiment, in the terms of the plant file.

    Attributes:
        status: As :class:`~scfo_gym.Suggestion` has it.
        worst_cases: For the objective, its worst change from the operating point; then for each
            limit, the worst true value of its quantity at ``input``.
        contradictions: Results that the bounds rule out. With any, no promise holds.
        pending: The rows that still wait for their results.
    """

    plant: Plant
    input: Array
    status: str
    worst_cases: Array
    operating_point: Array
    experiments: int
    pending: list[Experiment]
    contradictions: list[str]
    notes: list[str]

    def document(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        names = [u.name for u in self.plant.inputs]
        objective, *limits = self.plant.functions
        change, *worst = self.worst_cases.tolist()
        return {
            "format": FORMAT,
            "status": self.status,
            "input": dict(zip(names, self.input.tolist(), strict=True)),
            "operating_point": dict(zip(names, self.operating_point.tolist(), strict=True)),
            "objective": {"name": objective.output.name, "worst_change": change},
            "constraints": [
                {"name": f.output.name, "side": f.side, "limit": f.limit, "worst_case": value}
                for f, value in zip(limits, worst, strict=True)
            ],
            "experiments": self.experiments,
            "pending_rows": [experiment.row for experiment in self.pending],
            "contradictions": self.contradictions,
            "notes": self.notes,
        }


def advise(
    sheet: Sheet, target: dict[str, float] | None = None, digits: int | None = None
) -> Advice:
    """Return the next experiment. An input that ``target`` leaves out aims to stay as it is."""
    plant = sheet.plant
    pending = [experiment for experiment in sheet.experiments if experiment.pending]
    done = [experiment for experiment in sheet.experiments if not experiment.pending]
    drifts = any(output.drift for output in plant.outputs)
    if drifts and pending and done and pending[0].row < done[-1].row:
        raise ValueError(
            f"{sheet.path}, row {pending[0].row} has no results, but later rows do. Under drift "
            f"every experiment counts: fill it in, mark it {FAILED}, or remove it if it never ran"
        )
    optimizer = plant.optimizer(digits)
    contradictions, still = [], 0
    for experiment in done:
        before = optimizer.operating_point
        contradictions += _tell(optimizer, sheet, experiment)
        still = still + 1 if (optimizer.operating_point == before).all() else 0
    aim = None
    if target is not None:
        stays = zip(plant.inputs, optimizer.operating_point, strict=True)
        aim = [np.clip(target.get(u.name, now), u.lower, u.upper) for u, now in stays]
    try:
        suggestion = optimizer.suggest(aim)
    except NoSafeInput as error:
        f = plant.functions[1 + error.constraint]
        cause = f"given its noise and drift, {f.output.name} may have reached"
        if error.at_start:
            cause = f"by the earlier results, {f.output.name} at the start reaches"
        raise NoSafeInput(
            f"no input can be certified safe: {cause} {f.limit + f.sign * error.worst_case:.6g}, "
            f"past {_limit(f)}. Bring the plant to an input known to be safe, and add that "
            f"measurement to {sheet.path}",
            error.constraint,
            error.worst_case,
            error.at_start,
        ) from None
    notes = [*plant.notes, *_notes(sheet, pending, suggestion.input)]
    if suggestion.status in ("probe", "held") and still >= STILL * (1 + len(plant.inputs)):
        notes.append(
            f"The last {still} experiments proved no gain. Noise or resolution may hide what is "
            "left; you can stop, and run the plant at the operating point."
        )
    worst = zip(plant.functions, [suggestion.change, *suggestion.worst_case], strict=True)
    return Advice(
        plant,
        suggestion.input,
        suggestion.status,
        np.array([f.limit + f.sign * value for f, value in worst]),
        optimizer.operating_point,
        len(done),
        pending,
        contradictions,
        notes,
    )


def _tell(optimizer: Optimizer, sheet: Sheet, experiment: Experiment) -> list[str]:
    """Tell one experiment, and return the contradictions that it brings."""
    at, before = f"{sheet.path}, row {experiment.row}", len(optimizer.contradictions)
    values = sheet.plant.values(experiment.readings)
    values[0] = np.nan if experiment.failed else values[0]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BoundsWarning)
            optimizer.tell(experiment.input, values[0], values[1:])
    except ValueError as error:
        if found := optimizer.contradictions[before:]:
            raise ValueError(f"{at}: {_reworded(found[0])}") from None
        readings = zip(sheet.plant.functions[1:], values[1:], strict=True)
        for f, value in ((f, value) for f, value in readings if value >= f.output.noise):
            raise ValueError(
                f"{at}: the start must be within every limit, but {f.output.name} reads "
                f"{f.limit + f.sign * value:.6g} against {_limit(f)}; correct the row, or give "
                "the plant file another start"
            ) from None
        raise ValueError(f"{at}: {error}") from None
    return [f"{at}: {_reworded(found)}" for found in optimizer.contradictions[before:]]


def _limit(f: Function) -> str:
    return f"its {f.side} of {shortest(f.limit)}"


def _reworded(contradiction: object) -> str:
    head, middle, tail = str(contradiction).partition(" is contradicted for ")
    for pattern, key in _KEYS.items():
        head = re.sub(pattern, key, head)
    return head + middle + tail


def _notes(sheet: Sheet, pending: list[Experiment], u: Array) -> list[str]:
    plant, notes = sheet.plant, []
    values = np.array([plant.values(e.readings) for e in sheet.experiments])
    for j, f in enumerate(plant.functions[1:] if sheet.experiments else [], 1):
        if rows := [sheet.experiments[k].row for k in np.flatnonzero(values[:, j] > 0)]:
            notes.append(f"{f.output.name} reads past {_limit(f)} in {_rows(rows)}.")
    if rows := [e.row for e in pending if np.array_equal(e.input, u)]:
        notes.append(f"This input already waits for its results in {_rows(rows)}.")
    if rows := [e.row for e in pending if not np.array_equal(e.input, u)]:
        notes.append(
            f"Results are missing in {_rows(rows)}, taken as not yet run. This suggestion "
            "certifies its own input only."
        )
    if sheet.skipped:
        notes.append(f"No experiment is in {_rows(sheet.skipped)}, taken as a remark.")
    return notes


def _rows(rows: list[int]) -> str:
    more = f" and {len(rows) - LISTED} more" if len(rows) > LISTED else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:LISTED]))}{more}"
