"""The optimum with no noise. A convex problem's value is concave in the noise, so by Jensen it is an upper bound."""

from dataclasses import replace

import numpy as np

from ato_gym.baselines.bracket import Bound
from ato_gym.baselines.cache import cached
from ato_gym.baselines.convex import money_unit
from ato_gym.baselines.methods import require
from ato_gym.baselines.solvers.exact import solve_tree
from ato_gym.model.instance import Instance
from ato_gym.model.noise import no_noise
from ato_gym.model.types import Array


def no_noise_planes(instance: Instance) -> dict[str, Array]:
    """The no-noise `profit`, and for each period a plane above the optimal value of every state.

    A plane has a `constant`, and slopes in the `backlog` (T, J) and in the `stock` (T, L + 1, I) that is on hand or
    arrives so many periods later.
    """
    require("no-noise-bound", instance)
    return cached(_planes, instance)


def _planes(instance: Instance) -> dict[str, Array]:
    periods, rows = instance.periods, instance.longest_lead_time + 1
    calm = replace(instance, additive=no_noise(periods, len(instance.products)), multiplicative=no_noise(periods, 1))
    stages, worth = solve_tree(calm, instance.initial_state()), instance.discount ** np.arange(periods + 1)
    values = np.array([stage.stock_value for stage in stages] + [worth[-1] * instance.procurement_cost[-1]] * rows)
    stock = np.array([values[t : t + rows] / worth[t] for t in range(periods)])
    backlog = np.array([stage.backlog_value for stage in stages]) / worth[:-1, None]
    to_go = np.cumsum([stage.profit for stage in stages][::-1])[::-1] / worth[:-1]
    at_plan = [np.sum(stock[t] * stage.supply) + backlog[t] @ stage.backlog for t, stage in enumerate(stages)]
    return {"profit": to_go[0], "stock": stock, "backlog": backlog, "constant": to_go - at_plan}


def assembly_can_stall(instance: Instance) -> bool:
    """Whether z >= 0 has a price even with no noise: a unit of backlog then costs less than building it would."""
    planes = no_noise_planes(instance)
    building = planes["stock"][:, 0] @ instance.bom + instance.discount * instance.assembly_cost[:-1]
    return bool((planes["backlog"] + building > 1e-3 * money_unit(instance)).any())


def no_noise_bound(instance: Instance) -> Bound:
    return Bound(float(no_noise_planes(instance)["profit"]), 0.0, True, "no-noise")


def no_noise_seconds(instance: Instance) -> float:
    """Most of it is spent in stating the program, which has a term for each period and each place in the pipeline."""
    return instance.periods * (instance.longest_lead_time + 1) * (3e-3 + 4e-5 * len(instance.components))
