"""Find the problem that a piece of text names: a library plant, or one in a user's file."""

from __future__ import annotations

import codecs
import contextlib
import hashlib
import io
import re
import sys
import tokenize
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np

from scfo_gym import PlantError, Problem, plants
from scfo_gym.envs.hosting import Source, hosted

from .text import LIBRARIES, did_you_mean, explain

_FILE = re.compile(r"(?P<path>.+\.py)(:(?P<name>[^:/\\]*))?", re.DOTALL | re.IGNORECASE)
_ID = re.compile(r"[\w.]+:[\w./-]+-v\d+")  # with the module that registers it
Plant = Problem | gym.Env | str | Callable[[], gym.Env]
_MARKS = {  # in this order, since a mark of UTF-32 begins with one of UTF-16
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
SAMPLES = 8  # inputs at which a traced plant is compared with its earlier self
_EXAMPLES = {
    "RandomQuadratic": "n_inputs=10,n_constraints=5,plant_seed=1",
    "PowerFlow": "buses=118",
}


@dataclass(frozen=True)
class _Loaded:
    """A problem from a file, with the user's own modules that the file imported."""

    problem: Problem
    sources: dict[str, Path]
    digest: str


_loaded: dict[tuple[Path, str], _Loaded] = {}


def load_problem(spec: Plant, **options: Any) -> Problem:
    """Return the problem that ``spec`` names.

    That is a library plant (``Obstacles``, ``RandomQuadratic:n_inputs=10``), or ``file.py:name``,
    where ``name`` is a ``Problem`` or a function that returns one, and is ``problem`` if left out.
    The file is run, once a process, and again whenever it has changed.

    It may also be a Gymnasium environment, a function that makes one, or its id. ``options`` are
    then those of ``SCFOWrapper``, if it has none yet.

    Example:
        >>> load_problem("RandomQuadratic:n_inputs=10,n_constraints=2").n_inputs
        10
    """
    if isinstance(spec, Problem):
        return spec
    if (source := source_of(spec)) is not None:
        return hosted(source, **options)
    if not isinstance(spec, str):
        raise TypeError(
            "a plant is a name, 'file.py:problem', a Problem, or a Gymnasium environment, its id "
            f"or its factory; got {spec!r}"
        )
    if file := _file(spec):
        return _from_file(*file).problem
    name, sizes = _library(spec)
    return plants.load(name, **sizes)


def source_of(spec: Plant) -> Source | None:
    """Return an environment, its factory or its id, if that is what ``spec`` is."""
    if not isinstance(spec, str):
        return spec if isinstance(spec, gym.Env) or callable(spec) else None
    running = {name.lower(): f"scfo_gym/Safe{name}-v0" for name in plants.RUNNING}
    known = spec in gym.registry or (_ID.fullmatch(spec) and not _file(spec))
    return spec if known else running.get(spec.lower())


def canonical(spec: str) -> str:
    """Return the spelling of ``spec`` that means the same from any working directory."""
    if file := _file(spec):
        return "{}:{}".format(*file)
    if isinstance(source := source_of(spec), str):
        return source
    name, sizes = _library(spec)
    return f"{name}:{','.join(f'{key}={sizes[key]}' for key in sorted(sizes))}".rstrip(":")


def fingerprint(spec: Plant) -> str:
    """Return a digest that changes with a plant's file, the user's modules that it imports, its
    box, its bounds, or its measurement at the start.

    A traced plant counts by its values. Its tape, and all that is derived from that, differ between
    versions of CasADi.
    """
    problem, file = load_problem(spec), isinstance(spec, str) and _file(spec)
    digest = hashlib.sha256(_from_file(*file).digest.encode() if file else b"")
    arrays, bounds = [problem.lower, problem.upper, problem.start], problem.bounds
    if bounds is not None and (problem.traced is None or bounds.origin == "given"):
        arrays += [value for value in vars(bounds).values() if isinstance(value, np.ndarray)]
    if problem.host is not None:  # its start and its readings may be drawn
        arrays = arrays[:2]
    elif problem.traced is not None:
        arrays += [problem.traced.parameters, *_samples(problem)]
    else:  # measurements without gradients may be noisy
        arrays += [problem.scales, *[problem.start_table] * problem.has_gradients]
    for array in arrays:  # in fewer digits, so that two machines' rounding agrees
        digest.update(" ".join(f"{x:.7g}" for x in np.ravel(array).tolist()).encode())
    return digest.hexdigest()


def _samples(problem: Problem) -> Iterator[np.ndarray]:
    """Yield a traced plant's tables at fixed inputs, less the entries that are mere rounding."""
    family, free = problem.family, np.append(1.0, problem.upper - problem.lower)
    count = problem.n_inputs + (0 if family is None else len(family.low))
    for k in range(1, 1 + SAMPLES):
        # No random generator promises the same numbers in every version; multiples of roots do.
        shares = k * np.sqrt(0.3 + np.arange(count)) % 1
        u = problem.lower + shares[: problem.n_inputs] * free[1:]
        drawn = None
        if family is not None and k % 2:
            drawn = family.low + shares[problem.n_inputs :] * (family.high - family.low)
        with contextlib.suppress(PlantError):
            table = problem.evaluate(u, drawn)
            table *= free[: table.shape[1]]
            yield np.where(np.abs(table) > 1e-6 * np.abs(table).max(axis=1)[:, None], table, 0.0)


def _file(spec: str) -> tuple[Path, str] | None:
    match = _FILE.fullmatch(spec)
    return match and (Path(match["path"]).expanduser().resolve(), match["name"] or "problem")


def _library(spec: str) -> tuple[str, dict[str, int]]:
    given, _, rest = spec.partition(":")
    names = {name.lower(): name for name in plants.ALL}
    if (name := names.get(given.lower().replace("-", "").replace("_", ""))) is None:
        if spec.lower().endswith(".toml"):
            raise ValueError(
                f"{spec} describes a plant that is run by hand; use `scfo-gym suggest`"
            )
        bare = re.sub(r"^(.*/)?(safe)?|-v\d+$", "", given.lower())  # as from a Gymnasium id
        hint = did_you_mean(bare, plants.ALL)
        raise ValueError(
            f"there is no plant {spec!r}{hint}; name one of {', '.join(plants.ALL)}, "
            "or your own as my_plant.py:problem, my_env.py:make or my_module:MyEnv-v0"
        )
    sizes = {key: value for key, _, value in (x.partition("=") for x in rest.split(",") if x)}
    if sizes and name not in plants.OPTIONS:
        raise ValueError(f"{name} takes no settings after its name, got {rest!r}")
    if not all(key in plants.OPTIONS[name] and value.isdecimal() for key, value in sizes.items()):
        raise ValueError(f"write {name}:{_EXAMPLES[name]}, got {spec!r}")
    return name, {key: int(value) for key, value in sizes.items()}


def _digest(sources: dict[str, Path]) -> str:
    contents = sorted(path.read_bytes() if path.is_file() else b"" for path in sources.values())
    return hashlib.sha256(b"\0".join(contents)).hexdigest()


def _from_file(path: Path, name: str) -> _Loaded:
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    known = _loaded.get((path, name))
    if known is not None and known.digest == _digest(known.sources):
        return known
    # Modules that an earlier plant imported may have changed, or be another folder's namesakes.
    for earlier in _loaded.values():
        for module_name in earlier.sources.keys() - {""}:
            sys.modules.pop(module_name, None)
    before = set(sys.modules)
    problem = _run(path, name)
    files = {key: getattr(sys.modules[key], "__file__", None) for key in set(sys.modules) - before}
    sources = {"": path} | {
        key: Path(file)
        for key, file in files.items()
        if isinstance(file, str) and file != str(path) and not file.startswith(LIBRARIES)
        if file.endswith(".py") and Path(file).is_relative_to(path.parent)
    }
    for key in sources.keys() - {""}:
        cloudpickle.register_pickle_by_value(sys.modules[key])
    _loaded[path, name] = loaded = _Loaded(problem, sources, _digest(sources))
    return loaded


def _source(path: Path) -> str:
    """Return a file's text as Python decodes it, or as the UTF-16 or UTF-32 that it marks."""
    content = path.read_bytes()
    marked = (name for name, marks in _MARKS.items() if content.startswith(marks))
    try:
        encoding = next(marked, None) or tokenize.detect_encoding(io.BytesIO(content).readline)[0]
    except SyntaxError:  # the decoding below finds the line
        encoding = "utf-8"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = 1 + content.count(b"\n", 0, error.start)
        raise ValueError(f"{path.name}, line {line}: not {encoding}; save it as UTF-8") from None


def _run(path: Path, name: str) -> Problem:
    """Run a file as a module beside its neighbours, from source and never from stale bytecode."""
    source = _source(path)
    module = ModuleType(f"_plant_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    cloudpickle.register_pickle_by_value(module)  # no other process could import it
    folder = str(path.parent)
    sys.path[:] = [folder, *(entry for entry in sys.path if entry != folder)]
    # Cached bytecode passes for fresh if its source kept its size and changed within a second.
    cached, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        given = vars(module).get(name)
        found = given() if callable(given) else given
        if isinstance(found, gym.Env):
            found = hosted(given if callable(given) else found)
    except SyntaxError as error:
        place = Path(error.filename or path).name + (
            f", line {error.lineno}" if error.lineno else ""
        )
        raise ValueError(f"{place}: SyntaxError: {error.msg}") from error
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load {path.name}:{name}: {explain(error)}") from error
    finally:
        sys.dont_write_bytecode = cached
        # The folder stays, for imports inside functions, but must not hide an installed package.
        sys.path[:] = [*(entry for entry in sys.path if entry != folder), folder]
    if isinstance(found, Problem):
        if found.name == "plant":
            found.name = path.stem if name == "problem" else name
        return found
    others = [key for key, value in vars(module).items() if isinstance(value, Problem)]
    fault = f"is {type(found).__name__}, not Problem" if name in vars(module) else "is missing"
    fix = f"try {path.name}:{others[0]}" if others else f"add {name} = Problem.from_function(...)"
    raise ValueError(f"{name} in {path.name} {fault}; {fix}")
