"""Write a new user's first files."""

from __future__ import annotations

from importlib.resources import files
from pathlib import Path

from ..files import write_atomically
from .experiments import empty_sheet
from .plant import read_plant


def write_templates(plant: Path, experiments: Path) -> list[Path]:
    """Write whichever of the two files is missing, and return those written.

    The experiments file gets the columns of the plant file, be it the template or the user's own.
    """
    if plant.resolve() == experiments.resolve():
        raise ValueError(f"the plant and its experiments need a file each, but both are {plant}")
    if plant.is_dir():
        raise ValueError(f"{plant} is a folder; name the plant file, as in {plant / 'plant.toml'}")
    missing = [path for path in (plant, experiments) if not path.exists()]
    if not missing:
        raise FileExistsError(
            f"{plant} and {experiments} exist, and are never overwritten; give other names, or "
            f"move {experiments} away to get an empty one for {plant}"
        )
    for path in missing:
        path.parent.mkdir(parents=True, exist_ok=True)
    if plant in missing:
        write_atomically(plant, files(__package__).joinpath("plant.toml").read_bytes())
    if experiments in missing:
        write_atomically(experiments, empty_sheet(read_plant(plant)))
    return missing
