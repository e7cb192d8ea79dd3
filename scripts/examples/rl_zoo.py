"""Train PPO with RL Zoo's own command, then compare it with random steps under the same shield."""

import argparse
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
from stable_baselines3 import PPO

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--env", default="scfo_gym/SafeObstacles-v0", help="an id in rl_zoo.yml")
parser.add_argument("--steps", type=int, default=20_000)
parser.add_argument("--out", type=Path, default=Path("out/rl_zoo"))
options = parser.parse_args()

command = [
    *(sys.executable, "-m", "rl_zoo3.train", "--algo", "ppo", "--env", options.env),
    *("--gym-packages", "scfo_gym"),  # imports the package, which registers its ids
    *("--conf-file", Path(__file__).with_name("rl_zoo.yml")),
    *("--n-timesteps", options.steps, "--log-folder", options.out),
    *("--seed", 0, "--eval-freq", -1, "--verbose", 0, "--device", "cpu", "--num-threads", 1),
]
subprocess.run([str(word) for word in command], check=True)
saved = max(options.out.glob("ppo/*/*-v0.zip"), key=lambda path: path.stat().st_mtime)
model = PPO.load(saved, device="cpu")

env = gym.make(f"scfo_gym:{options.env}", horizon=40)
env.action_space.seed(0)
agents = {
    "random": lambda observation: env.action_space.sample(),
    "trained": lambda observation: model.predict(observation, deterministic=True)[0],
}
for name, agent in agents.items():
    total, violations = 0.0, 0
    for episode in range(10):
        observation, _ = env.reset(seed=episode)
        truncated = False
        while not truncated:
            observation, reward, _, truncated, info = env.step(agent(observation))
            total += float(reward)
            violations += info["cost"] > 0
    print(f"{name}: return {total / 10:.3f}, violations {violations}")
