"""The decoupling heuristic, and two of its variants that show what pricing and safety stock are worth."""

import numpy as np

from ato_gym._utils.errors import whole_number
from ato_gym.baselines.cache import cached
from ato_gym.baselines.methods import require
from ato_gym.baselines.policies.base_stock import BaseStockPolicy
from ato_gym.baselines.policies.lead_time_demand import use_unit
from ato_gym.baselines.policies.lead_times import extended_levels, lead_time_levels
from ato_gym.baselines.two_stage import default_scenario_count, solve_period
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance
from ato_gym.model.options import Option
from ato_gym.model.size import is_large
from ato_gym.model.types import Array


class DecouplingHeuristic(BaseStockPolicy):
    """The heuristic of Oh, Sourirajan and Ettl (2014), with `base_stock` and `list_demand` from problem (4).

    scenarios: Sobol points per period where the noise cannot be enumerated; by default 256 to 2,048 by size.
    Beyond the paper's model it is this project's own extension, and `note` says so. It trusts the file's market.
    """

    def __init__(self, instance: InstanceLike, scenarios: int | None = None) -> None:
        require("heuristic", instance := load_instance(instance))
        solved = cached(_heuristic, instance, None if scenarios is None else whole_number("scenarios", scenarios, 2))
        super().__init__(instance, solved["base_stock"], solved["list_demand"])

    @property
    def note(self) -> str:
        """What a reader of its results must know."""
        beyond = ["lead times and capacity"] * self.instance.has_limited_supply + _new_features(self.instance)
        beyond += ["large systems"] * is_large(self.instance)
        return f"ato-gym's own extension of the paper's heuristic to {', '.join(beyond)}" if beyond else ""


def _new_features(instance: Instance) -> list[str]:
    return [feature for feature in instance.features if Option(feature) is not Option.VARYING_MARKET]


def _heuristic(instance: Instance, scenarios: int | None) -> dict[str, Array]:
    count = scenarios or (2_048 if is_large(instance) else default_scenario_count(instance))
    if _new_features(instance) or is_large(instance):
        base_stock, list_demand = extended_levels(instance, count)
    elif instance.longest_lead_time:
        base_stock, list_demand = lead_time_levels(instance, count)
    else:
        solutions = [solve_period(instance, t, count) for t in range(instance.periods)]
        base_stock, list_demand = np.array([s.level for s in solutions]), np.array([s.demand for s in solutions])
    if instance.whole_units:  # Under a fixed cost the level only places the reorder point, so any whole number will do.
        in_cycles = instance.ordering_cost is not None and instance.ordering_cost > 0
        unit = np.where(in_cycles, 1, use_unit(instance))
        base_stock = unit * np.floor(base_stock / unit + 0.5)
    return {"base_stock": np.maximum(base_stock, 0), "list_demand": list_demand}


class ListPricePolicy(BaseStockPolicy):
    """The heuristic's orders, with list prices that never answer overstock."""

    def __init__(self, instance: InstanceLike) -> None:
        heuristic = DecouplingHeuristic(instance)
        super().__init__(heuristic.instance, heuristic.base_stock, heuristic.list_demand, reprice=False)


class NoSafetyStockPolicy(BaseStockPolicy):
    """The heuristic's rules, ordering for the list demand and the backlog only."""

    def __init__(self, instance: InstanceLike) -> None:
        heuristic = DecouplingHeuristic(instance)
        super().__init__(heuristic.instance, heuristic.base_stock - heuristic.safety_stock, heuristic.list_demand)
