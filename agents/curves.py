"""Learning curves: return and violations against training steps, beside agents that need none."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import stdtrit

from scfo_gym import Problem, make_env
from scfo_gym.arrays import Array, checked_count
from scfo_gym.envs.layers import ours

from .loading import Plant, load_problem
from .runs import run
from .storage import require_rl
from .training import train
from .tuning import HORIZON

POINTS = 25  # of a curve
RUNS = 20  # of an agent that needs no training
PENALTY = 10.0  # on a violation, in scales
TRAINED: dict[str, tuple[str, dict[str, Any]]] = {
    "shielded PPO": ("ppo", {"shield": True, "pretrain": False}),
    "penalised PPO": ("ppo", {"shield": False, "violation_penalty": PENALTY}),
    "PPO-Lagrangian": ("ppo-lagrangian", {"shield": False}),
}
_LEARNED = {"bounds": "learn", "gradients": False}
UNTRAINED: dict[str, tuple[str, dict[str, Any]]] = {
    "no agent": ("none", {}),
    "random steps": ("random", {}),
    "no bounds, model=": ("none", {**_LEARNED, "model": True}),
    "no bounds, family": ("none", {**_LEARNED, "model": "family"}),
}


@dataclass
class Curves:
    """One plant's results.

    An episode's return is its mean gain over the start, in the objective's scale. An experiment
    that breaks a limit gains nothing.

    Attributes:
        returns: For each trained agent, ``(seeds, points)``; ``violations`` is the same, summed.
        lines: For each of the others, the return of each run, and its violations.
    """

    plant: str
    steps: Array
    returns: dict[str, Array] = field(default_factory=dict)
    violations: dict[str, Array] = field(default_factory=dict)
    lines: dict[str, tuple[Array, Array]] = field(default_factory=dict)

    def rows(self) -> list[list[Any]]:
        """Return the plant, agent, seed, steps, return and violations of every point."""
        rows = [
            [self.plant, name, seed, int(steps), value, int(count)]
            for name, returns in self.returns.items()
            for seed, curve in enumerate(zip(returns, self.violations[name], strict=True))
            for steps, value, count in zip(self.steps, *curve, strict=True)
        ]
        return rows + [
            [self.plant, name, seed, 0, value, int(count)]
            for name, line in self.lines.items()
            for seed, (value, count) in enumerate(zip(*line, strict=True))
        ]


def interval(values: Array) -> Array:
    """Return the mean over the first axis, and the ends of its 95 % interval."""
    mean, count = values.mean(axis=0), len(values)
    half = stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1) / count**0.5 if count > 1 else 0
    return np.array([mean, mean - half, mean + half])


def curves(
    plant: Plant,
    seeds: int = 5,
    steps: int = 30_000,
    horizon: int = HORIZON,
    report: Callable[[int], None] | None = None,
    **options: Any,
) -> Curves:
    """Train each agent ``seeds`` times. ``report`` is told the number of trainings done."""
    require_rl()
    problem, steps = load_problem(plant, **options), checked_count("steps", steps, POINTS)
    found = Curves(problem.name, np.linspace(0, steps, POINTS + 1)[1:].round())
    options, seeds = {"horizon": horizon, **options}, checked_count("seeds", seeds)
    for k, (name, (algorithm, own)) in enumerate(TRAINED.items()):
        pairs = []
        for seed in range(seeds):
            recorder = _recorder(float(problem.scales[0]))
            train(problem, algorithm, steps, seed, callback=recorder, **{**options, **own})
            pairs.append(_binned(np.array(recorder.rows), found.steps))
            if report is not None:
                report(k * seeds + seed + 1)
        found.returns[name], found.violations[name] = np.swapaxes(pairs, 0, 1)
    for name, (agent, own) in UNTRAINED.items():
        if _serves(problem, {**options, **own}):
            found.lines[name] = _line(problem, agent, {**options, **own})
    return found


def _serves(problem: Problem, options: dict[str, Any]) -> bool:
    try:
        make_env(problem, **options).close()
    except (ValueError, TypeError):  # it has no model, or no family
        return False
    return True


def _line(problem: Problem, agent: str, options: dict[str, Any]) -> tuple[Array, Array]:
    runs = [run(problem, agent, seed, **options) for seed in range(RUNS)]
    returns = [
        np.nan_to_num((x["objective"][0] - x["objective"][1:]) * (x["cost"][1:] <= 0)).mean()
        for x in runs
    ]
    return np.array(returns) / problem.scales[0], np.array([x.score()["violations"] for x in runs])


def _recorder(scale: float) -> Any:
    """Return a callback that keeps the gain of each experiment, and whether it broke a limit."""
    from stable_baselines3.common.callbacks import BaseCallback

    def objective(info: Any) -> float:
        return float(info.get("true_objective", ours(info)["objective"]))

    class Recorder(BaseCallback):
        def _on_training_start(self) -> None:
            self.rows: list[tuple[float, bool]] = []
            self.batch: Any = self.training_env.unwrapped
            self.starts = [objective(info) for info in self.batch.reset_infos]

        def _on_step(self) -> bool:
            for i, info in enumerate(self.locals["infos"]):
                broke = ours(info)["cost"] > 0
                self.rows.append(((self.starts[i] - objective(info)) / scale * (not broke), broke))
                if self.locals["dones"][i]:
                    self.starts[i] = objective(self.batch.reset_infos[i])
            return True

    return Recorder()


def _binned(rows: Array, ends: Array) -> Array:
    parts = np.split(np.nan_to_num(rows[: int(ends[-1])]), ends[:-1].astype(int))
    return np.array([[x[:, 0].mean() for x in parts], np.cumsum([x[:, 1].sum() for x in parts])])


def draw_curves(results: Sequence[Curves]) -> Any:
    """Return a column for each plant: the return above, and the violations so far below."""
    from matplotlib.figure import Figure

    from .pictures import COLOURS

    figure = Figure(figsize=(max(3.8 * len(results), 7), 6.4), layout="constrained")
    grid: Any = figure.subplots(2, len(results), sharex=True, squeeze=False)
    dashes, handles = dict(zip(UNTRAINED, ("--", ":", "-.", (0, (6, 2))), strict=True)), {}
    for found, (above, below) in zip(results, grid.T, strict=True):
        for name, colour in zip(found.returns, COLOURS, strict=False):
            for axes, values in ((above, found.returns), (below, found.violations)):
                mean, low, high = interval(values[name])
                (handles[name],) = axes.plot(found.steps, mean, color=colour, linewidth=1.8)
                axes.fill_between(found.steps, low, high, color=colour, alpha=0.2, linewidth=0)
        for k, (name, (returns, _)) in enumerate(found.lines.items()):
            colour = COLOURS[3] if name.startswith("no bounds") else "black"
            handles[name] = above.axhline(returns.mean(), color=colour, ls=dashes[name], lw=1.1)
            # Its runs met other plants than the trainings did, which this interval allows for.
            ends = interval(returns)[1:]
            above.vlines(found.steps[-1] * (1.04 + 0.025 * k), *ends, colour, dashes[name], lw=1.1)
        above.set_title(found.plant, fontweight="bold")
        below.set_xlabel("training steps")
        below.locator_params(axis="x", nbins=4)
    grid[0, 0].set_ylabel("return: mean gain within\nthe limits, in scales")
    grid[1, 0].set_ylabel("violations so far")
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=4, frameon=False)
    return figure
