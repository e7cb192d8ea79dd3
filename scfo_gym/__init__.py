"""Real-time optimisation as Gymnasium environments, behind a shield.

agent ──target──▶ shield: project, then filter ──input──▶ plant ──measurement──▶ both
"""

from . import analysis, plants
from .alarms import BoundsError, BoundsWarning
from .bounds import Bounds
from .derive import EstimatedBoundsWarning, NotSmooth
from .derive.checks import check
from .env import ActionChanged, RTOEnv
from .measurement import Measurement, PlantError
from .problem import Family, Model, Problem
from .registration import make_env, register_plants
from .shield import Decision, Shield
from .values.noise import Noise
from .values.optimizer import NoSafeInput, Optimizer, Suggestion
from .vector import SCFOVectorEnv
from .wrapper import SCFOWrapper

__version__ = "0.1.0"
__all__ = [
    "ActionChanged",
    "Bounds",
    "BoundsError",
    "BoundsWarning",
    "Decision",
    "EstimatedBoundsWarning",
    "Family",
    "Measurement",
    "Model",
    "NoSafeInput",
    "Noise",
    "NotSmooth",
    "Optimizer",
    "PlantError",
    "Problem",
    "RTOEnv",
    "SCFOVectorEnv",
    "SCFOWrapper",
    "Shield",
    "Suggestion",
    "analysis",
    "check",
    "make_env",
    "plants",
]

register_plants()
