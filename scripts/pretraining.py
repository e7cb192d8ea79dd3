"""Tell the cloning's part of an agent's skill from reinforcement learning's.

    python scripts/pretraining.py [PLANT] [--seeds 3]

Each agent plays 20 drawn plants behind the shield with gradients, for 20 experiments.
"""

import argparse
import copy

from stable_baselines3.common.callbacks import BaseCallback

from scfo_agents import run, summarise, train


class Cloned(BaseCallback):
    """Keeps the policy as it is when reinforcement learning begins."""

    def _on_training_start(self):
        self.policy = type(self.model.policy)(**self.model.policy._get_constructor_parameters())
        self.policy.load_state_dict(copy.deepcopy(self.model.policy.state_dict()))

    def _on_step(self):
        return True


def row(name, agents, plant):
    options = {"observe": "values", "randomize": True, "horizon": 20}
    scores = [summarise([run(plant, x, seed, **options) for seed in range(20)]) for x in agents]
    gaps = ", ".join(f"{score['summed_gap']:.2f}" for score in scores)
    print(f"| {name} | {gaps} | {sum(score['violations'] for score in scores)} |", flush=True)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.split("\n\n")[0])
    parser.add_argument("plant", nargs="?", default="GasField")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--steps", type=int)
    given = parser.parse_args(arguments)
    trained = {"cloning alone": [], "cloning, then RL": [], "RL alone": []}
    for seed in range(given.seeds):
        how = given.plant, "ppo", given.steps, seed
        trained["cloning, then RL"].append(train(*how, observe="values", callback=(c := Cloned())))
        trained["cloning alone"].append(c.policy)
        trained["RL alone"].append(train(*how, observe="values", pretrain=False))
    print("| agent | summed gap | violations |\n|---|--:|--:|")
    for name, agents in ({"random": ["random"], "none": ["none"]} | trained).items():
        row(name, agents, given.plant)


if __name__ == "__main__":
    main()
