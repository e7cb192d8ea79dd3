"""The files of a training: where they may go, what may be saved, and going on from them."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from . import storage
from .tuning import WARM_UP


class Diverged(ValueError):
    """The agent no longer gives finite actions. No file was replaced by it."""


def checkpoint_of(path: storage.Place) -> Path:
    """Return where the unfinished agent for ``path`` is kept, apart from a finished one."""
    return Path(path).with_name(f"{Path(path).name.removesuffix('.zip')}.checkpoint.zip")


def plays(model: Any) -> bool:
    """Return whether the weights and actions are finite. It draws no random number."""
    import torch

    policy, space = model.policy, model.observation_space
    seen = model._last_obs
    if space.shape is not None:
        made = [np.full(space.shape, x, space.dtype) for x in (-1, 0, 1)]
        seen = np.array(made + ([] if seen is None else list(seen)))
    spread = getattr(policy, "log_std", torch.zeros(1)).exp()
    if not all(x.isfinite().all() for x in (*policy.parameters(), spread**2, spread**-2)):
        return False
    try:
        return seen is None or bool(np.isfinite(model.predict(seen, deterministic=True)[0]).all())
    except ValueError:  # from the distribution of its actions
        return False


def diverged(model: Any, path: storage.Place | None) -> Diverged:
    kept = "".join(f"; {place} still holds the last sound agent" for place in _saved(path)[:1])
    return Diverged(
        f"the training diverged within {model.num_timesteps} steps: the agent gives no finite "
        f"actions{kept}. Train with a lower learning_rate, and see that no reward is NaN"
    )


def _saved(path: storage.Place | None) -> list[Path]:
    """Return the files of a training that exist, the newest first."""
    return [] if path is None else [x for x in (checkpoint_of(path), Path(path)) if x.exists()]


def prepare(path: Path, resume: bool) -> Path:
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


def resumed(path: storage.Place | None, record: dict[str, Any], env: Any, logger: Any) -> Any:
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
            stacklevel=4,
        )
        model.scfo["resumed"] = [*old.get("resumed", ()), {"steps": old["steps"], **origin}]
    if hasattr(model, "learning_starts"):  # the replay buffer is not stored, so it fills anew
        model.learning_starts = model.num_timesteps + WARM_UP
    return model
