"""The decoupling heuristic, and two of its variants that show what pricing and safety stock are worth."""

import numpy as np

from ato_gym._utils.errors import whole_number
from ato_gym.baselines.cache import cached
from ato_gym.baselines.methods import require
from ato_gym.baselines.policies.base_stock import BaseStockPolicy
from ato_gym.baselines.policies.lead_time_demand import use_unit
from ato_gym.baselines.policies.lead_times import heuristic_levels, solved_periods
from ato_gym.baselines.policies.trials import worth_stocking
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance
from ato_gym.model.options import Option
from ato_gym.model.types import Array


class DecouplingHeuristic(BaseStockPolicy):
    """The heuristic of Oh, Sourirajan and Ettl (2014), with `base_stock` and `list_demand` from problem (4).

    scenarios: Sobol points per period where the noise cannot be enumerated; by default 2,048, and fewer for prices.
    Beyond the paper's model it is this project's own extension, and `note` says so. It trusts the file's market.
    """

    def __init__(self, instance: InstanceLike, scenarios: int | None = None) -> None:
        require("heuristic", instance := load_instance(instance))
        solved = cached(_heuristic, instance, None if scenarios is None else whole_number("scenarios", scenarios, 2))
        super().__init__(instance, solved["base_stock"], solved["list_demand"])

    @property
    def note(self) -> str:
        """What a reader of its results must know."""
        instance = self.instance
        beyond = ["lead times and capacity"] if instance.has_limited_supply else []
        beyond += [feature for feature in instance.features if Option(feature) is not Option.VARYING_MARKET]
        if not instance.endless and len(solved_periods(instance)) < instance.periods:
            beyond.append("large systems")
        return f"ato-gym's own extension of the paper's heuristic to {', '.join(beyond)}" if beyond else ""


def _heuristic(instance: Instance, scenarios: int | None) -> dict[str, Array]:
    base_stock, list_demand = heuristic_levels(instance, scenarios)
    if instance.whole_units:  # Under a fixed cost the level only places the reorder point, so any whole number will do.
        in_cycles = instance.ordering_cost is not None and instance.ordering_cost > 0
        unit = np.where(in_cycles, 1, use_unit(instance))
        base_stock = unit * np.floor(base_stock / unit + 0.5)
    base_stock = np.maximum(base_stock, 0)
    is_stocked = worth_stocking(instance, BaseStockPolicy(instance, base_stock, list_demand, reprice=False))
    return {"base_stock": np.where(is_stocked, base_stock, 0), "list_demand": list_demand}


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
