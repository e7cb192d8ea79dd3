"""Upgrade the pickles of the shields on the driver: each becomes a spec and a history."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..kernels import polytope
from ..pickling import upgrades
from ..problems.measurement import to_readings
from ..shields.core.history import Event, Experiment, History, Narrowing
from ..shields.core.spec import Spec
from ..shields.driver import Driver
from ..shields.optimizer import Optimizer
from ..shields.simulated import Rehearsed
from .remains import Remains

vars(polytope)["Polytopes"] = Remains


def _become(state: dict[str, Any], options: dict[str, Any], history: History) -> None:
    """Put a driver in place of the old state. It goes through the history on its first use."""
    names = "start", "progress", "best_estimate", "trust_start"
    options |= {name: state[name] for name in names if name in state}
    driver, read = Driver(Spec(**options, strict=state["watchdog"].strict)), state.get("_read")
    driver.history, driver.watchdog, driver._kept = history, state["watchdog"], None
    state.clear()
    state.update(_driver=driver, _read=np.zeros(0) if read is None else read)


@upgrades(Optimizer, 1)
def _first_optimizer(state: dict[str, Any]) -> None:
    knowledge, actuator, evidence = state["_knowledge"], state["_actuator"], state["_evidence"]
    options = {
        **dict(zip(("lower", "upper"), state["box"], strict=True)),
        **{name: state[name] for name in ("noise", "drift")},
        "bounds": knowledge.bounds,
        "function_names": state["names"],
        "scales": knowledge.scales,
        "resolution": actuator.steps,
        "float32": actuator.float32,
    }
    visits = evidence.visits[:, [0, -1]]
    events = _from_sites(evidence, visits, visits[:, :1] + 0 * evidence.sums)
    _become(state, options, History(events, widened=_widened(knowledge)))


@upgrades(Optimizer, 2)
def _optimizer(state: dict[str, Any]) -> None:
    if "_driver" in state:
        return
    lab, functions = state["_lab"], state["_functions"]
    actuator, counted = lab.room.actuator, functions.count is not None
    options = {
        **dict(zip(("lower", "upper"), lab.space.box, strict=True)),
        **lab.space.options(),
        **functions.options,
        "setting_error": actuator.error,
        "resolution": actuator.steps,
        "float32": actuator.float32,
        "conditions": lab.conditions if lab.conditions.size else None,
        "names": lab.names if state["_named"] else None,
    }
    if counted and options["function_names"] is None:
        options["function_names"] = functions.names
    if state["_events"] is None:  # it had come from the first release
        record = state["_engine"].search.record
        events = _from_sites(record, record.visits, record.counts)
        events.append(Narrowing(lab.room.limits))
    else:
        events = [_event(method, told, functions.count) for method, told in state["_events"]]
    asked = {tuple(np.frombuffer(u).tolist()) for u in state["_asked"]}
    widened = _widened(functions._knowledge) if hasattr(functions, "_knowledge") else None
    _become(state, options, History(events, asked, widened))


def _event(method: str, told: dict[str, Any], count: int | None) -> Event:
    if method == "narrow":
        return Narrowing(np.array([told["lower"], told["upper"]]))
    ends = to_readings(told["objective"], told["constraints"], count)
    rest = told.get("late", 0), told.get("read_back", True)
    return Experiment(told["u"], np.array(told.get("conditions", ()), float), ends, *rest)


def _from_sites(record: Any, visits: Any, counts: Any) -> list[Event]:
    """Return experiments for a record that kept only each site's sums and its last reading.

    The last visit keeps its place. Each earlier one reads as their mean, at an unknown time.
    """
    slots: dict[int, Event] = {}
    earlier, none, unknown = [], np.zeros(0), np.array([[-np.inf], [np.inf]])
    for site in range(len(record._index)):
        u, latest, (times, last) = record.inputs[site], record.latest[site], visits[site]
        slots[int(last)] = Experiment(u, none, np.where(np.isnan(latest), unknown, latest))
        others = counts[site] - ~np.isnan(latest)
        mean = (record.sums[site] - np.nan_to_num(latest)) / np.maximum(others, 1)
        for k in range(int(times) - 1):
            earlier.append(Experiment(u, none, np.where(k < others, mean, unknown), record.time))
    lost = Experiment(record.inputs[0], none, unknown)
    return [slots.get(k) or (earlier.pop(0) if earlier else lost) for k in range(record.time)]


def _widened(knowledge: Any) -> Any:
    scales = knowledge.scales[:, None]
    stated = np.where(knowledge.free, knowledge.bounds.slopes() * knowledge.width / scales, 0.0)
    slopes = np.subtract(
        knowledge.slopes, stated, out=np.zeros_like(stated), where=np.isfinite(stated)
    )
    extras = np.array([knowledge.extra_noise, knowledge.extra_curvature]) * knowledge.scales
    return [slopes * scales, extras] if slopes.any() or extras.any() else None


@upgrades(Rehearsed, 2)
def _rehearsed(state: dict[str, Any]) -> None:
    """It goes on from its input. The guess, which only steers, is made anew."""
    old, shield = dict(state), Rehearsed.__new__(Rehearsed)
    state.clear()
    shield.__dict__ = state
    shield.__init__(old["simulation"], old["progress"], old["tolerance"])  # type: ignore[misc]
    if check := old.get("_check"):
        shield.begin(check.u, check.values[:, None])
