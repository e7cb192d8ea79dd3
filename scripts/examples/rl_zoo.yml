# RL Zoo's hyperparameters for PPO. From this folder:
#   python -m rl_zoo3.train --algo ppo --env scfo_gym/SafeObstacles-v0 \
#       --gym-packages scfo_gym --conf-file rl_zoo.yml
scfo_gym/SafeObstacles-v0: &defaults
  policy: MlpPolicy
  n_timesteps: 20000
  n_envs: 8
  n_steps: 80
  batch_size: 160
  gamma: 0.8
  learning_rate: 0.001
  env_kwargs:
    horizon: 40
  monitor_kwargs: dict(info_keywords=("objective",))  # logs each episode's last objective

scfo_gym/SafeWilliamsOtto-v0: *defaults
