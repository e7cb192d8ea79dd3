"""``scfo-gym list``: the plants, agents and methods that the other commands take."""

from __future__ import annotations

from scfo_gym import plants
from scfo_gym.plants.running import PLANTS as RUNNING

from ..roster import BASELINES
from ..storage import ALGORITHMS
from .options import AsJson
from .output import print_json, print_table, say

PROMISES = {
    "auto": "certified with all curvatures, else paper; rehearsed with no bounds",
    "certified": "feasible, and every step earns a share of the best certified decrease",
    "paper": "feasible and decreasing, in many more experiments",
    "feasible": "feasible; slides along constraints",
    "filter": "feasible; may jam at a constraint",
    "rehearsed": "feasible and decreasing on a simulator, with no bounds needed",
    "learned": "from values alone and no bounds: feasible by a statistical estimate",
}


def list_all(as_json: AsJson = False) -> None:
    """List the plants, the agents and the shield's methods."""
    facts = {
        name: (problem.origin, problem.n_inputs, problem.n_constraints, problem.model is not None)
        for name, problem in ((x, plants.load(x)) for x in plants.ALL if x not in plants.NETWORKS)
    }
    facts |= {
        name: ("no", n, m, name in plants.TASKS) for name, (_, n, m) in plants.NETWORKS.items()
    }
    running = [
        {"name": name, "id": f"scfo_gym/{name}-v0", "safe_id": f"scfo_gym/Safe{name}-v0"}
        | {"inputs": len(x.inputs), "constraints": len(x.outputs) - 1, "settle": x.settle}
        for name, x in RUNNING.items()
    ]
    rows = [
        {"name": name, "id": f"scfo_gym/{name}-v0", "safe_id": f"scfo_gym/Safe{name}-v0"}
        | dict(zip(("bounds", "inputs", "constraints", "model"), row, strict=True))
        for name, row in facts.items()
    ]
    agents = {name: aim for name, (_, aim) in BASELINES.items()}
    if as_json:
        print_json(
            {"plants": rows, "agents": agents, "algorithms": ALGORITHMS, "methods": PROMISES}
            | {"running": running}
        )
        return
    shown = ["bounds", "inputs", "constraints"]
    cells = [[x["name"], "yes" if x["model"] else "no", *(x[key] for key in shown)] for x in rows]
    print_table(["plant", "model", *shown], cells, labels=3)
    say("")
    shown = ["name", "inputs", "constraints", "settle"]
    header = ["running plant", "inputs", "constraints", "samples to settle"]
    print_table(header, [[x[key] for key in shown] for x in running])
    say("\nIn Gymnasium: scfo_gym/NAME-v0, or scfo_gym/SafeNAME-v0 with the shield.")
    say(f"{', '.join(plants.NETWORKS)} need the extra 'power', which installs PYPOWER.")
    say(f"{', '.join(plants.TASKS)} have conditions, for training agents.")
    say("Name your own plant as my_plant.py:problem.\n")
    trained = "FILE.zip", f"what it learnt in `scfo-gym train` ({', '.join(ALGORITHMS)})"
    print_table(["agent", "aims at"], [*agents.items(), trained], labels=2)
    say("")
    print_table(["method", "promise, if the bounds hold"], PROMISES.items(), labels=2)
