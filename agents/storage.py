"""Save and load trained agents, with the plant and options that they were trained on.

The file is Stable-Baselines3's own zip. Its ``data`` holds one more entry, ``scfo``, which
``docs/agents.md`` describes, and which a model carries as its attribute ``scfo``.
"""

from __future__ import annotations

import dataclasses
import inspect
import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from scfo_gym import Noise, RTOEnv, __version__
from scfo_gym.files import write_atomically

from .text import jsonable

FORMAT = 1
ALGORITHMS = ("ppo", "sac", "td3")
PLANT_OPTIONS = frozenset(inspect.signature(RTOEnv).parameters)
Place = str | os.PathLike[str]


def algorithm_class(name: str) -> Any:
    """Return an algorithm of Stable-Baselines3, or say how to install it."""
    if name not in ALGORITHMS:
        raise ValueError(f"algorithm must be one of {', '.join(ALGORITHMS)}; got {name!r}")
    return getattr(require_rl(), name.upper())


def require_rl() -> Any:
    """Return the module ``stable_baselines3``."""
    try:
        import stable_baselines3
    except ImportError as error:
        raise ImportError(
            f"trained agents need Stable-Baselines3 ({error}). Install the extra 'rl': "
            'pip install ".[rl]" in the checkout, or pip install stable-baselines3'
        ) from error
    return stable_baselines3


def new_record(
    algorithm: str, spec: str | None, plant: RTOEnv, options: dict[str, Any]
) -> dict[str, Any]:
    """Return what a model remembers of its environment. Bounds are too large, and left out."""
    stored = {name: value for name, value in options.items() if name != "bounds"}
    if isinstance(stored.get("noise"), Noise):
        stored["noise"] = dataclasses.asdict(stored["noise"])
    return jsonable(
        {
            "format": FORMAT,
            "version": __version__,
            "algorithm": algorithm,
            "plant": spec,
            "name": plant.problem.name,
            "options": stored,
            "box": plant.codec.box,
            "scales": plant.codec.scales,
            "gradients": plant.gradients,
        }
    )


def stored_options(record: dict[str, Any]) -> dict[str, Any]:
    """Return a record's options as ``make_env`` takes them."""
    options = dict(record["options"])
    if isinstance(options.get("noise"), dict):
        options["noise"] = Noise(**options["noise"])
    return options


def require_fit(record: dict[str, Any], plant: RTOEnv) -> None:
    """Raise unless actions and observations have the layout that the agent was trained on."""
    if record["gradients"] != plant.gradients:
        raise ValueError(
            "the agent observes gradients, which are not measured here; train one from values "
            "alone (--values-only, or gradients=False)"
            if record["gradients"]
            else "the agent was trained from values alone; run it so (--values-only, or "
            "gradients=False)"
        )
    box, codec = np.array(record["box"]), plant.codec
    if box.shape != codec.box.shape or len(record["scales"]) != len(codec.scales):
        raise ValueError(
            f"the agent was trained on {record['name']}, with {box.shape[1]} inputs and "
            f"{len(record['scales']) - 1} constraints, but {plant.problem.name} has "
            f"{codec.box.shape[1]} and {len(codec.scales) - 1}; train one on this plant"
        )


def save(model: Any, path: Place) -> None:
    """Write a model that :func:`~scfo_agents.train` made, all or nothing, to exactly ``path``."""
    if not hasattr(model, "scfo"):
        raise ValueError("this model does not come from scfo_agents.train; use its own save()")
    buffer = io.BytesIO()
    model.save(buffer)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, buffer.getvalue())


def read_record(path: Place) -> dict[str, Any]:
    """Return a saved agent's record. This needs no Stable-Baselines3, and runs no stored code."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
            record = json.loads(archive.read("data"))["scfo"]
        newer = record["format"] > FORMAT
    except OSError:
        raise
    except Exception:  # a damaged archive fails in many ways
        raise ValueError(
            f"{path} is damaged, or is not an agent that scfo-gym saved; `scfo-gym train` makes one"
        ) from None
    if newer:
        raise ValueError(
            f"{path} has format {record['format']}, but this release reads up to {FORMAT}; "
            "upgrade scfo-gym"
        )
    return record


def load(path: Place, env: Any = None) -> Any:
    """Return a saved agent as a model of Stable-Baselines3, with its record as ``model.scfo``.

    As with any such model, loading runs code from the file: load only files that you trust.
    """
    algorithm = algorithm_class(read_record(path)["algorithm"])
    # Without its seed, which would reseed the caller's global generators.
    content = io.BytesIO(Path(path).read_bytes())
    return algorithm.load(content, env=env, device="cpu", custom_objects={"seed": None})
