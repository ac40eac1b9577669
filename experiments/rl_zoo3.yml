# python -m rl_zoo3.train --algo ppo --env HMBTraining-v0 --gym-packages hmbt_gym --conf-file experiments/rl_zoo3.yml
HMBTraining-v0: &default
  policy: MlpPolicy
  n_envs: 16
  n_timesteps: 150000
  n_steps: 192
  batch_size: 512
  n_epochs: 5
  learning_rate: lin_0.004
  gamma: 0.8
  gae_lambda: 0.3
  policy_kwargs: dict(net_arch=[64])

HMBTrainingFarField-v0: *default
HMBTrainingIGAS-v0: *default
HMBTrainingOffGrid-v0: *default

HMBTrainingSmall-v0:
  <<: *default
  n_timesteps: 100000
  n_steps: 80
