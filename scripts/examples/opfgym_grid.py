"""Feed as much renewable power into OPF-Gym's grid as several hundred limits allow."""

import numpy as np
from opfgym.envs import MaxRenewable  # docs/your-environment.md sets it up

from scfo_agents import run
from scfo_gym import SCFOWrapper

grid = MaxRenewable(steps_per_episode=1000, add_res_obs=True)  # one load situation an episode
net = grid.net


def read(info):  # its own info has max(0, g), so the distances to the limits come from the grid
    volts, loads = net.res_bus.vm_pu, [net.res_line.loading_percent, net.res_trafo.loading_percent]
    limits = [volts - net.bus.max_vm_pu, net.bus.min_vm_pu - volts, *(x - 80 for x in loads)]
    return -grid.calculate_objective().sum(), np.hstack(limits)


env = SCFOWrapper(grid, bounds="learn", read=read, start=grid.action_space.high / 2)
greedy = "fixed:" + ",".join("1" * grid.action_space.shape[0])  # every generator at its most
for seed in (18, 24, 33):  # the first loads at which half power keeps every limit, and full not
    for agent, shield in ((greedy, False), (greedy, True), ("none", True)):
        done = run(env, agent, seed, shield=shield, horizon=50).score()
        print(agent[:5], shield, done["violations"], done["final_objective"])
