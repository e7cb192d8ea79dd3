"""The options that the commands share, written once."""

# No postponed annotations here: Typer reads them as objects.
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from scfo_gym import Noise
from scfo_gym.shields.choice import METHODS

from ..text import numbers

PLANT_HELP = "A name from `scfo-gym list`, my_plant.py:problem, my_env.py:make or a Gymnasium id."
Plant = Annotated[str, typer.Argument(help=PLANT_HELP, show_default=False)]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The same seed, the same result.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Plot = Annotated[Path | None, typer.Option(help="Draw the paths into a .png, .svg or .pdf file.")]
Csv = Annotated[Path | None, typer.Option(help="Write every experiment to a CSV file.")]
Horizon = Annotated[int, typer.Option(min=1, help="The experiments in a run.")]

SHIELD_OPTIONS = (
    "method",
    "progress",
    "epsilon",
    "delta",
    "strict",
    "best_estimate",
    "bounds",
    "risk",
    "remember",
    "steer",
)
_SIZES = "one number, one for each function (objective first), or a share such as '0.1% of scale'"


def _plant(*flags: str, **settings: Any) -> Any:
    return typer.Option(*flags, rich_help_panel="The plant", show_default=False, **settings)


def _shield(*flags: str, **settings: Any) -> Any:
    settings.setdefault("show_default", False)
    return typer.Option(*flags, rich_help_panel="The shield", **settings)


def environment(
    start: Annotated[
        str | None,
        _plant(help="The first input, such as 0,0.4; or random, or own.", metavar="INPUT"),
    ] = None,
    randomize: Annotated[
        bool | None,
        _plant("--randomize/--no-randomize", help="Draw each run's plant and start from a family."),
    ] = None,
    values_only: Annotated[
        bool, _plant("--values-only", help="Measure no gradients. Noise and drift imply it.")
    ] = False,
    noise: Annotated[
        str | None, _plant(help=f"A hard bound on noise: {_SIZES}; or usual.", metavar="SIZE")
    ] = None,
    sigma: Annotated[
        str | None, _plant(help="The deviation of Gaussian noise, likewise.", metavar="SIZE")
    ] = None,
    drift: Annotated[
        str | None, _plant(help="The most change in one experiment, likewise.", metavar="SIZE")
    ] = None,
    conditions: Annotated[
        str | None,
        _plant(help="The conditions at the start, in place of drawn ones.", metavar="VALUES"),
    ] = None,
    change: Annotated[
        float | None, _plant(help="The share of its range that a condition moves in an experiment.")
    ] = None,
    observe: Annotated[
        str | None, _plant(help="all, or values: what an agent sees under every shield alike.")
    ] = None,
    violation_penalty: Annotated[
        str | None,
        _plant(help="The weight of a violation in the reward; or exact.", metavar="WEIGHT"),
    ] = None,
    shield: Annotated[
        bool | None,
        _shield("--shield/--no-shield", help="Without it, every target is applied as it is."),
    ] = None,
    method: Annotated[
        str | None, _shield(help=f"{', '.join(METHODS)}; none is --no-shield.", show_default="auto")
    ] = None,
    learn: Annotated[
        bool, _shield("--learn", help="Use no bounds: learn the plant, with no certificate.")
    ] = False,
    progress: Annotated[
        float | None,
        _shield(help="The share of the best certified decrease to demand.", show_default="0.25"),
    ] = None,
    epsilon: Annotated[
        float | None,
        _shield(help="For feasible: how near a constraint is active.", show_default="0.02"),
    ] = None,
    delta: Annotated[
        float | None,
        _shield(help="For feasible: how far to descend an active one.", show_default="0.1"),
    ] = None,
    strict: Annotated[
        bool, _shield("--strict", help="Stop when a measurement contradicts the bounds.")
    ] = False,
    best_estimate: Annotated[
        bool,
        _shield("--best-estimate", help="From values alone, go on where no decrease is certain."),
    ] = False,
    risk: Annotated[
        float | None,
        _shield(help="With --learn: the share of experiments that may break a limit."),
    ] = None,
    remember: Annotated[
        bool, _shield("--remember", help="From values alone, keep what was learned at a reset.")
    ] = False,
    steer: Annotated[
        bool, _shield("--steer", help="An action is an offset from the shield's own best step.")
    ] = False,
) -> dict[str, Any]:
    """Return the options that were given, as ``make_env`` takes them."""
    if method == "none":
        if shield:
            raise ValueError("--method none means no shield; leave out --shield")
        shield, method = False, None
    if noise == "usual" and sigma is not None:
        raise ValueError("--noise usual has a deviation of its own; leave out --sigma")
    errors = noise if noise == "usual" else _size("--noise", noise)
    if sigma is not None:
        errors = Noise(0.0 if errors is None else errors, sigma=_size("--sigma", sigma))
    options = {
        "start": start if start in (None, "random", "own") else numbers("--start", str(start)),
        "randomize": randomize,
        "gradients": False if values_only else None,
        "noise": errors,
        "drift": _size("--drift", drift),
        "conditions": None if conditions is None else numbers("--conditions", conditions),
        "change": change,
        "observe": observe,
        "bounds": "learn" if learn or method == "learned" else None,
        "violation_penalty": violation_penalty
        if violation_penalty in (None, "exact")
        else _size("--violation-penalty", violation_penalty),
        "shield": shield,
        "method": method,
        "progress": progress,
        "epsilon": epsilon,
        "delta": delta,
        "strict": strict or None,
        "best_estimate": best_estimate or None,
        "risk": risk,
        "remember": remember or None,
        "steer": steer or None,
    }
    options = {name: value for name, value in options.items() if value is not None}
    for name in SHIELD_OPTIONS:
        if name in options and shield is False:
            flag = name.replace("_", "-").replace("bounds", "learn")
            raise ValueError(f"--{flag} is an option of the shield; leave out it or --no-shield")
    return options


def _size(flag: str, text: str | None) -> Any:
    if text is None or "%" in text:
        return text
    sizes = numbers(flag, text)
    return sizes[0] if len(sizes) == 1 else sizes


def with_environment(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of :func:`environment`, whose result it gets as ``options``."""
    shared = inspect.signature(environment).parameters
    own = dict(inspect.signature(command, eval_str=True).parameters)
    del own["options"]

    @functools.wraps(command)
    def whole(**given: Any) -> None:
        options = environment(**{name: given.pop(name) for name in shared})
        command(**given, options=options)

    parameters = [*own.values(), *shared.values()]
    whole.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    whole.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return whole
