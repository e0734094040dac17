"""Solve the heuristic and the bound, and compare the baselines with a policy of your own.

python baselines/compare_baselines.py [INSTANCE]
"""

import sys

import numpy as np

import ato_gym
from ato_gym import Decision, Instance, State
from ato_gym.baselines import DecouplingHeuristic, ListPricePolicy, upper_bound


class HalfAgain:
    """Orders one and a half times what the riskless demand uses, plus what the backlog needs."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance

    def decide(self, state: State) -> Decision:
        demand = self.instance.riskless_demand[state.period]
        return Decision(order_up_to=(1.5 * demand + state.backlog) @ self.instance.bom.T, expected_demand=demand)


def main() -> None:
    instance = ato_gym.load_instance(sys.argv[1] if len(sys.argv) > 1 else "paper")
    heuristic = DecouplingHeuristic(instance)
    print("first base stocks:", np.round(heuristic.base_stock[0], 1))
    print("upper bound:", upper_bound(instance), end="\n\n")
    policies = {"heuristic": heuristic, "list-price": ListPricePolicy(instance), "mine": HalfAgain(instance)}
    print(ato_gym.benchmark(instance, policies))


if __name__ == "__main__":
    main()
