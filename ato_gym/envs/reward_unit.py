"""A unit in which the rewards of any system are about 1 in size."""

import numpy as np

from ato_gym.envs.control_variate import component_noise
from ato_gym.model.instance import Instance


def money_unit(instance: Instance) -> float:
    """About what is at stake in one period's decision: a unit for rewards."""
    demand = instance.riskless_demand
    spread = np.hypot(component_noise(instance, demand)[0], (instance.factor_spread * demand) @ instance.bom.T)
    spread = np.maximum(spread, 0.1 * demand @ instance.bom.T)
    carrying = instance.holding_cost + 0.01 * instance.procurement_cost[:-1]
    return float(np.mean(np.sum(carrying * spread, axis=1))) or 1.0
