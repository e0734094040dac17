"""What a user waits for, apart from the steps of one system. Needs the extra `train`."""

import argparse
import os
import subprocess
import sys
import time
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from chains import COPIES, interval

from ato_gym._utils.text import table
from ato_gym.cli.timing.throughput import CARTPOLE, OURS, Runner, in_turns, vector
from ato_gym.envs.torch import make

FIRST_STEP = "import gymnasium; env = gymnasium.make({!r}, **{!r}); env.reset(); env.step(env.action_space.sample())"
BENCHMARK = """
import numpy as np, ato_gym
names, mean = [f"item {{k}}" for k in range(20)], np.linspace(5, 50, 20)
system = {{"periods": 52, "components": names, "products": names, "bom": np.eye(20), "supply": {{"lead_time": 2}}}}
system["costs"] = {{"procurement": 10, "assembly": 0, "holding": 0.2, "shortage": 4}}
system["demand"] = {{"model": "fixed", "mean": mean, "price": 15, "counts": {{"distribution": "poisson"}}}}

class BaseStock:
    def decide(self, state):
        return ato_gym.Decision(np.round(3.5 * mean) + state.backlog, mean)

ato_gym.benchmark(system, {{"mine": BaseStock()}}, bound={})
"""
WINDOW = 20  # periods that a gradient goes through
LONGEST_EPISODE = 200  # of a random system


def seconds_in_new_process(program: str, *empty_caches: str) -> float:
    """Processor time, with Python's start. Idle threads of linear algebra would add to it."""
    with TemporaryDirectory() as folder:
        before = sum(os.times()[2:4])
        environment = os.environ | dict.fromkeys(empty_caches, folder) | {"OMP_NUM_THREADS": "1"}
        subprocess.run([sys.executable, "-c", program], env=environment, check=True, capture_output=True)
        return sum(os.times()[2:4]) - before


def one_by_one(env_id: str, **arguments: Any) -> Runner:
    """Gymnasium's `SyncVectorEnv`, for as long as every episode takes to end."""
    envs = gym.make_vec(env_id, COPIES, vectorization_mode="sync", **arguments)
    envs.reset(seed=0)
    actions = envs.action_space.sample()

    def play() -> int:
        ended = sum(np.count_nonzero(np.logical_or(*envs.step(actions)[2:4])) for _ in range(LONGEST_EPISODE + 1))
        return COPIES * (LONGEST_EPISODE + 1) - ended

    return play


def with_gradients(instance: str, observation: str) -> Runner:
    """The steps and their backward pass, through an action that reads the observation."""
    envs = make(instance, COPIES, observation=observation)
    level = torch.zeros(envs.single_action_space.shape or (), requires_grad=True)

    def play() -> int:
        seen, profit = envs.reset(seed=0)[0], torch.zeros(())
        for _ in range(WINDOW):
            stock = seen["components"][:, :1, 0] if observation == "graph" else seen[:, :1]
            seen, reward, *_ = envs.step(level - 0.01 * stock)
            profit = profit + reward.sum()
        profit.backward()
        return COPIES * WINDOW

    return play


def rates(seconds: float) -> list[list[str]]:
    systems = [f"random:index={index}" for index in range(64)]
    pairs = {
        ("64 random systems as a list, graph", "the first of them, flat"): (
            vector(OURS, COPIES, instance=systems, observation="graph"),
            vector(OURS, COPIES, instance=systems[0]),
        ),
        ("Random-v0, graph", "CartPole in a SyncVectorEnv"): (
            one_by_one("ato_gym/Random-v0", observation="graph"),
            one_by_one(CARTPOLE),
        ),
    }
    for observation in ("state", "graph"):
        pairs[f"torch with gradients, chain-10, {observation}", "compiled, with none"] = (
            with_gradients("chain-10", observation),
            vector(OURS, COPIES, instance="chain-10", observation=observation),
        )
    timed = {names: in_turns(dict(enumerate(pair)), seconds, time.process_time) for names, pair in pairs.items()}
    return [[*names, interval(rate[0] / 1e3), interval(rate[1] / 1e3)] for names, rate in timed.items()]


def waits(repeats: int) -> list[list[str]]:
    seconds_in_new_process(BENCHMARK.format(False))  # Compiles what this machine has not cached yet.
    programs = {
        "the first step of CartPole": (FIRST_STEP.format(CARTPOLE, {}),),
        "the first step of paper": (FIRST_STEP.format(OURS, {}), "NUMBA_CACHE_DIR"),
        "the first step of workshop": (FIRST_STEP.format(OURS, {"instance": "workshop"}), "NUMBA_CACHE_DIR"),
        "a later first step of paper": (FIRST_STEP.format(OURS, {}),),
        "benchmark on 20 items, bound=False": (BENCHMARK.format(False), "ATO_GYM_CACHE"),
        "benchmark on 20 items": (BENCHMARK.format(True), "ATO_GYM_CACHE"),
    }
    timed = {name: [seconds_in_new_process(*job) for _ in range(repeats)] for name, job in programs.items()}
    return [[name, interval(np.array(seconds))] for name, seconds in timed.items()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3.0, help="to time each environment (default 3)")
    parser.add_argument("--repeats", type=int, default=3, help="of each wait (default 3)")
    args = parser.parse_args()
    torch.set_num_threads(1)
    print(table(["path", "peer", "thousand steps a second", "the peer's"], rates(args.seconds), left=2, style="pipe"))
    print()
    print(table(["wait", "seconds"], waits(args.repeats), style="pipe"))
