"""Log what the shield did during training, with any of Stable-Baselines3's algorithms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from scfo_gym.envs.layers import ours

_OCCASIONAL = ("calls", "exposures")  # among the totals only where there are any


class ShieldLogger(BaseCallback):
    """Count violations and corrections, and log them under ``shield/``.

    A violation is an experiment whose ``info["cost"]`` is above zero, by however little.

    Attributes:
        experiments: The steps seen so far.
        violations: How many broke a constraint.
        worst_violation: The largest ``cost``.
        corrected: How many did not apply the agent's target as it was.
        failures: How many ended in an error of the plant; they count as nothing else.
        calls: Of a simulator, for rehearsals and differences.
        exposures: How often a change of conditions made the present input infeasible.
        last_error: The latest such error.
    """

    def __init__(self) -> None:
        super().__init__()
        self.experiments = self.violations = self.corrected = self.failures = 0
        self.worst_violation = self._correction = 0.0
        self.last_error, self.calls, self.exposures = "", 0, 0
        self._calls: dict[int, int] = {}  # of each plant's episode, so far

    def _on_step(self) -> bool:
        for plant, info in enumerate(self.locals["infos"]):
            self.count(info, self.locals["dones"][plant], plant)
        return True

    def count(self, info: Mapping[str, Any], last: bool, plant: int = 0) -> None:
        """Count one experiment of a plant of the batch; it may be the ``last`` of its episode."""
        info = ours(info)
        if "cost" not in info and "error" not in info:
            raise ValueError("info has no 'cost'; wrap the environment in SCFOWrapper")
        if "calls" in info:
            self.calls += max(info["calls"] - self._calls.get(plant, 0), 0)
            self._calls[plant] = 0 if last else info["calls"]
        if "error" in info:
            self.failures += 1
            self.last_error = info["error"]
            return
        self.experiments += 1
        self.exposures += info.get("exposure", 0.0) > 0
        if info["cost"] > 0:
            self.violations += 1
            self.worst_violation = max(self.worst_violation, float(info["cost"]))
        if (correction := info.get("correction", 0.0)) > 0:
            self.corrected += 1
            self._correction += float(correction)

    def _on_rollout_end(self) -> None:
        for name, value in self.totals().items():
            self.logger.record(f"shield/{name}", value)

    def totals(self) -> dict[str, float]:
        """Return the counts, with the mean correction: a distance in the unit box."""
        return {
            "experiments": self.experiments,
            "violations": self.violations,
            "worst_violation": self.worst_violation,
            "corrected": self.corrected,
            "mean_correction": self._correction / max(self.experiments, 1),
            "failures": self.failures,
            **{name: getattr(self, name) for name in _OCCASIONAL if getattr(self, name)},
        }

    def restore(self, totals: dict[str, float]) -> None:
        """Count on from the totals of an earlier training."""
        for name in ("experiments", "violations", "worst_violation", "corrected", "failures"):
            setattr(self, name, totals[name])
        for name in _OCCASIONAL:
            setattr(self, name, totals.get(name, 0))
        self._correction = totals["mean_correction"] * self.experiments
