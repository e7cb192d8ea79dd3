"""Tune pc-gym's reactor (pip install pcgym): leave the least reactant, and stay below 327 K."""

import numpy as np
import pcgym

import scfo_gym

# fmt: off
reactor = pcgym.make_env({
    "model": "cstr", "N": 5000, "tsim": 1000, "x0": np.array([0.92, 318, 0.8]),
    "SP": {"Ca": [0.8] * 5000}, "normalise_a": False, "normalise_o": False,
    "a_space": {"low": np.array([290.0]), "high": np.array([305.0])},
    "o_space": {"low": np.array([0, 300, 0]), "high": np.array([1, 400, 1])},
    "noise": True, "noise_percentage": 0.0005,
})
# fmt: on
settled = scfo_gym.SettleWrapper(
    reactor, lambda x, reward, info: (x[0], [x[1] - 327]), settle=30, start=[295.0]
)
env = scfo_gym.SCFOWrapper(settled, bounds="learn", noise="estimate")
env.reset(seed=0)
for _ in range(20):
    info = env.step_alone()[-1]
    print(f"coolant {info['input'][0]:.2f} K, left {info['objective']:.4f}, cut {info['cut']}")
print(f"Run the coolant at {info['operating_point'][0]:.2f} K.")
