"""Turn what another party's environment returns into a measurement."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...problems.measurement import Measurement, PlantError

Read = Callable[..., Any]
FORMS = "read(info) or read(observation, reward, info)"
# What a measurement may leave to the entries of ``info`` with these names.
_IN_INFO = "input", "conditions", "next_conditions"


def takes_all(read: Read | None) -> bool:
    """Return whether ``read`` takes the observation and the reward too, or else refuse it."""
    if read is None:
        return False
    if not callable(read):
        raise ValueError(f"read must be a function, {FORMS}; got {read!r}")
    try:
        signature = inspect.signature(read)
    except ValueError:  # such as operator.itemgetter
        return False
    for count in (1, 3):
        try:
            signature.bind(*[None] * count)
        except TypeError:
            continue
        return count == 3
    raise ValueError(f"read must be {FORMS}, but it takes {signature}")


def measured(
    read: Read | None, whole: bool, observation: Any, reward: Any, info: dict[str, Any]
) -> Measurement:
    """Return what ``read`` makes of one step. Without it, ``info`` must have our own keys."""
    if read is None:
        if "objective" not in info:
            raise ValueError(
                f"its info has no 'objective' and 'constraints', but {list(info)[:12]}; give "
                f"read=, a function {FORMS} that returns (objective, constraints)"
            )
        constraints = info.get("constraints", ())
        found: Any = Measurement(info["objective"], constraints, sigma=info.get("sigma"))
    else:
        found = read(observation, reward, info) if whole else read(info)
    if found is None:
        found = Measurement(None)
    elif isinstance(found, tuple | list) and len(found) == 2:
        found = Measurement(found[0], () if found[1] is None else found[1])
    elif not isinstance(found, Measurement):
        raise PlantError(
            "read must return a Measurement, (objective, constraints), or None for a lost run; "
            f"got {type(found).__name__}"
        )
    more = {key: info[key] for key in _IN_INFO if key in info and getattr(found, key) is None}
    return replace(found, **more) if more else found
