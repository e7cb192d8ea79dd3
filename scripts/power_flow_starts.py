"""Find PowerFlow's starts: the analytic centre of its feasible set, at the published loads.

python scripts/power_flow_starts.py
"""

import numpy as np
from scipy.optimize import minimize

from scfo_gym.plants.network import Network
from scfo_gym.plants.power_flow import STARTS


def centre(network: Network) -> np.ndarray:
    """Return the input with the largest product of slacks, those to the box included."""
    lower, width = network.box[0], network.box[1] - network.box[0]
    loads = np.ones(1 + len(network.loaded))

    def barrier(x: np.ndarray, least: float) -> tuple[float, np.ndarray]:
        """Return −Σ log slack, which goes on as a parabola below the ``least`` slack."""
        u = lower + x * width
        slacks = np.concatenate([-network.values(u, loads)[1] / sizes, x, 1 - x])
        rows = -network.jacobian(u, loads)[1:] * width / sizes[:, None]
        below = np.minimum(slacks / least - 1, 0)
        value = -np.log(slacks.clip(least)) - below + below**2 / 2
        slopes = (below - 1) / slacks.clip(least)
        return value.sum(), slopes @ np.vstack([rows, np.eye(len(x)), -np.eye(len(x))])

    u = network.optimum(loads)
    sizes = np.linalg.norm(network.jacobian(u, loads)[1:] * width, axis=1) + 1e-3
    x = (u - lower) / width
    for least in (1e-1, 1e-2, 1e-3, 1e-4):
        options = {"maxiter": 3000, "ftol": 1e-13}
        x = minimize(
            barrier, x, least, "L-BFGS-B", True, bounds=[(0, 1)] * len(x), options=options
        ).x
    return lower + x * width


if __name__ == "__main__":
    starts = {str(buses): centre(Network(buses)).round(4) for buses in (30, 118)}
    np.savez_compressed(STARTS, **starts)
    print(f"Wrote {STARTS}")
