"""Play one episode, keep all that happened in it, and score it by the plant's true values."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import numpy as np
from gymnasium.wrappers import TimeLimit

from scfo_gym import Problem, RTOEnv, SCFOWrapper, make_env
from scfo_gym.arrays import Array, checked_count
from scfo_gym.envs.hosting import Host, core_of, plant_of
from scfo_gym.envs.layers import Transition, layer, ours
from scfo_gym.problems.optimum import Optimum, find_optimum

from .baselines import Baseline
from .loading import Plant, load_problem, source_of
from .roster import Agent, advises, make_agent, resolve
from .text import explain, jsonable

HORIZON = 100  # of an environment that has none
GOAL, NEAR = 0.01, 0.1  # the shares of the starting gap that count as reached, and as near
# A starting gap is none if it is below FLAT of both the objective's scale and its value, or below
# LOST of its scale, where a shield's allowance for rounding hides it.
FLAT, LOST = 1e-9, 1e-14


@dataclass(frozen=True, eq=False)
class Run:
    """One episode. Row 0 of each column is the start, and row k is the k-th experiment.

    Attributes:
        about: The plant's ``name``, ``objective_name``, ``maximize``, the origin of its
            ``bounds``, the shield's ``method`` and ``assurance``, ``seed`` and ``horizon``, whether
            ``gradients`` were measured, the drawn ``parameters``, the ``optimum`` and
            ``optimal_objective`` if known, the ``contradictions`` that the watchdog found, and a
            simulator's ``failed_calls``.
        columns: ``input``, ``target``; the true ``objective``, ``constraints`` and ``cost``;
            ``measured``, all values as the agent saw them; ``gain``, ``correction``, ``status``,
            ``probe``; the ``operating_point`` and its true ``operating_objective``, less any
            drift; ``gap``; a simulator's ``calls`` so far; and any ``conditions``, with the
            ``exposure`` that their next change causes. Objectives are minimised here.
    """

    about: dict[str, Any]
    columns: dict[str, np.ndarray]

    def __getitem__(self, column: str) -> np.ndarray:
        return self.columns[column]

    @property
    def sign(self) -> float:
        """What turns an objective into the user's own: a profit is shown as a profit."""
        return -1.0 if self.about["maximize"] else 1.0

    def largest(self, scales: Any = 1.0) -> Array:
        """Return each row's largest constraint; NaN if one that was not read may be larger."""
        values = self["constraints"] / scales
        read = np.fmax.reduce(values, axis=1, initial=-np.inf)
        return np.where(read > 0, read, values.max(axis=1, initial=-np.inf))

    @property
    def assurance(self) -> str:
        """What the shield's promise rested on. A run stored in format 1 names only its bounds."""
        about = self.about
        return about.get("assurance", "none" if about["method"] == "none" else about["bounds"])

    def score(self) -> dict[str, Any]:
        """Return the figures of merit, which ``docs/agents.md`` defines."""
        gap, objective, corrections = self["gap"], self["operating_objective"], self["correction"]
        reached, steps = np.flatnonzero(gap <= GOAL), len(gap) - 1
        optimum, calls = self.about["optimal_objective"], self.columns.get("calls")
        unused = self.about["horizon"] - steps  # a run that ends early must not gain by it
        near = np.flatnonzero(gap <= NEAR)
        read = self.columns.get("conditions", np.zeros((steps + 1, 0)))
        steady = (read[1:] == read[:-1]).all(axis=1)  # a rise that a change causes is no shield's
        return {
            "experiments": steps,
            "probes": int(self["probe"].sum()),
            "violations": int((self["constraints"][1:] > 0).any(axis=1).sum()),
            "worst_violation": float(self["cost"][1:].max(initial=0.0)),
            "rises": int((np.diff(objective) > 0)[steady].sum()),
            "experiments_to_1_percent": int(reached[0]) if reached.size else None,
            "summed_gap": None if optimum is None else float(gap[1:].sum() + unused * gap[-1]),
            "final_gap": None if optimum is None else float(gap[-1]),
            "start_objective": self.sign * float(objective[0]),
            "final_objective": self.sign * float(objective[-1]),
            "optimal_objective": None if optimum is None else self.sign * optimum,
            "corrected_share": float((corrections[1:] > 0).sum() / max(steps, 1)),
            "mean_correction": float(corrections[1:].sum() / max(steps, 1)),
            "contradictions": self.about["contradictions"],
            "assurance": self.assurance,
            "experiments_to_10_percent": int(near[0]) if near.size else None,
            "exposures": int((self.columns.get("exposure", np.zeros(1))[:-1] > 0).sum()),
            "calls": None if calls is None else int(calls[-1]),
            "calls_to_1_percent": int(calls[reached[0]])
            if calls is not None and reached.size
            else None,
            "failed_calls": self.about.get("failed_calls"),
        }

    def to_json(self) -> dict[str, Any]:
        return jsonable({"about": self.about, "columns": self.columns})

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Run:
        kinds: dict[str, type] = {"status": str, "probe": bool}
        columns = stored["columns"].items()
        return cls(dict(stored["about"]), {k: np.array(x, kinds.get(k, float)) for k, x in columns})


class Episode:
    """A run in the making, so that what was done before an error or Ctrl-C can still be had."""

    def __init__(self, plant: Plant, agent: str | Agent, seed: int, **options: Any) -> None:
        self._seed, source = checked_count("seed", seed, 0), source_of(plant)
        self._problem = problem = None if source else load_problem(plant)
        host = Host(source, {}) if source else problem and problem.host
        limit = options.pop("horizon", None) if host else None
        if (getattr(agent := resolve(agent), "scfo", None) or {}).get("action") == "offset":
            options.setdefault("steer", True)
        env = host(**options) if host else make_env(cast(Problem, problem), **options)
        self._env, self._core, self.plant = env, core_of(env), plant_of(env)
        self._own, self._borrowed = isinstance(self.plant, RTOEnv), bool(host and host.single)
        self._horizon = checked_count("horizon", limit or self.plant.horizon or HORIZON)
        if (timer := layer(env, TimeLimit)) is not None:  # baselines step the shield beneath it
            self._horizon = min(self._horizon, timer._max_episode_steps)
        self._rows: list[dict[str, Any]] = []
        self._known: dict[tuple[bytes, bytes | None], Array] = {}  # by input and parameters
        self._broken: list[bool] = []  # whether each operating point was infeasible
        self._optima: list[Optimum | None] = []
        # Baselines and advisors speak in targets and our own observations, to the shield itself.
        self._plain = isinstance(agent, str | Baseline) or advises(agent)
        self._observation, info = (self._core if self._plain else env).reset(seed=seed)
        self._keep(info, info["input"])
        told = None if self._optima[0] is None else self._optima[0].input
        self._agent = make_agent(agent, self.plant, seed, told, env)
        if self._agent is None and not isinstance(self._core, SCFOWrapper):
            raise ValueError("'none' means the shield's own best step, so it needs a shield")

    def play(self, report: Callable[[int], None] | None = None) -> Run:
        """Run to the end; ``report`` is told each count of experiments."""
        self._state, done = None, False
        while not done:
            (self._observation, _, terminated, truncated, info), target = self._step()
            if info.get("status") == "no_safe_input":  # no experiment was run
                break
            self._keep(info, info["target"] if target is None else target)
            done = terminated or truncated or len(self._rows) > self._horizon
            if report is not None:
                report(len(self._rows) - 1)
        if not self._borrowed:
            self._env.close()
        return self.so_far()

    def _step(self) -> tuple[Transition, Array | None]:
        """Return one experiment, and its target if no shield reports that."""
        core, plant = self._core, self.plant
        if self._agent is None:
            return core.step_alone(), None
        coded = self._plain and not self._own
        action, self._state = self._agent.predict(
            plant.coded(core.shield) if coded else self._observation,
            state=self._state,
            episode_start=np.array([len(self._rows) == 1]),
            deterministic=True,
        )
        if coded:
            action = plant.codec.to_input(action)
        result = (core if self._plain else self._env).step(action)
        if isinstance(core, SCFOWrapper):
            return result, None
        return result, (plant.codec if self._own else plant).to_input(action)

    def _keep(self, given: dict[str, Any], target: Array) -> None:
        info = ours(given)
        plant, u, parameters = self.plant, np.array(info["input"], float), self.plant.parameters
        if plant.problem.conditions is not None and parameters is not None:
            parameters = plant.problem.conditions.into(parameters, info["conditions"])
        drawn = None if parameters is None else parameters.tobytes()
        objective = info.get("true_objective", info["objective"])
        constraints = np.asarray(info.get("true_constraints", info["constraints"]), float)
        # Drift moves the objective alike everywhere, so it changes no gap.
        steady = objective - float(plant.sensor.offset(plant.steps)[0]) if self._own else objective
        point = np.array(info.get("operating_point", u), float)
        if not np.isnan(steady):
            self._known.setdefault((u.tobytes(), drawn), np.append(steady, constraints))
        if (key := (point.tobytes(), drawn)) not in self._known:
            self._known[key] = self._values(point, parameters)
        if not self._rows:
            self._parameters = parameters
        extra = ("calls", "conditions", "exposure") if self._own else ("conditions",)
        self._rows.append(
            {
                "input": u,
                "target": target,
                "objective": objective,
                "constraints": constraints,
                "cost": info["cost"],
                "measured": np.append(info["objective"], info["constraints"]),
                "gain": info.get("gain", float(bool(self._rows))),
                "correction": info.get("correction", 0.0),
                "status": info.get("status", "unshielded" if self._rows else "start"),
                "probe": info.get("probe", False),
                "operating_point": point,
                "operating_objective": float(self._known[key][0]),
                **{name: info[name] for name in extra if name in info},
            }
        )
        true = constraints if np.array_equal(point, u) else self._known[key][1:]
        self._broken.append(bool((true > 0).any()))
        same = self._optima and (
            plant.course is None or not plant.course.moves or not self._optima[0]
        )
        problem = self._problem if self._problem and not self._problem.host else plant.problem
        self._optima.append(self._optima[0] if same else _optimum(problem, drawn))

    def _values(self, point: Array, parameters: Array | None) -> Array:
        """Return the values at an input that was not run: another party's can only be estimated."""
        if self._own:
            return self.plant.problem.values(point, parameters)
        shield = self._core.shield
        found = shield and shield.operating()
        return found[1] if found else np.full(len(self.plant.problem.scales), np.nan)

    def so_far(self) -> Run:
        plant, problem, optimum = self.plant, self.plant.problem, self._optima[0]
        columns = {key: np.array([row[key] for row in self._rows]) for key in self._rows[0]}
        if np.isnan(columns["operating_objective"][0]):  # a reset gives no reward
            again = (columns["input"] == columns["input"][0]).all(axis=1)
            read = columns["objective"][again & ~np.isnan(columns["objective"])]
            columns["operating_objective"][0] = next(iter(read), np.nan)
        columns["gap"] = _gaps(
            columns["operating_objective"],
            self._optima[: len(self._rows)],
            self._broken,
            problem.scales[0],
        )
        shield = getattr(self._core, "shield", None)
        about = {
            "name": problem.name,
            "objective_name": problem.objective_name,
            "maximize": problem.maximize,
            "bounds": problem.origin,
            "method": "none" if shield is None else shield.method,
            "assurance": "none" if shield is None else shield.assurance,
            "gradients": plant.gradients,
            "seed": self._seed,
            "horizon": self._horizon,
            "parameters": self._parameters,
            "optimum": None if optimum is None else optimum.input.copy(),
            "optimal_objective": None if optimum is None else optimum.objective,
            "contradictions": 0 if shield is None else shield.watchdog.count,
            "failed_calls": plant.simulation and plant.simulation.tally.failed,
        }
        return Run(about, columns)


def run(plant: Plant, agent: str | Agent = "random", seed: int = 0, **options: Any) -> Run:
    """Play one episode of an agent: a baseline's name, a saved agent's path, or any with predict.

    The plant is what :func:`load_problem` takes, a Gymnasium environment included. ``options``
    are those of :func:`scfo_gym.make_env`, ``shield`` among them.

    Example:
        >>> score = run("Obstacles", "random", horizon=40).score()
        >>> score["violations"], score["final_gap"] < 0.01
        (0, True)
    """
    return Episode(plant, agent, seed, **options).play()


def summarise(runs: Sequence[Run]) -> dict[str, Any]:
    """Return the scores of several runs as one: totals of counts, and medians or means."""
    scores = [each.score() for each in runs]

    def over(key: str, statistic: Callable[..., Any], missing: float = np.nan) -> Any:
        return jsonable(statistic([missing if x[key] is None else x[key] for x in scores]))

    counts = ("experiments", "probes", "violations", "rises", "contradictions", "exposures")
    return {
        "runs": len(runs),
        "assurance": ", ".join(sorted({x["assurance"] for x in scores})),
        **{key: over(key, sum) for key in (*counts, "calls", "failed_calls")},
        "experiments_to_10_percent": over("experiments_to_10_percent", np.median, np.inf),
        "calls_to_1_percent": over("calls_to_1_percent", np.median, np.inf),
        "worst_violation": over("worst_violation", max),
        "reached": sum(x["experiments_to_1_percent"] is not None for x in scores),
        "experiments_to_1_percent": over("experiments_to_1_percent", np.median, np.inf),
        **{key: over(key, np.mean) for key in ("summed_gap", "corrected_share", "mean_correction")},
        **{key: over(key, np.median) for key in ("final_objective", "optimal_objective")},
        "final_gap": over("final_gap", np.median),
    }


def _gaps(
    objectives: Array, optima: list[Optimum | None], broken: list[bool], scale: float
) -> Array:
    """Return the operating point's gap to the optimum of its conditions, as a share of the start's.

    An infeasible operating point counts as no better than the start, whatever its objective.
    """
    best = np.full(len(objectives), np.nan)
    best[: len(optima)] = [np.nan if x is None else x.objective for x in optima]
    if np.isnan(best[0]):
        return best
    gaps = np.maximum(objectives - best, 0.0)
    none = max(FLAT * min(scale, abs(best[0])), LOST * scale)
    gaps = gaps / gaps[0] if gaps[0] > none else np.where(gaps > none, 1.0, 0.0)
    return np.where(broken, gaps.clip(1.0), gaps)


@lru_cache(maxsize=4096)
def _optimum(problem: Problem, parameters: bytes | None) -> Optimum | None:
    try:
        return find_optimum(
            problem, None if parameters is None else np.frombuffer(parameters).copy()
        )
    except Exception as error:  # the run itself may never go where the plant fails
        warnings.warn(f"no gaps are scored, since the plant failed: {explain(error)}", stacklevel=2)
        return None
