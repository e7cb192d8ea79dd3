"""Learning curves: return and violations against training steps, beside agents that need none."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import stdtrit

from scfo_gym import Problem, make_env
from scfo_gym.arrays import Array, checked_count

from .baselines import FixedTarget
from .loading import Plant, load_problem
from .runs import Run, run, summarise
from .storage import require_rl
from .training import train
from .tuning import HORIZON, plant_defaults

POINTS = 12  # of a curve, after the untrained agent's
RUNS = 20  # episodes for a return; every agent plays the same, and no training meets them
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

    A return is the mean gain over the start, in the objective's scale, in episodes that all agents
    play alike. An experiment that breaks a limit gains nothing.

    Attributes:
        returns: For each trained agent, ``(seeds, points)``, of its policy as it was then.
        violations: The same for its training so far.
        lines: For each of the others, its return, and its violations in those episodes.
    """

    plant: str
    steps: Array
    returns: dict[str, Array] = field(default_factory=dict)
    violations: dict[str, Array] = field(default_factory=dict)
    lines: dict[str, tuple[float, int]] = field(default_factory=dict)

    def rows(self) -> list[list[Any]]:
        """Return the plant, agent, seed, steps, return and violations of every point."""
        rows = [
            [self.plant, name, seed, int(steps), value, int(count)]
            for name, returns in self.returns.items()
            for seed, curve in enumerate(zip(returns, self.violations[name], strict=True))
            for steps, value, count in zip(self.steps, *curve, strict=True)
        ]
        return rows + [[self.plant, name, 0, 0, *line] for name, line in self.lines.items()]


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
    found = Curves(problem.name, np.linspace(0, steps, POINTS + 1).round())
    options = plant_defaults(problem, {"horizon": horizon, **options})
    seeds = checked_count("seeds", seeds)
    for k, (name, (algorithm, own)) in enumerate(TRAINED.items()):
        pairs = []
        for seed in range(seeds):
            pairs.append(_curve(problem, algorithm, found.steps, seed, options | own))
            if report is not None:
                report(k * seeds + seed + 1)
        found.returns[name], found.violations[name] = np.transpose(pairs, (2, 0, 1))
    for name, (agent, own) in UNTRAINED.items():
        if _serves(problem, options | own):
            found.lines[name] = _played(problem, agent, options | own)
    return found


def _serves(problem: Problem, options: dict[str, Any]) -> bool:
    try:
        make_env(problem, **options).close()
    except (ValueError, TypeError):  # it has no model, or no family
        return False
    return True


def _played(problem: Problem, agent: Any, options: dict[str, Any]) -> tuple[float, int]:
    """Return an agent's return, and its violations."""
    runs = [run(problem, agent, seed, **options) for seed in range(RUNS)]
    gains = [
        np.nan_to_num((_start(problem, x) - x["objective"][1:]) * (x["cost"][1:] <= 0)).mean()
        for x in runs
    ]
    return float(np.mean(gains) / problem.scales[0]), summarise(runs)["violations"]


def _start(problem: Problem, played: Run) -> float:
    """Return a run's first objective. Where a reset gives none, a step at the start reads it."""
    if not np.isnan(first := played["objective"][0]):
        return first
    stay = FixedTarget(problem, played["input"][0])
    return run(problem, stay, played.about["seed"], shield=False, horizon=1)["objective"][1]


def _curve(
    problem: Problem, algorithm: str, marks: Array, seed: int, options: dict[str, Any]
) -> list[tuple[float, int]]:
    """Train once, and return the return and the training's violations after each of ``marks``."""
    from .callback import ShieldLogger

    kept: list[tuple[Any, int]] = []

    class Keeper(ShieldLogger):
        def keep(self, marks: Array) -> None:
            for _ in marks[len(kept) :]:
                kept.append((deepcopy(self.model.policy.state_dict()), self.violations))

        def _on_step(self) -> bool:
            self.keep(marks[marks < min(self.num_timesteps, marks[-1])])
            return super()._on_step()

    model = train(
        problem, algorithm, int(marks[-1]), seed, callback=(keeper := Keeper()), **options
    )
    keeper.keep(marks)
    # They play only now, since another party's environment may be the very one in training.
    points, options = [], {k: x for k, x in options.items() if k != "pretrain"}
    for weights, violations in kept:
        model.policy.load_state_dict(weights)
        points.append((_played(problem, model, options)[0], violations))
    return points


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
        for name, (value, _) in found.lines.items():
            colour = COLOURS[3] if name.startswith("no bounds") else "black"
            handles[name] = above.axhline(value, color=colour, ls=dashes[name], lw=1.1)
        above.set_title(found.plant, fontweight="bold")
        below.set_xlabel("training steps")
        below.locator_params(axis="x", nbins=4)
    grid[0, 0].set_ylabel("return: mean gain within\nthe limits, in scales")
    grid[1, 0].set_ylabel("violations so far")
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=4, frameon=False)
    return figure
