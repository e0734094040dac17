"""Score the decoupling heuristic with stable-baselines3's own `evaluate_policy`, as if it were a trained model.

pip install ".[train]"
python agents/sb3_heuristic.py --episodes 2000
"""

import argparse

import numpy as np
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

import ato_gym
from ato_gym.baselines import DecouplingHeuristic


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--instance", default="paper")
    parser.add_argument("--episodes", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    instance = ato_gym.load_instance(args.instance)
    env = make_vec_env("ato_gym:ATO-v0", 20, seed=args.seed, env_kwargs={"instance": instance})
    agent = ato_gym.as_agent(DecouplingHeuristic(instance), env)
    returns, _ = evaluate_policy(agent, env, n_eval_episodes=args.episodes, return_episode_rewards=True)
    print(f"profit {np.mean(returns):.0f} +- {1.96 * np.std(returns) / args.episodes**0.5:.0f} (95%)")


if __name__ == "__main__":
    main()
