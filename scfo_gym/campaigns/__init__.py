"""A plant outside Python: a TOML file that describes it, and a sheet of its experiments.

plant.toml ──read_plant──▶ Sheet(experiments.csv) ──advise──▶ the next input

``report.write_report`` draws a campaign. It is not imported here, since Matplotlib is slow to load.
"""

from .advising.advice import Advice, Situation, advise
from .advising.steps import Step
from .describing.plant import Plant
from .describing.plant_file import read_plant
from .drafting.templates import write_draft, write_templates
from .reading.experiments import Sheet

__all__ = [
    "Advice",
    "Plant",
    "Sheet",
    "Situation",
    "Step",
    "advise",
    "read_plant",
    "write_draft",
    "write_templates",
]
