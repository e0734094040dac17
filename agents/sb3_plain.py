"""Plain stable-baselines3, with nothing of ato-gym but the id: PPO or SAC in worker processes.

pip install ".[train]"
python agents/sb3_plain.py --algorithm ppo --steps 200000 --out runs/sb3-ppo
"""

import argparse
from pathlib import Path

import numpy as np
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

ENV_ID = "ato_gym:ATO-v0"  # The part before the colon makes each worker import the package.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--algorithm", choices=["ppo", "sac"], default="ppo")
    parser.add_argument("--instance", default="paper")
    parser.add_argument("--steps", type=int, default=200_000)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("runs/sb3"))
    args = parser.parse_args()
    if args.out.exists():
        parser.error(f"{args.out} exists; choose another --out")

    # Learn from the shaped reward and score the profit. Observations are of order one, so only rewards are scaled.
    # Environment i gets seed + i, hence the distance between the two seeds.
    scoring = make_vec_env(ENV_ID, 20, seed=args.seed + 10**6, env_kwargs={"instance": args.instance})
    scoring = VecNormalize(scoring, training=False, norm_obs=False, norm_reward=False)
    workers = make_vec_env(
        ENV_ID,
        args.workers,
        env_kwargs={"instance": args.instance, "reward": "shaped"},
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": "spawn"},
    )
    env = VecNormalize(workers, norm_obs=False, gamma=1.0)
    model: PPO | SAC
    if args.algorithm == "ppo":
        model = PPO(
            "MlpPolicy",
            env,
            n_steps=500,
            batch_size=250,
            gamma=1.0,
            gae_lambda=0.5,
            learning_rate=lambda remaining: 2e-3 * remaining,
            policy_kwargs={"log_std_init": -1.3},
            seed=args.seed,
        )
    else:
        model = SAC("MlpPolicy", env, gamma=1.0, ent_coef=0.002, policy_kwargs={"net_arch": [64, 64]}, seed=args.seed)

    every = max(args.steps // (5 * args.workers), 1)
    model.learn(args.steps, EvalCallback(scoring, n_eval_episodes=200, eval_freq=every, log_path=str(args.out)))
    env.close()
    model.save(args.out / "model.zip")

    returns, _ = evaluate_policy(model, scoring, n_eval_episodes=1000, return_episode_rewards=True)
    print(f"profit {np.mean(returns):.0f} +- {1.96 * np.std(returns) / 1000**0.5:.0f} (95%); saved in {args.out}")


if __name__ == "__main__":
    main()
