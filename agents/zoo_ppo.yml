# PPO's hyperparameters for RL Zoo. zoo_ppo.py has the command that uses them.
ATO-v0:
  policy: MlpPolicy
  n_timesteps: 300000
  n_envs: 50
  n_steps: 40
  batch_size: 500
  n_epochs: 8
  gamma: 1.0
  gae_lambda: 0.5
  learning_rate: lin_2e-3
  normalize: { norm_obs: false, norm_reward: true } # Observations are of order one already.
  policy_kwargs: { log_std_init: -1.3 }
