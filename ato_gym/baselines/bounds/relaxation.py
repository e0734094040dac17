"""The paper's upper bound (Proposition 5), and the policy made from its levels."""

from functools import lru_cache

import numpy as np

from ato_gym._kernels.allocation import allocation_slopes
from ato_gym._utils.errors import InputError, whole_number
from ato_gym._utils.intervals import half_width
from ato_gym.baselines.bracket import Bound
from ato_gym.baselines.cache import cached
from ato_gym.baselines.methods import why_unsupported
from ato_gym.baselines.policies.base_stock import BaseStockPolicy
from ato_gym.baselines.two_stage import default_scenario_count, single_period, solve_period
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.formulas import overage_costs
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array
from ato_gym.simulation.scenarios import deviations, is_enumerable, scenarios

_REPLICATES = 16


def relaxation_bound(instance: Instance, scenarios: int | None = None) -> Bound:
    """The bound from problem (7), which is infinite where it does not hold."""
    if reason := why_no_relaxation(instance):
        return Bound(np.inf, 0.0, True, reason=reason)
    count = None if scenarios is None else whole_number("scenarios", scenarios, 2)
    solved = cached(_relaxed_value, instance, count)
    return Bound(float(solved["value"]), float(solved["ci95"]), is_enumerable(instance))


def _relaxed_value(instance: Instance, count: int | None) -> dict[str, float]:
    count = count or default_scenario_count(instance)
    value, replicates = float(instance.state_value(instance.initial_state())), np.zeros(_REPLICATES)
    for t in range(instance.periods):
        value += instance.discount**t * solve_period(instance, t, count, relaxed=True).value
        if not is_enumerable(instance):
            stage, unit = single_period(instance, t)
            replicates += instance.discount ** (t + 1) * unit * _resampled_shortage_cost(stage, count)
    # The value rests on one scrambling, so its error is that of one replicate, not of their mean.
    return {"value": value, "ci95": half_width(replicates) * _REPLICATES**0.5}


@lru_cache(maxsize=4096)
def _resampled_shortage_cost(stage: Instance, count: int) -> Array:
    """The sampled term of (7) at its solution, on fresh scramblings of the same size."""
    solution, bom, weight = solve_period(stage, 0, count, relaxed=True), stage.bom, stage.allocation_weight[0]
    safety, costs = solution.level - bom @ solution.demand, []
    for replicate in range(1, _REPLICATES + 1):
        net = safety - deviations(scenarios(stage, 0, count, replicate).shocks, solution.demand) @ bom.T
        costs.append(np.mean(least_shortage_cost(bom, weight, net)[0]))
    return np.array(costs)


def least_shortage_cost(bom: Array, weight: Array, net: Array) -> tuple[Array, Array]:
    """(N,) w'u for (N, I) stock net of all demand, if products may be taken apart as in (7), and its fall per unit."""
    # With more backlog than any shortage needs, z >= 0 cannot bind.
    owed = np.full((len(net), bom.shape[1]), 2 * np.abs(net).max() / bom[bom > 0].min(initial=1.0) + 1e-9)
    assembled, slopes, _ = allocation_slopes(bom, weight, net + owed @ bom.T, owed, weight)
    return (owed - assembled) @ weight, slopes


def why_no_relaxation(instance: Instance) -> str | None:
    """Why problem (7) gives no finite bound, or None if it does. Ignoring a menu or a fixed cost only raises it."""
    return why_unsupported("relaxation-bound", instance) or why_infinite(instance)


def why_infinite(instance: Instance) -> str | None:
    """Why problem (7) has no finite value, or None if it has one in every period."""
    for t in range(instance.periods):
        overage, weight = overage_costs(instance)[t], instance.discount * instance.allocation_weight[t]
        slack = 1e-10 * (instance.procurement_cost[t].max() + np.abs(weight).max())
        if overage.min() < -slack:
            name = instance.components[overage.argmin()]
            return f"the relaxation ignores capacity, so it would buy {name!r} without limit in period {t}"
        if (margin := weight - overage @ instance.bom).min() < -slack:
            name = instance.products[margin.argmin()]
            return f"in period {t} it pays to keep {name!r} waiting, so the relaxation takes it apart without limit"
    return None


class RelaxationPolicy(BaseStockPolicy):
    """The heuristic's rules with the levels of problem (7). Refused where that bound does not exist."""

    def __init__(self, instance: InstanceLike) -> None:
        instance = load_instance(instance)
        if reason := why_no_relaxation(instance):
            raise InputError(f"problem (7) gives no policy for {instance.name!r}: {reason}")
        solved = cached(_relaxed_levels, instance)
        super().__init__(instance, solved["level"], solved["demand"])


def _relaxed_levels(instance: Instance) -> dict[str, list[Array]]:
    count = default_scenario_count(instance)
    solutions = [solve_period(instance, t, count, relaxed=True) for t in range(instance.periods)]
    return {"level": [s.level for s in solutions], "demand": [s.demand for s in solutions]}
