"""Train PPO with the shipped settings, save it, load it again and compare it with the heuristic.

python agents/train_ppo.py --out runs/ppo
"""

import argparse

import ato_gym
from ato_gym.agents import load_agent, train


def main() -> None:
    parser = argparse.ArgumentParser(description="Train PPO and compare it with the heuristic.")
    parser.add_argument("--instance", default="paper")
    parser.add_argument("--steps", type=int)
    parser.add_argument("--out", required=True)
    args = parser.parse_args()
    train(args.instance, "ppo", args.out, steps=args.steps, progress=True)
    print(ato_gym.benchmark(args.instance, {"heuristic": "heuristic", "ppo": load_agent(args.out)}))


if __name__ == "__main__":
    main()
