"""Tune an agent's settings with Optuna, and write the best as a file for `ato-gym train --settings`.

Trials train and are scored on noise that no reported run uses.

    python agents/tune.py paper --agent ppo --trials 40 --steps 1000000 --out ppo.toml
    python agents/tune.py supply --draw 0 --out ppo.toml
"""

import argparse
from typing import Any

import optuna
import tomlkit
from random_systems import draw

import ato_gym
from ato_gym.adapters.policies import as_policy
from ato_gym.agents import train
from ato_gym.agents.config import settings_for
from ato_gym.simulation.evaluator import MonteCarloEvaluator, default_episodes
from ato_gym.utils import Task, claim, run_tasks, write_file

FIRST_SEED = 1_000


def suggest(trial: optuna.Trial, agent: str) -> dict[str, Any]:
    trial.suggest_float("learning_rate", 5e-4, 2e-2, log=True)
    if agent == "hdpo":
        trial.suggest_categorical("environments", [32, 64, 128, 256])
        return trial.params
    trial.suggest_float("reward_scale", 0.03, 8, log=True)
    if agent == "sac":
        trial.suggest_float("target_entropy", -2.5, -0.5)
    if agent in ("sac", "dqn"):
        trial.suggest_float("tau", 0.01, 0.2, log=True)
        return trial.params
    trial.suggest_float("gae_lambda", 0.0, 0.95)
    trial.suggest_float("initial_log_std", -2.0, -0.8)
    trial.suggest_float("final_log_std", -4.0, -1.8)
    trial.suggest_float("clip_range", 0.1, 0.9)
    trial.suggest_categorical("activation", ["elu", "relu"])
    trial.suggest_categorical("environments", [128, 256, 512])
    return trial.params


def objective(instance: dict[str, Any], agent: str, settings: dict[str, Any], seed: int) -> float | None:
    system = ato_gym.load_instance(instance)
    try:
        trained = train(system, agent, settings=settings, seed=seed, purpose="tune")
    except ato_gym.SolverError:
        return None
    evaluator = MonteCarloEvaluator(system, default_episodes(system, 4_000), 0, "tune")
    return float(evaluator.play(as_policy(trained, system)).scores.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("instance")
    parser.add_argument("--draw", type=int, metavar="SEED", help="the instance is a kind in random_systems.py")
    parser.add_argument("--agent", default="ppo")
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--steps", type=int, default=1_000_000, help="per trial")
    parser.add_argument("--jobs", type=int, default=2, help="trials at a time")
    parser.add_argument("--out", required=True)
    args = parser.parse_args()
    claim([args.out])
    instance = ato_gym.load_instance(args.instance) if args.draw is None else draw(args.draw)[args.instance]
    shipped = settings_for(args.agent, instance)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0, n_startup_trials=8))
    study.enqueue_trial(shipped)
    for first in range(0, args.trials, args.jobs):
        trials = [study.ask() for _ in range(min(args.jobs, args.trials - first))]
        shared = {"instance": instance.to_dict(), "agent": args.agent}
        settings = [suggest(trial, args.agent) | {"steps": args.steps} for trial in trials]
        calls = [shared | {"settings": one, "seed": FIRST_SEED + first + k} for k, one in enumerate(settings)]
        profits = run_tasks([Task(objective, call) for call in calls], jobs=args.jobs)
        for trial, profit in zip(trials, profits, strict=True):
            study.tell(trial, profit, optuna.trial.TrialState.FAIL if profit is None else None)
            print(f"trial {trial.number}: profit {profit} with {trial.params}", flush=True)
    write_file(args.out, tomlkit.dumps(study.best_params))
    print(f"best profit {study.best_value:,.1f}; wrote {args.out}")


if __name__ == "__main__":
    main()
