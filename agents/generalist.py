"""Train the generalist, or measure it on systems that it never met. Either goes on where it was stopped.

python agents/generalist.py train --out my-generalist
python agents/generalist.py lost-sales workshop test chains hard-chains --out results.json [--weights my-generalist]
"""

import argparse
import hashlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import binomtest

import ato_gym
from ato_gym._utils.files import read_json, to_json, write_file
from ato_gym.agents.generalist import Generalist, train_generalist
from ato_gym.agents.generalist.training import SYSTEMS
from ato_gym.baselines.policies.rules import ServiceLevelPolicy, tuned_rule
from ato_gym.instances.names import CHAINS
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from ato_gym.simulation.statistics import cost_of_uncertainty
from ato_gym.study.published import TABLES

OPTIMA = {figure.instance: float(figure.cost) for figure in TABLES["lost-sales"]()}
GROUPS = {  # the instances, and the periods times items to simulate on each
    "lost-sales": (list(OPTIMA), 400_000),
    "workshop": (["workshop"], 6_000_000),
    "test": ([f"random:split=test,index={index}" for index in range(100)], 300_000),
    "chains": (list(CHAINS), 1_500_000),
    "hard-chains": ([f"{chain}:hard=true" for chain in CHAINS], 4_000_000),
}
Row = dict[str, Any]


def suited_rule(instance: ato_gym.Instance) -> str:
    """Both (s, S) and the capped rule include base stock as a special case."""
    if instance.ordering_cost is not None or instance.smallest_order.any():
        return "s-S"
    return "capped-base-stock" if instance.lost_sales and instance.longest_lead_time else "base-stock"


def measure(group: str, name: str, seed: int, weights: str | None, effort: float) -> Row:
    """By how much the profit exceeds each rival's, as a share of the rival's costs, with its interval."""
    agent = Generalist(name, weights)
    instance = agent.instance
    episodes = max(GROUPS[group][1] // (instance.periods * sum(instance.bom.shape)), 12)
    evaluator = MonteCarloEvaluator(instance, episodes, seed)
    row: Row = {"episodes": episodes}
    if group in ("lost-sales", "workshop"):
        row["profit"] = profit, ci95 = evaluator.profit(agent)
    if name in OPTIMA:
        return row | {"optimum": [1 + profit / OPTIMA[name], ci95 / OPTIMA[name]]}
    rivals = {"tuned rule": tuned_rule(instance, suited_rule(instance), effort=effort)}
    if "chains" in group:
        rivals["service-level"] = ServiceLevelPolicy(instance)
    ours = evaluator.play(agent)
    for rival, policy in rivals.items():
        theirs = evaluator.play(policy)
        row[rival] = [figure / cost_of_uncertainty(theirs.parts) for figure in evaluator.difference(ours, theirs)]
    return row | {"rule": suited_rule(instance), "effort": effort}


def summary(rows: list[Row], rival: str) -> str:
    """A win or a loss counts only beyond its 95% interval."""
    saved, ci95 = np.transpose([row[rival] for row in rows])
    wins, losses = int(np.sum(saved > ci95)), int(np.sum(saved < -ci95))
    low, high = binomtest(wins, len(rows)).proportion_ci()
    return (
        f"against the {rival}: saves {saved.mean():.2%} +- {np.linalg.norm(ci95) / len(rows):.2%} on average; "
        f"wins {wins} of {len(rows)} ({low:.0%} to {high:.0%}) and loses {losses}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tasks", nargs="+", choices=["train", *GROUPS])
    parser.add_argument("--out", required=True, type=Path, help="a folder for the weights, or a file for the results")
    parser.add_argument("--systems", type=int, default=SYSTEMS, help="to train on")
    parser.add_argument("--weights", help="a folder of weights to measure, in place of the shipped ones")
    parser.add_argument("--first", type=int, help="measure only so many instances of each group")
    parser.add_argument("--effort", type=float, default=1.0, help="a factor on the search for each rival rule")
    arguments = parser.parse_args()
    if "train" in arguments.tasks:
        if len(arguments.tasks) > 1:
            parser.error("train alone, and then measure with --weights")
        return train_generalist(arguments.out, systems=arguments.systems, progress=True)

    weights = hashlib.sha256(Generalist("workshop", arguments.weights).weights.tobytes()).hexdigest()[:16]
    results: dict[str, Any] = {"format": 1, "weights": weights, "rows": {}}
    if arguments.out.exists():
        results = read_json(arguments.out, 1)
    if results.get("weights") != weights:
        parser.error(f"{arguments.out} holds the results of other weights; name another file")
    for group in arguments.tasks:
        rows = []
        for seed, name in enumerate(GROUPS[group][0][: arguments.first]):
            if name not in results["rows"]:
                results["rows"][name] = measure(group, name, seed, arguments.weights, arguments.effort)
                write_file(arguments.out, to_json(results))
            rows.append(results["rows"][name])
            pairs = {key: pair for key, pair in rows[-1].items() if isinstance(pair, list | tuple)}
            print(name, *(f"| {key} {mean:.4f} +- {ci95:.4f}" for key, (mean, ci95) in pairs.items()), flush=True)
        for rival in ("optimum", "service-level", "tuned rule"):
            if rows and rival in rows[0]:
                print(group, summary(rows, rival))


if __name__ == "__main__":
    try:
        main()
    except ato_gym.InputError as error:
        raise SystemExit(str(error)) from None
