"""A planner that tries actions on copies of the running environment, and plays the one that did best.

python agents/copying_planner.py --episodes 5
"""

import argparse
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np

from ato_gym.utils import half_width


def try_out(env: gym.Env[Any, Any], action: Any, luck: int) -> float:
    """The reward of `action`, on a copy."""
    copy = deepcopy(env)
    copy.np_random = np.random.default_rng(luck)  # Otherwise the copy would reveal the real episode's demand.
    return float(copy.step(action)[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--instance", default="paper")
    parser.add_argument("--episodes", type=int, default=5)
    parser.add_argument("--rounds", type=int, default=40, help="of search for each action")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    # The shaped reward values the stock left over, so looking one step ahead makes sense.
    env = gym.make("ato_gym:ATO-v0", instance=args.instance, reward="shaped")
    rng, profits = np.random.default_rng(args.seed), np.zeros(args.episodes)
    action = np.zeros_like(env.action_space.sample())
    for episode in range(args.episodes):
        env.reset(seed=args.seed + episode)
        terminated = truncated = False
        while not (terminated or truncated):
            lucks, best = rng.integers(2**32, size=8), -np.inf
            for attempt in range(args.rounds):
                moved = attempt > 0 and rng.random(action.shape) < 0.4
                candidate = np.clip(action + moved * rng.normal(0, 0.3, action.shape), -1, 1)
                if (value := sum(try_out(env, candidate, luck) for luck in lucks)) > best:
                    action, best = candidate, value
            _, _, terminated, truncated, info = env.step(action)
            profits[episode] += info["profit"]
    print(f"profit {profits.mean():.0f} +- {half_width(profits):.0f} (95%)")


if __name__ == "__main__":
    main()
