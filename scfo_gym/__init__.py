"""Real-time optimisation as Gymnasium environments, behind a shield.

agent ──target──▶ shield: project, then filter ──input──▶ plant ──measurement──▶ both
"""

from . import plants, plugins, released
from .derive import EstimatedBoundsWarning, NotSmooth
from .derive.checks import check
from .envs.env import ActionChanged, RTOEnv
from .envs.outside.increments import Setpoints
from .envs.registration import make_env, register_plants
from .envs.settling.running import register_running
from .envs.settling.wrapper import SettleWrapper
from .envs.steering import Steering
from .envs.vector import SCFOVectorEnv
from .envs.wrapper import SCFOWrapper
from .problems.bounds import Bounds
from .problems.family import Family, Model
from .problems.measurement import AtLeast, AtMost, Measurement, PlantError
from .problems.noise import Noise
from .problems.problem import Problem
from .problems.simulator import RandomSimulator
from .problems.space import InputSpace
from .shields.core.contradictions import BoundsError, BoundsWarning, SurpriseWarning
from .shields.gradient import analysis
from .shields.gradient.shield import Decision, Shield
from .shields.interface import NoSafeInput
from .shields.optimizer import Optimizer, Suggestion

__version__ = "0.3.0"
__all__ = [
    "ActionChanged",
    "AtLeast",
    "AtMost",
    "Bounds",
    "BoundsError",
    "BoundsWarning",
    "Decision",
    "EstimatedBoundsWarning",
    "Family",
    "InputSpace",
    "Measurement",
    "Model",
    "NoSafeInput",
    "Noise",
    "NotSmooth",
    "Optimizer",
    "PlantError",
    "Problem",
    "RTOEnv",
    "RandomSimulator",
    "SCFOVectorEnv",
    "SCFOWrapper",
    "Setpoints",
    "SettleWrapper",
    "Shield",
    "Steering",
    "Suggestion",
    "SurpriseWarning",
    "analysis",
    "check",
    "make_env",
    "plants",
    "plugins",
]

register_plants()
register_running()
__getattr__ = released.keep_alive()
