"""Play one episode, keep all that happened in it, and score it by the plant's true values."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from scfo_gym import Problem, RTOEnv, SCFOWrapper, make_env
from scfo_gym.arrays import Array, checked_count
from scfo_gym.problems.optimum import Optimum, find_optimum

from .loading import load_problem
from .roster import Agent, make_agent
from .text import explain, jsonable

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

    def __init__(self, plant: str | Problem, agent: str | Agent, seed: int, **options: Any) -> None:
        problem = load_problem(plant)
        self._seed = checked_count("seed", seed, 0)
        self._env = env = make_env(problem, **options)
        assert isinstance(env.unwrapped, RTOEnv)
        self.plant = env.unwrapped
        self._rows: list[dict[str, Any]] = []
        self._problem = problem
        self._known: dict[tuple[bytes, bytes | None], Array] = {}  # by input and parameters
        self._broken: list[bool] = []  # whether each operating point was infeasible
        self._observation, info = env.reset(seed=seed)
        self._optima: list[Optimum | None] = []
        self._keep(info, info["input"])
        told = None if self._optima[0] is None else self._optima[0].input
        self._agent = make_agent(agent, self.plant, seed, told)
        if self._agent is None and not isinstance(env, SCFOWrapper):
            raise ValueError("'none' means the shield's own best step, so it needs a shield")

    def play(self, report: Callable[[int], None] | None = None) -> Run:
        """Run to the end; ``report`` is told each count of experiments."""
        state, done = None, False
        while not done:
            if self._agent is None:
                result = self._env.get_wrapper_attr("step_alone")()
                target = result[-1]["target"]
            else:
                action, state = self._agent.predict(
                    self._observation,
                    state=state,
                    episode_start=np.array([len(self._rows) == 1]),
                    deterministic=True,
                )
                result = self._env.step(action)
                target = self.plant.codec.to_input(action)
            self._observation, _, terminated, truncated, info = result
            if info.get("status") == "no_safe_input":  # no experiment was run
                break
            self._keep(info, target)
            done = terminated or truncated
            if report is not None:
                report(len(self._rows) - 1)
        self._env.close()
        return self.so_far()

    def _keep(self, info: dict[str, Any], target: Array) -> None:
        plant, u, parameters = self.plant, info["input"], self.plant.parameters
        if plant.problem.conditions is not None and parameters is not None:
            parameters = plant.problem.conditions.into(parameters, info["conditions"])
        drawn = None if parameters is None else parameters.tobytes()
        objective = info.get("true_objective", info["objective"])
        constraints = info.get("true_constraints", info["constraints"])
        # Drift moves the objective alike everywhere, so it changes no gap.
        steady = objective - float(plant.sensor.offset(plant.steps)[0])
        point = np.array(info.get("operating_point", u), float)
        self._known.setdefault((u.tobytes(), drawn), np.append(steady, constraints))
        if (key := (point.tobytes(), drawn)) not in self._known:
            self._known[key] = plant.problem.values(point, parameters)
        if not self._rows:
            self._parameters = parameters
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
                **{
                    name: info[name] for name in ("calls", "conditions", "exposure") if name in info
                },
            }
        )
        true = constraints if np.array_equal(point, u) else self._known[key][1:]
        self._broken.append(bool((true > 0).any()))
        same = self._optima and (
            plant.course is None or not plant.course.moves or not self._optima[0]
        )
        self._optima.append(self._optima[0] if same else _optimum(self._problem, drawn))

    def so_far(self) -> Run:
        plant, problem, optimum = self.plant, self.plant.problem, self._optima[0]
        columns = {key: np.array([row[key] for row in self._rows]) for key in self._rows[0]}
        columns["gap"] = _gaps(
            columns["operating_objective"],
            self._optima[: len(self._rows)],
            self._broken,
            problem.scales[0],
        )
        shield = self._env.shield if isinstance(self._env, SCFOWrapper) else None
        about = {
            "name": problem.name,
            "objective_name": problem.objective_name,
            "maximize": problem.maximize,
            "bounds": problem.origin,
            "method": "none" if shield is None else shield.method,
            "assurance": "none" if shield is None else shield.assurance,
            "gradients": plant.gradients,
            "seed": self._seed,
            "horizon": plant.horizon,
            "parameters": self._parameters,
            "optimum": None if optimum is None else optimum.input.copy(),
            "optimal_objective": None if optimum is None else optimum.objective,
            "contradictions": 0 if shield is None else shield.watchdog.count,
            "failed_calls": plant.simulation and plant.simulation.tally.failed,
        }
        return Run(about, columns)


def run(plant: str | Problem, agent: str | Agent = "random", seed: int = 0, **options: Any) -> Run:
    """Play one episode of an agent: a baseline's name, a saved agent's path, or any with predict.

    ``options`` are those of :func:`scfo_gym.make_env`, ``shield`` among them.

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
