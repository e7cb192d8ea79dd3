"""Record shielded random steps as a Minari data set for offline RL, then load and replay it.

It is kept under MINARI_DATASETS_PATH, or else ~/.minari/datasets. Nothing is uploaded.
"""

import argparse
import warnings
from typing import Any

import gymnasium as gym
import minari
import numpy as np

import scfo_gym  # noqa: F401  (registers the ids)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--env", default="scfo_gym/SafeWilliamsOtto-v0")
parser.add_argument("--episodes", type=int, default=50)
parser.add_argument("--id", default="scfo_gym/shielded-random-v0", help="of the data set")
options = parser.parse_args()
if options.id in minari.list_local_datasets():
    parser.error(f"{options.id} exists; give another --id, or run `minari delete {options.id}`")


class Numbers(minari.StepDataCallback):
    """Keep the input really applied and its measurement. The action is only the target."""

    def __call__(self, env: gym.Env, obs: Any, info: dict[str, Any], **step: Any) -> Any:  # type: ignore[override]
        kept = {key: np.asarray(info[key]) for key in ("input", "objective", "constraints", "cost")}
        return super().__call__(env, obs, kept, **step)


env = gym.make(options.env, horizon=30, start="random")
env = minari.DataCollector(env, step_data_callback=Numbers, record_infos=True)
env.action_space.seed(0)
for seed in range(options.episodes):
    env.reset(seed=seed)
    truncated = False
    while not truncated:
        _, _, _, truncated, _ = env.step(env.action_space.sample())
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "`.*` is set to None")  # author and links: add your own
    env.create_dataset(
        options.id,
        algorithm_name="random targets behind the shield",
        description=f"Uniformly random targets on {options.env}, from random feasible starts.",
        requirements=["scfo-gym"],
    )
env.close()

dataset = minari.load_dataset(options.id)
violations = sum(int((episode.infos["cost"] > 0).sum()) for episode in dataset)
print(f"{dataset.total_episodes} episodes, {dataset.total_steps} steps, violations {violations}")

# The stored spec rebuilds the plant with its shield and options, so an episode can be replayed.
env, episode = dataset.recover_environment(), dataset[0]
env.reset(seed=0)
replayed = np.array([env.step(action)[-1]["input"] for action in episode.actions])
print(f"replayed inputs differ by {np.abs(replayed - episode.infos['input'][1:]).max():g}")
