"""Record the heuristic's episodes as a Minari data set, load it, and replay one in the recovered environment.

pip install ".[minari]"
python agents/minari_dataset.py --episodes 100

Minari keeps data sets in ~/.minari/datasets, or in the folder that MINARI_DATASETS_PATH names.
"""

import argparse
import warnings

import gymnasium as gym
import minari

import ato_gym
from ato_gym.baselines import DecouplingHeuristic


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--instance", default="paper")
    parser.add_argument("--units", choices=["scaled", "natural"], default="scaled")
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--name", default="ato/heuristic-v0")
    args = parser.parse_args()
    if args.name in minari.list_local_datasets():
        parser.error(f"the data set {args.name} exists; choose another --name")

    # Minari stores the arguments as JSON. With to_dict() the data set holds the whole instance and needs no file.
    instance = ato_gym.load_instance(args.instance)
    env = minari.DataCollector(gym.make("ato_gym:ATO-v0", instance=instance.to_dict(), units=args.units))
    agent = ato_gym.as_agent(DecouplingHeuristic(instance), env)
    for episode in range(args.episodes):
        observation, _ = env.reset(seed=args.seed + episode)
        terminated = truncated = False
        while not (terminated or truncated):
            observation, _, terminated, truncated, _ = env.step(agent.predict(observation)[0])
    warnings.filterwarnings("ignore", "`.*` is set to None")  # Before you publish, add author and code_permalink.
    env.create_dataset(args.name, algorithm_name="decoupling heuristic", description=f"ATO-v0 on {instance.name}")
    env.close()

    dataset = minari.load_dataset(args.name)
    recovered = dataset.recover_environment()
    observation, _ = recovered.reset(seed=args.seed)
    replayed = 0.0
    for _ in range(instance.periods):
        observation, reward, *_ = recovered.step(agent.predict(observation)[0])
        replayed += reward
    print(f"{args.name}: {dataset.total_episodes} episodes, {dataset.total_steps} steps")
    print(f"first episode: recorded {dataset[0].rewards.sum():.2f}, replayed {replayed:.2f}")


if __name__ == "__main__":
    main()
