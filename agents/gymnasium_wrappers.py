"""Gymnasium's stock wrappers and `AsyncVectorEnv`, stacked as a hand-written training loop would stack them.

python agents/gymnasium_wrappers.py --steps 2000
"""

import argparse

import gymnasium as gym
import numpy as np
from gymnasium import wrappers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--instance", default="paper")
    parser.add_argument("--steps", type=int, default=2000, help="of each worker")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    # Without the last three arguments, make_vec returns the native vector environment, which is far faster.
    workers = gym.make_vec(
        "ato_gym:ATO-v0",
        args.workers,
        instance=args.instance,
        vectorization_mode="async",
        vector_kwargs={"context": "spawn"},
        wrappers=[wrappers.ClipAction],
    )
    envs = wrappers.vector.NormalizeReward(wrappers.vector.RecordEpisodeStatistics(workers), gamma=1.0)

    rng, returns = np.random.default_rng(args.seed), []
    envs.reset(seed=args.seed)
    for _ in range(args.steps):
        actions = rng.normal(0, 0.3, workers.action_space.shape)  # Your agent goes here.
        *_, info = envs.step(actions)
        if "episode" in info:
            returns.extend(info["episode"]["r"][info["_episode"]])
    envs.close()
    print(f"profit {np.mean(returns):.0f} +- {1.96 * np.std(returns) / len(returns) ** 0.5:.0f} (95%)")


if __name__ == "__main__":
    main()
