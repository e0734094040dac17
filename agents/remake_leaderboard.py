"""Remake every row of suite v5, the classical ones too. It takes hours of one core, and the same command resumes.

python agents/remake_leaderboard.py runs/leaderboard
"""

import argparse

from sb3_default import default_ppo
from stable_baselines3 import PPO

from ato_gym import Instance
from ato_gym.baselines import Option, register_learner
from ato_gym.evaluation.suite import run_leaderboard

STEPS = 100_000  # The default PPO steps one environment, so the suite's whole budget would take days.


def briefly(instance: Instance, seed: int, steps: int) -> PPO:
    return default_ppo(instance, seed, min(steps, STEPS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", help="a folder for the leaderboard and its agents")
    parser.add_argument("--instance", action="append", help="default: the whole suite")
    parser.add_argument("--steps", type=int, help="for every learner, in place of its own number")
    args = parser.parse_args()
    register_learner("default-ppo", briefly, Option)
    agents = ["generalist", "ppo", "hdpo", "default-ppo"]
    options = {"instances": args.instance, "steps": args.steps, "baselines": True, "progress": True}
    print(run_leaderboard(args.out, agents, suite="v5", **options).table("text"))


if __name__ == "__main__":
    main()
