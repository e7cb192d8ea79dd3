"""Log what the shield did during training, with any of Stable-Baselines3's algorithms."""

from __future__ import annotations

from stable_baselines3.common.callbacks import BaseCallback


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
        last_error: The latest such error.
    """

    def __init__(self) -> None:
        super().__init__()
        self.experiments = self.violations = self.corrected = self.failures = 0
        self.worst_violation = self._correction = 0.0
        self.last_error, self.calls = "", 0
        self._calls: dict[int, int] = {}  # of each plant's episode, so far

    def _on_step(self) -> bool:
        for i, info in enumerate(self.locals["infos"]):
            if "calls" in info:
                self.calls += max(info["calls"] - self._calls.get(i, 0), 0)
                self._calls[i] = 0 if self.locals["dones"][i] else info["calls"]
            if "error" in info:
                self.failures += 1
                self.last_error = info["error"]
                continue
            self.experiments += 1
            if info["cost"] > 0:
                self.violations += 1
                self.worst_violation = max(self.worst_violation, float(info["cost"]))
            if (correction := info.get("correction", 0.0)) > 0:
                self.corrected += 1
                self._correction += float(correction)
        return True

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
            **({"calls": self.calls} if self.calls else {}),
        }

    def restore(self, totals: dict[str, float]) -> None:
        """Count on from the totals of an earlier training."""
        for name in ("experiments", "violations", "worst_violation", "corrected", "failures"):
            setattr(self, name, totals[name])
        self.calls = int(totals.get("calls", 0))
        self._correction = totals["mean_correction"] * self.experiments
