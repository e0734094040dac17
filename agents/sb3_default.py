"""What a newcomer runs first: stable-baselines3's PPO with no setting changed, scored under the suite's protocol.

python agents/sb3_default.py --suite v5 --instance paper --steps 200000
"""

import argparse
from functools import partial

import gymnasium as gym
import torch
from stable_baselines3 import PPO

from ato_gym import Instance
from ato_gym.agents import LearningCurve
from ato_gym.evaluation.suite import SUITES, env_arguments, score_agent

POINTS = 10  # on the learning curve


def default_ppo(instance: Instance, seed: int, steps: int) -> PPO:
    torch.set_num_threads(1)
    env = gym.make("ato_gym:ATO-v0", instance=instance, **env_arguments(instance))
    model, curve = PPO("MlpPolicy", env, seed=seed), LearningCurve(instance)
    for point in range(1, POINTS + 1):
        if (more := point * steps // POINTS - model.num_timesteps) > 0:
            curve.add(model.learn(more, reset_num_timesteps=False), model.num_timesteps)
    vars(model)["curve"] = curve.points
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--instance", default="paper")
    parser.add_argument("--steps", type=int, default=200_000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--suite", choices=SUITES, default="v3")
    args = parser.parse_args()
    make_agent = partial(default_ppo, steps=args.steps)
    print(score_agent(make_agent, "default-ppo", suite=args.suite, instances=[args.instance], seeds=args.seeds))


if __name__ == "__main__":
    main()
