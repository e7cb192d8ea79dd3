"""Try the heavy reinforcement-learning libraries that are installed, under every shield.

pip install torchrl sb3-contrib tianshou skrl
python scripts/other_tools.py [torchrl tianshou ...]

Each trial returns the observations that its library collected. A shielded one passes if the plant
moved and no observation shows a broken constraint.
"""

import functools
import importlib.metadata
import logging
import sys

import gymnasium as gym
import numpy as np
import torch

import scfo_gym  # noqa: F401  (registers the ids)

SAFE = "scfo_gym/SafeObstacles-v0"
SHIELDS = {
    "none": ("scfo_gym/Obstacles-v0", {}),
    "certified": (SAFE, {}),
    "paper": (SAFE, {"method": "paper"}),
    "values only": (SAFE, {"gradients": False}),
    "rehearsed": (SAFE, {"method": "rehearsed"}),
    "learned": (SAFE, {"bounds": "learn"}),
}
HORIZON, STEPS = 8, 32
INPUTS, CONSTRAINTS = slice(0, 2), slice(3, 6)  # their places in an observation of Obstacles


def torchrl(name, options):
    from torchrl.collectors import Collector
    from torchrl.envs import GymEnv, GymWrapper, check_env_specs

    numeric, seen = {"numeric_info": True, **options}, []
    for make in (
        lambda: GymEnv(name, **options),
        lambda: GymEnv(name, **numeric).auto_register_info_dict(),
        lambda: GymEnv(name, num_envs=2, **numeric),
        lambda: GymWrapper(gym.make_vec(name, 2, autoreset_mode="Disabled", **options)),
        lambda: GymWrapper(gym.make_vec(name, 2, autoreset_mode="SameStep", **numeric)),
    ):
        check_env_specs(env := make())
        collector = Collector(env, None, frames_per_batch=STEPS, total_frames=STEPS)
        for batch in collector:
            assert batch["next", "truncated"].sum() == STEPS / HORIZON
            seen.append(batch.reshape(-1)["next", "observation"].numpy().copy())
        collector.shutdown()
    return np.concatenate(seen)


def sb3_contrib(name, options):
    from sb3_contrib import TQC

    model = TQC("MlpPolicy", gym.make(name, **options), learning_starts=STEPS - 4, buffer_size=100)
    return model.learn(STEPS).replay_buffer.next_observations[:STEPS, 0]


def tianshou(name, options):
    from tianshou.algorithm import PPO
    from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
    from tianshou.algorithm.optim import AdamOptimizerFactory
    from tianshou.data import Collector, VectorReplayBuffer
    from tianshou.env import DummyVectorEnv
    from tianshou.utils.net.common import Net
    from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic
    from tianshou.utils.torch_utils import policy_within_training_step

    envs = DummyVectorEnv([functools.partial(gym.make, name, **options)] * 2)
    net = functools.partial(Net, state_shape=envs.observation_space[0].shape, hidden_sizes=[16])
    policy = ProbabilisticActorPolicy(
        actor=ContinuousActorProbabilistic(preprocess_net=net(), action_shape=(2,), unbounded=True),
        dist_fn=lambda x: torch.distributions.Independent(torch.distributions.Normal(*x), 1),
        action_space=envs.action_space[0],
    )
    critic = ContinuousCritic(preprocess_net=net())
    algorithm = PPO(policy=policy, critic=critic, optim=AdamOptimizerFactory())
    buffer = VectorReplayBuffer(STEPS, 2)
    Collector(algorithm, envs, buffer).collect(n_step=STEPS, reset_before_collect=True)
    with policy_within_training_step(policy):
        algorithm.update(buffer=buffer, batch_size=STEPS, repeat=2)
    return buffer.obs_next


def skrl(name, options):
    from skrl.agents.torch.ppo import PPO
    from skrl.envs.wrappers.torch import wrap_env
    from skrl.memories.torch import RandomMemory
    from skrl.trainers.torch import SequentialTrainer
    from skrl.utils.model_instantiators.torch import deterministic_model, gaussian_model

    env = wrap_env(gym.make_vec(name, 2, **options), verbose=False)
    spaces = {"observation_space": env.observation_space, "action_space": env.action_space}
    network = [{"name": "net", "input": "OBSERVATIONS", "layers": [16], "activations": "tanh"}]
    models = {
        "policy": gaussian_model(**spaces, network=network, output="ACTIONS"),
        "value": deterministic_model(**spaces, network=network, output="ONE"),
    }
    memory = RandomMemory(memory_size=STEPS // 2, num_envs=2)
    quiet = {"experiment": {"write_interval": 0, "checkpoint_interval": 0}}
    agent = PPO(models=models, memory=memory, cfg={"rollouts": STEPS // 2, **quiet}, **spaces)
    settings = {"timesteps": STEPS, "headless": True, "disable_progressbar": True}
    SequentialTrainer(env=env, agents=agent, cfg=settings).train()
    return memory.get_tensor_by_name("observations").flatten(0, 1).numpy()


TOOLS = {trial.__name__: trial for trial in (torchrl, sb3_contrib, tianshou, skrl)}

if __name__ == "__main__":
    logging.disable(logging.INFO)
    torch.manual_seed(0)
    failed = False
    for tool in sys.argv[1:] or TOOLS:
        try:
            version = importlib.metadata.version(tool)
        except importlib.metadata.PackageNotFoundError:
            print(f"{tool}: not installed")
            continue
        for shield, (name, options) in SHIELDS.items():
            seen = TOOLS[tool](name, {"horizon": HORIZON, **options})
            violations = int((seen[:, CONSTRAINTS] > 0).any(axis=1).sum())
            passed = np.ptp(seen[:, INPUTS], axis=0).any() and (shield == "none" or not violations)
            failed |= not passed
            verdict = "ok" if passed else "FAILED"
            print(f"{tool} {version}, {shield}: {verdict}, {violations} violations in {len(seen)}")
    sys.exit(failed)
