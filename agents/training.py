"""Train an agent of Stable-Baselines3 on a batch of plants, and keep a checkpoint meanwhile."""

from __future__ import annotations

import contextlib
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from scfo_gym import RTOEnv, make_env
from scfo_gym.arrays import checked_count

from . import checkpoints, cloning, storage, tuning
from .checkpoints import Diverged, checkpoint_of
from .loading import Plant, canonical, fingerprint, load_problem
from .signals import interruptible

__all__ = ["Diverged", "Interrupted", "checkpoint_of", "train"]

CHECKPOINT_SECONDS = 30.0
PATIENCE = 50  # steps in a row at which all plants of the batch may fail


class Interrupted(KeyboardInterrupt):
    """A signal stopped the training. ``model`` is the agent so far, saved at ``checkpoint``."""

    def __init__(self, number: int, model: Any, checkpoint: Path | None) -> None:
        kept = f"; the checkpoint is {checkpoint}" if checkpoint else ""
        super().__init__(f"training was interrupted after {model.num_timesteps} steps{kept}")
        self.signal, self.model, self.checkpoint = number, model, checkpoint


def train(
    plant: Plant,
    algorithm: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    shield: bool = True,
    *,
    path: storage.Place | None = None,
    resume: bool = False,
    num_envs: int | None = None,
    hyperparameters: dict[str, Any] | None = None,
    callback: Any = None,
    report: Callable[[int], None] | None = None,
    pretrain: bool | None = None,
    **env_options: Any,
) -> Any:
    """Return a trained model of Stable-Baselines3.

    ``model.scfo`` records its plant and options, and under ``"training"`` the totals of
    :class:`~scfo_agents.ShieldLogger`. The same seed gives the same agent.

    Args:
        plant: What :func:`~scfo_agents.load_problem` takes, such as a factory of environments.
        algorithm: ``"ppo"``, ``"sac"``, ``"td3"``, or ``"ppo-lagrangian"``, which also takes the
            hyperparameters ``cost_limit`` and ``multiplier_rate``.
        steps: The experiments to train on, rounded up to whole steps of the batch.
        seed: Of the agent and the plants.
        shield: Whether to train behind it.
        path: Where to save the agent. Until then a checkpoint is kept beside it, every half
            minute and on Ctrl-C, SIGTERM or an error. An agent that has diverged is never saved.
        resume: Go on from that checkpoint, or else from the agent at ``path``, up to ``steps``.
        num_envs: The size of the batch.
        hyperparameters: For the algorithm, over the defaults.
        callback: One or a list of Stable-Baselines3's.
        report: Is told the number of steps done, for a progress bar.
        pretrain: Spend 60 % of the steps on the shield's own searches, and clone where they end.
            By default that is done where it can be: for PPO, with ``observe="values"``, under a
            shield with gradients. ``model.scfo["lessons"]`` counts those steps.
        env_options: As :func:`scfo_gym.make_env` takes them.
    """
    algorithm, hyperparameters = str(algorithm).lower(), dict(hyperparameters or {})
    tuning.require_known(algorithm, hyperparameters)
    from .vec_env import batch_of

    problem = load_problem(plant, **env_options)
    total = checked_count(
        "steps", tuning.default_steps(algorithm, problem) if steps is None else steps
    )
    if checked_count("seed", seed, 0) >= 2**32:
        raise ValueError(f"seed must be below 2**32, got {seed}")
    options = tuning.plant_defaults(problem, {"shield": bool(shield), **env_options})
    env, pattern = batch_of(problem, algorithm, num_envs, options)
    clones = _clones(pretrain, algorithm, None if problem.host else pattern, options)
    spec = canonical(plant) if isinstance(plant, str) else None
    record = storage.new_record(algorithm, spec, pattern, options, env)
    plain = {k: x for k, x in hyperparameters.items() if isinstance(x, int | float | str)}
    record |= {"hyperparameters": plain, "seed": int(seed), "pretrain": clones}
    record["fingerprint"] = fingerprint(plant if spec else problem)
    training = _Training(total, path, resume, report)

    # A first signal stops the training between two steps, and a second one stops it at once.
    with _one_thread(), interruptible(deferred=1) as training.received:
        model = training.begin(env, record, hyperparameters, problem.host is not None)
        # Seeds that no run with a seed below 2**64 has, so that evaluation meets new plants.
        env.seed((1 + int(seed)) * 2**64 + model.num_timesteps * 2**32)
        if problem.host is not None:  # another party's environment may take only 32 bits
            env.seed((2**31 + 64 * int(seed) + model.num_timesteps) % (2**32 - env.num_envs))
        others = [] if callback is None else callback if isinstance(callback, list) else [callback]
        training.run(others, (pattern, options, int(seed)) if clones else None)
    if not (model._n_updates or "lessons" in model.scfo):
        message = f"{model.num_timesteps} steps are too few to update the agent; it is untrained"
        warnings.warn(message, stacklevel=2)
    return model


def _clones(pretrain: bool | None, algorithm: str, plant: Any, options: dict[str, Any]) -> bool:
    """Return whether to pretrain. Searches are short enough only under a shield with gradients."""
    can = algorithm == "ppo" and options["shield"] and not options.get("steer")
    can = can and plant is not None and plant.observe == "values" and plant.gradients
    if pretrain and not can:
        raise ValueError(
            "pretrain=True needs PPO, observe='values' and a shield with gradients, on a plant of "
            "the library or a Problem; leave it out"
        )
    return bool(can) and (pretrain is None or bool(pretrain))


class _Training:
    """One call of ``train``: its budget, its counts and its files."""

    received: list[int]

    def __init__(
        self,
        total: int,
        path: storage.Place | None,
        resume: bool,
        report: Callable[[int], None] | None,
    ) -> None:
        from .callback import ShieldLogger

        self.total, self.path, self.resume, self.logger = total, path, resume, ShieldLogger()
        self.report = report or (lambda done: None)
        self.checkpoint = None if path is None else checkpoints.prepare(Path(path), resume)

    def begin(self, env: Any, record: dict[str, Any], given: dict[str, Any], hosted: bool) -> Any:
        """Return the agent to train, new or resumed."""
        from stable_baselines3.common.vec_env import VecMonitor

        from .lagrangian import Priced
        from .policies import policy_for

        algorithm, seed, env = record["algorithm"], record["seed"], VecMonitor(env)
        prices = {name: given.pop(name) for name in tuning.PRICES if name in given}
        inputs = env.action_space.shape[0]
        settings = tuning.defaults(algorithm, inputs, env.num_envs, record["pretrain"])
        settings |= {"device": "cpu", **given}
        priced = algorithm == "ppo-lagrangian"
        self.prices = Priced(env, settings["n_steps"], **prices) if priced else None
        if self.resume:
            self.model = checkpoints.resumed(self.path, record, self.prices or env, self.logger)
            self.model.set_random_seed((seed + self.model.num_timesteps) % 2**32)
        else:
            policy = policy_for(algorithm, env.observation_space, settings) if hosted else None
            kind = storage.algorithm_class(algorithm)
            self.model = kind(policy or "MlpPolicy", self.prices or env, seed=seed, **settings)
            self.model.scfo = record
        if self.prices is not None:
            self.prices.multiplier = self.model.scfo.get("multiplier", 0.0)
        return self.model

    def run(self, callbacks: list[Any], cloned: tuple[RTOEnv, dict[str, Any], int] | None) -> None:
        from stable_baselines3.common.callbacks import ConvertCallback

        model, logger = self.model, self.logger
        self._saved, self._answered, self._silent = time.monotonic(), logger.experiments, 0
        try:
            if cloned and "lessons" not in model.scfo and self._may_search():
                self._clone(*cloned)
            self._first = model.num_timesteps
            model.learn(
                max(self.total - self._first, 0),
                [logger, *callbacks, ConvertCallback(self._go_on)],
                reset_num_timesteps=not (self.resume or cloned),
            )
            if self.received:
                raise KeyboardInterrupt
        except KeyboardInterrupt:
            self._keep(self.checkpoint)
            number = next(iter(self.received), signal.SIGINT)
            raise Interrupted(number, model, self.checkpoint) from None
        except Diverged:
            raise
        except (Exception, SystemExit):
            self._keep(self.checkpoint if logger.experiments else None)
            raise
        self._keep(self.path)
        if self.checkpoint is not None:
            self.checkpoint.unlink(missing_ok=True)

    def _keep(self, place: storage.Place | None) -> None:
        model = self.model
        if not checkpoints.plays(model):
            raise checkpoints.diverged(model, self.path)
        model.scfo |= {"steps": model.num_timesteps, "training": self.logger.totals()}
        if self.prices is not None:
            model.scfo["multiplier"] = self.prices.multiplier
        if place is not None:
            storage.save(model, place)
        self._saved = time.monotonic()

    def _go_on(self, *_: Any) -> bool:
        model, logger, done = self.model, self.logger, self.model.num_timesteps
        self._silent = 0 if logger.experiments > self._answered else self._silent + 1
        self._answered = logger.experiments
        if self._silent >= PATIENCE or (not self._answered and done >= self.total):
            raise ValueError(f"the plant fails at every experiment ({logger.last_error})")
        self.report(min(done, self.total))
        if time.monotonic() - self._saved > CHECKPOINT_SECONDS:
            self._keep(self.checkpoint)
        # A rollout that ends at the budget is learnt from; one that passes it is cut short.
        rollout = getattr(model, "n_steps", 1) * model.n_envs
        return not self.received and (done < self.total or (done - self._first) % rollout == 0)

    def _may_search(self) -> bool:
        return bool(self.model.num_timesteps < tuning.CLONED * self.total)

    def _clone(self, plant: RTOEnv, options: dict[str, Any], seed: int) -> None:
        """Pretrain on searches under conditions that stay as they were drawn."""

        def go_on(info: dict[str, Any], last: bool) -> bool:
            self.logger.count(info, last)
            self.model.num_timesteps += 1
            self.report(self.model.num_timesteps)
            if self.received:
                raise KeyboardInterrupt
            return self._may_search()

        steady: dict[str, Any] = {"horizon": cloning.LONGEST, "render_mode": None}
        if plant.course is not None and plant.course.moves:
            steady |= {"change": 0.0, "conditions": None}
        own = {k: x for k, x in options.items() if k not in ("threads", "max_episode_steps")}
        env: Any = make_env(plant.problem, **own | steady)
        with env:
            found = cloning.gather(env, (1 + seed) * 2**64 + 2**63, go_on)
        cloning.fit(self.model, found, plant, seed)
        self.model.scfo["lessons"] = self.model.num_timesteps


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Networks this small are fastest on one thread, which also makes runs repeatable."""
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
