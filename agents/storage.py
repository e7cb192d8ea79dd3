"""Save and load trained agents, with the plant and options that they were trained on.

The file is Stable-Baselines3's own zip. Its ``data`` holds one more entry, ``scfo``, which
``docs/agents.md`` describes, and which a model carries as its attribute ``scfo``.
"""

from __future__ import annotations

import dataclasses
import importlib
import inspect
import io
import json
import os
import pickle
import platform
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from scfo_gym import Bounds, Model, Noise, Problem, RTOEnv, Steering, __version__
from scfo_gym.envs.layers import layer
from scfo_gym.files import write_atomically

from .text import jsonable

FORMAT = 3  # 2 lacks "action"; 1 also lacks all from "observe" on, and its agents observe all
ALGORITHMS = ("ppo", "sac", "td3", "ppo-lagrangian")
PLANT_OPTIONS = frozenset(inspect.signature(RTOEnv).parameters)
DEPENDED_ON = {"Python": "", "NumPy": "numpy", "Gymnasium": "gymnasium", "PyTorch": "torch"}
DEPENDED_ON |= {"Stable-Baselines3": "stable_baselines3"}
Place = str | os.PathLike[str]


def algorithm_class(name: str) -> Any:
    """Return an algorithm of Stable-Baselines3, or say how to install it."""
    if name not in ALGORITHMS:
        raise ValueError(f"algorithm must be one of {', '.join(ALGORITHMS)}; got {name!r}")
    return getattr(require_rl(), name.partition("-")[0].upper())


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
    algorithm: str, spec: str | None, plant: Any, options: dict[str, Any], batch: Any
) -> dict[str, Any]:
    """Return what a model remembers of its environment. Bounds and code are left out."""
    stored = {name: x for name, x in options.items() if not _is_code(x)}
    steers = options.get("steer") or batch.env_is_wrapped(Steering)[0]
    problem, conditions = plant.problem, plant.problem.conditions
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
            "observe": plant.observe,
            "names": problem.names,
            "function_names": problem.function_names,
            "maximize": problem.maximize,
            "log": problem.space.log,
            "start": problem.start,
            "reference": plant.codec.reference,
            "conditions": {"names": conditions.names, "limits": conditions.limits}
            if conditions
            else None,
            "action": "offset" if steers else "unit" if isinstance(plant, RTOEnv) else "input",
        }
    )


def _is_code(option: Any) -> bool:
    return callable(option) or isinstance(option, Bounds | Problem | Model) or hasattr(option, "ub")


def stored_options(record: dict[str, Any]) -> dict[str, Any]:
    """Return a record's options as ``make_env`` takes them."""
    options = dict(record["options"])
    if isinstance(options.get("noise"), dict):
        options["noise"] = Noise(**options["noise"])
    return options


def require_fit(record: dict[str, Any], plant: Any, env: Any = None) -> None:
    """Raise unless actions and observations have the layout that the agent was trained on.

    ``env`` is the plant with its wrappers.
    """
    env = env or plant
    if "shapes" in record:
        wanted = [list(x.shape or ()) for x in (env.observation_space, env.action_space)]
        if [shape or [] for shape in record["shapes"]] != wanted:
            raise ValueError(
                "the agent's observations and actions have the shapes {} and {}, but those of {} "
                "have {} and {}; name the plant and the options that it was trained with".format(
                    *record["shapes"], plant.problem.name, *wanted
                )
            )
        return
    if (steers := record.get("action") == "offset") != (layer(env, Steering) is not None):
        raise ValueError(
            f"the agent was trained with steer={steers}, so its actions mean something else here; "
            f"run it with steer={steers}{', behind a shield' * steers}"
        )
    if (observe := record.get("observe", "all")) != plant.observe:
        raise ValueError(
            f"the agent was trained with observe={observe!r}, but here the observation is "
            f"{plant.observe!r}; run it with observe={observe!r} (--observe {observe})"
        )
    if observe == "all" and record["gradients"] != plant.gradients:
        raise ValueError(
            "the agent observes gradients, which are not measured here; train one from values "
            "alone (--values-only, or gradients=False), or for every shield (observe='values')"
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
    problem, own, here = plant.problem, record.get("conditions"), plant.problem.conditions
    trained = own and dict(zip(own["names"], np.transpose(own["limits"]).tolist(), strict=True))
    present = here and dict(zip(here.names, here.limits.T.tolist(), strict=True))
    if [*(trained or {}).items()] != [*(present or {}).items()]:
        raise ValueError(
            f"the agent was trained on {record['name']} with the conditions {trained or 'none'}, "
            f"but those of {problem.name} are {present or 'none'}; train one on these"
        )
    if observe == "values":
        now: dict[str, Any] = {
            "box": codec.box,
            "log": problem.space.log,
            "maximize": problem.maximize,
        }
        if wrong := [key for key in now if not np.array_equal(record[key], now[key])]:
            key = wrong[0]
            raise ValueError(
                f"the agent was trained on the plant {record['name']}, with {key} {record[key]}, "
                f"but {problem.name} has {jsonable(now[key])}; train one on this plant"
            )


def save(model: Any, path: Place) -> None:
    """Write a model that :func:`~scfo_agents.train` made, all or nothing, to exactly ``path``."""
    if "algorithm" not in getattr(model, "scfo", {}):
        raise ValueError("this model does not come from scfo_agents.train; use its own save()")
    buffer = io.BytesIO()
    model.save(buffer)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, buffer.getvalue())


def read_any(path: Place) -> dict[str, Any]:
    """Return a saved agent's record. This needs no Stable-Baselines3, and runs no stored code.

    For a file that Stable-Baselines3 saved by itself, the record has only ``shapes``: those of its
    observations and actions.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            # What is left of a file that was cut short may end in one of the zips inside it.
            if archive.testzip() or min((x.header_offset for x in archive.filelist), default=0):
                raise zipfile.BadZipFile
            names = archive.namelist()
            data = json.loads(archive.read("data")) if "data" in names else {}
        record = data.get("scfo")
        newer = record is not None and record["format"] > FORMAT
        if record is None and "policy.pth" in names and "policy_class" in data:
            spaces = data["observation_space"], data["action_space"]
            record = {"shapes": [space.get("_shape") for space in spaces]}
            record["normalized"] = data.get("_last_original_obs") is not None
    except OSError:
        raise
    except Exception:  # a damaged archive fails in many ways
        with open(path, "rb") as file:
            begun = file.read(2) in (b"PK", b"P", b"")
        if begun:
            raise ValueError(f"{path} is damaged; restore it, or train the agent again") from None
        record = None
    if record is None:
        raise ValueError(f"{path} is not an agent that scfo-gym saved; `scfo-gym train` makes one")
    if newer:
        raise ValueError(
            f"{path} has format {record['format']}, but this release reads up to {FORMAT}; "
            "upgrade scfo-gym"
        )
    return record


def read_record(path: Place) -> dict[str, Any]:
    """Return the record of an agent that scfo-gym trained, as :func:`read_any` does."""
    if "shapes" in (record := read_any(path)):
        raise ValueError(
            f"{path} was saved by Stable-Baselines3 itself, so it has no record of its plant and "
            "training; it can be run and scored, but not resumed"
        )
    return record


def load(path: Place, env: Any = None, normalize: Place | bool | None = None) -> Any:
    """Return a saved agent as a model of Stable-Baselines3, with its record as ``model.scfo``.

    Of a file that Stable-Baselines3 saved by itself, with any algorithm, it returns the policy. One
    that was trained under ``VecNormalize`` needs that wrapper's file, as ``normalize`` or beside it
    as ``NAME.vecnormalize.pkl``; False says that its observations were not normalised.
    As with any such model, loading runs code from the file: load only files that you trust.
    """
    record, content = read_any(path), io.BytesIO(Path(path).read_bytes())
    require_rl()
    statistics = _statistics(Path(path), normalize) if record.get("normalized") else None
    try:
        if "shapes" in record:
            policy = _policy(content)
            return policy if statistics is None else Normalized(policy, statistics)
        # Without its seed, which would reseed the caller's global generators.
        options = {"device": "cpu", "custom_objects": {"seed": None}}
        return algorithm_class(record["algorithm"]).load(content, env=env, **options)
    except Exception as error:
        if changes := _other_versions(content):
            raise ValueError(
                f"{path} cannot be loaded ({error}). It was saved under {' and '.join(changes)}; "
                "install what it was saved under, or train it again"
            ) from error
        raise


class Normalized:
    """An agent that is shown its observations as ``VecNormalize`` showed them in its training."""

    def __init__(self, agent: Any, statistics: Any) -> None:
        self.agent, self.statistics, self.scfo = agent, statistics, getattr(agent, "scfo", None)

    def predict(self, observation: Any, *arguments: Any, **options: Any) -> Any:
        return self.agent.predict(self.statistics.normalize_obs(observation), *arguments, **options)


def _statistics(path: Path, given: Place | bool | None) -> Any:
    if given is False:
        return None
    beside = [path.with_suffix(".vecnormalize.pkl"), path.with_suffix("") / "vecnormalize.pkl"]
    for file in beside if given is None or given is True else [Path(given)]:
        if file.is_file():
            return pickle.loads(file.read_bytes())
    raise ValueError(
        f"{path} was trained under VecNormalize, and plays wrongly without its statistics. Save "
        f"them with model.get_vec_normalize_env().save({str(beside[0])!r})"
    )


def _policy(content: io.BytesIO) -> Any:
    from stable_baselines3.common.save_util import load_from_zip_file

    data: Any
    data, weights, _ = load_from_zip_file(content, device="cpu")
    options = dict(data["policy_kwargs"], **({"use_sde": True} if data.get("use_sde") else {}))
    spaces = data["observation_space"], data["action_space"]
    if "policy_class" not in data:
        raise ValueError("its policy is of a package that is not installed, such as sb3-contrib")
    if "lr_schedule" in inspect.signature(data["policy_class"]).parameters:
        options["lr_schedule"] = lambda _: 0.0
    policy = data["policy_class"](*spaces, **options)
    policy.load_state_dict(weights["policy"])
    policy.scfo = {"shapes": [space.shape and list(space.shape) for space in spaces]}
    return policy


def _other_versions(content: io.BytesIO) -> list[str]:
    """Return what the file's pickles depend on, where it differs from what is installed."""
    with zipfile.ZipFile(content) as archive:
        listed = "system_info.txt" in archive.namelist()
        text = archive.read("system_info.txt").decode(errors="replace") if listed else ""
    changes = []
    for name, module in DEPENDED_ON.items():
        saved = re.search(rf"{name}: (\S+)", text, re.IGNORECASE)
        now = importlib.import_module(module).__version__ if module else platform.python_version()
        if saved and saved[1].split(".")[:2] != now.split(".")[:2]:
            changes.append(f"{name} {saved[1]} (this is {now})")
    return changes
