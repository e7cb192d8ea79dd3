"""A plant outside Python: a TOML file that describes it, and a CSV of its experiments.

plant.toml ──read_plant──▶ Sheet(experiments.csv) ──advise──▶ the next input
"""

from .advice import Advice, advise
from .experiments import Sheet
from .plant import Plant, read_plant
from .templates import write_templates

__all__ = ["Advice", "Plant", "Sheet", "advise", "read_plant", "write_templates"]
