"""Write a new user's first files."""

from __future__ import annotations

from importlib.resources import files
from pathlib import Path

from ...files import write_atomically
from ..describing.plant_file import read_plant
from ..reading.experiments import empty_sheet
from .draft import draft

_UNWRITTEN = (".xlsm", ".xls", ".xlsb", ".xltx", ".xltm", ".ods", ".fods", ".numbers")


def write_templates(plant: Path, experiments: Path, learn: bool = False) -> list[Path]:
    """Write whichever of the two files is missing, and return those written.

    The experiments file gets the columns of the plant file, be it the template or the user's own.
    With ``learn``, the template is the short one that needs no bounds.
    """
    _require_apart(plant, experiments)
    missing = [path for path in (plant, experiments) if not path.exists()]
    if not missing:
        raise FileExistsError(
            f"{plant} and {experiments} exist, and are never overwritten; give other names, or "
            f"move {experiments} away to get an empty one for {plant}"
        )
    if experiments in missing and experiments.suffix.lower() in _UNWRITTEN:
        raise ValueError(
            f"a new {experiments.suffix} file cannot be written; end the name of {experiments} in "
            ".xlsx or .csv"
        )
    for path in missing:
        path.parent.mkdir(parents=True, exist_ok=True)
    if plant in missing:
        template = files(__package__).joinpath("learn.toml" if learn else "plant.toml")
        write_atomically(plant, template.read_bytes())
    if experiments in missing:
        workbook = experiments.suffix.lower() == ".xlsx"
        write_atomically(experiments, empty_sheet(read_plant(plant), workbook))
    return missing


def write_draft(plant: Path, log: Path, tab: str = "", objective: str = "", goal: str = "") -> None:
    """Write a plant file that is drafted from ``log``, which is only read."""
    _require_apart(plant, log)
    if plant.exists():
        raise FileExistsError(f"{plant} exists, and is never overwritten; give another name")
    text = draft(log, tab, objective, goal)
    plant.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(plant, text)


def _require_apart(plant: Path, experiments: Path) -> None:
    if plant.resolve() == experiments.resolve():
        raise ValueError(f"the plant and its experiments need a file each, but both are {plant}")
    if plant.is_dir():
        raise ValueError(f"{plant} is a folder; name the plant file, as in {plant / 'plant.toml'}")
