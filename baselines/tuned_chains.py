"""What tuning gains on the real chains. Each figure is a rule's extra cost over a reference, on the same episodes.

With every lead time set to 2, `coordinated` is itself a base stock, so `base-stock` should match it. On the hard chains
`s-S` should lose to neither untuned policy.
"""

import argparse

from ato_gym import Instance, load_instance
from ato_gym._utils.text import table
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.instances.loading import edited
from ato_gym.instances.names import CHAINS
from ato_gym.simulation.evaluator import MonteCarloEvaluator, default_episodes
from ato_gym.simulation.statistics import cost_of_uncertainty


def extra_costs(instance: Instance, reference: str, *others: str) -> list[str]:
    """As shares of the reference's cost of uncertainty."""
    evaluator = MonteCarloEvaluator(instance, default_episodes(instance, 2_000), 0)
    first, *rest = (evaluator.play(BUILT_IN[name].build(instance)) for name in (reference, *others))
    unit = cost_of_uncertainty(first.parts) / 100
    differences = (evaluator.difference(first, outcome) for outcome in rest)
    return [f"{extra / unit:+z.1f} ± {ci95 / unit:.1f}%" for extra, ci95 in differences]


def measure(chain: str) -> list[str]:
    plain = load_instance(chain)
    use = (plain.bom @ plain.lower[0]).round().tolist()
    equal = edited(plain, {"supply.lead_time": 2, "initial.pipeline": use})
    hard = load_instance(f"{chain}:hard=true")
    return [
        chain.removeprefix("chain-"),
        *extra_costs(equal, "coordinated", "base-stock"),
        *extra_costs(hard, "s-S", "service-level", "heuristic"),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chains", nargs="*", default=list(CHAINS), help="such as chain-27 (default: all)")
    header = ["chain", "equal lead times: base-stock", "hard: service-level", "hard: heuristic"]
    print(table(header, map(measure, parser.parse_args().chains), style="pipe"))
