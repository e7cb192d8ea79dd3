"""Build environments by name, and give every plant a plain, a ``Safe…`` and a ``Steer…`` id."""

from __future__ import annotations

import inspect
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from .. import plants
from ..problems.problem import Problem
from .connections import THEIRS
from .env import RTOEnv
from .portable import NumericInfo
from .steering import Steering
from .wrapper import SPEC_OPTIONS, SCFOWrapper

_ENV_OPTIONS = set(inspect.signature(RTOEnv).parameters) - {"problem"}
_SHIELD_OPTIONS = {*inspect.signature(SCFOWrapper.__init__).parameters, *SPEC_OPTIONS}
_SHIELD_OPTIONS -= {"self", "env", "options", *THEIRS, *_ENV_OPTIONS}
_PLANT_OPTIONS = {option for options in plants.OPTIONS.values() for option in options}


class SafeEnv(SCFOWrapper):
    """The wrapper of a ``Safe…`` id. Its options are in the id's spec, so it records none."""

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        return self.env.spec


def make_env(
    plant: str | Problem,
    shield: bool = True,
    *,
    numeric_info: bool = False,
    steer: bool = False,
    **options: Any,
) -> gym.Env:
    """Return an environment for a library plant or a problem.

    Each option goes to whichever of :class:`RTOEnv`, :class:`SCFOWrapper` and the plant takes it.
    ``numeric_info`` makes every entry of ``info`` a NumPy number or array, and ``status`` a code,
    for tools that keep ``info`` in tensors. ``steer`` adds :class:`Steering`, as the
    ``Steer…`` ids do.
    """
    if steer and not shield:
        raise ValueError("steer=True steers the shield, so it needs one")
    if isinstance(plant, Problem) and plant.host is not None:
        made = plant.host(shield, **options, **({"steer": True} if steer else {}))
        return NumericInfo(made) if numeric_info else made
    known = _ENV_OPTIONS | (_SHIELD_OPTIONS if shield else set())
    known |= _PLANT_OPTIONS if isinstance(plant, str) else set()
    if wrong := sorted(set(options) - known):
        name = wrong[0]
        if name in _SHIELD_OPTIONS:
            raise TypeError(f"{name} is an option of the shield; use the plant's Safe id")
        # TorchRL tries keywords of its own, and drops one on reading Python's words for it.
        raise TypeError(
            f"there is no option {name!r} (an unexpected keyword argument {name!r}); the options "
            f"are {', '.join(sorted({*known, 'numeric_info', 'steer'}))}"
        )

    def among(names: set[str]) -> dict[str, Any]:
        return {name: value for name, value in options.items() if name in names}

    if isinstance(options.get("bounds"), str) and options.get("gradients") is None:
        options["gradients"] = False  # the learned shield reads values alone
    problem = plants.load(plant, **among(_PLANT_OPTIONS)) if isinstance(plant, str) else plant
    env: gym.Env = RTOEnv(problem, **among(_ENV_OPTIONS))
    if shield:
        safe = SafeEnv(env, **among(_SHIELD_OPTIONS))
        env = Steering(safe) if steer else safe
    return NumericInfo(env) if numeric_info else env


make_env.metadata = RTOEnv.metadata  # type: ignore[attr-defined]  # gym.make reads the render modes


class _SpecOptions(dict[str, Any]):
    """An id's options, which send ``make_vec`` to Gymnasium's own batch where only that can serve.

    ``make_vec`` refuses ``wrappers=`` and ``vector_kwargs=`` for an id that has a batch of its own.
    It looks for both among the options of its copy of the spec, just before it chooses.
    """

    spec: EnvSpec | None = None

    def pop(self, key: str, *default: Any) -> Any:
        value = super().pop(key, *default)
        if value and key in ("wrappers", "vector_kwargs") and self.spec is not None:
            self.spec.vector_entry_point = None
        return value


def register_plants() -> None:
    for name in plants.ALL:
        _register(f"{name}-v0", plant=name, shield=False)
        _register(f"Safe{name}-v0", plant=name, shield=True)
        _register(f"Steer{name}-v0", plant=name, shield=True, steer=True)


def _register(name: str, **given: Any) -> None:
    id_, options = f"scfo_gym/{name}", _SpecOptions(given)
    gym.register(
        id_,
        entry_point="scfo_gym:make_env",
        vector_entry_point="scfo_gym:SCFOVectorEnv",
        kwargs=options,
        # The environments check order and input themselves, and the passive checker would break
        # every step that follows a refused first reset.
        order_enforce=False,
        disable_env_checker=True,
    )
    options.spec = gym.spec(id_)
