"""Train the generalist, or measure it on systems that it never met. Either goes on where it was stopped.

python agents/generalist.py train --out my-generalist
python agents/generalist.py lost-sales workshop test chains hard-chains drift-chains --out results.json [--weights DIR]
"""

import argparse
import hashlib
from pathlib import Path
from typing import Any

import numpy as np

import ato_gym
from ato_gym._utils.files import read_json, to_json, write_file
from ato_gym.agents.generalist import Generalist, train_generalist
from ato_gym.agents.generalist.training import SYSTEMS
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.baselines.policies.rules.policy import RULES
from ato_gym.baselines.policies.rules.tuning import suited_rule
from ato_gym.evaluation.suite.protocol import classical_policies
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
    "drift-chains": ([f"{chain}:drift=true" for chain in CHAINS], 4_000_000),
}
Row = dict[str, Any]


def measure(group: str, name: str, seed: int, weights: str | None, effort: float) -> Row:
    """The score, with its interval: against the published optimum, or the classical policy that earns most here."""
    agent = Generalist(name, weights)
    instance = agent.instance
    episodes = max(GROUPS[group][1] // (instance.periods * sum(instance.bom.shape)), 12)
    evaluator = MonteCarloEvaluator(instance, episodes, seed)
    if name in OPTIMA:
        profit, ci95 = evaluator.profit(agent)
        return {"episodes": episodes, "rival": "optimum", "score": [2 + profit / OPTIMA[name], ci95 / OPTIMA[name]]}
    rule = suited_rule(instance)
    others = [one for one in classical_policies(instance) if one not in (*RULES, "items-rule")]
    rivals = {one: BUILT_IN[one].build(instance) for one in others if not BUILT_IN[one].why_not_unasked(instance)}
    rivals[rule] = BUILT_IN[rule].build(instance, effort=effort)
    outcomes = {rival: evaluator.play(policy) for rival, policy in rivals.items()}
    best = max(outcomes, key=lambda rival: outcomes[rival].scores.mean())
    gain, ci95 = evaluator.difference(evaluator.play(agent), outcomes[best])
    unit = cost_of_uncertainty(outcomes[best].parts)
    return {"episodes": episodes, "effort": effort, "rival": best, "score": [1 + gain / unit, ci95 / unit]}


def summary(rows: list[Row]) -> str:
    """A win or a loss counts only beyond its 95% interval."""
    scores, ci95 = np.transpose([row["score"] for row in rows])
    lowest = scores.argmin()
    return (
        f"mean {scores.mean():.3f} +- {np.linalg.norm(ci95) / len(rows):.3f}, "
        f"lowest {scores[lowest]:.3f} +- {ci95[lowest]:.3f}; "
        f"wins {np.sum(scores > 1 + ci95)} and loses {np.sum(scores < 1 - ci95)} of {len(rows)}"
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

    arrays = Generalist("workshop", arguments.weights).weights.values()
    weights = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]
    results: dict[str, Any] = {"format": 2, "weights": weights, "rows": {}}
    if arguments.out.exists():
        results = read_json(arguments.out, 2)
    if (results["format"], results.get("weights")) != (2, weights):
        parser.error(f"{arguments.out} holds the results of other weights or an earlier release; name another file")
    for group in arguments.tasks:
        rows = []
        for seed, name in enumerate(GROUPS[group][0][: arguments.first]):
            if name not in results["rows"]:
                results["rows"][name] = measure(group, name, seed, arguments.weights, arguments.effort)
                write_file(arguments.out, to_json(results))
            rows.append(row := results["rows"][name])
            print(name, "scores {:.3f} +- {:.3f}".format(*row["score"]), "against", row["rival"], flush=True)
        if rows:
            print(f"{group}:", summary(rows))


if __name__ == "__main__":
    try:
        main()
    except ato_gym.InputError as error:
        raise SystemExit(str(error)) from None
