"""Turn plants × agents × methods × seeds into jobs, each named by all that decides its result."""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import gymnasium as gym

import scfo_gym
from scfo_gym import Noise, Problem, RTOEnv, SCFOWrapper, make_env
from scfo_gym.envs.hosting import core_of, plant_of
from scfo_gym.shields.choice import METHODS

from .. import storage
from ..loading import canonical, fingerprint, load_problem
from ..roster import NONE, is_baseline, make_agent, require_agent
from ..text import explain

UNSHIELDED = "none"
MAX_RUNS = 100_000
MAX_EXPERIMENTS = 5_000_000  # all are in memory while the report is drawn
_SHIELD_OPTIONS = {*inspect.signature(SCFOWrapper.__init__).parameters, "risk", "leeway", "steer"}
_SHIELD_OPTIONS -= {*inspect.signature(RTOEnv).parameters}
_RESERVED = ("method", "shield", "bounds", "render_mode")


@dataclass(frozen=True)
class Job:
    """One run, as any process can play it. ``digests`` are of its code, plant and agent."""

    plant: str
    agent: str
    method: str
    seed: int
    options: dict[str, Any]
    digests: dict[str, str]

    @property
    def key(self) -> str:
        """The name of its result. No path is in it, so files may move."""
        plant = self.plant.rpartition(":")[2] if folder_of(self.plant) else self.plant
        identity = [plant, self.method, self.seed, self.options, self.digests]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True, eq=False)
class Cell:
    """One agent under one method on one plant, named as the report names them: a job a seed."""

    plant: str
    agent: str
    method: str
    problem: Problem
    jobs: list[Job]


def make_plan(
    plants: Sequence[str],
    agents: Sequence[str],
    methods: Sequence[str],
    seeds: Sequence[int],
    options: dict[str, Any],
) -> tuple[list[Cell], list[str]]:
    """Return the cells that can be run, and for each of the others why it is left out."""
    methods = [UNSHIELDED if method == "unshielded" else method for method in methods]
    for method in methods:
        if method not in (UNSHIELDED, *METHODS):
            raise ValueError(f"there is no method {method!r}; name none, {', '.join(METHODS)}")
    options = _stored(options)
    runs = len(plants) * len(agents) * len(methods) * len(seeds)
    if runs > MAX_RUNS or runs * options["horizon"] > MAX_EXPERIMENTS:
        raise ValueError(
            f"{runs:,} runs of {options['horizon']:,} experiments are past the limit of "
            f"{MAX_RUNS:,} runs and {MAX_EXPERIMENTS:,} experiments; split the comparison"
        )
    cells, skipped = [], []
    for label, spec in _labelled(plants).items():
        problem, known = load_problem(spec), {"code": code_digest(), "plant": fingerprint(spec)}
        try:  # what fails under the most tolerant method is a mistake, and no mere misfit
            alone = UNSHIELDED if {*methods} == {UNSHIELDED} else "auto"
            _environment(problem, "learned" if "learned" in methods else alone, options)
        except ValueError as error:
            raise ValueError(f"{label}: {explain(error)}") from error
        usable: dict[str, gym.Env] = {}
        for method in methods:
            try:
                name, env = _environment(problem, method, options)
                usable[name] = env
            except ValueError as error:
                skipped.append(f"{label}, {method}: {explain(error)}")
        for agent in agents if usable else ():
            env = next(iter(usable.values()))
            names = [_filled(agent, problem.name, seed) for seed in seeds]
            digests = {name: {**known, "agent": agent_digest(name)} for name in set(names)}
            if misfit := next(filter(None, (_misfit(name, env) for name in sorted(digests))), ""):
                skipped.append(f"{label}, {agent}: {misfit}")
                continue
            for method in usable:
                if (agent, method) == (NONE, UNSHIELDED):  # with neither, nothing would move
                    continue
                jobs = [
                    Job(spec, _anywhere(name), method, seed, _for(method, options), digests[name])
                    for name, seed in zip(names, seeds, strict=True)
                ]
                cells.append(Cell(label, agent, method, plant_of(env).problem, jobs))
    if not cells:
        raise ValueError(f"nothing can be run. {[*skipped, 'none needs a shield'][0]}")
    return cells, skipped


def env_options(method: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return a job's method and options as ``make_env`` takes them."""
    shield: dict[str, Any] = {"shield": False} if method == UNSHIELDED else {"method": method}
    shield |= {"bounds": "learn"} if method == "learned" else {}
    return storage.stored_options({"options": _for(method, options)}) | shield


def folder_of(plant: str) -> Path | None:
    """Return the folder of a canonical ``file.py:name``, and None for a library plant."""
    file = plant.rpartition(":")[0]
    return Path(file).parent if file.lower().endswith(".py") else None


def file_digest(path: str | Path) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def agent_digest(agent: str) -> str:
    """Return what identifies an agent: a baseline's name, or the digest of a saved one."""
    require_agent(agent)
    return agent if is_baseline(agent) else file_digest(agent)


@cache
def code_digest() -> str:
    """Return a digest of the code that plays a run; a version number misses edits to a checkout."""
    core, agents = Path(scfo_gym.__file__).parent, Path(__file__).parents[1]
    files = [*core.rglob("*.py"), *core.rglob("*.npz"), *agents.glob("*.py")]
    contents = sorted(file.read_bytes().replace(b"\r\n", b"\n") for file in files)
    return hashlib.sha256(b"\0".join(contents)).hexdigest()


def _stored(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options as plain data, which can be sent, stored and compared."""
    if wrong := [name for name in _RESERVED if name in options]:
        name = wrong[0]
        raise ValueError(f"compare takes no {name}=; name methods=, and give a plant its bounds")
    plain = {name: value for name, value in options.items() if value is not None}
    if isinstance(plain.get("noise"), Noise):
        plain["noise"] = dataclasses.asdict(plain["noise"])
    try:
        return json.loads(json.dumps(plain, allow_nan=False, default=lambda x: x.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise ValueError(f"options must be text, finite numbers or lists; got {plain}") from None


def _for(method: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that matter under a method: an unshielded run has no shield's."""
    if method != UNSHIELDED:
        return options
    return {name: value for name, value in options.items() if name not in _SHIELD_OPTIONS}


def _labelled(plants: Sequence[str]) -> dict[str, str]:
    """Return each plant under its own name or, where two share one, under what the user wrote."""
    written = {canonical(plant): plant for plant in plants}
    names = [load_problem(spec).name for spec in written]
    clash = [*names, *(x for x, name in zip(written.values(), names, strict=True) if x != name)]
    return {
        name if clash.count(name) == 1 else written[spec]: spec
        for spec, name in zip(written, names, strict=True)
    }


def _environment(problem: Problem, method: str, options: dict[str, Any]) -> tuple[str, gym.Env]:
    """Check the options on a plant, running no experiment; return what ``auto`` means for it."""
    env = make_env(problem, **env_options(method, options))
    if plant_of(env).problem is None:  # another party's shows what it measures only now
        env.reset(seed=0)
    shield = getattr(core_of(env), "shield", None)
    return shield.method if shield is not None and shield.method in METHODS else method, env


def _filled(agent: str, plant: str, seed: int) -> str:
    return agent.replace("{seed}", str(seed)).replace("{plant}", plant)


def _anywhere(agent: str) -> str:
    return agent if is_baseline(agent) else str(Path(agent).resolve())


def _misfit(agent: str, env: gym.Env) -> str:
    """Return why an agent cannot run on a plant, or nothing if it can."""
    plant = plant_of(env)
    problem = plant.problem
    try:
        if is_baseline(agent):  # any input stands in for an optimum that can be found later
            findable = problem.may_survey or problem.knows_optimum(plant.drawn)
            make_agent(agent, plant, 0, problem.start if findable else None)
        else:
            storage.require_fit(storage.read_any(agent), plant, env)
    except ValueError as error:
        return explain(error)
    return ""
