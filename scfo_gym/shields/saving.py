"""An optimizer as text: its options, and all that it was told, in order, as JSON.

Loading tells it all again, so the file holds no state that a later release could not read.
"""

from __future__ import annotations

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..files import write_atomically
from ..problems.bounds import Bounds
from ..problems.local_bounds import Grid
from ..problems.measurement import AtLeast, AtMost
from ..problems.noise import Noise
from .core.history import Event, History, Narrowing, Wait
from .core.spec import Spec

KIND, FORMAT = "scfo-gym optimizer", 1
CODE = "code"  # stands for a function, which text cannot hold
_LATER = "risk", "leeway", "nonlinear", "match"
_CLASSES: dict[str, Any] = {kind.__name__: kind for kind in (AtLeast, AtMost, Bounds, Grid, Noise)}
Call = tuple[str, dict[str, Any]]  # a method of the optimizer, and its arguments


def _call(event: Event, loose: bool) -> Call:
    """Return the call that tells an event again, without the arguments that are not needed."""
    if isinstance(event, Narrowing):
        return "narrow", {"lower": event.box[0], "upper": event.box[1]}
    if isinstance(event, Wait):
        return "wait", {"steps": event.steps}
    told = {"u": event.input, "objective": event.objective, "constraints": event.constraints}
    more = {"conditions": event.conditions.tolist(), "late": event.late}
    more["sigma"] = None if event.sigma is None else event.sigma.tolist()
    told |= {key: value for key, value in more.items() if value}
    return "tell", told | {"read_back": event.read_back} if loose else told


def plain(value: Any) -> Any:
    """Return what JSON can hold. It has no infinity, so that is written as a tagged word."""
    if type(value) in _CLASSES.values():
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__, **plain(fields)}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return {"type": "float", "value": str(value)}
    return value if isinstance(value, str | int | float | None) else {"type": CODE}


def built(fields: dict[str, Any]) -> Any:
    """Return the object that :func:`plain` wrote as these fields."""
    kind = fields.get("type")
    if not isinstance(kind, str):
        return fields
    del fields["type"]
    if kind == "Grid":
        return Grid(**{key: np.array(value) for key, value in fields.items()})
    if kind == CODE or (kind == "Bounds" and fields["local"] == CODE):
        return CODE
    return float(fields["value"]) if kind == "float" else _CLASSES[kind](**fields)


def write(path: str | os.PathLike[str], spec: Spec, history: History) -> None:
    """Write a line for each option and each event, so that the file reads and compares well."""
    # An option that an earlier release lacks is left out while it is unused.
    options = [(k, x) for k, x in spec.options().items() if x is not None or k not in _LATER]
    settings = ",\n".join(f"  {json.dumps(k)}: {json.dumps(plain(v))}" for k, v in options)
    calls = (_call(event, spec.domain.loose) for event in history.events)
    lines = ",\n".join(f"  {json.dumps(plain(call))}" for call in calls)
    head = {"kind": KIND, "format": FORMAT, "asked": sorted(history.asked)}
    top = json.dumps(plain(head | {"widened": history.widened}))[:-1]
    write_atomically(path, f'{top},\n"options": {{\n{settings}\n}},\n"events": [\n{lines}\n]}}\n')


def read(
    path: str | os.PathLike[str], given: dict[str, Any]
) -> tuple[dict[str, Any], History, list[Call]]:
    """Return the options, with those ``given`` in their place; a bare history; and its events."""
    content = Path(path).read_bytes()
    try:
        head = json.loads(content)
        ours, version = head["kind"] == KIND, int(head["format"])
        if ours and version <= FORMAT:
            saved = json.loads(content, object_hook=built)
            options = {**saved["options"], **given}
            events = [(method, dict(arguments)) for method, arguments in saved["events"]]
            ours = {method for method, _ in events} <= {"tell", "narrow", "wait"}
            widened = None if {"bounds", "scales"} & set(given) else saved.get("widened")
            history = History([], set(map(tuple, saved.get("asked", ()))), widened)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path} is not a saved Optimizer, or is damaged: {error!r}") from None
    if not ours:
        raise ValueError(f"{path} is not a saved Optimizer; Optimizer.save writes one")
    if version > FORMAT:
        raise ValueError(
            f"{path} has format {version}, and this scfo-gym reads up to {FORMAT}; upgrade scfo-gym"
        )
    for name in ("model", "bounds", "nonlinear"):
        if CODE in np.ravel(np.array(options.get(name), object)).tolist():
            raise ValueError(
                f"the {name} of {path} held a function, which a file cannot; give it again, as "
                f"Optimizer.load(path, {name}=...)"
            )
    return options, history, events
