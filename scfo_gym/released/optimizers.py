"""Upgrade the pickles of optimizers."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..kernels import polytope
from ..pickling import upgrades
from ..problems.space import InputSpace
from ..shields.engines import Certified
from ..shields.functions import Functions
from ..shields.laboratory import Laboratory
from ..shields.optimizer import Optimizer
from ..shields.values.evidence import Evidence


class Discarded:
    """Stands in for a class that only the old plans held, which an upgrade makes anew."""

    def __init__(self, *fields: Any) -> None:
        pass


SlopePlanner = vars(polytope)["Polytopes"] = Discarded


@upgrades(Optimizer, 1)
def _optimizer(state: dict[str, Any]) -> None:
    """The search's state moves into a search of its own; it kept no list of its experiments."""
    box, actuator, knowledge = (state.pop(key) for key in ("box", "_actuator", "_knowledge"))
    del knowledge._ladder
    knowledge._ladders = {}
    actuator.error = np.zeros(box.shape[1])
    lab = Laboratory(InputSpace(*box), actuator)
    told = state.pop("noise"), state.pop("drift"), knowledge.scales, state.pop("names"), False
    functions = Functions(lab.room, knowledge.bounds, None, None, *told)
    engine = functions.engine(lab.room, state["start"], state["progress"], state["best_estimate"])
    assert isinstance(engine, Certified)
    search = engine.search
    search.knowledge = functions._knowledge = knowledge
    _copy_evidence(state.pop("_evidence").__dict__, search.record)
    search.record.reach = state.pop("_reach")
    search.stall.best, search.stall.count = state.pop("_record"), state.pop("_stalled")
    for name in ("_anchor", "_idle", "_broken"):
        setattr(search, name, state.pop(name))
    del state["_policy"]
    search._think([])
    state.update(_lab=lab, _named=False, _functions=functions, _engine=engine, _asked=set())
    state["_events"] = None if search.record.time else []


def _copy_evidence(old: dict[str, Any], new: Evidence) -> None:
    for site in range(len(old["_index"])):
        new._open(old["inputs"][site])
        count, times, last = old["visits"][site]
        new.counts[site], new.times[site], new.visits[site] = count, times, (count, last)
        for name in ("sums", "ends", "latest"):
            getattr(new, name)[site] = old[name][site]
    new.time = old["time"]
