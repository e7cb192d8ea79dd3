"""Train PPO, SAC or TD3 on the batched environment, and keep a checkpoint meanwhile."""

from __future__ import annotations

import contextlib
import os
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from scfo_gym import Problem, RTOEnv, SCFOWrapper, make_env
from scfo_gym.arrays import checked_count

from . import lessons, storage
from .loading import canonical, fingerprint, load_problem
from .signals import interruptible
from .tuning import (
    LESSONS,
    NUM_ENVS,
    WARM_UP,
    default_steps,
    defaults,
    episode_defaults,
    horizon,
    plant_defaults,
    require_known,
)

CHECKPOINT_SECONDS = 30.0
PATIENCE = 50  # steps in a row at which all plants of the batch may fail


class Interrupted(KeyboardInterrupt):
    """A signal stopped the training. ``model`` is the agent so far, saved at ``checkpoint``."""

    def __init__(self, number: int, model: Any, checkpoint: Path | None) -> None:
        kept = f"; the checkpoint is {checkpoint}" if checkpoint else ""
        super().__init__(f"training was interrupted after {model.num_timesteps} steps{kept}")
        self.signal, self.model, self.checkpoint = number, model, checkpoint


class Diverged(ValueError):
    """The agent no longer gives finite actions. No file was replaced by it."""


def checkpoint_of(path: storage.Place) -> Path:
    """Return where the unfinished agent for ``path`` is kept, apart from a finished one."""
    return Path(path).with_name(f"{Path(path).name.removesuffix('.zip')}.checkpoint.zip")


def train(
    plant: str | Problem,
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
    **env_options: Any,
) -> Any:
    """Return a trained model of Stable-Baselines3.

    ``model.scfo`` records its plant and options, and under ``"training"`` the totals of
    :class:`~scfo_agents.ShieldLogger`. The same seed gives the same agent.

    Args:
        plant: A problem, or what :func:`~scfo_agents.load_problem` takes.
        algorithm: ``"ppo"``, ``"sac"`` or ``"td3"``.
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
        env_options: As :func:`scfo_gym.make_env` takes them.
    """
    algorithm = str(algorithm).lower()
    kind = storage.algorithm_class(algorithm)
    from stable_baselines3.common.callbacks import ConvertCallback
    from stable_baselines3.common.vec_env import VecMonitor

    from .callback import ShieldLogger
    from .vec_env import SCFOVecEnv

    hyperparameters = hyperparameters or {}
    require_known(algorithm, hyperparameters)
    problem = load_problem(plant)
    total = checked_count("steps", default_steps(algorithm, problem) if steps is None else steps)
    count = NUM_ENVS[algorithm] if num_envs is None else num_envs
    if checked_count("seed", seed, 0) >= 2**32:
        raise ValueError(f"seed must be below 2**32, got {seed}")
    options = plant_defaults(problem, {"shield": bool(shield), **env_options})
    env = SCFOVecEnv(problem, count, **{**episode_defaults(options), **options})
    if "horizon" not in options:
        env.set_attr("horizon", horizon(env.batch.plant))
    # Searches are short enough to learn from only under a shield that has gradients.
    taught = algorithm == "ppo" and shield and env.batch.plant.observe == "values"
    taught = taught and env.batch.plant.gradients
    spec = canonical(plant) if isinstance(plant, str) else None
    record = storage.new_record(algorithm, spec, env.batch.plant, options)
    record["hyperparameters"] = {
        name: value
        for name, value in hyperparameters.items()
        if isinstance(value, int | float | str)
    }
    record |= {"seed": int(seed), "fingerprint": fingerprint(plant)}
    checkpoint = None if path is None else _prepare(Path(path), resume)
    logger = ShieldLogger()

    # A first signal stops the training between two steps, and a second one stops it at once.
    with _one_thread(), interruptible(deferred=1) as received:
        if resume:
            model = _resumed(path, record, VecMonitor(env), logger)
            model.set_random_seed((seed + model.num_timesteps) % 2**32)
        else:
            settings = defaults(algorithm, env.batch.problem.n_inputs, env.num_envs, taught)
            settings |= {"device": "cpu", **hyperparameters}
            model = kind("MlpPolicy", VecMonitor(env), seed=int(seed), **settings)
            model.scfo = record
        # Seeds that no run with a seed below 2**64 has, so that evaluation meets new plants.
        env.seed((1 + int(seed)) * 2**64 + model.num_timesteps * 2**32)
        saved, first = time.monotonic(), model.num_timesteps
        answered, silent = logger.experiments, 0

        def keep(place: storage.Place | None) -> None:
            nonlocal saved
            if not _plays(model):
                raise _diverged(model, path)
            model.scfo |= {"steps": model.num_timesteps, "training": logger.totals()}
            if place is not None:
                storage.save(model, place)
            saved = time.monotonic()

        def go_on(*_: Any) -> bool:
            nonlocal answered, silent
            silent = 0 if logger.experiments > answered else silent + 1
            answered = logger.experiments
            if silent >= PATIENCE or (not answered and model.num_timesteps >= total):
                raise ValueError(f"the plant fails at every experiment ({logger.last_error})")
            if report is not None:
                report(min(model.num_timesteps, total))
            if time.monotonic() - saved > CHECKPOINT_SECONDS:
                keep(checkpoint)
            # A rollout that ends at the budget is learnt from; one that passes it is cut short.
            return not received and not _cut_short(model, first, total)

        def note(info: dict[str, Any], last: bool) -> bool:
            logger.count(info, last)
            model.num_timesteps += 1
            if report is not None:
                report(model.num_timesteps)
            if received:
                raise KeyboardInterrupt
            return bool(model.num_timesteps < LESSONS * total)

        others = [] if callback is None else callback if isinstance(callback, list) else [callback]
        try:
            callbacks = [logger, *others, ConvertCallback(go_on)]
            if taught and "lessons" not in model.scfo and first < LESSONS * total:
                _teach(model, env.batch.plant, options, int(seed), note)
                first = model.num_timesteps
            model.learn(
                max(total - first, 0), callbacks, reset_num_timesteps=not (resume or taught)
            )
            if received:
                raise KeyboardInterrupt
        except KeyboardInterrupt:
            keep(checkpoint)
            raise Interrupted(next(iter(received), signal.SIGINT), model, checkpoint) from None
        except Diverged:
            raise
        except (Exception, SystemExit):
            keep(checkpoint if logger.experiments else None)
            raise
        keep(path)
    if checkpoint is not None:
        checkpoint.unlink(missing_ok=True)
    if not (model._n_updates or "lessons" in model.scfo):
        message = f"{model.num_timesteps} steps are too few to update the agent; it is untrained"
        warnings.warn(message, stacklevel=2)
    return model


def _teach(model: Any, plant: RTOEnv, options: dict[str, Any], seed: int, note: Any) -> None:
    """Give the agent its lessons, from searches under conditions that stay as they were drawn."""
    steady: dict[str, Any] = {"horizon": lessons.LONGEST, "render_mode": None}
    if plant.course is not None and plant.course.moves:
        steady |= {"change": 0.0, "conditions": None}
    own = {name: x for name, x in options.items() if name not in ("threads", "max_episode_steps")}
    with make_env(plant.problem, **own | steady) as env:
        assert isinstance(env, SCFOWrapper)
        found = lessons.gather(env, (1 + seed) * 2**64 + 2**63, note)
    lessons.teach(model, found, plant, seed)
    model.scfo["lessons"] = model.num_timesteps


def _plays(model: Any) -> bool:
    """Return whether the weights and actions are finite. It draws no random number."""
    import torch

    policy, space = model.policy, model.observation_space
    seen = [np.full(space.shape, x, space.dtype) for x in (-1, 0, 1)]
    seen += [] if model._last_obs is None else list(model._last_obs)
    spread = getattr(policy, "log_std", torch.zeros(1)).exp()
    if not all(x.isfinite().all() for x in (*policy.parameters(), spread**2, spread**-2)):
        return False
    try:
        return bool(np.isfinite(model.predict(np.array(seen), deterministic=True)[0]).all())
    except ValueError:  # from the distribution of its actions
        return False


def _diverged(model: Any, path: storage.Place | None) -> Diverged:
    kept = "".join(f"; {place} still holds the last sound agent" for place in _saved(path)[:1])
    return Diverged(
        f"the training diverged within {model.num_timesteps} steps: the agent gives no finite "
        f"actions{kept}. Train with a lower learning_rate"
    )


def _saved(path: storage.Place | None) -> list[Path]:
    """Return the files of a training that exist, the newest first."""
    return [] if path is None else [x for x in (checkpoint_of(path), Path(path)) if x.exists()]


def _cut_short(model: Any, first: int, total: int) -> bool:
    rollout = getattr(model, "n_steps", 1) * model.n_envs
    return model.num_timesteps >= total and (model.num_timesteps - first) % rollout != 0


def _prepare(path: Path, resume: bool) -> Path:
    """Refuse now, not after the training, a place that cannot be written; return its checkpoint."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file, such as {path / 'agent.zip'}")
    if path.is_file() and path.stat().st_size:
        try:
            storage.read_record(path)
        except ValueError:
            raise ValueError(f"{path} holds something else; remove it, or name another") from None
    if checkpoint_of(path).exists() and not resume:
        raise ValueError(
            f"{checkpoint_of(path)} holds an unfinished training; go on with it (--resume, or "
            "resume=True), or remove it"
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise ValueError(f"{path} cannot be written; choose another place")
    return checkpoint_of(path)


def _resumed(path: storage.Place | None, record: dict[str, Any], env: Any, logger: Any) -> Any:
    if not (places := _saved(path)):
        raise ValueError(f"there is no agent or checkpoint to resume at {path}")
    old = storage.read_record(places[0])
    for key in ("algorithm", "plant", "options", "hyperparameters", "box", "gradients"):
        if old[key] != record[key]:
            raise ValueError(
                f"{places[0]} was trained with {key} {old[key]}, not {record[key]}; resume with "
                "the same, or train anew"
            )
    logger.restore(old["training"])
    model = storage.load(places[0], env)
    # The record goes on saying what the agent was first trained on, and lists what came later.
    origin = {key: record[key] for key in ("name", "scales", "fingerprint", "seed")}
    last = [old, *old.get("resumed", ())][-1]
    if changed := [key for key in origin if last.get(key, origin[key]) != origin[key]]:
        what = "another seed" if changed == ["seed"] else "a plant that has changed since"
        warnings.warn(
            f"{places[0]} was trained on {last['name']} with seed {last['seed']}, and goes on with "
            f"{what}; its record keeps both. Train anew if that was not meant",
            stacklevel=3,
        )
        model.scfo["resumed"] = [*old.get("resumed", ()), {"steps": old["steps"], **origin}]
    if hasattr(model, "learning_starts"):  # the replay buffer is not stored, so it fills anew
        model.learning_starts = model.num_timesteps + WARM_UP
    return model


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
